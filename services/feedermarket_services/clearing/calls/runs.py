"""The calls that start, follow and publish runs, and take meter readings."""

import asyncio
import logging
from collections.abc import AsyncIterator
from functools import cached_property

import sqlalchemy as sa

from feedermarket.api.status import ConflictError, StateError
from feedermarket.api.v1 import clearing_pb2 as pb
from feedermarket.api.v1.results_pb2 import OutcomePart
from feedermarket.core.errors import InputError
from feedermarket.core.logs import bound
from feedermarket_services import metrics
from feedermarket_services.access import Caller
from feedermarket_services.clearing import freezing, markets, metering, publishing, runs, tables
from feedermarket_services.clearing.calls.base import Calls
from feedermarket_services.clearing.sources import Readings
from feedermarket_services.database import Work
from feedermarket_services.paging import page_of, read_position
from feedermarket_services.rpc import parsed

_log = logging.getLogger(__name__)


class RunCalls(Calls):
    async def start_clearing(
        self, request: pb.StartClearingRequest, caller: Caller
    ) -> pb.StartClearingResponse:
        market_id = request.market_id

        async def prepare() -> Work[pb.StartClearingResponse]:
            gathered, freeze = await freezing.gather(
                self.database, self.peers, market_id, trial=request.trial
            )
            inputs = await asyncio.to_thread(freeze, request)
            return lambda sql: pb.StartClearingResponse(
                run=freezing.queue_clearing(sql, gathered, inputs, caller)
            )

        return await self.act_once(market_id, request, caller, pb.StartClearingResponse, prepare)

    async def submit_meter_readings(
        self, request: pb.SubmitMeterReadingsRequest, caller: Caller
    ) -> pb.SubmitMeterReadingsResponse:
        new = await parsed(Readings, request)
        await metering.check_participants(self.peers, new)
        response = pb.SubmitMeterReadingsResponse()

        def store(connection: sa.Connection) -> pb.SubmitMeterReadingsResponse:
            metering.store_readings(connection, new, caller)
            return response

        return await self.write_once(new.market_id, request, caller, type(response), store)

    async def start_settlement(
        self, request: pb.StartSettlementRequest, caller: Caller
    ) -> pb.StartSettlementResponse:
        def queue(connection: sa.Connection) -> pb.StartSettlementResponse:
            run = metering.queue_settlement(connection, request.market_id, caller)
            return pb.StartSettlementResponse(run=run)

        return await self.write_once(
            request.market_id, request, caller, pb.StartSettlementResponse, queue
        )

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
        run_id, database = request.run_id, self.database
        # One at a time, so that an auction sees what any other has sold.
        async with self._publishing:
            run = await database.read(lambda sql: runs.find(sql, run_id))
            if not run.publication:
                async with self.turn(run.market_id):
                    await database.read(lambda sql: publishing.check_publishable(sql, run))
                    gathered = None
                    if run.stage == "clearing":
                        gathered, _freeze = await freezing.gather(
                            database, self.peers, run.market_id
                        )
                    await database.write(lambda sql: publishing.decide(sql, run_id, gathered))
            publication = await publishing.deliver(database, self.peers, run_id)
        self.news.set()
        return pb.PublishRunResponse(publication=publication)

    @cached_property
    def _publishing(self) -> asyncio.Lock:
        return asyncio.Lock()

    async def finish_publishing(self) -> None:
        async with self._publishing:
            for run_id in await self.database.read(publishing.undelivered):
                try:
                    await publishing.deliver(self.database, self.peers, run_id)
                    self.news.set()
                except (ConflictError, InputError) as error:
                    # One market's trouble must not hold back the others' prices.
                    with bound(run_id=run_id):
                        _log.error("the prices service refuses run %s: %s", run_id, error)
