"""What an operator sees when the database or the workers go away."""

from contextlib import closing
from pathlib import Path

import pytest
from prometheus_client import REGISTRY

from feedermarket.core.errors import FeedermarketError
from feedermarket_cli.probe import is_serving
from feedermarket_services import health, metrics
from feedermarket_services.database import Database
from tests.support.broker import cluster, eventually
from tests.support.services import running_services
from tests.support.services_postgres import postgres_url


def test_health_follows_the_database(monkeypatch):
    monkeypatch.setattr(health, "_INTERVAL_S", 0.05)
    with postgres_url() as url:
        folder = Path(url.rpartition("host=")[2])
        with running_services(url) as services:

            def serving():
                return {is_serving(address) for address in vars(services.addresses).values()}

            assert serving() == {True}
            # An outage that can be undone: hide the socket, and end the open sessions.
            [socket] = folder.glob(".s.PGSQL.*[0-9]")
            with closing(Database(url)) as database, database.engine.connect() as connection:
                hidden = socket.rename(folder / "hidden")
                connection.exec_driver_sql(
                    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
                    "WHERE usename = 'market' AND pid <> pg_backend_pid()"
                )
            eventually(lambda: serving() == {False})
            hidden.rename(socket)
            eventually(lambda: serving() == {True})


def test_a_database_that_cannot_be_used_is_reported_on_one_line(tmp_path):
    pytest.importorskip("psycopg")
    database = Database(f"postgresql://market@/postgres?host={tmp_path}")
    with closing(database), pytest.raises(FeedermarketError, match="cannot use") as caught:
        database.migrate("bids")
    assert str(caught.value).isprintable()


def test_live_workers_are_counted():
    def live():
        return REGISTRY.get_sample_value("feedermarket_live_workers")

    with cluster(1) as running, metrics.counting_workers(running.url):
        eventually(lambda: live() == 1)
        running.broker.kill()
        assert live() == 0
    assert live() is None
