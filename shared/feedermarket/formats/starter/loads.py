"""A feeder's nominal load as a modest number of resources."""

from typing import NamedTuple

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.grid.radial.tree import Tree

MAX_LOADS = 200
# Spread over a feeder that states no load.
_ASSUMED_MW, _ASSUMED_Q_RATIO = 1.0, 0.3
_MAX_Q_RATIO = 10


class Demand(NamedTuple):
    """MW and Mvar by bus. Generation is negative."""

    load: Floats
    generation: Floats


def nominal_demand(tree: Tree, notes: list[str]) -> Demand:
    power = np.array([(bus.nominal_mw, bus.nominal_mvar) for bus in tree.feeder.buses]).T
    if not power[0].any():
        power = np.outer([1, _ASSUMED_Q_RATIO], np.full(tree.size, _ASSUMED_MW / tree.size))
        notes.append(f"The feeder states no load, so {_ASSUMED_MW:g} MW is spread evenly over it.")
    # A resource's reactive power is a multiple of its active power.
    most_mvar = _MAX_Q_RATIO * np.abs(power[0])
    if left_out := np.maximum(np.abs(power[1]) - most_mvar, 0).sum():
        notes.append(f"{left_out:.3g} Mvar at buses with little or no active load is left out.")
    power[1] = np.clip(power[1], -most_mvar, most_mvar)
    if (power[0] < 0).any():
        notes.append("Negative nominal load is written as generators that offer it at no cost.")
    return Demand(*(_gathered(tree, power * (sign * power[0] > 0), notes) for sign in (1, -1)))


def _gathered(tree: Tree, power: Floats, notes: list[str]) -> Floats:
    """Small loads move toward the substation, which burdens no branch, until they add up."""
    if (count := np.count_nonzero(power[0])) <= MAX_LOADS:
        return power
    least_mw = abs(power[0].sum()) / MAX_LOADS
    for bus in reversed(tree.order[1:]):
        if abs(power[0, bus]) < least_mw:
            power[:, tree.parent[bus]] += power[:, bus]
            power[:, bus] = 0
    notes.append(
        f"{count:,} nominal loads are gathered at {np.count_nonzero(power[0])} buses upstream, "
        "so the branches beyond those carry none."
    )
    return power
