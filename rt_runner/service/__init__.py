"""The runner as a service: its server, a client, and how both find it."""
