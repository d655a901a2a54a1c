"""A stack of real processes, on SQLite or PostgreSQL, and the faults that can befall it."""

import sqlite3
import sys
import time
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
import redis

from feedermarket.api.methods import SERVICES
from feedermarket.client import Client, UnavailableError
from feedermarket_cli.stack import is_serving, running_stack
from feedermarket_workers.executor import CeleryExecutor
from feedermarket_workers.launch import BROKER_VARIABLE
from tests.support.broker import eventually

RESUMES_WITHIN_S = 15
# A server's own processes share the cores with the services and the other tests.
ON_POSTGRES_WITHIN_S = 30
# The least that PostgreSQL's driver takes.
SILENCE_S = 2


class System:
    """`client` is the operator's, and so is `hasty`, which tries each call once."""

    def __init__(self, stack, data, postgres):
        self.stack, self.data, self.postgres = stack, data, postgres
        self.client = stack.client()
        self.hasty = Client(stack.addresses, token=stack.operator_token, patience_s=0)
        self._hold = data / "hold"
        command = [sys.executable, str(Path(__file__).with_name("held_worker.py")), str(self._hold)]
        env = {BROKER_VARIABLE: stack.broker_url, "C_FORCE_ROOT": "1"}
        stack.processes.start("worker", command, env=env, log=stack.logs / "worker.log")

    def inflict(self, fault):
        """Cause a fault and end it. Returns the time to resume by.

        A fault is the name of a process to SIGKILL and start again, "wipe" for Redis, or "restart"
        or "silence" for PostgreSQL.
        """
        if fault == "wipe":
            socket = self.stack.broker_url.removeprefix("redis+socket://")
            with redis.Redis(unix_socket_path=socket) as server:
                server.flushall()
        elif fault == "restart":
            self.postgres.crash()
            self._await_refusals()
            self.postgres.start()
        elif fault == "silence":
            with self.postgres.silent():
                self._await_refusals()
        else:
            child = self.stack.processes.children[fault]
            child.kill()
            child.start()
        return time.monotonic() + (ON_POSTGRES_WITHIN_S if self.postgres else RESUMES_WITHIN_S)

    @contextmanager
    def worker_held(self):
        """Yields a test of whether the worker has stopped in the middle of a run."""
        reached = self._hold.with_suffix(".reached")
        reached.unlink(missing_ok=True)
        self._hold.touch()
        try:
            yield reached.exists
        finally:
            self._hold.unlink()

    def lock(self, service):
        """Stall a service's writes until the connection that this returns is closed."""
        connection = self._connect(service)
        if self.postgres:
            query = f"SELECT tablename FROM pg_tables WHERE starts_with(tablename, '{service}_')"
            tables = ", ".join(name for (name,) in connection.execute(query))
            connection.execute(f"LOCK {tables} IN EXCLUSIVE MODE")
        else:
            connection.execute("BEGIN IMMEDIATE")
        return connection

    def publication_state(self, run_id):
        with closing(self._connect("clearing")) as connection:
            return dict(list(connection.execute("SELECT id, publication FROM clearing_runs")))[
                run_id
            ]

    def await_health(self):
        for name in SERVICES:
            eventually(lambda name=name: is_serving(self.stack.addresses.of(name)))
        with CeleryExecutor(self.stack.broker_url) as executor:
            eventually(executor.workers)

    def _await_refusals(self):
        """Every service must answer, and not hang, while its database is away."""
        for call in ("list_feeders", "list_participants", "list_markets", "list_publications"):
            with pytest.raises(UnavailableError, match="its database is unavailable"):
                getattr(self.hasty, call)()

    def _connect(self, service):
        if self.postgres:
            return self.postgres.connect()
        return sqlite3.connect(self.data / f"{service}.db", 30, isolation_level=None)


@contextmanager
def running_system(data, postgres=None, flags=()):
    """A system with one worker, on a running `Postgres` or else on files in the folder `data`.

    The services get the `flags` of `serve`, and this process's environment as it is at each start.
    """
    url = postgres and f"{postgres.url}&connect_timeout={SILENCE_S}"
    with running_stack(workers=0, data=data, database_url=url, flags=flags) as stack:
        system = System(stack, data, postgres)
        with system.client, system.hasty:
            system.await_health()
            yield system
