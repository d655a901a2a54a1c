"""What an operator reads after an auction or a day is cleared, or a day settled."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from statistics import fmean
from typing import Any, TypeVar

from feedermarket.access.metering import Compliance
from feedermarket.access.results import AuctionPeriod, AuctionResult
from feedermarket.core.errors import listed
from feedermarket.core.money import Statement
from feedermarket.dayahead.results import DayResult, PeriodResult, SettledPeriod, Settlement
from feedermarket.grid.ac_report import AcReport
from feedermarket.grid.connection import port_figures
from feedermarket.grid.places import place_label
from feedermarket.report.totals import (
    DEVIATION_COLUMNS,
    balancing_trade,
    storage_total,
    uninstructed,
    uninstructed_total,
    unmetered_note,
)
from feedermarket.report.wording import (
    BINDING_COLUMNS,
    ac_summary,
    binding_rows,
    breach_note,
    checked_profiles,
    control_totals,
    energy,
    gap_claim,
    largest_accounts,
    money,
    relay_findings,
    risk_findings,
    uncertified_claim,
)
from feedermarket_cli.console import print_lines, print_section

# The files hold everything; the terminal shows what matters most.
_MOST_LIMITS = 10
_MOST_DEVIATIONS = 5

Period = TypeVar("Period", PeriodResult, SettledPeriod, AuctionPeriod)


def print_day(result: DayResult) -> None:
    """Print cost, gap, prices and trade, stores, what binds, who pays whom, and warnings."""
    held = ", with the controls held as published" * bool(result.ac_check.schedule_with_relays)
    print_lines(
        _heading(result, "Day-ahead market"),
        f"Expected cost: {money(result.expected_cost)}",
        *_certificate_lines(result),
        f"AC check of the {result.network_model} schedule{held}: "
        + ac_summary(result.ac_check.schedule),
    )
    if scenarios := result.ac_check.scenarios:
        print_lines(f"Balanced scenarios within 0.001 pu of the limits: {scenarios.near_share:.2%}")
    for finding in relay_findings(result.ac_check):
        print_lines(finding)
    if result.headroom_cost is not None:
        print_lines(f"Headroom for the access sold costs: {money(result.headroom_cost)}")
    trade = {"Import": "import_mw"} | _in_use(result.periods, {"Export": "export_mw"})
    print_section(
        f"Prices per MWh{_over_phases(result.periods[0].phase_dlmp)}, and trade in MW",
        ("Hour", "Wholesale", "Lowest DLMP", "Highest DLMP", *trade, "Cost"),
        (
            (
                hour,
                money(fmean(period.wholesale_price for period in periods)),
                *_price_range(_by_port(period, "dlmp") for period in periods),
                *_means_mw(periods, trade.values()),
                money(sum(period.expected_cost for period in periods)),
            )
            for hour, periods in _by_hour(result.periods)
        ),
    )
    print_lines("", *_day_totals(result))
    _print_binding(result.periods)
    _print_accounts("Who pays whom, in expectation", result.statements)
    _print_warnings(result.warnings, result.advice)


def print_settlement(settlement: Settlement) -> None:
    """Print the actual cost, balancing by hour, who deviated, who pays whom, and warnings."""
    deviations = uninstructed(settlement)
    print_lines(
        f"{settlement.name or 'Day-ahead market'}: settled against metered output",
        f"Actual cost: {money(settlement.cost)}",
        f"Uninstructed deviations: {uninstructed_total(deviations)}",
        "AC check of the deliveries: "
        + ac_summary(AcReport.pooled([period.ac_check for period in settlement.periods])),
        *control_totals(settlement.periods),
    )
    if traded := balancing_trade(settlement.statements):
        print_lines(f"Balancing trade: {traded}")
    if note := unmetered_note(settlement):
        print_lines(note)
    sides = {"Bought MW": "balancing_purchase_mw", "Sold MW": "balancing_sale_mw"}
    trade = _in_use(settlement.periods, sides)
    print_section(
        f"Balancing prices per MWh{_over_phases(settlement.periods[0].phase_balancing_price)}",
        ("Hour", "Lowest", "Highest", *trade, "Spilled MW", "Shed MW", "Cost"),
        (
            (
                hour,
                *_price_range(_by_port(period, "balancing_price") for period in periods),
                *_means_mw(periods, trade.values()),
                f"{fmean(sum(d.spill_mw for d in p.deliveries.values()) for p in periods):z,.3f}",
                f"{fmean(sum(d.shed_mw for d in p.deliveries.values()) for p in periods):z,.3f}",
                money(sum(period.cost for period in periods)),
            )
            for hour, periods in _by_hour(settlement.periods)
        ),
    )
    if deviations:
        print_section(
            "Injection short of instructions, and over them",
            DEVIATION_COLUMNS,
            (
                (
                    *(own.resource, own.participant, f"{own.short_mwh:,.3f}"),
                    *(f"{own.over_mwh:,.3f}", money(own.received), money(own.penalty)),
                )
                for own in deviations[:_MOST_DEVIATIONS]
            ),
        )
        if rest := deviations[_MOST_DEVIATIONS:]:
            print_lines(f"and {len(rest):,} more, which deviate no further")
    _print_accounts("Who pays whom", settlement.statements)
    _print_warnings(settlement.warnings, settlement.advice)


def print_auction(result: AuctionResult) -> None:
    """Print the surplus, access and prices by hour, what binds, who pays whom, and warnings."""
    print_lines(
        _heading(result, "Access auction"),
        f"Surplus: {money(result.surplus)}",
        f"Operator: revenue {money(result.operator_revenue)}, "
        f"cost {money(result.operator_cost)}, surplus {money(result.operator_surplus)}",
        *("{}: {} ({})".format(*finding) for finding in risk_findings(result)),
        f"AC check of {checked_profiles(result)}: {ac_summary(result.ac_check)}",
        *control_totals(result.periods),
    )
    if note := breach_note(result):
        print_lines(note)
    print_section(
        "Access sold, and its prices per MW and hour",
        ("Hour", "Injection MW", "Lowest", "Highest", "Withdrawal MW", "Lowest", "Highest"),
        (
            (
                hour,
                f"{fmean(sum(a.injection_mw for a in p.awards) for p in periods):z,.3f}",
                *_price_range(_access_prices(periods, "injection")),
                f"{fmean(sum(a.withdrawal_mw for a in p.awards) for p in periods):z,.3f}",
                *_price_range(_access_prices(periods, "withdrawal")),
            )
            for hour, periods in _by_hour(result.periods)
        ),
    )
    _print_binding(result.periods)
    _print_accounts("Who pays whom", result.statements)
    _print_warnings(result.warnings)


def _access_prices(periods: Iterable[AuctionPeriod], direction: str) -> Iterator[dict[Any, float]]:
    for period in periods:
        yield getattr(period, f"{direction}_price")
        yield port_figures(period, f"{direction}_price")


def print_breaches(compliance: Compliance) -> None:
    """Print every metered profile that left its award, and warnings."""
    print_lines(f"{compliance.name or 'Access auction'}: breaches: {len(compliance.breaches)}")
    if compliance.breaches:
        print_section(
            "Beyond the access held, in MW",
            ("Participant", "Period", "Bus", "Direction", "Metered", "Limit", "Excess"),
            (
                (
                    *(
                        breach.participant,
                        str(breach.period),
                        place_label(breach),
                        breach.direction,
                    ),
                    *(f"{mw:.6f}" for mw in (breach.metered_mw, breach.limit_mw, breach.excess_mw)),
                )
                for breach in compliance.breaches
            ),
        )
    _print_warnings(compliance.warnings)


def _heading(result: DayResult | AuctionResult, unnamed: str) -> str:
    count = len(result.periods)
    return (
        f"{result.name or unnamed}: {count} period{'s' * (count > 1)} of "
        f"{result.period_minutes} minutes from {result.periods[0].start.isoformat()}"
    )


def _certificate_lines(result: DayResult) -> Iterator[str]:
    certificate = result.certificate
    if certificate is None:
        yield f"Gap: not certified; {uncertified_claim(result)}"
        return
    yield "Gap: {} ({})".format(*gap_claim(certificate))
    if certificate.stopped_by == "target_gap":
        yield f"The target gap was met in round {certificate.rounds}"
    yield (
        f"Unseen scenarios: {certificate.shed_share:.2%} shed load, "
        f"{certificate.unbalanced_share:.2%} cannot be balanced"
    )
    violation = certificate.policy_violation_bound
    yield f"Utilization policy: violated with probability at most {violation:.1%}"


def _day_totals(result: DayResult) -> Iterator[str]:
    hours, periods = result.period_minutes / 60, result.periods
    yield (
        f"At the {'sources' if periods[0].source_mw else 'substation'}: "
        f"{energy(hours * sum(p.import_mw for p in periods))} imported, "
        f"{energy(hours * sum(p.export_mw for p in periods))} exported"
    )
    if buses := periods[0].source_mw:
        taken = (
            f"{energy(hours * sum(p.source_mw[bus] for p in periods))} at bus {bus}"
            for bus in buses
        )
        yield f"Net intake: {listed(taken)}"
    if traded := balancing_trade(result.statements):
        yield f"Expected balancing trade: {traded}"
    if stored := storage_total(result):
        yield stored
    yield from control_totals(periods)


def _print_binding(periods: Sequence[PeriodResult | AuctionPeriod]) -> None:
    rows = binding_rows(periods)
    if not rows:
        print_lines("", "What binds: nothing")
        return
    print_section("What binds", BINDING_COLUMNS, rows[:_MOST_LIMITS])
    if len(rows) > _MOST_LIMITS:
        print_lines(f"and {len(rows) - _MOST_LIMITS} more, which bind in no more periods")


def _print_accounts(title: str, statements: Sequence[Statement]) -> None:
    print_section(
        title,
        ("Account", "Pays", "Receives"),
        (
            (name, money(-total), "") if total < 0 else (name, "", money(total))
            for name, total in largest_accounts(statements)
        ),
    )


def _print_warnings(warnings: Sequence[str], advice: Sequence[str] = ()) -> None:
    if lines := [*(f"Advice: {text}" for text in advice), *(f"Warning: {w}" for w in warnings)]:
        print_lines("", *lines)


def _in_use(periods: Sequence[Period], columns: dict[str, str]) -> dict[str, str]:
    """Of some headings and their fields, those that are not 0 all day. A terminal is narrow."""
    return {name: key for name, key in columns.items() if any(getattr(p, key) for p in periods)}


def _means_mw(periods: Sequence[Period], fields: Iterable[str]) -> list[str]:
    return [f"{fmean(getattr(period, key) for period in periods):z,.3f}" for key in fields]


def _by_hour(periods: Sequence[Period]) -> Iterator[tuple[str, list[Period]]]:
    """The periods that begin in each hour, under the time at which the first begins."""
    several_days = periods[0].start.date() != periods[-1].start.date()
    for _, group in groupby(periods, key=lambda period: (period.start.date(), period.start.hour)):
        members = list(group)
        yield members[0].start.strftime("%m-%d %H:%M" if several_days else "%H:%M"), members


def _over_phases(by_phase: object) -> str:
    return " over all phases" if by_phase else ""


def _by_port(period: object, name: str) -> dict[Any, float]:
    """A result's prices by bus, or where it has phases, on each and between each two."""
    return port_figures(period, name) or getattr(period, name)


def _price_range(prices_by_period: Iterable[dict[Any, float]]) -> tuple[str, str]:
    prices = [price for by_bus in prices_by_period for price in by_bus.values()]
    return money(min(prices)), money(max(prices))
