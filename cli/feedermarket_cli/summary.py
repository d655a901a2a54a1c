"""What an operator reads after an auction or a day is cleared, or a day settled."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from statistics import fmean
from typing import TypeVar

from feedermarket.access.metering import Compliance
from feedermarket.access.results import AuctionPeriod, AuctionResult
from feedermarket.core.money import Statement
from feedermarket.dayahead.results import DayResult, PeriodResult, SettledPeriod, Settlement
from feedermarket.report.wording import (
    BINDING_COLUMNS,
    ac_summary,
    binding_rows,
    breach_note,
    gap_claim,
    largest_accounts,
    money,
)
from feedermarket_cli.console import print_lines, print_section

# The files hold everything; the terminal shows what matters most.
_MOST_LIMITS = 10

Period = TypeVar("Period", PeriodResult, SettledPeriod, AuctionPeriod)


def print_day(result: DayResult) -> None:
    """Print cost, gap, prices by hour, what binds, who pays whom, and warnings."""
    print_lines(
        _heading(result, "Day-ahead market"),
        f"Expected cost: {money(result.expected_cost)}",
        *_certificate_lines(result),
        f"AC check of the {result.network_model} schedule: {ac_summary(result.ac_check.schedule)}",
    )
    if scenarios := result.ac_check.scenarios:
        print_lines(f"Balanced scenarios within 0.001 pu of the limits: {scenarios.near_share:.2%}")
    if result.headroom_cost is not None:
        print_lines(f"Headroom for the access sold costs: {money(result.headroom_cost)}")
    print_section(
        "Prices per MWh",
        ("Hour", "Wholesale", "Lowest DLMP", "Highest DLMP", "Import MW", "Cost"),
        (
            (
                hour,
                money(fmean(period.wholesale_price for period in periods)),
                *_price_range(period.dlmp for period in periods),
                f"{fmean(period.import_mw for period in periods):z,.3f}",
                money(sum(period.expected_cost for period in periods)),
            )
            for hour, periods in _by_hour(result.periods)
        ),
    )
    _print_binding(result.periods)
    _print_accounts("Who pays whom, in expectation", result.statements)
    _print_warnings(result.warnings)


def print_settlement(settlement: Settlement) -> None:
    """Print the actual cost, balancing by hour, who pays whom, and warnings."""
    print_lines(
        f"{settlement.name or 'Day-ahead market'}: settled against metered output",
        f"Actual cost: {money(settlement.cost)}",
    )
    print_section(
        "Balancing prices per MWh",
        ("Hour", "Lowest", "Highest", "Spilled MW", "Shed MW", "Cost"),
        (
            (
                hour,
                *_price_range(period.balancing_price for period in periods),
                f"{fmean(sum(d.spill_mw for d in p.deliveries.values()) for p in periods):z,.3f}",
                f"{fmean(sum(d.shed_mw for d in p.deliveries.values()) for p in periods):z,.3f}",
                money(sum(period.cost for period in periods)),
            )
            for hour, periods in _by_hour(settlement.periods)
        ),
    )
    _print_accounts("Who pays whom", settlement.statements)
    _print_warnings(settlement.warnings)


def print_auction(result: AuctionResult) -> None:
    """Print the surplus, access and prices by hour, what binds, who pays whom, and warnings."""
    print_lines(
        _heading(result, "Access auction"),
        f"Surplus: {money(result.surplus)}",
        f"Operator: revenue {money(result.operator_revenue)}, "
        f"cost {money(result.operator_cost)}, surplus {money(result.operator_surplus)}",
        f"AC check of the extreme profiles: {ac_summary(result.ac_check)}",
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
                *_price_range(period.injection_price for period in periods),
                f"{fmean(sum(a.withdrawal_mw for a in p.awards) for p in periods):z,.3f}",
                *_price_range(period.withdrawal_price for period in periods),
            )
            for hour, periods in _by_hour(result.periods)
        ),
    )
    _print_binding(result.periods)
    _print_accounts("Who pays whom", result.statements)
    _print_warnings(result.warnings)


def print_breaches(compliance: Compliance) -> None:
    """Print every metered profile that left its award, and warnings."""
    print_lines(f"{compliance.name or 'Access auction'}: breaches: {len(compliance.breaches)}")
    if compliance.breaches:
        print_section(
            "Beyond the access held, in MW",
            ("Participant", "Period", "Bus", "Direction", "Metered", "Limit", "Excess"),
            (
                (
                    *(breach.participant, str(breach.period), breach.bus, breach.direction),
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
        yield "Gap: not certified; the schedule is optimal on the scenarios given"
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


def _print_warnings(warnings: Sequence[str]) -> None:
    if warnings:
        print_lines("", *(f"Warning: {warning}" for warning in warnings))


def _by_hour(periods: Sequence[Period]) -> Iterator[tuple[str, list[Period]]]:
    """The periods that begin in each hour, under the time at which the first begins."""
    several_days = periods[0].start.date() != periods[-1].start.date()
    for _, group in groupby(periods, key=lambda period: (period.start.date(), period.start.hour)):
        members = list(group)
        yield members[0].start.strftime("%m-%d %H:%M" if several_days else "%H:%M"), members


def _price_range(prices_by_period: Iterable[dict[str, float]]) -> tuple[str, str]:
    prices = [price for by_bus in prices_by_period for price in by_bus.values()]
    return money(min(prices)), money(max(prices))
