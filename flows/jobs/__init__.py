"""What one foreground command does from start to finish."""
