"""One experiment: its states, its control loop and its log."""
