"""What regulators and switched capacitors do to the wiring, and what their relays call for.

The law is OpenDSS's. A regulator outside its band moves most of the steps that it needs, and at
least one. Once all regulators rest, the first capacitor that is past a setting switches.
"""

import numpy as np
from scipy import sparse

from feedermarket.core.arrays import Floats, Phasors
from feedermarket.core.errors import InputError
from feedermarket.grid.controls import Controls
from feedermarket.grid.equipment import Capacitor, Sensor
from feedermarket.grid.nodal.power_flow import PowerFlow
from feedermarket.grid.nodal.stamps import base_kv, ohms_to_pu, phase_nodes
from feedermarket.grid.nodal.wiring import Wiring
from feedermarket.numerics.tolerances import BROKEN

_SHARE_OF_STEPS = 0.7
# A higher voltage draws less current, so a step may add a little more than its own size.
_STEP_UNDER_LOAD = 1.05


class Relays:
    """Arrays are by control: the regulators, and then the capacitors."""

    def __init__(self, wiring: Wiring, controls: Controls) -> None:
        self.wiring, self.controls = wiring, controls
        regulators, capacitors = wiring.feeder.regulators, wiring.feeder.capacitors
        self.count = len(regulators)
        self._slots = [wiring.slots(r.element or r.id, r.terminal) for r in regulators] + [
            list(wiring.slots_at(c.id, None, "capacitor" if c.bus else "part")) for c in capacitors
        ]
        sensors = [own.sensor for own in regulators] + [own.sensor for own in capacitors]
        buses = [wiring.buses[sensor.bus] for sensor in sensors]
        nominal = np.array([self._nominal(sensor) for sensor in sensors])
        ends = [(wiring.node(s.bus, s.nodes[0]), wiring.node(s.bus, s.nodes[1])) for s in sensors]
        self.sensed = sparse.diags_array(1 / nominal, shape=(len(ends),) * 2) @ wiring.between(ends)
        self._current_slots = np.array([self._current_slot(s) for s in sensors], dtype=np.intp)
        drops = [complex(r.r_ohm, r.x_ohm) for r in regulators] + [0] * len(capacitors)
        self._compensation = np.array(drops) * [ohms_to_pu(bus) for bus in buses] / nominal
        self._target_pu = np.array([regulator.target_pu for regulator in regulators])
        self._half_band_pu = np.array([regulator.band_pu / 2 for regulator in regulators])
        # The limits of a regulator's output bus, where that is what it senses.
        self._limits_pu = np.array(
            [
                (bus.v_min_pu, bus.v_max_pu)
                if wiring.slots_at(regulator.element or regulator.id, bus.id)
                else (0, np.inf)
                for regulator, bus in zip(regulators, buses, strict=False)
            ]
        ).reshape(-1, 2)

    def ratios(self, positions: Floats) -> Phasors:
        ratios, taps = self.wiring.ratios.copy(), self.controls.taps(positions)
        factors = np.append(self.controls.tap / taps, positions[self.count :])
        for slots, factor in zip(self._slots, factors, strict=True):
            ratios[slots] *= factor
        return ratios

    def draws(self, flow: PowerFlow, unknowns: Phasors, positions: Floats) -> Phasors:
        """Slots by controls: what a step up adds to each current, at the same unknowns."""
        blocks, at_slots = self.wiring.blocks, self.wiring.incidence @ unknowns
        draws = np.zeros((len(at_slots), len(positions)), dtype=complex)
        growth = -self.controls.step / self.controls.taps(positions)
        currents = flow.currents @ unknowns
        for control, slots in enumerate(self._slots):
            own = np.zeros(len(at_slots))
            own[slots] = 1
            if control < self.count:
                by_voltage = flow.ratios.conj() * (blocks @ (own * flow.ratios * at_slots))
                draws[:, control] = growth[control] * (own * currents + by_voltage)
            else:
                draws[:, control] = blocks @ (own * at_slots)
        return draws

    def errors(self, flow: PowerFlow, unknowns: Phasors) -> Floats:
        """By regulator: how far above its target its relay reads, in halves of its band."""
        current = (flow.currents @ unknowns)[self._current_slots]
        reading = np.abs(self.sensed @ unknowns + self._compensation * current)[: self.count]
        return np.asarray((reading - self._target_pu) / self._half_band_pu)

    def in_half_bands(self, change_pu: Floats) -> Floats:
        return np.asarray(change_pu[: self.count] / self._half_band_pu[:, None])

    def tap_moves(
        self, flow: PowerFlow, unknowns: Phasors, positions: Floats, *, capped: bool
    ) -> Floats:
        """Steps that raise the voltage sensed. `capped` keeps that within its bus's limits."""
        errors, step = self.errors(flow, unknowns), self.controls.step
        needed = np.round(np.abs(errors) * self._half_band_pu / step)
        steps = (
            -np.sign(errors) * (np.abs(errors) > 1) * np.maximum(1, _SHARE_OF_STEPS * needed // 1)
        )
        if capped:
            voltage_pu = np.abs(self.sensed @ unknowns)[: self.count]
            step_pu = _STEP_UNDER_LOAD * step * voltage_pu / self.controls.taps(positions)
            band_pu = self._limits_pu + np.array([-1, 1]) * BROKEN.voltage_pu / 2
            least, most = (band_pu.T - voltage_pu) / step_pu
            steps = np.minimum(np.maximum(steps, np.ceil(least)), np.floor(most))
        return np.asarray(steps)

    def switches(self, flow: PowerFlow, unknowns: Phasors, positions: Floats) -> list[bool]:
        """By capacitor: whether its relay wants it on."""
        voltages_pu = np.abs(self.sensed @ unknowns)
        mva = (self.wiring.incidence @ unknowns) * (currents := flow.currents @ unknowns).conj()
        wanted = []
        for control, capacitor in enumerate(self.wiring.feeder.capacitors, self.count):
            sensor, reading = capacitor.sensor, voltages_pu[control]
            if capacitor.control == "amps":
                per_amp = base_kv(self.wiring.buses[sensor.bus]) / 1000
                reading = abs(currents[self._current_slots[control]]) / per_amp
            elif capacitor.control == "mvar":
                slots = list(self.wiring.slots_at(sensor.element or "", sensor.bus))
                reading = mva[slots].imag.sum()
            wanted.append(
                _is_wanted(capacitor, reading, voltages_pu[control], positions[control] > 0)
            )
        return wanted

    def _nominal(self, sensor: Sensor) -> float:
        return 3**0.5 if sensor.nodes[1] in phase_nodes(self.wiring.buses[sensor.bus]) else 1.0

    def _current_slot(self, sensor: Sensor) -> int:
        """Any will do for a sensor that measures no current."""
        if sensor.element is None:
            return 0
        for slot, node in self.wiring.slots_at(sensor.element, sensor.bus).items():
            if node == sensor.nodes[0]:
                return slot
        raise InputError(f"{sensor.element} is not on node {sensor.nodes[0]} of bus {sensor.bus}")


def _is_wanted(capacitor: Capacitor, reading: float, voltage_pu: float, is_on: bool) -> bool:
    if voltage_pu < (capacitor.v_min_pu or 0):
        return True
    if voltage_pu > (capacitor.v_max_pu or np.inf):
        return False
    way = -1 if capacitor.control == "voltage" else 1
    if is_on:
        return way * reading >= way * capacitor.off_at
    return way * reading > way * capacitor.on_at
