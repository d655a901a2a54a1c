"""The second stage, (26)–(37): balance a batch of scenarios under a fixed schedule.

A scenario's problem has one column for each action, one row for the power balance, and one row for
each limit that some scenario has broken so far. Any row may be missed at a penalty, so that every
scenario has a cost. HiGHS solves only the scenarios that no known basis does, or else those
that pivoting in lockstep leaves over.
"""

from dataclasses import dataclass, replace

import numpy as np

from feedermarket.core.arrays import Floats, Indices, Mask
from feedermarket.dayahead.balancing.bases import Basis, BasisPool, Batch
from feedermarket.dayahead.balancing.lockstep import Lockstep
from feedermarket.dayahead.problem.by_row import ByRow
from feedermarket.dayahead.problem.limit_rows import LimitRows
from feedermarket.dayahead.problem.offers import Offers
from feedermarket.dayahead.problem.schedule import Schedule
from feedermarket.numerics.linear_program import LinearProgram
from feedermarket.numerics.tolerances import MISSED_MW, NEGLIGIBLE_MW, SOLVER_TOLERANCE

# Scenarios balanced at once, which bounds a task's memory.
BATCH = 2000
_SHEDS_AT_ONCE = 32
# With more priced rows than this in a scenario, few scenarios share their prices.
_MANY_PRICES = 4


def are_many(prices: ByRow) -> bool:
    """Of prices by scenario: whether so many limits bind that each scenario is a case apart."""
    return bool(np.count_nonzero(prices.table) > _MANY_PRICES * len(prices.table))


@dataclass(frozen=True)
class Balanced:
    """The optimal balancing of each scenario. Costs are per hour, penalties included."""

    schedule: Schedule
    schedule_cost: float
    cost: Floats
    # Scenarios by actions.
    action_mw: Floats
    prices: ByRow
    missing_mw: ByRow

    def of(self, scenarios: Indices) -> "Balanced":
        tables = "cost", "action_mw", "prices", "missing_mw"
        return replace(self, **{name: getattr(self, name)[scenarios] for name in tables})

    @property
    def expected_cost(self) -> float:
        """Of both stages."""
        return self.schedule_cost + float(self.cost.mean())

    @property
    def missed(self) -> Mask:
        """Where `missing_mw` is more than rounding."""
        return self.missing_mw.table > MISSED_MW


class Balancer:
    """Balances scenarios of one period, and grows quicker with each batch."""

    def __init__(self, offers: Offers, limits: LimitRows, penalty: float) -> None:
        self.offers, self.limits, self.penalty = offers, limits, penalty
        self._pool = BasisPool()
        self._lockstep = Lockstep(offers.sheds)
        self._program = LinearProgram()
        # The limits enforced so far, whose rows follow the balance's.
        self._rows = np.empty(0, dtype=np.intp)
        # The columns: the actions, a surplus of power, then each row's missing relief.
        self._cost = np.append(offers.actions.cost, penalty)
        self._matrix = np.empty((0, len(self._cost)))
        # Those of them that HiGHS has, in its order. Loads are many and seldom shed.
        self._columns = np.delete(np.arange(len(self._cost)), offers.sheds)
        self._program.add_columns(self._cost[self._columns], np.inf)
        self._add_rows(limits.with_balance(self._rows), surplus=1)

    def balance(self, schedule: Schedule, output_mw: Floats, *, lockstep: bool = False) -> Balanced:
        offers, actions = self.offers, len(self.offers.actions)
        injection_mw = offers.injection_mw(schedule)
        values, prices = np.zeros((len(output_mw), 0)), np.zeros((len(output_mw), 0))
        # Scenarios of like totals have like bases, which warms HiGHS's start.
        todo = np.argsort(offers.net_mw(output_mw), kind="stable")
        while True:
            batch = self._solve(schedule, output_mw[todo], lockstep)
            values = _overwritten(values, todo, batch.values)
            prices = _overwritten(prices, todo, batch.prices)
            deviation_mw = offers.deviation_mw(schedule, output_mw[todo], batch.values[:, :actions])
            rows, excess = self.limits.broken(injection_mw, deviation_mw)
            new = ~np.isin(rows, self._rows)
            if not new.any():
                break
            worst = self.limits.worst(rows[new], excess[:, new].max(axis=0))
            self._add_rows(self.limits.with_balance(worst)[1:], surplus=0)
            self._rows = np.append(self._rows, worst)
            todo = todo[excess[:, new].max(axis=1) > NEGLIGIBLE_MW]
        action_mw, surplus_mw, shortage_mw, relief_mw = np.hsplit(values, actions + np.arange(3))
        return Balanced(
            schedule=schedule,
            schedule_cost=offers.schedule_cost(schedule),
            cost=values @ self._cost,
            action_mw=action_mw,
            prices=ByRow(self._rows, prices),
            missing_mw=ByRow(self._rows, np.hstack([shortage_mw + surplus_mw, relief_mw])),
        )

    def _add_rows(self, coefficients: Floats, surplus: int) -> None:
        """Add rows over the resources' injections, each with a column for its missing relief."""
        actions, count = self.offers.actions, len(coefficients)
        relief_cost = np.full(count, self.penalty)
        self._program.add_columns(relief_cost, np.inf)
        self._columns = np.append(self._columns, len(self._cost) + np.arange(count))
        self._cost = np.append(self._cost, relief_cost)
        lines = np.zeros((count, len(self._cost)))
        lines[:, : len(actions)] = actions.slopes(coefficients)
        lines[:, len(actions)] = surplus
        lines[:, -count:] = -np.eye(count)
        every = np.tile(np.arange(len(self._columns)), (count, 1))
        self._program.add_rows(every, lines[:, self._columns], upper=0.0)
        self._matrix = np.vstack([np.pad(self._matrix, [(0, 0), (0, count)]), lines])

    def _solve(self, schedule: Schedule, output_mw: Floats, lockstep: bool) -> Batch:
        """Solve each scenario under the rows enforced so far."""
        offers = self.offers
        limits, injection_mw = self.limits, offers.injection_mw(schedule)
        # The intake stays at the day-ahead position, but for balancing trade.
        spare_mw = limits.extra_purchase_mw + limits.extra_purchase @ injection_mw
        room = np.append(spare_mw, -limits.excess(injection_mw)[self._rows])
        per_surprise = limits.with_balance(self._rows)[:, offers.uncertain]
        rhs = room - offers.surprise_mw(schedule.energy_mw, output_mw) @ per_surprise.T
        upper = np.full(len(self._cost), np.inf)
        upper[: len(offers.actions)] = offers.actions.mw
        upper[offers.holdings] = offers.holdings_mw(schedule)
        upper[offers.varying] = 0

        batch = Batch(
            self._matrix, rhs, upper, offers.varying, output_mw[:, offers.varying_columns]
        )
        if lockstep:
            self._lockstep.solve(batch, self._cost, offers.net_mw(output_mw))
        else:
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
        lower[0] = rhs[0]  # The balance is exact.
        self._program.bound_rows(np.arange(len(rhs)), lower, rhs)
        upper, varying = batch.upper_in(scenario), self.offers.varying
        present = np.flatnonzero((self._columns >= varying.start) & (self._columns < varying.stop))
        self._program.bound_columns(present, upper[self._columns[present]])
        optimum = self._program.solve()
        while self._add_sheds(upper, optimum.savings):
            optimum = self._program.solve()
        batch.values[scenario, self._columns] = optimum.values
        batch.prices[scenario] = optimum.savings
        batch.pending[scenario] = False
        basic, slack = self._program.basis()
        tight = np.ones(len(rhs), dtype=bool)
        tight[slack] = False
        basic, full = self._columns[basic], batch.values[scenario] > 0
        return Basis(batch, basic, np.flatnonzero(tight), full, optimum.savings, self._cost)

    def _add_sheds(self, upper: Floats, prices: Floats) -> bool:
        """Give HiGHS the loads most worth shedding at these prices, if any is."""
        reduced_cost = self._cost + prices @ self._matrix
        reduced_cost[self._columns] = 0
        wanted = np.flatnonzero(reduced_cost < -SOLVER_TOLERANCE)
        if len(wanted):
            new = wanted[np.argsort(reduced_cost[wanted], kind="stable")[:_SHEDS_AT_ONCE]]
            rows = np.tile(np.arange(len(prices)), (len(new), 1))
            self._program.add_columns(
                self._cost[new], upper[new], rows=rows, values=self._matrix[:, new].T
            )
            self._columns = np.append(self._columns, new)
        return bool(len(wanted))


def _overwritten(table: Floats, lines: Indices, values: Floats) -> Floats:
    """The table, widened with zeros to fit `values`, which replace some of its lines."""
    wider = np.zeros((len(table), values.shape[1]))
    wider[:, : table.shape[1]] = table
    wider[lines] = values
    return wider
