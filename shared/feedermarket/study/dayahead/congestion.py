"""Table IV: the DLMPs in a period with congested branches."""

from feedermarket.core.plain_data import tidy
from feedermarket.dayahead.period import Period
from feedermarket.dayahead.pricing.candidate import Candidate
from feedermarket.dayahead.pricing.prices import price_parts
from feedermarket.dayahead.problem.limit_rows import LimitRows
from feedermarket.grid import shape
from feedermarket.numerics.tolerances import NEGLIGIBLE_PRICE
from feedermarket.study.dayahead.subject import DaySubject
from feedermarket.study.finding import Chart, NotApplicableError, Outcome, Row, span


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
    rows = max(tables, key=lambda table: sum(abs(row["congestion"]) for row in table))
    behind = [row for row in rows if row["behind_branch"]]
    if not behind:
        where = f"period {day.chosen}" if day.chosen else "any feasible period"
        raise NotApplicableError(f"no branch is congested in {where}")
    branches = ", ".join(dict.fromkeys(row["behind_branch"] for row in behind))
    others = [row for row in rows if not row["behind_branch"]]
    summary = (
        f"Period {rows[0]['period']}{'' if day.chosen else ', the most congested'}. The DLMP is "
        f"{span(behind, 'dlmp')} behind the congested branches ({branches}), and "
        f"{span(others, 'dlmp')} elsewhere."
    )
    parts = {name: name.capitalize() for name in ("congestion", "voltage", "loss")}
    charts = [
        Chart("DLMP", "bus", "Bus", {"dlmp": "DLMP"}, "Price (per MWh)", kind="points"),
        Chart("What sets it apart", "bus", "Bus", parts, "Part of the DLMP (per MWh)", kind="bars"),
    ]
    return Outcome(rows, summary, charts)


def _prices(period: Period, candidate: Candidate) -> list[Row]:
    """Each bus's DLMP in its parts, and the nearest congested branch toward the substation."""
    network, prices = LimitRows(period, candidate.linearisation).network, candidate.prices
    parts = price_parts(network, prices)
    parts["loss"] = candidate.dlmp - parts["energy"] - parts["congestion"] - parts["voltage"]
    binding = (network.limits[row] for row in prices.rows[prices.limits > NEGLIGIBLE_PRICE])
    nearest = shape.behind(
        period.feeder, {limit.element for limit in binding if not limit.is_voltage}
    )
    return [
        {"period": period.number, "bus": name, "dlmp": tidy(candidate.dlmp[bus])}
        | {part: tidy(values[bus]) for part, values in parts.items()}
        | {"behind_branch": nearest[bus]}
        for name, bus in network.buses.items()
    ]
