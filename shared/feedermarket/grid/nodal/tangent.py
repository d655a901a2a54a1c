"""The intake and the limits' rows, linearised at one solution of the power flow."""

from typing import Any

import numpy as np
from scipy import sparse

from feedermarket.core.arrays import Floats, Indices, Phasors
from feedermarket.grid.nodal.power_flow import PowerFlow, factorised
from feedermarket.grid.nodal.rows import FlowRows, VoltageRows, power_gradient

_COLUMNS_AT_ONCE = 128


class Tangent:
    """Its *outputs* are the intake and then each row's excess. Its inputs are by place."""

    def __init__(
        self,
        state: Floats,
        flow: PowerFlow,
        rows: tuple[VoltageRows, FlowRows],
        to_ports: Any,
        unknowns: Phasors,
        mva: Phasors,
        shunt_mva: Phasors,
    ) -> None:
        self.state, (voltages, flows) = state, rows
        jacobian, per_mw, per_mvar = flow.jacobian(unknowns, mva)
        self._factors = factorised(jacobian)
        self._inputs = sparse.csr_array(sparse.hstack([per_mw @ to_ports, per_mvar @ to_ports]))

        slots = [slot for own in flow.wiring.source_slots.values() for slot in own]
        voltage, current = (
            (m @ unknowns, m) for m in (flow.wiring.incidence[slots], flow.currents[slots])
        )
        intake = sparse.csr_array(np.ones((1, len(slots)))) @ power_gradient(-1, voltage, current)
        of_flows, flow_scale = flows.tangent(flow, unknowns)
        gradient = sparse.vstack([intake, voltages.gradient(unknowns), of_flows], format="csr")
        self._outputs = sparse.hstack([gradient.real, -gradient.imag], format="csr")
        self.scale: Floats = np.append(voltages.scale, flow_scale)

        exact = np.concatenate(
            [
                [-(voltage[0] @ current[0].conj()).real],
                voltages.excess(unknowns[:, None]).ravel(),
                flows.measure(flow, unknowns[:, None])[0].ravel(),
            ]
        )
        injected = mva - shunt_mva
        moved = self._factors.solve(per_mw @ injected.real + per_mvar @ injected.imag)
        # The outputs when no place injects anything.
        self.constant: Floats = exact - self._outputs @ moved
        self._slopes: dict[int, Floats] = {}
        self._sizes: dict[tuple[float, float], tuple[Indices, Floats]] = {}

    def response(self, p_mw: Floats, q_mvar: Floats) -> Floats:
        moved = self._factors.solve(self._inputs @ np.concatenate([p_mw, q_mvar]))
        return np.asarray(self._outputs @ moved)

    def slopes(self, outputs: Indices) -> tuple[Floats, Floats]:
        """Outputs by places: per MW, and per Mvar."""
        if new := [output for output in outputs.tolist() if output not in self._slopes]:
            adjoint = self._factors.solve(self._outputs[new].toarray().T, trans="T")
            self._slopes.update(zip(new, (self._inputs.T @ adjoint).T, strict=True))
        lines = np.array([self._slopes[output] for output in outputs.tolist()])
        per_mw, per_mvar = np.hsplit(lines.reshape(len(outputs), self._inputs.shape[1]), 2)
        return per_mw, per_mvar

    def sizes(self, places: Indices, mix: tuple[float, float]) -> Floats:
        """Places by outputs: the size of the response to a unit of some mix of MW and Mvar."""
        known, table = self._sizes.get(mix, (places[:0], np.empty((0, len(self.constant)))))
        new, tables = np.setdiff1d(places, known), [table]
        for first in range(0, len(new), _COLUMNS_AT_ONCE):
            some = new[first : first + _COLUMNS_AT_ONCE]
            unit = np.zeros((self._inputs.shape[1] // 2, len(some)))
            unit[some, np.arange(len(some))] = 1
            tables.append(np.abs(self.response(mix[0] * unit, mix[1] * unit)).T)
        if len(new):
            self._sizes[mix] = known, table = np.append(known, new), np.vstack(tables)
        order = np.argsort(known)
        return table[order[np.searchsorted(known, places, sorter=order)]]

    def pushed(self, currents: Phasors) -> tuple[Phasors, Floats]:
        """How the unknowns and the outputs change when currents are injected at the nodes."""
        moved = self._factors.solve(np.vstack([currents.real, currents.imag]))
        real, imaginary = np.split(moved, 2)
        return real + 1j * imaginary, self._outputs @ moved
