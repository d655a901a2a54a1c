"""The page of a settled day."""

from collections.abc import Iterator

from feedermarket.dayahead.case import Case
from feedermarket.dayahead.resources import KINDS
from feedermarket.dayahead.results import Settlement
from feedermarket.grid.ac_report import AcReport
from feedermarket.report import sections, totals
from feedermarket.report.day import KIND_COLOURS
from feedermarket.report.feeder_map import price_map
from feedermarket.report.network import figures as network
from feedermarket.report.page import (
    BLUE,
    COLOURS,
    GREY,
    ORANGE,
    RED,
    Fact,
    Part,
    Section,
    render_page,
)
from feedermarket.report.plots import PER_MWH, Axes, shortened, widest_period
from feedermarket.report.table import TidyTable
from feedermarket.report.wording import energy, money

_MOST_PLOTTED = 5


def settlement_page(case: Case, settlement: Settlement) -> bytes:
    axes, periods = Axes(case, case.feeder), settlement.periods

    def total(field: str, *kinds: str) -> list[float]:
        units = [unit.id for unit in case.resources if unit.kind in (kinds or KINDS)]
        return [sum(getattr(p.deliveries[unit], field) for unit in units) for p in periods]

    spill_mw, shed_mw = total("spill_mw"), total("shed_mw")
    spill_mwh, shed_mwh = (sum(mw) * case.period_hours for mw in (spill_mw, shed_mw))
    checks = [period.ac_check for period in periods]
    facts = [
        Fact("Actual cost", money(settlement.cost), "the schedule's, plus that of balancing it"),
        Fact("Renewable output spilled", energy(spill_mwh)),
        Fact("Load shed", energy(shed_mwh), alarming=round(shed_mwh, 6) > 0),
        sections.ac_fact("the deliveries", AcReport.pooled(checks)),
    ]
    price, unit = axes.by_phase(periods, "balancing_price"), f"Balancing price ({PER_MWH})"
    prices = [
        price_map("Balancing price on the feeder", unit, axes.feeder, price),
        axes.heatmap("Balancing price by bus and time", unit, price),
        sections.price_range(axes, "Balancing price", price),
        axes.over_time(
            "Cost",
            "Cost (money per period)",
            axes.bars([("Actual cost", BLUE, [period.cost for period in periods])]),
        ),
    ]
    deviations = [
        (record.plural.capitalize(), KIND_COLOURS[kind], total("deviation_mw", kind))
        for kind, record in KINDS.items()
    ]
    deviations += sections.balancing_trade_mw(periods)
    traded = totals.balancing_trade(settlement.statements)
    balancing: list[Part] = [f"Balancing trade: {traded}."] if traded else []
    balancing += [
        axes.over_time(
            "Deviations from the schedule", "Extra injection (MW)", axes.bars(deviations)
        ),
        axes.over_time(
            "Spill and shedding",
            "Power (MW)",
            axes.bars([("Spilled", ORANGE, spill_mw), ("Shed", RED, shed_mw)]),
        ),
        sections.voltage_range(axes, "the deliveries", checks),
    ]
    if not case.feeder.is_plain:
        balancing += network.loading_range(axes, {"Deliveries": [*checks]})
    return render_page(
        settlement.name or "Day-ahead market",
        [
            sections.headline(facts, settlement.warnings, settlement.advice),
            Section("Prices", prices),
            Section("Balancing", balancing),
            Section("Regulators and capacitors", list(network.controls(axes, periods))),
            Section("Meters against instructions", list(_meters(axes, settlement))),
            sections.who_pays_whom("Who pays whom", settlement.statements),
        ],
        subtitle=f"Settled against metered output: {axes.span}",
        periods=axes.period_labels,
        first_period=widest_period(price),
    )


def _meters(axes: Axes, settlement: Settlement) -> Iterator[Part]:
    deviations = totals.uninstructed(settlement)
    yield f"Uninstructed deviations: {totals.uninstructed_total(deviations)}."
    if note := totals.unmetered_note(settlement):
        yield f"{note}."
    if not deviations:
        return

    def extra_mw(*names: str) -> list[float]:
        return [sum(p.deliveries[n].uninstructed_mw for n in names) for p in settlement.periods]

    names = [own.resource for own in deviations]
    largest, rest = names[:_MOST_PLOTTED], names[_MOST_PLOTTED:]
    series = [(shortened(n), c, extra_mw(n)) for n, c in zip(largest, COLOURS, strict=False)]
    series.append((f"({len(rest):,} others, net)", GREY, extra_mw(*rest)))
    caption = "Settled at the balancing price. A load that takes too much is short."
    yield axes.over_time(
        "Uninstructed deviations", "Extra injection (MW)", axes.bars(series), caption
    )
    rows = [
        (
            *(own.resource, own.participant, own.short_mwh, own.over_mwh),
            *(sections.cents(own.received), sections.cents(own.penalty)),
        )
        for own in deviations
    ]
    yield TidyTable(totals.DEVIATION_COLUMNS, rows)
