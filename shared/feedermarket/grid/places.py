"""The places at which a feeder takes power, which are what a network's arrays run over.

On a balanced feeder they are its buses. With phases, each way to connect at a bus is a place. A
*port* is a place on one pair of nodes: a phase and the neutral, or two phases. Every other place
divides its power equally among ports.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy  # It loads `sparse` on first use, which a client never makes.

from feedermarket.core.arrays import Floats, Indices
from feedermarket.core.plain_data import by_id, records, tidy
from feedermarket.grid.connection import PAIRS, PHASES, Connected, figure_at, ports
from feedermarket.grid.feeder import Bus, Feeder


class Place(NamedTuple):
    bus: str
    phases: str | None = None
    connection: str | None = None


class Places:
    """Each bus's own place comes first, in the feeder's order: the one on all its phases."""

    def __init__(self, feeder: Feeder) -> None:
        self.buses = {bus.id: index for index, bus in enumerate(feeder.buses)}
        self.has_phases = feeder.has_phases
        every = [_whole(bus) for bus in feeder.buses]
        if self.has_phases:
            every += (place for bus in feeder.buses for place in _ways_to_connect(bus))
        self.all = tuple(dict.fromkeys(every))
        self._index = {place: index for index, place in enumerate(self.all)}
        # By place: its bus's own.
        self.wholes = np.array([self.buses[place.bus] for place in self.all])
        divided = [self.ports_of(place) for place in self.all]
        self.ports = np.flatnonzero([len(own) == 1 for own in divided])
        # Places by places: the share of a column's power that each port takes.
        self.shares = self._means(divided).T

    def __len__(self) -> int:
        return len(self.all)

    def index(self, where: Connected) -> int:
        """A balanced feeder takes anything at its bus."""
        whole = self.buses[where.bus]
        if not self.has_phases or not (where.phases or where.connection):
            return whole
        phases = where.phases or self.all[whole].phases
        return self._index[Place(where.bus, phases, where.connection or "wye")]

    def summing(self, places: Indices, weights: Floats) -> "scipy.sparse.csc_array":
        """A matrix that adds up, by place, the weighted power of things at these places."""
        entries = weights, places, np.arange(len(places) + 1)
        return scipy.sparse.csc_array(entries, shape=(len(self), len(places)))

    def published(self, name: str, values: Floats | dict[str, Floats]) -> dict[str, Any]:
        """A figure by place, or several as a record, in the fields that `figure_at` reads.

        A phase of a floating bus has the mean of its pairs.
        """

        def keyed(keys: Any, rows: Any) -> dict[Any, Any]:
            if isinstance(values, dict):
                return records(keys, **{key: rows @ column for key, column in values.items()})
            return by_id(keys, rows @ values)

        fields = {name: keyed(self.buses, scipy.sparse.eye_array(len(self.buses), len(self)))}
        if self.has_phases:
            keys, rows = self._by_port
            for (field, bus, port), figure in keyed(keys, rows).items():
                fields.setdefault(f"{field}_{name}", {}).setdefault(bus, {})[port] = figure
        return fields

    def read(self, result: object, name: str) -> Floats:
        """By place, from what `published` gave."""
        return np.array([figure_at(result, name, place) for place in self.all])

    @cached_property
    def limited(self) -> list[int]:
        """The ports whose voltage has limits: each phase, or each pair at a floating bus."""
        ways = [place.connection for place in self.all]
        return [port for port in self.ports.tolist() if ways[port] == ways[self.wholes[port]]]

    def voltages(self, voltage_pu: Floats) -> dict[str, Any]:
        """The fields of a result that hold voltages by place."""
        by_phase: defaultdict[str, dict[str | None, float]] = defaultdict(dict)
        figures = tidy(voltage_pu)
        for port in self.limited if self.has_phases else ():
            by_phase[self.all[port].bus][self.all[port].phases] = figures[port]
        by_bus = dict(zip(self.buses, figures, strict=False))
        return {"voltage_pu": by_bus, "phase_voltage_pu": by_phase}

    def ports_of(self, place: Place) -> list[int]:
        if not place.phases:
            return [self._index[place]]
        own = ports(place.phases, place.connection)
        return [self._index[place._replace(phases=port)] for port in own]

    @cached_property
    def _by_port(self) -> tuple[list[tuple[str, str, str]], Any]:
        """Each published port as (field, bus, phases), and a matrix that picks its figure."""
        picked: defaultdict[tuple[str, str, str], list[int]] = defaultdict(list)
        for bus, whole in self.buses.items():
            present = sorted(self.all[whole].phases or "")
            pairs = {
                p: self._index[Place(bus, p, "delta")] for p in ports("".join(present), "delta")
            }
            for phase in present:
                port = self._index.get(Place(bus, phase, "wye"))
                touching = [index for pair, index in pairs.items() if phase in pair]
                picked["phase", bus, phase] = touching if port is None else [port]
            picked.update({("delta", bus, pair): [index] for pair, index in pairs.items()})
        return list(picked), self._means(picked.values())

    def _means(self, groups: Collection[list[int]]) -> "scipy.sparse.csr_array":
        """A matrix with a row for each group of places, which takes their mean."""
        counts = np.array([len(own) for own in groups])
        columns = [place for own in groups for place in own]
        entries = np.repeat(1 / counts, counts), columns, np.append(0, counts.cumsum())
        return scipy.sparse.csr_array(entries, shape=(len(counts), len(self)))


def nominal_load(feeder: Feeder, places: Places) -> Floats:
    """MW and Mvar by place. A bus's own figure counts unless `loads` give it by phase."""
    load, by_phase = np.zeros((2, len(places))), {own.bus for own in feeder.loads}
    for index, bus in enumerate(feeder.buses):
        load[:, index] = (0, 0) if bus.id in by_phase else (bus.nominal_mw, bus.nominal_mvar)
    for own in feeder.loads:
        load[:, places.index(own)] += own.mw, own.mvar
    return load


def phase_warnings(feeder: Feeder, connected: Iterable[Connected] = ()) -> Iterator[str]:
    """That a balanced feeder stands for one that is not, or has been given phases."""
    remedy = (
        "use `feeder import --phases` on an OpenDSS circuit, and `network_model: three_phase`; "
        "`init --phases` does both"
    )
    if feeder.is_equivalent:
        yield (
            "the feeder is a balanced equivalent of an unbalanced circuit, so its AC check says "
            f"nothing of single phases; to hold their limits, {remedy}"
        )
    elif not feeder.has_phases and any(own.phases not in (None, PHASES) for own in connected):
        yield f"the feeder is balanced, so power on single phases is spread over all; {remedy}"


def stated_place(where: Connected) -> Place:
    """What something states of its place, less the wye that is the default."""
    return Place(where.bus, where.phases, "delta" if where.connection == "delta" else None)


def place_label(where: Connected) -> str:
    """Its bus, and whatever it states of its connection: `7`, `7 (a)` or `7 (ab delta)`."""
    stated = " ".join(filter(None, (where.phases, where.connection)))
    return f"{where.bus} ({stated})" if stated else where.bus


def _whole(bus: Bus) -> Place:
    return Place(bus.id, bus.phases, bus.phases and ("delta" if bus.floating else "wye"))


def _ways_to_connect(bus: Bus) -> list[Place]:
    subsets = [own for own in (*PHASES, *PAIRS, PHASES) if set(own) <= set(bus.phases or "")]
    wye = [] if bus.floating else [Place(bus.id, own, "wye") for own in subsets]
    return wye + [Place(bus.id, own, "delta") for own in subsets if len(own) > 1]
