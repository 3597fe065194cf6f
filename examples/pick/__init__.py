"""A simulated robot, a cube and a script that picks it. Nothing here knows of the filter."""
