"""Benchmarks. Their figures mean most as ratios within one run."""
