"""Branches and resources that are out of service, or derated, for a time."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, Field, ValidationInfo

from feedermarket.core.horizon import Horizon, Instant, times_out_of_order
from feedermarket.core.schema import (
    CheckedModel,
    Fault,
    Id,
    Model,
    NonNegative,
    Reason,
    exactly_one,
    peek,
    unwritten,
)
from feedermarket.grid.equipment import Element
from feedermarket.grid.feeder import Branch, Feeder
from feedermarket.grid.topology import Groups

M = TypeVar("M", bound=Model)

MAX_OUTAGES = 50_000
_RATINGS = "max_mw", "max_mvar", "max_mva", "max_amps"
# What is switched off stays in the feeder, so that every period has the same buses and branches.
_OPEN_BRANCH = {"r_pu": 1e7, "x_pu": 0.0, "g_pu": 0.0, "b_pu": 0.0} | dict.fromkeys(_RATINGS)
_DEAD_BUS = {"shunt_mvar": 0.0, "g_pu": 0.0, "b_pu": 0.0, "v_min_pu": 0.0, "v_max_pu": 2.0}
_DEAD_SHARE = 1e-9


class Outage(CheckedModel):
    """It holds in every period that it overlaps. With no rating, the part is out of service."""

    id: Id | None = unwritten(None)
    # On a feeder with phases, a branch is an element.
    branch: Id | None = unwritten(None)
    resource: Id | None = unwritten(None)
    start: Instant | None = unwritten(None)
    end: Instant | None = unwritten(None)
    max_mw: NonNegative | None = unwritten(None)
    max_mvar: NonNegative | None = unwritten(None)
    max_mva: NonNegative | None = unwritten(None)
    max_amps: NonNegative | None = unwritten(None)
    reason: Reason | None = unwritten(None)

    @classmethod
    def cross_check(cls, data: object) -> Iterator[Fault]:
        yield from exactly_one(data, "branch", "resource")
        if peek(data, "resource") is not None:
            given = (key for key in _RATINGS[1:] if peek(data, key) is not None)
            yield from (((key,), "is for a branch; a resource takes max_mw") for key in given)
        yield from times_out_of_order(data, "start", "end")

    @property
    def ratings(self) -> dict[str, float]:
        return {key: limit for key in _RATINGS if (limit := getattr(self, key)) is not None}

    def overlaps(self, start: datetime, end: datetime) -> bool:
        return (self.start or start) < end and (self.end or end) > start


def outages_in(outages: Iterable[Outage], horizon: Horizon, period: int) -> list[Outage]:
    span = horizon.period_start(period), horizon.period_start(period + 1)
    return [outage for outage in outages if outage.overlaps(*span)]


def branch_faults(feeder: Feeder, outages: Iterable[Outage]) -> Iterator[tuple[int, str]]:
    """The place in the list of each outage that the feeder cannot take, and why."""
    parts: list[Branch | Element] = [*feeder.branches, *feeder.elements]
    known = {part.id for part in parts}
    for index, outage in enumerate(outages):
        if outage.branch is None:
            continue
        if outage.branch not in known:
            yield index, f"the feeder has no branch {outage.branch!r}"
        elif feeder.has_phases and outage.ratings.keys() - {"max_amps"}:
            yield index, "on a feeder with phases a rating is max_amps"
        elif feeder.has_phases and not outage.ratings and not cut_off(feeder, [outage]):
            yield (
                index,
                f"on a feeder with phases only a branch that cuts off a bus can go out, which "
                f"{outage.branch!r} does not; use a version of the feeder that lacks it",
            )


def _fit_to_feeder(outages: tuple[Outage, ...], info: ValidationInfo) -> tuple[Outage, ...]:
    feeder = info.data.get("feeder")
    if faults := list(branch_faults(feeder, outages) if feeder and outages else ()):
        raise ValueError("; ".join(f"number {index + 1}: {fault}" for index, fault in faults))
    return outages


# Those of a market that has `feeder` as an earlier field.
Outages = Annotated[
    tuple[Outage, ...], Field(max_length=MAX_OUTAGES), AfterValidator(_fit_to_feeder)
]


def cut_off(feeder: Feeder, outages: Iterable[Outage]) -> set[str]:
    """The buses that no source reaches."""
    if not (out := _out_of_service(outages)):
        return set()
    groups = _joined_without(feeder, out)
    return {bus.id for bus in feeder.buses if groups.find(bus.id) != groups.find(feeder.substation)}


def derated(feeder: Feeder, outages: Sequence[Outage]) -> Feeder:
    """The feeder while these outages hold. Nothing may be injected at a bus that is `cut_off`."""
    changes: dict[str, dict[str, Any]] = {}
    for outage in outages:
        if outage.branch:
            own = changes.setdefault(outage.branch, {})
            own |= {key: min(limit, own.get(key, limit)) for key, limit in outage.ratings.items()}
    if not changes:
        return feeder
    out, dead = _out_of_service(outages), cut_off(feeder, outages)
    groups = _joined_without(feeder, out)

    def branch(own: Branch) -> Branch:
        # One that alone leads to dead buses may stay closed, since nothing flows there.
        if own.id in out and not groups.join(own.from_bus, own.to_bus):
            return own.model_copy(update=_OPEN_BRANCH)
        is_dead = own.from_bus in dead or own.to_bus in dead
        return _with(_rated(own, changes.get(own.id, {})), is_dead, g_pu=0.0, b_pu=0.0)

    def element(own: Element) -> Element:
        buses = {terminal.bus for terminal in own.terminals}
        is_capacitive = own.is_line or (len(buses) == 1 and sum(own.b_siemens[:1]) > 0)
        faded = tuple(_DEAD_SHARE * siemens for siemens in own.b_siemens)
        is_dead = is_capacitive and bool(buses & dead)
        return _with(_rated(own, changes.get(own.id, {})), is_dead, b_siemens=faded)

    parts = {
        "buses": (_with(bus, bus.id in dead, **_DEAD_BUS) for bus in feeder.buses),
        "branches": map(branch, feeder.in_id_order().branches),
        "elements": map(element, feeder.elements),
        "capacitors": (
            _with(own, own.bus in dead, mvar=_DEAD_SHARE * (own.mvar or 0))
            for own in feeder.capacitors
        ),
    }
    return feeder.model_copy(update={key: tuple(items) for key, items in parts.items()})


def _out_of_service(outages: Iterable[Outage]) -> set[str]:
    return {outage.branch for outage in outages if outage.branch and not outage.ratings}


def _joined_without(feeder: Feeder, out: set[str]) -> Groups:
    groups = Groups(feeder)
    for source in feeder.sources:
        groups.join(source.bus, feeder.substation)
    for span in feeder.spans:
        if span.id not in out:
            groups.join(span.from_bus, span.to_bus)
    return groups


def _rated(part: M, ratings: dict[str, float]) -> M:
    """A derating never raises a rating."""
    lower = {k: new for k, new in ratings.items() if (old := peek(part, k)) is None or new < old}
    return _with(part, bool(lower), **lower)


def _with(part: M, is_changed: bool, **fields: object) -> M:
    return part.model_copy(update=fields) if is_changed else part
