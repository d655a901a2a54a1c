"""The page of a cleared day."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import cycle

import numpy as np

from feedermarket.core.phrases import counted
from feedermarket.core.series import at, over
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.resources import KINDS
from feedermarket.dayahead.results import DayResult, PeriodResult
from feedermarket.report import sections
from feedermarket.report.feeder_map import price_map
from feedermarket.report.labels import Units
from feedermarket.report.network import figures as network
from feedermarket.report.network.loading import schedule_loading
from feedermarket.report.page import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    RED,
    SKY,
    YELLOW,
    Fact,
    Figure,
    Part,
    Section,
    render_page,
)
from feedermarket.report.plots import LIMIT_LINE, Axes, paid_only, widest_period
from feedermarket.report.stores import stores_section
from feedermarket.report.untraded import untraded_buses
from feedermarket.report.wording import (
    NETWORK_MODELS,
    gap_claim,
    is_certain,
    policy_finding,
    relay_findings,
    uncertified_claim,
    unseen_finding,
    with_access,
)

KIND_COLOURS = dict(zip(KINDS, cycle((ORANGE, PINK, GREY, GREEN, SKY)), strict=False))
_ITEMS = {"discharge": ("Stores, discharging", SKY), "charge": ("Stores, charging", RED)}


def day_page(case: Case, result: DayResult) -> bytes:
    axes, periods, checked = Axes(case), result.periods, with_access(case, "the schedule")
    dlmp, unit = axes.by_phase(periods, "dlmp"), f"DLMP ({axes.units.price_unit})"
    untraded = axes.marked(untraded_buses(case, period) for period in periods)
    limits = sections.binding_limits(periods)
    wholesale = axes.steps(
        "Wholesale", (p.wholesale_price for p in periods), color=GREY, dash="dot"
    )
    prices: list[Part] = [
        "A bus's price, its DLMP, is what one more MWh of load there would cost.",
        price_map("DLMP on the feeder", unit, axes.feeder, dlmp, untraded, limits),
        _price_parts(axes, result),
        sections.price_range(axes, "DLMP", dlmp, wholesale),
        axes.heatmap("DLMP by bus and time", unit, dlmp, untraded),
    ]
    controls: list[Part] = [f"{finding}." for finding in relay_findings(result.ac_check)]
    controls += [*network.controls(axes, periods), *network.relay_voltages(axes, checked, periods)]
    return render_page(
        result.name or "Day-ahead market",
        [
            sections.headline(
                list(_facts(case, result, axes.units)), result.warnings, result.advice
            ),
            Section("Prices", prices),
            sections.what_binds(case, periods),
            Section("Dispatch and reserves", list(_dispatch(axes, case, result))),
            stores_section(axes, case, result),
            Section("Voltage", list(_voltages(axes, checked, periods))),
            Section("Regulators and capacitors", controls),
            Section("Loading", list(_loading(axes, case, result))),
            sections.who_pays_whom("Who pays whom, in expectation", result.statements, axes.units),
        ],
        subtitle=f"Day-ahead market: {axes.span}, {NETWORK_MODELS[result.network_model]}",
        periods=axes.period_labels,
        first_period=widest_period(paid_only(dlmp, untraded)),
    )


def _facts(case: Case, result: DayResult, units: Units) -> Iterator[Fact]:
    certificate = result.certificate
    basis = "nothing is uncertain" if certificate else "the mean over the scenarios given"
    if unseen := unseen_finding(result):
        basis = f"the mean over unseen scenarios, of which {unseen}"
    if result.headroom_cost is not None:
        basis += f"; headroom for the access sold costs {units.money(result.headroom_cost)}"
    yield Fact("Expected cost", units.money(result.expected_cost), basis)
    if certificate:
        claim = gap_claim(certificate, is_certain(result), units)
        yield Fact("Gap", *claim, alarming=certificate.gap is None)
    else:
        yield Fact("Gap", "Not certified", uncertified_claim(result))
    if policy := policy_finding(case, result):
        count = sum(bool(round(period.utilization_price, 6)) for period in result.periods)
        verdict = f"Binds in {counted(count, 'period')}" if count else "Does not bind"
        yield Fact("Utilization policy", verdict, policy)
    subject = with_access(case, "the schedule")
    check = sections.ac_fact(subject, result.ac_check.schedule, case.feeder)
    if left_alone := result.ac_check.schedule_with_relays:
        verdict = "breaks a limit" if left_alone.trouble else "is within the limits"
        if left_alone.trouble and not check.alarming:
            check = check._replace(value="Safe if the controls are held", alarming=True)
        check = check._replace(detail=f"{check.detail}; if the relays act, it {verdict}")
    yield check


def _price_parts(axes: Axes, result: DayResult) -> Figure:
    traces = []
    for part, colour in ("congestion", ORANGE), ("voltage", BLUE), ("loss", GREEN):
        values = axes.by_phase(result.periods, "dlmp_parts", part)
        if np.nan_to_num(values).any():
            traces.append(axes.phase_dots(part.capitalize(), values, colour))
    title = "Why prices separate in the chosen period"
    y = f"Added to energy ({axes.units.price_unit})"
    return axes.with_phases(axes.along_buses(title, y, traces))


def _dispatch(axes: Axes, case: Case, result: DayResult) -> Iterator[Part]:
    periods = result.periods

    def total(kind: str, field: str, sign: int = 1) -> list[float]:
        units = [unit.id for unit in case.resources if unit.kind == kind]
        return [sign * sum(getattr(p.awards[unit], field) for unit in units) for p in periods]

    yield _supply_and_demand(axes, case, result)
    yield from _trade(axes, case, result)
    reserves = [
        ("Generators, increase", ORANGE, total("generator", "reserve_increase_mw")),
        ("Loads, decrease", PINK, total("flexible_load", "reserve_decrease_mw")),
        ("Stores, increase", GREEN, total("storage", "reserve_increase_mw")),
        ("Generators, decrease", BLUE, total("generator", "reserve_decrease_mw", -1)),
        ("Loads, increase", SKY, total("flexible_load", "reserve_increase_mw", -1)),
        ("Stores, decrease", YELLOW, total("storage", "reserve_decrease_mw", -1)),
    ]
    caption = "Positive covers a shortfall, and negative absorbs a surplus."
    yield axes.power_over_time("Reserves held", "Reserve", axes.bars(reserves), caption)
    if sites := case.renewables:
        forecast = [sum(at(site.forecast_mw, n) for site in sites) for n in range(case.periods)]
        traces = [
            *axes.bars([("Scheduled", GREEN, total("renewable", "energy_mw"))]),
            axes.steps("Forecast", forecast, color=GREY),
        ]
        if has_policy := bool(policy_finding(case, result)):
            required = [period.required_renewable_mw for period in periods]
            traces.append(axes.steps("Least that the policy allows", required, color=ORANGE))
        yield axes.power_over_time("Renewables" + " and the policy" * has_policy, "Power", traces)
    yield axes.cost_over_time("Expected cost", [period.expected_cost for period in periods])


def _supply_and_demand(axes: Axes, case: Case, result: DayResult) -> Figure:
    periods = result.periods
    series = [("Import", BLUE, [period.import_mw for period in periods])]
    for kind, record in KINDS.items():
        # By the item that it is settled under, which keeps charging and discharging apart.
        sold_mw = defaultdict[str, list[float]](lambda: [0.0] * len(periods))
        for unit in (unit for unit in case.resources if unit.kind == kind):
            for index, period in enumerate(periods):
                for item, mw in unit.energy_lines(period.awards[unit.id]):
                    sold_mw[item][index] += mw
        whole = record.plural.capitalize(), KIND_COLOURS[kind]
        series += ((*_ITEMS.get(item, whole), mw) for item, mw in sold_mw.items())
    series.append(("Export", YELLOW, [-period.export_mw for period in periods]))
    caption = "As scheduled. Supply is positive, and demand is negative."
    figure = axes.power_over_time("Supply and demand", "Power", axes.bars(series), caption)
    return replace(figure, wide=True)


def _trade(axes: Axes, case: Case, result: DayResult) -> Iterator[Figure]:
    periods, limit_mw = result.periods, over(case.export_limit_mw, case.periods)
    if limit_mw.any():
        trade = [
            ("Export", YELLOW, [period.export_mw for period in periods]),
            ("Import", BLUE, [-period.import_mw for period in periods]),
        ]
        traces = [*axes.bars(trade), axes.steps("Export limit", limit_mw.tolist(), **LIMIT_LINE)]
        caption = "The limit also holds in scenarios, so it may bind when not reached."
        yield axes.power_over_time("Export against its limit", "Net export", traces, caption)
    if case.balancing_purchase or case.balancing_sale:
        caption = "Means over the scenarios, beyond the scheduled import or export."
        bars = axes.bars(sections.balancing_trade_mw(periods))
        yield axes.power_over_time("Balancing trade", "Extra import", bars, caption)


def _voltages(axes: Axes, checked: str, periods: Sequence[PeriodResult]) -> Iterator[Figure]:
    yield network.voltage_profile(axes, periods)
    if axes.feeder.has_phases:
        yield network.phase_voltage_range(axes, periods)
    else:
        yield sections.voltage_range(axes, checked, [p.ac_check.schedule for p in periods])


def _loading(axes: Axes, case: Case, result: DayResult) -> Iterator[Figure]:
    checks = [period.ac_check for period in result.periods]
    if not case.feeder.is_plain:
        yield from network.most_loaded(schedule_loading(case, result))
        yield from network.loading_range(
            axes,
            with_access(case, "the schedule or its scenarios"),
            {"Schedule": [c.schedule for c in checks], "Scenarios": [c.scenarios for c in checks]},
        )
    yield from network.sources(axes, result.periods)
