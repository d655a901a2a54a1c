"""Check what aggregators did against the access that they hold."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from feedermarket.access.auction import Direction
from feedermarket.access.results import AuctionPeriod, AuctionResult
from feedermarket.core.arrays import Floats
from feedermarket.core.errors import InputError, Problem
from feedermarket.core.schema import Id, Model, unwritten
from feedermarket.core.series import Series, over
from feedermarket.grid.connection import Connection, Phases, connection_faults
from feedermarket.grid.places import Place, place_label
from feedermarket.numerics.tolerances import WATT_MW


class Profile(Model):
    """A participant's metered net injection at a bus; negative where it withdrew."""

    participant: Id
    bus: Id
    injection_mw: Series
    phases: Phases | None = unwritten(None)
    connection: Connection | None = unwritten(None)


class Breach(Model):
    period: int
    participant: str
    bus: str
    direction: Direction
    metered_mw: float
    limit_mw: float
    excess_mw: float
    # On a feeder with phases.
    phases: Phases | None = unwritten(None)
    connection: Connection | None = unwritten(None)


class Compliance(Model):
    format: Literal[1] = 1
    name: str
    breaches: tuple[Breach, ...]
    warnings: tuple[str, ...] = ()


def check_profiles(result: AuctionResult, profiles: Sequence[Profile]) -> Compliance:
    """Every breach of an award. Where a participant holds no access, its limits are 0.

    Access holds only for its own phases and connection. A balanced bus's profiles add up.
    """
    if problems := list(_problems(result, profiles)):
        raise InputError(problems)
    place_of, count = result.periods[0].place_of, len(result.periods)
    metered = defaultdict[tuple[str, Place], Floats](lambda: np.zeros(count))
    for profile in profiles:
        metered[profile.participant, place_of(profile)] += over(profile.injection_mw, count)
    breaches, unmetered = [], set()
    for index, period in enumerate(result.periods):
        held = defaultdict[tuple[str, Place], Floats](lambda: np.zeros(2))
        for award in period.awards:
            held[award.participant, place_of(award)] += award.injection_mw, award.withdrawal_mw
        unmetered |= {key for key, limits in held.items() if limits.any()} - metered.keys()
        for participant, place in sorted(metered):
            injection_mw = metered[participant, place][index]
            limit_mw = held[participant, place][int(injection_mw < 0)]
            if abs(injection_mw) > limit_mw + WATT_MW:
                breach = Breach(
                    period=period.period,
                    participant=participant,
                    **place._asdict(),
                    direction="withdrawal" if injection_mw < 0 else "injection",
                    metered_mw=abs(injection_mw),
                    limit_mw=limit_mw,
                    excess_mw=abs(injection_mw) - limit_mw,
                )
                breaches.append(breach)
    warnings = []
    if unmetered:
        participant, place = min(unmetered)
        warnings.append(
            f"{len(unmetered)} awards have no metered profile and were not checked, "
            f"such as that of {participant} at bus {place_label(place)}"
        )
    return Compliance(name=result.name, breaches=breaches, warnings=warnings)


def _problems(result: AuctionResult, profiles: Sequence[Profile]) -> Iterator[Problem]:
    seen, periods, first = set(), len(result.periods), result.periods[0]
    for profile in profiles:
        where, series = f"{profile.participant} at bus {place_label(profile)}", profile.injection_mw
        if profile.bus not in first.injection_price:
            yield Problem(where, "unknown bus")
        yield from (Problem(where, fault) for fault in _connection_faults(first, profile))
        place = first.place_of(profile)
        if not place.phases:
            place = Place(profile.bus, profile.phases, profile.connection)
        if (profile.participant, place) in seen:
            yield Problem(where, "has two profiles")
        if isinstance(series, tuple) and len(series) != periods:
            yield Problem(where, f"has {len(series)} values for {periods} periods")
        seen.add((profile.participant, place))


def _connection_faults(period: AuctionPeriod, profile: Profile) -> Iterator[str]:
    whole = period.place_of(Place(profile.bus))
    bus = {"id": whole.bus, "phases": whole.phases, "floating": whole.connection == "delta"}
    return (fault for _, fault in connection_faults(bus, profile))
