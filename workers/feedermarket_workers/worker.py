"""One worker process: a Celery consumer that runs a task at a time, and its heartbeat.

Each process is a whole Celery worker, on the solo pool. It takes a ticket only when it is free, so
no task waits behind a long one, and nothing is forked.
"""

import logging
import os
import socket
import threading
import time
import traceback
import uuid
from contextlib import ExitStack, suppress
from typing import Any

from celery.signals import setup_logging
from celery.worker import state
from celery.worker.consumer import Consumer
from redis import RedisError

from feedermarket.core.logs import bound
from feedermarket.core.software import required_versions
from feedermarket.execution.tasks import run_payload
from feedermarket.execution.worker import collect_garbage_seldom, use_one_thread
from feedermarket_workers.app import TASK, create_app
from feedermarket_workers.board import HEARTBEAT_S, Answer, Board, Ticket
from feedermarket_workers.stamps import unstamped

# How long a finished task's answer waits for a broker that is away.
_DELIVERY_PATIENCE_S = 60

_log = logging.getLogger(__name__)


class Worker:
    def __init__(self, broker_url: str) -> None:
        self._board = Board(broker_url)
        self._app = create_app(broker_url)
        self._name = f"{os.getpid()}-{uuid.uuid4().hex[:8]}@{socket.gethostname()}"
        self._running: Ticket | None = None
        self._last_run_id: str | None = None
        self._stopped = threading.Event()

    def serve(self) -> None:
        """Work until SIGTERM, which lets the task in hand finish."""
        use_one_thread()
        collect_garbage_seldom()
        required_versions()  # Before an upgrade can change what is on disk.
        # Celery leaves the process's logging alone if this signal has a receiver.
        setup_logging.connect(lambda **_: None, weak=False)

        def run(ticket: str) -> None:
            self._run(Ticket.parse(ticket))

        self._app.task(run, name=TASK, shared=False)
        self._app.set_current()
        consumer = self._app.Worker(
            hostname=self._name,
            pool="solo",
            concurrency=1,
            consumer_cls=self._consumer_class(),
            quiet=True,
            without_gossip=True,
            without_heartbeat=True,
            without_mingle=True,
        )
        heart = threading.Thread(target=self._beat, daemon=True)
        heart.start()
        try:
            consumer.start()
        finally:
            self._stopped.set()
            heart.join()

    def _run(self, ticket: Ticket) -> None:
        try:
            payload = self._board.claim(self._name, ticket)
        except RedisError:
            return  # The caller will send it again.
        if payload is None:
            return
        self._running = ticket
        self._deliver(ticket, self._answer(ticket, payload))
        self._running = None

    def _answer(self, ticket: Ticket, body: bytes) -> Answer:
        with ExitStack() as fields:
            try:
                stamp, payload = unstamped(body)
                fields.enter_context(bound(**stamp.log_fields))
                if (run_id := stamp.log_fields.get("run_id")) and run_id != self._last_run_id:
                    _log.info("worker %s is computing run %s", self._name, run_id)
                    self._last_run_id = run_id
                stamp.check_versions()
                began = time.monotonic()
                reply = run_payload(payload)
            except Exception:
                _log.exception("task %s failed", ticket)
                text = traceback.format_exc().encode(errors="replace")
                return Answer(ticket.position, text, raised=True)
            _log.debug("task %s took %.3f s", ticket, time.monotonic() - began)
            return Answer(ticket.position, reply)

    def _deliver(self, ticket: Ticket, answer: Answer) -> None:
        deadline = time.monotonic() + _DELIVERY_PATIENCE_S
        while time.monotonic() < deadline:
            with suppress(RedisError):
                self._board.answer(ticket.stage, answer)
                return
            time.sleep(HEARTBEAT_S)

    def _beat(self) -> None:
        connected = True
        while not self._stopped.is_set():
            try:
                self._board.beat(self._name, self._running)
                connected = True
            except RedisError as error:
                if connected:
                    _log.warning("Waiting for the broker at %s: %s", self._board.address, error)
                connected = False
            self._stopped.wait(HEARTBEAT_S)
        with suppress(RedisError):
            self._board.leave(self._name)

    def _consumer_class(self) -> type:
        board = self._board

        class PromptConsumer(Consumer):  # type: ignore[misc]
            """Reconnects as soon as the broker is back, where Celery backs off for up to 30 s."""

            def ensure_connected(self, connection: Any) -> Any:
                while not board.reachable():
                    state.maybe_shutdown()
                    time.sleep(HEARTBEAT_S)
                return super().ensure_connected(connection)

        return PromptConsumer
