"""A planar five-link biped on stepping stones."""
