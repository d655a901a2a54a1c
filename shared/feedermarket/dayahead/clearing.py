"""Clear a day: the plan of tasks, and the aggregation of their replies."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice

from feedermarket.core.errors import InputError, in_periods
from feedermarket.core.price_limits import price_warnings
from feedermarket.dayahead.ac.audit import Audit, AuditTask, ac_warnings, day_findings
from feedermarket.dayahead.case import Case, periods_digest
from feedermarket.dayahead.certificate import paired_gap, paper_procedure
from feedermarket.dayahead.certificate.bounds import Certified, CertifiedDay
from feedermarket.dayahead.options import DEFAULT_OPTIONS, Options
from feedermarket.dayahead.period import Period
from feedermarket.dayahead.period_result import linked_awards, period_result
from feedermarket.dayahead.pricing.candidate import Candidate
from feedermarket.dayahead.resources import Resource
from feedermarket.dayahead.results import DayResult, PeriodResult
from feedermarket.dayahead.sample_task import SampleTask, clear_samples
from feedermarket.dayahead.settlement.expected import Expectation, ScenarioTask
from feedermarket.dayahead.settlement.fixed_purchase import trade_advice
from feedermarket.dayahead.settlement.statements import statements
from feedermarket.dayahead.uncertainty.scenarios import Scenarios
from feedermarket.execution.tasks import Executor, InlineExecutor, OnProgress, Runner


def clear(
    case: Case,
    options: Options = DEFAULT_OPTIONS,
    *,
    scenarios: Scenarios | None = None,
    history: Scenarios | None = None,
    executor: Executor | None = None,
    on_progress: OnProgress | None = None,
) -> DayResult:
    """Schedule, price, certify and settle in expectation every period of a case.

    With `scenarios`, the day is cleared on exactly those and has no certificate. With `history`,
    samples are drawn from those outcomes rather than from the forecasts. The result does not depend
    on the executor. Raises `InfeasibleError` for periods with no feasible outcome.
    """
    runner, linked = Runner(executor or InlineExecutor(), on_progress), case.linked
    outcomes = given_outcomes(case, scenarios, history)
    alone = [case.period(index) for index in range(case.periods)]
    periods = [Period.of(case, index, outcomes, own) for index, own in enumerate(alone)]
    if scenarios is not None:
        tasks = [SampleTask(period=period, options=options, hard=True) for period in periods]
        cleared = clear_samples(runner, "sample problems", tasks, linked)
        day = CertifiedDay([Certified(candidate, candidate.cost) for candidate in cleared])
    elif options.method == "paired":
        day = paired_gap.certify(periods, options, runner, linked)
    else:
        options.check_for(case)
        day = paper_procedure.certify(periods, options, runner)

    candidates = [period.candidate for period in day.periods]
    audits, expectations = _balance(periods, candidates, options, runner)
    headroom = _headroom_costs(periods, candidates, linked, options, runner) if case.access else []
    costs: Sequence[float | None] = [None] * len(periods) if linked or not headroom else headroom
    awards = linked_awards(periods, candidates, linked)
    results = list(map(period_result, periods, day.periods, expectations, audits, costs, awards))
    settled = zip(periods, results, expectations, strict=True)
    return DayResult(
        name=case.name,
        period_minutes=case.period_minutes,
        timezone=case.timezone,
        currency=case.currency,
        network_model=case.network_model,
        case_digest=periods_digest(alone),
        options=options,
        expected_cost=sum(result.expected_cost for result in results),
        headroom_cost=sum(headroom) if headroom else None,
        certificate=day.certificate,
        ac_check=day_findings([audit.findings for audit in audits]),
        warnings=[
            *day.warnings,
            *price_warnings(results, "dlmp"),
            *_warnings(case, results),
            *ac_warnings(case, results),
        ],
        advice=trade_advice(case, [e.avoidable for e in expectations], "in expectation "),
        periods=results,
        statements=statements(case, [(p, result, e.trades) for p, result, e in settled]),
    )


def given_outcomes(
    case: Case, scenarios: Scenarios | None, history: Scenarios | None
) -> Scenarios | None:
    """Whichever of the two stands in for the case's forecasts, checked against the case."""
    if scenarios and history:
        raise InputError("give scenarios to clear on, or history to sample from, not both")
    if outcomes := scenarios or history:
        outcomes.check(case)
    return outcomes


def _balance(
    periods: Sequence[Period], candidates: Sequence[Candidate], options: Options, runner: Runner
) -> tuple[list[Audit], list[Expectation]]:
    """Each period's AC check, and its expected settlement."""
    chosen = list(zip(periods, candidates, strict=True))
    batches = [ScenarioTask.batches(*pair) for pair in chosen]
    audits, replies = runner.run_both(
        "AC check and settlement",
        [AuditTask.of(*pair, options.seed) for pair in chosen],
        [task for tasks in batches for task in tasks],
    )
    in_order = iter(replies)
    return audits, [Expectation.pooled(list(islice(in_order, len(tasks)))) for tasks in batches]


def _headroom_costs(
    periods: Sequence[Period],
    candidates: Sequence[Candidate],
    linked: Sequence[Resource],
    options: Options,
    runner: Runner,
) -> list[float]:
    """By period, or once for a linked day."""
    tasks = [
        SampleTask.again(period.altered(access=None), options, candidate)
        for period, candidate in zip(periods, candidates, strict=True)
    ]
    unhindered = clear_samples(runner, "cost of headroom", tasks, linked)
    costs = [own.cost - other.cost for own, other in zip(candidates, unhindered, strict=True)]
    return [max(cost, 0) for cost in ([sum(costs)] if linked else costs)]


def _warnings(case: Case, results: Sequence[PeriodResult]) -> Iterator[str]:
    shares = defaultdict[str, dict[int, float]](dict)
    for result in results:
        if (certificate := result.certificate) and certificate.unbalanced_share:
            commonest = next(iter(certificate.unbalanced_limits))
            shares[commonest][result.period] = certificate.unbalanced_share
    for limit, by_period in shares.items():
        yield (
            f"in {in_periods(by_period)}, {'up to ' * (len(by_period) > 1)}"
            f"{max(by_period.values()):.2%} of unseen scenarios cannot be balanced, most often for "
            f"{limit}; they are charged {case.imbalance_cost:g} per MWh missing"
        )
