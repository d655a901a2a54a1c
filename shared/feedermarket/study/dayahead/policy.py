"""Fig. 5: what the utilization policy costs, against β and ε."""

from itertools import product

from feedermarket.study.dayahead.subject import DaySubject, under_policy, without_policy
from feedermarket.study.finding import Chart, Outcome, Row, span, trend

BETAS = 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 1.0
SHARE = "Share of renewable output to be scheduled (beta)"
_EPSILONS = 0.05, 0.1, 0.2, 0.3


def run(day: DaySubject) -> Outcome:
    period = day.renewable_period()
    betas, epsilons = set(BETAS), set(_EPSILONS)
    beta, epsilon = period.utilization.beta, period.utilization.epsilon
    if beta > 0 and epsilon < 1:
        betas.add(beta)
        epsilons.add(epsilon)
    grid = list(product(sorted(epsilons), sorted(betas)))
    policies = [under_policy(period, beta, epsilon) for epsilon, beta in grid]
    free, *points = day.clear("policy", [without_policy(period), *policies])
    rows = []
    for (epsilon, beta), point in zip(grid, points, strict=True):
        row: Row = {"epsilon": epsilon, "beta": beta, "status": point.status}
        if cleared := point.cleared:
            row["cost"] = cleared.candidate.cost
            if free.cleared:
                row["policy_cost"] = cleared.candidate.cost - free.cleared.candidate.cost
            row["required_renewable_mw"] = cleared.candidate.required_mw
            row["scheduled_renewable_mw"] = cleared.renewable_mw
        rows.append(row)
    summary = (
        f"{day.when(period.number)}. A policy has a share of renewable output scheduled, in all "
        f"but some outcomes. Cost {trend(rows, 'cost', 'beta', 'epsilon')} as the share rises, and "
        f"{trend(rows, 'cost', 'epsilon', 'beta')} as more outcomes are excused. "
        f"The policy adds {span(rows, 'policy_cost', day.units.money)} to it."
    )
    y_title = f"Expected cost ({day.units.money_unit} per period)"
    chart = Chart("Cost", "beta", SHARE, {"cost": ""}, y_title, "epsilon", "{:.1%} excused")
    return Outcome(rows, summary, [chart])
