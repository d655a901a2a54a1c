"""The fast engine, on highspy and NumPy. Beside `solve`, it gives bounds and near misses."""

from feedermarket.dayahead.fast.near_misses import least_breaking, most_renewables
from feedermarket.dayahead.fast.solving import FastEngine, bounds, least_unbalanced

__all__ = ["FastEngine", "bounds", "least_breaking", "least_unbalanced", "most_renewables"]
