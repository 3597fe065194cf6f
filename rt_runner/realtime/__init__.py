"""What keeps a loop punctual: its clock, and output that never blocks."""
