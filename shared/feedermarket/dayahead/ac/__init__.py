"""Clearing, checking and balancing on the lossy network."""
