"""Many trials in parallel: sweeps and comparisons."""
