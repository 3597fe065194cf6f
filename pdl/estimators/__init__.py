"""Estimators as the filter uses them, in NumPy. `pdl.learning` fits them."""
