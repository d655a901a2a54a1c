"""Runs each feeder's market day after day, by its calendar."""
