"""What an operator reads after an auction or a day is cleared, or a day settled."""

from collections.abc import Iterator, Sequence

from feedermarket.access.auction import Auction
from feedermarket.access.metering import Compliance
from feedermarket.access.results import AuctionPeriod, AuctionResult
from feedermarket.core.errors import listed
from feedermarket.core.money import Statement
from feedermarket.core.phrases import counted
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.results import DayResult, PeriodResult, Settlement
from feedermarket.grid.ac_report import AcReport
from feedermarket.grid.places import place_label
from feedermarket.report.binding import BINDING_COLUMNS, SHADOW_PRICE, binding_rows, without_limits
from feedermarket.report.labels import Units, cash, moment_label
from feedermarket.report.totals import (
    balancing_trade,
    curtailed_mw,
    deviation_columns,
    storage_total,
    uninstructed,
    uninstructed_total,
    unmetered_note,
)
from feedermarket.report.wording import (
    NETWORK_MODELS,
    ac_summary,
    breach_note,
    checked_profiles,
    control_totals,
    gap_claim,
    is_certain,
    largest_accounts,
    policy_finding,
    relay_findings,
    risk_findings,
    uncertified_claim,
    unseen_finding,
    with_access,
)
from feedermarket_cli.console import print_lines, print_section
from feedermarket_cli.timetables import print_auction_table, print_day_table, print_settlement_table

# The files hold everything; the terminal shows what matters most.
_MOST_LIMITS = 10
_MOST_DEVIATIONS = 5


def print_day(case: Case, result: DayResult) -> None:
    """Print cost, gap, prices and trade, stores, what binds, who pays whom, and warnings."""
    units, check = Units.of(case), result.ac_check
    held = ", with the controls held as published" * bool(check.schedule_with_relays)
    print_lines(
        _heading(case, "Day-ahead market"),
        f"Expected cost: {units.money(result.expected_cost)}",
        *_certificate_lines(case, result, units),
        f"AC check of {with_access(case, 'the schedule')}{held}: "
        + ac_summary(check.schedule, case.feeder),
    )
    if check.scenarios and not is_certain(result):
        share = check.scenarios.near_share
        print_lines(f"Once balanced, {share:.2%} of scenarios keep the voltage limits, to 0.001 pu")
    for finding in relay_findings(check):
        print_lines(finding)
    if result.headroom_cost is not None:
        print_lines(f"Headroom for the access sold costs: {units.money(result.headroom_cost)}")
    print_day_table(case, result)
    print_lines("", *_day_totals(result, units))
    _print_binding(case, result.periods)
    _print_accounts("Who pays whom, in expectation", result.statements, units)
    _print_warnings(result.warnings, result.advice)


def print_settlement(case: Case, settlement: Settlement) -> None:
    """Print the actual cost, balancing over time, who deviated, who pays whom, and warnings."""
    units, periods, deviations = Units.of(case), settlement.periods, uninstructed(settlement)
    spilled, shed = (
        units.energy(sum(mw) * case.period_hours)
        for mw in zip(*map(curtailed_mw, periods), strict=True)
    )
    print_lines(
        f"{case.name or 'Day-ahead market'}: settled against metered output, from "
        + moment_label(case.start, case.timezone),
        f"Actual cost: {units.money(settlement.cost)}",
        f"Output spilled: {spilled}. Load shed: {shed}",
        # Beside the figures that it explains.
        *(f"Advice: {text}" for text in settlement.advice),
        f"Uninstructed deviations: {uninstructed_total(deviations, units)}",
        f"AC check of {with_access(case, 'the deliveries')}: "
        + ac_summary(AcReport.pooled([period.ac_check for period in periods]), case.feeder),
        *control_totals(periods),
    )
    if traded := balancing_trade(settlement.statements, units):
        print_lines(f"Balancing trade: {traded}")
    if note := unmetered_note(settlement):
        print_lines(f"Note: {note}")
    print_settlement_table(case, settlement)
    if deviations:
        print_section(
            "Injection short of instructions, and over them",
            deviation_columns(units),
            (
                (
                    *(own.resource, own.participant, units.figure(own.short_mwh)),
                    *(units.figure(own.over_mwh), cash(own.received), cash(own.penalty)),
                )
                for own in deviations[:_MOST_DEVIATIONS]
            ),
        )
        if rest := deviations[_MOST_DEVIATIONS:]:
            print_lines(f"and {len(rest):,} more, which deviate no further")
    _print_accounts("Who pays whom", settlement.statements, units)
    _print_warnings(settlement.warnings)


def print_auction(auction: Auction, result: AuctionResult) -> None:
    """Print the surplus, access and prices over time, what binds, who pays whom, and warnings."""
    units, note = Units.of(auction), breach_note(auction, result)
    found = ac_summary(result.ac_check, auction.feeder)
    print_lines(
        _heading(auction, "Access auction"),
        f"Surplus: {units.money(result.surplus)} (the value bid, less the operator's cost)",
        f"Operator: revenue {units.money(result.operator_revenue)}, "
        f"cost {units.money(result.operator_cost)}, surplus {units.money(result.operator_surplus)}",
        *("{}: {} ({})".format(*finding) for finding in risk_findings(result, units)),
        "The access sold is safe: under an AC power flow, any use of it fits the room left"
        if note
        else f"AC check of {checked_profiles(result)}: {found}",
        *control_totals(result.periods),
    )
    print_auction_table(auction, result)
    _print_binding(auction, result.periods)
    _print_accounts("Who pays whom", result.statements, units)
    billed = sum(own.total for own in result.statements if own.role == "dso")
    if cash(billed) != cash(result.operator_revenue):
        print_lines("The DSO's total is not quite the revenue, as each bill is rounded to a cent.")
    _print_warnings(result.warnings)
    if note:
        print_lines(f"Note: {note}")


def print_breaches(compliance: Compliance) -> None:
    """Print every metered profile that left its award, and warnings."""
    print_lines(f"{compliance.name or 'Access auction'}: breaches: {len(compliance.breaches)}")
    if compliance.breaches:
        units = Units.for_figures(breach.metered_mw for breach in compliance.breaches)
        print_section(
            f"Beyond the access held, in {units.power_unit}",
            ("Participant", "Period", "Bus", "Direction", "Metered", "Limit", "Excess"),
            (
                (
                    *(own.participant, str(own.period), place_label(own), own.direction),
                    *(units.figure(mw, 6) for mw in (own.metered_mw, own.limit_mw, own.excess_mw)),
                )
                for own in compliance.breaches
            ),
        )
    _print_warnings(compliance.warnings)


def _heading(market: Case | Auction, unnamed: str) -> str:
    return (
        f"{market.name or unnamed}: {counted(market.periods, 'period')} of "
        f"{market.period_minutes} minutes from {moment_label(market.start, market.timezone)}, "
        + NETWORK_MODELS[market.network_model]
    )


def _certificate_lines(case: Case, result: DayResult, units: Units) -> Iterator[str]:
    if certificate := result.certificate:
        _, claim = gap_claim(certificate, is_certain(result), units)
        yield f"Gap: {claim}"
        if certificate.stopped_by == "target_gap":
            yield f"The target gap was met in round {certificate.rounds}"
    else:
        yield f"Gap: not certified; {uncertified_claim(result)}"
    if unseen := unseen_finding(result):
        yield f"Of scenarios that the schedule was not made for, {unseen}"
    if policy := policy_finding(case, result):
        yield f"Utilization policy: {policy}"


def _day_totals(result: DayResult, units: Units) -> Iterator[str]:
    hours, periods = result.period_minutes / 60, result.periods
    yield (
        f"At the {'sources' if periods[0].source_mw else 'substation'}: "
        f"{units.energy(hours * sum(p.import_mw for p in periods))} imported, "
        f"{units.energy(hours * sum(p.export_mw for p in periods))} exported"
    )
    if buses := periods[0].source_mw:
        taken = (
            f"{units.energy(hours * sum(p.source_mw[bus] for p in periods))} at bus {bus}"
            for bus in buses
        )
        yield f"Net intake: {listed(taken)}"
    if traded := balancing_trade(result.statements, units):
        yield f"Expected balancing trade: {traded}"
    if stored := storage_total(result, units):
        yield stored
    yield from control_totals(periods)


def _print_binding(market: Case | Auction, periods: Sequence[PeriodResult | AuctionPeriod]) -> None:
    rows = binding_rows(market, periods)
    if not rows:
        print_lines("", f"What binds: {without_limits(periods)}")
        return
    title = f"What binds. {SHADOW_PRICE}{Units.of(market).in_currency}"
    print_section(title, BINDING_COLUMNS, rows[:_MOST_LIMITS])
    if len(rows) > _MOST_LIMITS:
        print_lines(f"and {len(rows) - _MOST_LIMITS} more, which bind in no more periods")


def _print_accounts(title: str, statements: Sequence[Statement], units: Units) -> None:
    print_section(
        title + units.in_currency,
        ("Account", "Pays", "Receives"),
        (
            (name, cash(-total), "") if total < 0 else (name, "", cash(total))
            for name, total in largest_accounts(statements)
        ),
    )


def _print_warnings(warnings: Sequence[str], advice: Sequence[str] = ()) -> None:
    if lines := [*(f"Advice: {text}" for text in advice), *(f"Warning: {w}" for w in warnings)]:
        print_lines("", *lines)
