"""The sections of params.yaml that every system shares, one a file."""
