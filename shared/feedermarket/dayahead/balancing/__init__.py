"""The second stage: the cheapest actions in each scenario, under a fixed schedule."""
