"""`pdl stress`: try to break a controller in simulation."""
