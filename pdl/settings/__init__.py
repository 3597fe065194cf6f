"""params.yaml: its sections, and how they are checked."""
