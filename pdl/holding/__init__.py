"""Bring a robot to rest with no filter, and notice one that does not follow its commands."""
