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
from feedermarket.report.plots import LIMIT_LINE, PER_MWH, Axes, widest_period
from feedermarket.report.stores import stores_section
from feedermarket.report.wording import (
    gap_claim,
    money,
    relay_findings,
    span,
    uncertified_claim,
)

KIND_COLOURS = dict(zip(KINDS, cycle((ORANGE, PINK, GREY, GREEN, SKY)), strict=False))
_ITEMS = {"discharge": ("Stores, discharging", SKY), "charge": ("Stores, charging", RED)}


def day_page(case: Case, result: DayResult) -> bytes:
    axes, periods = Axes(case, case.feeder), result.periods
    dlmp, unit = axes.by_phase(periods, "dlmp"), f"DLMP ({PER_MWH})"
    limits = sections.binding_limits(periods)
    wholesale = axes.steps(
        "Wholesale", (p.wholesale_price for p in periods), color=GREY, dash="dot"
    )
    prices = [
        price_map("DLMP on the feeder", unit, axes.feeder, dlmp, limits),
        _price_parts(axes, result),
        sections.price_range(axes, "DLMP", dlmp, wholesale),
        axes.heatmap("DLMP by bus and time", unit, dlmp),
    ]
    controls: list[Part] = [f"{finding}." for finding in relay_findings(result.ac_check)]
    controls += [*network.controls(axes, periods), *network.relay_voltages(axes, periods)]
    return render_page(
        result.name or "Day-ahead market",
        [
            sections.headline(list(_facts(case, result)), result.warnings, result.advice),
            Section("Prices", prices),
            sections.what_binds(periods),
            Section("Dispatch and reserves", list(_dispatch(axes, case, result))),
            stores_section(axes, case, result),
            Section("Voltage", list(_voltages(axes, periods))),
            Section("Regulators and capacitors", controls),
            Section("Loading", list(_loading(axes, case, result))),
            sections.who_pays_whom("Who pays whom, in expectation", result.statements),
        ],
        subtitle=f"Day-ahead market: {axes.span}, under the {result.network_model} network model",
        periods=axes.period_labels,
        first_period=widest_period(dlmp),
    )


def _facts(case: Case, result: DayResult) -> Iterator[Fact]:
    certificate = result.certificate
    basis = "on the scenarios given"
    if certificate:
        basis = (
            f"on unseen scenarios, of which {certificate.shed_share:.2%} shed load and "
            f"{certificate.unbalanced_share:.2%} cannot be balanced"
        )
    if result.headroom_cost is not None:
        basis += f"; headroom for the access sold costs {money(result.headroom_cost)}"
    yield Fact("Expected cost", money(result.expected_cost), basis)
    if certificate:
        claim, basis = gap_claim(certificate)
        yield Fact("Gap", claim.capitalize(), basis, alarming=certificate.gap is None)
    else:
        yield Fact("Gap", "Not certified", uncertified_claim(result))
    yield _policy(case, result)
    check = sections.ac_fact("the schedule", result.ac_check.schedule)
    if left_alone := result.ac_check.schedule_with_relays:
        verdict = "breaks a limit" if left_alone.trouble else "is within the limits"
        if left_alone.trouble and not check.alarming:
            check = check._replace(value="Safe if the controls are held", alarming=True)
        check = check._replace(detail=f"{check.detail}; if the relays act, it {verdict}")
    yield check


def _policy(case: Case, result: DayResult) -> Fact:
    label, policy = "Utilization policy", case.utilization
    terms = [(at(policy.beta, n), at(policy.epsilon, n)) for n in range(case.periods)]
    in_force = [(beta, epsilon) for beta, epsilon in terms if beta > 0 and epsilon < 1]
    if not (in_force and case.renewables):
        return Fact(label, "None in force", "" if case.renewables else "there are no renewables")
    beta, epsilon = map(span, zip(*in_force, strict=True))
    detail = f"β = {beta}, ε = {epsilon}; "
    if result.certificate:
        bound = result.certificate.policy_violation_bound
        detail += f"violated with probability at most {bound:.1%}"
    else:
        detail += "not tried on unseen scenarios"
    count = sum(bool(round(period.utilization_price, 6)) for period in result.periods)
    verdict = f"Binds in {counted(count, 'period')}" if count else "Does not bind"
    return Fact(label, verdict, detail)


def _price_parts(axes: Axes, result: DayResult) -> Figure:
    traces = []
    for part, colour in ("congestion", ORANGE), ("voltage", BLUE), ("loss", GREEN):
        values = axes.by_phase(result.periods, "dlmp_parts", part)
        if np.nan_to_num(values).any():
            traces.append(axes.phase_dots(part.capitalize(), values, colour))
    title = "Why prices separate in the chosen period"
    return axes.with_phases(axes.along_buses(title, f"Added to energy ({PER_MWH})", traces))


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
    yield axes.over_time("Reserves held", "Reserve (MW)", axes.bars(reserves), caption)
    if sites := case.renewables:
        forecast = [sum(at(site.forecast_mw, n) for site in sites) for n in range(case.periods)]
        required = [period.required_renewable_mw for period in periods]
        traces = [
            *axes.bars([("Scheduled", GREEN, total("renewable", "energy_mw"))]),
            axes.steps("Forecast", forecast, color=GREY),
            axes.steps("Least that the policy allows", required, color=ORANGE),
        ]
        yield axes.over_time("Renewables and the policy", "Power (MW)", traces)
    costs = axes.bars([("Expected cost", BLUE, [period.expected_cost for period in periods])])
    yield axes.over_time("Cost", "Cost (money per period)", costs)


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
    figure = axes.over_time("Supply and demand", "Power (MW)", axes.bars(series), caption)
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
        yield axes.over_time("Export against its limit", "Net export (MW)", traces, caption)
    if case.balancing_purchase or case.balancing_sale:
        caption = "Means over the scenarios, beyond the scheduled import or export."
        bars = axes.bars(sections.balancing_trade_mw(periods))
        yield axes.over_time("Balancing trade", "Extra import (MW)", bars, caption)


def _voltages(axes: Axes, periods: Sequence[PeriodResult]) -> Iterator[Figure]:
    yield network.voltage_profile(axes, periods)
    if axes.feeder.has_phases:
        yield network.phase_voltage_range(axes, periods)
    else:
        yield sections.voltage_range(axes, "the schedule", [p.ac_check.schedule for p in periods])


def _loading(axes: Axes, case: Case, result: DayResult) -> Iterator[Figure]:
    checks = [period.ac_check for period in result.periods]
    if not case.feeder.is_plain:
        yield from network.most_loaded(schedule_loading(case, result))
        yield from network.loading_range(
            axes,
            {"Schedule": [c.schedule for c in checks], "Scenarios": [c.scenarios for c in checks]},
        )
    yield from network.sources(axes, result.periods)
