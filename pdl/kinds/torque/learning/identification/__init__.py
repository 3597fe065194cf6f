"""Identify inertias, friction and the drive from torques, keeping them physical."""
