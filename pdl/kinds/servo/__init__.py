"""Position and velocity commands: the filter plans with a model of the robot's own servos."""
