"""Goes through every calendar's days, when there is news and twice a minute."""

import asyncio
import logging
import time
from contextlib import suppress
from typing import Any, NoReturn

import sqlalchemy as sa

from feedermarket.api.calendar import Calendar
from feedermarket.api.convert import from_message, to_message
from feedermarket.api.records import Market
from feedermarket.api.status import DeadlineError, NotFoundError, UnavailableError
from feedermarket.api.v1 import clearing_pb2 as pb
from feedermarket.core.logs import bound
from feedermarket_services import clock, metrics
from feedermarket_services.clearing import markets, notices, tables
from feedermarket_services.clearing.calendar import days, exchange
from feedermarket_services.clearing.calendar.after import CORRECTIONS_DUE, After
from feedermarket_services.clearing.calendar.ahead import Ahead, Fetches
from feedermarket_services.clearing.calendar.day import TROUBLES, Day, Desk
from feedermarket_services.clearing.metering import readings_version
from feedermarket_services.clearing.notices import Board

_log = logging.getLogger(__name__)

_PASS_S, _RETRY_S = 30.0, 1.0
# How often the clock is read, since it may jump.
_TICK_S = 0.1
_FEEDERS_AT_ONCE = 4
_PASSING = UnavailableError, DeadlineError, sa.exc.OperationalError


class Keeper:
    def __init__(self, desk: Desk) -> None:
        self._desk = desk
        self._fetches: Fetches = {}
        self._room = asyncio.Semaphore(_FEEDERS_AT_ONCE)
        self._is_cut_short = False
        # By market: the troubles that its open notices tell of.
        self._told: dict[str, dict[str, str]] = {}
        self._kinds: set[str] = set(TROUBLES)

    async def keep(self) -> NoReturn:
        news = self._desk.news
        while True:
            news.clear()
            began_at, self._is_cut_short = clock.now(), False
            try:
                await self._go_through()
            except Exception as error:
                self._retry(error)
            until = time.monotonic() + (_RETRY_S if self._is_cut_short else _PASS_S)
            while (
                time.monotonic() < until and abs((clock.now() - began_at).total_seconds()) < _PASS_S
            ):
                with suppress(TimeoutError):
                    async with asyncio.timeout(_TICK_S):
                        await news.wait()
                        break

    def _retry(self, error: Exception) -> None:
        is_passing = isinstance(error, _PASSING)
        self._is_cut_short |= is_passing
        _log.warning("the calendar will try again: %s", error, exc_info=not is_passing)

    async def _go_through(self) -> None:
        database = self._desk.database
        if new := await database.read(days.due):
            await database.write(lambda sql: sql.execute(tables.days.insert(), new))
        await asyncio.gather(
            *(self._step_feeder(*own) for own in await database.read(days.unfinished))
        )
        counts = await database.read(notices.open_by_kind)
        self._kinds |= counts.keys()
        for kind in self._kinds:
            metrics.NOTICES_OPEN.labels(kind).set(counts.get(kind, 0))
        metrics.CALENDAR_TIME.set_to_current_time()

    async def _step_feeder(self, calendar: Calendar, rows: list[Any]) -> None:
        async with self._room:
            for row in rows:
                day = Day(self._desk, calendar, row)
                with bound(market_id=day.market_id):
                    await self._step_and_tell(day, row.state)

    async def _step_and_tell(self, day: Day, state: str) -> None:
        try:
            if state == "settled" and not await self._has_news(day):
                return
            await self._step(day)
        except Exception as error:
            self._retry(error)
            # Nothing is known to have been mended.
            day.troubles = self._told.get(day.market_id, {}) | day.troubles
            if not isinstance(error, _PASSING):
                day.troubles["cannot_clear"] = (
                    "a step failed; the clearing service's log has the cause"
                )
            elif not day.troubles:
                return

        def tell(board: Board) -> None:
            board.lapse(TROUBLES, but=day.troubles)
            for kind, text in day.troubles.items():
                board.alert(kind, text)

        if day.troubles != self._told.get(day.market_id):
            await day.on_board(tell)
            self._told[day.market_id] = day.troubles

    async def _has_news(self, day: Day) -> bool:
        """Whether a settled day's readings have been corrected in their file."""
        pattern = day.calendar.meter_file
        if pattern and day.now < day.calendar.horizon(day.date).end + CORRECTIONS_DUE:
            mark = await asyncio.to_thread(exchange.mark_of, day.path(pattern))
            return mark not in (None, day.taken.get("readings"))
        await day.on_board(lambda board: _move(board, "settled", "over"))
        self._told.pop(day.market_id, None)
        return False

    async def _step(self, day: Day) -> None:
        if not (found := await self._find_or_open(day)):
            return
        market, is_decided = found
        if market.state == "cancelled":
            await day.on_board(_end_cancelled)
        elif market.clearing_run_id:
            self._fetches.pop(day.market_id, None)
            if (version := await After(day, market).step()) is not None:
                await day.on_board(lambda board: _rest(board, version))
        elif not is_decided:
            await Ahead(day, market, self._fetches).step()

    async def _find_or_open(self, day: Day) -> tuple[Market, bool] | None:
        """The day's market, and whether a clearing has been chosen for publication."""

        def find(connection: sa.Connection) -> tuple[Market, bool]:
            row = markets.find(connection, day.market_id)
            market = from_message(Market, markets.describe(connection, row))
            return market, bool(row.clearing_run_id)

        with suppress(NotFoundError):
            market, is_decided = await self._desk.database.read(find)
            if market.terms.day_ahead and market.terms.feeder_id == day.calendar.feeder_id:
                return market, is_decided
        if day.now >= day.calendar.gate(day.date):
            day.troubles["overdue"] = "the day's gate has passed, and it has not opened"
        with day.troubled_by("cannot_open"):
            terms = days.terms_of(day.calendar, day.date)
            await self._desk.open_market(
                to_message(pb.OpenMarketRequest, terms=terms), days.CALENDAR
            )
            day.troubles.clear()
            return await self._desk.database.read(find)
        return None


def _move(board: Board, old: str, new: str) -> None:
    update = tables.days.update().filter_by(market_id=board.market_id, state=old)
    board.connection.execute(update.values(state=new))


def _rest(board: Board, version: int) -> None:
    """Unless more readings have come meanwhile."""
    markets.find(board.connection, board.market_id, lock=True)
    if readings_version(board.connection, board.market_id) == version:
        _move(board, "active", "settled")


def _end_cancelled(board: Board) -> None:
    days.void_purchase(board)
    _move(board, "active", "over")
    _move(board, "settled", "over")
