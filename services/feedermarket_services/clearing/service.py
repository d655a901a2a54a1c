"""The clearing service: its calls, and the work that it does unasked."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

import sqlalchemy as sa

from feedermarket.api.calendar import Calendar
from feedermarket.api.convert import to_message
from feedermarket.api.status import UnavailableError
from feedermarket.api.v1 import calendar_pb2, network_pb2
from feedermarket.api.v1 import clearing_pb2 as pb
from feedermarket.client.plans import call
from feedermarket_services.access import Caller
from feedermarket_services.clearing import dayahead, markets, tables
from feedermarket_services.clearing.calendar import days
from feedermarket_services.clearing.calendar.day import Desk
from feedermarket_services.clearing.calendar.exchange import check_reachable
from feedermarket_services.clearing.calendar.keeper import Keeper
from feedermarket_services.clearing.explaining import Explainer
from feedermarket_services.clearing.runner import RunComputer
from feedermarket_services.clearing.workload import workload_of
from feedermarket_services.paging import page_of
from feedermarket_services.rpc import off_loop, parsed
from feedermarket_services.versions import put_version

_log = logging.getLogger(__name__)
_RETRY_S = 1.0


class ClearingService(Desk):
    @asynccontextmanager
    async def background(self) -> AsyncIterator[None]:
        runner = RunComputer(self.settings, self.database, self.changes, self.news.set)
        self._explainer = Explainer(self.database)
        chores = [
            asyncio.create_task(self._keep_doing(chore))
            for chore in (runner.start_waiting, self.finish_publishing)
        ]
        chores.append(asyncio.create_task(Keeper(self).keep()))
        try:
            yield
        finally:
            for chore in chores:
                chore.cancel()
            await asyncio.gather(*chores, return_exceptions=True)
            await runner.stop()

    async def explain_price(
        self, request: pb.ExplainPriceRequest, _: Caller
    ) -> pb.ExplainPriceResponse:
        return await self._explainer.answer(request)

    async def put_calendar(
        self, request: pb.PutCalendarRequest, caller: Caller
    ) -> pb.PutCalendarResponse:
        calendar = await parsed(Calendar, request.calendar)
        check_reachable(calendar, self.settings.exchange_folder)
        feeder = await self.peers.execute(
            call(network_pb2.GetFeederRequest, feeder_id=calendar.feeder_id)
        )
        terms = days.terms_of(calendar, calendar.first_day)
        await off_loop(feeder, lambda: markets.check_model(terms, feeder.feeder))
        body = to_message(calendar_pb2.Calendar, calendar).SerializeToString()

        def store(connection: sa.Connection) -> pb.PutCalendarResponse:
            dayahead.check_terms(connection, terms, feeder.feeder)
            row = put_version(connection, tables.calendars, calendar.feeder_id, body, caller)
            return pb.PutCalendarResponse(version=row.version)

        return await self.write_once(terms.id, request, caller, pb.PutCalendarResponse, store)

    async def list_calendars(
        self, request: pb.ListCalendarsRequest, _: Caller
    ) -> pb.ListCalendarsResponse:
        position = tables.calendars.c.position
        page = await self.database.read(page_of(days.IN_FORCE, position, request.page))
        return pb.ListCalendarsResponse(
            calendars=page.bodies(calendar_pb2.Calendar), next_page_token=page.next_token
        )

    async def get_workload(self, _: pb.GetWorkloadRequest, __: Caller) -> pb.GetWorkloadResponse:
        workload = await workload_of(self.database, self.settings.broker_url)
        return pb.GetWorkloadResponse(workload=workload)

    async def _keep_doing(self, chore: Callable[[], Awaitable[None]]) -> None:
        async for _ in self.changes.follow():
            try:
                await chore()
            except Exception as error:
                expected = isinstance(error, UnavailableError | sa.exc.OperationalError)
                _log.warning("will try again: %s", error, exc_info=not expected)
                await asyncio.sleep(_RETRY_S)
