"""The network's equations in Pyomo, written apart from the sweeps as a check on them."""
