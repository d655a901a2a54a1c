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
    COLOURS,
    GREY,
    ORANGE,
    RED,
    Fact,
    Part,
    Section,
    render_page,
)
from feedermarket.report.plots import Axes, paid_only, shortened, widest_period
from feedermarket.report.table import TidyTable
from feedermarket.report.untraded import untraded_buses
from feedermarket.report.wording import with_access

_MOST_PLOTTED = 5


def settlement_page(case: Case, settlement: Settlement) -> bytes:
    axes, periods = Axes(case), settlement.periods
    units, checked = axes.units, with_access(case, "the deliveries")

    def deviation_mw(kind: str) -> list[float]:
        names = [unit.id for unit in case.resources if unit.kind == kind]
        return [sum(p.deliveries[name].deviation_mw for name in names) for p in periods]

    spill_mw, shed_mw = zip(*map(totals.curtailed_mw, periods), strict=True)
    spill_mwh, shed_mwh = (sum(mw) * case.period_hours for mw in (spill_mw, shed_mw))
    checks = [period.ac_check for period in periods]
    facts = [
        Fact(
            "Actual cost", units.money(settlement.cost), "the schedule's, plus that of balancing it"
        ),
        Fact("Renewable output spilled", units.energy(spill_mwh)),
        Fact("Load shed", units.energy(shed_mwh), alarming=round(shed_mwh, 6) > 0),
        sections.ac_fact(checked, AcReport.pooled(checks), case.feeder),
    ]
    price = axes.by_phase(periods, "balancing_price")
    unit = f"Balancing price ({units.price_unit})"
    untraded = axes.marked(untraded_buses(case, period) for period in periods)
    prices: list[Part] = [
        "A bus's balancing price is paid for each MWh by which it departs from the schedule.",
        price_map("Balancing price on the feeder", unit, axes.feeder, price, untraded),
        axes.heatmap("Balancing price by bus and time", unit, price, untraded),
        sections.price_range(axes, "Balancing price", price),
        axes.cost_over_time("Actual cost", [period.cost for period in periods]),
    ]
    deviations = [
        (record.plural.capitalize(), KIND_COLOURS[kind], deviation_mw(kind))
        for kind, record in KINDS.items()
    ]
    deviations += sections.balancing_trade_mw(periods)
    traded = totals.balancing_trade(settlement.statements, units)
    balancing: list[Part] = [f"Balancing trade: {traded}."] if traded else []
    balancing += [
        axes.power_over_time(
            "Deviations from the schedule", "Extra injection", axes.bars(deviations)
        ),
        axes.power_over_time(
            "Spill and shedding",
            "Power",
            axes.bars([("Spilled", ORANGE, spill_mw), ("Shed", RED, shed_mw)]),
        ),
        sections.voltage_range(axes, checked, checks),
    ]
    if not case.feeder.is_plain:
        balancing += network.loading_range(axes, checked, {"Deliveries": [*checks]})
    return render_page(
        settlement.name or "Day-ahead market",
        [
            sections.headline(facts, settlement.warnings, settlement.advice),
            Section("Prices", prices),
            Section("Balancing", balancing),
            Section("Regulators and capacitors", list(network.controls(axes, periods))),
            Section("Meters against instructions", list(_meters(axes, settlement))),
            sections.who_pays_whom("Who pays whom", settlement.statements, units),
        ],
        subtitle=f"Settled against metered output: {axes.span}",
        periods=axes.period_labels,
        first_period=widest_period(paid_only(price, untraded)),
    )


def _meters(axes: Axes, settlement: Settlement) -> Iterator[Part]:
    deviations = totals.uninstructed(settlement)
    yield f"Uninstructed deviations: {totals.uninstructed_total(deviations, axes.units)}."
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
    yield axes.power_over_time(
        "Uninstructed deviations", "Extra injection", axes.bars(series), caption
    )
    rows = [
        (
            *(own.resource, own.participant, *axes.scaled([own.short_mwh, own.over_mwh]).tolist()),
            *(sections.cents(own.received), sections.cents(own.penalty)),
        )
        for own in deviations
    ]
    yield TidyTable(totals.deviation_columns(axes.units), rows)
