"""Tables II and V: the optimality gap and the time against the number of scenarios."""

import time
from contextlib import suppress

from feedermarket.core.errors import InfeasibleError, SolverError
from feedermarket.core.schema import Model
from feedermarket.dayahead.certificate import paired_gap, paper_procedure
from feedermarket.dayahead.options import Options
from feedermarket.dayahead.period import Period
from feedermarket.dayahead.sample_task import SampleTask
from feedermarket.dayahead.uncertainty.sampling import Draw
from feedermarket.execution.tasks import InlineExecutor, Runner, Task
from feedermarket.study.dayahead.subject import DaySubject
from feedermarket.study.finding import SOLVED, Chart, Outcome, status_of

_SIZES = 10, 50, 100, 200, 300, 400, 500
_METHODS = {"paper": paper_procedure.certify, "paired": paired_gap.certify}
_CLAIMS = {
    "paper": "The paper's procedure (`paper`) estimates it at",
    "paired": "The default one (`paired`) bounds it by",
}


class Timed(Model):
    expected_cost: float | None = None
    gap: float | None = None
    gap_percent: float | None = None
    solution_cpu_s: float | None = None
    certificate_cpu_s: float | None = None
    status: str = SOLVED


class GapTask(Task[Timed]):
    """One whole certificate in one process, so that its processor time can be read."""

    period: Period
    options: Options

    def run(self) -> Timed:
        with suppress(InfeasibleError, SolverError):
            self._solve(1)  # A process's first solve also pays for its imports.
        try:
            return self._timed()
        except (InfeasibleError, SolverError) as error:
            return Timed(status=status_of(error))

    def _timed(self) -> Timed:
        began = time.process_time()
        day = _METHODS[self.options.method]([self.period], self.options, Runner(InlineExecutor()))
        certified = time.process_time()
        [chosen] = day.periods
        SampleTask.again(self.period, self.options, chosen.candidate).run()
        assert day.certificate is not None
        relative_gap = day.certificate.relative_gap
        return Timed(
            expected_cost=chosen.expected_cost,
            gap=day.certificate.gap,
            gap_percent=None if relative_gap is None else 100 * relative_gap,
            solution_cpu_s=round(time.process_time() - certified, 3),
            certificate_cpu_s=round(certified - began, 3),
            status="; ".join(day.warnings) or SOLVED,
        )

    def _solve(self, size: int) -> None:
        SampleTask(period=self.period, options=self.options, draw=Draw(seed=(0,), size=size)).run()


def run(day: DaySubject) -> Outcome:
    period = day.uncertain_period()
    sizes = [*(size for size in _SIZES if size < day.samples), day.samples]
    plan = [{"method": method, "samples": size} for method in _METHODS for size in sizes]
    fixed = day.options.model_copy(update={"target_gap": None})
    tasks = [GapTask(period=period, options=fixed.model_copy(update=terms)) for terms in plan]
    rows = [
        terms | timed.model_dump(exclude_none=True)
        for terms, timed in zip(plan, day.runner.run("gap", tasks), strict=True)
    ]
    summary = f"{day.when(period.number)}. The gap is how much cheaper the best schedule could be."
    for method in _METHODS:
        if own := [row for row in rows if row["method"] == method and "gap_percent" in row]:
            first, last = (f"{r['gap_percent']:z.3g}% on {r['samples']}" for r in (own[0], own[-1]))
            summary += f" {_CLAIMS[method]} {first} scenarios, and {last}."
    charts = [
        Chart(title, "samples", "Scenarios", {column: ""}, y_title, by="method")
        for title, column, y_title in (
            ("Optimality gap", "gap_percent", "Gap (% of cost)"),
            ("Time for the certificate", "certificate_cpu_s", "Processor time (s)"),
        )
    ]
    return Outcome(rows, summary, charts)
