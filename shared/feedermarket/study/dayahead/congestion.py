"""Table IV: the DLMPs in a period with congested branches."""

from typing import NamedTuple

from feedermarket.dayahead.period import Period
from feedermarket.dayahead.pricing.candidate import Candidate
from feedermarket.dayahead.pricing.prices import price_parts
from feedermarket.dayahead.problem.limit_rows import LimitRows
from feedermarket.grid import shape
from feedermarket.grid.feeder import Feeder
from feedermarket.grid.limits import Limit
from feedermarket.numerics.tolerances import NEGLIGIBLE_PRICE
from feedermarket.report.network.phases import PhaseViews
from feedermarket.study.dayahead.subject import DaySubject
from feedermarket.study.finding import Chart, NotApplicableError, Outcome, Row, span


class _Priced(NamedTuple):
    rows: list[Row]
    congested: list[Limit]


def run(day: DaySubject) -> Outcome:
    periods = day.in_scope
    points = day.clear("congestion", periods) if day.chosen else day.as_given
    tables = [
        _prices(period, point.cleared.candidate)
        for period, point in zip(periods, points, strict=True)
        if point.cleared
    ]
    if not tables:
        pairs = zip(periods, points, strict=True)
        return Outcome([{"period": p.number, "status": q.status} for p, q in pairs], "No prices.")
    rows, congested = max(tables, key=lambda own: sum(abs(row["congestion"]) for row in own.rows))
    if not congested:
        where = f"period {day.chosen}" if day.chosen else "any feasible period"
        raise NotApplicableError(f"no branch is congested in {where}")
    names = (limit.element + f" on phase {limit.phase}" * bool(limit.phase) for limit in congested)
    branches = f"the congested branches ({', '.join(dict.fromkeys(names))})"
    if behind := [row for row in rows if row.get("behind_branch")]:
        others = [row for row in rows if not row["behind_branch"]]
        found = f"{span(behind, 'dlmp')} behind {branches}, and {span(others, 'dlmp')} elsewhere"
    else:
        found = f"{span(rows, 'dlmp')}, of which {span(rows, 'congestion')} is for {branches}"
    when = day.when(rows[0]["period"]) + ", the most congested" * (not day.chosen)
    summary = f"{when}. The price at a bus (DLMP) is {found}, per MWh{day.units.in_currency}."
    return Outcome(rows, summary, _charts(day.case.feeder, day.units.price_unit))


def _charts(feeder: Feeder, unit: str) -> list[Chart]:
    price, part = f"Price ({unit})", f"Part of the DLMP ({unit})"
    if feeder.has_phases:
        return [
            Chart(title, "bus", "Bus", {column: ""}, y_title, "phase", "Phase {}", "points")
            for title, column, y_title in (
                ("DLMP", "dlmp", price),
                ("Congestion", "congestion", part),
            )
        ]
    parts = {name: name.capitalize() for name in ("congestion", "voltage", "loss")}
    return [
        Chart("DLMP", "bus", "Bus", {"dlmp": "DLMP"}, price, kind="points"),
        Chart("What sets it apart", "bus", "Bus", parts, part, kind="bars"),
    ]


def _prices(period: Period, candidate: Candidate) -> _Priced:
    """The DLMP in its parts at each bus, or on each of its phases."""
    network, prices = LimitRows(period, candidate.linearisation).network, candidate.prices
    parts = price_parts(network, prices)
    parts["loss"] = candidate.dlmp - parts["energy"] - parts["congestion"] - parts["voltage"]
    binding = (network.limits[row] for row in prices.rows[prices.limits > NEGLIGIBLE_PRICE])
    congested = [limit for limit in binding if not limit.is_voltage]
    published = network.places.published("price", {"dlmp": candidate.dlmp, **parts})
    by_phase = published.get("phase_price") or {b: {"": p} for b, p in published["price"].items()}
    rows = [
        {"period": period.number, "bus": bus} | ({"phase": phase} if phase else {}) | figures
        for bus, own in by_phase.items()
        for phase, figures in own.items()
    ]
    _add_nearest(period.feeder, rows, congested)
    return _Priced(rows, congested)


def _add_nearest(feeder: Feeder, rows: list[Row], congested: list[Limit]) -> None:
    """Each row's nearest congested branch toward the substation, if there is only one way there."""
    ends = {own: frozenset(own[1:]) for own in feeder.spans}
    if len(set(ends.values())) >= len(feeder.buses) or len(feeder.all_sources) > 1:
        return
    views = PhaseViews(feeder)
    for phase in views.phases:
        names = {x.element for x in congested if phase in views.of_conductor(x.element, x.phase)}
        # The way to the substation takes any one of a bank of units between the same two buses.
        at_ends = {buses: own.id for own, buses in ends.items() if own.id in names}
        named = {own.id: at_ends[buses] for own, buses in ends.items() if buses in at_ends}
        nearest = dict(zip(views.of_bus, shape.behind(feeder, named), strict=True))
        for row in rows:
            if phase in views.of_port(row["bus"], row.get("phase", "")):
                branch = named.get(nearest[row["bus"]], "")
                row["behind_branch"] = row.get("behind_branch") or branch
