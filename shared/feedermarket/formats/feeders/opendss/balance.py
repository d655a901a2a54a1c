"""From OpenDSS's solved three-phase circuit to a balanced one."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from feedermarket.core.errors import InputError, Problem
from feedermarket.formats.feeders.circuit import Circuit, Link, Node, Source
from feedermarket.formats.feeders.notes import listing_notes, netting_notes
from feedermarket.formats.feeders.opendss.banks import Bank, add_controls
from feedermarket.formats.feeders.opendss.bus_voltages import ROOT_3
from feedermarket.formats.feeders.opendss.comparison import Solution
from feedermarket.formats.feeders.opendss.connections import WiredBus, wired_buses
from feedermarket.formats.feeders.opendss.elements import (
    Element,
    Span,
    elements_of,
    power_shares,
    whole_mva,
)
from feedermarket.formats.feeders.opendss.notes import (
    NOT_IN_SERIES,
    disabled_notes,
    held_load_notes,
    unrated_notes,
)
from feedermarket.formats.feeders.opendss.review import reviewed
from feedermarket.formats.feeders.opendss.units import add_unit

_LINES = ("line", "reactor", "capacitor")
# OpenDSS picks each bus's base from a list, however badly the nearest one fits.
_BASE_TOLERANCE = 0.1
_STIFF_SOURCE_DROP_PU = 1e-4
# Phases are alike if their voltages are this close, and their currents within this share.
_ALIKE_PU, _ALIKE_SHARE = 1e-4, 0.01


def balanced(solved: dict[str, Any], meshed: bool) -> Circuit:
    """The equivalent on a base of 1 MVA, where pu² per MVA is plain per unit."""
    circuit = Circuit(solved["name"], base_mva=1.0)
    elements = elements_of(solved)
    if problems := list(_unsupported(elements)):
        raise InputError(problems)
    series = [element for element in elements if element.is_series]
    sources = [e for e in elements if e.kind == "vsource" and not e.is_open]
    base_kv = voltage_bases(sources, series, solved["buses"])
    nodes = {
        name: Node(name, _tidy(ROOT_3 * (base_kv.get(name) or bus["base_kv"] or 1)))
        for name, bus in solved["buses"].items()
    }
    for name, bus in solved["buses"].items():
        nodes[name].x, nodes[name].y = bus["xy"] or (None, None)

    circuit.notes.append(
        "Reduced to a balanced equivalent: powers are summed over the phases, "
        "a bus has one voltage, and a line's current divides among its phases as it does at "
        "nominal load."
    )
    wired = wired_buses(elements, base_kv)
    circuit.is_equivalent = _is_unbalanced(elements, sources, wired)
    banks = _add_branches(circuit, nodes, series, base_kv, meshed)
    if meshed:
        _shift_phases(banks, wired)
    switched = add_controls(circuit, solved["controls"], elements, banks, wired)
    fixed = [e for e in elements if not (e.is_series or str(e) in switched)]
    _add_shunts_and_loads(circuit, nodes, fixed, base_kv)
    for source in sources:
        # Several sources share the load by their impedances, however small.
        least_drop_pu = _STIFF_SOURCE_DROP_PU if len(sources) == 1 else 0 if meshed else math.inf
        earthing = _earthing_impedance(source, fixed)
        _add_source(circuit, nodes, source, base_kv[source.buses[0]], earthing, least_drop_pu)
    circuit.nodes = list(nodes.values())
    if solved["band"]:
        for node in circuit.nodes:
            node.v_min_pu, node.v_max_pu = solved["band"]
    circuit.notes += [*disabled_notes(solved), *solved["notes"]]
    circuit.review = partial(
        reviewed, solution=Solution(elements, wired), at_rest=solved["at_rest"]
    )
    return circuit


def _unsupported(elements: list[Element]) -> Iterator[Problem]:
    for element in elements:
        if element.kind == "transformer" and len(element.buses) > 3:
            yield Problem(str(element), "has more than three windings, which cannot be imported")
        elif element.is_series and element.kind not in (*_LINES, "transformer"):
            yield Problem(str(element), NOT_IN_SERIES)


def voltage_bases(
    sources: list[Element], series: list[Element], buses: dict[str, Any]
) -> dict[str, float]:
    """The kV to neutral of each bus that a source reaches, carried across by winding ratings."""

    def chosen(bus: str, rated_kv: float) -> float:
        stated_kv: float = buses[bus]["base_kv"]
        return stated_kv if abs(stated_kv / rated_kv - 1) < _BASE_TOLERANCE else rated_kv

    attached = defaultdict(list)
    # A centre-tapped winding comes first, since it sets the base of a four-wire delta.
    for element in sorted(series, key=lambda e: len(e.buses) == len(set(e.buses))):
        for bus in element.buses if not element.is_open else ():
            attached[bus].append(element)
    base_kv = {
        e.buses[0]: chosen(e.buses[0], e.data["basekv"] / (ROOT_3 if e.phases > 1 else 1))
        for e in sources
    }
    queue = list(base_kv)
    for bus in queue:
        for element in attached[bus]:
            for terminal, other in enumerate(element.buses):
                if other in base_kv:
                    continue
                queue.append(other)
                base_kv[other] = base_kv[bus]
                if element.kind == "transformer":
                    rated = element.winding_kv
                    if rated[terminal] != rated[element.buses.index(bus)]:
                        base_kv[other] = chosen(other, rated[terminal])
    return base_kv


def _is_unbalanced(
    elements: list[Element], sources: list[Element], buses: dict[str, WiredBus]
) -> bool:
    drawn_ka: defaultdict[tuple[str, int], complex] = defaultdict(complex)
    for element in (own for own in elements if not own.is_passive):
        for node, ka in zip(element.nodes[0].tolist(), element.ka[0].tolist(), strict=True):
            drawn_ka[element.buses[0], node] += ka
    for bus in buses.values():
        kv = [abs(bus.across(phase)) for phase in bus.phases]
        ka = [abs(drawn_ka[bus.name, bus.node(phase)]) for phase in bus.phases]
        if (
            len(kv) != sources[0].phases
            or max(kv) - min(kv) > _ALIKE_PU * max(kv)
            or max(ka) - min(ka) > _ALIKE_SHARE * max(ka) + 1e-6
        ):
            return True
    return False


def _add_branches(
    circuit: Circuit,
    nodes: dict[str, Node],
    series: list[Element],
    base_kv: dict[str, float],
    meshed: bool,
) -> list[Bank]:
    owners: dict[Span, Element] = {}
    groups: dict[frozenset[str], list[Span]] = defaultdict(list)
    for element in series:
        first, *others = dict.fromkeys(element.buses)
        if element.is_open or first not in base_kv:
            circuit.links += [
                Link(element.name, first, b, closed=not element.is_open) for b in others
            ]
            continue
        if element.kind == "transformer":
            sections = element.transformer(base_kv)
            if len(sections) > 1:
                nodes[str(element)] = Node(str(element), nodes[first].kv)
        else:
            sections = [element.line(base_kv[first])]
        for section in sections:
            groups[frozenset(section.buses)].append(section)
            owners[section] = element

    bypasses = _phase_bypasses(list(groups.values()))
    banks, joined = [], []
    for group in (own for own in groups.values() if own[0] not in bypasses):
        is_apart = meshed and _are_parallel(_aligned(group))
        for own in [[section] for section in group] if is_apart else [group]:
            link, sections = _joined(own)
            wires = {owners[section]: len(section.wires) for section in sections}
            if link.rating_mva and all(e.kind != "transformer" for e in wires):
                amps = 1000 * link.rating_mva / (ROOT_3 * nodes[link.from_bus].kv)
                link.rating_mva, link.rating_a = None, amps
            banks.append(Bank(link, wires, len({w for s in _aligned(sections) for w in s.wires})))
            joined += ["+".join(section.name for section in own)] * (len(own) > 1)
    circuit.links += (bank.link for bank in banks)
    done_to = {
        "Joined elements that run between the same buses": joined,
        "Dropped branches whose phases run beside other phases' route, which now carries "
        "their power": [section.name for section in bypasses],
    }
    circuit.notes += [*listing_notes(done_to), *unrated_notes(owners.values())]
    return banks


def _shift_phases(banks: list[Bank], buses: dict[str, WiredBus]) -> None:
    """Windings turn the phases by twelfths of a circle, which is far more than any load does."""
    for link, wires, _ in banks:
        for element in (own for own in list(wires)[:1] if own.kind == "transformer"):
            # A star point is in phase with the first winding.
            ends = [
                buses.get(bus) or buses.get(element.buses[0])
                for bus in (link.from_bus, link.to_bus)
            ]
            near, far = (_positive_sequence_kv(bus) if bus else 0j for bus in ends)
            link.shift_deg = 30.0 * round(math.degrees(cmath.phase(near * far.conjugate())) / 30)


def _positive_sequence_kv(bus: WiredBus) -> complex:
    if len(bus.phases) < 3:
        return 0j
    return sum(bus.voltages[k + 1] * cmath.rect(1 / 3, 2 * math.pi * k / 3) for k in range(3))


def _phase_bypasses(groups: list[list[Span]]) -> list[Span]:
    """The first section of each group that closes a loop of buses but no loop of conductors."""
    buses, conductors = DisjointSet(), DisjointSet()
    bypasses = []
    for group in sorted(groups, key=lambda group: -sum(len(section.wires) for section in group)):
        wires = [
            tuple(zip(section.buses, wire, strict=True))
            for section in group
            for wire in section.wires
        ]
        for end in (end for wire in wires for end in wire):
            conductors.add(end)
        for bus in group[0].buses:
            buses.add(bus)
        is_loop = any(conductors.connected(*wire) for wire in wires)
        if not buses.merge(*group[0].buses) and not is_loop:
            bypasses.append(group[0])
        for wire in wires:
            conductors.merge(*wire)
    return bypasses


def _aligned(group: list[Span]) -> list[Span]:
    return [section if section.buses == group[0].buses else section.reversed() for section in group]


def _are_parallel(sections: list[Span]) -> bool:
    return len({frozenset(section.wires) for section in sections}) == 1


def _joined(group: list[Span]) -> tuple[Link, list[Span]]:
    """One link for the phases of a bank, or for circuits in parallel, and those that count."""
    buses, as_given = group[0].buses, dict(zip(_aligned(group), group, strict=True))
    sections = list(as_given)
    # The jumper on the common phase of an open-delta bank is part of the bank.
    wound = {wire for section in sections if section.is_transformer for wire in section.wires}
    sections = [p for p in sections if p.is_transformer or not set(p.wires) <= wound] or sections[
        :1
    ]
    wires = [wire for section in sections for wire in section.wires]
    # Circuits on the same phases share the flow by admittance, and different phases equally.
    parallel = _are_parallel(sections)
    weights = [
        1 / (section.impedance or 1e-12) if parallel else len(section.wires) / len(wires)
        for section in sections
    ]
    shares = [
        (section, weight / sum(weights)) for section, weight in zip(sections, weights, strict=True)
    ]
    # The impedance is that which gives the solved losses, so it follows the flow as it was solved.
    flows = np.array([section.mva for section in sections])
    carried = [share for _, share in shares] if parallel else power_shares(flows, weights)
    impedance = sum(own.impedance * abs(k) ** 2 for own, k in zip(sections, carried, strict=True))
    shunt = sum(section.shunt for section in sections)
    ratings = [
        section.rating_mva / abs(share) for section, share in shares if section.rating_mva and share
    ]
    link = Link(
        sections[0].name,
        *buses,
        r_pu=max(_tidy(impedance.real), 0.0),
        x_pu=_tidy(impedance.imag),
        g_pu=shunt.real,
        b_pu=shunt.imag,
        tap=_tidy(1 / sum(share.real / section.tap for section, share in shares)),
        rating_mva=min(ratings, default=None),
    )
    return link, [as_given[section] for section in sections]


def _add_shunts_and_loads(
    circuit: Circuit, nodes: dict[str, Node], elements: list[Element], base_kv: dict[str, float]
) -> None:
    stated_mw = drawn_mw = 0.0
    for element in elements:
        node, mva = nodes[element.buses[0]], element.drawn_mva
        if element.kind == "vsource" or element.is_open:
            continue
        if node.id not in base_kv:
            # OpenDSS serves nothing here. The stated load gets the island named.
            node.add_load(element.stated_mva)
            add_unit(circuit.inventory, element, output_mva=0j)
        elif element.kind in (*_LINES, "transformer"):
            kv = np.abs(element.phase_kv[0, element.live(0)])
            if len(kv) and kv.max() > base_kv[node.id] / 2:
                mva /= float(np.mean(kv**2)) / base_kv[node.id] ** 2
                node.shunt_mw += round(mva.real, 9)
                node.shunt_mvar -= round(mva.imag, 9)
        else:
            load_mva = complex(_tidy(round(mva.real, 9)), _tidy(round(mva.imag, 9)))
            node.add_load(load_mva)
            if element.kind == "load":
                stated_mw += element.data["kw"] / 1000
                drawn_mw += mva.real
            else:
                circuit.netted_mw[str(element)] = -mva.real
                add_unit(circuit.inventory, element, output_mva=-load_mva)
    circuit.notes += [*held_load_notes(stated_mw, drawn_mw), *netting_notes(circuit.netted_mw)]


def _earthing_impedance(source: Element, shunts: list[Element]) -> complex:
    """Current that returns to a source by its bus's neutral passes through that one's earthing."""
    earthings = (e for e in shunts if e.is_passive and e.buses[0] == source.buses[0])
    lost_mva = sum((e.drawn_mva for e in earthings if not e.live(0)), 0j)
    mva = whole_mva(source.kv[0] * source.ka[0].conj())
    return lost_mva / mva**2 if mva else 0j


def _add_source(
    circuit: Circuit,
    nodes: dict[str, Node],
    source: Element,
    base_kv: float,
    earthing: complex,
    least_drop_pu: float,
) -> None:
    bus, data = nodes[source.buses[0]], source.data
    voltage_pu = _tidy(data["pu"] * data["basekv"] / (ROOT_3 if source.phases > 1 else 1) / base_kv)
    impedance = source.own_impedance(base_kv) + earthing
    if abs(impedance * source.drawn_mva) >= least_drop_pu:
        # OpenDSS allows no dot in a bus's name, so this one is free.
        name = str(source)
        circuit.links.append(Link(name, name, bus.id, impedance.real, impedance.imag))
        what = "a source" if circuit.sources else "the substation"
        circuit.notes.append(f"Put {what} at a new bus, {name}, behind the source impedance.")
        bus = nodes[name] = Node(name, bus.kv, x=bus.x, y=bus.y)
    circuit.sources.append(Source(bus.id, voltage_pu, data["angle"]))


def _tidy(value: float) -> float:
    """Without the noise that the engine's iterations and matrix inverses leave."""
    return float(f"{value:.7g}")
