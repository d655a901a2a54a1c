"""The fast engine, on highspy and NumPy. Beside optima, it gives bounds and near misses."""

from feedermarket.dayahead.fast.bounding import bounds_by_cuts, bounds_by_partitions
from feedermarket.dayahead.fast.near_misses import (
    least_breaking,
    least_strained,
    least_unbalanced,
    most_renewables,
)
from feedermarket.dayahead.fast.solving import FastSolver, takes_cuts

__all__ = [
    "FastSolver",
    "bounds_by_cuts",
    "bounds_by_partitions",
    "least_breaking",
    "least_strained",
    "least_unbalanced",
    "most_renewables",
    "takes_cuts",
]
