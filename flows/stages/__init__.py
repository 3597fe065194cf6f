"""The loop's work: plain functions from files and parameters to files."""
