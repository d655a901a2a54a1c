"""Basis reuse: solve one scenario with HiGHS, and many more with its basis.

Every balancing problem of a period has the same matrix and costs, whatever the scenario and the
schedule; only right-hand sides and bounds differ. A basis that was optimal once is therefore dual
feasible for all of them, and optimal wherever its solution is within bounds. That test is a few
matrix products for a whole batch. Only bases whose dual value is a scenario's greatest can pass it.
"""

from dataclasses import dataclass

import numpy as np

from feedermarket.core.arrays import Floats, Indices, Mask
from feedermarket.numerics.tolerances import NEGLIGIBLE_PRICE, SOLVER_TOLERANCE

# Where scenarios seldom share a basis, old ones cost more to try than they save.
_MOST_KEPT = 400


@dataclass
class Batch:
    """Problems min c·u, with A·u ≤ rhs (= in row 0) and 0 ≤ u ≤ upper, and their solutions."""

    matrix: Floats
    # Scenarios by rows.
    rhs: Floats
    # By column, but 0 for the `varying` columns, whose bounds are by scenario.
    upper: Floats
    varying: slice
    varying_upper: Floats

    def __post_init__(self) -> None:
        self.pending: Mask = np.ones(len(self.rhs), dtype=bool)
        self.values = np.zeros((len(self.rhs), len(self.upper)))
        self.prices = np.zeros_like(self.rhs)

    def upper_in(self, scenarios: int | Indices) -> Floats:
        upper = np.tile(self.upper, (*np.shape(scenarios), 1))
        upper[..., self.varying] = self.varying_upper[scenarios]
        return upper


class Basis:
    """Which columns are basic, which stand at their upper bound, and which rows are tight."""

    def __init__(
        self, batch: Batch, basic: Indices, tight: Indices, full: Mask, prices: Floats, cost: Floats
    ) -> None:
        self.prices = prices
        self.basic, self.tight = basic, tight
        self.inverse = np.linalg.inv(batch.matrix[tight][:, basic]).T
        # A column bounded at 0 is at both bounds, and its reduced cost says which one to keep.
        self.reduced_cost = cost + prices @ batch.matrix
        full = full | (self.reduced_cost < -NEGLIGIBLE_PRICE)
        full[basic] = False
        self.full = np.flatnonzero(full & np.isfinite(batch.upper))
        self.varying_full = full[batch.varying].astype(float)
        start, stop = batch.varying.start, batch.varying.stop
        self.varying_basic = np.flatnonzero((basic >= start) & (basic < stop))
        self.basic_place = basic[self.varying_basic] - start

    def apply(self, batch: Batch, scenarios: Indices) -> None:
        """Solve those of the scenarios for which this basis is optimal."""
        varying_upper = batch.varying_upper[scenarios]
        varying_values = varying_upper * self.varying_full
        full_values = batch.upper[self.full]
        room = batch.rhs[scenarios] - batch.matrix[:, self.full] @ full_values
        room -= varying_values @ batch.matrix[:, batch.varying].T
        values = room[:, self.tight] @ self.inverse
        room -= values @ batch.matrix[:, self.basic].T
        headroom = batch.upper[self.basic] - values
        if len(self.varying_basic):
            headroom[:, self.varying_basic] += varying_upper[:, self.basic_place]
        margin = np.concatenate([values, headroom, room, -room[:, :1]], axis=1).min(axis=1)
        fits = margin >= -SOLVER_TOLERANCE
        solved = scenarios[fits]
        if len(solved):
            batch.values[solved[:, None], self.full] = full_values
            batch.values[solved, batch.varying] = varying_values[fits]
            batch.values[solved[:, None], self.basic] = values[fits]
            batch.prices[solved, : len(self.prices)] = self.prices
            batch.pending[solved] = False


class BasisPool:
    """The bases found so far. Rows added since then are slack in them, and new columns at 0."""

    def __init__(self) -> None:
        self._bases: list[Basis] = []

    def add(self, basis: Basis) -> None:
        self._bases.append(basis)
        del self._bases[:-_MOST_KEPT]

    def apply(self, batch: Batch) -> None:
        """Solve every scenario for which a known basis is optimal."""
        if not self._bases:
            return
        prices = np.zeros((len(self._bases), batch.rhs.shape[1]))
        constant = np.empty(len(self._bases))
        for index, basis in enumerate(self._bases):
            prices[index, : len(basis.prices)] = basis.prices
            constant[index] = basis.reduced_cost[basis.full] @ batch.upper[basis.full]
        slope = np.array([b.reduced_cost[batch.varying] * b.varying_full for b in self._bases])
        dual_value = constant[:, None] + slope @ batch.varying_upper.T - prices @ batch.rhs.T
        best = dual_value >= dual_value.max(axis=0) - SOLVER_TOLERANCE
        counts = best.sum(axis=1)
        for index in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]:
            scenarios = np.flatnonzero(best[index] & batch.pending)
            if len(scenarios):
                self._bases[index].apply(batch, scenarios)
