"""A list of floats is read in one go, with the verdict that each would get alone."""

import math
import random

from feedermarket.core.blocks import Block
from feedermarket.core.errors import InputError

FIGURES = [0.0, -0.0, 0.5, 1e9, 2e9, -1.0, -1e9, -2e9, math.inf, -math.inf, math.nan, 3, True, "1"]


def verdict(key, value):
    try:
        return getattr(Block.parse({"mw": 1, "price": 1, key: value}), key)
    except InputError as error:
        return error.problems[0].message


def test_a_series_has_the_figures_or_the_faults_of_its_periods():
    rng = random.Random(0)
    for _ in range(1000):
        key, figures = rng.choice(["mw", "price"]), rng.choices(FIGURES, k=3)
        alone = [verdict(key, figure) for figure in figures]
        faults = [f"period {n} {own}" for n, own in enumerate(alone, 1) if isinstance(own, str)]
        assert verdict(key, figures) == ("; ".join(faults) or tuple(alone))
