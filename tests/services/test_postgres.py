"""What is given up on, and what is not, when PostgreSQL or its client stops answering."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from urllib.parse import quote

import psutil
import pytest
import sqlalchemy as sa

from feedermarket.core.errors import InputError
from feedermarket_services.database import Database
from tests.support.broker import eventually
from tests.support.services_postgres import running_postgres, stopped

SILENCE_S = 2
PARTS = sa.table("parts", sa.column("body", sa.LargeBinary))


@pytest.fixture(scope="module")
def postgres():
    with running_postgres() as server:
        with server.connect() as connection:
            connection.execute("CREATE TABLE parts (body bytea)")
        yield server


@pytest.fixture
def opened(postgres):
    """Opens a database with some of the server's settings in its URL."""
    with ExitStack() as stack:

        def open_with(**settings):
            options = quote(" ".join(f"-c{name}={value}" for name, value in settings.items()))
            url = f"{postgres.url}&connect_timeout={SILENCE_S}&options={options}"
            return stack.enter_context(closing(Database(url)))

        yield open_with


@pytest.fixture
def pool():
    threads = ThreadPoolExecutor(4)
    yield threads
    threads.shutdown(wait=False)


def ask(database, statement):
    return database.write_blocking(lambda connection: connection.scalar(sa.text(statement)))


def test_a_silence_in_the_middle_of_a_large_write_ends_it_and_its_retry_is_whole(
    postgres, opened, pool
):
    database, begun, silent = opened(), threading.Event(), threading.Event()

    def write_a_run(connection):
        connection.execute(PARTS.insert(), {"body": b"first"})
        begun.set()
        silent.wait()
        connection.execute(PARTS.insert(), [{"body": bytes(2_300_000)}] * 24)

    writing = pool.submit(database.write_blocking, write_a_run)
    begun.wait()
    with postgres.silent():
        silent.set()
        assert isinstance(writing.exception(30), sa.exc.OperationalError)
        assert database.fault() == "the server has gone silent"
    eventually(lambda: not database.fault())
    database.write_blocking(write_a_run)
    assert ask(database, "SELECT sum(length(body)) FROM parts") == 5 + 24 * 2_300_000


def test_a_statement_may_be_quiet_for_longer_than_the_server(opened):
    assert ask(opened(), f"SELECT 7 FROM pg_sleep({SILENCE_S + 0.5})") == 7


def test_a_connection_that_alone_goes_silent_is_replaced(opened, pool):
    database = opened(statement_timeout=500)
    backend = ask(database, "SELECT pg_backend_pid()")
    with stopped([psutil.Process(backend)]):
        assert pool.submit(ask, database, "SELECT pg_backend_pid()").result(30) != backend


def test_a_frozen_client_loses_its_locks_and_is_told_to_try_again(opened, pool):
    frozen, locked = opened(idle_in_transaction_session_timeout=300), threading.Event()

    def freeze(connection):
        connection.exec_driver_sql("LOCK parts")
        locked.set()
        assert other.result(30) == 0
        connection.exec_driver_sql("SELECT 1")

    def need_the_table():
        locked.wait()
        return ask(opened(), "SELECT count(*) FROM parts WHERE body IS NULL")

    other = pool.submit(need_the_table)
    with pytest.raises(sa.exc.OperationalError):
        frozen.write_blocking(freeze)


def test_a_migration_alone_has_no_time_limit(postgres, opened, pool):
    opened().migrate("network")
    database = opened(statement_timeout=300)
    with postgres.connect() as holder:
        holder.execute("LOCK network_alembic_version")
        migrating = pool.submit(database.migrate, "network")
        time.sleep(SILENCE_S + 1)
    migrating.result(30)
    with pytest.raises(sa.exc.OperationalError, match="statement timeout"):
        ask(database, "SELECT pg_sleep(5)")


def test_limits_are_set_unless_the_url_or_the_role_has_its_own(postgres, opened):
    def limits(database):
        names = ("statement_timeout", "idle_in_transaction_session_timeout")
        return [ask(database, f"SHOW {name}") for name in names]

    assert limits(opened()) == ["1min", "1min"]
    assert limits(opened(statement_timeout=0)) == ["0", "1min"]
    with postgres.connect() as connection:
        connection.execute("CREATE ROLE patient LOGIN")
        connection.execute("ALTER ROLE patient SET idle_in_transaction_session_timeout = '1h'")
    url = postgres.url.replace("market@", "patient@") + "&keepalives_idle=99"
    with closing(Database(url)) as database, database.engine.connect() as connection:
        assert limits(database) == ["1min", "1h"]
        given = connection.connection.driver_connection.info.get_parameters()
    assert (given["keepalives_idle"], given["tcp_user_timeout"]) == ("99", "20000")


def test_a_timeout_that_is_no_number_is_named(postgres):
    with pytest.raises(InputError, match="connect_timeout: 'soon'"):
        Database(f"{postgres.url}&connect_timeout=soon")
