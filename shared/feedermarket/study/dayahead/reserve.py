"""Fig. 6: the reserve that balancing deploys, against β."""

from feedermarket.dayahead.problem.offers import Offers
from feedermarket.study.dayahead.policy import BETAS, SHARE
from feedermarket.study.dayahead.subject import DaySubject, under_policy
from feedermarket.study.finding import Chart, NotApplicableError, Outcome, Row, span, trend

_EPSILON = 0.2


def run(day: DaySubject) -> Outcome:
    period = day.renewable_period()
    offers = Offers.of(period)
    if not offers.actions.mw[offers.reserves].any():
        raise NotApplicableError(f"no reserve is offered in period {period.number}")
    upward = offers.actions.sign[offers.reserves] > 0
    points = day.clear("reserve", (under_policy(period, beta, _EPSILON) for beta in BETAS))
    rows = []
    for beta, point in zip(BETAS, points, strict=True):
        row: Row = {"beta": beta, "status": point.status}
        if point.cleared:
            action_mw = point.cleared.mean_action_mw
            row |= {
                "scheduled_renewable_mw": point.cleared.renewable_mw,
                "upward_mw": float(action_mw[offers.reserves] @ upward),
                "downward_mw": float(action_mw[offers.reserves] @ ~upward),
                "spilled_mw": float(action_mw[offers.spills].sum()),
                "shed_mw": float(action_mw[offers.sheds].sum()),
            }
        rows.append(row)
    unit = day.units.power_unit
    up, down = (
        f"{trend(rows, column, 'beta')} (range {span(rows, column, day.units.figure)} {unit})"
        for column in ("upward_mw", "downward_mw")
    )
    summary = (
        f"{day.when(period.number)}, under a policy that excuses {_EPSILON:.0%} of outcomes. As "
        "the share of renewable output to be scheduled rises, the expected upward reserve "
        f"deployed {up} and the downward {down}."
    )
    legend = {"upward_mw": "Upward", "downward_mw": "Downward"}
    chart = Chart("Reserve deployed", "beta", SHARE, legend, f"Expected power ({unit})")
    return Outcome(rows, summary, [chart])
