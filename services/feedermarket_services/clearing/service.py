"""The clearing service's calls."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

import sqlalchemy as sa

from feedermarket.api.convert import from_message, to_message
from feedermarket.api.records import MarketTerms
from feedermarket.api.status import ConflictError, StateError, UnavailableError
from feedermarket.api.v1 import bids_pb2, market_pb2, network_pb2
from feedermarket.api.v1 import clearing_pb2 as pb
from feedermarket.api.v1.results_pb2 import OutcomePart
from feedermarket.client.plans import call
from feedermarket.core.errors import InputError, Problem
from feedermarket.core.logs import bound
from feedermarket.core.schema import Model
from feedermarket.core.series import Series, wrong_lengths
from feedermarket_services import metrics
from feedermarket_services.clearing import freezing, markets, publishing, runs, tables
from feedermarket_services.clearing.dayahead import check_wholesale_prices
from feedermarket_services.clearing.explaining import Explainer
from feedermarket_services.clearing.kinds import kind_of
from feedermarket_services.clearing.runner import RunComputer
from feedermarket_services.clearing.sources import Readings
from feedermarket_services.clearing.tables import answers
from feedermarket_services.idempotency import Answers, Claim, once
from feedermarket_services.paging import page_of, read_position
from feedermarket_services.rpc import Caller, Service, off_loop, parsed
from feedermarket_services.versions import put_version

_log = logging.getLogger(__name__)
_RETRY_S = 1.0


class _NewPrices(Model):
    market_id: str
    wholesale_price: Series
    idempotency_key: str


class ClearingService(Service):
    @asynccontextmanager
    async def background(self) -> AsyncIterator[None]:
        runner = RunComputer(self.settings, self.database, self.changes)
        self._publishing = asyncio.Lock()
        self._explainer = Explainer(self.database)
        chores = [
            asyncio.create_task(self._keep_doing(chore))
            for chore in (runner.start_waiting, self._finish_publishing)
        ]
        try:
            yield
        finally:
            for chore in chores:
                chore.cancel()
            await asyncio.gather(*chores, return_exceptions=True)
            await runner.stop()

    async def open_market(
        self, request: pb.OpenMarketRequest, caller: Caller
    ) -> pb.OpenMarketResponse:
        terms = await parsed(MarketTerms, request.terms)
        which = {"feeder_id": terms.feeder_id, "version": terms.feeder_version}
        feeder = await self.peers.execute(call(network_pb2.GetFeederRequest, **which))
        await off_loop(feeder, lambda: markets.check_model(terms, feeder.feeder))
        check = kind_of(request.terms).check_terms
        await self.database.read(lambda sql: check(sql, terms, feeder.feeder))

        def create(connection: sa.Connection) -> pb.Market:
            with_defaults = to_message(market_pb2.MarketTerms, terms)
            markets.create(connection, with_defaults, feeder.version.version, caller)
            return markets.get(connection, terms.id)

        # The market first: a book without one would accept bids that nothing clears.
        market = await self.database.write(create)
        await self.peers.execute(call(bids_pb2.OpenBookRequest, terms=market.terms))
        return pb.OpenMarketResponse(market=market)

    async def get_market(
        self, request: pb.GetMarketRequest, caller: Caller
    ) -> pb.GetMarketResponse:
        market = await self.database.read(lambda sql: markets.get(sql, request.market_id))
        return pb.GetMarketResponse(market=markets.as_shown_to(caller, market))

    async def list_markets(
        self, request: pb.ListMarketsRequest, caller: Caller
    ) -> pb.ListMarketsResponse:
        def read(connection: sa.Connection) -> pb.ListMarketsResponse:
            table = tables.markets
            page = page_of(table.select(), table.c.position, request.page)(connection)
            found = [
                markets.as_shown_to(caller, markets.describe(connection, row)) for row in page.rows
            ]
            return pb.ListMarketsResponse(markets=found, next_page_token=page.next_token)

        return await self.database.read(read)

    async def set_wholesale_prices(
        self, request: pb.SetWholesalePricesRequest, caller: Caller
    ) -> pb.SetWholesalePricesResponse:
        new = await parsed(_NewPrices, request)

        def store(connection: sa.Connection) -> pb.SetWholesalePricesResponse:
            markets.lock_undecided(connection, new.market_id)
            terms = from_message(MarketTerms, markets.get(connection, new.market_id).terms)
            if not terms.day_ahead:
                raise InputError(f"market {terms.id!r} is an auction, with no wholesale prices")
            for path, fault in wrong_lengths(type(new), new, terms.horizon.periods):
                raise InputError([Problem(str(path[0]), fault)])
            check_wholesale_prices(terms.day_ahead, new.wholesale_price)
            body = request.wholesale_price.SerializeToString()
            row = put_version(connection, tables.wholesale_prices, new.market_id, body, caller)
            return pb.SetWholesalePricesResponse(version=row.version)

        claim = Claim.of(request, caller)
        return await self.database.write(once(answers, claim, pb.SetWholesalePricesResponse, store))

    async def close_gate(self, request: pb.CloseGateRequest, _: Caller) -> pb.CloseGateResponse:
        def record(connection: sa.Connection) -> pb.Market:
            markets.advance(connection, request.market_id, "closed")
            return markets.get(connection, request.market_id)

        await self.peers.execute(call(bids_pb2.CloseBookRequest, market_id=request.market_id))
        return pb.CloseGateResponse(market=await self.database.write(record))

    async def start_clearing(
        self, request: pb.StartClearingRequest, caller: Caller
    ) -> pb.StartClearingResponse:
        claim, response_type = Claim.of(request, caller), pb.StartClearingResponse
        response = await self.database.read(
            lambda sql: Answers(sql, answers, [claim]).recall(claim, response_type)
        )
        if response is None:
            queue = await freezing.freeze_clearing(self.database, self.peers, request, caller)
            response = await self.database.write(once(answers, claim, response_type, queue))
            self.changes.notify()
        return response

    async def submit_meter_readings(
        self, request: pb.SubmitMeterReadingsRequest, caller: Caller
    ) -> pb.SubmitMeterReadingsResponse:
        new = await parsed(Readings, request)
        await freezing.check_participants(self.peers, new)
        response = pb.SubmitMeterReadingsResponse()

        def store(connection: sa.Connection) -> pb.SubmitMeterReadingsResponse:
            freezing.store_readings(connection, new, caller)
            return response

        claim = Claim.of(request, caller)
        return await self.database.write(once(answers, claim, type(response), store))

    async def start_settlement(
        self, request: pb.StartSettlementRequest, caller: Caller
    ) -> pb.StartSettlementResponse:
        def queue(connection: sa.Connection) -> pb.StartSettlementResponse:
            run = freezing.queue_settlement(connection, request.market_id, caller)
            return pb.StartSettlementResponse(run=run)

        claim = Claim.of(request, caller)
        response = await self.database.write(
            once(answers, claim, pb.StartSettlementResponse, queue)
        )
        self.changes.notify()
        return response

    async def get_run(self, request: pb.GetRunRequest, _: Caller) -> pb.GetRunResponse:
        row = await self.database.read(lambda sql: runs.find(sql, request.run_id))
        return pb.GetRunResponse(run=runs.describe(row))

    async def list_runs(self, request: pb.ListRunsRequest, _: Caller) -> pb.ListRunsResponse:
        await self.database.read(lambda sql: markets.find(sql, request.market_id))
        query = tables.runs.select().filter_by(market_id=request.market_id)
        page = await self.database.read(page_of(query, tables.runs.c.position, request.page))
        found = map(runs.describe, page.rows)
        return pb.ListRunsResponse(runs=found, next_page_token=page.next_token)

    async def watch_run(
        self, request: pb.WatchRunRequest, _caller: Caller
    ) -> AsyncIterator[pb.WatchRunResponse]:
        seen = read_position(request.cursor, "cursor")
        async for _ in self.changes.follow():
            row = await self.database.read(lambda sql: runs.find(sql, request.run_id))
            if row.revision > seen:
                seen = row.revision
                yield pb.WatchRunResponse(run=runs.describe(row), cursor=str(seen))
            if row.state not in runs.UNENDED:
                return

    async def cancel_run(self, request: pb.CancelRunRequest, _: Caller) -> pb.CancelRunResponse:
        for row in await self.database.write(lambda sql: runs.cancel(sql, request.run_id)):
            metrics.RUNS_ENDED.labels(row.stage, row.state).inc()
            self.changes.notify()
        row = await self.database.read(lambda sql: runs.find(sql, request.run_id))
        return pb.CancelRunResponse(run=runs.describe(row))

    async def get_run_inputs(
        self, request: pb.GetRunInputsRequest, _: Caller
    ) -> pb.GetRunInputsResponse:
        inputs = await self.database.read(lambda sql: runs.inputs_of(sql, request.run_id))
        return pb.GetRunInputsResponse(inputs=inputs)

    async def list_run_parts(
        self, request: pb.ListRunPartsRequest, _: Caller
    ) -> pb.ListRunPartsResponse:
        run = await self.database.read(lambda sql: runs.find(sql, request.run_id))
        if run.state != "succeeded":
            raise StateError(f"run {run.id} has no outcome: its state is {run.state}")
        query = sa.select(tables.run_parts.c.body).filter_by(run_id=run.id)
        page = await self.database.read(page_of(query, tables.run_parts.c.position, request.page))
        parts = page.bodies(OutcomePart)
        return pb.ListRunPartsResponse(parts=parts, next_page_token=page.next_token)

    async def publish_run(self, request: pb.PublishRunRequest, _: Caller) -> pb.PublishRunResponse:
        async with self._publishing:
            await self.database.write(lambda sql: publishing.decide(sql, request.run_id))
            publication = await publishing.deliver(self.database, self.peers, request.run_id)
        return pb.PublishRunResponse(publication=publication)

    async def explain_price(
        self, request: pb.ExplainPriceRequest, _: Caller
    ) -> pb.ExplainPriceResponse:
        return await self._explainer.answer(request)

    async def _finish_publishing(self) -> None:
        async with self._publishing:
            for run_id in await self.database.read(publishing.undelivered):
                try:
                    await publishing.deliver(self.database, self.peers, run_id)
                except (ConflictError, InputError) as error:
                    # One market's trouble must not hold back the others' prices.
                    with bound(run_id=run_id):
                        _log.error("the prices service refuses run %s: %s", run_id, error)

    async def _keep_doing(self, chore: Callable[[], Awaitable[None]]) -> None:
        async for _ in self.changes.follow():
            try:
                await chore()
            except Exception as error:
                expected = isinstance(error, UnavailableError | sa.exc.OperationalError)
                _log.warning("will try again: %s", error, exc_info=not expected)
                await asyncio.sleep(_RETRY_S)
