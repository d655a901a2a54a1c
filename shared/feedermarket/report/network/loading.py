"""Each rated flow of a day's schedule, from an AC power flow. A result keeps only the highest."""

from typing import NamedTuple

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.results import DayResult
from feedermarket.grid.limits import Limit
from feedermarket.grid.network import network_of


class Loading(NamedTuple):
    # Each in its forward direction, which stands for both.
    ratings: list[Limit]
    # Periods by ratings: flow over rating at the worse end, or NaN where there is no solution.
    shares: Floats


def schedule_loading(case: Case, result: DayResult) -> Loading:
    network = network_of(case.feeder.in_id_order())
    rows = [row for row, limit in enumerate(network.limits) if limit.kind.startswith("forward")]
    places = np.array([network.places.index(unit) for unit in case.resources], dtype=np.intp)
    q_ratio, shares = np.array([unit.q_ratio for unit in case.resources]), []
    for period in result.periods if rows else ():
        mw = np.array([unit.sold_mw(period.awards[unit.id]) for unit in case.resources])
        injected = (np.bincount(places, own, len(network.places)) for own in (mw, mw * q_ratio))
        p_mw, q_mvar = (own.astype(float) for own in injected)
        positions = network.controls.read(period.taps, period.capacitors)
        shares.append(network.power_flow(p_mw, q_mvar, positions).loading[rows, 0])
    table = np.reshape(shares, (len(result.periods), len(rows))).round(6)
    return Loading([network.limits[row] for row in rows], table)
