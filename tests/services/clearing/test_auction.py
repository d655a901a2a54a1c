"""An auction through the services, from bids to breaches."""

from decimal import Decimal

import pytest

from feedermarket.access.auction import AccessBid
from feedermarket.access.clearing import clear_auction
from feedermarket.access.metering import Profile
from feedermarket.api import outcomes
from feedermarket.client import (
    AuctionTerms,
    ConflictError,
    MarketTerms,
    NotFoundError,
    Participant,
    StateError,
)
from feedermarket.client.operations import bids
from feedermarket.core.errors import InfeasibleError
from feedermarket.dayahead.options import Options
from feedermarket.formats.markets.auctions import read_auction, read_profiles
from tests.support.services import access_bid, held_runs, refused, small_auction, small_day

AUCTION = small_auction()


def bid(*fields):
    return AccessBid.parse(access_bid(*fields))


def profile(participant, bus, mw):
    return Profile(participant=participant, bus=bus, injection_mw=mw)


@pytest.fixture
def auction(client, name):
    client.load_auction(name, AUCTION)
    return name


@pytest.fixture
def sold(client, auction):
    client.close_gate(auction)
    client.publish(client.clear(auction).id)
    return auction


def test_it_clears_as_by_hand_and_as_the_library_does(services, client, sold):
    assert client.get_auction(sold) == AUCTION
    assert client.get_auction_result(sold) == clear_auction(AUCTION)
    # In hour 1 sunny's block at 10 gets the line's last 0.2 MW. In hour 2 it bids under cost.
    sunny = services.client_as("participant", "sunny")
    prices = sunny.get_access_prices(sold)
    assert [period.injection_price["2"] for period in prices] == pytest.approx([10, 2])
    assert prices[0].injection_parts["2"].congestion == pytest.approx(8)
    awards = [award for period in sunny.get_access_awards(sold) for award in period.awards]
    assert [award.injection_mw for award in awards] == pytest.approx([0.8, 0.6])
    assert sunny.get_statement(sold).total == Decimal("-9.20")
    publication = next(sunny.watch_publications(sold))
    assert (publication.kind, publication.stage) == ("auction", "clearing")


def test_bids_have_revisions_keys_and_a_gate(services, client, auction):
    town, new = services.client_as("participant", "town"), bid("town", "1", "injection", (1, 25))
    (receipt,) = town.submit_bids(auction, [new], key=auction)
    assert (receipt.bid_id, receipt.revision) == ("town/1/injection", 2)
    assert town.submit_bids(auction, [new], key=auction) == [receipt]
    with pytest.raises(ConflictError):
        town.submit_bids(auction, AUCTION.bids[1:], key=auction)
    town.withdraw_bids(auction, "town/2/withdrawal")
    client.close_gate(auction)
    with pytest.raises(StateError, match="closed"):
        town.submit_bids(auction, [new])
    frozen = client.get_run_inputs(client.clear(auction).id)
    assert frozen.auction.auction().bids == (AUCTION.bids[0], new)


def test_every_fault_of_a_bid_is_named(client, auction, name):
    market = f"{name}-capped"
    limits = {"price_floor": 1, "price_cap": 50, "auction": AuctionTerms.of(AUCTION)}
    client.open_market(MarketTerms(id=market, feeder_id=auction, **limits))
    offers = [
        bid("town", "1", "injection", (1, 51), ([1, 1, 1], 0.5)),
        bid("stranger", "9", "injection", (1, 5)),
        small_day().resources[0],
    ]
    assert refused(client.submit_bids, market, offers) == {
        "bids[0] (town/1/injection).access.blocks[0].price": "51.0 is above the cap, 50.0",
        "bids[0] (town/1/injection).access.blocks[1].mw": "has 3 values for 2 periods",
        "bids[0] (town/1/injection).access.blocks[1].price": "0.5 is below the floor, 1.0",
        "bids[1] (stranger/9/injection).access.participant": "is not registered",
        "bids[1] (stranger/9/injection).access.bus": "is not a bus of this market's feeder",
        "bids[2] (//).access": "is required in this kind of market, not resource",
    }
    assert client.list_bids(market) == []
    # As derived bids are padded.
    client.submit_bids(market, [bid("town", "1", "injection", (1, 5), ([1, 0], [4, 0]))])


def test_a_slash_in_a_name_does_not_reach_anothers_bid(client, name):
    feeder = AUCTION.feeder.model_dump_json().replace('"2"', '"b/1"')
    client.load_auction(
        name, small_auction(feeder=AUCTION.feeder.model_validate_json(feeder), bids=[])
    )
    client.register_participants([Participant(id="a"), Participant(id="a/b")])
    client.submit_bids(name, [bid("a", "b/1", "injection", (1, 5))])
    client.submit_bids(name, [bid("a/b", "1", "injection", (1, 5))])
    assert [entry.participant for entry in client.list_bids(name)] == ["a", "a/b"]


def test_batches_can_be_repeated_and_hide_no_duplicate(client, auction, monkeypatch):
    monkeypatch.setattr(bids, "_BATCH_BYTES", 1)
    receipts = client.submit_bids(auction, AUCTION.bids, key=auction, in_batches=True)
    assert [receipt.revision for receipt in receipts] == [2, 2, 2]
    assert client.submit_bids(auction, AUCTION.bids, key=auction, in_batches=True) == receipts
    twice = refused(client.submit_bids, auction, AUCTION.bids[:1] * 2, in_batches=True)
    assert list(twice) == ["sunny/2/injection"]


def test_like_bids_are_frozen_once(client, name):
    alike = small_auction(bids=[access_bid("town", bus, "injection", (0.2, 9)) for bus in "12"])
    client.load_auction(name, alike)
    client.close_gate(name)
    frozen = client.get_run_inputs(client.clear(name).id).auction
    assert [curve.buses for curve in frozen.curves] == [("1", "2")]
    assert frozen.auction() == alike


def test_breaches_are_published_to_their_owner_and_corrected(services, client, sold, monkeypatch):
    monkeypatch.setattr(outcomes, "LINES_PER_PART", 2)
    assert refused(client.settle, sold) == {"": "no metered profile has been submitted"}
    client.submit_profiles(sold, [profile("sunny", "2", 0.7), profile("town", "1", -0.1)])
    client.publish(client.settle(sold).id)
    client.submit_profiles(sold, [profile("sunny", "2", 0.6)])
    assert client.publish(client.settle(sold).id).version == 2

    def found(reader, **which):
        breaches = reader.get_breaches(sold, **which)
        return [(b.period, b.participant, b.direction, round(b.excess_mw, 6)) for b in breaches]

    towns = [(1, "town", "withdrawal", 0.1), (2, "town", "withdrawal", 0.1)]
    sunnys = [(2, "sunny", "injection", 0.1)]
    sunny = services.client_as("participant", "sunny")
    assert found(client, version=1) == sorted(towns + sunnys)
    assert (found(sunny, version=1), found(sunny), found(client)) == (sunnys, [], towns)
    assert sunny.get_statement(sold) == sunny.get_statement(sold, stage="clearing")


def test_a_profile_that_cannot_be_checked_is_refused(client, sold):
    assert refused(client.submit_profiles, sold, [profile("sunni", "2", 0)]) == {
        "profiles[0].participant": "unknown participant 'sunni'"
    }
    assert refused(client.submit_profiles, sold, [profile("town", "7", [0, 0, 0])]) == {
        "profiles[0].bus": "unknown bus '7'",
        "profiles[0].injection_mw": "has 3 values for 2 periods",
    }
    assert list(refused(client.submit_profiles, sold, [profile("town", "1", 0)] * 2)) == [
        "profiles[1]"
    ]


def test_what_is_for_the_other_kind_of_market_is_refused(client, sold, name):
    assert list(refused(client.submit_meter_readings, sold, {"sun": 1})) == ["readings"]
    with pytest.raises(NotFoundError, match="no day-ahead prices"):
        client.get_prices(sold)
    client.load_auction(other := f"{name}-other", AUCTION)
    assert "no wholesale prices" in refused(client.set_wholesale_prices, other, 30)[""]
    client.close_gate(other)
    assert list(refused(client.clear, other, Options(seed=3))) == ["options.seed"]


def test_runs_replay_and_export(client, sold, tmp_path):
    metered = [profile("sunny", "2", [0.9, 0.1])]
    client.submit_profiles(sold, metered)
    client.settle(sold)
    clearing, settlement = (client.get_frozen_run(run.id) for run in client.list_runs(sold))
    assert clearing.replay().same
    assert settlement.replay().same
    settlement.export(tmp_path)
    assert read_auction(tmp_path / "auction.json") == AUCTION
    assert read_profiles(tmp_path / "profiles.csv", 2) == metered


def test_a_run_can_be_cancelled_and_outlasts_a_restart(services, client, auction, monkeypatch):
    client.close_gate(auction)
    with held_runs(monkeypatch) as go:
        cancelled, kept = client.start_clearing(auction), client.start_clearing(auction)
        assert client.cancel_run(cancelled.id).state == "cancelled"
        services.stop("clearing")
        go.set()
        services.start("clearing")
        client.wait(kept.id)
    assert client.get_run_outcome(kept.id) == clear_auction(AUCTION)


def test_a_limit_that_the_utility_breaks_is_named(client, name):
    client.load_auction(
        name, small_auction(utility_range=[{"bus": "2", "min_mw": -3, "max_mw": 0}])
    )
    client.close_gate(name)
    with pytest.raises(InfeasibleError, match="line-1"):
        client.clear(name)
