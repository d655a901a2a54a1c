"""Tables III and VI: the energy and reserve scheduled over the day."""

from collections import Counter

import numpy as np

from feedermarket.dayahead.problem.offers import Book
from feedermarket.dayahead.uncertainty.sampling import Period
from feedermarket.study.dayahead.point import Cleared
from feedermarket.study.finding import Chart, Outcome, Row
from feedermarket.study.subject import DaySubject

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
    chart = Chart(
        "Energy and reserve", "item", "Product and provider", legend, "Total (MWh)", kind="bars"
    )
    return Outcome(rows + left_out, summary, [chart])


def _totals_mwh(period: Period, cleared: Cleared) -> tuple[dict[str, float], dict[str, float]]:
    """What is scheduled, and of each reserve the most that any scenario deploys."""
    book, schedule = Book.of(period.case), cleared.candidate.schedule
    kinds = np.array([unit.kind for unit in period.case.resources])
    scheduled = {
        f"energy, {name}": float(schedule.energy_mw[kinds == kind].sum()) * book.hours
        for kind, name in _KINDS.items()
    }
    needed = {}
    for direction, sign in _DIRECTIONS.items():
        for kind in "generator", "flexible_load":
            item = f"{direction} reserve, {_KINDS[kind]}"
            own = (kinds[book.reserve_owner] == kind) & (book.actions.sign[book.reserves] == sign)
            scheduled[item] = float(book.held_mw(schedule) @ own) * book.hours
            needed[item] = float(cleared.most_action_mw[book.reserves] @ own) * book.hours
    return scheduled, needed
