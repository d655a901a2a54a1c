"""Each rated flow of a day's schedule, from an AC power flow. A result keeps only the highest."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.core.memo import remembered
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.results import DayResult, PeriodResult
from feedermarket.grid.feeder import Feeder
from feedermarket.grid.limits import Limit
from feedermarket.grid.network import network_of
from feedermarket.grid.outages import derated, outages_in


class Loading(NamedTuple):
    # Each in its forward direction, which stands for both.
    ratings: list[Limit]
    # Periods by ratings: each in its own unit, as any outage leaves it; NaN while there is none.
    sizes: Floats
    # Likewise: flow over rating at the worse end, or NaN where there is no solution.
    shares: Floats


@remembered  # A report has it in a figure and in a table.
def schedule_loading(case: Case, result: DayResult) -> Loading:
    found: list[dict[Limit, tuple[float, float]]] = []
    by_outages = groupby(result.periods, lambda p: outages_in(case.outages, case, p.period - 1))
    for outages, periods in by_outages:
        found += _on_feeder(derated(case.feeder, outages).in_id_order(), case, periods)
    ratings = list(dict.fromkeys(limit for own in found for limit in own))
    table = np.array([[own.get(limit, (np.nan, np.nan)) for limit in ratings] for own in found])
    table = table.reshape(len(found), len(ratings), 2)
    return Loading(ratings, table[..., 0], table[..., 1].round(6))


def _on_feeder(
    feeder: Feeder, case: Case, periods: Iterable[PeriodResult]
) -> Iterator[dict[Limit, tuple[float, float]]]:
    """For each period: every rating's size, and the share of it in use."""
    network = network_of(feeder)
    rows = [row for row, limit in enumerate(network.limits) if limit.kind.startswith("forward")]
    limits = [network.limits[row] for row in rows]
    parts = {own.id: own for own in feeder.branches} | {own.id: own for own in feeder.elements}
    sizes = [getattr(parts[x.element], x.kind.replace("forward", "max")) for x in limits]
    places = np.array([network.places.index(unit) for unit in case.resources], dtype=np.intp)
    q_ratio = np.array([unit.q_ratio for unit in case.resources])
    active, reactive = (network.places.summing(places, w) for w in (np.ones(len(places)), q_ratio))
    for period in periods:
        mw = np.array([unit.sold_mw(period.awards[unit.id]) for unit in case.resources])
        p_mw, q_mvar = active @ mw, reactive @ mw
        positions = network.controls.read(period.taps, period.capacitors)
        shares = network.power_flow(p_mw, q_mvar, positions).loading[rows, 0] if rows else ()
        yield dict(zip(limits, zip(sizes, shares, strict=True), strict=True))
