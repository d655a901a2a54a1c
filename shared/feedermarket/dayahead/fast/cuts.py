"""Multi-cut Benders decomposition.

Where scenarios do not share their prices, a partition ends with a cell for each and its master is
the whole problem. This master has only a column for the balancing cost of each group of scenarios.
Any prices of the balance and the limits bound a scenario's cost from below under every schedule:
price the rows, and take all of each action that then pays. Its own prices make the bound exact at
the schedule that gave them. The cuts' duals mix those prices into optimal duals of the whole.
"""

import numpy as np
from scipy import sparse

from feedermarket.core.arrays import Floats, Indices, Mask
from feedermarket.dayahead.balancing.balancer import Balanced, Balancer
from feedermarket.dayahead.fast.first_stage import FirstStage
from feedermarket.dayahead.problem.by_row import ByRow
from feedermarket.numerics.linear_program import ABSENT, Optimum
from feedermarket.numerics.tolerances import SOLVER_TOLERANCE

# More groups save rounds, but the master's work grows with their square.
_MOST_GROUPS = 100


class Cuts:
    """One period's scenarios, and the cuts below their costs."""

    def __init__(
        self, first: FirstStage, balancer: Balancer, output_mw: Floats, start: Balanced
    ) -> None:
        self.first, self.balancer, self.output_mw = first, balancer, output_mw
        self._group = first.offers.bands(output_mw, _MOST_GROUPS)
        size, count = np.bincount(self._group), len(output_mw)
        self._weight = size / count
        # Groups by scenarios: it turns figures by scenario into each group's mean.
        self._mean = sparse.csr_array((1 / size[self._group], (self._group, np.arange(count))))
        self._costs = first.program.add_columns(self._weight, np.inf, lower=-np.inf)
        # By round: each group's row, if it got one, and the prices in the order of `first.loading`.
        self._rounds: list[tuple[Indices, Floats]] = []
        self._known: set[tuple[int, bytes]] = set()
        self.add(start.prices)

    def balance(self, optimum: Optimum) -> Balanced:
        return self.balancer.balance(self.first.schedule(optimum), self.output_mw, lockstep=True)

    def grow(self, optimum: Optimum) -> bool:
        """Add the limits that an optimum's schedule breaks, if there are any."""
        return bool(len(self.first.use(self.first.broken(optimum))))

    def balancing_cost(self, optimum: Optimum) -> float:
        """As the cuts have it, which is at most the scenarios' mean."""
        return float(self._weight @ optimum.values[self._costs])

    def prices(self, optimum: Optimum) -> ByRow:
        """By scenario."""
        table = np.zeros((len(self.output_mw), len(self.first.loading)))
        for rows, prices in self._rounds:
            share = optimum.saving_of(rows) / self._weight
            table[:, : prices.shape[1]] += share[self._group, None] * prices
        return ByRow(self.first.rows, table)

    def refine(self, balanced: Balanced, optimum: Optimum) -> bool:
        """False if no group has a new cut, so that the rest of the gap is rounding."""
        understated = self._mean @ balanced.cost - optimum.values[self._costs]
        return self.add(balanced.prices, understated > SOLVER_TOLERANCE)

    def add(self, by_scenario: ByRow, wanted: Mask | bool = True) -> bool:
        """Cut at these prices, in the groups that are wanted. False if none of the cuts is new.

        Each is the row: constant + gains · held + prices · loading ≤ the group's cost.
        """
        first, penalty = self.first, self.balancer.penalty
        places = np.append(0, first.use(by_scenario.rows))
        prices = np.zeros((len(self.output_mw), len(first.loading)))
        # A cut holds only for prices in these ranges, which rounding may have left.
        prices[:, places] = by_scenario.table.clip(-penalty * (places == 0), penalty)
        terms = self._mean @ np.column_stack([*self._terms(prices), prices])
        wanted = np.full(len(terms), wanted)
        groups = [
            group for group in np.flatnonzero(wanted).tolist() if self._is_new(group, terms[group])
        ]
        shared = np.tile(np.append(first.held, first.loading), (len(groups), 1))
        rows = np.full(len(wanted), ABSENT)
        rows[groups] = first.program.add_rows(
            np.column_stack([shared, self._costs[groups]]),
            np.column_stack([terms[groups, 1:], -np.ones(len(groups))]),
            upper=-terms[groups, 0],
        )
        self._rounds.append((rows, prices))
        return bool(groups)

    def _terms(self, prices: Floats) -> tuple[Floats, Floats]:
        """By scenario: its cut's constant, and what each MW of a holding gains."""
        offers, actions = self.first.offers, self.first.offers.actions
        slopes = self.first.limits.with_balance(self.first.rows)
        gain = np.minimum(actions.cost + prices @ actions.slopes(slopes), 0)
        firm_mw = actions.mw.copy()
        firm_mw[offers.holdings] = firm_mw[offers.varying] = 0
        surprise_mw = offers.surprise_mw(offers.fixed_mw, self.output_mw)
        constant = gain @ firm_mw + np.vecdot(prices @ slopes[:, offers.uncertain], surprise_mw)
        constant += np.vecdot(gain[:, offers.varying], self.output_mw[:, offers.varying_columns])
        return constant, gain[:, offers.holdings]

    def _is_new(self, group: int, terms: Floats) -> bool:
        """Whether a cut has yet to be added. It is known from now on."""
        key = group, terms[terms != 0].round(10).tobytes()
        is_new = key not in self._known
        self._known.add(key)
        return is_new
