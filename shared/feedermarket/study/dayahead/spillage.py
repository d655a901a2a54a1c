"""Fig. 7: how often the policy is met unasked, against the cost of spilling."""

from feedermarket.dayahead.period import Period
from feedermarket.dayahead.problem.offers import Offers
from feedermarket.dayahead.resources.renewable import Renewable
from feedermarket.dayahead.uncertainty.policy import count_violations
from feedermarket.numerics.tolerances import NEGLIGIBLE_MW
from feedermarket.study.dayahead.subject import DaySubject, without_policy
from feedermarket.study.finding import Chart, Outcome, Row, trend

_BETAS = 0.7, 0.8, 0.9, 1.0
# Of the period's price level, so that the range suits any currency.
_MULTIPLES = 0, 0.25, 0.5, 1, 2, 4, 8, 16


def run(day: DaySubject) -> Outcome:
    period = without_policy(day.uncertain_period())
    level = max(abs(period.trade.wholesale_price), period.curtailment_costs.spill, 1)
    costs = [multiple * float(f"{level:.1g}") for multiple in _MULTIPLES]
    points = day.clear("spillage", (_spilling_at(period, cost) for cost in costs))
    offers = Offers.of(period)
    totals_mw = offers.renewable_mw(period.distribution.sample(day.draw(period))).sum(axis=1)
    rows = []
    for beta in _BETAS:
        for cost, point in zip(costs, points, strict=True):
            row: Row = {"beta": beta, "spill_cost": cost, "status": point.status}
            if cleared := point.cleared:
                violations = count_violations(beta, cleared.renewable_mw, totals_mw)
                row["complying_percent"] = 100 * (1 - violations / len(totals_mw))
                row["scheduled_renewable_mw"] = cleared.renewable_mw
                row["spilled_mw"] = float(cleared.mean_action_mw[offers.spills].sum())
            rows.append(row)
    summary = (
        f"{day.when(period.number)}, with no policy. As the spillage cost goes from 0 to "
        f"{day.units.money(costs[-1])} per MWh, the share of scenarios that would meet one "
        f"{trend(rows, 'complying_percent', 'spill_cost', 'beta')}."
    )
    if all(row.get("spilled_mw", 0) < NEGLIGIBLE_MW for row in rows):
        summary += " Nothing is spilled even when that is free, so its cost cannot matter."
    chart = Chart(
        "Compliance without a policy",
        "spill_cost",
        f"Spillage cost ({day.units.price_unit})",
        {"complying_percent": ""},
        "Scenarios that comply (%)",
        by="beta",
        legend="{:.0%} of output to be scheduled",
    )
    return Outcome(rows, summary, [chart])


def _spilling_at(period: Period, cost: float) -> Period:
    """With one spillage cost for all sites, those with their own included."""
    resources = tuple(
        unit.model_copy(update={"spill_cost": None}) if isinstance(unit, Renewable) else unit
        for unit in period.resources
    )
    costs = period.curtailment_costs._replace(spill=cost)
    return period.altered(curtailment_costs=costs, resources=resources)
