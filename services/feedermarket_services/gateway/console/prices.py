"""A market's published prices, and why one of them is what it is."""

import asyncio
from collections.abc import Sequence

from starlette.responses import JSONResponse, Response

from feedermarket.client import Market, NotFoundError, Publication
from feedermarket.report.explanation import explanation_parts, explanation_units
from feedermarket.report.page import Part, Section, render_sections
from feedermarket_services.gateway.console import price_views
from feedermarket_services.gateway.console.published import fetch_prices
from feedermarket_services.gateway.console.visits import BIDDERS, EVERYONE, Page, Visit


async def _followed(visit: Visit) -> tuple[Market | None, list[Publication]]:
    """The market that was asked for, or else the last day to be cleared; and its publications."""
    market_id = visit.asked("market")
    publications = await visit.client.list_publications(market_id)
    cleared = [own for own in publications if own.stage == "clearing"]
    if not market_id and cleared:
        market_id = ([own for own in cleared if own.kind == "day_ahead"] or cleared)[-1].market_id
    market = await visit.client.get_market(market_id) if market_id else None
    return market, [own for own in publications if own.market_id == market_id]


def _stamp(market: Market | None, publications: Sequence[Publication]) -> str:
    """It changes when the page of prices would."""
    standing = f"{market.state} {bool(market.superseded_by)}" if market else ""
    return f"{standing} {publications[-1].cursor if publications else ''}"


async def prices_page(visit: Visit) -> Response:
    market, publications = await _followed(visit)
    values = {"market": market, "stamp": _stamp(market, publications)}
    if not (market and publications):
        return visit.page("no_prices", **values)
    terms = market.terms
    prices, chart = await asyncio.gather(
        fetch_prices(visit.client, terms, with_balancing=publications[-1].stage == "settlement"),
        visit.client.get_feeder_map(terms.feeder_id, terms.feeder_version),
    )
    view = await asyncio.to_thread(price_views.whole_feeder, prices, chart)
    return visit.page("prices", **values, prices=prices, view=view, published=publications[0])


async def pulse(visit: Visit) -> Response:
    return JSONResponse({"stamp": _stamp(*await _followed(visit))})


async def why_page(visit: Visit) -> Response:
    market, bus, period = await visit.market(), visit.asked("bus"), visit.asked_number("period")
    terms, horizon = market.terms, market.terms.horizon
    prices = await fetch_prices(visit.client, terms)
    if bus not in prices.buses:
        raise NotFoundError(f"the feeder has no bus {bus!r:.202}")
    if not 1 <= period <= horizon.periods:
        raise NotFoundError(f"the market has periods 1 to {horizon.periods}")
    parts: list[Part] = list(price_views.cautions(prices, bus, period))
    if visit.role in BIDDERS and market.state != "cancelled":
        whole = await visit.client.explain(terms.id, bus, period)
        units = explanation_units(whole, horizon.currency)
        parts += filter(None, explanation_parts(whole, units, horizon.timezone))
    else:
        parts += await asyncio.to_thread(price_views.public_reasons, prices, bus, period)
    reasons = render_sections([Section("", parts)])
    return visit.page("why", market=market, prices=prices, bus=bus, period=period, reasons=reasons)


VIEWS = (
    Page("/prices", EVERYONE, prices_page),
    Page("/prices/pulse", EVERYONE, pulse),
    Page("/why", EVERYONE, why_page),
)
