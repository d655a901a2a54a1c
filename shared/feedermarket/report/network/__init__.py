"""What a report shows of phases, controls, sources and ratings."""
