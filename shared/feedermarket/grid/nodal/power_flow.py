"""The wired system with its taps and switches set, and its power flow.

With M the matrix, B the ports and s their power, the unknowns x solve M x = emf + Bᵀ conj(s / B x).
That is iterated as a drop from the no-load voltages, on one factorisation for all profiles.
Anderson mixing keeps it converging near voltage collapse, where the plain iteration stalls.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from feedermarket.core.arrays import Indices, Phasors
from feedermarket.core.errors import InputError
from feedermarket.grid.nodal.real_form import real_form
from feedermarket.grid.nodal.wiring import Wiring

_TOLERANCE_PU = 1e-9
# With few loaded ports a dense impedance matrix is quicker, if about so many iterations repay it.
_MOST_DENSE, _ITERATIONS = 400, 8
# Mixing begins once an iteration leaves more than this share of the error.
_SLOW = 0.2
_MOST_ITERATIONS = 100
# A profile is given up when so many iterations in a row bring it no nearer.
_PATIENCE = 10
_MEMORY = 3
# Below this share of its no-load voltage, a solution is the low one at which no feeder runs.
_COLLAPSED = 0.45


class PowerFlow:
    def __init__(self, wiring: Wiring, ratios: Phasors) -> None:
        self.wiring, self.ratios = wiring, ratios
        self.currents = wiring.currents(ratios)
        self.matrix = wiring.matrix(self.currents)
        self._factors = factorised(self.matrix)
        self.unloaded: Phasors = self._factors.solve(wiring.emf)
        self._impedances: tuple[bytes, Phasors, Phasors] | None = None

    @cached_property
    def real_matrix(self) -> Any:
        return real_form(self.matrix)

    def solve(self, mva: Phasors) -> Phasors:
        """Unknowns by profiles, for what is injected at each port. NaN where there is none."""
        loaded, count = np.flatnonzero(mva.any(axis=1)), mva.shape[1]
        if not len(loaded):
            return np.repeat(self.unloaded[:, None], count, axis=1)
        ports = self.wiring.ports[loaded]
        power, unloaded = np.ascontiguousarray(mva[loaded].T), ports @ self.unloaded
        if len(loaded) <= min(_MOST_DENSE, _ITERATIONS * count):
            everywhere, at_ports = self._dense(loaded, ports)
            drops = _currents(power, unloaded, lambda current: current @ at_ports) @ everywhere
            return np.asarray((drops + self.unloaded).T)
        into_nodes = ports.T

        def drops_by(current: Phasors) -> Any:
            return self._factors.solve(into_nodes @ current.T)

        current = _currents(power, unloaded, lambda own: (ports @ drops_by(own)).T)
        return np.asarray(drops_by(current) + self.unloaded[:, None])

    def _dense(self, loaded: Indices, ports: Any) -> tuple[Phasors, Phasors]:
        """By loaded port: what a unit of its current adds to each unknown, and at those ports."""
        if not self._impedances or self._impedances[0] != loaded.tobytes():
            everywhere = self._factors.solve(ports.T.toarray().astype(complex))
            self._impedances = loaded.tobytes(), everywhere.T, (ports @ everywhere).T
        return self._impedances[1:]


def _currents(power: Phasors, unloaded: Phasors, drops_by: Callable[[Phasors], Phasors]) -> Phasors:
    """Profiles by loaded ports. Those that are done drop out of the iteration."""
    solution, left = np.full_like(power, np.nan), np.arange(len(power))
    voltage, mixer = np.tile(unloaded, (len(left), 1)), _Anderson()
    nearest, stalls, is_slow = np.full(len(left), np.inf), np.zeros(len(left)), False
    with np.errstate(all="ignore"):
        for _ in range(_MOST_ITERATIONS):
            following = np.add(drops_by((power / voltage).conj()), unloaded, order="C")
            residual = following - voltage
            error = np.abs(residual.view(float)).max(axis=1)
            is_slow = is_slow or bool((error > _SLOW * nearest).any())
            stalls, nearest = (stalls + 1) * (error >= nearest), np.minimum(error, nearest)
            going = (error >= _TOLERANCE_PU) & (error < np.inf) & (stalls < _PATIENCE)
            if not going.all():
                found = error < _TOLERANCE_PU
                found[found] = np.abs(following[found] / unloaded).min(axis=1) > _COLLAPSED
                solution[left[found]] = (power[found] / following[found]).conj()
                if not going.any():
                    break
                power, left, nearest, stalls = (a[going] for a in (power, left, nearest, stalls))
            voltage = mixer.next(following, residual, going) if is_slow else following[going]
    return solution


def factorised(matrix: Any) -> Any:
    matrix = sparse.csc_array(matrix)
    matrix.eliminate_zeros()
    try:
        # A feeder's factors have no dense blocks worth gathering.
        return splu(matrix, permc_spec="MMD_ATA", relax=1, panel_size=1)
    except RuntimeError:
        raise InputError(
            "the feeder's equations have no single solution: some part has no path to the ground "
            "or to a source, or an impedance resonates"
        ) from None


class _Anderson:
    """Mixes each profile's last few iterates so that their residuals cancel."""

    def __init__(self) -> None:
        self._iterates: list[Any] = []
        self._residuals: list[Any] = []

    def next(self, iterate: Phasors, residual: Phasors, going: Any) -> Phasors:
        # The map is not complex-linear, so the weights are real.
        iterates = [*self._iterates[-_MEMORY:], iterate.view(float)]
        residuals = [*self._residuals[-_MEMORY:], residual.view(float)]
        if not going.all():
            iterates, residuals = ([each[going] for each in kept] for kept in (iterates, residuals))
        self._iterates, self._residuals, mixed = iterates, residuals, iterates[-1]
        if len(iterates) > 1:
            moves = residuals[-1][:, None] - np.stack(residuals[:-1], axis=1)
            gram = moves @ moves.transpose(0, 2, 1)
            gram += np.eye(moves.shape[1]) * (1e-10 * gram + 1e-300)
            weights = np.linalg.solve(gram, moves @ residuals[-1][..., None])
            for weight, earlier in zip(weights.transpose(1, 0, 2), iterates, strict=False):
                mixed = mixed - weight * (iterates[-1] - earlier)
        return np.asarray(mixed.view(complex))
