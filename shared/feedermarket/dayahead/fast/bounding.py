"""Ever tighter bounds per hour on a period's optimum, under its imbalance cost.

Each solver starts from the scenarios as balanced under a good schedule, and ends at the optimum.
It gives each lower bound before it balances them again, which a caller that is content is spared.
"""

from collections.abc import Iterator
from typing import NamedTuple

from feedermarket.dayahead.balancing.balancer import Balanced
from feedermarket.dayahead.engine import DayProblem, PeriodProblem
from feedermarket.dayahead.fast.cuts import Cuts
from feedermarket.dayahead.fast.rounds import DecomposedDay

# The master of cuts overshoots, and learns most from a schedule this share of the way to its own
# from the best so far. This is known as in-out separation.
_STEP = 0.25


class Interval(NamedTuple):
    lower: float
    upper: float


def bounds_by_partitions(problem: PeriodProblem, start: Balanced) -> Iterator[Interval]:
    for each in _posed(problem, start, by_cuts=False).rounds():
        yield Interval(each.lower, start.expected_cost)
        yield Interval(each.lower, each.upper)


def bounds_by_cuts(problem: PeriodProblem, start: Balanced) -> Iterator[Interval]:
    posed = _posed(problem, start, by_cuts=True)
    [cuts], best, step = posed.second_stages, start, _STEP
    assert isinstance(cuts, Cuts)
    while True:
        optimum = posed.solve_master()
        yield Interval(optimum.cost, best.expected_cost)
        schedule = problem.model.offers.between(best.schedule, cuts.first.schedule(optimum), step)
        tried = cuts.balancer.balance(schedule, problem.output_mw, lockstep=True)
        best = min(best, tried, key=lambda own: own.expected_cost)
        yield Interval(optimum.cost, best.expected_cost)
        has_learnt = cuts.add(tried.prices)
        if not has_learnt and step == 1:
            return
        step = _STEP if has_learnt else 1


def _posed(problem: PeriodProblem, start: Balanced, *, by_cuts: bool) -> DecomposedDay:
    balancer = problem.model.balancer(problem.model.period.imbalance_cost)
    return DecomposedDay(DayProblem([problem]), [balancer], [start], by_cuts=by_cuts)
