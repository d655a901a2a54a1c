"""The wired system with its taps and switches set: its power flow, and that flow's Jacobian.

With M the matrix, B the ports and s their power, the unknowns x solve M x = emf + Bᵀ conj(s / B x).
That is iterated as a drop from the no-load voltages, on one factorisation for all profiles.
Anderson mixing keeps it converging near voltage collapse, where the plain iteration stalls.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from feedermarket.core.arrays import Phasors
from feedermarket.core.errors import InputError
from feedermarket.grid.nodal.wiring import Wiring

_TOLERANCE_PU = 1e-10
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

    def solve(self, mva: Phasors) -> Phasors:
        """Unknowns by profiles, for what is injected at each port. NaN where there is none."""
        loaded = np.flatnonzero(mva.any(axis=1))
        if not len(loaded):
            return np.repeat(self.unloaded[:, None], mva.shape[1], axis=1)
        ports = self.wiring.ports[loaded]
        into_nodes, unloaded = ports.T.tocsr(), ports @ self.unloaded
        solution = np.full((mva.shape[1], self.wiring.size), np.nan, dtype=complex)
        # From here on profiles come first, and those that are done drop out.
        power, left = np.ascontiguousarray(mva[loaded].T), np.arange(mva.shape[1])
        voltage, mixer = np.tile(unloaded, (len(left), 1)), _Anderson()
        nearest, stalls = np.full(len(left), np.inf), np.zeros(len(left))
        with np.errstate(all="ignore"):
            for _ in range(_MOST_ITERATIONS):
                drop = self._factors.solve(into_nodes @ (power / voltage).conj().T)
                following = np.ascontiguousarray((ports @ drop).T) + unloaded
                error = np.abs(following - voltage).max(axis=1)
                stalls, nearest = (stalls + 1) * (error >= nearest), np.minimum(error, nearest)
                done = error < _TOLERANCE_PU
                found = done & (np.abs(following / unloaded).min(axis=1) > _COLLAPSED)
                solution[left[found]] = drop.T[found] + self.unloaded
                if not (going := ~done & np.isfinite(error) & (stalls < _PATIENCE)).any():
                    break
                voltage = mixer.next(following, following - voltage, going)
                power, left, nearest, stalls = (a[going] for a in (power, left, nearest, stalls))
        return solution.T

    def jacobian(self, unknowns: Phasors, mva: Phasors) -> tuple[Any, Any, Any]:
        """At a solution, in real and then imaginary parts: J, R and S in J dx = R dp + S dq."""
        ports = self.wiring.ports
        voltage = ports @ unknowns
        loads = ports.T @ sparse.diags_array((mva / voltage**2).conj()) @ ports
        both, either = self.matrix + loads, self.matrix - loads
        jacobian = sparse.block_array([[both.real, -either.imag], [both.imag, either.real]])
        per_mw = ports.T @ sparse.diags_array(1 / voltage.conj())
        return (
            jacobian,
            sparse.vstack([per_mw.real, per_mw.imag]),
            sparse.vstack([per_mw.imag, -per_mw.real]),
        )


def factorised(matrix: Any) -> Any:
    matrix = sparse.csc_array(matrix)
    matrix.eliminate_zeros()
    try:
        # A feeder's factors have no dense blocks worth gathering.
        return splu(matrix, relax=1, panel_size=1)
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
