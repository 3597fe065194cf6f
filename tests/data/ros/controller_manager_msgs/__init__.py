"""Stands in for ros2_control's message package, which is not on the package index."""
