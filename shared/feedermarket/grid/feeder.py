"""A feeder: its buses, and the branches or the wired elements between them."""

import base64
import zlib
from collections.abc import Iterator
from functools import lru_cache
from typing import Annotated, NamedTuple

from pydantic import (
    AfterValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    StrictBool,
    ValidationInfo,
)

from feedermarket.core.memo import remembered
from feedermarket.core.schema import (
    ALREADY_CHECKED,
    CheckedModel,
    Fault,
    Id,
    Model,
    NonNegative,
    Number,
    Positive,
    Text,
    duplicate_ids,
    is_number,
    natural_order,
    peek,
    unwritten,
)
from feedermarket.grid.connection import Phases
from feedermarket.grid.equipment import Capacitor, Element, Load, Node, Regulator, Source, Tap
from feedermarket.grid.topology import feeder_faults

MAX_BUSES = 50_000
MAX_SOURCES, MAX_CONTROLS = 100, 500
_NAMED_PARTS = "buses", "branches", "elements", "regulators", "capacitors"


def _band_faults(data: object, low_key: str, high_key: str) -> Iterator[Fault]:
    low, high = peek(data, low_key), peek(data, high_key)
    if is_number(low) and is_number(high) and low > high:
        yield (low_key,), f"{low} is above {high_key}, {high}"


class Bus(CheckedModel):
    """Its nominal load describes the feeder; in a market all demand is a resource."""

    id: Id
    kv: Positive
    v_min_pu: NonNegative
    v_max_pu: Positive
    shunt_mvar: Number = 0.0
    nominal_mw: Number = 0.0
    nominal_mvar: Number = 0.0
    # For maps, in any one unit.
    x: Number | None = None
    y: Number | None = None
    # A shunt admittance: what it draws in MW, and injects in Mvar, at 1 pu on the feeder's base.
    g_pu: Number = unwritten(0.0)
    b_pu: Number = unwritten(0.0)
    # On a feeder with phases: those that are live, and the node that a wye connection returns to.
    phases: Phases | None = unwritten(None)
    neutral: Node = unwritten(0)
    # A floating bus has no neutral. Its limits hold between its phases.
    floating: StrictBool = unwritten(False)

    @classmethod
    def cross_check(cls, data: object) -> Iterator[Fault]:
        yield from _band_faults(data, "v_min_pu", "v_max_pu")
        if peek(data, "floating") and len(str(peek(data, "phases") or "").strip()) < 2:
            yield ("floating",), "needs two phases or three"


class Branch(Model):
    """A line or transformer, written either way round. Its limits hold in both directions."""

    id: Id
    from_bus: Id = Field(alias="from")
    to_bus: Id = Field(alias="to")
    r_pu: NonNegative
    x_pu: Number
    # An ideal transformer at the `from` end, which divides that bus's voltage by this.
    tap: Tap = 1.0
    max_mw: NonNegative | None = None
    max_mvar: NonNegative | None = None
    max_mva: NonNegative | None = unwritten(None)
    # At the `from` bus's voltage.
    max_amps: NonNegative | None = unwritten(None)
    # By how much the `to` end lags, and the whole shunt admittance of the π section after the tap.
    shift_deg: Number = unwritten(0.0)
    g_pu: Number = unwritten(0.0)
    b_pu: Number = unwritten(0.0)

    def rating_mva(self, kv: float) -> float | None:
        """The lesser of its two ratings, with the current taken at this voltage."""
        by_current = None if self.max_amps is None else 3**0.5 * kv * self.max_amps / 1000
        return min((mva for mva in (self.max_mva, by_current) if mva is not None), default=None)


class Span(NamedTuple):
    """A branch, or an element that joins two buses."""

    id: str
    from_bus: str
    to_bus: str


class VoltageLimits(CheckedModel):
    """One band for every bus."""

    min_pu: NonNegative
    max_pu: Positive

    @classmethod
    def cross_check(cls, data: object) -> Iterator[Fault]:
        yield from _band_faults(data, "min_pu", "max_pu")


class Feeder(CheckedModel):
    """Buses fed at the substation, and at any other sources. It is balanced or has phases."""

    name: Text = ""
    base_mva: Positive
    substation: Id
    substation_voltage_pu: Positive
    buses: Annotated[tuple[Bus, ...], Field(max_length=MAX_BUSES)]
    branches: Annotated[tuple[Branch, ...], Field(max_length=MAX_BUSES)]
    # The substation is a source too. It need be listed only to give it an angle or an impedance.
    sources: tuple[Source, ...] = unwritten((), max_length=MAX_SOURCES)
    # On a feeder with phases, in place of the branches; and its buses' nominal load by phase.
    elements: tuple[Element, ...] = unwritten((), max_length=2 * MAX_BUSES)
    loads: tuple[Load, ...] = unwritten((), max_length=6 * MAX_BUSES)
    regulators: tuple[Regulator, ...] = unwritten((), max_length=MAX_CONTROLS)
    capacitors: tuple[Capacitor, ...] = unwritten((), max_length=MAX_CONTROLS)
    # Whether it stands for an unbalanced circuit, of whose single phases it can say nothing.
    is_equivalent: StrictBool = unwritten(False)

    @classmethod
    def cross_check(cls, data: object) -> Iterator[Fault]:
        for key in _NAMED_PARTS:
            yield from duplicate_ids(data, key)
        if isinstance(peek(data, "buses"), list | tuple):
            yield from feeder_faults(data)

    @property
    def has_phases(self) -> bool:
        return bool(self.buses[0].phases)

    @property
    def is_meshed(self) -> bool:
        """Whether it is balanced, and has a loop or several sources."""
        closes_loop = len(self.branches) >= len(self.buses)
        return not self.has_phases and (closes_loop or len(self.all_sources) > 1)

    @property
    @remembered
    def is_plain(self) -> bool:
        """Whether it is a balanced tree of series impedances, with limits on MW and Mvar alone."""
        return not (
            self.has_phases
            or self.is_meshed
            or self.sources
            or self.regulators
            or self.capacitors
            or any(bus.g_pu or bus.b_pu for bus in self.buses)
            or any(b.g_pu or b.b_pu for b in self.branches)
            or any(b.max_mva is not None or b.max_amps is not None for b in self.branches)
        )

    @property
    def all_sources(self) -> tuple[Source, ...]:
        is_listed = any(source.bus == self.substation for source in self.sources)
        return self.sources if is_listed else (Source(bus=self.substation), *self.sources)

    @property
    def spans(self) -> list[Span]:
        """An element on three buses has one from its first to each of the others."""
        spans = [Span(branch.id, branch.from_bus, branch.to_bus) for branch in self.branches]
        for element in self.elements:
            first, *others = dict.fromkeys(terminal.bus for terminal in element.terminals)
            spans += (Span(element.id, first, other) for other in others)
        return spans

    def constant_mvar(self) -> dict[str, float]:
        """By bus, for the linear model: every shunt and closed capacitor, as if at 1 pu."""
        mvar = {bus.id: bus.shunt_mvar + bus.b_pu * self.base_mva for bus in self.buses}
        for branch in self.branches:
            mvar[branch.from_bus] += branch.b_pu * self.base_mva / 2 / branch.tap**2
            mvar[branch.to_bus] += branch.b_pu * self.base_mva / 2
        for capacitor in self.capacitors:
            if capacitor.bus and capacitor.mvar and capacitor.on:
                mvar[capacitor.bus] += capacitor.mvar
        return mvar

    def within(self, limits: VoltageLimits) -> "Feeder":
        band = {"v_min_pu": limits.min_pu, "v_max_pu": limits.max_pu}
        buses = tuple(bus.model_copy(update=band) for bus in self.buses)
        return self.model_copy(update={"buses": buses})

    @remembered
    def in_id_order(self) -> "Feeder":
        """The same feeder sorted by id, so that the order of the input decides nothing."""
        parts = {
            key: tuple(sorted(getattr(self, key), key=lambda part: natural_order(part.id)))
            for key in _NAMED_PARTS
        }
        return self.model_copy(update=parts)


def _within_market_limits(feeder: Feeder, info: ValidationInfo) -> Feeder:
    limits = info.data.get("voltage_limits")
    return feeder.within(limits) if limits else feeder


# The feeder of a market that has `voltage_limits` as an earlier field.
MarketFeeder = Annotated[Feeder, AfterValidator(_within_market_limits)]


@remembered
def _to_text(feeder: Feeder) -> str:
    return base64.b64encode(zlib.compress(feeder.model_dump_json().encode(), 1)).decode()


@lru_cache(maxsize=2)
def _from_text(text: str) -> Feeder:
    data = zlib.decompress(base64.b64decode(text))
    return Feeder.model_validate_json(data, context=ALREADY_CHECKED)


# In a task's JSON it is one compressed string, which is made and read once for all that have it.
SharedFeeder = Annotated[
    Feeder,
    PlainValidator(
        lambda value: _from_text(value) if isinstance(value, str) else Feeder.model_validate(value)
    ),
    PlainSerializer(_to_text, when_used="json"),
]
