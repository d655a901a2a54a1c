"""From a circuit to the feeder that a market clears on."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from feedermarket.core.errors import InputError, Problem, listed
from feedermarket.core.schema import read_number
from feedermarket.formats.feeders.circuit import (
    Circuit,
    ImportedFeeder,
    ImportedNetwork,
    Link,
    Node,
    netting_notes,
)
from feedermarket.formats.feeders.topology import energised_tree
from feedermarket.grid.feeder import Feeder

DEFAULT_BAND_PU = 0.9, 1.1
RATING_POWER_FACTOR = 0.9
# However a branch's nominal flow leans, it keeps some room for both kinds of power.
_POWER_FACTOR_RANGE = 0.3, 0.99

_POSITIVE = {"base_mva", "kv", "tap", "rating_mva", "rating_a"}
_TINY = 1e-9


def reduce(circuit: Circuit, source: str = "") -> ImportedFeeder:
    """The radial feeder in a circuit, which is left as it was. `source` names its file."""
    try:
        return _reduce(circuit)
    except InputError as error:
        raise InputError(error.problems, source) from None


def reduce_with_units(circuit: Circuit, source: str = "") -> ImportedNetwork:
    """Every energised bus keeps its id, even among coupled ones, so each unit keeps its bus."""
    feeder, notes = reduce(circuit, source)
    buses, listing = {bus.id for bus in feeder.buses}, circuit.inventory.units
    unit_notes = circuit.inventory.notes()
    if dead := [unit.element for unit in listing if unit.bus not in buses]:
        unit_notes.append(f"Dropped the units at de-energised buses: {listed(dead)}.")
    taken, outdated = {unit.element for unit in listing}, netting_notes(circuit.netted_mw)
    left_mw = {element: mw for element, mw in circuit.netted_mw.items() if element not in taken}
    return ImportedNetwork(
        feeder,
        (*(note for note in notes if note not in outdated), *netting_notes(left_mw)),
        tuple(unit for unit in listing if unit.bus in buses),
        tuple(unit_notes),
    )


def _reduce(circuit: Circuit) -> ImportedFeeder:
    notes = list(circuit.notes)
    feeding = energised_tree(circuit, notes)
    nodes = {node.id: replace(node) for node in circuit.nodes if node.id in feeding}
    live = [link for parallel in feeding.values() for link in parallel]
    if problems := list(_figure_problems(circuit, list(nodes.values()), live)):
        raise InputError(problems)
    substation, voltage_pu = next(source for source in circuit.sources if source.bus in nodes)

    _lump_shunts(nodes, live, circuit.base_mva, notes)
    _fill_bands(nodes, substation, voltage_pu, notes)
    links = {
        bus: _merged([_rated_in_mva(link, nodes[link.from_bus].kv) for link in parallel])
        for bus, parallel in feeding.items()
        if parallel
    }
    groups = [parallel for parallel in feeding.values() if len(parallel) > 1]
    if groups:
        names = listed(" with ".join(link.id for link in parallel) for parallel in groups)
        notes.append(f"Merged parallel branches, rated so that none is overloaded: {names}.")
    if uneven := [parallel[0].id for parallel in groups if _taps_differ(parallel)]:
        notes.append(f"Averaged unequal taps, without their circulating current: {listed(uneven)}.")
    _split_ratings(nodes, links, notes)

    place = {id(link): at for at, link in enumerate(circuit.links)}
    branches = [links[bus] for bus in sorted(links, key=lambda bus: place[id(feeding[bus][0])])]
    record = {
        "name": circuit.name,
        "base_mva": circuit.base_mva,
        "substation": substation,
        "substation_voltage_pu": voltage_pu,
        "buses": [_bus_record(node) for node in nodes.values()],
        "branches": list(_branch_records(branches)),
    }
    return ImportedFeeder(Feeder.parse(record), tuple(notes))


def _figure_problems(circuit: Circuit, nodes: list[Node], links: list[Link]) -> Iterator[Problem]:
    parts = [
        ("", {"base_mva": circuit.base_mva}),
        *((f"bus {node.id}", vars(node)) for node in nodes),
        *((f"branch {link.id}", vars(link)) for link in links),
    ]
    for where, figures in parts:
        for key, value in figures.items():
            if value is None or isinstance(value, str) or key in ("closed", "in_service"):
                continue
            try:
                if read_number(value) < _TINY and key in _POSITIVE:
                    raise ValueError(f"must be above 0, not {value:g}")
                if value < 0 and key == "r_pu":
                    raise ValueError("must not be negative")
            except ValueError as error:
                yield Problem(where, f"{key} {error}")


def _lump_shunts(
    nodes: dict[str, Node], links: list[Link], base_mva: float, notes: list[str]
) -> None:
    if buses := [node.id for node in nodes.values() if node.shunt_mvar]:
        notes.append(f"Held capacitors and reactors at their Mvar at 1 pu: buses {listed(buses)}.")
    charging_mvar = 0.0
    for link in links:
        for bus, share in ((link.from_bus, 0.5 / link.tap**2), (link.to_bus, 0.5)):
            nodes[bus].shunt_mw += share * link.g_pu * base_mva
            nodes[bus].shunt_mvar += share * link.b_pu * base_mva
            charging_mvar += share * link.b_pu * base_mva
    if charging_mvar:
        notes.append(
            f"Made line charging and magnetising, {charging_mvar:.4g} Mvar at 1 pu, "
            "constant shunts at the ends of each branch."
        )
    if drawn_mw := sum(node.shunt_mw for node in nodes.values()):
        notes.append(f"Added shunt and no-load losses, {drawn_mw:.4g} MW, to the nominal load.")


def _fill_bands(
    nodes: dict[str, Node], substation: str, voltage_pu: float, notes: list[str]
) -> None:
    low, high = DEFAULT_BAND_PU
    unstated = [node.id for node in nodes.values() if None in (node.v_min_pu, node.v_max_pu)]
    if unstated:
        which = "every bus" if len(unstated) == len(nodes) else f"buses {listed(unstated)}"
        notes.append(f"Assumed voltage limits of {low} and {high} pu, not stated for {which}.")
    for node in nodes.values():
        v_min = low if node.v_min_pu is None else node.v_min_pu
        v_max = high if node.v_max_pu is None else node.v_max_pu
        if node.id == substation and v_min <= v_max and not v_min <= voltage_pu <= v_max:
            v_min, v_max = min(v_min, voltage_pu), max(v_max, voltage_pu)
            notes.append(f"Widened the substation's voltage limits to its own {voltage_pu:g} pu.")
        node.v_min_pu, node.v_max_pu = v_min, v_max
    if pinned := [n.id for n in nodes.values() if n.v_min_pu == n.v_max_pu and n.id != substation]:
        notes.append(
            f"Kept voltage limits that leave no room for any flow: buses {listed(pinned)}."
        )


def _rated_in_mva(link: Link, kv: float) -> Link:
    by_current = link.rating_a and math.sqrt(3) * kv * link.rating_a / 1000
    return replace(link, rating_mva=min(filter(None, [link.rating_mva, by_current]), default=None))


def _aligned(parallel: list[Link]) -> Iterator[tuple[complex, float]]:
    """The impedance and tap of each link, were it written the same way round as the first."""
    for link in parallel:
        z = complex(link.r_pu, link.x_pu)
        same_way = link.from_bus == parallel[0].from_bus
        yield (z, link.tap) if same_way else (z * link.tap**2, 1 / link.tap)


def _taps_differ(parallel: list[Link]) -> bool:
    taps = [tap for _, tap in _aligned(parallel)]
    return not math.isclose(min(taps), max(taps))


def _merged(parallel: list[Link]) -> Link:
    """One link for several. The flow divides by admittance, so the first to fill sets the limit."""
    if len(parallel) == 1:
        return parallel[0]
    impedances, taps = zip(*_aligned(parallel), strict=True)
    # A closed switch takes the whole flow from a line beside it.
    switches = [abs(z) < _TINY**2 for z in impedances]
    admittances = switches if any(switches) else [1 / z for z in impedances]
    total = sum(admittances)
    if not total:
        raise InputError(f"parallel branches {listed(link.id for link in parallel)} resonate")
    shares = [abs(y / total) for y in admittances]

    def joint(key: str) -> float | None:
        limits = zip((getattr(link, key) for link in parallel), shares, strict=True)
        return min(
            (mva / share for mva, share in limits if mva is not None and share), default=None
        )

    z = 0j if any(switches) else 1 / total
    return replace(
        parallel[0],
        r_pu=max(z.real, 0.0),
        x_pu=z.imag,
        tap=sum(shares) / sum(share / tap for share, tap in zip(shares, taps, strict=True)),
        rating_mva=joint("rating_mva"),
        max_mw=joint("max_mw"),
        max_mvar=joint("max_mvar"),
    )


def _split_ratings(nodes: dict[str, Node], links: dict[str, Link], notes: list[str]) -> None:
    """Turn each circle of MVA into a box of MW and Mvar whose corners lie on it."""
    flow = {
        node.id: complex(node.load_mw + node.shunt_mw, node.load_mvar - node.shunt_mvar)
        for node in nodes.values()
    }
    leaning = []
    for bus, link in reversed(links.items()):
        flow[link.from_bus if link.to_bus == bus else link.to_bus] += flow[bus]
        if (mva := link.rating_mva) is None:
            continue
        factor, p, q = RATING_POWER_FACTOR, abs(flow[bus].real), abs(flow[bus].imag)
        if p > mva * factor or q > mva * math.sqrt(1 - factor**2):
            low, high = _POWER_FACTOR_RANGE
            factor = min(max(p / math.hypot(p, q), low), high)
            leaning.append(link.id)
        for key, limit in (("max_mw", mva * factor), ("max_mvar", mva * math.sqrt(1 - factor**2))):
            stated = getattr(link, key)
            setattr(link, key, limit if stated is None else min(limit, stated))
    if any(link.rating_mva for link in links.values()):
        but = f", or at the nominal flow's own on {listed(reversed(leaning))}" if leaning else ""
        notes.append(
            "Split each rating into limits on MW and Mvar that together keep within it, "
            f"at power factor {RATING_POWER_FACTOR}{but}."
        )


def _bus_record(node: Node) -> dict[str, Any]:
    kept = ("id", "kv", "v_min_pu", "v_max_pu", "shunt_mvar", "x", "y")
    load = {"nominal_mw": node.load_mw + node.shunt_mw, "nominal_mvar": node.load_mvar}
    return {key: getattr(node, key) for key in kept} | load


def _branch_records(links: list[Link]) -> Iterator[dict[str, Any]]:
    kept = ("r_pu", "x_pu", "tap", "max_mw", "max_mvar")
    seen: Counter[str] = Counter()
    for link in links:
        seen[link.id] += 1
        name = link.id if seen[link.id] == 1 else f"{link.id}#{seen[link.id]}"
        ends = {"id": name, "from": link.from_bus, "to": link.to_bus}
        yield ends | {key: getattr(link, key) for key in kept}
