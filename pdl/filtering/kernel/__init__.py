"""The compiled tick: fixed C, for which a robot, its barriers and all that is learned are data."""
