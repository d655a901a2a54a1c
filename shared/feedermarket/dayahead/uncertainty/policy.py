"""The utilization policy (22) as one number: the least renewable total that may be scheduled."""

import math
from fractions import Fraction

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.numerics.tolerances import NEGLIGIBLE_MW


def allowed_violations(samples: int, epsilon: float) -> int:
    """⌊Nε⌋, for the ε that was written rather than its nearest float: 100 × 0.29 is 29."""
    return math.floor(samples * Fraction(epsilon).limit_denominator(10**12))


def sample_requirement_mw(beta: float, epsilon: float, totals_mw: Floats) -> float:
    """β times the (N − ⌊Nε⌋)-th smallest scenario total, which is what (23)–(25) come to."""
    covered = len(totals_mw) - allowed_violations(len(totals_mw), epsilon)
    return beta * float(np.sort(totals_mw)[covered - 1]) if covered else 0.0


def count_violations(beta: float, scheduled_mw: float, totals_mw: Floats) -> int:
    """The scenarios in which the scheduled total falls short of a share β of the output."""
    return int((beta * totals_mw > scheduled_mw + NEGLIGIBLE_MW).sum())
