"""Computes queued runs, each in a thread.

A run depends on its frozen inputs alone. So one that a stopped or killed service left unfinished
is simply started again, and gives the outcome that it would have given.
"""

import asyncio
import logging
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import sqlalchemy as sa

from feedermarket.api.convert import to_message
from feedermarket.api.outcomes import split
from feedermarket.api.runs import RunFailure
from feedermarket.api.v1 import clearing_pb2 as pb
from feedermarket.core.errors import FeedermarketError
from feedermarket.core.logs import bound
from feedermarket.core.software import solver_version
from feedermarket.execution.tasks import Executor, InlineExecutor, Progress
from feedermarket_services import metrics
from feedermarket_services.changes import Changes
from feedermarket_services.clearing import runs
from feedermarket_services.clearing.kinds import kind_of
from feedermarket_services.clearing.tables import runs as table
from feedermarket_services.database import Database
from feedermarket_services.settings import Settings

_log = logging.getLogger(__name__)

MAX_RUNNING = 4
# A run that takes the service down with it must not do so for ever.
MAX_ATTEMPTS = 10
# How long a run waits for a worker or its broker, saying so, before it fails.
PATIENCE_S = 60.0
_PROGRESS_INTERVAL_S = 0.1


@contextmanager
def open_executor(
    broker_url: str | None, on_wait: Callable[[str], None], solver: Mapping[str, str]
) -> Iterator[Executor]:
    if broker_url is None:
        yield InlineExecutor()
        return
    from feedermarket_workers.executor import CeleryExecutor

    with CeleryExecutor(
        broker_url, patience_s=PATIENCE_S, on_wait=on_wait, more_versions=solver
    ) as executor:
        yield executor


class RunComputer:
    """The one runner of a database. It takes over every run that it does not have in hand."""

    def __init__(
        self, settings: Settings, database: Database, changes: Changes, on_end: Callable[[], None]
    ) -> None:
        self._on_end = on_end
        self._settings = settings
        self._database = database
        self._changes = changes
        self._stopping = threading.Event()
        self._attempts: dict[str, _Attempt] = {}

    async def start_waiting(self) -> None:
        """Start as many of the runs that wait as there is room for."""
        for name in [name for name, one in self._attempts.items() if one.over]:
            del self._attempts[name]
            self._on_end()
        waiting = (
            sa.select(table.c.id)
            .where(table.c.state.in_(runs.UNENDED), table.c.id.not_in(list(self._attempts)))
            .order_by(table.c.position)
        )
        run_ids = await self._database.read(lambda sql: sql.scalars(waiting).all())
        room = MAX_RUNNING - len(self._attempts)
        metrics.RUNS_WAITING.set(len(run_ids[room:]))
        for run_id in run_ids[:room]:
            for run in await self._database.write(partial(runs.claim, run_id=run_id)):
                attempt = _Attempt(
                    run, self._settings, self._database, self._changes, self._stopping
                )
                self._attempts[run_id] = attempt
                attempt.start()

    async def stop(self) -> None:
        """Leave the runs under way to the next start."""
        self._stopping.set()
        deadline = time.monotonic() + self._settings.grace_s
        for attempt in self._attempts.values():
            await asyncio.to_thread(attempt.join, max(deadline - time.monotonic(), 0))


class _AbandonedError(Exception):
    """The run was cancelled or taken over, or the service is stopping."""


class _Attempt(threading.Thread):
    def __init__(
        self,
        run: Any,
        settings: Settings,
        database: Database,
        changes: Changes,
        stopping: threading.Event,
    ) -> None:
        super().__init__(name=f"run-{run.id}", daemon=True)
        self.over = False
        self._run = run
        self._broker_url = settings.broker_url
        self._database = database
        self._changes = changes
        self._stopping = stopping
        self._reported_at = 0.0
        self._waiting_for = ""

    def run(self) -> None:
        with bound(run_id=self._run.id, market_id=self._run.market_id):
            self._try()

    def _try(self) -> None:
        try:
            with suppress(_AbandonedError):
                self._see_through()
        except Exception:
            _log.exception("run %s could not be recorded, and will be tried again", self._run.id)
        finally:
            self.over = True
            self._changes.notify()

    def _see_through(self) -> None:
        _log.info("run %s: %s of market %r", self._run.id, self._run.stage, self._run.market_id)
        try:
            self._record(self._compute(), state="succeeded")
            _log.info("run %s succeeded", self._run.id)
            return
        except (_AbandonedError, sa.exc.OperationalError):
            raise
        except FeedermarketError as error:
            _log.warning("run %s failed: %s", self._run.id, error)
            failure = RunFailure.of(error)
        except Exception:
            _log.exception("run %s failed", self._run.id)
            failure = RunFailure(message="the run failed; the clearing service's log has the cause")
        message = to_message(pb.RunFailure, failure.abridged())
        self._record(state="failed", failure=message.SerializeToString())

    def _compute(self) -> list[bytes]:
        run, read = self._run, self._database.read_blocking
        if run.attempt > MAX_ATTEMPTS:
            raise FeedermarketError(f"the run was interrupted {MAX_ATTEMPTS} times")
        inputs = read(lambda sql: runs.inputs_of(sql, run.id))
        options = inputs.day_ahead.options
        if solver := solver_version(options.solver) if options.engine == "reference" else {}:
            self._record(versions={**run.versions, **solver})
        with open_executor(self._broker_url, self._wait, solver) as executor:
            outcome = kind_of(inputs).compute(
                inputs,
                lambda: read(lambda sql: runs.parts_of(sql, run.versions["clearing_run"])),
                metrics.Counted(executor),
                self._report,
            )
        return [part.SerializeToString() for part in split(outcome)]

    def _report(self, progress: Progress) -> None:
        due = time.monotonic() - self._reported_at >= _PROGRESS_INTERVAL_S
        if due or progress.done in (0, progress.total):
            message = to_message(pb.RunProgress, progress)
            self._record(progress=message.SerializeToString(), waiting_for="")
            self._reported_at, self._waiting_for = time.monotonic(), ""

    def _wait(self, reason: str) -> None:
        """Say what holds the run up, and notice a cancellation though no task ends."""
        if reason != self._waiting_for:
            if reason:
                _log.warning("run %s is waiting: %s", self._run.id, reason)
            self._record(waiting_for=reason)
            self._waiting_for = reason
            return
        row = self._database.read_blocking(partial(runs.find, run_id=self._run.id))
        if self._stopping.is_set() or (row.state, row.attempt) != ("running", self._run.attempt):
            raise _AbandonedError

    def _record(self, parts: list[bytes] | None = None, **values: object) -> None:
        run = self._run
        still_ours = (
            table.c.id == run.id,
            table.c.attempt == run.attempt,
            table.c.state == "running",
        )

        def write(connection: sa.Connection) -> None:
            if self._stopping.is_set() or not runs.change(connection, *still_ours, **values):
                raise _AbandonedError
            if parts:
                runs.save_parts(connection, run.id, parts)

        self._database.write_blocking(write)
        if "state" in values:
            metrics.RUNS_ENDED.labels(run.stage, values["state"]).inc()
        self._changes.notify()
