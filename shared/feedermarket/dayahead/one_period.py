"""One period's problem, for people who want to read it or solve it themselves."""

from dataclasses import replace

from feedermarket.dayahead.case import Case
from feedermarket.dayahead.engine import SampleProblem
from feedermarket.dayahead.options import DEFAULT_OPTIONS, Options
from feedermarket.dayahead.period import Period
from feedermarket.dayahead.period_model import PeriodModel
from feedermarket.dayahead.sample_task import LinkedDayTask, SampleTask
from feedermarket.dayahead.uncertainty.sampling import Draw
from feedermarket.dayahead.uncertainty.scenarios import Scenarios


def sample_problem(
    case: Case, period: int, options: Options = DEFAULT_OPTIONS, scenarios: Scenarios | None = None
) -> SampleProblem:
    """The paper's problem for a period, counted from 0, on given scenarios or a seeded sample.

    Under `ac` it is on the linear model at which clearing that sample ends. On a linked day the
    stores and ramped resources keep the schedule that clearing the whole day's sample gives them.
    """
    if scenarios is not None:
        scenarios.check(case)

    def task_for(index: int) -> SampleTask:
        one = Period.of(case, index, scenarios)
        sampled = scenarios is None and not one.distribution.is_certain
        draw = Draw(seed=(options.seed,), size=options.samples_for(case)) if sampled else None
        return SampleTask(period=one, options=options, draw=draw, hard=True)

    task, correction, kept = task_for(period), None, None
    if case.linked:
        day = LinkedDayTask(periods=map(task_for, range(case.periods)), linked=case.linked)
        cleared = day.run().periods[period]
        correction, kept = cleared.linearisation, cleared.schedule
    elif case.network_model != "linear":
        correction = task.run().linearisation
    problem = replace(task.problem(PeriodModel(task.period)), kept=kept)
    return SampleProblem(case.period(period), correction, **problem.terms())
