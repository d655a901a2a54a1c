"""An executor on Celery workers, which outlasts dead workers and a wiped or restarted Redis.

Celery's own chords hang after either fault. Here the caller is the coordinator: it keeps a few
tasks ahead of the workers, drops duplicate replies, and sends again whatever is neither queued nor
leased to a live worker.
"""

import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from functools import partial
from itertools import islice
from typing import Self

from celery import Celery
from kombu.exceptions import OperationalError
from redis import AuthenticationError, RedisError, ResponseError

from feedermarket.execution.worker import WorkerError
from feedermarket_workers.app import TASK, create_app
from feedermarket_workers.board import HEARTBEAT_S, Answer, Board, Ticket
from feedermarket_workers.stamps import stamped

# Enough to keep the workers fed. More would only make other runs wait, and fill Redis.
_TASKS_PER_WORKER = 4
_AUDIT_INTERVAL_S = 0.25
# After a wipe, workers get this long to say what they are running.
_GRACE_S = 3 * HEARTBEAT_S
_MAX_SENDS = 5
_ADVICE = "start some with `feedermarket worker`"


class BrokerError(WorkerError):
    """The broker cannot be reached, or refuses to serve."""


class NoWorkersError(WorkerError):
    """No worker is connected to the broker."""


class CeleryExecutor:
    """Runs tasks on the workers of a Redis broker. Several threads may use it at once.

    A run fails once it has been without a broker, or without workers, for `patience_s`. About four
    times a second while no task ends, `on_wait` is told which of the two is missing, or "" if
    neither is. An exception raised there cancels the run.

    A worker refuses a task unless it has the caller's software, and any `more_versions`.
    """

    def __init__(
        self,
        broker_url: str,
        *,
        patience_s: float = 20.0,
        on_wait: Callable[[str], None] = lambda _: None,
        more_versions: Mapping[str, str] | None = None,
    ) -> None:
        self._stamped = partial(stamped, more_versions=more_versions or {})
        self._on_wait = on_wait
        self._board = Board(broker_url)
        self._app = create_app(broker_url)
        self._app.finalize()
        self._patience_s = patience_s
        self._closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Disconnect. Runs that other threads have under way fail."""
        self._closed = True
        self._board.close()
        self._app.close()

    def workers(self) -> int:
        """How many worker processes are alive. Raises `BrokerError` at once if it cannot tell."""
        try:
            return self._board.workers()
        except RedisError as error:
            raise self._broker_error(error) from None

    def run(self, payloads: Sequence[bytes]) -> Iterator[tuple[int, bytes]]:
        with closing(_Stage(self._app, self._board, payloads, self._stamped)) as stage:
            served_at = reached_at = time.monotonic()
            while stage.unanswered:
                if self._closed:
                    raise WorkerError("the executor was closed before its tasks were done")
                try:
                    answer = stage.step()
                except (RedisError, OperationalError) as error:
                    served_at = time.monotonic()  # Workers cannot be expected without a broker.
                    refused = isinstance(error, AuthenticationError | ResponseError)
                    if refused or served_at - reached_at > self._patience_s:
                        raise self._broker_error(error) from None
                    self._on_wait(f"the broker at {self._board.address} cannot be reached")
                    time.sleep(_AUDIT_INTERVAL_S)
                    continue
                if answer and answer.raised:
                    raise WorkerError.from_traceback(answer.body.decode())
                if answer:
                    yield answer.position, answer.body
                reached_at = time.monotonic()
                if answer or stage.workers:
                    served_at = reached_at
                elif reached_at - served_at > self._patience_s:
                    raise NoWorkersError(
                        f"no workers have been connected to {self._board.address} for "
                        f"{self._patience_s:g} s; {_ADVICE}"
                    )
                if not answer:
                    # After a wipe, live workers are missing until their next heartbeat.
                    absent = reached_at - served_at > _GRACE_S
                    self._on_wait(f"no workers are connected; {_ADVICE}" if absent else "")

    def _broker_error(self, error: Exception) -> BrokerError:
        return BrokerError(f"cannot use the broker at {self._board.address}: {error}")


class _Stage:
    """One call's tasks on their way. A `step` that loses the broker can simply be repeated."""

    def __init__(
        self, app: Celery, board: Board, payloads: Sequence[bytes], stamp: Callable[[bytes], bytes]
    ) -> None:
        self.unanswered = len(payloads)
        self.workers = 0
        self._app = app
        self._board = board
        self._payloads = payloads
        self._stamp = stamp
        self._id = uuid.uuid4().hex
        self._connection = app.connection_for_write()
        self._unsent = iter(range(len(payloads)))
        self._in_flight: set[int] = set()
        self._sends: Counter[int] = Counter()
        self._missing_since: dict[int, float] = {}
        self._next_audit = 0.0

    def step(self) -> Answer | None:
        """Send what is due, and wait briefly for an answer that is new."""
        if time.monotonic() >= self._next_audit:
            self.workers = self._board.workers()
            self._send(self._lost())
            self._next_audit = time.monotonic() + _AUDIT_INTERVAL_S
        room = _TASKS_PER_WORKER * max(self.workers, 1) - len(self._in_flight)
        self._send(list(islice(self._unsent, max(room, 0))))
        answer = self._board.collect(self._id, _AUDIT_INTERVAL_S)
        if answer is None or answer.position not in self._in_flight:
            return None
        self._in_flight.remove(answer.position)
        self.unanswered -= 1
        return answer

    def close(self) -> None:
        if self._sends:
            with suppress(RedisError):  # Then it is gone already, or expires.
                self._board.withdraw(self._id)
        self._connection.release()

    def _send(self, positions: list[int]) -> None:
        if not positions:
            return
        self._in_flight.update(positions)
        self._sends.update(positions)
        self._board.post(self._id, {key: self._stamp(self._payloads[key]) for key in positions})
        for position in positions:
            ticket = str(Ticket(self._id, position))
            try:
                self._app.send_task(
                    TASK, (ticket,), task_id=ticket, connection=self._connection, ignore_result=True
                )
            except (RedisError, OperationalError):
                self._connection.collect()
                self._connection = self._app.connection_for_write()
                raise
            self._missing_since.pop(position, None)

    def _lost(self) -> list[int]:
        """The tasks that have been missing for longer than a live worker would leave them."""
        if not self._in_flight:
            return []
        earlier, self._missing_since = self._missing_since, {}  # An outage restarts the clocks.
        now = time.monotonic()
        missing = self._board.missing(self._id, self._in_flight)
        self._missing_since = {position: earlier.get(position, now) for position in missing}
        lost = sorted(key for key, since in self._missing_since.items() if now - since > _GRACE_S)
        if lost and self._board.has_answers(self._id):
            return []  # They may be among those not yet collected.
        if any(self._sends[position] >= _MAX_SENDS for position in lost):
            raise WorkerError(
                f"a task was lost {_MAX_SENDS} times; it may be killing the workers that take it, "
                "for example by using up their memory"
            )
        return lost
