"""A caller's events: one for each of its targets in each span of a program."""

import sys
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from cachetools import LRUCache
from pydantic_core import to_json

from feedermarket.access.results import AuctionPeriod
from feedermarket.api.status import NotFoundError
from feedermarket_services import clock
from feedermarket_services.caching import Cache
from feedermarket_services.gateway.backend import User
from feedermarket_services.gateway.openadr import awards, objects
from feedermarket_services.gateway.openadr.awards import LIMITS, Awards
from feedermarket_services.gateway.openadr.catalogue import Market, Program, Span

_AWARD_BYTES, _BODY_BYTES = 128 * 2**20, 64 * 2**20
_MOST_BUSES, _MOST_RESOURCES = 50_000, 100_000
# About what Python takes for an entry, beyond its numbers.
_ENTRY_BYTES = 600


@dataclass(frozen=True)
class Event:
    account: str
    span: Span
    target: str

    @property
    def id(self) -> str:
        return f"{self.span.id}-{objects.digest(self.account, self.target)}"

    def body(self, awarded: Sequence[Awards]) -> bytes:
        """From the account's awards in each of the span's markets."""
        markets = self.span.markets
        created = max(market.publish_time for market in markets)
        is_day = markets[0].kind == "day_ahead"
        payloads = awarded[0][self.target] if is_day else self._limits(awarded)
        return to_json(
            {
                **objects.metadata("EVENT", self.id, created),
                "programID": self.span.program_id,
                "eventName": f"{self.target} in {', '.join(market.id for market in markets)}",
                "targets": [self.target],
                **objects.timed_values(self.span.interval_periods, payloads, markets[0].currency),
            }
        )

    def _limits(self, awarded: Sequence[Awards]) -> objects.Payloads:
        """Access adds up over auctions."""
        held = [
            (market, own[self.target])
            for market, own in zip(self.span.markets, awarded, strict=True)
            if self.target in own
        ]
        return {
            name: [
                objects.total_kw(own[name][market.period_at(start)] for market, own in held)
                for start in self.span.edges[:-1]
            ]
            for name in LIMITS
        }


class Events:
    """Publications never change, so what was read is kept, under the account that read it."""

    def __init__(self) -> None:
        self._awards = Cache[Awards](_AWARD_BYTES, _bytes_of)
        self._bodies = Cache[bytes](_BODY_BYTES, len)
        self._signs: awards.Signs = LRUCache(_MOST_RESOURCES)
        self._connections = Cache[AuctionPeriod](
            _MOST_BUSES,
            lambda known: len(known.delta_injection_price | known.phase_injection_price) + 1,
        )

    async def search(
        self,
        user: User,
        programs: Iterable[Program],
        *,
        targets: Collection[str] = (),
        active: bool = False,
        skip: int = 0,
        limit: int = sys.maxsize,
    ) -> list[Event]:
        """The latest first, so that a client that reads one page has those to come."""
        now, found = clock.now(), list[Event]()
        spans = [(span, program) for program in programs for span in program.spans(now)]
        for span, program in sorted(spans, key=lambda pair: pair[0].end, reverse=True):
            if (active and span.end <= now) or len(found) == limit:
                break
            wanted = await self._targets(user, program.spans(now), span, targets)
            for target in wanted[skip:][: limit - len(found)]:
                found.append(Event(user.token.account, span, target))
            skip = max(skip - len(wanted), 0)
        return found

    async def find(self, user: User, programs: Iterable[Program], event_id: str) -> Event | None:
        for spans in (program.spans(clock.now()) for program in programs):
            for span in (span for span in spans if event_id.startswith(span.id)):
                held = await self._targets(user, spans, span)
                events = (Event(user.token.account, span, target) for target in held)
                return next((event for event in events if event.id == event_id), None)
        return None

    async def body_of(self, event: Event, user: User) -> bytes:
        async def render() -> bytes:
            return event.body([await self._awards_in(one, user) for one in event.span.markets])

        return await self._bodies.get((event.account, event.span.id, event.target), render)

    async def _targets(
        self, user: User, spans: Sequence[Span], span: Span, among: Collection[str] = ()
    ) -> list[str]:
        if user.token.role != "participant":
            return []
        markets = set(span.markets)
        if span.markets[0].kind == "auction":
            # Wherever it has bid so far. An auction that it then sits out leaves it limits of 0.
            markets.update(market for one in spans if one.end < span.end for market in one.markets)
        targets = set[str]()
        for market in markets:
            own = await self._awards_in(market, user)
            targets.update(target for target in among or own if target in own)
        return sorted(targets)

    async def _awards_in(self, market: Market, user: User) -> Awards:
        async def read() -> Awards:
            run = user.client.execute
            try:
                if market.kind == "day_ahead":
                    return await run(awards.schedules(market, self._signs))
                connections = await self._connections.get(
                    market.id, lambda: run(awards.connections_in(market))
                )
                return await run(awards.access(market, connections))
            except NotFoundError:  # It had no bid there.
                return {}

        return await self._awards.get((user.token.account, market.id), read)


def _bytes_of(own: Awards) -> int:
    numbers = sum(len(values) for payloads in own.values() for values in payloads.values())
    return _ENTRY_BYTES * (len(own) + 1) + 8 * numbers
