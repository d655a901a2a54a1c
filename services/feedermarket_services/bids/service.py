"""The bids service's calls."""

import logging
from collections.abc import AsyncIterator, Sized
from contextlib import asynccontextmanager
from functools import cached_property
from typing import Any

import sqlalchemy as sa

from feedermarket.api.convert import from_message
from feedermarket.api.records import MarketTerms
from feedermarket.api.status import ConflictError
from feedermarket.api.tokens import sha256_of
from feedermarket.api.v1 import bids_pb2 as pb
from feedermarket.api.v1 import identity_pb2, market_pb2
from feedermarket.api.v1.network_pb2 import GetFeederRequest
from feedermarket.client.plans import call
from feedermarket.core.errors import InputError, Problem
from feedermarket_services import metrics
from feedermarket_services.bids import book, registry, tokens
from feedermarket_services.bids.checks import Book
from feedermarket_services.bids.kinds import KINDS
from feedermarket_services.bids.tables import answers, books, participants, resources
from feedermarket_services.bids.writer import Writer
from feedermarket_services.buses import Buses
from feedermarket_services.idempotency import Claim, once
from feedermarket_services.paging import page_of
from feedermarket_services.rpc import Caller, Service, off_loop, parsed

_log = logging.getLogger(__name__)

MAX_BATCH = 5000
# Leaves room in a page for the largest bid.
MAX_BID_BYTES = 3_500_000
_MOST_BOOKS_CACHED = 256


class BidsService(Service):
    @asynccontextmanager
    async def background(self) -> AsyncIterator[None]:
        if secret := self.settings.operator_token:
            sha256 = sha256_of(secret)
            token = await self.database.write(lambda sql: tokens.install_first(sql, sha256))
            if token.revoke_time:
                _log.warning("the operator's token in the settings is revoked, and stays so")
        elif await self.database.read(tokens.is_empty):
            raise InputError("no one could call: the first start needs FEEDERMARKET_OPERATOR_TOKEN")
        yield

    async def register_participants(
        self, request: pb.RegisterParticipantsRequest, caller: Caller
    ) -> pb.RegisterParticipantsResponse:
        _check_batch("participants", request.participants)
        new = await parsed(registry.NewParticipants, request)
        response = pb.RegisterParticipantsResponse()

        def store(connection: sa.Connection) -> pb.RegisterParticipantsResponse:
            registry.register_participants(connection, new)
            return response

        claim = Claim.of(request, caller)
        return await self.database.write(once(answers, claim, type(response), store))

    async def list_participants(
        self, request: pb.ListParticipantsRequest, _: Caller
    ) -> pb.ListParticipantsResponse:
        query = sa.select(participants.c.body)
        page = await self.database.read(page_of(query, participants.c.position, request.page))
        return pb.ListParticipantsResponse(
            participants=page.bodies(pb.Participant), next_page_token=page.next_token
        )

    async def register_resources(
        self, request: pb.RegisterResourcesRequest, caller: Caller
    ) -> pb.RegisterResourcesResponse:
        _check_batch("resources", request.resources)
        new = await parsed(registry.NewResources, request)
        buses = await self._buses(new.feeder_id)
        response = pb.RegisterResourcesResponse()

        def store(connection: sa.Connection) -> pb.RegisterResourcesResponse:
            registry.register_resources(connection, new, buses)
            return response

        claim = Claim.of(request, caller)
        return await self.database.write(once(answers, claim, type(response), store))

    async def list_resources(
        self, request: pb.ListResourcesRequest, _: Caller
    ) -> pb.ListResourcesResponse:
        query = sa.select(resources.c.body).filter_by(feeder_id=request.feeder_id)
        if request.participant:
            query = query.filter_by(participant=request.participant)
        page = await self.database.read(page_of(query, resources.c.position, request.page))
        return pb.ListResourcesResponse(
            resources=page.bodies(pb.Registration), next_page_token=page.next_token
        )

    async def submit_bids(self, request: pb.SubmitBidsRequest, caller: Caller) -> Any:
        _check_batch("bids", request.bids)
        if any(bid.ByteSize() > MAX_BID_BYTES for bid in request.bids):
            raise InputError([Problem("bids", f"a bid may take at most {MAX_BID_BYTES} bytes")])
        writer = await self._writer(request.market_id)

        def read() -> book.Change:
            terms = writer.book.terms
            read_submission = KINDS[terms.kind].read_submission
            bids = [read_submission(n, bid, terms, caller) for n, bid in enumerate(request.bids)]
            claim = Claim.of(request, caller)
            return book.Change(caller, claim, pb.SubmitBidsResponse, submissions=bids)

        return _counted(await writer.write(await off_loop(request, read)))

    async def withdraw_bids(self, request: pb.WithdrawBidsRequest, caller: Caller) -> Any:
        _check_batch("bid_ids", request.bid_ids)
        writer = await self._writer(request.market_id)
        claim = Claim.of(request, caller)
        change = book.Change(caller, claim, pb.WithdrawBidsResponse, withdrawals=request.bid_ids)
        return _counted(await writer.write(change))

    async def list_bids(self, request: pb.ListBidsRequest, _: Caller) -> pb.ListBidsResponse:
        await self._writer(request.market_id)
        page = await self.database.read(page_of(*book.listing(request), request.page))
        return pb.ListBidsResponse(
            revisions=page.bodies(pb.BidRevision), next_page_token=page.next_token
        )

    async def open_book(self, request: pb.OpenBookRequest, _: Caller) -> pb.OpenBookResponse:
        terms = await parsed(MarketTerms, request.terms)
        buses = await self._buses(terms.feeder_id, terms.feeder_version)

        def store(connection: sa.Connection) -> None:
            known = connection.scalar(sa.select(books.c.terms).filter_by(market_id=terms.id))
            if known is None:
                row: dict[str, Any] = {"buses": sorted(buses.ids), "wiring": buses.wiring}
                row |= {"market_id": terms.id, "terms": request.terms.SerializeToString()}
                connection.execute(books.insert(), row)
            elif market_pb2.MarketTerms.FromString(known) != request.terms:
                raise ConflictError(f"market {terms.id!r} already has a book, on other terms")

        await self.database.write(store)
        return pb.OpenBookResponse()

    async def close_book(self, request: pb.CloseBookRequest, _: Caller) -> pb.CloseBookResponse:
        await self.database.write(lambda connection: book.close(connection, request.market_id))
        return pb.CloseBookResponse()

    async def issue_token(
        self, request: identity_pb2.IssueTokenRequest, caller: Caller
    ) -> identity_pb2.IssueTokenResponse:
        new = await parsed(tokens.NewToken, request)
        token = await self.database.write(lambda sql: tokens.issue(sql, new, caller))
        _log.info("issued token %s to the %s %r", token.id, token.role, token.account)
        return identity_pb2.IssueTokenResponse(token=token)

    async def list_tokens(
        self, request: identity_pb2.ListTokensRequest, _: Caller
    ) -> identity_pb2.ListTokensResponse:
        return await self.database.read(lambda sql: tokens.listing(sql, request))

    async def revoke_token(
        self, request: identity_pb2.RevokeTokenRequest, _: Caller
    ) -> identity_pb2.RevokeTokenResponse:
        token = await self.database.write(lambda sql: tokens.revoke(sql, request.token_id))
        _log.info("revoked token %s of the %s %r", token.id, token.role, token.account)
        await self.authenticator.sync()
        return identity_pb2.RevokeTokenResponse(token=token)

    async def get_caller(
        self, _: identity_pb2.GetCallerRequest, caller: Caller
    ) -> identity_pb2.GetCallerResponse:
        change = await self.database.read(lambda sql: tokens.get(sql, caller.token_id))
        return identity_pb2.GetCallerResponse(token=change.token)

    async def sync_tokens(
        self, request: identity_pb2.SyncTokensRequest, _: Caller
    ) -> identity_pb2.SyncTokensResponse:
        return await self.token_changes(request.cursor)

    async def token_changes(self, cursor: str) -> identity_pb2.SyncTokensResponse:
        return await self.database.read(lambda sql: tokens.changes_after(sql, cursor))

    async def _buses(self, feeder_id: str, version: int = 0) -> Buses:
        plan = call(GetFeederRequest, feeder_id=feeder_id, version=version)
        return Buses.of((await self.peers.execute(plan)).feeder)

    @cached_property
    def _writers(self) -> dict[str, Writer]:
        return {}

    async def _writer(self, market_id: str) -> Writer:
        if market_id not in self._writers:
            query = books.select().filter_by(market_id=market_id)
            row = await self.database.read(lambda connection: connection.execute(query).first())
            if row is None:
                raise book.no_such_market(market_id)
            if len(self._writers) >= _MOST_BOOKS_CACHED:
                self._writers.clear()
            terms = from_message(MarketTerms, market_pb2.MarketTerms.FromString(row.terms))
            buses = Buses(frozenset(row.buses), row.wiring or {})
            writer = Writer(self.database, Book(terms, buses))
            self._writers.setdefault(market_id, writer)
        return self._writers[market_id]


def _counted(response: book.Response) -> book.Response:
    metrics.BID_REVISIONS.inc(len(response.revisions))
    return response


def _check_batch(field: str, items: Sized) -> None:
    if len(items) > MAX_BATCH:
        raise InputError([Problem(field, f"may have at most {MAX_BATCH} items, not {len(items)}")])
