"""Checks before arming and in each tick, and stops from outside the tick."""
