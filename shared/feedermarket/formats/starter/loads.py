"""A feeder's nominal load as a modest number of resources."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.formats.feeders.units import Unit
from feedermarket.formats.starter.own_units import q_ratio
from feedermarket.grid.feeder import Feeder
from feedermarket.grid.places import Place, Places, nominal_load
from feedermarket.grid.shape import gather_upstream

MAX_LOADS = 200
# Spread over a feeder that states no load.
_ASSUMED_MW, _ASSUMED_Q_RATIO = 1.0, 0.3
_MAX_Q_RATIO = 10
# What is left of a unit's output, as a share, when it is taken from a load that was rounded.
_ROUNDING = 1e-6


class Demand(NamedTuple):
    """MW and Mvar by place. Generation is negative."""

    load: Floats
    generation: Floats


def gross_demand(feeder: Feeder, places: Places, units: Sequence[Unit], notes: list[str]) -> Demand:
    """The nominal load, before the output of these units was netted against it."""
    power = nominal_load(feeder, places)
    netted_mva = np.zeros(len(places))
    for unit in units:
        for phases, mva in unit.output_by_port or [(unit.phases, unit.output_mva)]:
            place = places.index(Place(unit.bus, phases, unit.connection))
            power[:, place] += mva.real, 0 if q_ratio(unit) is None else mva.imag
            netted_mva[place] += abs(mva)
    # A place with units alone must come back to no load, not to a rounding error.
    power[np.abs(power) < _ROUNDING * netted_mva] = 0
    if not power[0].any():
        buses = len(feeder.buses)
        power[:] = 0
        power[:, :buses] = np.array([[1], [_ASSUMED_Q_RATIO]]) * _ASSUMED_MW / buses
        notes.append(f"The feeder states no load, so {_ASSUMED_MW:g} MW is spread evenly over it.")
    # A resource's reactive power is a multiple of its active power.
    most_mvar = _MAX_Q_RATIO * np.abs(power[0])
    if left_out := np.maximum(np.abs(power[1]) - most_mvar, 0).sum():
        notes.append(f"{left_out:.3g} Mvar at buses with little or no active load is left out.")
    power[1] = np.clip(power[1], -most_mvar, most_mvar)
    if (power[0] < 0).any():
        notes.append("Negative nominal load is written as generators that offer it at no cost.")
    return Demand(*(_gathered(feeder, power * (sign * power[0] > 0), notes) for sign in (1, -1)))


def _gathered(feeder: Feeder, power: Floats, notes: list[str]) -> Floats:
    """On a feeder with phases each load stays, since a transformer would change its phases."""
    mw, mvar = power
    if (count := np.count_nonzero(mw)) <= MAX_LOADS or feeder.has_phases:
        return power
    gather_upstream(feeder, mw, mvar, least_mw=abs(mw.sum()) / MAX_LOADS)
    notes.append(
        f"{count:,} nominal loads are gathered at {np.count_nonzero(mw)} buses upstream, "
        "so the branches beyond those carry none."
    )
    return power
