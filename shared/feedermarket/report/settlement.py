"""The page of a settled day."""

from feedermarket.dayahead.case import Case
from feedermarket.dayahead.resources import KINDS
from feedermarket.dayahead.results import Settlement
from feedermarket.grid.ac_report import AcReport
from feedermarket.report import sections
from feedermarket.report.day import KIND_COLOURS
from feedermarket.report.feeder_map import price_map
from feedermarket.report.page import BLUE, ORANGE, RED, Fact, Section, render_page
from feedermarket.report.plots import PER_MWH, Axes, widest_period
from feedermarket.report.wording import money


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
        Fact("Renewable output spilled", _energy(spill_mwh)),
        Fact("Load shed", _energy(shed_mwh), alarming=round(shed_mwh, 6) > 0),
        sections.ac_fact("the deliveries", AcReport.pooled(checks)),
    ]
    price, unit = axes.grid(p.balancing_price for p in periods), f"Balancing price ({PER_MWH})"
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
    balancing = [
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
    return render_page(
        settlement.name or "Day-ahead market",
        [
            sections.headline(facts, settlement.warnings),
            Section("Prices", prices),
            Section("Balancing", balancing),
            sections.who_pays_whom("Who pays whom", settlement.statements),
        ],
        subtitle=f"Settled against metered output: {axes.span}",
        periods=axes.period_labels,
        first_period=widest_period(price),
    )


def _energy(mwh: float) -> str:
    return f"{1000 * mwh:z,.3f} kWh" if 0 < round(mwh, 6) < 0.01 else f"{mwh:z,.3f} MWh"
