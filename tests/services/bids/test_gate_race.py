"""Bids from many participants that race the gate are each in the cleared book or refused."""

import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from itertools import count

import pytest

from feedermarket.client import StateError
from feedermarket.dayahead.resources.dispatchable import Generator
from tests.support.broker import eventually
from tests.support.markets.small_markets import generator, load, market
from tests.support.services import QUICK

BIDDERS = [f"bidder-{number}" for number in range(16)]


def offers(bidder, price):
    units = (generator(f"{bidder}-{unit}", 0.1, price, participant=bidder) for unit in "ab")
    return [Generator.parse(unit) for unit in units]


@pytest.mark.parametrize("closed_by", ["operator", "schedule"])
def test_a_bid_that_races_the_gate_is_cleared_or_refused(services, client, name, closed_by):
    case = market(load("town", 2), *(bid for bidder in BIDDERS for bid in offers(bidder, 99)))
    template = client.load_case(f"{name}-template", case).terms
    participants = {bidder: services.client_as("participant", bidder) for bidder in BIDDERS}
    for participant in participants.values():
        participant.list_bids(template.id)  # Connected and known before the clock starts.
    gate = datetime.now(UTC) + timedelta(seconds=2) if closed_by == "schedule" else None
    client.open_market(template.model_copy(update={"id": name, "gate_close_time": gate}))
    client.set_wholesale_prices(name, 30)
    receipts, standing, over = [], {}, threading.Event()

    def bid_until_refused(bidder):
        with pytest.raises(StateError, match="closed at"):
            for serial in count():
                batch = offers(bidder, 10 + serial / 100)
                receipts.extend(participants[bidder].submit_bids(name, batch))
                standing.update({bid.id: bid for bid in batch})
                assert not over.wait(0.005)

    with ThreadPoolExecutor(len(BIDDERS)) as pool:
        bidders = pool.map(bid_until_refused, BIDDERS)
        try:
            if closed_by == "operator":
                eventually(lambda: len(receipts) > 6 * len(BIDDERS))
                client.close_gate(name)
            eventually(lambda: client.get_market(name).state == "closed")
            # Frozen while the last bids are still on their way.
            run = client.start_clearing(name, QUICK)
            list(bidders)
        finally:
            over.set()

    assert standing
    assert {bid.id: bid for bid in client.get_run_inputs(run.id).day_ahead.resources} == standing
    kept = [
        entry.model_copy(update={"bid": None}) for entry in client.list_bids(name, history=True)
    ]
    assert len(kept) == len(receipts)
    assert set(kept) == set(receipts)
    assert gate is None or max(receipt.create_time for receipt in receipts) < gate
    (period,) = client.get_run_outcome(client.wait(run.id).id).periods
    assert period.awards.keys() == standing.keys()
