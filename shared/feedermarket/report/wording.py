"""Findings in the words that the page and the terminal share."""

import math
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import pairwise

from feedermarket.access.auction import Auction
from feedermarket.access.results import AuctionPeriod, AuctionResult
from feedermarket.core.money import Statement
from feedermarket.core.phrases import amount, counted
from feedermarket.core.series import at
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.results import (
    AcFindings,
    Certificate,
    DayResult,
    PeriodResult,
    SettledPeriod,
)
from feedermarket.dayahead.trade import TradeKey
from feedermarket.formats.feeders.simplifying import RATING_POWER_FACTOR
from feedermarket.grid.ac_report import AcReport
from feedermarket.grid.connection import Connected
from feedermarket.grid.feeder import Feeder
from feedermarket.report.labels import Units

TRADE_LIMITS: dict[TradeKey, str] = {
    "export_limit_mw": "export limit",
    "balancing_purchase": "limit on balancing purchases",
    "balancing_sale": "limit on balancing sales",
}
NETWORK_MODELS = {
    "linear": "with losses left out",
    "ac": "with losses",
    "three_phase": "phase by phase, with losses",
}
_MOST_PARTICIPANTS = 20


def connected(where: Connected) -> str:
    """To follow a bus's id: ' on phase a', ' in delta on bc', or nothing for the whole bus."""
    if where.connection == "delta":
        return f" in delta{f' on {where.phases}' * bool(where.phases)}"
    return f" on phase{'s' * (len(where.phases) > 1)} {where.phases}" if where.phases else ""


def ac_summary(report: AcReport, feeder: Feeder) -> str:
    """What an AC power flow found, in one line."""
    verdict = f"it {report.trouble}" if report.trouble else "within the limits"
    return "; ".join([verdict, *ac_figures(report, feeder)])


def with_access(case: Case, subject: str) -> str:
    """What a day's AC check is of, which includes any access sold."""
    return subject + " plus the worst use of the access sold" * bool(case.access)


def breach_note(auction: Auction, result: AuctionResult) -> str:
    """Under `ac` the awards break no limit, so a breach is that of a dispatched utility's range."""
    trouble, is_dispatched = result.ac_check.trouble, auction.utility_dispatched
    if result.network_model == "linear" or result.risk or not (trouble and is_dispatched):
        return ""
    return (
        "The utility's own customers are kept within the limits by their day-ahead market. "
        f"Without it, the worst of their range {trouble}"
    )


def checked_profiles(result: AuctionResult) -> str:
    """What an auction's AC check is of."""
    if result.risk is None:
        return "the worst use of the access sold"
    return f"the {'held-out' if result.risk.held_out_profiles else 'fitted'} profiles"


def risk_findings(result: AuctionResult, units: Units) -> Iterator[tuple[str, str, str]]:
    """For an auction on a history: labels, each with its figure and what that is of."""
    if (risk := result.risk) is None:
        return
    fitted, count = counted(risk.fitted_profiles, "profile"), len(result.periods)
    basis = f"each limit holds on average over its worst {100 * risk.risk_level:g}% of {fitted}"
    worst = f"each limit holds in all of {fitted}"
    yield "Risk level", f"{100 * risk.risk_level:g}%", basis if risk.risk_level else worst
    unfit = counted(risk.range_infeasible_periods, "period")
    against = "over the range that those profiles span"
    against += ", as a mean over the periods" * (count > 1)
    against += f"; it would sell nothing in {unfit}" * bool(risk.range_infeasible_periods)
    gained = ", ".join(
        f"{'+' * (round(mw, 6) >= 0)}{units.power(mw)} of {direction}"
        for direction, mw in (
            ("injection", risk.gained_injection_mw),
            ("withdrawal", risk.gained_withdrawal_mw),
        )
    )
    yield "Access gained", gained, against
    if risk.breaking_share is not None:
        among = f"of {risk.held_out_profiles:,}, with all the access in use"
        most = max(p.risk.breaking_share or 0 for p in result.periods if p.risk)
        among += f", in some period; at most {most:.1%} in any one" * (count > 1)
        yield "Held-out profiles that break a limit", f"{risk.breaking_share:.1%}", among


def ac_figures(report: AcReport, feeder: Feeder) -> list[str]:
    if report.losses_mw is None:
        return []
    lowest, highest = (
        f"{pu:.4f} pu (bus {bus}{f', phase {phase}' if phase else ''})"
        for pu, bus, phase in (
            (report.lowest_voltage_pu, report.lowest_voltage_bus, report.lowest_voltage_phase),
            (report.highest_voltage_pu, report.highest_voltage_bus, report.highest_voltage_phase),
        )
    )
    found = [f"voltage from {lowest} to {highest}"]
    if branch := report.highest_loading_branch:
        found.append(
            f"branch {branch} at up to {report.highest_loading:.1%} of {_limit_of(feeder, branch)}"
        )
    return [*found, f"{'mean ' * (report.profiles > 1)}losses {1000 * report.losses_mw:,.2f} kW"]


def _limit_of(feeder: Feeder, name: str) -> str:
    """What a branch's loading is a share of. A limit on MW alone is not its rating."""
    branch = next((own for own in feeder.branches if own.id == name), None)
    if branch is None or (branch.max_mw is None and branch.max_mvar is None):
        return "its rating"
    if branch.max_mva or branch.max_amps:
        return "its tightest limit"
    if not (branch.max_mw and branch.max_mvar):
        return f"its limit on {'MW' if branch.max_mw else 'Mvar'}"
    limits, mva = "its limit on MW or Mvar", math.hypot(branch.max_mw, branch.max_mvar)
    if not math.isclose(branch.max_mw / mva, RATING_POWER_FACTOR, rel_tol=1e-6):
        return limits
    # An import made these two of one rating.
    kv = next(bus.kv for bus in feeder.buses if bus.id == branch.from_bus)
    return (
        f"{limits}, not of its rating of {amount(1000 * mva / (3**0.5 * kv), 'A')}: the limit of "
        f"{Units.for_feeder(feeder).power(branch.max_mw)} is {RATING_POWER_FACTOR:.0%} of that"
    )


def relay_findings(check: AcFindings) -> Iterator[str]:
    """What happens if the controls are not held where they are published."""
    if schedule := check.schedule_with_relays:
        verdict = schedule.trouble or "stays within the limits"
        yield f"With the controls left to their relays, the schedule {verdict}"
    if scenarios := check.scenarios_with_relays:
        broken = round(scenarios.breaking_share * scenarios.profiles)
        worst = f"; the worst {scenarios.trouble}" if scenarios.trouble else ""
        yield (
            f"Of {counted(scenarios.profiles, 'balanced scenario')} left to the relays, "
            f"{f'{broken:,}' if broken else 'none'} break{'s' * (broken < 2)} a limit{worst}"
        )


def control_totals(
    periods: Sequence[PeriodResult | SettledPeriod | AuctionPeriod],
) -> Iterator[str]:
    """The range of the taps and of the capacitors that are on, and how often they move."""

    def moves(field: str) -> str:
        positions = [getattr(period, field) for period in periods]
        count = sum(now[key] != was[key] for was, now in pairwise(positions) for key in now)
        return f", with {counted(count, 'change')} between periods" * (len(periods) > 1)

    if names := periods[0].taps:
        taps = span(tap for period in periods for tap in period.taps.values())
        yield f"Taps of {counted(len(names), 'regulator')}: {taps} pu{moves('taps')}"
    if switched := periods[0].capacitors:
        on = span(sum(period.capacitors.values()) for period in periods)
        yield f"Switched capacitors: {on} of {len(switched)} on{moves('capacitors')}"


def uncertified_claim(result: DayResult) -> str:
    """What holds of a day that was cleared on given scenarios."""
    has_stores = any(award.charge_mw is not None for award in result.periods[0].awards.values())
    but = ", once each store's direction in each period is chosen" * has_stores
    return f"the schedule is optimal on the scenarios given{but}"


def is_certain(result: DayResult) -> bool:
    """Whether each period has only one outcome."""
    tried = result.certificate.validation_samples if result.certificate else 0
    return tried <= len(result.periods) and all(period.samples == 1 for period in result.periods)


def gap_claim(certificate: Certificate, certain: bool, units: Units) -> tuple[str, str]:
    """How much cheaper the best schedule could be: as a figure, and as a sentence."""
    if (gap := certificate.gap) is None:
        return "No bound", "it is not known how much cheaper the best schedule could be"
    sure = f"with {100 * certificate.confidence:g}% confidence"
    sure += " in each period" * (certificate.scope == "period")
    decimals, share = 2 if abs(gap) >= 1 else 4, certificate.relative_gap
    is_bound = certificate.method == "paired"
    if is_bound:  # Rounded down, it would no longer be one.
        gap = math.ceil(round(gap * 10**decimals, 4)) / 10**decimals
    figure = units.money(gap, decimals)
    size = figure + ("" if share is None else f" ({share:z.4%})")
    if certain and not round(gap, decimals):
        return "None", "nothing is uncertain, and no schedule is cheaper"
    if not is_bound:
        return (
            f"About {figure}",
            f"the best schedule is an estimated {size} cheaper, from bounds {sure}",
        )
    return f"At most {figure}", f"no schedule is cheaper by more than {size}, {sure}"


def unseen_finding(result: DayResult) -> str:
    """How the schedule fares on outcomes that it was not made for. Empty if none was tried."""
    if (certificate := result.certificate) is None or is_certain(result):
        return ""
    return (
        f"{certificate.shed_share:.2%} shed load, and {certificate.unbalanced_share:.2%} cannot "
        "be balanced"
    )


def policy_finding(case: Case, result: DayResult) -> str:
    """What the utilization policy asks, and how surely it is met. Empty if there is none."""
    policy = case.utilization
    terms = [(at(policy.beta, n), at(policy.epsilon, n)) for n in range(case.periods)]
    in_force = [(100 * beta, 100 * epsilon) for beta, epsilon in terms if beta > 0 and epsilon < 1]
    if not (in_force and case.renewables):
        return ""
    share, allowed = map(span, zip(*in_force, strict=True))
    asked = f"schedule at least {share}% of renewable output, in all but {allowed}% of outcomes"
    if result.certificate is None:
        return f"{asked}; not tried on unseen scenarios"
    bound = result.certificate.policy_violation_bound
    return f"{asked}; the chance of missing that share is at most {bound:.1%} in any period"


def span(values: Iterable[float]) -> str:
    """'1 to 3', or '1' if all are alike."""
    low, *rest = sorted(set(values))
    return f"{low:g} to {rest[-1]:g}" if rest else f"{low:g}"


def largest_accounts(statements: Sequence[Statement]) -> list[tuple[str, Decimal]]:
    """What the largest participants receive, then the rest, the wholesale market and the DSO."""
    participants = [(s.account, s.total) for s in statements if s.role == "participant"]
    participants.sort(key=lambda account: -abs(account[1]))
    accounts, rest = participants[:_MOST_PARTICIPANTS], participants[_MOST_PARTICIPANTS:]
    if rest:
        accounts.append((f"({len(rest)} others, net)", sum((t for _, t in rest), Decimal(0))))
    labels = {"wholesale": "(wholesale market)", "dso": "(DSO)"}
    return accounts + [(labels[s.role], s.total) for s in statements if s.role != "participant"]
