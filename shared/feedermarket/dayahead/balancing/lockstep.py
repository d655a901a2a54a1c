"""The dual simplex method on many scenarios in lockstep, for those that seldom share a basis.

Each scenario has a basis of its own, and all pivot at once in NumPy. A scenario starts from the
last basis of the one nearest to it in total, which is itself if only the schedule has changed. A
solution counts only once it passes the conditions of optimality; the rest are left pending.

Here every row has a slack, and the slack of row i is column −1 − i, so that a basis keeps its
meaning when rows and columns are added.
"""

import numpy as np

from feedermarket.core.arrays import Floats, Indices, Mask
from feedermarket.dayahead.balancing.bases import Batch
from feedermarket.numerics.tolerances import NEGLIGIBLE_PRICE, SOLVER_TOLERANCE

# Scenarios that pivot together: few enough for their tables to stay in the processor's cache.
_TOGETHER = 128
_MOST_PIVOTS = 200
_LEAST_PIVOT = 1e-9
# Columns that one pivot may pass, each of which moves to its other bound.
_MOST_FLIPS = 24
# For each scenario that wants to shed.
_SHEDS_AT_ONCE = 4


class Lockstep:
    def __init__(self, sheds: slice) -> None:
        # Loads are many and seldom shed, so each is left out until some scenario wants it.
        self._left_out = np.arange(sheds.start, sheds.stop)
        # The scenarios solved so far, by rising total, and their basic columns.
        self._totals_mw, self._basic = np.empty(0), np.empty((0, 0), dtype=np.intp)

    def solve(self, batch: Batch, cost: Floats, totals_mw: Floats) -> None:
        slacks = -1 - np.arange(len(batch.matrix))
        added = slacks[self._basic.shape[1] :]
        self._basic = np.hstack([self._basic, np.tile(added, (len(self._basic), 1))])
        for first in range(0, len(totals_mw), _TOGETHER):
            scenarios = np.arange(first, min(first + _TOGETHER, len(totals_mw)))
            basic = np.tile(slacks, (len(scenarios), 1))
            if len(self._basic):
                basic = self._basic[np.searchsorted(self._totals_mw[:-1], totals_mw[scenarios])]
            self._solve_some(batch, cost, scenarios, basic)
            solved = ~batch.pending[scenarios]
            self._totals_mw, latest = np.unique(
                np.append(totals_mw[scenarios[solved]], self._totals_mw), return_index=True
            )
            self._basic = np.vstack([basic[solved], self._basic])[latest]

    def _solve_some(self, batch: Batch, cost: Floats, scenarios: Indices, basic: Indices) -> None:
        """`basic` has a start for each of the scenarios, and is overwritten."""
        todo = np.arange(len(scenarios))
        while len(todo):
            columns = np.delete(np.arange(len(cost)), self._left_out)
            own, start = scenarios[todo], basic[todo]
            simplex = _Simplex(batch, cost, own, columns)
            found, values, prices, is_optimal = simplex.solve(
                np.where(start < 0, start, np.searchsorted(columns, start))
            )
            basic[todo] = np.where(found < 0, found, columns[np.maximum(found, 0)])
            reduced_cost = cost[self._left_out] + prices @ batch.matrix[:, self._left_out]
            again = is_optimal & (reduced_cost < -SOLVER_TOLERANCE).any(axis=1)
            wanted = np.argsort(reduced_cost[again], axis=1, kind="stable")[:, :_SHEDS_AT_ONCE]
            self._left_out = np.delete(self._left_out, wanted.ravel())
            done = is_optimal & ~again
            batch.values[own[done, None], columns] = values[done, : len(columns)]
            batch.prices[own[done]] = prices[done]
            batch.pending[own[done]] = False
            todo = todo[again]


class _Simplex:
    """Some scenarios' problems over some columns. Tables have a line for each scenario."""

    def __init__(self, batch: Batch, cost: Floats, scenarios: Indices, columns: Indices) -> None:
        rows = len(batch.matrix)
        self.matrix = np.hstack([batch.matrix[:, columns], np.eye(rows)[:, ::-1]])
        self.cost, self.rhs = np.append(cost[columns], np.zeros(rows)), batch.rhs[scenarios]
        self.upper = np.full((len(scenarios), len(self.cost)), np.inf)
        self.upper[:, : len(columns)] = batch.upper_in(scenarios)[:, columns]
        self.upper[:, -1] = 0  # The balance is exact.

    def solve(self, basic: Indices) -> tuple[Indices, Floats, Floats, Mask]:
        """From dual feasible bases: the last ones, their values and prices, and if optimal."""
        inverse = np.asarray(np.linalg.inv(self.matrix.T[basic].mT), dtype=float)
        reduced_cost = self.cost + self._prices(basic, inverse) @ self.matrix
        # A column that is not basic stands at the bound which its reduced cost prefers.
        values = np.where((reduced_cost < 0) & np.isfinite(self.upper), self.upper, 0)
        todo = np.arange(len(basic))
        for _ in range(_MOST_PIVOTS):
            values[todo[:, None], basic[todo]] = 0
            level = np.matvec(inverse[todo], self.rhs[todo] - values[todo] @ self.matrix.T)
            values[todo[:, None], basic[todo]] = level
            beyond = level - np.clip(level, 0, self.upper[todo[:, None], basic[todo]])
            beyond[np.abs(beyond) <= SOLVER_TOLERANCE / 10] = 0
            infeasible = beyond.any(axis=1)
            if not infeasible.any():
                break
            todo = self._pivot(todo[infeasible], beyond[infeasible], basic, inverse, values)
        prices = self._prices(basic, inverse)
        return basic, values, prices, self._is_optimal(values, prices)

    def _pivot(
        self, todo: Indices, beyond: Floats, basic: Indices, inverse: Floats, values: Floats
    ) -> Indices:
        """One pivot in each scenario, in place. Returns those in which there was one to make."""
        each, own_basic, own_inverse = np.arange(len(todo)), basic[todo], inverse[todo]
        # The row that leaves is the one with the steepest edge.
        row = (beyond**2 / np.vecdot(own_inverse, own_inverse)).argmax(axis=1)
        excess, line = beyond[each, row], own_inverse[each, row]
        upper = self.upper[todo]
        # By column: how fast leaving its bound mends that row, and what each MW mended costs.
        direction = 1.0 - 2.0 * (values[todo] > 0)
        mends = (line * np.sign(excess)[:, None]) @ self.matrix * direction
        mends[each[:, None], own_basic] = 0
        reduced_cost = self.cost + self._prices(own_basic, own_inverse) @ self.matrix
        can_enter = (mends > _LEAST_PIVOT) & (upper > 0)
        if not (moves := can_enter.any(axis=1)).all():  # Rounding has left some with no way on.
            return self._pivot(todo[moves], beyond[moves], basic, inverse, values)
        mends = np.maximum(mends, _LEAST_PIVOT)
        ratio = np.where(can_enter, np.abs(reduced_cost) / mends, np.inf)

        # The cheapest columns flip while that leaves the row unmended, and the next one enters.
        cheapest = np.argpartition(ratio, min(_MOST_FLIPS, ratio.shape[1] - 1))[:, :_MOST_FLIPS]
        order = np.lexsort((cheapest, ratio[each[:, None], cheapest]))
        cheapest = np.take_along_axis(cheapest, order, axis=1)
        at = each[:, None], cheapest
        short = (mends[at] * upper[at]).cumsum(axis=1) < np.abs(excess)[:, None]
        flips = np.minimum(short.sum(axis=1), can_enter[at].sum(axis=1) - 1)
        scenario, place = np.nonzero(np.arange(cheapest.shape[1]) < flips[:, None])
        flipped = todo[scenario], cheapest[scenario, place]
        values[flipped] = self.upper[flipped] - values[flipped]
        leaving, entering = own_basic[each, row], cheapest[each, flips]
        values[todo, leaving] = np.where(excess > 0, upper[each, leaving], 0)

        column = np.matvec(own_inverse, self.matrix.T[entering])
        line /= column[each, row, None]
        own_inverse -= column[:, :, None] * line[:, None, :]
        own_inverse[each, row] = line
        inverse[todo] = own_inverse
        is_slack = entering >= len(self.cost) - len(self.matrix)
        basic[todo, row] = entering - is_slack * len(self.cost)
        return todo

    def _prices(self, basic: Indices, inverse: Floats) -> Floats:
        return np.asarray(-np.vecmat(self.cost[basic], inverse))

    def _is_optimal(self, values: Floats, prices: Floats) -> Mask:
        """Rows and bounds hold, and no column could move so as to lower the cost."""
        reduced_cost = self.cost + prices @ self.matrix
        holds = np.abs(values @ self.matrix.T - self.rhs) <= SOLVER_TOLERANCE
        fits = (values >= -SOLVER_TOLERANCE) & (values <= self.upper + SOLVER_TOLERANCE)
        fits &= (reduced_cost >= -NEGLIGIBLE_PRICE) | (values >= self.upper - SOLVER_TOLERANCE)
        fits &= (reduced_cost <= NEGLIGIBLE_PRICE) | (values <= SOLVER_TOLERANCE)
        return np.asarray(holds.all(axis=1) & fits.all(axis=1))
