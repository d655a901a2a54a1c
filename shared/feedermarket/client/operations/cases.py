"""A whole case or auction, put into the services through the calls that each party would make."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np

from feedermarket.access.auction import Auction
from feedermarket.access.bidding import derive_bids
from feedermarket.api.records import (
    DEFAULT_MAX_Q_RATIO,
    MAX_SIGMA_SHARE,
    Forecast,
    LoadForecast,
    Market,
    MarketTerms,
    Participant,
    Registration,
    SiteForecast,
)
from feedermarket.api.terms import AuctionTerms, DayAheadTerms
from feedermarket.client.operations import bids, clearing, network
from feedermarket.client.plans import Plan
from feedermarket.core.schema import peek
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.resources import Resource
from feedermarket.grid.feeder import Feeder

_BATCH = 500


def registration_of(resource: Resource, least_mw: float = 0.0) -> Registration:
    """The registration that just admits a bid."""
    capacity_mw = max(resource.size_mw(resource).max(), least_mw)
    if (law := resource.uncertainty) and not resource.counted_by_policy:
        capacity_mw = max(capacity_mw, np.max(law.sigma_mw) / MAX_SIGMA_SHARE)
    return Registration(
        id=resource.id,
        participant=resource.participant,
        bus=resource.bus,
        phases=resource.phases,
        connection=resource.connection,
        kind=resource.kind,
        capacity_mw=capacity_mw,
        max_q_ratio=max(abs(resource.q_ratio), DEFAULT_MAX_Q_RATIO),
    )


def load_case(
    market_id: str,
    case: Case,
    *,
    feeder_id: str | None = None,
    with_bids: bool = True,
    auction_id: str | None = None,
    gate_close_time: datetime | None = None,
    price_floor: float | None = None,
    price_cap: float | None = None,
) -> Plan[Market]:
    """Open a market with a case's feeder, participants, bids, forecast and wholesale prices.

    The gate stays open, until `gate_close_time` if there is one.
    The feeder is stored under the market's id unless it is given another.
    Without `with_bids` the resources are registered, and their bids left to their owners.
    With `auction_id` it leaves room for the access sold there, which must be on the same feeder.
    """
    if auction_id:
        # Imported late, since it loads the readers of feeders, which no service needs.
        from feedermarket.formats.markets.references import check_same_feeder

        sold = (yield from clearing.get_market(auction_id)).terms
        # Or the case's feeder would pass for a new version of the auction's.
        auctioned = yield from network.get_feeder(sold.feeder_id, sold.feeder_version)
        check_same_feeder(case.feeder, sold.limited(auctioned), "the auction")
        feeder_id = feeder_id or sold.feeder_id
    feeder_id = feeder_id or market_id
    terms = {
        "day_ahead": DayAheadTerms.of(case),
        "auction_id": auction_id,
        "gate_close_time": gate_close_time,
        "price_floor": case.price_floor if price_floor is None else price_floor,
        "price_cap": case.price_cap if price_cap is None else price_cap,
    }
    yield from _open(market_id, feeder_id, case.feeder, terms)
    known_mw = {unit.id: unit.capacity_mw for unit in (yield from bids.list_resources(feeder_id))}

    def registration(unit: Resource) -> Registration:
        # A smaller one would cut the bids in the feeder's other markets. But a renewable's owner
        # must bid exactly what is registered.
        least_mw = 0.0 if unit.counted_by_policy and not with_bids else known_mw.get(unit.id, 0.0)
        return registration_of(unit, least_mw)

    for first in range(0, len(case.resources), _BATCH):
        batch = case.resources[first : first + _BATCH]
        owners = dict.fromkeys(resource.participant for resource in batch)
        yield from bids.register_participants(Participant(id=owner) for owner in owners)
        yield from bids.register_resources(feeder_id, map(registration, batch))
        if with_bids:
            yield from bids.submit_bids(market_id, batch)
    yield from _store_outages(market_id, feeder_id, case)
    sites = tuple(
        SiteForecast(id=site.id, forecast_mw=site.forecast_mw, sigma_mw=site.sigma_mw)
        for site in case.renewables
    )
    loads = tuple(
        LoadForecast(id=unit.id, sigma_mw=law.sigma_mw)
        for unit in case.resources
        if (law := unit.uncertainty) and not unit.counted_by_policy
    )
    forecast = Forecast(sites=sites, correlation=case.forecast_correlation, loads=loads)
    yield from network.put_forecast(market_id, forecast)
    yield from clearing.set_wholesale_prices(market_id, case.wholesale_price)
    return (yield from clearing.get_market(market_id))


def load_auction(
    market_id: str,
    auction: Auction,
    *,
    feeder_id: str | None = None,
    with_bids: bool = True,
    gate_close_time: datetime | None = None,
    price_floor: float | None = None,
    price_cap: float | None = None,
) -> Plan[Market]:
    """Open a market with an auction's feeder, participants and bids, as `load_case` does.

    Its aggregators' bids are derived here. Nothing else of their households is sent.
    """
    derived = (bid for one in auction.aggregators for bid in derive_bids(one, auction))
    offers = [*auction.bids, *derived] if with_bids else []
    bids.check_distinct(offers)
    rules = {"gate_close_time": gate_close_time, "price_floor": price_floor, "price_cap": price_cap}
    terms = {"auction": AuctionTerms.of(auction), **rules}
    market = yield from _open(market_id, feeder_id or market_id, auction.feeder, terms)
    yield from _store_outages(market_id, market.terms.feeder_id, auction)
    named = [bid.participant for bid in auction.bids]
    bidders = [*dict.fromkeys(named + [one.participant for one in auction.aggregators])]
    for first in range(0, len(bidders), _BATCH):
        batch = bidders[first : first + _BATCH]
        yield from bids.register_participants(Participant(id=bidder) for bidder in batch)
    if offers:
        yield from bids.submit_bids(market_id, offers, in_batches=True)
    return market


def _open(
    market_id: str, feeder_id: str, feeder: Feeder, fields: Mapping[str, object]
) -> Plan[Market]:
    terms = MarketTerms.parse({"id": market_id, "feeder_id": feeder_id, **fields})
    version = yield from _store_feeder(terms, feeder)
    return (yield from clearing.open_market(terms.model_copy(update={"feeder_version": version})))


def _store_outages(market_id: str, feeder_id: str, market: Case | Auction) -> Plan[None]:
    """One that has no times of its own holds for this market's alone."""
    outages = [
        outage.model_copy(
            update={
                "id": outage.id or f"{market_id:.190}/{number}",
                "start": outage.start or market.start,
                "end": outage.end or market.end,
            }
        )
        for number, outage in enumerate(market.outages, 1)
        if outage.overlaps(market.start, market.end)
    ]
    if outages:
        yield from network.put_outages(feeder_id, outages)


def _store_feeder(terms: MarketTerms, feeder: Feeder) -> Plan[int]:
    """One market's `voltage_limits` make no new version, which later markets would inherit."""
    if peek(terms.horizon, "voltage_limits"):
        for latest in (yield from network.list_feeders(terms.feeder_id))[-1:]:
            stored = yield from network.get_feeder(terms.feeder_id, latest.version)
            if terms.limited(stored) == feeder:
                return latest.version
    return (yield from network.put_feeder(terms.feeder_id, feeder)).version
