"""Carries a bid, or terms, to another day or to a resource's new owner or bus."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
from google.protobuf.message import Message

from feedermarket.api.calendar import DAY_MINUTES
from feedermarket.api.v1.bids_pb2 import Registration
from feedermarket.api.v1.common_pb2 import Series
from feedermarket.api.v1.dayahead_pb2 import Resource
from feedermarket.core.arrays import Floats
from feedermarket.core.horizon import Horizon
from feedermarket_services.buses import Buses, stated_connection

M = TypeVar("M", bound=Message)

# A day on which the clocks go forward lacks this many minutes, at most.
_SKIPPED_MINUTES = 120

_Clock = tuple[int, tuple[int, ...]]


def copy_of(message: M) -> M:
    copy = type(message)()
    copy.CopyFrom(message)
    return copy


def series_in(message: Any, path: str = "") -> Iterator[tuple[str, Series]]:
    """Every series in a message, however deep, with its path."""
    for field, value in message.ListFields():
        if isinstance(value, Series):
            yield path + field.name, value
        elif field.message_type and field.is_repeated:
            for index, item in enumerate(value):
                yield from series_in(item, f"{path}{field.name}[{index}].")
        elif field.message_type:
            yield from series_in(value, f"{path}{field.name}.")


def by_the_clock(message: M, source: Horizon, target: Horizon) -> M | None:
    """With each period's figures those of the same time of day. None if the source lacks some.

    So an hour that comes twice has its figures twice, and a longer period has their mean.
    """
    if (weights := _weights(_clock_of(source), _clock_of(target))) is None:
        return None
    carried = copy_of(message)
    for _, series in series_in(carried):
        if series.by_period:
            values = np.array(series.by_period)
            # Rounding must not take the mean of prices at the cap past it.
            series.by_period[:] = np.clip(weights @ values, values.min(), values.max())
    return carried


def _clock_of(horizon: Horizon) -> _Clock:
    starts = map(horizon.period_start, range(horizon.periods))
    return horizon.period_minutes, tuple(60 * start.hour + start.minute for start in starts)


@lru_cache(maxsize=16)
def _weights(source: _Clock, target: _Clock) -> Floats | None:
    """The target's periods by the source's."""
    given, wanted = (
        np.add.outer(starts, range(size)) % DAY_MINUTES for size, starts in (source, target)
    )
    period_at = np.full(DAY_MINUTES, -1)
    for period in reversed(range(len(given))):
        period_at[given[period]] = period
    if (missing := period_at < 0)[wanted].any():
        if missing.sum() > _SKIPPED_MINUTES:
            return None
        known = np.flatnonzero(~missing)
        period_at = period_at[known[np.searchsorted(known, range(DAY_MINUTES), "right") - 1]]
    return np.array(
        [np.bincount(period_at[own], minlength=len(given)) / len(own) for own in wanted]
    )


def as_registered(bid: Resource, registered: Registration | None, buses: Buses) -> Resource | None:
    """A bid after its resource has moved or changed hands. None if it no longer holds.

    A new owner has offered nothing, but a fixed load draws its power whoever owns it.
    """
    if registered is None:
        return None
    if bid.participant != registered.participant and bid.kind != "fixed_load":
        return None
    is_there = bid.bus == registered.bus and (
        not buses.wiring or buses.connection_of(bid) == buses.connection_of(registered)
    )
    if is_there and bid.participant == registered.participant:
        return bid
    moved = copy_of(bid)
    moved.participant, moved.bus = registered.participant, registered.bus
    moved.ClearField("phases")
    moved.ClearField("connection")
    moved.MergeFrom(Resource(**stated_connection(registered)))  # type: ignore[arg-type]
    return moved
