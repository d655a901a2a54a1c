"""From an engine's optimum to the schedule and the prices that are published."""
