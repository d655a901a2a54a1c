"""The bids service's calls."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cached_property, partial
from itertools import starmap
from typing import Any

import sqlalchemy as sa

from feedermarket.api.records import MarketTerms
from feedermarket.api.status import NotFoundError
from feedermarket.api.tokens import sha256_of
from feedermarket.api.v1 import bids_pb2 as pb
from feedermarket.api.v1 import identity_pb2
from feedermarket.api.v1.network_pb2 import GetFeederRequest
from feedermarket.client.plans import call
from feedermarket.core.errors import InputError, Problem
from feedermarket.core.horizon import Instant
from feedermarket.core.schema import Model
from feedermarket_services import clock, metrics
from feedermarket_services.access import Caller
from feedermarket_services.bids import book, gates, registry, standing, tokens
from feedermarket_services.bids.batches import read_batch
from feedermarket_services.bids.checks import Book, Submission, check_sizes, is_heavy, read_all
from feedermarket_services.bids.kinds import KINDS
from feedermarket_services.bids.tables import answers, participants, resource_changes, standing_bids
from feedermarket_services.bids.writer import Writer
from feedermarket_services.buses import Buses
from feedermarket_services.idempotency import Claim, once
from feedermarket_services.limits import check_batch
from feedermarket_services.paging import page_of
from feedermarket_services.rpc import Service, off_loop, parsed

_log = logging.getLogger(__name__)

_MOST_BOOKS_CACHED = 256


class _When(Model):
    time: Instant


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
        check_batch("participants", request.participants)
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
        check_batch("resources", request.resources)
        new = await parsed(registry.NewResources, request)
        buses = await self._buses(new.feeder_id)
        response = pb.RegisterResourcesResponse()

        def store(connection: sa.Connection) -> pb.RegisterResourcesResponse:
            registry.register_resources(connection, new, buses)
            standing.follow(connection, new.feeder_id, [unit.id for unit in new.resources])
            return response

        claim = Claim.of(request, caller)
        return await self.database.write(once(answers, claim, type(response), store))

    async def list_resources(
        self, request: pb.ListResourcesRequest, _: Caller
    ) -> pb.ListResourcesResponse:
        time = _When.parse({"time": request.time or clock.now()}).time
        which = request.feeder_id, request.participant, time, request.page
        units, token = await self.database.read(lambda sql: registry.listing(sql, *which))
        return pb.ListResourcesResponse(resources=units, next_page_token=token)

    async def change_resource(
        self, request: pb.ChangeResourceRequest, caller: Caller
    ) -> pb.ChangeResourceResponse:
        new = await parsed(registry.NewChange, request)
        buses = await self._buses(new.feeder_id)

        def store(connection: sa.Connection) -> pb.ChangeResourceResponse:
            registry.change_resource(connection, new.feeder_id, new.change, buses)
            standing.follow(connection, new.feeder_id, [new.change.id])
            return pb.ChangeResourceResponse()

        claim = Claim.of(request, caller)
        return await self.database.write(once(answers, claim, pb.ChangeResourceResponse, store))

    async def list_resource_changes(
        self, request: pb.ListResourceChangesRequest, _: Caller
    ) -> pb.ListResourceChangesResponse:
        query = sa.select(resource_changes.c.body).filter_by(feeder_id=request.feeder_id)
        page = await self.database.read(page_of(query, resource_changes.c.position, request.page))
        return pb.ListResourceChangesResponse(
            changes=page.bodies(pb.ResourceChange), next_page_token=page.next_token
        )

    async def submit_bids(self, request: pb.SubmitBidsRequest, caller: Caller) -> Any:
        writer = await self._writer(request.market_id)
        bids = await self._read_bids(request, writer.book, caller)
        change = book.Change(caller, Claim.of(request, caller), submissions=bids)
        return _counted(await writer.write(change))

    async def withdraw_bids(self, request: pb.WithdrawBidsRequest, caller: Caller) -> Any:
        check_batch("bid_ids", request.bid_ids)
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

    async def list_missing_bids(
        self, request: pb.ListMissingBidsRequest, _: Caller
    ) -> pb.ListMissingBidsResponse:
        terms = (await self._writer(request.market_id)).book.terms
        if terms.auction:
            raise NotFoundError(f"market {terms.id!r} is an auction, in which no one need bid")

        def read(connection: sa.Connection) -> pb.ListMissingBidsResponse:
            which = terms.feeder_id, request.participant, terms.horizon.start, request.page
            units, token = registry.listing(connection, *which)
            missing = standing.missing(connection, terms.id, units)
            return pb.ListMissingBidsResponse(missing=missing, next_page_token=token)

        return await self.database.read(read)

    async def put_standing_bids(
        self, request: pb.PutStandingBidsRequest, caller: Caller
    ) -> pb.PutStandingBidsResponse:
        check_batch("bid_ids", request.bid_ids)
        check_sizes(request.bids)
        if is_heavy(request.bids) and not caller.is_trusted:
            raise InputError(
                [Problem("bids", "are too many for one request; send fewer at a time")]
            )
        feeder_id, buses = request.feeder_id, await self._buses(request.feeder_id)
        reading = starmap(standing.read, enumerate(request.bids))
        bids = await off_loop(request, lambda: read_all(request.bids, reading))

        def store(connection: sa.Connection) -> pb.PutStandingBidsResponse:
            receipts = standing.put(connection, feeder_id, bids, request.bid_ids, buses, caller)
            return pb.PutStandingBidsResponse(revisions=receipts)

        claim = Claim.of(request, caller)
        return await self.database.write(once(answers, claim, pb.PutStandingBidsResponse, store))

    async def list_standing_bids(
        self, request: pb.ListStandingBidsRequest, _: Caller
    ) -> pb.ListStandingBidsResponse:
        query = sa.select(standing_bids.c.body).filter_by(feeder_id=request.feeder_id)
        if request.participant:
            query = query.filter_by(participant=request.participant)
        page = await self.database.read(page_of(query, standing_bids.c.position, request.page))
        return pb.ListStandingBidsResponse(
            revisions=page.bodies(pb.BidRevision), next_page_token=page.next_token
        )

    async def correct_book(self, request: pb.CorrectBookRequest, _: Caller) -> Any:
        corrections, caller = request.corrections, Caller(request.account, "operator")
        check_batch("excluded_ids", corrections.excluded_ids)
        own = (await self._writer(corrections.market_id)).book
        change = book.Change(
            caller,
            Claim.of(request, caller),
            pb.CorrectBookResponse,
            submissions=await self._read_bids(corrections, own, caller),
            withdrawals=corrections.excluded_ids,
            past_gate=True,
            reason=corrections.reason,
        )

        def store(connection: sa.Connection) -> book.Response:
            [outcome] = book.apply(connection, own, [change])
            if isinstance(outcome, Exception):
                raise outcome
            # The mistake may already be the next day's default bid.
            standing.follow(connection, own.terms.feeder_id, change.bid_ids)
            return outcome

        return _counted(await self.database.write(store))

    async def open_book(self, request: pb.OpenBookRequest, _: Caller) -> pb.OpenBookResponse:
        terms = await parsed(MarketTerms, request.terms)
        buses = await self._buses(terms.feeder_id, terms.feeder_version)

        def store(connection: sa.Connection) -> None:
            gates.prepare(connection, terms, buses)
            if not request.provisional:
                gates.confirm(connection, terms.id)

        await self.database.write(store)
        return pb.OpenBookResponse()

    async def close_book(self, request: pb.CloseBookRequest, _: Caller) -> pb.CloseBookResponse:
        await self._writer(request.market_id)
        close = partial(gates.close, market_id=request.market_id, cancelled=request.cancelled)
        return pb.CloseBookResponse(amendments=await self.database.write(close))

    async def reopen_book(self, request: pb.ReopenBookRequest, _: Caller) -> pb.ReopenBookResponse:
        await self._writer(request.market_id)
        reopen = partial(gates.reopen, market_id=request.market_id, until=request.gate_close_time)
        await self.database.write(reopen)
        return pb.ReopenBookResponse()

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
        return identity_pb2.GetCallerResponse(token=self.authenticator.tokens[caller.token_id])

    async def sync_tokens(
        self, request: identity_pb2.SyncTokensRequest, _: Caller
    ) -> identity_pb2.SyncTokensResponse:
        return await self.token_changes(request.cursor)

    async def token_changes(self, cursor: str) -> identity_pb2.SyncTokensResponse:
        return await self.database.read(lambda sql: tokens.changes_after(sql, cursor))

    async def _read_bids(
        self, request: pb.SubmitBidsRequest | pb.BidCorrections, own: Book, caller: Caller
    ) -> list[Submission]:
        check_sizes(bids := request.bids)
        kind = KINDS[own.terms.kind]

        def unregistered(connection: sa.Connection) -> list[Problem]:
            outlines = [kind.outline(index, bid) for index, bid in enumerate(bids)]
            check = kind.registry_check(connection, own, outlines)
            return [problem for new in outlines for problem in check(new, caller)]

        # No one may cause much work with bids that are not theirs to make.
        if is_heavy(bids) and (problems := await self.database.read(unregistered)):
            raise InputError(problems)
        return await off_loop(request, lambda: read_all(bids, read_batch(bids, own.terms)))

    async def _buses(self, feeder_id: str, version: int = 0) -> Buses:
        plan = call(GetFeederRequest, feeder_id=feeder_id, version=version)
        return Buses.of((await self.peers.execute(plan)).feeder)

    @cached_property
    def _writers(self) -> dict[str, Writer]:
        return {}

    async def _writer(self, market_id: str) -> Writer:
        if market_id not in self._writers:
            row = await self.database.read(lambda sql: gates.find(sql, market_id))
            if row is None:
                raise book.no_such_market(market_id)
            if row.state == "provisional":
                await self.peers.get_market(market_id)
                # Another try at opening it may have changed its terms meanwhile.
                row = await self.database.write(lambda sql: gates.confirm(sql, market_id))
            if len(self._writers) >= _MOST_BOOKS_CACHED:
                self._writers.clear()
            self._writers.setdefault(market_id, Writer(self.database, Book.of(row)))
        return self._writers[market_id]


def _counted(response: book.Response) -> book.Response:
    metrics.BID_REVISIONS.inc(len(response.revisions))
    return response
