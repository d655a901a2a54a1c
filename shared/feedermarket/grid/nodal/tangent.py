"""The intake and the limits' rows, linearised at one solution of the power flow."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from feedermarket.core.arrays import Floats, Indices, Phasors
from feedermarket.grid.nodal.power_flow import PowerFlow, factorised
from feedermarket.grid.nodal.real_form import real_form, times_conjugate
from feedermarket.grid.nodal.rows import Rows

_COLUMNS_AT_ONCE = 128
_KEPT_SIZES = 6


class Setting:
    """The power flow and the gauges at one set of the controls' positions."""

    def __init__(self, flow: PowerFlow, rows: Rows) -> None:
        self.flow, self.rows, self.gauges = flow, rows, rows.gauges(flow.currents)

    @cached_property
    def real_gauges(self) -> Any:
        return real_form(self.gauges)


class Inputs(NamedTuple):
    """How the places' MW and then their Mvar reach the ports, in real form; and the shunts."""

    matrix: Any
    shunt_mva: Phasors


class Tangent:
    """Its *outputs* are the intake and then each row's excess."""

    def __init__(self, setting: Setting, inputs: Inputs, unknowns: Phasors, mva: Phasors) -> None:
        self._setting, flow, rows = setting, setting.flow, setting.rows
        ports, into_nodes = flow.wiring.real_ports
        voltage = flow.wiring.ports @ unknowns
        loads = into_nodes @ times_conjugate((mva / voltage**2).conj()) @ ports
        self._factors = factorised(flow.real_matrix + loads)
        per_mva = into_nodes @ times_conjugate(1 / voltage.conj())
        self._inputs = per_mva @ inputs.matrix
        self._from_adjoint = self._inputs.T

        readings = setting.gauges @ unknowns
        self._gradient, self.scale = rows.gradient(readings)
        self._outputs = self._gradient @ setting.real_gauges
        exact = rows.measure(readings[:, None])
        moved = self._factors.solve(per_mva @ (mva - inputs.shunt_mva).view(float))
        # The outputs when no place injects anything.
        self.constant: Floats = (
            np.append(exact.taken_mw.sum(), exact.excess) - self._outputs @ moved
        )
        self._slopes: dict[int, Floats] = {}
        self._sizes: dict[tuple[tuple[float, float], bytes], Floats] = {}

    def response(self, p_mw: Floats, q_mvar: Floats) -> Floats:
        moved = self._factors.solve(self._inputs @ np.concatenate([p_mw, q_mvar]))
        return np.asarray(self._outputs @ moved)

    def slopes(self, outputs: Indices) -> tuple[Floats, Floats]:
        """Outputs by places: per MW, and per Mvar."""
        if new := [output for output in outputs.tolist() if output not in self._slopes]:
            picked, matrix = np.zeros((len(new), self._outputs.shape[1])), self._outputs
            for line, output in zip(picked, new, strict=True):
                own = slice(*matrix.indptr[output : output + 2])
                line[matrix.indices[own]] = matrix.data[own]
            adjoint = self._factors.solve(picked.T, trans="T")
            self._slopes.update(zip(new, (self._from_adjoint @ adjoint).T, strict=True))
        lines = np.array([self._slopes[output] for output in outputs.tolist()])
        per_mw, per_mvar = np.hsplit(lines.reshape(len(outputs), self._inputs.shape[1]), 2)
        return per_mw, per_mvar

    def sizes(self, places: Indices, mix: tuple[float, float]) -> Floats:
        """Places by outputs: the size of the response to a unit of some mix of MW and Mvar."""
        # Kept by the whole set, since a column's last digits depend on those solved with it.
        if (table := self._sizes.pop(key := (mix, places.tobytes()), None)) is None:
            table = np.empty((len(places), len(self.constant)))
            for first in range(0, len(places), _COLUMNS_AT_ONCE):
                some = places[first : first + _COLUMNS_AT_ONCE]
                unit = np.zeros((self._inputs.shape[1] // 2, len(some)))
                unit[some, np.arange(len(some))] = 1
                response = self.response(mix[0] * unit, mix[1] * unit)
                table[first : first + len(some)] = np.abs(response).T
        self._sizes = dict([*self._sizes.items(), (key, table)][-_KEPT_SIZES:])
        return table

    def drawing(self, currents: Phasors) -> tuple[Phasors, Floats]:
        """How the unknowns and the outputs change when the slots draw these currents more."""
        pushed = -self._setting.flow.wiring.incidence.T @ currents
        moved = self._factors.solve(np.ascontiguousarray(pushed.T).view(float).T)
        direct = np.ascontiguousarray(self._setting.rows.of_currents(currents).T).view(float).T
        return moved[::2] + 1j * moved[1::2], self._outputs @ moved + self._gradient @ direct


class Blend:
    """Each output from one of several tangents. All have the first one's constant."""

    def __init__(self, tangents: Sequence[Tangent], choice: Indices) -> None:
        self._tangents, self._choice, self.constant = tangents, choice, tangents[0].constant
        self.scale: Floats = np.choose(choice[1:], [own.scale for own in tangents])

    def response(self, p_mw: Floats, q_mvar: Floats) -> Floats:
        each = [own.response(p_mw, q_mvar).T for own in self._tangents]
        return np.asarray(np.choose(self._choice, each).T)

    def slopes(self, outputs: Indices) -> tuple[Floats, Floats]:
        lines = np.empty((2, len(outputs), self._tangents[0].slopes(outputs[:0])[0].shape[1]))
        for number, own in enumerate(self._tangents):
            chosen = self._choice[outputs] == number
            lines[:, chosen] = own.slopes(outputs[chosen])
        return lines[0], lines[1]

    def sizes(self, places: Indices, mix: tuple[float, float]) -> Floats:
        each = [own.sizes(places, mix) for own in self._tangents]
        return np.asarray(np.choose(self._choice, each))
