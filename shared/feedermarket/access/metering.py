"""Check what aggregators did against the access that they hold."""

from collections.abc import Iterator, Sequence
from typing import Literal

from feedermarket.access.auction import Direction
from feedermarket.access.results import AuctionResult
from feedermarket.core.errors import InputError, Problem
from feedermarket.core.schema import Id, Model
from feedermarket.core.series import Series, at
from feedermarket.numerics.tolerances import WATT_MW


class Profile(Model):
    """A participant's metered net injection at a bus; negative where it withdrew."""

    participant: Id
    bus: Id
    injection_mw: Series


class Breach(Model):
    period: int
    participant: str
    bus: str
    direction: Direction
    metered_mw: float
    limit_mw: float
    excess_mw: float


class Compliance(Model):
    format: Literal[1] = 1
    name: str
    breaches: tuple[Breach, ...]
    warnings: tuple[str, ...] = ()


def check_profiles(result: AuctionResult, profiles: Sequence[Profile]) -> Compliance:
    """Every breach of an award. Where a participant holds no access, its limits are 0."""
    if problems := list(_problems(result, profiles)):
        raise InputError(problems)
    metered = {(profile.participant, profile.bus): profile.injection_mw for profile in profiles}
    breaches, unmetered = [], set()
    for index, period in enumerate(result.periods):
        held = {(a.participant, a.bus): (a.injection_mw, a.withdrawal_mw) for a in period.awards}
        unmetered |= {place for place, limits in held.items() if any(limits)} - metered.keys()
        for (participant, bus), series in sorted(metered.items()):
            injection_mw = at(series, index)
            limit_mw = held.get((participant, bus), (0.0, 0.0))[injection_mw < 0]
            if abs(injection_mw) > limit_mw + WATT_MW:
                breach = Breach(
                    period=period.period,
                    participant=participant,
                    bus=bus,
                    direction="withdrawal" if injection_mw < 0 else "injection",
                    metered_mw=abs(injection_mw),
                    limit_mw=limit_mw,
                    excess_mw=abs(injection_mw) - limit_mw,
                )
                breaches.append(breach)
    warnings = []
    if unmetered:
        participant, bus = min(unmetered)
        warnings.append(
            f"{len(unmetered)} awards have no metered profile and were not checked, "
            f"such as that of {participant} at bus {bus}"
        )
    return Compliance(name=result.name, breaches=breaches, warnings=warnings)


def _problems(result: AuctionResult, profiles: Sequence[Profile]) -> Iterator[Problem]:
    seen, periods = set(), len(result.periods)
    for profile in profiles:
        where, series = f"{profile.participant} at bus {profile.bus}", profile.injection_mw
        if profile.bus not in result.periods[0].injection_price:
            yield Problem(where, "unknown bus")
        if (profile.participant, profile.bus) in seen:
            yield Problem(where, "has two profiles")
        if isinstance(series, tuple) and len(series) != periods:
            yield Problem(where, f"has {len(series)} values for {periods} periods")
        seen.add((profile.participant, profile.bus))
