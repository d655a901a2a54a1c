"""The page of a cleared auction."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import starmap
from statistics import fmean
from types import SimpleNamespace

import numpy as np

from feedermarket.access.auction import Auction
from feedermarket.access.bid_stack import BidStack
from feedermarket.access.results import AuctionPeriod, AuctionResult
from feedermarket.core.arrays import Floats
from feedermarket.grid.connection import PAIRS
from feedermarket.grid.places import Places
from feedermarket.report import sections
from feedermarket.report.feeder_map import price_map
from feedermarket.report.network import figures
from feedermarket.report.page import (
    BLUE,
    COLOURS,
    ORANGE,
    Fact,
    Figure,
    Part,
    Section,
    by_period,
    render_page,
)
from feedermarket.report.plots import LIMIT_LINE, Axes, shortened, widest_period
from feedermarket.report.wording import breach_note, checked_profiles, money, risk_findings

_UNIT = "money per MW and hour"
_MOST_STEPS = 300

# A name for the legend, and the participants that it stands for.
Group = tuple[str, set[str]]


def auction_page(auction: Auction, result: AuctionResult) -> bytes:
    axes, periods, groups = Axes(auction, auction.feeder), result.periods, _groups(result)
    prices = {
        direction.capitalize(): axes.by_phase((_shown(p, direction) for p in periods), "price")
        for direction in ("injection", "withdrawal")
    }
    limits, unit = sections.binding_limits(periods), f"Price ({_UNIT})"
    dots = [
        axes.phase_dots(direction, grid, colour)
        for (direction, grid), colour in zip(prices.items(), (BLUE, ORANGE), strict=True)
    ]
    by_bus = [
        _access(axes, result, groups),
        axes.with_phases(
            axes.along_buses("Prices in the chosen period", unit, dots, "What a buyer pays.")
        ),
    ]
    on_feeder = [
        price_map(f"{direction} price on the feeder", unit, axes.feeder, grid, limits)
        for direction, grid in prices.items()
    ]
    over_time = [
        *(axes.heatmap(f"{name} price by bus and time", unit, z) for name, z in prices.items()),
        sections.voltage_range(axes, checked_profiles(result), [p.ac_check for p in periods]),
    ]
    operator = f"revenue {money(result.operator_revenue)}, cost {money(result.operator_cost)}"
    facts = [
        Fact("Surplus", money(result.surplus), "the value bid, less the operator's cost"),
        Fact("Operator's surplus", money(result.operator_surplus), operator),
        *starmap(Fact, risk_findings(result)),
        _ac_fact(result),
    ]
    return render_page(
        result.name or "Access auction",
        [
            sections.headline(facts, result.warnings),
            Section("Access and prices", [*by_bus, *on_feeder]),
            sections.what_binds(periods),
            Section("Risk", list(_risk(axes, result))),
            Section("Regulators and capacitors", list(figures.controls(axes, periods))),
            Section("Bids", list(_bid_curves(axes, auction, groups)) or ["Nobody bid."]),
            Section("Over time", over_time if len(periods) > 1 else []),
            sections.who_pays_whom("Who pays whom", result.statements),
        ],
        subtitle=f"Access auction: {axes.span}, under the {result.network_model} network model",
        periods=axes.period_labels,
        first_period=widest_period(*prices.values()),
    )


def _shown(period: AuctionPeriod, direction: str) -> SimpleNamespace:
    """Its prices as `Axes.by_phase` takes them. A floating phase has the mean of its pairs'."""
    by_phase = dict(getattr(period, f"phase_{direction}_price"))
    for bus, delta in getattr(period, f"delta_{direction}_price").items():
        if bus not in by_phase:
            by_phase[bus] = {
                phase: fmean(delta[pair] for pair in PAIRS if phase in pair and pair in delta)
                for phase in max(delta, key=len)
            }
    return SimpleNamespace(price=getattr(period, f"{direction}_price"), phase_price=by_phase)


def _ac_fact(result: AuctionResult) -> Fact:
    fact = sections.ac_fact(checked_profiles(result), result.ac_check)
    if note := breach_note(result):
        return Fact(fact.label, "Safe with dispatch", note)
    # Some breaches are the risk that was taken, and a warning tells of too many.
    return fact._replace(alarming=bool(result.ac_check.unsolved)) if result.risk else fact


def _risk(axes: Axes, result: AuctionResult) -> Iterator[Figure]:
    if not (risks := [period.risk for period in result.periods if period.risk]):
        return
    traces = []
    for direction, colour in ("injection", BLUE), ("withdrawal", ORANGE):
        sold, gained = (
            np.array([getattr(risk, f"{kind}{direction}_mw") for risk in risks])
            for kind in ("", "gained_")
        )
        name = direction.capitalize()
        traces += [
            axes.steps(name, sold.tolist(), color=colour),
            axes.steps(f"{name} on the range", (sold - gained).tolist(), color=colour, dash="dot"),
        ]
    caption = "The range is the one that the fitted profiles span."
    yield axes.over_time("Access sold at the stated risk", "Access (MW)", traces, caption)
    if risks[0].held_out_profiles:
        percent = (100 * (risk.breaking_share or 0) for risk in risks)
        level = [100 * risks[0].risk_level] * len(risks)
        traces = [
            axes.steps("Held out", percent, color=BLUE),
            axes.steps("Risk level", level, **LIMIT_LINE),
        ]
        caption = "Under AC, with the access at its worst for each limit."
        yield axes.over_time("Profiles that break any limit", "Share (%)", traces, caption)


def _groups(result: AuctionResult) -> list[Group]:
    """One for each colour: those who pay most by name, and the rest together."""
    names = [t.participant for t in sorted(result.participants, key=lambda t: -t.payment)]
    named = len(names) if len(names) <= len(COLOURS) else len(COLOURS) - 1
    groups = [(shortened(name), {name}) for name in names[:named]]
    return groups + [(f"({len(names) - named} others)", set(names[named:]))] * (named < len(names))


def _access(axes: Axes, result: AuctionResult, groups: list[Group]) -> Figure:
    traces = []
    for (name, members), colour in zip(groups, COLOURS, strict=False):
        held = []
        for period in result.periods:
            mw: defaultdict[tuple[str, int], float] = defaultdict(float)
            for award in period.awards:
                if award.participant in members:
                    mw[award.bus, 1] += award.injection_mw
                    mw[award.bus, -1] += award.withdrawal_mw
            held.append([(bus, round(sign * mw, 6)) for (bus, sign), mw in mw.items() if mw])
        traces.append(
            {
                "type": "bar",
                "name": name,
                "width": 0.8,
                "marker": {"color": colour, "line": {"width": 0}},
                "x": by_period([bus for bus, _ in bars] for bars in held),
                "y": by_period([mw for _, mw in bars] for bars in held),
            }
        )
    caption = "Injection is positive, and withdrawal negative."
    caption += " A bus's phases are summed." * axes.feeder.has_phases
    return axes.along_buses("Access sold in the chosen period", "Access (MW)", traces, caption)


def _bid_curves(axes: Axes, auction: Auction, groups: list[Group]) -> Iterator[Part]:
    places = Places(axes.feeder)
    curves: defaultdict[tuple[bool, int], list[tuple[Floats, Floats]]] = defaultdict(list)
    for period in range(auction.periods):
        bids = BidStack(auction, period, places)
        for number, (_, members) in enumerate(groups):
            own = np.array([own.participant in members for own in bids.bidders])[bids.bidder]
            for injects in True, False:
                chosen = own & ((bids.product < len(places)) == injects)
                curves[injects, number].append(_curve(bids.mw[chosen], bids.price[chosen]))
    for direction, injects in ("injection", True), ("withdrawal", False):
        traces = [
            {
                "name": name,
                "mode": "lines",
                "line": {"shape": "vh", "color": colour},
                "x": by_period(mw for mw, _ in curves[injects, number]),
                "y": by_period(price for _, price in curves[injects, number]),
            }
            for number, ((name, _), colour) in enumerate(zip(groups, COLOURS, strict=False))
            if any(len(mw) for mw, _ in curves[injects, number])
        ]
        if traces:
            yield Figure(
                f"Bids for {direction} in the chosen period",
                "Access, summed over the buses (MW)",
                f"Bid ({_UNIT})",
                traces,
                {"showlegend": True, "yaxis": {"rangemode": "tozero"}},
            )


def _curve(mw: Floats, price: Floats) -> tuple[Floats, Floats]:
    """The corners of a demand curve from 0 MW, thinned to what a screen can show."""
    levels, level = np.unique(-price, return_inverse=True)
    if not len(levels):
        return mw, price
    total_mw = np.bincount(level, mw).cumsum()
    kept = np.arange(len(levels))
    if len(levels) > _MOST_STEPS:
        # The steps on both sides of each cut stay, so that a wide one keeps its place and height.
        cuts = np.searchsorted(total_mw, np.linspace(0, total_mw[-1], _MOST_STEPS // 2))
        kept = np.union1d(cuts, np.maximum(cuts - 1, 0))
    return np.append(0, total_mw[kept]).round(6), -np.append(levels[0], levels[kept]).round(4)
