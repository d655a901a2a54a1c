"""The parts that the reports have in common."""

from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal

from feedermarket.access.results import AuctionPeriod
from feedermarket.core.arrays import Floats
from feedermarket.core.money import Statement, to_decimal
from feedermarket.dayahead.results import PeriodResult, SettledPeriod
from feedermarket.explain.faces import whole_limits
from feedermarket.grid.ac_report import AcReport
from feedermarket.grid.feeder import Feeder
from feedermarket.grid.limits import Limit
from feedermarket.report.binding import BINDING_COLUMNS, SHADOW_PRICE, binding_rows, without_limits
from feedermarket.report.labels import Market, Units
from feedermarket.report.page import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    YELLOW,
    Alert,
    Fact,
    Figure,
    Part,
    Section,
)
from feedermarket.report.plots import PHASE_COLOURS, Axes, Trace, shortened
from feedermarket.report.table import TidyTable
from feedermarket.report.tables import accounts_table
from feedermarket.report.wording import ac_figures, largest_accounts

_MOST_ALERTS = 5
_MOST_LIMITS = 200
_CENT = Decimal("0.01")


def headline(facts: Sequence[Fact], warnings: Sequence[str], advice: Sequence[str] = ()) -> Section:
    count = Fact("Warnings", f"{len(warnings):,}" if warnings else "None", alarming=bool(warnings))
    alerts = [*(f"Advice: {text}" for text in advice), *warnings[:_MOST_ALERTS]]
    parts: list[Part] = [*facts, count, *map(Alert, alerts)]
    if rest := warnings[_MOST_ALERTS:]:
        parts.append(TidyTable(["Further warnings"], [[warning] for warning in rest]))
    return Section("", parts)


def ac_fact(subject: str, report: AcReport, feeder: Feeder) -> Fact:
    label, figures = f"AC check of {subject}", ac_figures(report, feeder)
    if report.trouble:
        verdict = "No solution" if report.unsolved else "Breaks a limit"
        return Fact(label, verdict, "; ".join([f"it {report.trouble}", *figures]), alarming=True)
    return Fact(label, "Within the limits", "; ".join(figures))


def binding_limits(periods: Sequence[PeriodResult | AuctionPeriod]) -> list[list[Limit]]:
    return [[own.limit for own in whole_limits(period.binding_limits)] for period in periods]


def what_binds(market: Market, periods: Sequence[PeriodResult | AuctionPeriod]) -> Section:
    if not (rows := binding_rows(market, periods)):
        return Section("What binds", [f"{without_limits(periods).capitalize()}."])
    meaning = f"{SHADOW_PRICE}{Units.of(market).in_currency}."
    parts: list[Part] = [meaning, TidyTable(BINDING_COLUMNS, rows[:_MOST_LIMITS])]
    if len(rows) > _MOST_LIMITS:
        parts.append(f"The table of limits beside this page has {len(rows) - _MOST_LIMITS} more.")
    return Section("What binds", parts)


def balancing_trade_mw(
    periods: Sequence[PeriodResult | SettledPeriod],
) -> list[tuple[str, str, list[float]]]:
    """As series for bars, with what flows into the feeder positive."""
    return [
        ("Balancing purchase", BLUE, [period.balancing_purchase_mw for period in periods]),
        ("Balancing sale", YELLOW, [-period.balancing_sale_mw for period in periods]),
    ]


def price_range(axes: Axes, name: str, prices: Floats, *others: Trace) -> Figure:
    """`prices` are as `Axes.by_phase` gives them."""
    if axes.feeder.has_phases:
        caption = "From the lowest bus to the highest, on each phase."
        traces = [
            trace
            for view, phase in enumerate(axes.views.phases)
            for trace in axes.extremes(f"Phase {phase}", PHASE_COLOURS[phase], prices[:, view])
        ]
    else:
        caption = ""
        traces = [
            axes.steps("Highest bus", prices.max(axis=(1, 2)).tolist(), color=ORANGE),
            axes.steps("Lowest bus", prices.min(axis=(1, 2)).tolist(), color=BLUE),
        ]
    y = f"Price ({axes.units.price_unit})"
    return axes.over_time(f"{name} over time", y, [*traces, *others], caption)


def voltage_range(axes: Axes, subject: str, reports: Sequence[AcReport]) -> Figure:
    traces = [
        axes.steps("Highest bus", (r.highest_voltage_pu for r in reports), color=ORANGE),
        axes.steps("Lowest bus", (r.lowest_voltage_pu for r in reports), color=BLUE),
        *([] if axes.feeder.is_plain else axes.band()),
    ]
    caption = f"From an AC power flow of {subject}."
    return axes.over_time("Voltage over time", "Voltage (pu)", traces, caption)


def who_pays_whom(title: str, statements: Sequence[Statement], units: Units) -> Section:
    names, totals = zip(*largest_accounts(statements), strict=True)
    # By row and not by name, since two accounts may be shown under one.
    rows = list(range(len(names)))
    bars = {
        "type": "bar",
        "orientation": "h",
        "y": rows,
        "x": list(map(float, totals)),
        "marker": {"color": [GREEN if total > 0 else GREY for total in totals]},
        "hovertext": names,
        "hovertemplate": "%{hovertext}: %{x:,.2f}<extra></extra>",
        "texttemplate": "%{x:,.2f}",
        "textposition": "auto",
        "cliponaxis": False,
    }
    labels = {"tickvals": rows, "ticktext": list(map(shortened, names)), "autorange": "reversed"}
    figure = Figure(
        "Net by account",
        f"Received ({units.money_unit}); negative is paid",
        "Account",
        [bars],
        {"height": 130 + 22 * len(rows), "yaxis": labels | {"zeroline": False}},
        "The DSO is the other party to every payment, so the accounts sum to zero.",
        wide=True,
    )
    return Section(title, [figure, _by_item(statements, units)])


def cents(amount: Decimal) -> Decimal:
    return to_decimal(amount, _CENT)


def _by_item(statements: Sequence[Statement], units: Units) -> TidyTable:
    columns = {
        "participant": "Participants, net receivers",
        "payer": "Participants, net payers",
        "wholesale": "Wholesale market",
        "dso": "DSO",
    }
    amounts: defaultdict[str, defaultdict[str, Decimal]] = defaultdict(lambda: defaultdict(Decimal))
    for _, role, item, amount in accounts_table(statements).rows:
        amounts[item]["payer" if role == "participant" and amount < 0 else role] += amount
    shown = [key for key in columns if any(key in by_role for by_role in amounts.values())]
    rows = [
        [item.replace("_", " "), *(cents(by_role[key]) for key in shown)]
        for item, by_role in sorted(amounts.items(), key=lambda pair: pair[0] == "rounding")
    ]
    heading = f"Received ({units.money_unit}), by item"
    return TidyTable([heading, *(columns[key] for key in shown)], rows)
