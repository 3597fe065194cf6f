"""A robot behind ROS 2: as a plant, and behind a filter node. Only `graph` imports ROS."""
