"""A market that an earlier release opened goes on under this one."""

import sqlite3
from contextlib import closing

import pytest

from tests.support.services import running_services, sqlite_in
from tests.support.stored import STORED, restore_databases


@pytest.fixture(scope="module", params=sorted(STORED.iterdir()), ids=lambda path: path.name)
def services(request, tmp_path_factory):
    restore_databases(request.param, folder := tmp_path_factory.mktemp("earlier"))
    with closing(sqlite3.connect(folder / "bids.db")) as database, database:
        database.execute("UPDATE bids_books SET close_time = NULL")
    with running_services(sqlite_in(folder)) as running:
        yield running


@pytest.mark.parametrize("market", ["day", "access"])
def test_the_same_feeder_keeps_its_version_and_an_open_book_takes_bids(client, market):
    assert client.put_feeder(market, client.get_feeder(market)).version == 1
    offers = [revision.bid.offer for revision in client.list_bids(market)]
    assert {receipt.revision for receipt in client.submit_bids(market, offers)} == {2}


def test_published_awards_are_still_served(client):
    assert list(client.get_awards("day", "town")[0].awards) == ["town"]
