"""Tables III and VI: the energy and reserve scheduled over the day."""

from collections import Counter

import numpy as np

from feedermarket.dayahead.period import Period
from feedermarket.dayahead.problem.offers import Offers
from feedermarket.study.dayahead.point import Cleared
from feedermarket.study.dayahead.subject import DaySubject
from feedermarket.study.finding import Chart, Outcome, Row

_KINDS = {"generator": "generators", "flexible_load": "flexible loads", "renewable": "renewables"}
_DIRECTIONS = {"upward": 1, "downward": -1}


def run(day: DaySubject) -> Outcome:
    scheduled: Counter[str] = Counter()
    needed: Counter[str] = Counter()
    left_out: list[Row] = []
    for period, point in zip(day.periods, day.as_given, strict=True):
        if point.cleared is None:
            left_out.append({"item": f"period {period.number}", "status": point.status})
            continue
        own_scheduled, own_needed = _totals_mwh(period, point.cleared)
        scheduled.update(own_scheduled)
        needed.update(own_needed)
    rows: list[Row] = [
        {"item": item, "scheduled_mwh": mwh}
        | ({"needed_mwh": needed[item]} if item in needed else {})
        for item, mwh in scheduled.items()
    ]
    summary = f"Totals over {len(day.periods) - len(left_out)} of {len(day.periods)} periods."
    if (renewable_mwh := scheduled["energy, renewables"]) > 0:
        up, down = (
            sum(mwh for item, mwh in needed.items() if item.startswith(direction)) / renewable_mwh
            for direction in _DIRECTIONS
        )
        summary += (
            f" The reserve that some scenario needs is {up:.0%} of the scheduled renewable energy"
            f" upward, and {down:.0%} downward."
        )
    legend = {"scheduled_mwh": "Scheduled", "needed_mwh": "Needed by some scenario"}
    total = f"Total ({day.units.energy_unit})"
    chart = Chart("Energy and reserve", "item", "Product and provider", legend, total, kind="bars")
    return Outcome(rows + left_out, summary, [chart])


def _totals_mwh(period: Period, cleared: Cleared) -> tuple[dict[str, float], dict[str, float]]:
    """What is scheduled, and of each reserve the most that any scenario deploys."""
    offers, schedule = Offers.of(period), cleared.candidate.schedule
    kinds = np.array([unit.kind for unit in period.resources])
    scheduled = {
        f"energy, {name}": float(schedule.energy_mw[kinds == kind].sum()) * period.hours
        for kind, name in _KINDS.items()
    }
    needed, signs = {}, offers.actions.sign[offers.reserves]
    for direction, sign in _DIRECTIONS.items():
        for kind in "generator", "flexible_load":
            item = f"{direction} reserve, {_KINDS[kind]}"
            own = (kinds[offers.reserve_owner] == kind) & (signs == sign)
            scheduled[item] = float(offers.held_mw(schedule) @ own) * period.hours
            needed[item] = float(cleared.most_action_mw[offers.reserves] @ own) * period.hours
    return scheduled, needed
