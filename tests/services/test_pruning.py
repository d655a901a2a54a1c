"""Idempotency keys are honoured for 30 days, and then forgotten."""

from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
import sqlalchemy as sa

from feedermarket.api.status import ConflictError
from feedermarket_services import idempotency
from feedermarket_services.database import Database, new_metadata
from tests.support.broker import eventually
from tests.support.services import small_day


def days_ago(days):
    return (datetime.now(UTC) - timedelta(days)).isoformat(timespec="microseconds")


@pytest.mark.parametrize("service", ["network", "bids", "clearing"])
def test_a_service_prunes_its_old_answers_and_no_others(services, service, name, monkeypatch):
    monkeypatch.setattr(idempotency, "_PRUNED_TOGETHER", 3)
    table = idempotency.answers_table(service, new_metadata())
    # Callers may use the same key at different times.
    rows = [
        {"key": f"{name}{n}", "caller": caller, "create_time": days_ago(days)}
        for n in range(10)
        for caller, days in (("old", 30.01 + n), ("young", 29.99 - n))
    ]
    callers = sa.select(table.c.caller).where(table.c.key.startswith(name))
    with closing(Database(services.settings(service).database_url)) as database:
        insert = table.insert().values(digest=b"", response=b"")
        database.write_blocking(lambda sql: sql.execute(insert, rows))
        services.stop(service)
        services.start(service)

        def kept():
            return database.read_blocking(lambda sql: sql.scalars(callers).all())

        eventually(lambda: "old" not in kept())
        assert kept() == ["young"] * 10


def test_a_key_can_be_used_again_once_it_is_forgotten(services, client, name, monkeypatch):
    table = idempotency.answers_table("network", new_metadata())

    def prune_after(days):
        with monkeypatch.context() as patch:
            patch.setattr(idempotency, "now", lambda: days_ago(-days))
            with closing(Database(services.settings("network").database_url)) as database:
                services.run(idempotency.prune(database, table))

    client.put_feeder(name, small_day().feeder, key=name)
    longer = small_day(buses=4).feeder
    prune_after(29)
    with pytest.raises(ConflictError):
        client.put_feeder(name, longer, key=name)
    prune_after(31)
    assert client.put_feeder(name, longer, key=name).version == 2
