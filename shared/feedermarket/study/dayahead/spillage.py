"""Fig. 7: how often the policy is met unasked, against the cost of spilling."""

from feedermarket.core.horizon import at
from feedermarket.dayahead.problem.offers import Book
from feedermarket.dayahead.resources.kinds import Renewable
from feedermarket.dayahead.uncertainty.policy import count_violations
from feedermarket.dayahead.uncertainty.sampling import Period
from feedermarket.study.finding import Chart, Outcome, Row, trend
from feedermarket.study.subject import DaySubject, altered, under_policy, without_policy

_BETAS = 0.7, 0.8, 0.9, 1.0
# Of the period's price level, so that the range suits any currency.
_MULTIPLES = 0, 0.25, 0.5, 1, 2, 4, 8, 16


def run(day: DaySubject) -> Outcome:
    period = without_policy(day.uncertain_period())
    level = max(abs(at(period.case.wholesale_price)), at(period.case.spill_cost), 1)
    costs = [multiple * float(f"{level:.1g}") for multiple in _MULTIPLES]
    points = day.clear("spillage", (_spilling_at(period, cost) for cost in costs))
    output_mw, spills = period.sample(day.draw(period)), Book.of(period.case).spills
    rows = []
    for beta in _BETAS:
        judged = under_policy(period, beta, 1.0).case
        for cost, point in zip(costs, points, strict=True):
            row: Row = {"beta": beta, "spill_cost": cost, "status": point.status}
            if cleared := point.cleared:
                violations = count_violations(judged, cleared.renewable_mw, output_mw)
                row["complying_percent"] = 100 * (1 - violations / len(output_mw))
                row["scheduled_renewable_mw"] = cleared.renewable_mw
                row["spilled_mw"] = float(cleared.mean_action_mw[spills].sum())
            rows.append(row)
    summary = (
        f"Period {period.number}, with no policy. As the spillage cost goes from 0 to "
        f"{costs[-1]:g}, the share of scenarios that would meet one "
        f"{trend(rows, 'complying_percent', 'spill_cost', 'beta')}."
    )
    if all(row.get("spilled_mw", 0) < 1e-9 for row in rows):
        summary += " Nothing is spilled even when that is free, so its cost cannot matter."
    chart = Chart(
        "Compliance without a policy",
        "spill_cost",
        "Spillage cost (per MWh)",
        {"complying_percent": ""},
        "Scenarios that comply (%)",
        by="beta",
        legend="β = {}",
    )
    return Outcome(rows, summary, [chart])


def _spilling_at(period: Period, cost: float) -> Period:
    """With one spillage cost for all sites, those with their own included."""
    resources = tuple(
        unit.model_copy(update={"spill_cost": None}) if isinstance(unit, Renewable) else unit
        for unit in period.case.resources
    )
    return altered(period, spill_cost=cost, resources=resources)
