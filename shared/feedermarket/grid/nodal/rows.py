"""Each limit as an exact function of the unknowns, and its gradient.

A rating R on apparent power or current is held as ±P ≤ √(R² − Q²), a row for each way. Both are
convex, so a tangent cuts nothing off; and it is exact for a flow that grows at constant Q from
wherever it was taken, even from nothing. For a current, P and Q are its parts along and across its
conductor's no-load voltage.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from feedermarket.core.arrays import Floats, Indices, Mask, Phasors
from feedermarket.core.errors import InputError
from feedermarket.grid.connection import PHASES
from feedermarket.grid.limits import Limit, LimitKind
from feedermarket.grid.nodal.power_flow import PowerFlow
from feedermarket.grid.nodal.stamps import base_kv, phase_nodes
from feedermarket.grid.nodal.wiring import GROUND, Wiring
from feedermarket.grid.places import Places

# Past this share of R, √(R² − Q²) goes on along its tangent. That admits 0.05% more in pure Mvar.
_STEEPEST = 0.9995
# With no load, a phase below this is dead, and one above the next is a four-wire delta's high leg.
_DEAD_PU, _HIGH_LEG_PU = 0.3, 1.45
# Nearer a source than this, a MW of relief would stand for less voltage than can be computed.
_LEAST_IMPEDANCE = 5e-4
# A source that is set to a limit strays from it by its own impedance, and nothing can stop that.
_SOURCE_SLACK_PU = 2e-5
_KINDS: dict[str, tuple[LimitKind, LimitKind]] = {
    "mw": ("forward_mw", "reverse_mw"),
    "mvar": ("forward_mvar", "reverse_mvar"),
    "mva": ("forward_mva", "reverse_mva"),
    "amps": ("forward_amps", "reverse_amps"),
}


class VoltageRows:
    """The upper limits and then the lower, on the squared voltage of each limited port."""

    def __init__(self, wiring: Wiring, places: Places, unloaded: Phasors) -> None:
        self.places = np.array(places.limited)
        ports = [places.all[place] for place in self.places]
        ends = [wiring.ends_of(port) for port in ports]
        across = wiring.between(ends)
        unloaded_pu = np.abs(across @ unloaded)
        for port in (ports[k] for k in np.flatnonzero(~(unloaded_pu > _DEAD_PU))):
            raise InputError(f"no source feeds {_name(port.bus, port.phases)}")
        is_pair = np.array([port.connection == "delta" for port in ports])
        nominal = np.where(is_pair | (unloaded_pu > _HIGH_LEG_PU) & places.has_phases, 3**0.5, 1)
        self.voltage = sparse.diags_array(1 / nominal) @ across
        sides: tuple[LimitKind, ...] = "voltage_max", "voltage_min"
        self.limits = [Limit(side, p.bus, p.phases or "") for side in sides for p in ports]
        buses = [wiring.buses[port.bus] for port in ports]
        slack_pu = _SOURCE_SLACK_PU * np.array([bus.id in wiring.source_slots for bus in buses])
        high, low = np.array([(bus.v_max_pu, bus.v_min_pu) for bus in buses]).T
        self.bound_pu: Floats = np.append(high + slack_pu, np.maximum(low - slack_pu, 0))
        self.node: Indices = np.tile([one for one, _ in ends], 2)
        self.scale: Floats = 1 / (2 * np.maximum(wiring.impedance[self.node], _LEAST_IMPEDANCE))
        self.weight: Floats = np.repeat([1.0, -1.0], len(ports)) * self.scale

    def excess(self, unknowns: Phasors) -> Floats:
        voltage = self.voltage @ unknowns
        squared = np.tile(voltage.real**2 + voltage.imag**2, (2, 1))
        return np.asarray((squared - self.bound_pu[:, None] ** 2) * self.weight[:, None])

    def gradient(self, unknowns: Phasors) -> Any:
        """G, such that the rows change by Re(G dx)."""
        squared = sparse.diags_array(2 * (self.voltage @ unknowns).conj()) @ self.voltage
        return sparse.diags_array(self.weight) @ sparse.vstack([squared, squared])


class _Rating(NamedTuple):
    part: str
    phase: str
    unit: str
    # In MW, Mvar or MVA, and how much of that each of its own unit is.
    size: float
    per_unit: float
    # The slots at the `from` end and the `to` end, which are the same if it holds at one alone.
    near: int
    far: int


class FlowRows:
    """The forward limits and then the reverse. Each holds at the worse end of its branch."""

    def __init__(self, wiring: Wiring, unloaded: Phasors) -> None:
        ratings = list(_ratings(wiring))
        self.limits = [
            Limit(_KINDS[r.unit][way], r.part, r.phase) for way in (0, 1) for r in ratings
        ]
        unit = np.array([rating.unit for rating in ratings], dtype=str)
        self.size: Floats = np.array([rating.size for rating in ratings])
        self._per_unit = np.array([rating.per_unit for rating in ratings])
        self._is_circle: Mask = np.isin(unit, ("mva", "amps"))
        self._slots = np.array([[r.near for r in ratings], [r.far for r in ratings]], dtype=np.intp)
        self.node: Indices = np.tile(wiring.unknown[self._slots].max(axis=0), 2)
        self.family: Indices = np.unique([k.kind for k in self.limits], return_inverse=True)[1]
        # A gauge reads (voltage × x + reference) conj(current × x), turned so that forward is +P.
        turn = np.where(unit == "mvar", -1j, 1) * np.where(self._slots == self._slots[0], 1, -1)
        at_node, is_current = wiring.incidence[self._slots.ravel()], np.tile(unit == "amps", 2)
        self._voltage = sparse.diags_array(turn.ravel() * ~is_current) @ at_node
        self._reference = turn.ravel() * is_current * np.exp(1j * np.angle(at_node @ unloaded))

    def measure(self, flow: PowerFlow, unknowns: Phasors) -> tuple[Floats, Floats]:
        """Rows by profiles: the excess, and the flow over the rating."""
        voltage, current = self._readings(flow, unknowns)
        mva = (voltage * current.conj()).reshape(2, len(self.size), unknowns.shape[1])
        size, is_circle = self.size[:, None], self._is_circle[:, None]
        room, _ = self._room(mva.imag)
        excess = np.vstack([(side * mva.real - room).max(axis=0) for side in (1, -1)])
        carried = np.where(is_circle, np.abs(mva), np.abs(mva.real)).max(axis=0)
        return excess, np.tile(carried / np.where(size > 0, size, np.inf), (2, 1))

    def tangent(self, flow: PowerFlow, unknowns: Phasors) -> tuple[Any, Floats]:
        """G as for the voltages, and the MW of relief for each unit of a limit's rating."""
        voltage, current = self._readings(flow, unknowns[:, None])
        mva, count = (voltage * current.conj()).reshape(2, -1, 1), len(self.size)
        room, slope = self._room(mva.imag)
        ends = [(side * mva.real - room).argmax(axis=0).ravel() for side in (1, -1)]
        gauge = np.concatenate([end * count + np.arange(count) for end in ends])
        weight = np.repeat([1, -1], count) - 1j * slope.ravel()[gauge]
        gradient = power_gradient(
            weight,
            (voltage.ravel()[gauge], self._voltage[gauge]),
            (current.ravel()[gauge], flow.currents[self._slots.ravel()[gauge]]),
        )
        return gradient, np.abs(weight) * np.tile(self._per_unit, 2)

    def _readings(self, flow: PowerFlow, unknowns: Phasors) -> tuple[Phasors, Phasors]:
        voltage = self._voltage @ unknowns + self._reference[:, None]
        return voltage, flow.currents[self._slots.ravel()] @ unknowns

    def _room(self, mvar: Floats) -> tuple[Floats, Floats]:
        """The MW that each rating leaves beside these Mvar, and its slope in them."""
        size, mvar = self.size[:, None], mvar * self._is_circle[:, None]
        within = np.clip(mvar, -_STEEPEST * size, _STEEPEST * size)
        room = np.sqrt(size**2 - within**2)
        slope = -within / np.where(room > 0, room, 1)
        return room + slope * (mvar - within), slope


def power_gradient(weight: Any, voltage: tuple[Any, Any], current: tuple[Any, Any]) -> Any:
    """G for Re(conj(weight) v conj(i)), given the value and the matrix of each of v and i."""
    (v, per_v), (i, per_i) = voltage, current
    by_voltage = sparse.diags_array(np.conj(weight * i)) @ per_v
    return by_voltage + sparse.diags_array(weight * v.conj()) @ per_i


def _ratings(wiring: Wiring) -> Iterator[_Rating]:
    for branch in wiring.feeder.branches:
        [near], [far] = (wiring.slots(branch.id, terminal) for terminal in (1, 2))
        for unit in "mw", "mvar", "mva":
            if (size := getattr(branch, f"max_{unit}")) is not None:
                yield _Rating(branch.id, "", unit, size, 1.0, near, far)
        if branch.max_amps is not None:
            one, other = wiring.buses[branch.from_bus], wiring.buses[branch.to_bus]
            per_amp, far = base_kv(one) / 1000, far if one.kv == other.kv else near
            yield _Rating(branch.id, "", "amps", branch.max_amps * per_amp, per_amp, near, far)
    for element in wiring.feeder.elements:
        if element.max_amps is None:
            continue
        terminal, bus = element.terminals[0], wiring.buses[element.terminals[0].bus]
        per_amp, named = base_kv(bus) / 1000, set()
        ends = (wiring.slots(element.id, end) for end in (1, 1 + element.is_line))
        for number, (node, near, far) in enumerate(zip(terminal.nodes, *ends, strict=True), 1):
            is_phase = node in phase_nodes(bus)
            if is_phase or (element.is_line and wiring.unknown[[near, far]].max() != GROUND):
                phase = PHASES[node - 1] if is_phase else "n"
                named.add(phase := f"{phase}{number}" if phase in named else phase)
                size = element.max_amps * per_amp
                yield _Rating(element.id, phase, "amps", size, per_amp, near, far)


def _name(bus: str, phases: str | None) -> str:
    return f"phase {phases} of bus {bus}" if phases else f"bus {bus}"
