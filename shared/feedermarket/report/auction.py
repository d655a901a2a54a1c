"""The page of a cleared auction."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import starmap
from types import SimpleNamespace

import numpy as np

from feedermarket.access.auction import DIRECTIONS, Auction, Direction
from feedermarket.access.bid_stack import BidStack
from feedermarket.access.results import AuctionPeriod, AuctionResult
from feedermarket.core.arrays import Floats
from feedermarket.grid.connection import PHASES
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
from feedermarket.report.plots import LIMIT_LINE, Axes, Trace, paid_only, shortened, widest_period
from feedermarket.report.untraded import sold_awards
from feedermarket.report.wording import NETWORK_MODELS, breach_note, checked_profiles, risk_findings

_MOST_STEPS = 300
_COLOURS = dict(zip(DIRECTIONS, (BLUE, ORANGE), strict=True))

# A name for the legend, and the participants that it stands for.
Group = tuple[str, set[str]]


def auction_page(auction: Auction, result: AuctionResult) -> bytes:
    axes, periods, groups = Axes(auction), result.periods, _groups(result)
    units, limits = axes.units, sections.binding_limits(periods)
    unit, places = f"Price ({units.access_price_unit})", Places(axes.feeder)
    dots, on_feeder, over_time, paid = [], [], [], []
    for direction, colour in _COLOURS.items():
        name = direction.capitalize()
        paid.append(_paid(axes, periods, direction))
        unsold = np.isnan(paid[-1])
        offered = axes.by_phase((_offered(places, p, direction) for p in periods), "price")
        prices = np.where(unsold, offered, paid[-1])
        dots += [axes.phase_dots(name, paid[-1], colour)]
        dots += _unsold_dots(axes, name, paid_only(prices, ~unsold), colour)
        title = f"{name} price on the feeder"
        on_feeder.append(price_map(title, unit, axes.feeder, prices, unsold, limits))
        over_time.append(axes.heatmap(f"{name} price by bus and time", unit, prices, unsold))
    caption = "What buyers pay. The legend turns on the prices at which nothing is sold."
    by_bus = [
        _access(axes, result, groups),
        axes.with_phases(axes.along_buses("Prices in the chosen period", unit, dots, caption)),
    ]
    checked = checked_profiles(result) + ", plus the utility's range" * bool(auction.utility_range)
    over_time.append(sections.voltage_range(axes, checked, [p.ac_check for p in periods]))
    revenue, cost = units.money(result.operator_revenue), units.money(result.operator_cost)
    facts = [
        Fact("Surplus", units.money(result.surplus), "the value bid, less the operator's cost"),
        Fact(
            "Operator's surplus",
            units.money(result.operator_surplus),
            f"revenue {revenue}, cost {cost}",
        ),
        *starmap(Fact, risk_findings(result, units)),
        _ac_fact(auction, result),
    ]
    return render_page(
        result.name or "Access auction",
        [
            sections.headline(facts, result.warnings),
            Section("Access and prices", [*by_bus, *on_feeder]),
            sections.what_binds(auction, periods),
            Section("Risk", list(_risk(axes, result))),
            Section("Regulators and capacitors", list(figures.controls(axes, periods))),
            Section("Bids", list(_bid_curves(axes, auction, places, groups)) or ["Nobody bid."]),
            Section("Over time", over_time if len(periods) > 1 else []),
            sections.who_pays_whom("Who pays whom", result.statements, units),
        ],
        subtitle=f"Access auction: {axes.span}, {NETWORK_MODELS[result.network_model]}",
        periods=axes.period_labels,
        first_period=widest_period(*paid),
    )


def _paid(axes: Axes, periods: Sequence[AuctionPeriod], direction: Direction) -> Floats:
    """Periods by phases by buses: the price of the access sold, or NaN where none is.

    Access on several phases has one price, which each shows unless it is also sold alone.
    """
    views, column = axes.views, {bus: number for number, bus in enumerate(axes.buses)}
    paid = np.full((len(periods), len(views.phases), len(column)), np.nan)
    for by_phase, period in zip(paid, periods, strict=True):
        awards = sold_awards(period, direction)
        for award in sorted(awards, key=lambda own: -len(own.phases or PHASES)):
            held = views.of_port(award.bus, award.phases or "")
            rows = [phase in held for phase in views.phases]
            by_phase[rows, column[award.bus]] = period.price_at(award, direction)
    return np.asarray(paid.round(3) + 0.0)


def _unsold_dots(axes: Axes, name: str, prices: Floats, colour: str) -> Iterator[Trace]:
    """Hidden at first, since one of them could flatten all that are paid."""
    if not np.isnan(prices).all():
        dots = axes.phase_dots(f"{name}, none sold", prices, colour)
        yield {
            **dots,
            "marker": dots["marker"] | {"symbol": "circle-open"},
            "visible": "legendonly",
        }


def _offered(places: Places, period: AuctionPeriod, direction: Direction) -> SimpleNamespace:
    """Its prices as `Axes.by_phase` takes them."""
    prices = np.array([period.price_at(place, direction) for place in places.all])
    return SimpleNamespace(**places.published("price", prices))


def _ac_fact(auction: Auction, result: AuctionResult) -> Fact:
    fact = sections.ac_fact(checked_profiles(result), result.ac_check, auction.feeder)
    if note := breach_note(auction, result):
        return Fact(fact.label, "The access is safe", note)
    # Some breaches are the risk that was taken, and a warning tells of too many.
    return fact._replace(alarming=bool(result.ac_check.unsolved)) if result.risk else fact


def _risk(axes: Axes, result: AuctionResult) -> Iterator[Figure]:
    if not (risks := [period.risk for period in result.periods if period.risk]):
        return
    traces = []
    for direction, colour in _COLOURS.items():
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
    yield axes.power_over_time("Access sold at the stated risk", "Access", traces, caption)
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
                "y": by_period(axes.scaled([mw for _, mw in bars]) for bars in held),
            }
        )
    caption = "Injection is positive, and withdrawal negative."
    caption += " A bus's phases are summed." * axes.feeder.has_phases
    y = f"Access ({axes.units.power_unit})"
    return axes.along_buses("Access sold in the chosen period", y, traces, caption)


def _bid_curves(
    axes: Axes, auction: Auction, places: Places, groups: list[Group]
) -> Iterator[Part]:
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
                "x": by_period(axes.scaled(mw) for mw, _ in curves[injects, number]),
                "y": by_period(price for _, price in curves[injects, number]),
            }
            for number, ((name, _), colour) in enumerate(zip(groups, COLOURS, strict=False))
            if any(len(mw) for mw, _ in curves[injects, number])
        ]
        if traces:
            yield Figure(
                f"Bids for {direction} in the chosen period",
                f"Access, summed over the buses ({axes.units.power_unit})",
                f"Bid ({axes.units.access_price_unit})",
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
