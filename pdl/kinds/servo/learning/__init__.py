"""Learn how servos answer position or velocity commands, from commands and positions alone."""
