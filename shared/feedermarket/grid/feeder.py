"""A radial feeder: its buses, its branches, and the rules that make them one tree."""

from collections.abc import Iterator, Sequence
from typing import Annotated

from pydantic import Field

from feedermarket.core.schema import (
    CheckedModel,
    Fault,
    Id,
    Model,
    NonNegative,
    Number,
    Path,
    Positive,
    Text,
    duplicate_ids,
    is_number,
    natural_order,
    peek,
    peek_id,
    peek_list,
)

MAX_BUSES = 50_000


class Bus(CheckedModel):
    """A node. Its nominal load describes the feeder; in a market all demand is a resource."""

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

    @classmethod
    def cross_check(cls, data: object) -> Iterator[Fault]:
        low, high = peek(data, "v_min_pu"), peek(data, "v_max_pu")
        if is_number(low) and is_number(high) and low > high:
            yield ("v_min_pu",), f"{low} is above v_max_pu, {high}"


class Branch(Model):
    """A line or transformer, written either way round. Its limits hold in both directions."""

    id: Id
    from_bus: Id = Field(alias="from")
    to_bus: Id = Field(alias="to")
    r_pu: NonNegative
    x_pu: Number
    # An ideal transformer at the `from` end, which divides that bus's voltage by this.
    tap: Annotated[Number, Field(ge=0.5, le=2)] = 1.0
    max_mw: NonNegative | None = None
    max_mvar: NonNegative | None = None


class Feeder(CheckedModel):
    """A tree of buses, fed at the substation."""

    name: Text = ""
    base_mva: Positive
    substation: Id
    substation_voltage_pu: Positive
    buses: Annotated[tuple[Bus, ...], Field(max_length=MAX_BUSES)]
    branches: Annotated[tuple[Branch, ...], Field(max_length=MAX_BUSES)]

    @classmethod
    def cross_check(cls, data: object) -> Iterator[Fault]:
        yield from duplicate_ids(data, "buses")
        yield from duplicate_ids(data, "branches")
        if isinstance(peek(data, "buses"), list | tuple):
            yield from _topology_faults(data)

    def in_id_order(self) -> "Feeder":
        """The same feeder sorted by id, so that the order of the input decides nothing."""
        parts = {
            key: tuple(sorted(getattr(self, key), key=lambda part: natural_order(part.id)))
            for key in ("buses", "branches")
        }
        return self.model_copy(update=parts)


def peek_bus_ids(feeder: object) -> list[str]:
    """The well-formed bus ids of a raw or built feeder."""
    return [name for bus in peek_list(feeder, "buses") if (name := peek_id(bus, "id"))]


def unknown_buses(feeder: object, items: Sequence[object], path: Path) -> Iterator[Fault]:
    """A fault for each `bus`, or each of the `buses`, of raw items that the feeder lacks."""
    known = set(peek_bus_ids(feeder))
    for index, item in enumerate(items if known else ()):
        named = [("bus", peek(item, "bus")), *(("buses", bus) for bus in peek_list(item, "buses"))]
        for key, value in named:
            if (bus := peek_id({key: value}, key)) and bus not in known:
                yield (*path, index, key), f"unknown bus {bus!r}"


def _topology_faults(feeder: object) -> Iterator[Fault]:
    """Unknown buses, loops and islands, found by joining buses one branch at a time."""
    leader = {bus: bus for bus in peek_bus_ids(feeder)}

    def find(bus: str) -> str:
        while leader[bus] != bus:
            leader[bus] = leader[leader[bus]]
            bus = leader[bus]
        return bus

    for index, branch in enumerate(peek_list(feeder, "branches")):
        ends = {key: peek_id(branch, key, f"{key}_bus") for key in ("from", "to")}
        for key, bus in ends.items():
            if bus is not None and bus not in leader:
                yield ("branches", index, key), f"unknown bus {bus!r}"
        known = [bus for bus in ends.values() if bus is not None and bus in leader]
        if len(known) == 2:
            one, other = known
            if find(one) == find(other):
                yield ("branches", index), f"closes a loop between buses {one!r} and {other!r}"
            leader[find(one)] = find(other)

    substation = peek_id(feeder, "substation")
    if substation is None:
        return
    if substation not in leader:
        yield ("substation",), f"unknown bus {substation!r}"
        return
    islands: dict[str, list[str]] = {}
    for bus in leader:
        if find(bus) != find(substation):
            islands.setdefault(find(bus), []).append(bus)
    for buses in islands.values():
        names = ", ".join(map(repr, buses[:10])) + (", ..." if len(buses) > 10 else "")
        yield ("buses",), f"an island with no path to the substation: {names}"
