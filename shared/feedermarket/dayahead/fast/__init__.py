"""The fast engine, on highspy and NumPy. Beside optima, it gives bounds and near misses."""

from feedermarket.dayahead.fast.near_misses import (
    least_breaking,
    least_strained,
    least_unbalanced,
    most_renewables,
)
from feedermarket.dayahead.fast.solving import FastSolver, bounds

__all__ = [
    "FastSolver",
    "bounds",
    "least_breaking",
    "least_strained",
    "least_unbalanced",
    "most_renewables",
]
