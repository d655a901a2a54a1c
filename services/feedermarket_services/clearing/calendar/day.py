"""One day of a calendar, and what its steps share.

No step is remembered as done. Each looks at the market and its runs and does what they lack, so one
that was missed or cut short is caught up once. What needs a person is gathered as troubles, which
are open notices for as long as they last.
"""

import asyncio
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from datetime import date, timedelta
from pathlib import Path
from typing import Any, TypeVar

import sqlalchemy as sa

from feedermarket.api.calendar import Calendar
from feedermarket.api.status import DeadlineError, UnavailableError
from feedermarket.api.v1 import clearing_pb2 as pb
from feedermarket.core.errors import FeedermarketError
from feedermarket_services import clock
from feedermarket_services.clearing import tables
from feedermarket_services.clearing.calendar import days, exchange
from feedermarket_services.clearing.calendar.days import CALENDAR
from feedermarket_services.clearing.calls.amendments import AmendmentCalls
from feedermarket_services.clearing.calls.markets import MarketCalls
from feedermarket_services.clearing.calls.runs import RunCalls
from feedermarket_services.clearing.notices import Board

T = TypeVar("T")

TROUBLES = (
    *("cannot_open", "trial_failed", "late_prices", "bad_prices", "bad_forecast", "cannot_clear"),
    *("awaits_review", "overdue", "purchase_unsent", "bad_readings", "cannot_settle"),
)
# A run that fails for want of workers, or of a solver's answer, is tried again.
_RETRY_AFTER, _MOST_TRIES = timedelta(minutes=5), 12


class Desk(MarketCalls, AmendmentCalls, RunCalls):
    """A calendar makes the same calls as an operator, under the same rules."""


class Day:
    def __init__(self, desk: Desk, calendar: Calendar, row: Any) -> None:
        self.desk, self.calendar, self.now = desk, calendar, clock.now()
        self.date, self.market_id = date.fromisoformat(row.day), str(row.market_id)
        self.taken: dict[str, str] = dict(row.taken)
        self.troubles: dict[str, str] = {}

    @contextmanager
    def troubled_by(self, kind: str, preface: str = "") -> Iterator[None]:
        """A refusal ends the block and becomes a trouble. An absent service ends the whole pass."""
        try:
            yield
        except (UnavailableError, DeadlineError):
            raise
        except FeedermarketError as error:
            self.troubles[kind] = preface + str(error)

    async def on_board(self, write: Callable[[Board], T]) -> T:
        def work(connection: sa.Connection) -> T:
            return write(
                Board(connection, self.calendar.feeder_id, self.market_id, CALENDAR.account)
            )

        return await self.desk.database.write(work)

    async def remember(
        self, name: str, mark: str, also: Callable[[Board], None] | None = None
    ) -> None:
        """Record something that the market itself does not show, together with any notices."""
        self.taken[name] = mark

        def write(board: Board) -> None:
            days.update(board.connection, self.market_id, taken=self.taken)
            if also:
                also(board)

        await self.on_board(write)

    def path(self, pattern: str) -> Path:
        return exchange.path_of(self.desk.settings.exchange_folder, pattern, self.date)

    async def take(
        self,
        name: str,
        pattern: str,
        read: Callable[[Path], T],
        put: Callable[[T], Awaitable[object]],
    ) -> None:
        """Take a file once for each time that it changes, so that it undoes no one's correction."""
        path = self.path(pattern)
        mark = await asyncio.to_thread(exchange.mark_of, path)
        if mark and mark != self.taken.get(name):
            await put(await asyncio.to_thread(read, path))
            await self.remember(name, mark)

    async def runs(self, stage: str) -> list[Any]:
        query = tables.runs.select().filter_by(market_id=self.market_id, stage=stage)
        return await self.desk.database.read(
            lambda sql: list(sql.execute(query.order_by(tables.runs.c.position)))
        )

    def wants_a_run(self, tries: list[Any]) -> bool:
        """Given the calendar's runs on the present inputs: none yet, or a failure that may pass."""
        if not tries:
            return True
        last, due = tries[-1], clock.stamp(self.now - _RETRY_AFTER)
        may_pass = last.state == "failed" and not is_infeasible(last)
        return may_pass and len(tries) < _MOST_TRIES and last.create_time <= due

    async def publish(self, run: Any) -> None:
        await self.desk.publish_run(pb.PublishRunRequest(run_id=run.id), CALENDAR)


def is_calendars(run: Any) -> bool:
    return bool(run.created_by == CALENDAR.account)


def failure_of(run: Any) -> pb.RunFailure:
    return pb.RunFailure.FromString(run.failure or b"")


def is_infeasible(run: Any) -> bool:
    return bool(failure_of(run).shortfalls)


def ending_of(run: Any) -> str:
    """For a notice about a run that failed or was cancelled."""
    return "\n".join(
        [failure_of(run).message or f"run {run.id} was cancelled", *(run.warnings or ())]
    )
