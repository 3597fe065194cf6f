"""`pdl view`: the robot, its shapes and its barriers in a browser."""
