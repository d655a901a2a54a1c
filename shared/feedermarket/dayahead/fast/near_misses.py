"""First stages that come as near as they can to a requirement, whatever that costs."""

import numpy as np

from feedermarket.dayahead.engine import PeriodProblem
from feedermarket.dayahead.fast.first_stage import FirstStage
from feedermarket.dayahead.problem.by_row import ByRow
from feedermarket.dayahead.problem.schedule import Schedule


def least_breaking(problem: PeriodProblem) -> Schedule:
    """The schedule that passes the limits by least, with no policy."""
    first = _costless(problem)
    while len(broken := first.broken(optimum := first.program.solve())):
        places = first.use(broken)
        rows = first.schedule_rows[places, None]
        first.program.add_columns(np.ones(len(rows)), np.inf, rows=rows, values=-1.0)
    return first.schedule(optimum)


def most_renewables(problem: PeriodProblem) -> tuple[Schedule, ByRow]:
    """The schedule with most renewables in it, and the prices of what keeps more out."""
    first = _costless(problem)
    first.program.set_costs(first.renewables, -np.ones(len(first.renewables)))
    while len(broken := first.broken(optimum := first.program.solve())):
        first.use(broken)
    return first.schedule(optimum), first.prices(optimum)


def _costless(problem: PeriodProblem) -> FirstStage:
    _, cap_mw = problem.policy_terms()
    return FirstStage(problem.model.offers.without_costs(), problem.model.limits, cap_mw, 0.0)
