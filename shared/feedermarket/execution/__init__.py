"""Tasks, and the ways to run them on this machine."""
