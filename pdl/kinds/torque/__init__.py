"""Torque commands: the filter plans with the robot's dynamics, and learns them."""
