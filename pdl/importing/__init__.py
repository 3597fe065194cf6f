"""Logs from elsewhere: tables, NumPy archives and ROS bags, read in bounded memory."""
