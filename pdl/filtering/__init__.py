"""What all safety filters share. Each kind of command has its own in `pdl/kinds/`."""
