"""Both markets on one feeder: what each must leave to the other."""

from collections import defaultdict
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Literal

import numpy as np

from feedermarket.access.auction import UtilityRange
from feedermarket.access.results import AuctionResult
from feedermarket.core.arrays import Floats
from feedermarket.core.errors import InputError
from feedermarket.core.horizon import Figure, Horizon
from feedermarket.core.schema import natural_order
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.resources.kinds import Dispatchable, FixedLoad, Generator, Resource
from feedermarket.grid.sold_access import BusAccess, SoldAccess

# `all`: whatever the day-ahead market could do. `firm`: not flexible loads, nor shedding.
Cover = Literal["all", "firm"]
# A renewable's range ends this far above its forecast. Output beyond that can be spilled.
_SIGMAS = 6


def sold_access(
    result: AuctionResult, horizon: Horizon, participant: str | None = None
) -> SoldAccess:
    """The access that everyone, or one participant, holds in each period of another horizon."""
    sold_mw: defaultdict[str, Floats] = defaultdict(lambda: np.zeros((len(result.periods), 2)))
    for index, period in enumerate(result.periods):
        for award in period.awards:
            if participant in (None, award.participant):
                sold_mw[award.bus][index] += award.injection_mw, award.withdrawal_mw
    start, count = result.periods[0].start, len(result.periods)
    spans = _spans(horizon, start, result.period_minutes, count, "the auction")
    buses = []
    for bus in sorted(sold_mw, key=natural_order):
        injection_mw, withdrawal_mw = np.array([sold_mw[bus][span].max(axis=0) for span in spans]).T
        if injection_mw.any() or withdrawal_mw.any():
            buses.append(BusAccess(bus=bus, injection_mw=injection_mw, withdrawal_mw=withdrawal_mw))
    return SoldAccess(power_factor=result.power_factor, buses=buses)


def utility_range(case: Case, horizon: Horizon, cover: Cover = "all") -> list[UtilityRange]:
    """The range of a day-ahead case's injections, active and reactive, in an auction's periods.

    Use it with `utility_dispatched`: a market's range may break limits that its dispatch keeps.
    """
    # By bus: lowest and highest, by MW and Mvar, by period.
    ranges: defaultdict[str, Floats] = defaultdict(lambda: np.zeros((2, 2, case.periods)))
    for unit in sorted(case.resources, key=lambda unit: natural_order(unit.id)):
        ends_mw = unit.sign * _energy_range_mw(unit, case.periods, cover)
        ranges[unit.bus] += np.sort(np.stack([ends_mw, unit.q_ratio * ends_mw], axis=1), axis=0)
    spans = _spans(horizon, case.start, case.period_minutes, case.periods, "the day-ahead case")
    found = []
    for bus in sorted(ranges, key=natural_order):
        min_mw, min_mvar = np.array([ranges[bus][0, :, span].min(axis=1) for span in spans]).T
        max_mw, max_mvar = np.array([ranges[bus][1, :, span].max(axis=1) for span in spans]).T
        found.append(
            UtilityRange(
                bus=bus, min_mw=min_mw, max_mw=max_mw, min_mvar=min_mvar, max_mvar=max_mvar
            )
        )
    return found


def _energy_range_mw(unit: Resource, periods: int, cover: Cover) -> Floats:
    """The least and the most that a resource produces or consumes, by period."""

    def series(figure: Figure) -> Floats:
        return np.full(periods, figure, dtype=float)

    least_mw = most_mw = series(0.0)
    if isinstance(unit, FixedLoad):
        most_mw = series(unit.mw)
        least_mw = most_mw if cover == "firm" else least_mw
    elif not isinstance(unit, Dispatchable):
        highest_mw = series(unit.forecast_mw) + _SIGMAS * series(unit.sigma_mw)
        most_mw = np.minimum(highest_mw, series(unit.capacity_mw))
    elif cover == "all" or isinstance(unit, Generator):
        most_mw = sum((series(block.mw) for block in unit.blocks), least_mw)
    return np.array([least_mw, most_mw])


def _spans(horizon: Horizon, start: datetime, minutes: int, count: int, other: str) -> list[slice]:
    """For each period of a horizon, the periods of the other market that overlap it."""
    length = timedelta(minutes=minutes)
    edges = [horizon.period_start(period) - start for period in range(horizon.periods + 1)]
    if edges[0] < timedelta(0) or edges[-1] > count * length:
        raise InputError(
            f"{other} runs from {start.isoformat()} to {(start + count * length).isoformat()}, "
            f"which does not cover {horizon.start.isoformat()} to "
            f"{horizon.period_start(horizon.periods).isoformat()}"
        )
    return [slice(first // length, -(-last // length)) for first, last in pairwise(edges)]
