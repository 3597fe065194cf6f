"""Fitting estimators. The runner never imports this package."""
