"""Any feeder as one sparse system of node voltages: with phases, loops, sources and controls."""
