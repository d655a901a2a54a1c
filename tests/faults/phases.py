"""A fault in each phase of a day. Each function leaves the market `day` published."""

import threading
import time
from contextlib import closing
from itertools import count

from feedermarket.client import Client
from tests.support.broker import eventually
from tests.support.services import QUICK, small_day


def closed_and_cleared(client, day):
    client.close_gate(day)
    return client.clear(day, QUICK)


def during_bidding(system, day, pool, fault):
    client, enough = system.client, threading.Event()
    gas, pumps = (unit for unit in small_day().resources if unit.id in ("gas", "pumps"))
    acknowledged = {"gas": {}, "pumps": {}}

    def keep_bidding(own, bidder):
        secret = secrets[own.participant]
        with Client(system.stack.addresses, token=secret) as participant:
            for serial in count():
                bid = own.model_copy(update={"q_ratio": (bidder + serial / 10_000) / 4})
                (receipt,) = participant.submit_bids(day, [bid])
                assert acknowledged[own.id].setdefault(receipt.revision, bid) is bid
                if enough.is_set():
                    return

    def await_more_bids():
        wanted = {name: len(bids) + 8 for name, bids in acknowledged.items()}
        eventually(lambda: all(len(acknowledged[name]) >= wanted[name] for name in wanted))

    secrets = {
        own.participant: client.issue_token("participant", own.participant).secret
        for own in (gas, pumps)
    }
    bidders = [pool.submit(keep_bidding, own, n) for n in range(2) for own in (gas, pumps)]
    try:
        await_more_bids()
        deadline = system.inflict(fault)
        await_more_bids()
    finally:
        enough.set()
    for bidder in bidders:
        bidder.result()
    for own in (gas, pumps):
        # Equal, so a retry whose first try had been stored made no second revision either.
        _, *later = client.list_bids(day, own.participant, history=True)
        assert {entry.revision: entry.bid.resource for entry in later} == acknowledged[own.id]
    client.submit_bids(day, [gas, pumps])
    client.publish(closed_and_cleared(client, day).id)
    assert time.monotonic() < deadline


def during_clearing(system, day, pool, fault):
    client = system.client
    with system.worker_held() as reached:
        running = pool.submit(closed_and_cleared, client, day)
        eventually(reached)
        assert [run.state for run in client.list_runs(day)] == ["running"]
        deadline = system.inflict(fault)
    client.publish(running.result(60).id)
    assert time.monotonic() < deadline


def before_storing_a_publication(system, day, pool, fault):
    client = system.client
    run = closed_and_cleared(client, day)
    with closing(system.lock("prices")):
        publishing = pool.submit(client.publish, run.id)
        eventually(lambda: system.publication_state(run.id) == "requested")
        assert client.list_publications(day) == []
        deadline = system.inflict(fault)
    assert [publishing.result(60)] == client.list_publications(day)
    system.await_health()
    assert time.monotonic() < deadline


def before_recording_a_publication(system, day, pool, fault):
    client = system.client
    run = closed_and_cleared(client, day)
    with closing(system.lock("prices")) as prices:
        # This caller does not try again, so the services must finish on their own.
        pool.submit(system.hasty.publish, run.id)
        eventually(lambda: system.publication_state(run.id) == "requested")
        with closing(system.lock("clearing")):
            prices.close()
            stored = eventually(lambda: client.list_publications(day))
            assert system.publication_state(run.id) == "requested"
            deadline = system.inflict(fault)
        eventually(lambda: client.get_run(run.id).published)
    assert client.list_publications(day) == stored
    assert time.monotonic() < deadline
