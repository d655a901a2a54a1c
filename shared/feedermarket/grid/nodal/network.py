"""The `Network` of any feeder, as a tangent of its AC power flow: at first, the one with no load.

With the Jacobian factorised, a limit's row is one adjoint solve and a profile's excesses are one
forward solve. A state of the tangent is the intake and then each row's excess. A state of the power
flow is the controls' positions, the unknowns, and the power at each port.
"""

from collections.abc import Mapping
from copy import copy
from functools import cached_property, lru_cache
from typing import Self
from weakref import WeakValueDictionary

import numpy as np
from scipy import sparse

from feedermarket.core.arrays import Floats, Indices, Mask, Phasors
from feedermarket.core.plain_data import by_id, tidy
from feedermarket.grid.ac_state import AcState
from feedermarket.grid.controls import Controls, StepEffects
from feedermarket.grid.feeder import Feeder
from feedermarket.grid.limits import Box, Flow, Limit, worst_of_stretches
from feedermarket.grid.nodal.power_flow import PowerFlow
from feedermarket.grid.nodal.relays import Relays
from feedermarket.grid.nodal.rows import Rows
from feedermarket.grid.nodal.tangent import Blend, Inputs, Setting, Tangent
from feedermarket.grid.nodal.wiring import Wiring
from feedermarket.grid.places import Places
from feedermarket.numerics.tolerances import Leeway

# Every service drop is a stretch of its own, so hundreds may break for one cause upstream.
_MOST_AT_ONCE = 24
# Factorisations are kept for recent positions of the controls, up to so many unknowns in all.
_KEPT_UNKNOWNS = 100_000


class NodalNetwork:
    def __init__(self, feeder: Feeder) -> None:
        self.places = places = Places(feeder)
        self.buses: Mapping[str, int] = places.buses
        self.substation = self.buses[feeder.substation]
        self.controls = Controls(feeder)
        self._wiring = wiring = Wiring(feeder, places)
        self._relays = Relays(wiring, self.controls)
        self._to_ports = sparse.csr_array(places.shares[places.ports])
        shunt_mvar = [bus.shunt_mvar for bus in feeder.buses]
        self._inputs = Inputs(
            sparse.hstack(
                [sparse.kron(self._to_ports, part) for part in ([[1], [0]], [[0], [1]])],
                format="csr",
            ),
            1j * self._to_ports[:, : len(shunt_mvar)] @ shunt_mvar,
        )
        stated = PowerFlow(wiring, self._relays.ratios(self.controls.stated))
        self._rows = rows = Rows(wiring, places, stated.unloaded)
        self._voltages, self._flows = rows.voltages, rows.flows
        self._setting_at = lru_cache(min(_KEPT_UNKNOWNS // wiring.size + 8, 64))(
            lambda positions: Setting(
                PowerFlow(wiring, self._relays.ratios(np.array(positions))), rows
            )
        )
        # A pass takes the same tangent several times over.
        self._tangents: WeakValueDictionary[bytes, Tangent] = WeakValueDictionary()
        self.limits: tuple[Limit, ...] = (*self._voltages.limits, *self._flows.limits)
        self.is_voltage: Mask = np.arange(len(self.limits)) < len(self._voltages.limits)
        self._node = np.append(self._voltages.node, self._flows.node)
        self._family: Indices = np.append(
            (self._voltages.weight > 0).astype(np.intp), 2 + self._flows.family
        )
        self._margin = np.zeros(len(self.limits))
        start = self.power_flow(*np.zeros((2, len(places))))
        # Constant shunts alone may be past what the feeder carries, until it has some load.
        bare = self._packed(
            self.controls.stated,
            stated.unloaded[:, None],
            np.zeros((len(places.ports), 1), complex),
        )
        self._unloaded = start.at(0) if start.solved[0] else bare[:, 0]
        self._tangent: Tangent | Blend = self._tangent_of(self._unloaded)

    @property
    def scale(self) -> Floats:
        return self._tangent.scale

    def state(self, p_mw: Floats, q_mvar: Floats) -> Floats:
        return np.asarray((self._tangent.response(p_mw, q_mvar).T + self._tangent.constant).T)

    def excess(self, state: Floats) -> Floats:
        return np.asarray((state[1:].T + self._margin).T)

    def intake_mw(self, state: Floats) -> Floats:
        return np.asarray(state[0])

    def sensitivity(self, rows: Indices) -> tuple[Floats, Floats]:
        return self._tangent.slopes(rows + 1)

    def intake_sensitivity(self) -> tuple[Floats, Floats]:
        [per_mw], [per_mvar] = self._tangent.slopes(np.zeros(1, dtype=np.intp))
        return per_mw, per_mvar

    def loss_curvature(self) -> Floats:
        wiring = self._wiring
        by_node = np.nan_to_num(2 * wiring.resistance + 0.2 * wiring.impedance, posinf=0)
        ends = abs(wiring.ports[:, : len(by_node)])
        return np.asarray(self._to_ports.T @ (ends @ by_node / ends.sum(axis=1) ** 2))

    def response(self, p_mw: Floats, q_mvar: Floats) -> Floats:
        return self._tangent.response(p_mw, q_mvar)[1:]

    def worst_response(self, box: Box) -> Floats:
        (low, high, (per_mw, per_mvar)), middle = box, (box.low + box.high) / 2
        wide = np.flatnonzero(high > low)
        reach = (high - middle)[wide] @ self._tangent.sizes(wide, box.mix)
        return np.asarray(self.response(per_mw * middle, per_mvar * middle) + reach[1:])

    def tangent_at(self, state: Floats, box: Box | None = None) -> Self:
        other, own = copy(self), self._tangent_of(state)
        other._tangent = own
        if box is not None:
            positions, _, mva = self._unpacked(state)
            ends: Phasors = np.asarray(complex(*box.mix) * np.column_stack([box.low, box.high]))
            ends[self.places.ports] += (mva - self._inputs.shunt_mva)[:, None]
            if (flow := self.power_flow(ends.real, ends.imag, positions)).solved.all():
                tangents = own, self._tangent_of(flow.at(0)), self._tangent_of(flow.at(1))
                other._tangent = Blend(tangents, np.append(0, 1 + flow.excess.argmax(axis=1)))
        return other

    def tightened(self, margin: Floats) -> Self:
        other = copy(self)
        other._margin = self._margin + margin
        return other

    def to_table(self, margin: Floats) -> Floats:
        """The rows that have a margin, above their margins."""
        rows = np.flatnonzero(np.abs(margin) > 1e-11)
        return np.stack([rows, margin[rows]])

    def from_table(self, table: Floats | None) -> Floats:
        margin = np.zeros(len(self.limits))
        if table is not None:
            margin[table[0].astype(np.intp)] = table[1]
        return margin

    def allowance(self, leeway: Leeway) -> Floats:
        of_voltage = 2 * self._voltages.bound_pu * leeway.voltage_pu * self._voltages.scale
        of_flow = np.maximum(self._flows.size, 1e-3) * leeway.rating_share
        return np.concatenate([of_voltage, of_flow, of_flow]) + 1e-12

    def squeezed(self, excess: Floats) -> Mask:
        """None, since each of a line's two rows has its own slopes."""
        return np.zeros(len(excess), dtype=bool)

    def worst(self, excess: Floats) -> Indices:
        rows = worst_of_stretches(excess, self._family, self._node, self._wiring.parent)
        return np.sort(rows[np.argsort(-excess[rows], kind="stable")[:_MOST_AT_ONCE]])

    def overrun(self, row: int, excess: float) -> tuple[float, str]:
        if not self.is_voltage[row]:
            return excess / self.scale[row], self.limits[row].unit
        bound_pu = self._voltages.bound_pu[row]
        reached = bound_pu**2 + (excess - self._margin[row]) / self._voltages.weight[row]
        allowed = bound_pu**2 - self._margin[row] / self._voltages.weight[row]
        return abs(max(reached, 0) ** 0.5 - max(allowed, 0) ** 0.5), "pu"

    def power_flow(self, p_mw: Floats, q_mvar: Floats, positions: Floats | None = None) -> AcState:
        positions = self.controls.stated if positions is None else positions
        injected = (p_mw + 1j * q_mvar).reshape(len(self.places), -1)
        setting = self._setting(positions)
        mva = self._to_ports @ injected + self._inputs.shunt_mva[:, None]
        unknowns = np.ascontiguousarray(setting.flow.solve(mva))
        excess, loading, taken_mw = self._rows.measure(setting.gauges @ unknowns)
        return AcState(
            states=self._packed(positions, unknowns, mva),
            excess=excess,
            loading=loading,
            intake_mw=taken_mw.sum(axis=0),
            losses_mw=taken_mw.sum(axis=0) + mva.real.sum(axis=0),
            solved=~np.isnan(unknowns[0]),
        )

    def positions(self, state: Floats) -> Floats:
        return state[: len(self.controls)]

    def flows(self, state: Floats) -> dict[str, Flow]:
        """Each is taken at the end that is nearer a source."""
        positions, unknowns, _ = self._unpacked(state)
        currents = self._flow(positions).currents @ unknowns
        names, gathering = self._flow_meters
        mva = gathering @ ((self._wiring.incidence @ unknowns) * currents.conj())
        figures = zip(names, tidy(mva.real), tidy(mva.imag), strict=True)
        return {name: Flow(mw=mw, mvar=mvar) for name, mw, mvar in figures}

    def source_mw(self, state: Floats) -> dict[str, float]:
        positions, unknowns, _ = self._unpacked(state)
        readings = self._setting(positions).gauges @ unknowns[:, None]
        slots = self._wiring.source_slots
        source = np.repeat(np.arange(len(slots)), list(map(len, slots.values())))
        taken_mw = np.bincount(source, self._rows.measure(readings).taken_mw[:, 0]).astype(float)
        return by_id(slots, taken_mw) if len(slots) > 1 else {}

    def voltage_pu(self, state: Floats) -> Floats:
        """A place with no limits of its own has the mean of its bus's voltages."""
        limited = self._voltages.places
        at_ports = np.zeros((len(self.places), *state.shape[1:]))
        at_ports[limited] = np.abs(self._voltages.voltage @ self._unpacked(state)[1])
        voltage_pu: Floats = (self.places.shares.T @ at_ports)[self.places.wholes]
        voltage_pu[limited] = at_ports[limited]
        return voltage_pu

    def called_for(self, state: Floats, least: Floats, most: Floats, *, capped: bool) -> Floats:
        positions, unknowns, _ = self._unpacked(state)
        flow, count, wanted = self._flow(positions), self._relays.count, positions.copy()
        if count:
            moves = self._relays.tap_moves(flow, unknowns, positions, capped=capped)
            wanted[:count] += self._raising * moves
        wanted[count:] = self._relays.switches(flow, unknowns, positions)
        wanted = np.clip(wanted, least, most) + 0.0
        # A capacitor waits for all that come before it.
        for first in np.flatnonzero(wanted != positions)[:1]:
            wanted[max(first + 1, count) :] = positions[max(first + 1, count) :]
        return wanted

    def step_effects(self, state: Floats) -> StepEffects:
        positions, unknowns, _ = self._unpacked(state)
        rows, sensed_pu = self._stepped(state)
        errors = self._relays.errors(self._flow(positions), unknowns)
        return StepEffects(rows, self._relays.in_half_bands(sensed_pu), errors)

    @cached_property
    def _raising(self) -> Floats:
        """By regulator: +1 if a step up raises the voltage at its sensor, and otherwise -1."""
        _, sensed_pu = self._stepped(self._unloaded)
        return np.asarray(np.sign(sensed_pu.diagonal()[: self._relays.count]))

    def _stepped(self, state: Floats) -> tuple[Floats, Floats]:
        """By control along the last axis: what a step up adds to each row, and at each sensor."""
        positions, unknowns, _ = self._unpacked(state)
        change, rows = self._tangent_of(state).drawing(
            self._relays.draws(self._flow(positions), unknowns, positions)
        )
        along = np.exp(-1j * np.angle(self._relays.sensed @ unknowns))
        sensed_pu = (along[:, None] * (self._relays.sensed @ change)).real
        return rows[1:], sensed_pu

    @cached_property
    def _flow_meters(self) -> tuple[list[str], sparse.csr_array]:
        """Each branch's name, and a matrix that sums its slots' power into its flow."""
        wiring, meters = self._wiring, dict[str, tuple[int, list[int]]]()
        distance = np.append(wiring.impedance, np.inf)  # The last is the ground's.
        for name, from_bus, to_bus in wiring.feeder.spans:
            near, far = (list(wiring.slots_at(name, bus)) for bus in (from_bus, to_bus))
            is_forward = distance[wiring.unknown[near]].min() <= distance[wiring.unknown[far]].min()
            meters.setdefault(name, (1, near) if is_forward else (-1, far))
        entries = [(sign, row, s) for row, (sign, own) in enumerate(meters.values()) for s in own]
        sign, row, slot = np.array(entries, dtype=np.intp).reshape(-1, 3).T
        return list(meters), sparse.csr_array(
            (sign, (row, slot)), (len(meters), len(wiring.unknown))
        )

    def _setting(self, positions: Floats) -> Setting:
        return self._setting_at(tuple(positions.tolist()))

    def _flow(self, positions: Floats) -> PowerFlow:
        return self._setting(positions).flow

    def _tangent_of(self, state: Floats) -> Tangent:
        if (tangent := self._tangents.get(key := state.tobytes())) is None:
            positions, unknowns, mva = self._unpacked(state)
            tangent = self._tangents[key] = Tangent(
                self._setting(positions), self._inputs, unknowns, mva
            )
        return tangent

    def _packed(self, positions: Floats, unknowns: Phasors, mva: Phasors) -> Floats:
        repeated = np.repeat(positions[:, None], unknowns.shape[1], axis=1)
        return np.vstack([repeated, unknowns.real, mva.real, unknowns.imag, mva.imag])

    def _unpacked(self, state: Floats) -> tuple[Floats, Phasors, Phasors]:
        real, imaginary = np.split(state[len(self.controls) :], 2)
        unknowns, mva = np.split(real + 1j * imaginary, [self._wiring.size])
        return self.positions(state), unknowns, mva
