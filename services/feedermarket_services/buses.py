"""A feeder's buses and their phases: all that is needed to tell where something may connect."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

from google.protobuf.message import Message

from feedermarket.api.v1 import grid_pb2
from feedermarket.core.errors import Problem
from feedermarket.core.schema import peek
from feedermarket.grid.connection import PHASES, connection_faults, spell_connection, spell_phases

CONNECTION_FIELDS = "phases", "connection"


@dataclass(frozen=True)
class Buses:
    """An item is a message or a record that has a `bus`, and perhaps phases and a connection."""

    ids: frozenset[str]
    # By bus, its `phases` and whether it is `floating`. Empty for a balanced feeder.
    wiring: Mapping[str, Mapping[str, Any]]

    @classmethod
    def of(cls, feeder: grid_pb2.Feeder) -> Self:
        wired = (bus for bus in feeder.buses if bus.phases)
        wiring = {bus.id: {"phases": bus.phases, "floating": bus.floating} for bus in wired}
        return cls(frozenset(bus.id for bus in feeder.buses), wiring)

    def __contains__(self, bus: str) -> bool:
        return bus in self.ids

    def placing_problems(self, where: str, item: Any) -> Iterator[Problem]:
        """Why the feeder cannot take an item: it lacks the bus, or that connection there."""
        if item.bus not in self:
            yield Problem(f"{where}.bus", f"unknown bus {item.bus!r}")
        yield from self.connection_problems(where, item)

    def connection_problems(self, where: str, item: Any) -> Iterator[Problem]:
        """Why its bus cannot take an item's phases or connection. An unknown bus gives none."""
        if item.bus in self and (stated := stated_connection(item)):
            bus = {"id": item.bus, **self.wiring.get(item.bus, {})}
            for path, fault in connection_faults(bus, stated):
                yield Problem(f"{where}.{path[0]}", fault)

    def connection_of(self, item: Any) -> dict[str, str]:
        """An item's phases and connection in one spelling, with its bus's for those left out."""
        stated, bus = stated_connection(item), self.wiring.get(item.bus, {})
        default = "delta" if bus.get("floating") and not stated else "wye"
        return {
            "phases": spell_phases(stated.get("phases", bus.get("phases", PHASES))),
            "connection": spell_connection(stated.get("connection", default)),
        }


def stated_connection(item: Any) -> dict[str, str]:
    """Those of `phases` and `connection` that an item gives."""
    if isinstance(item, Message):
        return {key: getattr(item, key) for key in CONNECTION_FIELDS if item.HasField(key)}
    return {key: value for key in CONNECTION_FIELDS if (value := peek(item, key)) is not None}
