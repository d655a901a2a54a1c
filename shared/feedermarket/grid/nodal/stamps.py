"""Each part of a feeder as a small symmetric matrix over its own conductors.

Voltages are in pu of a bus's own, and currents in MVA per pu. A matrix times its conductors'
voltages gives the currents into them. A series impedance adds its current as a further unknown,
with v₁ − v₂ − Z i = 0 as its row, so a switch needs no huge admittance.
"""

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from feedermarket.core.arrays import Indices, Phasors
from feedermarket.core.errors import InputError
from feedermarket.grid.connection import PHASES
from feedermarket.grid.equipment import Element, Source
from feedermarket.grid.feeder import Branch, Bus, Feeder

# Stands in for no impedance at all, so that switches in a loop still share their current.
_LEAST_IMPEDANCE = 1e-10
# A conductor is a bus and a node.
Conductor = tuple[str, int]


@dataclass(frozen=True)
class Stamp:
    """Its rows are its terminals' conductors in turn, and then its series currents."""

    terminals: Sequence[Sequence[Conductor]]
    matrix: Phasors
    # What the voltages at its first terminal are multiplied by.
    ratio: complex = 1.0
    # A source's, by series current.
    emf: Sequence[complex] = ()


def base_kv(bus: Bus) -> float:
    """The voltage that is 1 pu. With it, kA times kV is the MVA of a conductor."""
    return bus.kv / math.sqrt(3) if bus.phases else bus.kv * math.sqrt(3)


def ohms_to_pu(bus: Bus) -> float:
    return (3 if bus.phases else 1) / bus.kv**2


def stamps(feeder: Feeder) -> Iterator[tuple[tuple[str, str], Stamp]]:
    """Each with its kind and its id."""
    buses = {bus.id: bus for bus in feeder.buses}
    for branch in feeder.branches:
        yield ("part", branch.id), _branch(branch, feeder.base_mva)
    for element in feeder.elements:
        yield ("part", element.id), _element(element, buses)
    for bus in feeder.buses:
        if bus.g_pu or bus.b_pu:
            yield ("shunt", bus.id), _shunt(bus, complex(bus.g_pu, bus.b_pu) * feeder.base_mva)
    for capacitor in feeder.capacitors:
        if capacitor.bus and capacitor.mvar is not None:
            yield ("capacitor", capacitor.id), _shunt(buses[capacitor.bus], 1j * capacitor.mvar)
    for source in feeder.all_sources:
        voltage_pu = source.voltage_pu or feeder.substation_voltage_pu
        yield ("source", source.bus), _source(source, buses[source.bus], voltage_pu)


def phase_nodes(bus: Bus) -> list[int]:
    return sorted(PHASES.index(phase) + 1 for phase in bus.phases or "a")


def _branch(branch: Branch, base_mva: float) -> Stamp:
    z = complex(branch.r_pu, branch.x_pu) / base_mva or _LEAST_IMPEDANCE
    half = complex(branch.g_pu, branch.b_pu) * base_mva / 2
    return Stamp(
        [[(branch.from_bus, 1)], [(branch.to_bus, 1)]],
        np.array([[half, 0, 1], [0, half, -1], [1, -1, -z]]),
        ratio=1 / cmath.rect(branch.tap, math.radians(branch.shift_deg)),
    )


def _element(element: Element, buses: dict[str, Bus]) -> Stamp:
    terminals = [[(end.bus, node) for node in end.nodes] for end in element.terminals]
    kv = np.array([base_kv(buses[bus]) for own in terminals for bus, _ in own])
    if not element.is_line:
        siemens = _symmetric(element.g_siemens, element.b_siemens, len(kv))
        return Stamp(terminals, siemens * np.outer(kv, kv))
    count = len(terminals[0])
    near, far, series = (slice(k * count, (k + 1) * count) for k in range(3))
    half = _symmetric(element.g_siemens, element.b_siemens, count) / 2
    ohms, one = _symmetric(element.r_ohm, element.x_ohm, count), np.eye(count)
    matrix = np.zeros((3 * count, 3 * count), dtype=complex)
    matrix[near, near], matrix[far, far] = half * kv[0] ** 2, half * kv[-1] ** 2
    matrix[near, series] = matrix[series, near] = one
    matrix[far, series] = matrix[series, far] = -one * kv[-1] / kv[0]
    matrix[series, series] = -ohms / kv[0] ** 2 if ohms.any() else -_LEAST_IMPEDANCE * one
    return Stamp(terminals, matrix)


def _shunt(bus: Bus, mva: complex) -> Stamp:
    nodes = phase_nodes(bus)
    return Stamp([[(bus.id, node) for node in nodes]], np.eye(len(nodes)) * mva / len(nodes))


def _source(source: Source, bus: Bus, voltage_pu: float) -> Stamp:
    count = len(nodes := source.nodes or phase_nodes(bus))
    if {len(source.r_ohm), len(source.x_ohm)} - {0, count * (count + 1) // 2}:
        raise InputError(f"the impedance of the source at bus {bus.id} is not for {count} phases")
    z, one = _symmetric(source.r_ohm, source.x_ohm, count) * ohms_to_pu(bus), np.eye(count)
    lags = 2 * np.pi * np.arange(count) / count
    return Stamp(
        [[(bus.id, node) for node in nodes]],
        np.block([[0 * one, one], [one, -z]]),
        emf=(voltage_pu * np.exp(1j * (math.radians(source.angle_deg) - lags))).tolist(),
    )


def _symmetric(real: Sequence[float], imaginary: Sequence[float], size: int) -> Phasors:
    count = size * (size + 1) // 2
    triangle = np.array(real or [0.0] * count) + 1j * np.array(imaginary or [0.0] * count)
    return np.asarray(triangle[_places_in_triangle(size)])


@cache
def _places_in_triangle(size: int) -> Indices:
    row, column = np.indices((size, size))
    high, low = np.maximum(row, column), np.minimum(row, column)
    return np.asarray(high * (high + 1) // 2 + low)
