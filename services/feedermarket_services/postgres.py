"""Connections to PostgreSQL that wait for ever neither for the server, nor with its locks in hand.

A stopped server still acknowledges packets and runs no timers, so only the client can give up on
it. But on its own connection a slow statement is as quiet as a stopped server. So a watch keeps
asking on another, and all give up once that goes unanswered.
"""

import json
import math
import os
import threading
from contextlib import closing
from typing import Any

import psycopg
import sqlalchemy as sa
from psycopg.abc import RV, PQGen
from psycopg.conninfo import timeout_from_conninfo

from feedermarket.core.errors import InputError

# The URL may set each otherwise. `connect_timeout` is also how long the watch bears with silence.
_CLIENT_SETTINGS = {
    "connect_timeout": os.environ.get("PGCONNECT_TIMEOUT", "5"),
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "2",
    "tcp_user_timeout": "20000",
}
# All but the first free the locks of a client that has frozen or vanished.
_SERVER_SETTINGS = {
    "statement_timeout": "60s",
    "idle_in_transaction_session_timeout": "60s",
    "tcp_keepalives_idle": "10s",
    "tcp_keepalives_interval": "5s",
    "tcp_keepalives_count": "2",
    "tcp_user_timeout": "20s",
}
# Not as `options` when connecting, which poolers refuse and which would override a role's own.
_APPLY_SETTINGS = """
    SELECT set_config(name, value, false) FROM pg_settings JOIN json_each_text(%s) ON key = name
    WHERE source NOT IN ('client', 'user', 'database', 'database user')
"""
_LIMIT_S = "SELECT setting::float / 1000 FROM pg_settings WHERE name = 'statement_timeout'"
_WATCH_INTERVAL_S = 1.0
_TICK_S = 0.1


class Server:
    """An engine, and the watch on its server."""

    def __init__(self, url: sa.URL, **options: Any) -> None:
        url = url.set(drivername="postgresql+psycopg")
        self.engine = sa.create_engine(url, creator=self._connect, pool_pre_ping=True, **options)
        sa.event.listen(self.engine, "handle_error", _as_outage)
        _, given = self.engine.dialect.create_connect_args(url)
        self._parameters: dict[str, Any] = {**_CLIENT_SETTINGS, **given}
        try:
            self._patience_s = timeout_from_conninfo(self._parameters)
        except psycopg.ProgrammingError as error:
            raise InputError(f"the database URL has a {error}") from None
        # Shared by the connections made since the last silence, which none of them outlives.
        self._lost = threading.Event()
        self._closed = threading.Event()
        threading.Thread(target=self._watch, name="sql-watch", daemon=True).start()

    def close(self) -> None:
        """Give up whatever waits for the server."""
        self._closed.set()
        self._lost.set()

    def lift_time_limits(self, connection: sa.Connection) -> None:
        """Let a transaction take as long as it needs, while the server answers the watch."""
        for name in ("statement_timeout", "idle_in_transaction_session_timeout"):
            connection.exec_driver_sql(f"SET LOCAL {name} = 0")
        driver: Any = connection.connection.driver_connection
        driver.patience_s = math.inf
        connection.detach()  # So that no other work inherits that patience.

    def _connect(self) -> "_Connection":
        if self._lost.is_set() or self._closed.is_set():
            raise _SilenceError
        connection = self._open(self._lost)
        try:
            connection.execute(_APPLY_SETTINGS, [json.dumps(_SERVER_SETTINGS)])
            [[limit_s]] = connection.execute(_LIMIT_S)
        except psycopg.Error:
            connection.close()
            raise
        connection.autocommit = False
        # For a connection that is lost alone, or a commit, which no server's timer interrupts.
        connection.patience_s = (limit_s or math.inf) + self._patience_s
        return connection

    def _open(self, lost: threading.Event) -> "_Connection":
        connection = _Connection.connect(**self._parameters, autocommit=True)
        connection.lost, connection.patience_s = lost, self._patience_s
        return connection

    def _watch(self) -> None:
        while not self._closed.wait(_WATCH_INTERVAL_S):
            try:
                with closing(self._open(self._closed)) as connection:
                    self._keep_asking(connection)
            except (_SilenceError, psycopg.errors.ConnectionTimeout):
                self._lost.set()
            except psycopg.Error:
                self._heard()  # A refusal is prompt, and callers had better be told its cause.

    def _keep_asking(self, connection: "_Connection") -> None:
        while not self._closed.is_set():
            connection.execute("SELECT 1")
            self._heard()
            self._closed.wait(_WATCH_INTERVAL_S)

    def _heard(self) -> None:
        if self._lost.is_set():
            self._lost = threading.Event()


class _SilenceError(psycopg.OperationalError):
    def __init__(self) -> None:
        super().__init__("the server has gone silent")


class _Connection(psycopg.Connection[Any]):
    """Closes itself once `lost` is set, or no byte has moved for `patience_s`."""

    lost: threading.Event
    patience_s: float

    def wait(self, gen: PQGen[RV], interval: float = _TICK_S, *args: Any, **options: Any) -> RV:
        try:
            return super().wait(self._until_silent(gen, interval), interval, *args, **options)
        except _SilenceError:
            self.close()
            raise

    def _until_silent(self, exchange: PQGen[RV], tick_s: float) -> PQGen[RV]:
        # Counted in ticks, so that time for which this process stood still is not the server's.
        silent_s = 0.0
        try:
            wanted = next(exchange)
            while silent_s < self.patience_s and not self.lost.is_set():
                ready = yield wanted
                silent_s = 0.0 if ready else silent_s + tick_s
                wanted = exchange.send(ready)
        except StopIteration as done:
            result: RV = done.value
            return result
        raise _SilenceError


def _as_outage(context: sa.engine.ExceptionContext) -> Exception | None:
    """A session that the server ended is worth another try, whichever class psycopg gives it."""
    error = context.sqlalchemy_exception
    if context.is_disconnect and not context.is_pre_ping and isinstance(error, sa.exc.DBAPIError):
        return sa.exc.OperationalError(error.statement, None, context.original_exception)
    return None
