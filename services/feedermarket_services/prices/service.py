"""The prices service's calls."""

import asyncio
from collections.abc import AsyncIterator, Callable
from functools import cached_property
from typing import Any, NamedTuple, TypeVar, get_args

import sqlalchemy as sa
from google.protobuf.message import Message

from feedermarket.api.runs import Stage
from feedermarket.api.status import NotFoundError
from feedermarket.api.v1 import prices_pb2 as pb
from feedermarket.api.v1.common_pb2 import Page
from feedermarket.api.v1.invoice_pb2 import Invoice
from feedermarket.core.errors import InputError, Problem
from feedermarket_services.access import Caller
from feedermarket_services.caching import Cache
from feedermarket_services.database import Work
from feedermarket_services.paging import page_of
from feedermarket_services.prices import invoicing, store
from feedermarket_services.prices.awards import AccessIndex, AwardIndex
from feedermarket_services.prices.feed import Feed
from feedermarket_services.prices.invoicing import Days, Ledger
from feedermarket_services.prices.tables import invoices, publications
from feedermarket_services.rpc import Service

M = TypeVar("M", bound=Message)

# The kind of market and the stage that publish each field of `OutcomePart`, and what it holds.
_SECTIONS = {
    "period_result": ("day_ahead", "clearing", "day-ahead prices or awards"),
    "settled_period": ("day_ahead", "settlement", "balancing prices"),
    "auction_period": ("auction", "clearing", "access prices or awards"),
    "breaches": ("auction", "settlement", "breaches"),
}
# Of indexed pages, as they are stored. They take several times that in memory.
_INDEXED_BYTES = 24 * 2**20
_KEPT_BIDS = 200_000
# Below this, picking awards is quicker than handing the work to a thread.
_FEW_AWARDS = 200


class _IndexedPage(NamedTuple):
    publication: int
    periods: list[Any]
    next_token: str
    stored_bytes: int


class PricesService(Service):
    async def publish(
        self, requests: AsyncIterator[pb.PublishRequest], _: Caller
    ) -> pb.PublishResponse:
        received = [request async for request in requests]
        header = received[0].header if received else pb.PublishHeader()
        parts = [request.part for request in received[1:] if request.part.WhichOneof("part")]
        if not (header.market_id and header.run_id and header.stage in get_args(Stage)):
            raise InputError("the first message must be a header with a market, stage and run")
        if not 0 < header.parts == len(parts):
            raise InputError(f"the header promises {header.parts} parts, and {len(parts)} came")
        publication = await self.database.write(lambda sql: store.publish(sql, header, parts))
        self.changes.notify()
        return pb.PublishResponse(publication=publication)

    async def get_publication(
        self, request: pb.GetPublicationRequest, _: Caller
    ) -> pb.GetPublicationResponse:
        row = await self.database.read(lambda sql: store.find(sql, request.publication))
        return pb.GetPublicationResponse(publication=store.describe(row))

    async def list_publications(
        self, request: pb.ListPublicationsRequest, _: Caller
    ) -> pb.ListPublicationsResponse:
        query = store.of_market(request.market_id)
        page = await self.database.read(page_of(query, publications.c.position, request.page))
        return pb.ListPublicationsResponse(
            publications=map(store.describe, page.rows), next_page_token=page.next_token
        )

    async def watch_publications(
        self, request: pb.WatchPublicationsRequest, _: Caller
    ) -> AsyncIterator[pb.WatchPublicationsResponse]:
        async for publication in self._feed.after(request.cursor, request.market_id):
            yield pb.WatchPublicationsResponse(publication=publication, cursor=publication.cursor)

    async def list_prices(self, request: pb.ListPricesRequest, _: Caller) -> pb.ListPricesResponse:
        page = await self._section(request, "period_result")
        periods = [_extract(pb.PeriodPrices, part.period_result) for part in page.parts]
        return pb.ListPricesResponse(periods=periods, next_page_token=page.next_token)

    async def list_balancing_prices(
        self, request: pb.ListBalancingPricesRequest, _: Caller
    ) -> pb.ListBalancingPricesResponse:
        page = await self._section(request, "settled_period")
        periods = [_extract(pb.BalancingPrices, part.settled_period) for part in page.parts]
        return pb.ListBalancingPricesResponse(periods=periods, next_page_token=page.next_token)

    async def list_access_prices(
        self, request: pb.ListAccessPricesRequest, _: Caller
    ) -> pb.ListAccessPricesResponse:
        page = await self._section(request, "auction_period")
        periods = [_extract(pb.AccessPrices, part.auction_period) for part in page.parts]
        return pb.ListAccessPricesResponse(periods=periods, next_page_token=page.next_token)

    async def list_awards(self, request: pb.ListAwardsRequest, _: Caller) -> pb.ListAwardsResponse:
        page = await self._indexed(request, "period_result", AwardIndex)
        owned = await self._bids_of(page, request.participant)

        def pick() -> list[pb.PeriodAwards]:
            return [period.of(owned) for period in page.periods]

        is_quick = len(owned) * len(page.periods) < _FEW_AWARDS
        periods = pick() if is_quick else await asyncio.to_thread(pick)
        return pb.ListAwardsResponse(periods=periods, next_page_token=page.next_token)

    async def list_access_awards(
        self, request: pb.ListAccessAwardsRequest, _: Caller
    ) -> pb.ListAccessAwardsResponse:
        page = await self._indexed(request, "auction_period", AccessIndex)
        await self._bids_of(page, request.participant)
        periods = [period.of(request.participant) for period in page.periods]
        return pb.ListAccessAwardsResponse(periods=periods, next_page_token=page.next_token)

    async def list_breaches(
        self, request: pb.ListBreachesRequest, _: Caller
    ) -> pb.ListBreachesResponse:
        page = await self._section(request, "breaches")
        found = (breach for part in page.parts for breach in part.breaches.breaches)
        wanted = [breach for breach in found if request.participant in ("", breach.participant)]
        return pb.ListBreachesResponse(breaches=wanted, next_page_token=page.next_token)

    async def get_statement(
        self, request: pb.GetStatementRequest, _: Caller
    ) -> pb.GetStatementResponse:
        role, one_part = request.role or "participant", Page(size=1, token=request.page_token)
        columns = {"section": "statement", "role": role, "account": request.account}
        page = await self.database.read(
            lambda sql: store.read_parts(sql, request.publication, one_part, **columns)
        )
        if not page.parts:
            raise NotFoundError(f"there is no statement for the {role} {request.account!r}")
        statement = page.parts[0].statement
        return pb.GetStatementResponse(statement=statement, next_page_token=page.next_token)

    async def list_corrections(
        self, request: pb.ListCorrectionsRequest, _: Caller
    ) -> pb.ListCorrectionsResponse:
        which, role = _of_stage(request.publication, "settlement"), request.role or "participant"
        columns = {"role": role, "account": request.account} if request.account else {}
        return await self.database.read(
            lambda sql: store.read_corrections(sql, which, request.page, **columns)
        )

    async def draft_invoices(
        self, request: pb.DraftInvoicesRequest, _: Caller
    ) -> pb.DraftInvoicesResponse:
        account = (request.role or "participant", request.account) if request.account else None
        # Participants may ask, so one at a time leaves the other threads to the market's own calls.
        async with self._drafting:
            ledger = await self._ledger(Days.of(request))
            drafts = await self.database.read(lambda sql: ledger(sql).draft(account))
        return pb.DraftInvoicesResponse(invoices=drafts)

    async def issue_invoices(
        self, request: pb.IssueInvoicesRequest, _: Caller
    ) -> pb.IssueInvoicesResponse:
        days, key = Days.of(request), request.idempotency_key

        def issue(connection: sa.Connection) -> list[Invoice]:
            issued = invoicing.issued_under(connection, key, days)
            return ledger(connection).issue(key) if issued is None else issued

        async with self._drafting:
            ledger = await self._ledger(days)
            return pb.IssueInvoicesResponse(invoices=await self.database.write(issue))

    async def list_invoices(
        self, request: pb.ListInvoicesRequest, _: Caller
    ) -> pb.ListInvoicesResponse:
        query = sa.select(invoices.c.body)
        if request.account:
            query = query.filter_by(role=request.role or "participant", account=request.account)
        page = await self.database.read(page_of(query, invoices.c.number, request.page))
        return pb.ListInvoicesResponse(
            invoices=page.bodies(Invoice), next_page_token=page.next_token
        )

    async def list_publication_parts(
        self, request: pb.ListPublicationPartsRequest, _: Caller
    ) -> pb.ListPublicationPartsResponse:
        page = await self._parts(request, request.publication.stage)
        return pb.ListPublicationPartsResponse(parts=page.parts, next_page_token=page.next_token)

    @cached_property
    def _feed(self) -> Feed:
        return Feed(self.database, self.changes)

    @cached_property
    def _drafting(self) -> asyncio.Lock:
        return asyncio.Lock()

    @cached_property
    def _indexes(self) -> Cache[_IndexedPage]:
        return Cache(_INDEXED_BYTES, lambda page: page.stored_bytes)

    @cached_property
    def _owners(self) -> Cache[dict[str, store.Bids]]:
        return Cache(_KEPT_BIDS, lambda found: sum(map(len, found.values())) + 1)

    async def _ledger(self, days: Days) -> Work[Ledger]:
        start, end = await self.database.read(lambda sql: invoicing.reach(sql, days))
        markets = await self.peers.list_markets(days.feeder_id, start, end)
        return lambda connection: Ledger(connection, days, markets)

    async def _section(self, request: Any, section: str) -> store.Parts:
        kind, stage, what = _SECTIONS[section]
        page = await self._parts(request, stage, section=section)
        # An empty list would pass for an answer.
        if page.kind != kind:
            market_id = request.publication.market_id
            raise NotFoundError(f"market {market_id!r} is of the kind {page.kind}, with no {what}")
        return page

    async def _indexed(
        self, request: Any, section: str, index: Callable[[Any], Any]
    ) -> _IndexedPage:
        """A page of a clearing, of which a market only ever has one."""

        async def load() -> _IndexedPage:
            found = await self._section(request, section)
            parts = [getattr(part, section) for part in found.parts]
            periods = await asyncio.to_thread(lambda: [*map(index, parts)])
            size = sum(part.ByteSize() for part in parts) + 1000
            return _IndexedPage(found.publication, periods, found.next_token, size)

        which, page = request.publication, request.page
        key = section, which.market_id, which.stage, which.version, page.size, page.token
        return await self._indexes.get(key, load)

    async def _bids_of(self, page: _IndexedPage, participant: str) -> store.Bids:
        bids = await self._owners.get(
            page.publication,
            lambda: self.database.read(lambda sql: store.bids_in(sql, page.publication)),
        )
        if participant not in bids:
            raise NotFoundError(f"{participant!r} had no bid in this market")
        return bids[participant]

    async def _parts(self, request: Any, stage: str, **columns: str) -> store.Parts:
        which = _of_stage(request.publication, stage)
        return await self.database.read(
            lambda sql: store.read_parts(sql, which, request.page, **columns)
        )


def _of_stage(which: pb.PublicationQuery, stage: str) -> pb.PublicationQuery:
    if which.stage not in ("", stage):
        raise InputError([Problem("publication.stage", f"must be {stage!r} for this call")])
    which.stage = stage
    return which


def _extract(public_type: type[M], whole: Message) -> M:
    """The fields that a public message names, so that a result's new field is private at first."""
    names = public_type.DESCRIPTOR.fields_by_name
    return public_type(
        **{key.name: value for key, value in whole.ListFields() if key.name in names}
    )
