"""MATPOWER case files, and as much MATLAB as they need."""
