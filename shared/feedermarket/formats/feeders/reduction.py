"""From a circuit to the feeder that a market clears on."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

from feedermarket.core.errors import InputError, Problem, listed
from feedermarket.core.schema import read_number
from feedermarket.formats.feeders.circuit import (
    Circuit,
    ImportedFeeder,
    ImportedNetwork,
    Link,
    Node,
    Source,
)
from feedermarket.formats.feeders.held_voltages import holding_voltages
from feedermarket.formats.feeders.notes import netting_notes
from feedermarket.formats.feeders.simplifying import lump_shunts, merge_parallels, split_ratings
from feedermarket.formats.feeders.topology import energised_tree
from feedermarket.grid.equipment import Capacitor, Regulator
from feedermarket.grid.feeder import Feeder

DEFAULT_BAND_PU = 0.9, 1.1
# How the notes begin that say nothing to a market with voltage limits of its own.
NOTES_ON_BANDS = "Assumed voltage limits", "Widened the ", "Kept voltage limits"

_POSITIVE = {"base_mva", "kv", "tap", "rating_mva", "rating_a", "held_pu", "voltage_pu"}
_NO_FIGURES = "closed", "in_service", "is_used", "regulator"
_TINY = 1e-9

_Control = TypeVar("_Control", Regulator, Capacitor)


def reduce(circuit: Circuit, *, meshed: bool = False, true_ratings: bool = False) -> ImportedFeeder:
    """The feeder in a circuit, which is left as it was. `meshed` simplifies nothing."""
    notes = list(circuit.notes)
    feeding = energised_tree(circuit, notes, meshed)
    nodes = {node.id: replace(node) for node in circuit.nodes if node.id in feeding}
    live = [k for k in circuit.links if k.closed and k.from_bus in nodes and k.to_bus in nodes]
    sources = [source for source in circuit.sources if source.bus in nodes]
    if problems := list(_figure_problems(circuit, list(nodes.values()), live, sources)):
        raise InputError(problems)
    sources = _one_at_each_bus(sources, live) if meshed else sources[:1]
    capacitors = [(own, link) for own, link in circuit.capacitors if own.bus in nodes]

    if not meshed:
        lump_shunts(nodes, [k for own in feeding.values() for k in own], circuit.base_mva, notes)
    _fill_bands(nodes, sources, notes)
    # What stands for each of the circuit's links.
    kept = {id(link): link for link in live}
    if not meshed:
        merged = merge_parallels(nodes, feeding, notes)
        kept |= {id(link): merged[bus] for bus, own in feeding.items() for link in own}
        if not true_ratings:
            split_ratings(nodes, merged, [own for own, _ in capacitors], notes)
    links = list({id(link): link for link in kept.values()}.values())
    names = dict(zip(map(id, links), _unique(link.id for link in links), strict=True))

    record = {
        "name": circuit.name,
        "base_mva": circuit.base_mva,
        "substation": sources[0].bus,
        "substation_voltage_pu": sources[0].voltage_pu,
        "buses": [_bus_record(node, circuit.base_mva, meshed) for node in nodes.values()],
        "branches": [_branch_record(link, names[id(link)], meshed) for link in links],
        "sources": _source_records(sources),
        "regulators": [_regulator_record(k.regulator, names[id(k)]) for k in links if k.regulator],
        "capacitors": [
            _watching(own, names[id(kept[id(link)])]) if link else own for own, link in capacitors
        ],
        "is_equivalent": circuit.is_equivalent,
    }
    feeder = Feeder.parse(record)
    if meshed:
        held_pu = {bus: node.held_pu for bus, node in nodes.items() if node.held_pu}
        feeder = holding_voltages(feeder, held_pu, notes)
    return ImportedFeeder(feeder, tuple(notes))


def with_units(circuit: Circuit, imported: ImportedFeeder) -> ImportedNetwork:
    """Every energised bus keeps its id, even among coupled ones, so each unit keeps its bus."""
    feeder, notes = imported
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


def _figure_problems(
    circuit: Circuit, nodes: list[Node], links: list[Link], sources: list[Source]
) -> Iterator[Problem]:
    parts = [
        ("", {"base_mva": circuit.base_mva}),
        *((f"bus {node.id}", vars(node)) for node in nodes),
        *((f"branch {link.id}", vars(link)) for link in links),
        *((f"the source at bus {source.bus}", source._asdict()) for source in sources),
    ]
    for where, figures in parts:
        for key, value in figures.items():
            if value is None or isinstance(value, str) or key in _NO_FIGURES:
                continue
            try:
                if read_number(value) < _TINY and key in _POSITIVE:
                    raise ValueError(f"must be above 0, not {value:g}")
                if value < 0 and key == "r_pu":
                    raise ValueError("must not be negative")
            except ValueError as error:
                yield Problem(where, f"{key} {error}")


def _one_at_each_bus(sources: list[Source], links: list[Link]) -> list[Source]:
    """Sources with no impedance between them must agree, or their flow would have no bound."""
    # Imported late, since whatever reads a case imports this module.
    from scipy.cluster.hierarchy import DisjointSet

    busbars = DisjointSet(source.bus for source in sources)
    for link in links:
        if not (link.r_pu or link.x_pu or link.shift_deg) and link.tap == 1:
            busbars.add(link.from_bus)
            busbars.add(link.to_bus)
            busbars.merge(link.from_bus, link.to_bus)
    firsts: dict[str, Source] = {}
    for source in sources:
        if (first := firsts.setdefault(busbars[source.bus], source))[1:] != source[1:]:
            raise InputError(
                f"the sources at buses {first.bus} and {source.bus} differ in voltage or angle, "
                "with no impedance between them"
            )
    return list(dict.fromkeys(sources))


def _fill_bands(nodes: dict[str, Node], sources: list[Source], notes: list[str]) -> None:
    low, high = DEFAULT_BAND_PU
    fed_pu = {source.bus: source.voltage_pu for source in sources}
    unstated = [node.id for node in nodes.values() if None in (node.v_min_pu, node.v_max_pu)]
    if unstated:
        which = "every bus" if len(unstated) == len(nodes) else f"buses {listed(unstated)}"
        notes.append(f"Assumed voltage limits of {low} and {high} pu, not stated for {which}.")
    for node in nodes.values():
        v_min = low if node.v_min_pu is None else node.v_min_pu
        v_max = high if node.v_max_pu is None else node.v_max_pu
        voltage_pu = fed_pu.get(node.id)
        if voltage_pu and v_min <= v_max and not v_min <= voltage_pu <= v_max:
            v_min, v_max = min(v_min, voltage_pu), max(v_max, voltage_pu)
            whose = "substation's" if node.id == sources[0].bus else f"source bus {node.id}'s"
            notes.append(f"Widened the {whose} voltage limits to its own {voltage_pu:g} pu.")
        node.v_min_pu, node.v_max_pu = v_min, v_max
    if pinned := [n.id for n in nodes.values() if n.v_min_pu == n.v_max_pu and n.id not in fed_pu]:
        notes.append(
            f"Kept voltage limits that leave no room for any flow: buses {listed(pinned)}."
        )


def _unique(names: Iterable[str]) -> Iterator[str]:
    seen: Counter[str] = Counter()
    for name in names:
        seen[name] += 1
        yield name if seen[name] == 1 else f"{name}#{seen[name]}"


def _bus_record(node: Node, base_mva: float, meshed: bool) -> dict[str, Any]:
    record = {key: getattr(node, key) for key in ("id", "kv", "v_min_pu", "v_max_pu", "x", "y")}
    record |= {"nominal_mw": node.load_mw, "nominal_mvar": node.load_mvar}
    if meshed:
        return record | {"g_pu": node.shunt_mw / base_mva, "b_pu": node.shunt_mvar / base_mva}
    return record | {"nominal_mw": node.load_mw + node.shunt_mw, "shunt_mvar": node.shunt_mvar}


def _branch_record(link: Link, name: str, meshed: bool) -> dict[str, Any]:
    kept = "r_pu", "x_pu", "tap", "max_mw", "max_mvar", *("g_pu", "b_pu", "shift_deg") * meshed
    ends = {"id": name, "from": link.from_bus, "to": link.to_bus}
    ratings = {
        "max_mva": link.rating_mva,
        "max_amps": link.rating_a and float(f"{link.rating_a:.10g}"),
    }
    return ends | {key: getattr(link, key) for key in kept} | ratings


def _source_records(sources: list[Source]) -> list[dict[str, Any]]:
    """The angle of a source that is alone changes nothing."""
    first, *others = (source._asdict() for source in sources)
    return [first | {"voltage_pu": None}, *others] if others else []


def _regulator_record(regulator: Regulator, branch: str) -> Regulator:
    element = None if branch == regulator.id else branch
    return _watching(regulator, branch).model_copy(update={"element": element})


def _watching(control: _Control, branch: str) -> _Control:
    """Its relay measures the current of this branch, if it measures any."""
    sensor = control.sensor.model_copy(update={"element": control.sensor.element and branch})
    return control.model_copy(update={"sensor": sensor})
