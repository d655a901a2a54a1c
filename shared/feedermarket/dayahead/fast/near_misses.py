"""Schedules that come as near as they can to a requirement, whatever that costs."""

from collections import deque
from typing import NamedTuple

import numpy as np

from feedermarket.dayahead.balancing.balancer import Balanced, Balancer
from feedermarket.dayahead.engine import (
    DayProblem,
    Directions,
    PeriodProblem,
)
from feedermarket.dayahead.fast.day_program import DayProgram
from feedermarket.dayahead.fast.rounds import DecomposedDay
from feedermarket.dayahead.problem.by_row import ByRow
from feedermarket.dayahead.problem.link_rows import Missed
from feedermarket.dayahead.problem.schedule import Schedule


class Unbalanced(NamedTuple):
    """Each period's scenarios, and the bounds of the links that keep them from missing less."""

    balanced: list[Balanced]
    links: list[str]


class Strained(NamedTuple):
    """What the links miss. By period: the schedule, and the prices of what it must keep."""

    missed: list[Missed]
    schedules: list[Schedule]
    prices: list[ByRow]
    policy_prices: list[float]


def least_breaking(problem: PeriodProblem) -> Schedule:
    """The schedule that passes the limits by least, with no policy."""
    costless = _costless(DayProblem([problem]).with_each(required_mw=0.0))
    return costless.stages[0].schedule(costless.solve_first_stages(soft=True))


def most_renewables(problem: PeriodProblem) -> tuple[Schedule, ByRow]:
    """The schedule with most renewables in it, and the prices of what keeps more out."""
    costless = _costless(DayProblem([problem]).with_each(required_mw=0.0))
    [first] = costless.stages
    first.program.set_costs(first.renewables, -np.ones(len(first.renewables)))
    optimum = costless.solve_first_stages()
    return first.schedule(optimum), first.prices(optimum)


def least_strained(day: DayProblem, directions: Directions | None) -> Strained:
    """The first stages that pass the links' bounds by least, and keep all else."""
    costless = _costless(day)
    assert costless.link_rows is not None
    costless.link_rows.soften()
    costless.direct(directions)
    optimum = costless.solve_first_stages()
    return Strained(
        list(costless.link_rows.missed(optimum)),
        [first.schedule(optimum) for first in costless.stages],
        [first.prices(optimum) for first in costless.stages],
        [optimum.savings[first.policy] for first in costless.stages],
    )


def least_unbalanced(day: DayProblem, directions: Directions | None = None) -> Unbalanced:
    """The scenarios under the schedules at which they miss least: the hard ones, if any are."""
    some_are_hard = any(problem.penalty is None for problem in day.periods)
    balancers = [
        Balancer(
            problem.model.offers.without_costs(),
            problem.model.limits,
            penalty=float(problem.penalty is None or not some_are_hard),
        )
        for problem in day.periods
    ]
    posed = DecomposedDay(day.with_each(damping=None), balancers, [None] * len(balancers))
    [best] = deque(posed.rounds(directions), maxlen=1)
    return Unbalanced(
        best.balanced, posed.link_rows.priced(best.optimum) if posed.link_rows else []
    )


def _costless(day: DayProblem) -> DayProgram:
    offers = [problem.model.offers.without_costs() for problem in day.periods]
    return DayProgram(day.with_each(damping=None), offers)
