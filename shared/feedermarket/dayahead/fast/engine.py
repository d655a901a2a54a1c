"""Solve sample problems by adaptive partitions, and state their duals as prices.

Scenario rows are always soft inside the engine. A hard problem is solved with a penalty that is
raised until no scenario pays it, once the same problem with no costs has shown that none need to.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

from feedermarket.core.arrays import Floats
from feedermarket.core.errors import SolverError
from feedermarket.core.horizon import at
from feedermarket.dayahead.balancing.balancer import Balanced, Balancer
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.fast.first_stage import FirstStage
from feedermarket.dayahead.fast.partition import Round, rounds
from feedermarket.dayahead.pricing.prices import bus_prices
from feedermarket.dayahead.problem.engine import (
    Correction,
    NoFeasibleScheduleError,
    SampleProblem,
    Solution,
)
from feedermarket.dayahead.problem.limit_rows import LimitRows
from feedermarket.dayahead.problem.offers import Book
from feedermarket.dayahead.uncertainty.policy import sample_requirement_mw
from feedermarket.grid.radial.network import PURCHASE
from feedermarket.numerics.linear_program import TOLERANCE, InfeasibleProgramError

_PENALTY_STEP = 30
_MOST_PENALTY_STEPS = 5


def solve(problem: SampleProblem) -> Solution:
    return Solver(problem.case, problem.correction).solve(problem)


class Solver:
    """Solves one period on one network model. What it learns on a sample speeds up the next."""

    def __init__(self, case: Case, correction: Correction | None = None) -> None:
        self.case = case
        self.book, self.limits = Book.of(case), LimitRows(case, correction)
        self._balancers: dict[float, Balancer] = {}

    def balancer(self, penalty: float) -> Balancer:
        if penalty not in self._balancers:
            self._balancers[penalty] = Balancer(self.book, self.limits, penalty)
        return self._balancers[penalty]

    def terms(self, problem: SampleProblem) -> tuple[float, Floats]:
        """The required renewable total and each site's cap, from the sample unless given."""
        required_mw, cap_mw = problem.required_mw, problem.cap_mw
        if required_mw is None:
            beta, epsilon = at(self.case.utilization.beta), at(self.case.utilization.epsilon)
            required_mw = sample_requirement_mw(beta, epsilon, problem.output_mw.sum(axis=1))
        return required_mw, problem.output_mw.max(axis=0) if cap_mw is None else cap_mw

    def solve(self, problem: SampleProblem) -> Solution:
        if problem.penalty is not None:
            return self._solution(_last(self.bounds(problem, problem.penalty)))
        for step in range(_MOST_PENALTY_STEPS):
            best = _last(self.bounds(problem, self.case.imbalance_cost * _PENALTY_STEP**step))
            if not best.balanced.missed.any():
                return self._solution(best)
            if step == 0 and self.least_infeasible(problem).balanced.missed.any():
                raise NoFeasibleScheduleError
        raise SolverError("no penalty was high enough to balance every scenario")

    def bounds(
        self, problem: SampleProblem, penalty: float, start: Balanced | None = None
    ) -> Iterator[Round]:
        """Ever tighter bounds on the optimum under a penalty."""
        if start is None and problem.near is not None:
            start = self.balancer(penalty).balance(problem.near, problem.output_mw)
        return self._rounds(problem, self.balancer(penalty), start)

    def least_infeasible(self, problem: SampleProblem) -> Round:
        """The schedule under which the scenarios miss the least, whatever it costs."""
        costless = Balancer(self.book.without_costs(), self.limits, 1.0)
        return _last(self._rounds(replace(problem, damping=None), costless))

    def _rounds(
        self, problem: SampleProblem, balancer: Balancer, start: Balanced | None = None
    ) -> Iterator[Round]:
        required_mw, cap_mw = self.terms(problem)
        first = FirstStage(balancer.book, self.limits, cap_mw, required_mw)
        if problem.damping:
            first.damp(problem.damping)
        try:
            yield from rounds(first, balancer, problem.output_mw, start)
        except InfeasibleProgramError:
            raise NoFeasibleScheduleError from None

    def _solution(self, best: Round) -> Solution:
        network = self.limits.network
        # The scenarios follow one more MW of load, so their prices add to the schedule's.
        prices = best.schedule_prices + best.scenario_prices.mean(axis=0)
        dlmp, reactive_price = bus_prices(network, best.rows, prices)
        in_schedule, in_scenarios = {}, {}
        for position, row in enumerate(best.rows.tolist()):
            if limit := network.limits[row]:
                if best.schedule_prices[position] > TOLERANCE:
                    in_schedule[limit] = best.schedule_prices[position] * network.scale[row]
                if best.scenario_prices[:, position].max() > TOLERANCE:
                    in_scenarios[limit] = best.scenario_prices[:, position] * network.scale[row]
        return Solution(
            cost=best.upper * self.book.hours,
            schedule=best.schedule,
            dlmp=dlmp + best.damping_prices,
            reactive_price=reactive_price,
            utilization_price=best.utilization_price,
            schedule_limit_price=in_schedule,
            balancing_limit_price=in_scenarios,
            balancing_energy_price=best.scenario_prices[:, PURCHASE],
        )


def _last(bounds: Iterator[Round]) -> Round:
    return deque(bounds, maxlen=1)[0]
