"""The commands that run the services."""
