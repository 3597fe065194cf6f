"""The filter of a robot that takes position or velocity commands: a reference governor."""
