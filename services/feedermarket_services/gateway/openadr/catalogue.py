"""The published markets that stand, as programs. All of it is public, so callers share one copy."""

import asyncio
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from itertools import pairwise
from typing import Any

from feedermarket.api.status import AuthenticationError, LimitError
from feedermarket.api.v1 import clearing_pb2, prices_pb2
from feedermarket.client import AsyncClient
from feedermarket.client.plans import Plan, call, paged
from feedermarket_services.caching import Fresh
from feedermarket_services.gateway.openadr import objects

# A program's spans that are still served after their end. It bounds what a poll can cost.
ENDED_SPANS = 7
_UPDATES_PER_SECOND = 100
# For more new markets than this, listing them all is quicker than asking for each.
_FEW_MARKETS = 20
_KIND_NAMES = {"day_ahead": "day-ahead", "auction": "access"}


@dataclass(frozen=True)
class Market:
    """A market whose clearing is published."""

    id: str
    feeder_id: str
    kind: str
    currency: str | None
    publish_time: datetime
    start: datetime
    period: timedelta
    periods: int

    @property
    def end(self) -> datetime:
        return self.start + self.periods * self.period

    @property
    def clearing(self) -> prices_pb2.PublicationQuery:
        return prices_pb2.PublicationQuery(market_id=self.id, stage="clearing")

    def period_at(self, time: datetime) -> int:
        """Counted from 0."""
        return (time - self.start) // self.period


@dataclass(frozen=True)
class Span:
    """The time that an event covers, and the markets that hold throughout it."""

    program_id: str
    start: datetime
    end: datetime
    markets: Sequence[Market]

    @cached_property
    def id(self) -> str:
        """Of all that its events' values rest on, so that an event never changes."""
        market_ids = (market.id for market in self.markets)
        return objects.digest(self.start.isoformat(), self.end.isoformat(), *market_ids)

    @cached_property
    def edges(self) -> list[datetime]:
        """Its ends, and every time between them at which a market's period begins."""
        inner = {
            market.start + period * market.period
            for market in self.markets
            for period in range(market.period_at(self.start) + 1, market.period_at(self.end) + 1)
        }
        return sorted({self.start, *inner, self.end})

    @cached_property
    def interval_periods(self) -> list[dict[str, str]]:
        return objects.interval_periods(self.edges)


class Program:
    """One kind of market on one feeder, where a resource's or a bus's id means one thing."""

    def __init__(self, markets: Sequence[Market]) -> None:
        first = markets[0]
        self.id = f"{_KIND_NAMES[first.kind]}-{objects.digest(first.feeder_id)}"
        self.kind = first.kind
        self.body = objects.metadata("PROGRAM", self.id, first.publish_time)
        self.body["programName"] = objects.fitted(f"{first.feeder_id} {_KIND_NAMES[first.kind]}")
        self._markets = markets

    def spans(self, now: datetime) -> list[Span]:
        """Those that are served, in the order of their ends."""
        ended = bisect_left(self._spans, True, key=lambda span: span.end > now)
        return self._spans[max(ended - ENDED_SPANS, 0) :]

    @cached_property
    def _spans(self) -> list[Span]:
        if self.kind == "auction":
            return list(_cut(self.id, self._markets))
        days = (Span(self.id, day.start, day.end, [day]) for day in self._markets)
        return sorted(days, key=lambda span: span.end)


def _cut(program_id: str, auctions: Sequence[Market]) -> Iterator[Span]:
    """Spans that do not overlap, since a device would obey one of two limits and not their sum."""
    times = sorted({time for auction in auctions for time in (auction.start, auction.end)})
    covering: list[list[Market]] = [[] for _ in times[1:]]
    for auction in auctions:
        for index in range(bisect_left(times, auction.start), bisect_left(times, auction.end)):
            covering[index].append(auction)
    for (start, end), markets in zip(pairwise(times), covering, strict=True):
        if markets:
            yield Span(program_id, start, end, markets)


class Catalogue:
    """Follows publications and cancellations, at two small calls however many there have been."""

    def __init__(self) -> None:
        self._markets: dict[str, Market] = {}
        self._programs: dict[str, Program] = {}
        self._cancelled: set[str] = set()
        self._cursor, self._notice_id = "", 0
        self._updates = Fresh[None](_UPDATES_PER_SECOND)

    async def programs(self, client: AsyncClient) -> dict[str, Program]:
        """By id, as they stand now."""
        try:
            await self._updates.get(lambda: self._update(client))
        except (AuthenticationError, LimitError):
            # The shared update may have been made with another caller's token.
            await self._update(client)
        return self._programs

    async def _update(self, client: AsyncClient) -> None:
        notices, (published, cursor) = await asyncio.gather(
            client.execute(
                paged(clearing_pb2.ListNoticesRequest, "notices", after_id=self._notice_id)
            ),
            client.execute(_published_after(self._cursor)),
        )
        cancelled = {notice.market_id for notice in notices if notice.kind == "market_cancelled"}
        self._notice_id = notices[-1].id if notices else self._notice_id
        self._cursor = cursor
        if published or cancelled:
            self._markets |= {market.id: market for market in published}
            self._cancelled |= cancelled
            standing = (one for one in self._markets.values() if one.id not in self._cancelled)
            self._programs = _programs_of(standing)


def _programs_of(markets: Iterable[Market]) -> dict[str, Program]:
    grouped = defaultdict[tuple[str, str], list[Market]](list)
    for market in markets:
        grouped[market.feeder_id, market.kind].append(market)
    return {program.id: program for program in map(Program, grouped.values())}


def _published_after(cursor: str) -> Plan[tuple[list[Market], str]]:
    """The markets whose clearings follow a cursor, and the cursor that follows them."""
    cleared: dict[str, prices_pb2.Publication] = {}
    more = True
    while more:
        # A publication's cursor also serves as the token of the page after it.
        page = yield from call(prices_pb2.ListPublicationsRequest, page={"token": cursor})
        cleared |= {one.market_id: one for one in page.publications if one.stage == "clearing"}
        cursor = page.publications[-1].cursor if page.publications else cursor
        more = bool(page.next_page_token)
    terms = {}
    if len(cleared) > _FEW_MARKETS:
        every = yield from paged(clearing_pb2.ListMarketsRequest, "markets")
        terms = {market.terms.id: market.terms for market in every}
    for market_id in cleared.keys() - terms.keys():
        found = yield from call(clearing_pb2.GetMarketRequest, market_id=market_id)
        terms[market_id] = found.market.terms
    return [_market(one, terms[one.market_id]) for one in cleared.values()], cursor


def _market(publication: prices_pb2.Publication, terms: Any) -> Market:
    horizon = getattr(terms, publication.kind)
    return Market(
        id=terms.id,
        feeder_id=terms.feeder_id,
        kind=publication.kind,
        currency=horizon.currency or None,
        publish_time=datetime.fromisoformat(publication.create_time),
        start=datetime.fromisoformat(horizon.start).astimezone(UTC),
        period=timedelta(minutes=horizon.period_minutes),
        periods=horizon.periods,
    )
