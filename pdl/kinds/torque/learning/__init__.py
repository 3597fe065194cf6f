"""Fit the dynamics, calibrate a margin and screen the result."""
