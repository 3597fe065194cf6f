"""Barriers: functions h whose zero-superlevel set is safe."""
