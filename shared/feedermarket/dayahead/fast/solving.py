"""Solve sample problems by adaptive partitions, and state their duals as prices.

Scenario rows are always soft inside the engine. A hard problem is solved with a penalty that is
raised until no scenario pays it, once the same problem with no costs has shown that none need to.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

from feedermarket.core.errors import SolverError
from feedermarket.dayahead.balancing.balancer import Balanced, Balancer
from feedermarket.dayahead.engine import NoFeasibleScheduleError, PeriodProblem, Solution
from feedermarket.dayahead.fast.first_stage import FirstStage
from feedermarket.dayahead.fast.partition import Round, rounds
from feedermarket.dayahead.period_model import PeriodModel
from feedermarket.numerics.linear_program import InfeasibleProgramError
from feedermarket.numerics.tolerances import SOLVER_TOLERANCE

_PENALTY_STEP = 30
_MOST_PENALTY_STEPS = 5


class FastEngine:
    def solve(self, problem: PeriodProblem) -> Solution:
        model = problem.model
        if problem.penalty is not None:
            return _solution(model, _last(bounds(problem, problem.penalty)))
        for step in range(_MOST_PENALTY_STEPS):
            best = _last(bounds(problem, model.period.imbalance_cost * _PENALTY_STEP**step))
            if not best.balanced.missed.any():
                return _solution(model, best)
            if step == 0 and least_unbalanced(problem).missed.any():
                raise NoFeasibleScheduleError
        raise SolverError("no penalty was high enough to balance every scenario")


def bounds(
    problem: PeriodProblem, penalty: float, start: Balanced | None = None
) -> Iterator[Round]:
    """Ever tighter bounds on the optimum under a penalty."""
    if start is None and problem.near is not None:
        start = problem.model.balance(problem.near, problem.output_mw, penalty)
    return _rounds(problem, problem.model.balancer(penalty), start)


def least_unbalanced(problem: PeriodProblem) -> Balanced:
    """The scenarios under the schedule at which they miss the least, whatever it costs."""
    costless = Balancer(problem.model.offers.without_costs(), problem.model.limits, 1.0)
    return _last(_rounds(replace(problem, damping=None), costless)).balanced


def _rounds(
    problem: PeriodProblem, balancer: Balancer, start: Balanced | None = None
) -> Iterator[Round]:
    required_mw, cap_mw = problem.policy_terms()
    first = FirstStage(balancer.offers, balancer.limits, cap_mw, required_mw)
    if problem.damping:
        first.damp(problem.damping)
    try:
        yield from rounds(first, balancer, problem.output_mw, start)
    except InfeasibleProgramError:
        raise NoFeasibleScheduleError from None


def _solution(model: PeriodModel, best: Round) -> Solution:
    network, ahead, later = model.limits.network, best.schedule_prices, best.scenario_prices
    dlmp, reactive_price = ahead.plus_mean_of(later).at_buses(network)
    in_schedule, in_scenarios = {}, {}
    for row, price, prices in zip(ahead.rows, ahead.limits, later.limits.T, strict=True):
        if price > SOLVER_TOLERANCE:
            in_schedule[network.limits[row]] = price * network.scale[row]
        if prices.max() > SOLVER_TOLERANCE:
            in_scenarios[network.limits[row]] = prices * network.scale[row]
    return Solution(
        cost=best.upper * model.period.hours,
        schedule=best.schedule,
        dlmp=dlmp + best.damping_prices,
        reactive_price=reactive_price,
        utilization_price=best.utilization_price,
        schedule_limit_price=in_schedule,
        balancing_limit_price=in_scenarios,
        balancing_energy_price=later.balance,
    )


def _last(bounds: Iterator[Round]) -> Round:
    return deque(bounds, maxlen=1)[0]
