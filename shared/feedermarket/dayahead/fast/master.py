"""The master problem: the first stage, and one averaged scenario for each cell of a partition.

Balancing cost is convex in what is uncertain, so the master's optimum is a lower bound on the
sample's. A cell starts with few rows and columns. A limit joins it when the cell breaks it, and an
action when its reduced cost under the cell's own prices is negative. An absent action stays at its
default: nothing, or for a reserve that was well worth deploying when the cell was made, all that is
held. Everything is added to one program, so each solve starts from the last basis.
"""

import numpy as np

from feedermarket.core.arrays import Floats, Indices, Mask
from feedermarket.dayahead.balancing.balancer import Balanced
from feedermarket.dayahead.fast.first_stage import FirstStage
from feedermarket.dayahead.problem.by_row import ByRow
from feedermarket.numerics.linear_program import ABSENT, Optimum
from feedermarket.numerics.tolerances import NEGLIGIBLE_MW, NEGLIGIBLE_PRICE

# The place of the power balance among a cell's rows. The limits in use follow it.
_BALANCE = 0
# So many reserves next to the margin are added at once, which saves re-solves.
_NEAR_MARGIN = 10
# When power is short every load is worth shedding at once, though a few would do.
_FIRST_SHEDS = 8


class Master:
    def __init__(self, first_stage: FirstStage, penalty: float) -> None:
        self.first, self.penalty = first_stage, penalty
        self.offers, self.limits = first_stage.offers, first_stage.limits
        self.program = first_stage.program
        self._is_empty = self.offers.actions.mw == 0
        self._is_empty[self.offers.sheds.start : self.offers.varying.stop] = False
        self.weight = np.empty(0)
        self.output_mw = np.empty((0, len(self.offers.uncertain)))
        # By cell: the program's column for each action, its row and relief column for the balance
        # and each limit in use, and its column for surplus power. ABSENT until they are added.
        self._action = np.empty((0, len(self.offers.actions)), dtype=np.intp)
        self._row = np.empty((0, 1), dtype=np.intp)
        self._relief = np.empty((0, 1), dtype=np.intp)
        self._surplus = np.empty(0, dtype=np.intp)
        # By cell and action: whether its default is to deploy all that is held.
        self._full = np.empty((0, len(self.offers.actions)), dtype=bool)

    def set_cells(self, weight: Floats, output_mw: Floats, seen: Balanced | None) -> None:
        """Give each cell its probability and mean output. Cells beyond the old ones are new.

        `seen` is one scenario of each cell as last balanced, which hints at what the cell needs.
        """
        offers, old = self.offers, len(self.weight)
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
            reduced_cost = self._reduced_cost(seen.prices)
            self._full[new, offers.holdings] = (
                reduced_cost[new, offers.holdings] < -NEGLIGIBLE_PRICE
            )
        deployed_cost = (weight @ self._full * offers.actions.cost)[offers.holdings]
        self.program.set_costs(self.first.held, self.first.holding_costs + deployed_cost)
        self._add_rows(new, np.full(len(new), _BALANCE))
        surplus = self.program.add_columns(
            self.penalty * weight[new], np.inf, rows=self._row[new, :1]
        )
        self._surplus = np.append(self._surplus, surplus)
        if seen:
            self._expect(seen)

    def grow(self, optimum: Optimum) -> bool:
        """Add the limits that an optimum breaks and the actions that it lacks, if there are any."""
        action_mw = self._action_mw(optimum)
        wanted = self._attractive(optimum)
        broken = self.first.broken(optimum)
        self._use(broken)
        grew = self._enforce_broken(optimum, action_mw)
        self._add_actions(wanted)
        return bool(grew or len(broken) or wanted.any())

    def balancing_cost(self, optimum: Optimum) -> float:
        """The cells' mean, which is at most the scenarios'."""
        missing_mw = optimum.value_of(self._relief).sum(axis=1) + optimum.values[self._surplus]
        costs = self._action_mw(optimum) @ self.offers.actions.cost + self.penalty * missing_mw
        return float(self.weight @ costs)

    def prices(self, optimum: Optimum) -> ByRow:
        """By cell."""
        savings: Floats = optimum.saving_of(self._row)
        return ByRow(self.first.rows, savings / self.weight[:, None])

    def _expect(self, seen: Balanced) -> None:
        """Add the limits that had a price, and the actions at or near the margin."""
        priced = np.abs(seen.prices.limits) > NEGLIGIBLE_PRICE
        some = priced.any(axis=0)
        self._enforce(seen.prices.rows[some], priced[:, some])
        reduced_cost = self._reduced_cost(seen.prices)
        wanted = reduced_cost < NEGLIGIBLE_PRICE
        wanted[:, self.offers.sheds] = seen.action_mw[:, self.offers.sheds] > 0
        further = np.where(wanted, np.inf, reduced_cost)[:, self.offers.holdings]
        np.put_along_axis(wanted, further.argsort(kind="stable")[:, :_NEAR_MARGIN], True, axis=1)
        self._add_actions(wanted)

    def _reduced_cost(self, prices: ByRow) -> Floats:
        """Cells by actions: what moving off the cell's default costs."""
        reduced_cost = self.offers.actions.cost + prices.table @ self._per_action(prices.rows)
        return np.asarray(_direction(self._full) * reduced_cost)

    def _action_mw(self, optimum: Optimum) -> Floats:
        action_mw: Floats = _direction(self._full) * optimum.value_of(self._action)
        holdings = self.offers.holdings
        action_mw[:, holdings] += self._full[:, holdings] * optimum.values[self.first.held]
        return action_mw

    def _per_action(self, rows: Indices) -> Floats:
        return self.offers.actions.slopes(self.limits.with_balance(rows))

    def _attractive(self, optimum: Optimum) -> Mask:
        """Cells by actions: those that are absent and would lower the cost."""
        reduced_cost = self._reduced_cost(self.prices(optimum))
        reduced_cost[(self._action != ABSENT) | self._is_empty] = 0
        wanted = reduced_cost < -NEGLIGIBLE_PRICE
        sheds = self.offers.sheds
        for cell in np.flatnonzero(wanted[:, sheds].sum(axis=1) > _FIRST_SHEDS):
            most = max(_FIRST_SHEDS, np.count_nonzero(self._action[cell, sheds] != ABSENT))
            wanted[cell, sheds][np.argsort(reduced_cost[cell, sheds], kind="stable")[most:]] = False
        return wanted

    def _enforce_broken(self, optimum: Optimum, action_mw: Floats) -> bool:
        schedule = self.first.schedule(optimum)
        deviation_mw = self.offers.deviation_mw(schedule, self.output_mw, action_mw)
        rows, excess = self.limits.broken(self.offers.injection_mw(schedule), deviation_mw)
        if not len(rows):
            return False
        # Limits that other cells need come first: they often mend the rest.
        chosen = np.isin(rows, self.first.rows)
        excess[:, chosen] *= self._row[:, self.first.use(rows[chosen])] == ABSENT
        unexplained = ~(excess[:, chosen] > NEGLIGIBLE_MW).any(axis=1)
        worst = self.limits.worst(rows, excess[unexplained].max(axis=0, initial=0))
        chosen |= np.isin(rows, worst)
        broken = excess[:, chosen] > NEGLIGIBLE_MW
        self._enforce(rows[chosen], broken)
        return bool(broken.any())

    def _enforce(self, rows: Indices, needed: Mask) -> None:
        """Add the network rows to the cells that need them (cells by rows) and lack them."""
        position = self._use(rows)
        cells, which = np.nonzero(needed & (self._row[:, position] == ABSENT))
        self._add_rows(cells, position[which])

    def _use(self, rows: Indices) -> Indices:
        position = self.first.use(rows)
        if extra := len(self.first.loading) - self._row.shape[1]:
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
        per_action, holdings = self._per_action(self.first.rows), self.offers.holdings
        per_column = per_action[:, some][position] * _direction(self._full[:, some][cells])
        per_held = per_action[position, holdings] * self._full[cells, holdings]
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
        holding = actions < self.offers.holdings.stop
        deployed_and_held = np.column_stack([columns[holding], self.first.held[actions[holding]]])
        self.program.add_rows(deployed_and_held, [1.0, -1.0], upper=0.0)

    def _row_bounds(self, cells: Indices, position: Indices) -> tuple[Floats, Floats]:
        per_surprise = self.limits.with_balance(self.first.rows)[:, self.offers.uncertain]
        surprise_mw = self.offers.surprise_mw(self.offers.fixed_mw, self.output_mw)
        upper = -(surprise_mw @ per_surprise.T)[cells, position]
        return np.where(position == _BALANCE, upper, -np.inf), upper

    def _action_costs(self, cells: Indices, actions: Indices) -> Floats:
        direction = _direction(self._full[cells, actions])
        return direction * self.offers.actions.cost[actions] * self.weight[cells]

    def _action_bounds(self, cells: Indices, actions: Indices) -> Floats:
        upper, varying = self.offers.actions.mw[actions], self.offers.varying
        varies = (actions >= varying.start) & (actions < varying.stop)
        columns = self.offers.varying_columns[actions[varies] - varying.start]
        upper[varies] = self.output_mw[cells[varies], columns]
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
