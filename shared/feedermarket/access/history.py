"""A history of what the utility's customers did, from which an auction takes a stated risk."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, PlainSerializer, PlainValidator

from feedermarket.core.arrays import Floats, Mask
from feedermarket.core.schema import (
    CheckedModel,
    Fault,
    Id,
    Number,
    is_number,
    peek,
    peek_list,
    read_number,
    unwritten,
)
from feedermarket.grid.connection import Connection, Phases

# Each profile is an AC power flow for every extreme use of the access, in every round.
MAX_PROFILES = 5000
MAX_FIGURES = 3_000_000

# The profiles that are kept to test the result: every second one, the later half, or none.
HeldOut = Literal["alternate", "later", "none"]


def _check_risk_level(value: float) -> float:
    if not 0 <= value <= 0.5:
        raise ValueError("must be from 0 to 0.5: the share of worst profiles, so 0.05 for CVaR 95%")
    return value


RiskLevel = Annotated[Number, AfterValidator(_check_risk_level)]


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _read_profiles(value: Any) -> tuple[tuple[float, ...], ...]:
    if not _is_list(value) or not 1 <= len(value) <= MAX_PROFILES:
        raise ValueError(f"must be a list of 1 to {MAX_PROFILES:,} profiles")
    profiles: list[tuple[float, ...]] = []
    for number, series in enumerate(value, 1):
        try:
            profiles.append(tuple(map(read_number, series if _is_list(series) else [series])))
        except ValueError as error:
            raise ValueError(f"profile {number} {error}") from None
        if (count := len(profiles[-1])) != len(profiles[0]):
            raise ValueError(f"profile {number} has {count} values, the first {len(profiles[0])}")
    return tuple(profiles)


# Profiles by periods. A profile of one figure holds in every period.
Profiles = Annotated[
    tuple[tuple[float, ...], ...], PlainValidator(_read_profiles), PlainSerializer(lambda own: own)
]


class UtilityHistory(CheckedModel):
    """The net injection of the utility's own customers at a bus, in each profile of a history.

    Their reactive power follows the auction's power factor, unless it is given too.
    """

    bus: Id
    injection_mw: Profiles
    injection_mvar: Profiles | None = None
    phases: Phases | None = unwritten(None)
    connection: Connection | None = unwritten(None)

    def period(self, period: int) -> Self:
        """With one period's figures alone, counted from 0."""
        narrow = {
            key: tuple((series[period],) for series in profiles)
            for key in _TABLES
            if (profiles := getattr(self, key)) and len(profiles[0]) > 1
        }
        return self.model_copy(update=narrow)


_TABLES = "injection_mw", "injection_mvar"


def history_faults(auction: object) -> Iterator[Fault]:
    """Faults between the history of a raw auction and its other fields."""
    history, periods = peek_list(auction, "utility_history"), peek(auction, "periods")
    if not history:
        return
    if peek_list(auction, "utility_range"):
        yield ("utility_history",), "stands in place of utility_range; give only one of them"
    if peek(auction, "risk_level") is None:
        yield ("risk_level",), "is required with utility_history, such as 0.05"
    count = figures = 0
    for index, item in enumerate(history):
        for key in _TABLES:
            if not _is_list(profiles := peek(item, key)) or not len(profiles):
                continue
            path, count = ("utility_history", index, key), count or len(profiles)
            width = len(profiles[0]) if _is_list(profiles[0]) else 1
            figures += len(profiles) * width
            if len(profiles) != count:
                yield path, f"has {len(profiles)} profiles, where the first entry has {count}"
            if is_number(periods) and width not in (1, periods):
                yield path, f"has {width} values in each profile for {periods} periods"
    if count == 1 and peek(auction, "held_out") != "none":
        yield ("utility_history",), "needs two profiles or more, since some are held out"
    if figures > MAX_FIGURES:
        yield ("utility_history",), f"has {figures:,} figures; the limit is {MAX_FIGURES:,}"


def held_out_among(count: int, rule: HeldOut) -> Mask:
    """By profile. The first is never held out."""
    index = np.arange(count)
    return np.asarray(
        {"alternate": index % 2 == 1, "later": 2 * index >= count}.get(rule, index < 0)
    )


def cvar(values: Floats, risk_level: float) -> Floats:
    """The mean of the highest share of equally likely values, along the last axis."""
    count = values.shape[-1]
    tail = max(risk_level * count, 1)
    weights = np.clip(tail - np.arange(count), 0, 1)[::-1] / tail
    return np.asarray(np.sort(values, axis=-1) @ weights)
