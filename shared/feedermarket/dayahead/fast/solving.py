"""Solve sample problems by adaptive partitions or by cuts, and state their duals as prices.

Scenario rows are always soft inside the engine. A hard problem is solved with a penalty that is
raised until no scenario pays it, once the same problem with no costs has shown that none need to.
"""

from collections.abc import Sequence

import numpy as np

from feedermarket.core.errors import SolverError
from feedermarket.dayahead.balancing.balancer import Balanced, are_many
from feedermarket.dayahead.engine import (
    DayProblem,
    DaySolution,
    Directions,
    NoFeasibleScheduleError,
    Solution,
)
from feedermarket.dayahead.fast.near_misses import least_unbalanced
from feedermarket.dayahead.fast.rounds import DecomposedDay, Round, SecondStage
from feedermarket.dayahead.options import Decomposition
from feedermarket.dayahead.problem.by_row import ByRow
from feedermarket.dayahead.problem.offers import LinkPrices
from feedermarket.numerics.linear_program import Optimum
from feedermarket.numerics.tolerances import SOLVER_TOLERANCE

_PENALTY_STEP = 30
_MOST_PENALTY_STEPS = 5


def takes_cuts(decomposition: Decomposition, prices: ByRow) -> bool:
    """Whether to solve by cuts, given some scenarios' prices under a good schedule."""
    if decomposition == "auto":
        table = prices.table
        return are_many(prices) and len(np.unique(table.round(6), axis=0)) > len(table) / 2
    return decomposition == "cuts"


class FastSolver:
    def __init__(self, day: DayProblem, decomposition: Decomposition = "partitions") -> None:
        self.day, self._steps = day, 0
        # One master would hold every period's cuts, and the rule for `auto` judges a period alone.
        is_ruled_out = decomposition == "auto" and day.linked
        self._decomposition: Decomposition = "partitions" if is_ruled_out else decomposition
        self._posed = self._pose()

    def solve(self, directions: Directions | None = None) -> DaySolution:
        hard = [problem.penalty is None for problem in self.day.periods]
        while True:
            best = self._last_round(directions)
            if not _misses(best.balanced, hard):
                return self._solution(best)
            if _misses(least_unbalanced(self.day, directions).balanced, hard):
                raise NoFeasibleScheduleError
            self._steps += 1
            if self._steps == _MOST_PENALTY_STEPS:
                raise SolverError("no penalty was high enough to balance every scenario")
            self._posed = self._pose()

    def _last_round(self, directions: Directions | None) -> Round:
        for best in self._posed.rounds(directions):
            if not self._posed.by_cuts and self._takes_cuts(best.balanced):
                balancers = [second.balancer for second in self._posed.second_stages]
                self._posed = DecomposedDay(self.day, balancers, best.balanced, by_cuts=True)
                return self._last_round(directions)
        return best

    def _takes_cuts(self, starts: Sequence[Balanced | None]) -> bool:
        return all(start and takes_cuts(self._decomposition, start.prices) for start in starts)

    def _pose(self) -> DecomposedDay:
        balancers, starts = [], []
        for problem in self.day.periods:
            raised = problem.model.period.imbalance_cost * _PENALTY_STEP**self._steps
            balancer = problem.model.balancer(
                raised if problem.penalty is None else problem.penalty
            )
            balancers.append(balancer)
            near = problem.near
            starts.append(balancer.balance(near, problem.output_mw) if near else None)
        return DecomposedDay(self.day, balancers, starts, by_cuts=self._takes_cuts(starts))

    def _solution(self, best: Round) -> DaySolution:
        posed, optimum = self._posed, best.optimum
        hours = self.day.periods[0].model.period.hours
        periods = [
            _period_solution(second, optimum, cost * hours)
            for second, cost in zip(posed.second_stages, best.costs, strict=True)
        ]
        charge_mw, discharge_mw = np.stack([f.store_mw(optimum) for f in posed.stages], axis=1)
        if posed.link_rows is None:
            return DaySolution(periods, charge_mw, discharge_mw, np.empty((0, len(periods))))
        prices, blocks = posed.link_rows.decision_prices(optimum), len(posed.stages[0].blocks)
        decisions_mw = optimum.values[[first.decisions for first in posed.stages]]
        return DaySolution(
            periods,
            charge_mw,
            discharge_mw,
            stored_energy_value=hours * posed.link_rows.first_link_prices(optimum),
            link_prices=[LinkPrices(per_block=p[:blocks], per_reserve=p[blocks:]) for p in prices],
            link_costs=(hours * (prices * decisions_mw).sum(axis=1)).tolist(),
        )


def _misses(balanced: list[Balanced], hard: list[bool]) -> bool:
    return any(own.missed.any() for own, is_hard in zip(balanced, hard, strict=True) if is_hard)


def _period_solution(second: SecondStage, optimum: Optimum, cost: float) -> Solution:
    first, network = second.first, second.first.limits.network
    ahead, later = first.prices(optimum), second.prices(optimum)
    dlmp, reactive_price = ahead.plus_mean_of(later).at_places(network)
    in_schedule, in_scenarios = {}, {}
    for row, price, prices in zip(ahead.rows, ahead.limits, later.limits.T, strict=True):
        if price > SOLVER_TOLERANCE:
            in_schedule[network.limits[row]] = price * network.scale[row]
        if prices.max() > SOLVER_TOLERANCE:
            in_scenarios[network.limits[row]] = prices * network.scale[row]
    return Solution(
        cost=cost,
        schedule=first.schedule(optimum),
        dlmp=dlmp + first.damping_prices(optimum),
        reactive_price=reactive_price,
        utilization_price=optimum.savings[first.policy],
        schedule_limit_price=in_schedule,
        balancing_limit_price=in_scenarios,
        balancing_energy_price=later.balance,
        energy_price=float(ahead.plus_mean_of(later).balance),
    )
