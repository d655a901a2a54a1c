"""The second stage, (26)–(37): balance a batch of scenarios under a fixed schedule.

A scenario's problem has one column for each action, one row for the power balance, and one row for
each limit that some scenario has broken so far. Any row may be missed at a penalty, so that every
scenario has a cost. HiGHS solves only the scenarios that no known basis does.
"""

from dataclasses import dataclass, replace

import numpy as np

from feedermarket.core.arrays import Floats, Indices, Mask
from feedermarket.dayahead.balancing.bases import Basis, BasisPool, Batch
from feedermarket.dayahead.problem.engine import Schedule
from feedermarket.dayahead.problem.limit_rows import LimitRows
from feedermarket.dayahead.problem.offers import Book
from feedermarket.grid.radial.network import EXCESS_TOLERANCE, PURCHASE
from feedermarket.numerics.linear_program import TOLERANCE, LinearProgram

_SHEDS_AT_ONCE = 32


@dataclass(frozen=True)
class Balanced:
    """The optimal balancing of each scenario."""

    schedule: Schedule
    # Per hour, penalties included.
    cost: Floats
    # Scenarios by actions.
    action_mw: Floats
    # Network rows, PURCHASE first; and scenarios by those rows.
    rows: Indices
    prices: Floats
    missing_mw: Floats

    def of(self, scenarios: Indices) -> "Balanced":
        tables = "cost", "action_mw", "prices", "missing_mw"
        return replace(self, **{name: getattr(self, name)[scenarios] for name in tables})

    @property
    def missed(self) -> Mask:
        """Scenarios by rows: whether the row is missed by more than rounding."""
        return self.missing_mw > 10 * EXCESS_TOLERANCE


class Balancer:
    """Balances scenarios of one period, and grows quicker with each batch."""

    def __init__(self, book: Book, limits: LimitRows, penalty: float) -> None:
        self.book, self.limits, self.penalty = book, limits, penalty
        self._pool = BasisPool()
        self._program = LinearProgram()
        self._rows = np.empty(0, dtype=np.intp)
        # The columns: the actions, a surplus of power, then each row's missing relief.
        self._cost = np.append(book.actions.cost, penalty)
        self._matrix = np.empty((0, len(self._cost)))
        # Those of them that HiGHS has, in its order. Loads are many and seldom shed.
        self._columns = np.delete(np.arange(len(self._cost)), book.sheds)
        self._program.add_columns(self._cost[self._columns], np.inf)
        self._spills = np.arange(book.spills.start, book.spills.stop)
        self._enforce(np.array([PURCHASE]))

    def balance(self, schedule: Schedule, output_mw: Floats) -> Balanced:
        book, actions = self.book, len(self.book.actions)
        injection_mw = book.sign * schedule.energy_mw
        values, prices = np.zeros((len(output_mw), 0)), np.zeros((len(output_mw), 0))
        # Scenarios of like totals have like bases, which warms HiGHS's start.
        todo = np.argsort(output_mw.sum(axis=1), kind="stable")
        while True:
            batch = self._solve(schedule, output_mw[todo])
            values = _overwritten(values, todo, batch.values)
            prices = _overwritten(prices, todo, batch.prices)
            deviation_mw = book.deviation_mw(schedule, output_mw[todo], batch.values[:, :actions])
            rows, excess = self.limits.broken(injection_mw, deviation_mw)
            new = ~np.isin(rows, self._rows)
            if not new.any():
                break
            self._enforce(self.limits.worst(rows[new], excess[:, new].max(axis=0)))
            todo = todo[excess[:, new].max(axis=1) > EXCESS_TOLERANCE]
        missing_mw = values[:, actions + 1 :].copy()
        missing_mw[:, PURCHASE] += values[:, actions]
        return Balanced(
            schedule, values @ self._cost, values[:, :actions], self._rows, prices, missing_mw
        )

    def _enforce(self, rows: Indices) -> None:
        actions, count = self.book.actions, len(rows)
        relief_cost = np.full(count, self.penalty)
        self._program.add_columns(relief_cost, np.inf)
        self._columns = np.append(self._columns, len(self._cost) + np.arange(count))
        self._cost = np.append(self._cost, relief_cost)
        lines = np.zeros((count, len(self._cost)))
        lines[:, : len(actions)] = self.limits.coefficients(rows)[:, actions.owner] * actions.sign
        lines[:, len(actions)] = rows == PURCHASE
        lines[:, -count:] = -np.eye(count)
        every = np.tile(np.arange(len(self._columns)), (count, 1))
        self._program.add_rows(every, lines[:, self._columns], upper=0.0)
        self._matrix = np.vstack([np.pad(self._matrix, [(0, 0), (0, count)]), lines])
        self._rows = np.append(self._rows, rows)

    def _solve(self, schedule: Schedule, output_mw: Floats) -> Batch:
        """Solve each scenario under the rows enforced so far."""
        book = self.book
        limits, injection_mw = self.limits, book.sign * schedule.energy_mw
        room = -limits.excess(injection_mw)[self._rows]
        # The purchase stays at its day-ahead value.
        room[PURCHASE] = limits.schedule_margin[PURCHASE] + limits.schedule_purchase @ injection_mw
        per_site = self.limits.coefficients(self._rows)[:, book.sites]
        rhs = room - (output_mw - schedule.energy_mw[book.sites]) @ per_site.T
        upper = np.full(len(self._cost), np.inf)
        upper[book.reserves] = book.held_mw(schedule)
        upper[book.spills] = 0
        upper[book.sheds] = book.actions.mw[book.sheds]

        batch = Batch(self._matrix, rhs, upper, book.spills, output_mw)
        self._pool.apply(batch)
        self._program.bound_columns(np.arange(len(self._columns)), upper[self._columns])
        while len(pending := np.flatnonzero(batch.pending)):
            basis = self._solve_one(batch, pending[0])
            self._pool.add(basis)
            if len(pending) > 1:
                basis.apply(batch, pending[1:])
        return batch

    def _solve_one(self, batch: Batch, scenario: int) -> Basis:
        rhs = batch.rhs[scenario]
        lower = np.full(len(rhs), -np.inf)
        lower[PURCHASE] = rhs[PURCHASE]
        self._program.bound_rows(np.arange(len(rhs)), lower, rhs)
        self._program.bound_columns(self._spills, batch.varying_upper[scenario])
        optimum = self._program.solve()
        while self._add_sheds(batch, optimum.savings):
            optimum = self._program.solve()
        batch.values[scenario, self._columns] = optimum.values
        batch.prices[scenario] = optimum.savings
        batch.pending[scenario] = False
        basic, slack = self._program.basis()
        tight = np.ones(len(rhs), dtype=bool)
        tight[slack] = False
        basic, full = self._columns[basic], batch.values[scenario] > 0
        return Basis(batch, basic, np.flatnonzero(tight), full, optimum.savings, self._cost)

    def _add_sheds(self, batch: Batch, prices: Floats) -> bool:
        """Give HiGHS the loads most worth shedding at these prices, if any is."""
        reduced_cost = self._cost + prices @ self._matrix
        reduced_cost[self._columns] = 0
        wanted = np.flatnonzero(reduced_cost < -TOLERANCE)
        if len(wanted):
            new = wanted[np.argsort(reduced_cost[wanted], kind="stable")[:_SHEDS_AT_ONCE]]
            rows = np.tile(np.arange(len(prices)), (len(new), 1))
            self._program.add_columns(
                self._cost[new], batch.upper[new], rows=rows, values=self._matrix[:, new].T
            )
            self._columns = np.append(self._columns, new)
        return bool(len(wanted))


def _overwritten(table: Floats, lines: Indices, values: Floats) -> Floats:
    """The table, widened with zeros to fit `values`, which replace some of its lines."""
    wider = np.zeros((len(table), values.shape[1]))
    wider[:, : table.shape[1]] = table
    wider[lines] = values
    return wider
