"""The first page for each role, the list of markets, and a market's own page."""

import asyncio
import math
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from starlette.responses import Response

from feedermarket.client import Market, MissingBid, Run
from feedermarket.report.labels import Units
from feedermarket_services import clock
from feedermarket_services.gateway.console import prices
from feedermarket_services.gateway.console.visits import BIDDERS, EVERYONE, PARTICIPANT, Page, Visit

_PAGE_ROWS = 50
# Each costs calls of its own.
_MOST_IN_DETAIL = 12
_LATEST = 8


class Standing(NamedTuple):
    """A market that is not over, as the visitor sees it."""

    market: Market
    missing: Sequence[MissingBid]
    # For the operator: its latest run, unless that has been published.
    run: Run | None


async def home(visit: Visit) -> Response:
    if visit.role not in BIDDERS:
        return await prices.prices_page(visit)
    return await (_for_operator if visit.role == "operator" else _for_participant)(visit)


async def _for_participant(visit: Visit) -> Response:
    markets, notices = await asyncio.gather(
        visit.client.list_markets(), visit.client.list_notices()
    )
    gates = sorted((own for own in markets if own.state == "open"), key=_gate_order)
    return visit.page(
        "participant_home",
        gates=await _standings(visit, gates[:_MOST_IN_DETAIL]),
        latest=_newest_first([own for own in markets if own.state != "open"])[:_LATEST],
        notices=notices[::-1][:_LATEST],
    )


async def _for_operator(visit: Visit) -> Response:
    client, now = visit.client, clock.now()
    markets, notices, workload = await asyncio.gather(
        client.list_markets(), client.list_notices(only_open=True), client.get_workload()
    )
    current = [own for own in markets if not own.superseded_by]
    due = [
        *_newest_first([own for own in current if own.state == "closed"]),
        *sorted((own for own in current if own.state == "open"), key=_gate_order),
        *_newest_first([own for own in current if _awaits_settlement(own, now)]),
    ]
    return visit.page(
        "operator_home",
        due=await _standings(visit, due[:_MOST_IN_DETAIL]),
        more=len(due[_MOST_IN_DETAIL:]),
        notices=notices[::-1],
        workload=workload,
    )


def _awaits_settlement(market: Market, now: datetime) -> bool:
    """An auction's settlement changes no payment, so none is waited for."""
    terms = market.terms
    return market.state == "cleared" and not terms.auction and terms.horizon.end <= now


def _gate_order(market: Market) -> tuple[float, datetime]:
    gate = market.terms.gate_close_time
    return gate.timestamp() if gate else math.inf, market.terms.horizon.start


def _newest_first(markets: Sequence[Market]) -> list[Market]:
    return sorted(markets, key=lambda market: market.terms.horizon.start)[::-1]


async def _standings(visit: Visit, markets: Sequence[Market]) -> list[Standing]:
    async def standing(market: Market) -> Standing:
        runs = await _runs(visit, market)
        latest = runs[-1] if runs and not runs[-1].published else None
        return Standing(market, await _missing(visit, market), latest)

    return await asyncio.gather(*map(standing, markets))


async def _missing(visit: Visit, market: Market) -> list[MissingBid]:
    if market.terms.auction or market.state not in ("open", "closed"):
        return []
    return await visit.client.list_missing_bids(market.terms.id)


async def _runs(visit: Visit, market: Market) -> list[Run]:
    return await visit.client.list_runs(market.terms.id) if visit.role == "operator" else []


async def markets_page(visit: Visit) -> Response:
    markets = _newest_first(await visit.client.list_markets())
    skipped = visit.asked_number("skip", 0)
    end = skipped + _PAGE_ROWS
    return visit.page("markets", markets=markets[skipped:end], skip=end if markets[end:] else None)


async def market_page(visit: Visit) -> Response:
    market = await visit.market()
    bids, missing, runs, notices = await asyncio.gather(
        visit.client.list_bids(market.terms.id),
        _missing(visit, market),
        _runs(visit, market),
        visit.client.list_notices(market.terms.id),
    )
    sought = visit.asked("find").strip().casefold()
    found = [own for own in bids if sought in f"{own.bid_id}\n{own.participant}".casefold()]
    shown = found[:_PAGE_ROWS]
    sizes_mw = [own.bid.greatest_mw if own.bid else 0.0 for own in shown]
    return visit.page(
        "market",
        market=market,
        bid_count=len(bids),
        found_count=len(found),
        bids=list(zip(shown, sizes_mw, strict=True)),
        units=Units.for_figures(sizes_mw),
        missing=missing,
        runs=runs[::-1],
        notices=notices[::-1][:_PAGE_ROWS],
    )


async def resources_page(visit: Visit) -> Response:
    client, feeders = visit.client, {}
    for feeder_id in sorted({market.terms.feeder_id for market in await client.list_markets()}):
        if resources := await client.list_resources(feeder_id):
            standing = {own.bid_id: own for own in await client.list_standing_bids(feeder_id)}
            feeders[feeder_id] = [(own, standing.get(own.id)) for own in resources]
    return visit.page("resources", feeders=feeders)


VIEWS = (
    Page("/", EVERYONE, home),
    Page("/markets", EVERYONE, markets_page),
    Page("/market", BIDDERS, market_page),
    Page("/resources", PARTICIPANT, resources_page),
)
