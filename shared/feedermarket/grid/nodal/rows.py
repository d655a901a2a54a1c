"""The intake and each limit as exact functions of some *gauges*, and their gradients.

A gauge is a voltage or a current, and so is linear in the unknowns.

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
from feedermarket.grid.connection import HIGH_LEG_PU, PHASES
from feedermarket.grid.limits import Limit, LimitKind
from feedermarket.grid.nodal.real_form import real_parts
from feedermarket.grid.nodal.stamps import base_kv, phase_nodes
from feedermarket.grid.nodal.wiring import GROUND, Wiring
from feedermarket.grid.places import Places

# Past this share of R, √(R² − Q²) goes on along its tangent. That admits 0.05% more in pure Mvar.
_STEEPEST = 0.9995
# With no load, a phase below this is dead.
_DEAD_PU = 0.3
# Nearer a source than this, a MW of relief would stand for less voltage than can be computed.
_LEAST_IMPEDANCE = 5e-4
# A bus at a source that is set to a limit strays a hair from it, and nothing can stop that.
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
        if places.has_phases and not (is_live := unloaded_pu > _DEAD_PU).all():
            port = ports[is_live.argmin()]
            raise InputError(f"no source feeds phase {port.phases} of bus {port.bus}")
        is_pair = np.array([port.connection == "delta" for port in ports])
        nominal = np.where(is_pair | (unloaded_pu > HIGH_LEG_PU) & places.has_phases, 3**0.5, 1)
        self.voltage = sparse.diags_array(1 / nominal) @ across
        sides: tuple[LimitKind, ...] = "voltage_max", "voltage_min"
        self.limits = [Limit(side, p.bus, p.phases or "") for side in sides for p in ports]
        buses = [wiring.buses[port.bus] for port in ports]
        impedance = wiring.impedance[[one for one, _ in ends]]
        is_at_source = impedance < impedance.min() + _LEAST_IMPEDANCE
        is_at_source |= [bus.id in wiring.source_slots for bus in buses]
        slack_pu = _SOURCE_SLACK_PU * is_at_source
        high, low = np.array([(bus.v_max_pu, bus.v_min_pu) for bus in buses]).T
        self.bound_pu: Floats = np.append(high + slack_pu, np.maximum(low - slack_pu, 0))
        self.node: Indices = np.tile([one for one, _ in ends], 2)
        self.scale: Floats = 1 / (2 * np.maximum(wiring.impedance[self.node], _LEAST_IMPEDANCE))
        self.weight: Floats = np.repeat([1.0, -1.0], len(ports)) * self.scale

    def excess(self, voltage: Phasors) -> Floats:
        squared = np.tile(voltage.real**2 + voltage.imag**2, (2, 1))
        return np.asarray((squared - self.bound_pu[:, None] ** 2) * self.weight[:, None])

    def gradient(self, voltage: Phasors) -> tuple[Phasors, Indices]:
        """Each row changes by Re(Σ weight × gauge), over its line of the two."""
        weights: Any = 2 * self.weight * np.tile(voltage.conj(), 2)
        return weights[:, None], np.tile(np.arange(len(voltage)), 2)[:, None]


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
        self.slots = np.array([r.near for r in ratings] + [r.far for r in ratings], dtype=np.intp)
        near, far = self.slots.reshape(2, -1)
        self.node: Indices = np.tile(np.maximum(wiring.unknown[near], wiring.unknown[far]), 2)
        self.family: Indices = np.unique([k.kind for k in self.limits], return_inverse=True)[1]
        # An end carries (voltage + reference) × conj(current), turned so that forward is +P.
        turn = np.tile(np.where(unit == "mvar", -1j, 1), 2) * np.where(
            self.slots == np.tile(near, 2), 1, -1
        )
        at_node, is_current = wiring.incidence[self.slots], np.tile(unit == "amps", 2)
        self.voltage = sparse.diags_array(turn * ~is_current, shape=(len(turn),) * 2) @ at_node
        self._reference = turn * is_current * np.exp(1j * np.angle(at_node @ unloaded))

    def measure(self, voltage: Phasors, current: Phasors) -> tuple[Floats, Floats]:
        """Rows by profiles: the excess, and the flow over the rating."""
        mva = ((voltage + self._reference[:, None]) * current.conj()).reshape(
            2, len(self.size), current.shape[1]
        )
        size, is_circle = self.size[:, None], self._is_circle[:, None]
        room, _ = self._room(mva.imag)
        excess = np.vstack([(side * mva.real - room).max(axis=0) for side in (1, -1)])
        carried = np.sqrt((mva.real**2 + mva.imag**2 * is_circle).max(axis=0))
        return excess, np.tile(carried / np.where(size > 0, size, np.inf), (2, 1))

    def gradient(self, voltage: Phasors, current: Phasors) -> tuple[Phasors, Indices, Floats]:
        """As for the voltages, and the MW of relief for each unit of a limit's rating."""
        voltage, count = voltage + self._reference, len(self.size)
        mva = (voltage * current.conj()).reshape(2, -1, 1)
        room, slope = self._room(mva.imag)
        ends = [(side * mva.real - room).argmax(axis=0).ravel() for side in (1, -1)]
        end = np.concatenate([own * count + np.arange(count) for own in ends])
        weight = np.repeat([1, -1], count) - 1j * slope.ravel()[end]
        weights = _power_gradient(weight, voltage[end], current[end])
        return weights, end[:, None] + [0, 2 * count], np.abs(weight) * np.tile(self._per_unit, 2)

    def _room(self, mvar: Floats) -> tuple[Floats, Floats]:
        """The MW that each rating leaves beside these Mvar, and its slope in them."""
        size, mvar = self.size[:, None], mvar * self._is_circle[:, None]
        within = np.clip(mvar, -_STEEPEST * size, _STEEPEST * size)
        room = np.sqrt(size**2 - within**2)
        slope = -within / np.where(room > 0, room, 1)
        return room + slope * (mvar - within), slope


class Measured(NamedTuple):
    """Profiles run along the last axis."""

    excess: Floats
    loading: Floats
    # By the sources' slots.
    taken_mw: Floats


class Rows:
    """The voltages' rows and then the flows'. The *outputs* are the intake and then the rows."""

    def __init__(self, wiring: Wiring, places: Places, unloaded: Phasors) -> None:
        self.voltages = VoltageRows(wiring, places, unloaded)
        self.flows = FlowRows(wiring, unloaded)
        self._sources = [slot for own in wiring.source_slots.values() for slot in own]
        self._at_sources = wiring.incidence[self._sources]
        counts = [
            len(self.voltages.places),
            *[len(self.flows.slots)] * 2,
            *[len(self._sources)] * 2,
        ]
        self._ends = np.cumsum(counts)

    def gauges(self, currents: Any) -> Any:
        """Gauges by unknowns, given each slot's current."""
        of_flows = self.flows.voltage, currents[self.flows.slots]
        of_sources = self._at_sources, currents[self._sources]
        return sparse.vstack([self.voltages.voltage, *of_flows, *of_sources], format="csr")

    def of_currents(self, currents: Phasors) -> Phasors:
        """The readings that these currents in the slots would give with no voltage anywhere."""
        readings = np.zeros((self._ends[-1], currents.shape[1]), dtype=complex)
        _, _, of_flows, _, of_sources = np.split(readings, self._ends[:-1])
        of_flows[:], of_sources[:] = currents[self.flows.slots], currents[self._sources]
        return readings

    def measure(self, readings: Phasors) -> Measured:
        voltage, *of_flows, at_sources, into_sources = np.split(readings, self._ends[:-1])
        of_voltages = self.voltages.excess(voltage)
        excess, loading = self.flows.measure(*of_flows)
        return Measured(
            np.vstack([of_voltages, excess]),
            np.vstack([np.zeros_like(of_voltages), loading]),
            -(at_sources * into_sources.conj()).real,
        )

    def gradient(self, readings: Phasors) -> tuple[Any, Floats]:
        """Outputs by the gauges' real form, at one solution; and each row's scale there."""
        voltage, *of_flows, at_sources, into_sources = np.split(readings, self._ends[:-1])
        weights, picked, flow_scale = self.flows.gradient(*of_flows)
        intake = _power_gradient(-1, at_sources, into_sources).T.reshape(1, -1)
        parts = [
            (intake, np.arange(self._ends[2], self._ends[-1])[None]),
            self.voltages.gradient(voltage),
            (weights, picked + self._ends[0]),
        ]
        gradient = sparse.vstack([real_parts(*part, len(readings)) for part in parts], format="csr")
        return gradient, np.append(self.voltages.scale, flow_scale)


def _power_gradient(weight: Any, voltage: Phasors, current: Phasors) -> Phasors:
    """The weights of the voltage and the current in Re(conj(weight) × voltage × conj(current))."""
    return np.column_stack([np.conj(weight * current), weight * voltage.conj()])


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
