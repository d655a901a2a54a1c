"""Both markets on one feeder: what each must leave to the other."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Literal

import numpy as np

from feedermarket.access.auction import UtilityRange
from feedermarket.access.results import AuctionResult
from feedermarket.core.arrays import Floats
from feedermarket.core.errors import InputError
from feedermarket.core.horizon import Horizon
from feedermarket.core.schema import natural_order
from feedermarket.core.series import over
from feedermarket.dayahead.case import Case
from feedermarket.grid.places import Place, stated_place
from feedermarket.grid.sold_access import BusAccess, Setting, SoldAccess

# `all`: whatever the day-ahead market could do. `firm`: not flexible loads, nor shedding.
Cover = Literal["all", "firm"]


def sold_access(
    result: AuctionResult, horizon: Horizon, participant: str | None = None
) -> SoldAccess:
    """The access that everyone, or one participant, holds in each period of another horizon."""
    _check_covers(horizon, *_extent(result), "the auction")
    return overlapping_access(result, horizon, participant)


def overlapping_access(
    result: AuctionResult, horizon: Horizon, participant: str | None = None
) -> SoldAccess:
    """The same for a horizon that the auction need not cover. Outside it, none is held."""
    sold_mw: defaultdict[Place, Floats] = defaultdict(lambda: np.zeros((len(result.periods), 2)))
    for index, period in enumerate(result.periods):
        for award in period.awards:
            if participant in (None, award.participant):
                sold_mw[stated_place(award)][index] += award.injection_mw, award.withdrawal_mw
    spans = _spans(horizon, *_extent(result))
    buses = []
    for place in sorted(sold_mw, key=_order):
        most_mw = [sold_mw[place][own].max(axis=0, initial=0) for own in spans]
        injection_mw, withdrawal_mw = np.array(most_mw).T
        if injection_mw.any() or withdrawal_mw.any():
            limits = {"injection_mw": injection_mw, "withdrawal_mw": withdrawal_mw}
            buses.append(BusAccess(**place._asdict(), **limits))
    firsts = [result.periods[min(span.start, len(result.periods) - 1)] for span in spans]
    settings = {
        key: [
            Setting(id=name, value=[float(getattr(period, key)[name]) for period in firsts])
            for name in getattr(firsts[0], key)
        ]
        for key in ("taps", "capacitors")
    }
    return SoldAccess(power_factor=result.power_factor, buses=buses, **settings)


def together(sales: Sequence[SoldAccess], periods: int) -> SoldAccess:
    """Several auctions' access as one. The controls stand as in the last, which allowed for all."""
    if len(factors := sorted({sale.power_factor for sale in sales})) > 1:
        named = " and ".join(f"{factor:g}" for factor in factors)
        raise InputError(f"access was sold at the power factors {named}; a day can allow for one")
    held_mw = defaultdict[Place, Floats](lambda: np.zeros((2, periods)))
    for own in (own for sale in sales for own in sale.buses):
        held_mw[stated_place(own)] += (
            over(own.injection_mw, periods),
            over(own.withdrawal_mw, periods),
        )
    buses = tuple(
        BusAccess(
            **place._asdict(), injection_mw=held_mw[place][0], withdrawal_mw=held_mw[place][1]
        )
        for place in sorted(held_mw, key=_order)
    )
    return sales[-1].model_copy(update={"buses": buses})


def utility_range(case: Case, horizon: Horizon, cover: Cover = "all") -> list[UtilityRange]:
    """The range of a day-ahead case's injections, active and reactive, in an auction's periods.

    Use it with `utility_dispatched`: a market's range may break limits that its dispatch keeps.
    """
    # By place: the lowest and the highest in each period.
    mw, mvar = (defaultdict[Place, Floats](lambda: np.zeros((2, case.periods))) for _ in range(2))
    for unit in sorted(case.resources, key=lambda unit: natural_order(unit.id)):
        ends_mw = unit.sign * np.array(unit.range_mw(case.periods, firm=cover == "firm"))
        mw[stated_place(unit)] += np.sort(ends_mw, axis=0)
        mvar[stated_place(unit)] += np.sort(unit.q_ratio * ends_mw, axis=0)
    extent = case.start, case.period_minutes, case.periods
    _check_covers(horizon, *extent, "the day-ahead case")
    spans = _spans(horizon, *extent)

    def spanned(ends: Floats, unit: str) -> dict[str, list[float]]:
        lowest, highest = ends
        return {
            f"min_{unit}": [lowest[span].min() for span in spans],
            f"max_{unit}": [highest[span].max() for span in spans],
        }

    return [
        UtilityRange(**place._asdict(), **spanned(mw[place], "mw"), **spanned(mvar[place], "mvar"))
        for place in sorted(mw, key=_order)
    ]


def _order(place: Place) -> tuple[object, ...]:
    return natural_order(place.bus), place.connection or "", place.phases or ""


def _extent(result: AuctionResult) -> tuple[datetime, int, int]:
    return result.periods[0].start, result.period_minutes, len(result.periods)


def _check_covers(horizon: Horizon, start: datetime, minutes: int, count: int, other: str) -> None:
    end = start + timedelta(minutes=count * minutes)
    if horizon.start < start or horizon.end > end:
        raise InputError(
            f"{other} runs from {start.isoformat()} to {end.isoformat()}, "
            f"which does not cover {horizon.start.isoformat()} to {horizon.end.isoformat()}"
        )


def _spans(horizon: Horizon, start: datetime, minutes: int, count: int) -> list[slice]:
    """For each period of a horizon, the periods of the other market that overlap it."""
    length = timedelta(minutes=minutes)
    edges = [horizon.period_start(period) - start for period in range(horizon.periods + 1)]
    return [
        slice(*(min(max(edge, 0), count) for edge in (first // length, -(-last // length))))
        for first, last in pairwise(edges)
    ]
