"""Prefect: its server, and the stages as tasks and flows."""
