"""Table IV: the DLMPs in a period with congested branches."""

import numpy as np

from feedermarket.core.plain_data import tidy
from feedermarket.dayahead.pricing.prices import price_parts
from feedermarket.dayahead.problem.engine import Candidate
from feedermarket.dayahead.problem.limit_rows import LimitRows
from feedermarket.dayahead.uncertainty.sampling import Period
from feedermarket.study.finding import Chart, NotApplicableError, Outcome, Row, span
from feedermarket.study.subject import DaySubject

_LEAST_PRICE = 1e-6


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
    network = LimitRows(period.case, candidate.correction).network
    prices = candidate.row_prices
    parts = price_parts(network, np.array(candidate.rows), prices)
    parts["loss"] = candidate.dlmp - parts["energy"] - parts["congestion"] - parts["voltage"]
    congested = {
        limit.element
        for row, price in zip(candidate.rows, prices, strict=True)
        if (limit := network.limits[row]) and not limit.is_voltage and price > _LEAST_PRICE
    }
    tree = network.tree
    behind = [""] * tree.size
    for bus in tree.order[1:]:
        branch = tree.branch[bus].id
        behind[bus] = branch if branch in congested else behind[tree.parent[bus]]
    return [
        {"period": period.number, "bus": name, "dlmp": tidy(candidate.dlmp[bus])}
        | {part: tidy(values[bus]) for part, values in parts.items()}
        | {"behind_branch": behind[bus]}
        for name, bus in tree.index.items()
    ]
