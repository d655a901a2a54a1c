"""One period's problem, for people who want to read it or solve it themselves."""

from feedermarket.dayahead.case import Case
from feedermarket.dayahead.engine import SampleProblem
from feedermarket.dayahead.options import DEFAULT_OPTIONS, Options
from feedermarket.dayahead.period import Period
from feedermarket.dayahead.period_model import PeriodModel
from feedermarket.dayahead.sample_task import SampleTask
from feedermarket.dayahead.uncertainty.sampling import Draw
from feedermarket.dayahead.uncertainty.scenarios import Scenarios


def sample_problem(
    case: Case, period: int, options: Options = DEFAULT_OPTIONS, scenarios: Scenarios | None = None
) -> SampleProblem:
    """The paper's problem for a period, counted from 0, on given scenarios or a seeded sample.

    Under `ac` it is on the linear model at which clearing that sample ends.
    """
    if scenarios is not None:
        scenarios.check(case)
    one = Period.of(case, period, scenarios)
    sampled = scenarios is None and not one.distribution.is_certain
    draw = Draw(seed=(options.seed,), size=options.samples_for(case)) if sampled else None
    task = SampleTask(period=one, options=options, draw=draw, hard=True)
    correction = task.run().linearisation if case.network_model == "ac" else None
    return SampleProblem(case.period(period), correction, **task.problem(PeriodModel(one)).terms())
