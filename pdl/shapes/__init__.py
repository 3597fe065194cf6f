"""Spheres that enclose a robot's links, and true distances from its meshes."""
