"""The task that runs a published schedule, and scenarios balanced under it, through AC."""

from collections.abc import Iterator, Sequence
from typing import Self

from feedermarket.core.arrays import Packed
from feedermarket.core.errors import in_periods
from feedermarket.core.schema import Model
from feedermarket.dayahead.ac.linearising import AcPeriod, balanced_injections
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.period import Period
from feedermarket.dayahead.period_model import PeriodModel
from feedermarket.dayahead.pricing.candidate import Candidate
from feedermarket.dayahead.results import AcFindings, PeriodResult
from feedermarket.dayahead.uncertainty.sampling import Draw
from feedermarket.execution.tasks import Task
from feedermarket.grid.ac_report import AcReport, unsafe_warnings, worst_of
from feedermarket.grid.places import phase_warnings

# Twice the clearing's sample, within these. They are run through AC this many at a time.
_SCENARIOS = 200, 1000
_BATCH = 200
# So many of them are also left to the relays, which takes a factorisation for each move.
_WITH_RELAYS = 20
# Sets this draw's seed apart from those of the certificates.
_PLACE = 0, 0, 0, 0
_LEAST_NEAR_SHARE = 0.99


class Audit(Model):
    findings: AcFindings
    # The network's state under the schedule, on the model that it was cleared on.
    state: Packed


class AuditTask(Task[Audit]):
    period: Period
    candidate: Candidate
    draw: Draw | None

    @classmethod
    def of(cls, period: Period, candidate: Candidate, seed: int) -> Self:
        """On unseen scenarios, or on the clearing's own if those were all that there are."""
        draw = candidate.draw
        if draw is not None:
            size = max(_SCENARIOS[0], min(2 * draw.size, _SCENARIOS[1]))
            draw = Draw(seed=(seed, *_PLACE), size=size, stratified=True)
        return cls(period=period, candidate=candidate, draw=draw)

    def run(self) -> Audit:
        candidate = self.candidate
        model = PeriodModel(self.period, candidate.linearisation, lockstep=candidate.by_cuts)
        ac, injection_mw = AcPeriod(model), model.offers.injection_mw(candidate.schedule)
        output_mw, reports = self.period.distribution.sample(self.draw), []
        left_alone = {"schedule_with_relays": injection_mw[None]}
        for first in range(0, len(output_mw), _BATCH):
            batch = output_mw[first : first + _BATCH]
            balanced_mw = balanced_injections(model, candidate.schedule, candidate.penalty, batch)
            if len(balanced_mw):
                reports.append(ac.check.report(ac.flow_with_access(balanced_mw)))
                left_alone.setdefault("scenarios_with_relays", balanced_mw[:_WITH_RELAYS])
        with_relays = {
            name: ac.check.report_with_relays(*ac.with_access(profiles_mw))
            for name, profiles_mw in left_alone.items()
            if len(ac.check.network.controls)
        }
        findings = AcFindings(
            schedule=ac.check.report(ac.extremes(injection_mw).state),
            scenarios=AcReport.pooled(reports) if reports else None,
            passes=candidate.passes,
            price_error=candidate.price_error,
            **with_relays,
        )
        if candidate.linearisation:
            return Audit(findings=findings, state=ac.flow(injection_mw).at(0))
        return Audit(findings=findings, state=model.limits.state(injection_mw))


def day_findings(periods: Sequence[AcFindings]) -> AcFindings:
    names = "schedule", "scenarios", "schedule_with_relays", "scenarios_with_relays"
    reports = {name: [own for p in periods if (own := getattr(p, name))] for name in names}
    return AcFindings(
        **{name: AcReport.pooled(own) for name, own in reports.items() if own},
        passes=max(period.passes for period in periods),
        price_error=max(period.price_error for period in periods),
    )


def ac_warnings(case: Case, results: Sequence[PeriodResult]) -> Iterator[str]:
    remedy = "; `network_model: ac` prevents this" if case.network_model == "linear" else ""
    yield from unsafe_warnings(
        "the schedule", {r.period: r.ac_check.schedule for r in results}, remedy
    )
    if straying := [result for result in results if _strays(case, result.ac_check)]:
        report = AcReport.pooled([r.ac_check.scenarios for r in straying if r.ac_check.scenarios])
        yield (
            f"under an AC power flow {report.breaking_share:.1%} of balanced scenarios are unsafe "
            f"in {_periods(straying)}; one {report.trouble}{remedy}"
        )
    safe_if_held = {
        r.period: r.ac_check.schedule_with_relays
        for r in results
        if not r.ac_check.schedule.trouble
    }
    if overruled := {period: own for period, own in safe_if_held.items() if own and own.trouble}:
        period, report = worst_of(overruled)
        yield (
            f"hold the published taps and switches in {in_periods(overruled)}: left to their "
            f"relays, in period {period} the schedule {report.trouble}"
        )
    yield from phase_warnings(case.feeder, case.resources)
    if rough := [result for result in results if result.ac_check.price_error > 0.01]:
        yield (
            f"the AC iteration did not settle in {_periods(rough)}: the schedule is safe, but "
            f"prices may be off by {max(r.ac_check.price_error for r in rough):.1%}"
        )


def _strays(case: Case, check: AcFindings) -> bool:
    """The tangent model leaves scenarios a little beyond a binding limit, which is no news."""
    report = check.scenarios
    if report and report.trouble == check.schedule.trouble:
        return False  # Nor is the schedule's own breach, met again.
    if report is None or case.network_model == "linear":
        return bool(report and report.trouble)
    return report.near_share < _LEAST_NEAR_SHARE or (report.highest_loading or 0) > 1.02


def _periods(results: Sequence[PeriodResult]) -> str:
    return in_periods(result.period for result in results)
