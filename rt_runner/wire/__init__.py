"""What passes between a flow and a runner, and how it is secured."""
