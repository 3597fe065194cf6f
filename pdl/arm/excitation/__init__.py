"""`motion.excite`: a motion designed to show a robot's inertias and friction."""
