"""Errors in position, and whether the margin covers them."""
