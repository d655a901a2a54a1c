"""A balanced feeder with no loops: its tree, and the sweeps that solve it."""
