"""The master problem: the first stage, and one averaged scenario for each cell of a partition.

Balancing cost is convex in the renewables' output, so the master's optimum is a lower bound on the
sample's. A cell starts with few rows and columns. A limit joins it when the cell breaks it, and an
action when its reduced cost under the cell's own prices is negative. An absent action stays at its
default: nothing, or for a reserve that was well worth deploying when the cell was made, all that is
held. Everything is added to one program, so each solve starts from the last basis.
"""

from contextlib import suppress

import numpy as np

from feedermarket.core.arrays import Floats, Indices, Mask
from feedermarket.dayahead.balancing.balancer import Balanced
from feedermarket.dayahead.fast.first_stage import FirstStage
from feedermarket.dayahead.problem.engine import Schedule
from feedermarket.grid.radial.network import EXCESS_TOLERANCE, PURCHASE
from feedermarket.numerics.linear_program import ABSENT, InfeasibleProgramError, Optimum

_PRICE_TOLERANCE = 1e-7
# So many reserves next to the margin are added at once, which saves re-solves.
_NEAR_MARGIN = 10
# When power is short every load is worth shedding at once, though a few would do.
_FIRST_SHEDS = 8


class Master:
    def __init__(self, first_stage: FirstStage, penalty: float) -> None:
        self.first, self.penalty = first_stage, penalty
        self.book, self.limits = first_stage.book, first_stage.limits
        self.program = first_stage.program
        self.weight = np.empty(0)
        self.output_mw = np.empty((0, len(self.book.sites)))
        # By cell: the program's column for each action, its row and relief column for each
        # network row in use, and its column for surplus power. ABSENT until they are added.
        self._action = np.empty((0, len(self.book.actions)), dtype=np.intp)
        self._row = np.empty((0, 1), dtype=np.intp)
        self._relief = np.empty((0, 1), dtype=np.intp)
        self._surplus = np.empty(0, dtype=np.intp)
        # By cell and action: whether its default is to deploy all that is held.
        self._full = np.empty((0, len(self.book.actions)), dtype=bool)

    def set_cells(self, weight: Floats, output_mw: Floats, seen: Balanced | None) -> None:
        """Give each cell its probability and mean output. Cells beyond the old ones are new.

        `seen` is one scenario of each cell as last balanced, which hints at what the cell needs.
        """
        book, old = self.book, len(self.weight)
        new = np.arange(old, len(weight))
        changed = np.flatnonzero(weight[:old] != self.weight)
        self.weight, self.output_mw = weight, output_mw
        self._refresh(changed)
        self._action, self._row, self._relief, self._full = (
            np.vstack([table, np.full((len(new), table.shape[1]), blank)])
            for table, blank in (
                (self._action, ABSENT),
                (self._row, ABSENT),
                (self._relief, ABSENT),
                (self._full, False),
            )
        )
        if seen:
            reduced_cost = self._reduced_cost(seen.rows, seen.prices)
            self._full[new, book.reserves] = reduced_cost[new, book.reserves] < -_PRICE_TOLERANCE
        deployed_cost = (weight @ self._full * book.actions.cost)[book.reserves]
        self.program.set_costs(self.first.held, book.capacity_price + deployed_cost)
        self._add_rows(new, np.full(len(new), PURCHASE))
        surplus = self.program.add_columns(
            self.penalty * weight[new], np.inf, rows=self._row[new, :1]
        )
        self._surplus = np.append(self._surplus, surplus)
        if seen:
            self._expect(seen)

    def approach(self, schedule: Schedule) -> None:
        """Find a good basis for many new cells, starting from a schedule near the optimum.

        While the schedule is held the cells are apart, and a pivot touches one of them, not all.
        """
        with suppress(InfeasibleProgramError):
            for share in 0.0, 0.05:
                self.first.hold_near(schedule, share)
                self.program.solve()
        self.first.hold_near(schedule, 1.0)

    def solve(self) -> Optimum:
        """The optimum over every limit and action, whether it has been added or not."""
        while True:
            optimum = self.program.solve()
            action_mw = self._action_mw(optimum)
            wanted = self._attractive(optimum)
            broken = self.first.broken(optimum)
            self._use(broken)
            grew = self._enforce_broken(optimum, action_mw)
            self._add_actions(wanted)
            if not (grew or len(broken) or wanted.any()):
                return optimum

    def prices(self, optimum: Optimum) -> Floats:
        """Cells by the network rows in use: the price of each row in each cell."""
        savings: Floats = np.append(optimum.savings, 0.0)[self._row]
        return savings / self.weight[:, None]

    def _expect(self, seen: Balanced) -> None:
        """Add the limits that had a price, and the actions at or near the margin."""
        priced = np.abs(seen.prices) > _PRICE_TOLERANCE
        some = priced.any(axis=0)
        self._enforce(seen.rows[some], priced[:, some])
        reduced_cost = self._reduced_cost(seen.rows, seen.prices)
        wanted = reduced_cost < _PRICE_TOLERANCE
        wanted[:, self.book.sheds] = seen.action_mw[:, self.book.sheds] > 0
        further = np.where(wanted, np.inf, reduced_cost)[:, self.book.reserves]
        np.put_along_axis(wanted, further.argsort(kind="stable")[:, :_NEAR_MARGIN], True, axis=1)
        self._add_actions(wanted)

    def _reduced_cost(self, rows: Indices, prices: Floats) -> Floats:
        """Cells by actions: what moving off the cell's default costs."""
        return _direction(self._full) * (self.book.actions.cost + prices @ self._per_action(rows))

    def _action_mw(self, optimum: Optimum) -> Floats:
        action_mw: Floats = _direction(self._full) * np.append(optimum.values, 0.0)[self._action]
        reserves = self.book.reserves
        action_mw[:, reserves] += self._full[:, reserves] * optimum.values[self.first.held]
        return action_mw

    def _per_action(self, rows: Indices) -> Floats:
        actions = self.book.actions
        return self.limits.coefficients(rows)[:, actions.owner] * actions.sign

    def _attractive(self, optimum: Optimum) -> Mask:
        """Cells by actions: those that are absent and would lower the cost."""
        reduced_cost = self._reduced_cost(self.first.rows, self.prices(optimum))
        reduced_cost[(self._action != ABSENT) | (self.book.actions.mw == 0)] = 0
        wanted = reduced_cost < -_PRICE_TOLERANCE
        sheds = self.book.sheds
        for cell in np.flatnonzero(wanted[:, sheds].sum(axis=1) > _FIRST_SHEDS):
            most = max(_FIRST_SHEDS, np.count_nonzero(self._action[cell, sheds] != ABSENT))
            wanted[cell, sheds][np.argsort(reduced_cost[cell, sheds], kind="stable")[most:]] = False
        return wanted

    def _enforce_broken(self, optimum: Optimum, action_mw: Floats) -> bool:
        schedule = self.first.schedule(optimum)
        deviation_mw = self.book.deviation_mw(schedule, self.output_mw, action_mw)
        rows, excess = self.limits.broken(self.book.sign * schedule.energy_mw, deviation_mw)
        if not len(rows):
            return False
        _, at, position = np.intersect1d(rows, self.first.rows, return_indices=True)
        excess[:, at] *= self._row[:, position] == ABSENT
        # Limits that other cells need come first: they often mend the rest.
        chosen = np.isin(rows, self.first.rows)
        unexplained = ~(excess[:, chosen] > EXCESS_TOLERANCE).any(axis=1)
        worst = self.limits.worst(rows, excess[unexplained].max(axis=0, initial=0))
        chosen |= np.isin(rows, worst)
        broken = excess[:, chosen] > EXCESS_TOLERANCE
        self._enforce(rows[chosen], broken)
        return bool(broken.any())

    def _enforce(self, rows: Indices, needed: Mask) -> None:
        """Add the network rows to the cells that need them (cells by rows) and lack them."""
        position = self._use(rows)
        cells, which = np.nonzero(needed & (self._row[:, position] == ABSENT))
        self._add_rows(cells, position[which])

    def _use(self, rows: Indices) -> Indices:
        position = self.first.use(rows)
        if extra := len(self.first.rows) - self._row.shape[1]:
            padding = np.full((len(self._row), extra), ABSENT)
            self._row = np.hstack([self._row, padding])
            self._relief = np.hstack([self._relief, padding])
        return position

    def _add_rows(self, cells: Indices, position: Indices) -> None:
        """(26)–(31): loading + actions − relief ≤ −(the excess that the output adds)."""
        if not len(cells):
            return
        relief = self.program.add_columns(self.penalty * self.weight[cells], np.inf)
        some = np.flatnonzero((self._action != ABSENT).any(axis=0))
        per_action, reserves = self._per_action(self.first.rows), self.book.reserves
        per_column = per_action[:, some][position] * _direction(self._full[:, some][cells])
        per_held = per_action[position, reserves] * self._full[cells, reserves]
        held, ones = np.tile(self.first.held, (len(cells), 1)), np.ones(len(cells))
        lower, upper = self._row_bounds(cells, position)
        self._relief[cells, position] = relief
        self._row[cells, position] = self.program.add_rows(
            np.column_stack(
                [self.first.loading[position], relief, self._action[:, some][cells], held]
            ),
            np.column_stack([ones, -ones, per_column, per_held]),
            upper,
            lower,
        )

    def _add_actions(self, wanted: Mask) -> None:
        """(32)–(37), for the cells and actions that are wanted and absent."""
        cells, actions = np.nonzero(wanted & (self._action == ABSENT))
        if not len(cells):
            return
        direction = _direction(self._full[cells, actions])
        columns = self._action[cells, actions] = self.program.add_columns(
            self._action_costs(cells, actions),
            self._action_bounds(cells, actions),
            rows=self._row[cells],
            values=self._per_action(self.first.rows).T[actions] * direction[:, None],
        )
        reserve = actions < self.book.reserves.stop
        deployed_and_held = np.column_stack([columns[reserve], self.first.held[actions[reserve]]])
        self.program.add_rows(deployed_and_held, [1.0, -1.0], upper=0.0)

    def _row_bounds(self, cells: Indices, position: Indices) -> tuple[Floats, Floats]:
        per_site = self.limits.coefficients(self.first.rows)[:, self.book.sites]
        upper = -(self.output_mw @ per_site.T)[cells, position]
        return np.where(position == PURCHASE, upper, -np.inf), upper

    def _action_costs(self, cells: Indices, actions: Indices) -> Floats:
        direction = _direction(self._full[cells, actions])
        return direction * self.book.actions.cost[actions] * self.weight[cells]

    def _action_bounds(self, cells: Indices, actions: Indices) -> Floats:
        upper, spills = self.book.actions.mw[actions], self.book.spills
        spill = (actions >= spills.start) & (actions < spills.stop)
        upper[spill] = self.output_mw[cells[spill], actions[spill] - spills.start]
        return upper

    def _refresh(self, cells: Indices) -> None:
        """Rewrite the costs and bounds of cells whose members have changed."""
        if not len(cells):
            return
        line, actions = np.nonzero(self._action[cells] != ABSENT)
        owner = cells[line]
        columns = self._action[owner, actions]
        self.program.set_costs(columns, self._action_costs(owner, actions))
        self.program.bound_columns(columns, self._action_bounds(owner, actions))
        line, position = np.nonzero(self._row[cells] != ABSENT)
        owner = cells[line]
        self.program.bound_rows(self._row[owner, position], *self._row_bounds(owner, position))
        self.program.set_costs(self._relief[owner, position], self.penalty * self.weight[owner])
        self.program.set_costs(self._surplus[cells], self.penalty * self.weight[cells])


def _direction(full: Mask) -> Floats:
    """+1 where an action's column deploys it, and -1 where it takes back from a full deployment."""
    return np.where(full, -1.0, 1.0)
