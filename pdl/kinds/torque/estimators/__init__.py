"""Learned dynamics as the filter uses them, in NumPy."""
