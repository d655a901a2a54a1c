"""The resources and terms of a starter case: the file's own where it has them, else synthetic."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.core.errors import listed
from feedermarket.core.horizon import Horizon
from feedermarket.core.phrases import counted
from feedermarket.forecast.outlook import SiteOutlook
from feedermarket.formats.feeders import ImportedNetwork
from feedermarket.formats.starter.loads import Demand, gross_demand
from feedermarket.formats.starter.own_units import OwnUnit, own_units
from feedermarket.formats.starter.records import (
    Record,
    battery_bid,
    daily,
    flexible_bid,
    generator_bid,
    is_forecast,
    offer,
    resource,
    series,
    short,
    sunny_day,
    wiring,
)
from feedermarket.grid.feeder import Feeder
from feedermarket.grid.places import Place, Places
from feedermarket.grid.shape import along_trunk
from feedermarket.grid.sizing import Sizing

# From 0 at the day's least load to 1 at its greatest, by hour of the clock.
_LOAD_SHAPE = {0: 0.15, 3: 0, 5: 0.05, 8: 0.6, 13: 0.55, 16: 0.7, 18: 1, 20: 1, 22: 0.5}
_NIGHT_PRICE, _PEAK_PRICE = 25, 70
# Each synthetic unit's size, as a share of the peak load.
_GENERATOR_SHARE, _FLEXIBLE_SHARE, _SOLAR_SHARE = 0.1, 0.04, 0.12
_UNITS = 3
_SOLAR_HALVINGS = 6
# Balancing trade is worse than the wholesale price by this share of it, and of the typical price.
_BALANCING_SPREAD = 0.25
# Trade is limited to this multiple of all that the units can give, so it does not bind.
_TRADE_MARGIN = 1.1


@dataclass(frozen=True)
class Plan:
    """`notes` say what was assumed of the units, and what was altered to make the case clear."""

    feeder: Feeder
    wholesale_price: list[float]
    export_limit_mw: float
    balancing_purchase: Record
    balancing_sale: Record
    shed_cost: float
    # The utilization policy's share, which is 0 if the feeder cannot take all renewable output.
    beta: float
    own: list[OwnUnit]
    # These four are at synthetic buses.
    batteries: list[Record]
    generators: list[Record]
    flexible_loads: list[Record]
    solar: list[Record]
    nominal: list[Record]
    notes: list[str]
    # In a few words each: why a day that keeps every limit may say little of the real feeder.
    caveats: list[str]


def plan_case(
    network: ImportedNetwork,
    horizon: Horizon,
    prices: Sequence[float] | None = None,
    sites: Sequence[SiteOutlook] = (),
    *,
    with_battery: bool = False,
) -> Plan:
    """Resources for a network. `sites` are those of a forecast file.

    The case clears because one schedule is known to fit: the fixed loads, idle stores, nothing
    from the generators or flexible loads, and any share of the renewables that the policy asks for.
    """
    feeder, notes = network.feeder, list(network.unit_notes)
    sizing = Sizing(feeder)
    names, places = [bus.id for bus in feeder.buses], sizing.places
    demand = gross_demand(feeder, places, network.units, notes)
    load = sizing.fit_load(demand.load, notes)
    gross_mw = np.bincount(places.wholes, demand.load[0] - demand.generation[0]).astype(float)
    peak_mw = load.peak * gross_mw.sum()

    starts = map(horizon.period_start, range(horizon.periods))
    hours = np.array([at.hour + at.minute / 60 for at in starts]) + horizon.period_hours / 2
    shape = daily(hours, _LOAD_SHAPE)
    level = load.trough + (load.peak - load.trough) * shape
    price = _NIGHT_PRICE + (_PEAK_PRICE - _NIGHT_PRICE) * shape**2 if prices is None else prices
    typical = max(float(np.mean(price)), _NIGHT_PRICE)

    own = own_units(network.units, hours, typical, sites, notes)
    site_mw = _unplaced_mw(sites, own, notes)
    is_made_up = not (own or sites)
    if is_made_up:
        site_mw = {f"solar-{n + 1}": _SOLAR_SHARE * peak_mw for n in range(_UNITS)}
    buses = along_trunk(feeder, gross_mw, len(site_mw))
    output = _output(places, [unit for unit in own if unit.record["kind"] == "renewable"])
    np.add.at(output[0], buses, list(site_mw.values()))
    shares = (0.5**halving for halving in range(_SOLAR_HALVINGS if is_made_up else 1))
    hosted = next((s for s in shares if sizing.hosts(demand.load, load, s * output)), None)
    if hosted is None:
        notes.append(
            "The feeder cannot take all of the solar and wind, so the utilization policy is off."
        )
    solar = [
        resource(name, "solar-owner", names[bus], "renewable")
        | (sunny_day(hours, short(mw * (hosted or 1))) if is_made_up else {})
        for (name, mw), bus in zip(site_mw.items(), buses, strict=True)
    ]

    on_trunk = list(enumerate((names[bus] for bus in along_trunk(feeder, gross_mw, _UNITS)), 1))
    generator_mw = short(_GENERATOR_SHARE * peak_mw)
    generators = [
        resource(f"generator-{n}", f"producer-{n}", bus, "generator")
        | generator_bid(generator_mw, typical * (0.7 + 0.2 * n))
        for n, bus in ([] if own else on_trunk)
    ]
    flexible = [
        resource(f"flexible-{n}", "aggregator", bus, "flexible_load")
        | flexible_bid(_FLEXIBLE_SHARE * peak_mw, typical * (1 + 0.25 * n))
        for n, bus in on_trunk
    ]
    batteries = [
        resource("battery", "battery-owner", on_trunk[-1][1], "storage")
        | battery_bid(generator_mw, typical)
    ] * with_battery
    nominal = list(_nominal(places, demand, level, load.peak))
    _make_ids_unique(
        [*(u.record for u in own), *generators, *flexible, *batteries, *nominal], sites
    )

    supply = _output(places, own) - load.peak * demand.generation
    np.add.at(supply[0], buses, list(site_mw.values()))
    np.add.at(
        supply[0], [names.index(unit["bus"]) for unit in generators + batteries], generator_mw
    )
    trade_mw = short(_TRADE_MARGIN * supply[0].sum())
    export_mw = short(trade_mw * sizing.stable_share(demand.load, load, supply))
    if export_mw < trade_mw:
        notes.append(
            f"Export is limited to {export_mw:g} MW, to stay well clear of voltage collapse; "
            f"the units can give {supply[0].sum():.4g} MW."
        )
    spread = _BALANCING_SPREAD * (np.abs(price) + typical)
    return Plan(
        feeder=sizing.feeder,
        wholesale_price=series(np.round(price, 2)),
        export_limit_mw=export_mw,
        balancing_purchase={"mw": trade_mw, "price": series(np.round(price + spread, 2))},
        balancing_sale={"mw": trade_mw, "price": series(np.round(price - spread, 2))},
        shed_cost=short(max(1000, 3 * typical, 2 * max(price))),
        beta=0.0 if hosted is None else 0.7,
        own=own,
        batteries=batteries,
        generators=generators,
        flexible_loads=flexible,
        solar=solar,
        nominal=nominal,
        notes=notes,
        caveats=list(_caveats(feeder, sizing.feeder, load.peak)),
    )


def _caveats(given: Feeder, sized: Feeder, peak: float) -> Iterator[str]:
    yield "made-up bids"
    if peak < 1:
        yield f"load scaled to {100 * peak:.3g}%"
    if sized != given:
        yield "limits widened"
    unrated = [own for own in given.elements if own.is_line and not own.max_amps]
    ratings = ((own.max_mw, own.max_mva, own.max_amps) for own in given.branches)
    if count := len(unrated) + sum(own == (None,) * 3 for own in ratings):
        yield f"{counted(count, 'line')} unrated"


def _unplaced_mw(
    sites: Sequence[SiteOutlook], own: list[OwnUnit], notes: list[str]
) -> dict[str, float]:
    """The capacity of each site in the forecast that is none of the file's units."""
    placed = {unit.record["id"] for unit in own if is_forecast(unit.record)}
    site_mw = {site.id: site.capacity_mw for site in sites if site.id not in placed}
    if site_mw and any(unit.record["kind"] == "renewable" for unit in own):
        notes.append(
            "Added to the file's own solar and wind the forecast's sites that have no one unit's "
            f"id or name: {listed(site_mw)}. Rename any that is one of those, or it counts twice."
        )
    return site_mw


def _output(places: Places, own: list[OwnUnit]) -> Floats:
    """MW and Mvar by place, with each unit giving its most."""
    output = np.zeros((2, len(places)))
    for unit, record, mw in own:
        output[:, places.index(unit)] += mw, mw * record.get("q_ratio", 0)
    return output


def _nominal(places: Places, demand: Demand, level: Floats, peak: float) -> Iterator[Record]:
    def placed(word: str, place: Place, kind: str) -> Record:
        name = "-".join([word, place.bus[:170], *wiring(place).values()])
        return resource(name, "retailer", place.bus, kind) | wiring(place)

    by_bus = np.argsort(places.wholes, kind="stable")
    for index in by_bus[demand.load[0, by_bus] != 0]:
        mw, mvar = demand.load[:, index]
        terms = {"q_ratio": short(mvar / mw), "mw": series(mw * level)}
        yield placed("load", places.all[index], "fixed_load") | terms
    for index in by_bus[demand.generation[0, by_bus] != 0]:
        mw, mvar = demand.generation[:, index]
        terms = {"q_ratio": short(mvar / mw), "blocks": [offer(-mw * peak, 0)]}
        yield placed("embedded", places.all[index], "generator") | terms


def _make_ids_unique(records: list[Record], sites: Sequence[SiteOutlook]) -> None:
    """A forecast's site keeps its id, which is what links it to its figures."""
    taken = {site.id for site in sites}
    for record in records:
        while record["id"] in taken and not is_forecast(record):
            record["id"] += "+"
        taken.add(record["id"])
