"""From OpenDSS's solved circuit to a feeder with the same phases, which solves without it."""

import cmath
import math
from collections import Counter
from typing import Any

import numpy as np

from feedermarket.core.errors import InputError, Problem, listed
from feedermarket.formats.feeders.circuit import ImportedNetwork
from feedermarket.formats.feeders.notes import listing_notes
from feedermarket.formats.feeders.opendss.balance import voltage_bases
from feedermarket.formats.feeders.opendss.bus_voltages import ROOT_3
from feedermarket.formats.feeders.opendss.comparison import Solution
from feedermarket.formats.feeders.opendss.connections import WiredBus, drawn, wired_buses
from feedermarket.formats.feeders.opendss.controls import ControlReader
from feedermarket.formats.feeders.opendss.elements import Element, elements_of
from feedermarket.formats.feeders.opendss.notes import (
    NOT_IN_SERIES,
    disabled_notes,
    held_load_notes,
    unrated_notes,
)
from feedermarket.formats.feeders.opendss.units import add_unit
from feedermarket.formats.feeders.reduction import DEFAULT_BAND_PU
from feedermarket.formats.feeders.units import Inventory
from feedermarket.grid.connection import read_phases
from feedermarket.grid.feeder import Feeder
from feedermarket.grid.network import network_of
from feedermarket.grid.places import nominal_load


def with_phases(solved: dict[str, Any]) -> ImportedNetwork:
    elements, notes = elements_of(solved), list[str]()
    if refused := [e for e in elements if not e.is_passive and e.is_series]:
        raise InputError(Problem(str(element), NOT_IN_SERIES) for element in refused)
    sources = [e for e in elements if e.kind == "vsource" and not e.is_open]
    if not sources:
        raise InputError("has no source in service, so no bus can be the substation")
    series = [element for element in elements if element.is_series]
    buses = wired_buses(elements, voltage_bases(sources, series, solved["buses"]))
    passive = [e for e in elements if e.is_passive and e.kind != "vsource"]
    kept = [e for e in passive if set(e.buses) <= buses.keys() and not (e.is_series and e.is_open)]
    ids = _ids(kept)
    controls = ControlReader(elements, ids, buses)
    for control in solved["controls"]:
        controls.add(control)
    parts = [_element(e, ids[str(e)], ids[str(e)] in controls.capacitors) for e in kept]
    inventory = Inventory()
    loads = _loads([e for e in elements if not e.is_passive], buses, inventory, notes)
    first, *others = (_source(source, buses) for source in sources)
    record = {
        "name": solved["name"],
        "base_mva": 1.0,
        "substation": first["bus"],
        "substation_voltage_pu": first.pop("voltage_pu"),
        "buses": _buses(buses, solved, loads, notes),
        "branches": [],
        "sources": [first, *others],
        "elements": parts,
        "loads": loads,
        "regulators": list(controls.regulators.values()),
        "capacitors": list(controls.capacitors.values()),
    }
    feeder = Feeder.parse(record)
    done_to: dict[str, list[object]] = {
        "Dropped elements that are open or lead to a dead bus": [
            e for e in passive if str(e) not in ids
        ],
        "Dropped de-energised buses": [bus for bus in solved["buses"] if bus not in buses],
    }
    notes += [*listing_notes(done_to), *disabled_notes(solved), *unrated_notes(kept)]
    network = network_of(feeder)
    flow = network.power_flow(*-nominal_load(feeder, network.places))
    notes += [*controls.notes(), *solved["notes"]]
    notes += Solution(elements, buses).gap_notes(feeder, network, flow)
    return ImportedNetwork(feeder, tuple(notes), tuple(inventory.units), tuple(inventory.notes()))


def _ids(elements: list[Element]) -> dict[str, str]:
    """An element's own name, unless another kind has it too. A transformer keeps its own."""
    counts = Counter(element.name for element in elements)
    return {
        str(e): e.name if counts[e.name] == 1 or e.kind == "transformer" else str(e)
        for e in elements
    }


def _buses(
    buses: dict[str, WiredBus],
    solved: dict[str, Any],
    loads: list[dict[str, Any]],
    notes: list[str],
) -> list[dict[str, Any]]:
    low, high = solved["band"] or DEFAULT_BAND_PU
    if not solved["band"]:
        notes.append(f"Assumed voltage limits of {low} and {high} pu, not stated for every bus.")
    total_mva = dict.fromkeys(buses, 0j)
    for load in loads:
        total_mva[load["bus"]] += complex(load["mw"], load["mvar"])
    return [
        {
            "id": name,
            "kv": _tidy(bus.kv),
            "v_min_pu": low,
            "v_max_pu": high,
            "nominal_mw": _tidy(total_mva[name].real),
            "nominal_mvar": _tidy(total_mva[name].imag),
            **dict(zip("xy", found["xy"] or (), strict=False)),
            "phases": bus.phases,
            "neutral": bus.neutral or 0,
            "floating": bus.neutral is None,
        }
        for name, found in solved["buses"].items()
        if (bus := buses.get(name))
    ]


def _element(element: Element, name: str, is_switched: bool) -> dict[str, Any]:
    """A line is kept as an impedance, which survives rounding. All else keeps every digit."""
    terminals = [
        {"bus": b, "nodes": own}
        for b, own in zip(element.buses, element.nodes.tolist(), strict=True)
    ]
    record: dict[str, Any] = {"id": name, "terminals": terminals, "max_amps": _amps(element)}
    siemens, count = element.siemens(closed=is_switched), element.nodes.shape[1]
    if element.kind in ("line", "reactor") and len(terminals) == 2 and not element.opened:
        series = -siemens[:count, count:]
        if np.linalg.cond(series) < 1e10:
            shunt = 2 * (siemens[:count, :count] - series)
            # What is left of two near-equal admittances is only their last digits.
            shunt.real *= np.abs(shunt.real) > 1e-13 * np.abs(series).max()
            shunt.imag *= np.abs(shunt.imag) > 1e-13 * np.abs(series).max()
            figures = _triangles(("r_ohm", "x_ohm"), np.linalg.inv(series)) | _triangles(
                ("g_siemens", "b_siemens"), shunt
            )
            return record | {key: list(map(_tidy, own)) for key, own in figures.items()}
    return record | _triangles(("g_siemens", "b_siemens"), siemens)


def _triangles(keys: tuple[str, str], matrix: Any) -> dict[str, list[float]]:
    lower = np.array([entry for n, row in enumerate(matrix.tolist(), 1) for entry in row[:n]])
    return {
        key: (own + 0.0).tolist()
        for key, own in zip(keys, (lower.real, lower.imag), strict=True)
        if own.any()
    }


def _amps(element: Element) -> float | None:
    """A transformer is held to its nameplate on each phase, unless it has a rating of its own."""
    if not element.is_series:
        return None
    if element.kind != "transformer":
        return element.data.get("amps") or None
    winding, kva = element.data["windings"][0], element.data["normal_kva"]
    return _tidy(kva / winding["kv"] / {1: 1, 2: 2 / ROOT_3}.get(element.phases, ROOT_3)) or None


def _source(source: Element, buses: dict[str, WiredBus]) -> dict[str, Any]:
    count, bus = source.phases, buses.get(source.buses[0])
    if bus is None or source.nodes[1].any() or source.opened:
        raise InputError(
            [Problem(str(source), "must be closed, and run from live phases to the ground")]
        )
    ohms = np.linalg.inv(source.siemens()[:count, :count])
    emf = source.kv[0] - ohms @ source.ka[0]
    lags = np.round(np.angle(emf[0] / emf) / (2 * np.pi) * count).astype(int) % count
    turned = emf * np.exp(2j * np.pi * lags / count)
    if (
        len(set(lags)) < count
        or not np.allclose(turned, turned[0])
        or not np.allclose(ohms, ohms.T)
    ):
        raise InputError([Problem(str(source), "has phases that are not balanced and alike")])
    order = np.argsort(lags)
    impedance = _triangles(("r_ohm", "x_ohm"), ohms[np.ix_(order, order)])
    return {
        "bus": bus.name,
        "voltage_pu": _tidy(abs(turned[0]) * ROOT_3 / bus.kv),
        "angle_deg": round(math.degrees(cmath.phase(turned[0])), 7) + 0.0,
        "nodes": source.nodes[0, order].tolist(),
        **{key: list(map(_tidy, own)) for key, own in impedance.items()},
    }


def _loads(
    elements: list[Element], buses: dict[str, WiredBus], inventory: Inventory, notes: list[str]
) -> list[dict[str, Any]]:
    """Each load and unit as it draws in the solution, port by port. Units are negative loads."""
    loads, problems, moved, stated_mw, drawn_mw = [], [], [], 0.0, 0.0
    for element in (own for own in elements if not own.is_open):
        if (bus := buses.get(element.buses[0])) is None:
            if element.stated_mva:
                problems.append(
                    Problem(str(element), f"no source feeds its bus, {element.buses[0]}")
                )
            continue
        try:
            connection, by_port, is_moved = drawn(element, bus)
        except InputError as error:
            problems += error.problems
            continue
        phases, total = read_phases("".join({*"".join(by_port)})), sum(by_port.values())
        if max(abs(mva * len(by_port) - total) for mva in by_port.values()) <= 1e-6 * abs(total):
            by_port = {phases: total}
        loads += [
            {"bus": bus.name, "phases": port, "connection": connection}
            | {"mw": _tidy(mva.real, 8), "mvar": _tidy(mva.imag, 8)}
            for port, mva in by_port.items()
        ]
        moved += [str(element)] * is_moved
        if element.kind == "load":
            stated_mw, drawn_mw = stated_mw + element.data["kw"] / 1000, drawn_mw + total.real
        else:
            uneven = tuple((port, -mva) for port, mva in by_port.items() if port != phases)
            add_unit(inventory, element, -total, (phases, connection, uneven))
    if problems:
        raise InputError(problems)
    notes += held_load_notes(stated_mw, drawn_mw)
    if moved:
        notes.append(f"Moved loads from another return to their bus's neutral: {listed(moved)}.")
    return loads


def _tidy(value: float, digits: int = 11) -> float:
    return float(f"{value:.{digits}g}") + 0.0
