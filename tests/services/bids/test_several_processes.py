"""Two Bids processes on one PostgreSQL database behave as one.

Each race is staged: a table is locked, so that the first call stops just before it writes, having
read all that it goes by. The next call starts then, on the other process.
"""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import pytest

from feedermarket.api.methods import SERVICES
from feedermarket.api.records import Participant
from feedermarket.client import AuthenticationError, Client, StateError
from feedermarket.core.errors import InputError
from feedermarket.dayahead.resources.dispatchable import FlexibleLoad
from feedermarket_cli.stack import is_serving
from feedermarket_services.database import Database, hold
from tests.support.broker import eventually
from tests.support.markets.small_markets import flexible_load, market
from tests.support.services import free_addresses, running_services, secrets_env, sqlite_in
from tests.support.services_postgres import new_database

psycopg = pytest.importorskip("psycopg")

START = "2099-07-01T12:00:00-04:00"


def await_waiting(url, count):
    """Until so many of the database's sessions wait for a lock."""
    query = """SELECT count(*) FROM pg_stat_activity
        WHERE datname = current_database() AND wait_event_type = 'Lock'"""
    with psycopg.connect(url, autocommit=True) as connection:
        eventually(lambda: connection.execute(query).fetchone() == (count,))


@pytest.fixture(scope="module")
def pair(postgres_server, tmp_path_factory):
    """Both start on an empty database, and reach their migrations at the same moment."""
    url = new_database(postgres_server)
    with (
        running_services(sqlite_in(tmp_path_factory.mktemp("others"))) as services,
        ExitStack() as cleanup,
    ):
        services.stop("bids")
        sides = services.addresses, replace(services.addresses, bids=free_addresses().bids)
        with closing(Database(url)) as database, database.engine.begin() as connection:
            hold(connection, "migration", "bids")
            for side in sides:
                line = [sys.executable, "-m", "feedermarket_cli", "serve", "bids", "--grace=0.1"]
                line += ["--database", url, *(f"--{name}={side.of(name)}" for name in SERVICES)]
                process = subprocess.Popen(line, env=os.environ | secrets_env())
                cleanup.enter_context(process)
                cleanup.callback(process.terminate)
            await_waiting(url, 2)
        for side in sides:
            eventually(partial(is_serving, side.bids))

        def clients(token):
            return [cleanup.enter_context(Client(s, token=token, patience_s=0)) for s in sides]

        # The clearing service calls the first, so the second is the one that must find out.
        yield SimpleNamespace(url=url, operator=services.client, clients=clients)


@pytest.fixture
def bidders(pair, name):
    """One participant's client of each process. It has bid 10 in the open market `name`."""
    case = market(flexible_load("pumps", 1, 10, participant=name), start=START)
    pair.operator.load_case(name, case)
    both = pair.clients(pair.operator.issue_token("participant", name).secret)
    for client in both:
        assert prices(client, name) == [10]
    return both


def offer(owner, price):
    return [FlexibleLoad.parse(flexible_load("pumps", 1, price, participant=owner))]


def prices(client, market_id):
    history = client.list_bids(market_id, history=True)
    assert [own.revision for own in history] == list(range(1, len(history) + 1))
    return [own.bid and own.bid.resource.blocks[0].price for own in history]


def race(pair, table, *calls):
    """Each call's answer or error, when all are under way before any may write to a table."""
    with ThreadPoolExecutor(len(calls)) as pool, psycopg.connect(pair.url) as blocker:
        blocker.execute(f"LOCK {table} IN SHARE MODE")
        futures = []
        for call in calls:
            futures.append(pool.submit(call))
            await_waiting(pair.url, len(futures))
    return [future.exception() or future.result() for future in futures]


def bidding(client, owner, price, market_id=None, **options):
    return partial(client.submit_bids, market_id or owner, offer(owner, price), **options)


def test_they_migrate_once_and_install_one_operators_token(pair):
    [token] = [own for own in pair.operator.list_tokens() if own.role == "operator"]
    assert token.revoke_time is None
    with psycopg.connect(pair.url) as connection:
        assert len(connection.execute("SELECT * FROM bids_alembic_version").fetchall()) == 1


def test_bids_through_both_are_numbered_in_one_series(pair, bidders, name):
    race(pair, "bids_revisions", bidding(bidders[1], name, 11), bidding(bidders[0], name, 12))
    assert prices(bidders[0], name) == [10, 11, 12]


def test_the_gate_waits_for_a_bid_that_the_other_process_has_admitted(pair, bidders, name):
    def close_and_read():
        pair.operator.close_gate(name)
        return prices(bidders[0], name)

    _, at_the_gate = race(pair, "bids_revisions", bidding(bidders[1], name, 11), close_and_read)
    assert at_the_gate == [10, 11]


def test_a_bid_behind_the_gate_is_refused_until_it_reopens(pair, bidders, name):
    late = bidding(bidders[1], name, 11)
    admitted = bidding(bidders[0], name, 12)
    *_, refusal = race(
        pair, "bids_revisions", admitted, partial(pair.operator.close_gate, name), late
    )
    assert isinstance(refusal, StateError)

    correct = partial(pair.operator.correct_bids, name, offer(name, 13), reason="a slip")
    _, refusal = race(pair, "bids_revisions", correct, late)
    assert isinstance(refusal, StateError)

    pair.operator.reopen_gate(name, reason="too early")
    late()
    assert prices(bidders[1], name) == [10, 12, 13, 11]


def test_a_correction_follows_a_bid_that_is_on_its_way(pair, bidders, name):
    correct = partial(pair.operator.correct_bids, name, offer(name, 13), reason="a slip")
    race(pair, "bids_revisions", bidding(bidders[1], name, 11), correct)
    assert prices(bidders[1], name) == [10, 11, 13]


def test_a_retry_that_reaches_the_other_process_gets_the_first_answer(pair, bidders, name):
    first, again = race(pair, "bids_answers", *(bidding(c, name, 11, key=name) for c in bidders))
    assert first == again
    assert prices(bidders[1], name) == [10, 11]

    # Done twice, this would be refused, since nothing would be left to withdraw.
    bidders[0].put_standing_bids(name, offer(name, 5))
    withdrawals = (partial(c.withdraw_standing_bids, name, "pumps", key="gone") for c in bidders)
    first, again = race(pair, "bids_answers", *withdrawals)
    assert first == again
    assert first[0].withdrawn


def test_standing_bids_through_both_get_their_own_revisions(pair, bidders, name):
    puts = (partial(client.put_standing_bids, name, offer(name, 5)) for client in bidders)
    assert [own.revision for [own] in race(pair, "bids_standing", *puts)] == [1, 2]


def test_two_markets_cannot_both_take_the_last_of_the_credit(pair, bidders, name):
    terms, other = pair.operator.get_market(name).terms, f"{name}-next"
    next_day = terms.day_ahead.model_copy(update={"start": terms.horizon.start.replace(day=2)})
    pair.operator.open_market(terms.model_copy(update={"id": other, "day_ahead": next_day}))
    pair.operator.register_participants([Participant(id=name, credit_limit=100)])
    both = bidding(bidders[0], name, 60), bidding(bidders[1], name, 60, other)
    _, refusal = race(pair, "bids_revisions", *both)
    assert isinstance(refusal, InputError)
    assert "to pay 120.00, above its credit of 100.00" in str(refusal)
    assert (prices(bidders[0], name), prices(bidders[0], other)) == ([10, 60], [])


def test_a_token_is_known_to_both_at_once_and_its_revocation_soon(pair, bidders, name):
    issued = pair.operator.issue_token("participant", name)
    near, far = pair.clients(issued.secret)
    bidding(far, name, 11)()
    pair.operator.revoke_token(issued.token.id)
    with pytest.raises(AuthenticationError, match="revoked"):
        near.list_bids(name)

    def is_refused():
        try:
            return not far.list_bids(name)
        except AuthenticationError:
            return True

    eventually(is_refused)


def test_the_loser_of_a_deadlock_runs_again(pair):
    tries = []

    def cross(first, second, connection):
        hold(connection, first)
        tries.append(first)
        eventually(lambda: len(tries) > 1)
        hold(connection, second)
        return first

    url = f"{pair.url}&options=-cdeadlock_timeout%3D50"
    with closing(Database(url)) as database, ThreadPoolExecutor(2) as pool:
        works = [partial(cross, *names) for names in ("ab", "ba")]
        assert list(pool.map(database.write_blocking, works)) == ["a", "b"]
    assert len(tries) > 2
