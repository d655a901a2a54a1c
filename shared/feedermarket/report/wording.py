"""Findings in the words that the page and the terminal share."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import pairwise

from feedermarket.access.results import AuctionPeriod, AuctionResult, PricedLimit
from feedermarket.core.money import Statement
from feedermarket.core.phrases import counted, runs
from feedermarket.dayahead.results import (
    AcFindings,
    BindingLimit,
    Certificate,
    DayResult,
    PeriodResult,
    SettledPeriod,
)
from feedermarket.dayahead.trade import TradeKey
from feedermarket.explain.faces import whole_limits
from feedermarket.grid.ac_report import AcReport
from feedermarket.grid.connection import Connected
from feedermarket.grid.limits import Limit

BINDING_COLUMNS = ("Limit", "Periods", "Highest shadow price")
TRADE_LIMITS: dict[TradeKey, str] = {
    "export_limit_mw": "export limit",
    "balancing_purchase": "limit on balancing purchases",
    "balancing_sale": "limit on balancing sales",
}
_MOST_PARTICIPANTS = 20


def money(amount: float | Decimal) -> str:
    return f"{amount:z,.2f}"


def energy(mwh: float) -> str:
    return f"{1000 * mwh:z,.3f} kWh" if 0 < round(mwh, 6) < 0.01 else f"{mwh:z,.3f} MWh"


def connected(where: Connected) -> str:
    """To follow a bus's id: ' on phase a', ' in delta on bc', or nothing for the whole bus."""
    if where.connection == "delta":
        return f" in delta{f' on {where.phases}' * bool(where.phases)}"
    return f" on phase{'s' * (len(where.phases) > 1)} {where.phases}" if where.phases else ""


def shadow_unit(limit: Limit) -> str:
    """What a limit's shadow price is money per."""
    return {"pu": "pu²·h", "A": "A·h"}.get(limit.unit, f"{limit.unit}h")


def ac_summary(report: AcReport) -> str:
    """What an AC power flow found, in one line."""
    verdict = f"it {report.trouble}" if report.trouble else "within the limits"
    return "; ".join([verdict, *ac_figures(report)])


def breach_note(result: AuctionResult) -> str:
    """Under `ac` the awards break no limit, so a breach is that of a dispatched utility's range."""
    if result.network_model == "linear" or result.risk or not result.ac_check.trouble:
        return ""
    return (
        "The access sold is safe. The breach is from the range of the utility's own customers, "
        "whom their market keeps within the limits"
    )


def checked_profiles(result: AuctionResult) -> str:
    """What an auction's AC check is of."""
    if result.risk is None:
        return "the extreme profiles"
    return f"the {'held-out' if result.risk.held_out_profiles else 'fitted'} profiles"


def risk_findings(result: AuctionResult) -> Iterator[tuple[str, str, str]]:
    """For an auction on a history: labels, each with its figure and what that is of."""
    if (risk := result.risk) is None:
        return
    fitted, count = counted(risk.fitted_profiles, "profile"), len(result.periods)
    basis = f"each limit holds on average over its worst {100 * risk.risk_level:g}% of {fitted}"
    worst = f"each limit holds in all of {fitted}"
    yield "Risk level", f"{100 * risk.risk_level:g}%", basis if risk.risk_level else worst
    unfit = counted(risk.range_infeasible_periods, "period")
    against = "over the range that those profiles span" + ", in a mean period" * (count > 1)
    against += f"; it would sell nothing in {unfit}" * bool(risk.range_infeasible_periods)
    gained = (
        f"{risk.gained_injection_mw:+z,.3f} MW of injection, "
        f"{risk.gained_withdrawal_mw:+z,.3f} MW of withdrawal"
    )
    yield "Access gained", gained, against
    if risk.breaking_share is not None:
        among = f"of {risk.held_out_profiles:,}, with all the access in use"
        most = max(p.risk.breaking_share or 0 for p in result.periods if p.risk)
        among += f", in some period; at most {most:.1%} in any one" * (count > 1)
        yield "Held-out profiles that break a limit", f"{risk.breaking_share:.1%}", among


def ac_figures(report: AcReport) -> list[str]:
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
        found.append(f"loading up to {report.highest_loading:.1%} (branch {branch})")
    return [*found, f"{'mean ' * (report.profiles > 1)}losses {1000 * report.losses_mw:,.2f} kW"]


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


def gap_claim(certificate: Certificate) -> tuple[str, str]:
    """The bound on the gap, and what it rests on."""
    scope = "for the whole day" if certificate.scope == "day" else "in each period"
    basis = f"method {certificate.method}, {100 * certificate.confidence:g}% confidence {scope}"
    if certificate.gap is None:
        return "no bound", basis
    share = "" if certificate.relative_gap is None else f", or {certificate.relative_gap:z.4%}"
    claim = "at most" if certificate.method == "paired" else "estimated at"
    return f"{claim} {certificate.gap:z,.4f}{share}", basis


def binding_rows(periods: Sequence[PeriodResult | AuctionPeriod]) -> list[tuple[str, str, str]]:
    """The `BINDING_COLUMNS` of each limit that has a price.

    Those on trade come first, so that a list cut short keeps them. Then the longest binding do.
    """
    # Shadow prices of flows and of voltages have different units, so each is shown with its own.
    prices: defaultdict[tuple[str, str], dict[int, float]] = defaultdict(dict)
    for period in periods:
        if isinstance(period, PeriodResult) and round(period.utilization_price, 6):
            prices["utilization policy", "MWh"][period.period] = period.utilization_price
        limits: Sequence[BindingLimit | PricedLimit] = period.binding_limits
        for binding in whole_limits(limits):
            # A rating's two directions have one name, and each has a price of its own.
            own = prices[str(binding.limit).removeprefix("the "), shadow_unit(binding.limit)]
            own[period.period] = max(own.get(period.period, 0), binding.shadow_price)
    longest_first = sorted(prices.items(), key=lambda item: (-len(item[1]), -max(item[1].values())))
    return [
        (name, runs(by_period), f"{money(max(by_period.values()))} per {unit}")
        for (name, unit), by_period in [*_trade_prices(periods), *longest_first]
    ]


def _trade_prices(
    periods: Sequence[PeriodResult | AuctionPeriod],
) -> Iterator[tuple[tuple[str, str], dict[int, float]]]:
    days = [period for period in periods if isinstance(period, PeriodResult)]
    for key, name in TRADE_LIMITS.items():
        if found := {p.period: x for p in days for x in p.trade_limits if x.key == key}:
            mw = span(limit.mw for limit in found.values())
            prices = {number: limit.shadow_price for number, limit in found.items()}
            yield (f"{name}, {mw} MW (`{key}`)", "MWh"), prices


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
