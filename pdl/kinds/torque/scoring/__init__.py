"""Errors in torque, and whether the margin covers them."""
