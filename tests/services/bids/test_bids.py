"""Registration, the checks on a bid, revisions, retries and the gate."""

import re
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import grpc
import pytest
from google.rpc.error_details_pb2 import BadRequest
from grpc_status import rpc_status

from feedermarket.api.status import from_status
from feedermarket.api.v1 import bids_pb2, bids_pb2_grpc
from feedermarket.client import ConflictError, NotFoundError, Participant, Registration, StateError
from feedermarket.dayahead.resources.dispatchable import Generator
from feedermarket.dayahead.resources.fixed_load import FixedLoad
from feedermarket_services import paging
from tests.support.broker import eventually
from tests.support.markets.small_markets import generator, load
from tests.support.services import refused, small_day

CASE = small_day()


def gas(price, mw=3, **fields):
    return Generator.parse(generator("gas", mw, price, **fields))


def standing(client, day, participant=""):
    return {entry.bid_id: entry.bid.resource for entry in client.list_bids(day, participant)}


def another_market(client, day, **changes):
    terms = client.get_market(day).terms.model_copy(update={"id": f"{day}-2", **changes})
    return client.open_market(terms).terms.id


def test_every_revision_is_kept_and_the_latest_stands(client, day, monkeypatch):
    monkeypatch.setattr(paging, "MAX_PAGE_ITEMS", 2)
    assert client.submit_bids(day, [gas(51)])[0].revision == 2
    assert client.withdraw_bids(day, "gas")[0].withdrawn
    assert "gas" not in standing(client, day)
    assert set(refused(client.withdraw_bids, day, "gas", "town", "x")) == {
        "bid_ids[0]",
        "bid_ids[2]",
    }
    client.submit_bids(day, [gas(52)])
    assert list(standing(client, day)) == [resource.id for resource in CASE.resources]
    assert standing(client, day, "gas") == {"gas": gas(52)}
    history = client.list_bids(day, "gas", history=True)
    assert [entry.revision for entry in history] == [1, 2, 3, 4]
    assert [entry.bid and entry.bid.resource for entry in history[1:]] == [gas(51), None, gas(52)]


def test_a_refusal_lists_every_fault_and_takes_nothing(client, day):
    bounded = another_market(client, day, price_floor=-10.0, price_cap=100.0)
    reserve = {"mw": 1, "price": -11}
    bids = [
        CASE.resources[0],
        gas(101, mw=3.5, bus="2", participant="town", reserve_decrease=reserve),
        FixedLoad.parse(load("town", [1, 2, 3])),
        FixedLoad.parse(load("nobody", 1)),
        CASE.resources[0],
    ]
    assert refused(client.submit_bids, bounded, bids) == {
        "bids[1] (gas).resource.blocks[0].price": "101.0 is above the cap, 100.0",
        "bids[1] (gas).resource.reserve_decrease.price": "-11.0 is below the floor, -10.0",
        "bids[1] (gas).resource.participant": "is registered as 'gas'",
        "bids[1] (gas).resource.bus": "is registered as '1'",
        "bids[1] (gas).resource.blocks": "3.5 MW is above the registered capacity, 3 MW",
        "bids[2] (town).resource.mw": "has 3 values for 2 periods",
        "bids[2] (town).resource.bus": "is registered as '2'",
        "bids[3] (nobody).resource.id": f"is not registered on feeder '{day}'",
        "bids[4]": "has the id of bids[0]",
    }
    assert client.list_bids(bounded, history=True) == []
    client.submit_bids(bounded, [gas([-10, 100])])


def test_a_bare_stub_gets_standard_details(services, day):
    blocks = [
        {"mw": {"constant": 1}},
        {"mw": {"constant": float("nan")}, "price": {"constant": 1, "by_period": [1, 2]}},
    ]
    resource = {"id": "gas", "participant": "gas", "bus": "1", "kind": "generator"}
    bids = [{"resource": resource | {"blocks": blocks, "mw": {"constant": 1}}}]
    with services.channel("bids") as channel, pytest.raises(grpc.RpcError) as caught:
        stub = bids_pb2_grpc.BidsServiceStub(channel)
        stub.SubmitBids(bids_pb2.SubmitBidsRequest(market_id=day, bids=bids), timeout=10)
    assert caught.value.code() is grpc.StatusCode.INVALID_ARGUMENT
    details = BadRequest()
    rpc_status.from_call(caught.value).details[0].Unpack(details)
    assert {
        fault.field.removeprefix("bids[0] (gas).resource.") for fault in details.field_violations
    } == {"blocks[0].price", "blocks[1].mw", "blocks[1].price", "mw"}


def test_every_fault_of_the_largest_batch_reaches_the_caller(client, day):
    bids = [FixedLoad.parse(load(f"ünknown-{index}", [1, 2, 3])) for index in range(5000)]
    faults = refused(client.submit_bids, day, bids)
    assert len(faults) == 10_000
    assert faults["bids[4999] (ünknown-4999).resource.mw"] == "has 3 values for 2 periods"
    assert "at most 5000" in refused(client.submit_bids, day, [*bids, bids[0]])["bids"]


def test_faults_beyond_what_a_bare_stub_accepts_are_counted(services, day):
    bids = [{"resource": load(f"ünknown-{index}", {"constant": 1})} for index in range(1000)]
    with services.channel("bids") as channel, pytest.raises(grpc.RpcError) as caught:
        stub = bids_pb2_grpc.BidsServiceStub(channel)
        stub.SubmitBids(bids_pb2.SubmitBidsRequest(market_id=day, bids=bids), timeout=10)
    *listed, last = from_status(caught.value, "bids").problems
    assert last.message == f"and {1000 - len(listed)} more"


def test_floor_and_cap_cover_every_price_and_cost(client, day):
    bounded = another_market(client, day, price_floor=5.0, price_cap=100.0)
    sun, town = CASE.resources[:2]
    bids = [
        gas(
            50,
            reserve_increase={"mw": 1, "price": [50, 101], "capacity_price": 102},
            reserve_decrease={"mw": 1, "price": 4, "capacity_price": [0, 3]},
        ),
        town.model_copy(update={"shed_cost": 103.0}),
        sun.model_copy(update={"spill_cost": (-1.0, 7.0)}),
    ]
    assert refused(client.submit_bids, bounded, bids) == {
        "bids[0] (gas).resource.reserve_increase.price": "101.0 is above the cap, 100.0",
        "bids[0] (gas).resource.reserve_increase.capacity_price": "102.0 is above the cap, 100.0",
        "bids[0] (gas).resource.reserve_decrease.price": "4.0 is below the floor, 5.0",
        "bids[0] (gas).resource.reserve_decrease.capacity_price": "3.0 is below the floor, 5.0",
        "bids[1] (town).resource.shed_cost": "103.0 is above the cap, 100.0",
        "bids[2] (sun-c).resource.spill_cost": "-1.0 is below the floor, 5.0",
    }
    client.submit_bids(bounded, [gas(50, reserve_increase={"mw": 1, "price": 50})])


def test_a_malformed_field_hides_no_other_fault(client, day):
    bounded = another_market(client, day, price_cap=100.0)
    blocks = [{"mw": 4, "price": 101}, {"mw": float("nan"), "price": [1, 2, 3]}, {"mw": 1}]
    bid = generator("gas", 1, 1) | {"blocks": blocks[:1] + blocks[2:], "q_ratio": -1.5}
    faults = refused(client.submit_bids, bounded, [bid])
    assert {where.partition("resource.")[2] for where in faults} == {
        "blocks",
        "blocks[0].price",
        "blocks[1].price",
        "q_ratio",
    }
    faults = refused(client.submit_bids, bounded, [bid | {"blocks": blocks}])
    assert faults["bids[0] (gas).resource.blocks[1].price"] == "has 3 values for 2 periods"
    assert "finite" in faults["bids[0] (gas).resource.blocks[1].mw"]
    faults = refused(client.submit_bids, bounded, [bid | {"blocks": blocks[:1] * 101}])
    assert faults["bids[0] (gas).resource.blocks"] == "may have at most 100 blocks, not 101"


def test_a_participant_cannot_set_the_operators_costs_or_clip_its_forecast(services, day):
    sunny, town = (services.client_as("participant", name) for name in ("sunny", "town"))
    sun, demand = CASE.resources[:2]
    derated = sun.model_copy(update={"spill_cost": 1.0, "capacity_mw": (sun.capacity_mw, 0.9)})
    assert set(refused(sunny.submit_bids, day, [derated])) == {
        "bids[0] (sun-c).resource.spill_cost",
        "bids[0] (sun-c).resource.capacity_mw",
    }
    assert refused(town.submit_bids, day, [demand.model_copy(update={"shed_cost": 1e6})]) == {
        "bids[0] (town).resource.shed_cost": "only the operator may set it"
    }
    assert not services.client.submit_bids(day, [derated])[0].by_participant

    (receipt,) = sunny.submit_bids(day, [sun.model_copy(update={"forecast_mw": 0.1})])
    assert (receipt.by_participant, receipt.created_by) == (True, "sunny")
    operator = services.client
    operator.close_gate(day)
    run = operator.cancel_run(operator.start_clearing(day).id)
    assert operator.get_run_inputs(run.id).day_ahead.resources[0] == sun.model_copy(
        update={"spill_cost": 1.0}
    )


def test_a_retry_is_harmless_even_after_the_gate(client, day, name):
    def submit(_):
        return client.submit_bids(day, [gas(51)], key=name)

    with ThreadPoolExecutor(8) as pool:
        first, *repeats = pool.map(submit, range(8))
    client.submit_bids(day, [gas(52)])
    client.close_gate(day)
    assert [*repeats, submit(0)] == [first] * 8
    with pytest.raises(ConflictError, match="another request"):
        client.submit_bids(day, [gas(53)], key=name)
    assert len(client.list_bids(day, "gas", history=True)) == 3
    assert standing(client, day)["gas"] == gas(52)


def test_bids_that_race_the_gate_are_in_the_book_or_refused(client, day):
    accepted, lock = {}, threading.Lock()

    def bid_until_refused(bidder):
        with pytest.raises(StateError, match="closed at"):
            for count in range(2000):
                bid = gas(10_000 * bidder + count)
                (receipt,) = client.submit_bids(day, [bid])
                with lock:
                    assert accepted.setdefault(receipt.revision, bid) is bid

    with ThreadPoolExecutor(8) as pool:
        bidders = pool.map(bid_until_refused, range(8))
        eventually(lambda: len(accepted) > 40)
        client.close_gate(day)
        at_closing = client.list_bids(day, "gas", history=True)
        list(bidders)
    assert {entry.revision: entry.bid.resource for entry in at_closing[1:]} == accepted
    frozen = client.get_run_inputs(client.cancel_run(client.start_clearing(day).id).id)
    assert accepted[max(accepted)] in frozen.day_ahead.resources


def test_the_gate_closes_on_schedule(client, day):
    past = another_market(client, day, gate_close_time=datetime.now(UTC))
    assert client.get_market(past).state == "closed"
    with pytest.raises(StateError, match="closed at"):
        client.submit_bids(past, [gas(50)])
    tomorrow = datetime.now(UTC) + timedelta(days=1)
    future = another_market(client, day, id=f"{day}-3", gate_close_time=tomorrow)
    assert client.submit_bids(future, [gas(50)])[0].revision == 1


def test_registration_is_checked_and_only_a_capacity_may_change(client, day, name):
    (known,) = client.list_resources(day, "gas")
    stranger = Registration(id="new", participant=name, bus="9", kind="generator", capacity_mw=1)
    moved = known.model_copy(update={"bus": "2"})
    assert refused(client.register_resources, day, [stranger, moved]) == {
        "resources[0] (new).participant": f"unknown participant '{name}'",
        "resources[0] (new).bus": "unknown bus '9'",
        "resources[1] (gas).bus": "is registered as '1'",
    }
    client.register_resources(day, [known.model_copy(update={"capacity_mw": 4.0})])
    client.submit_bids(day, [gas(50, mw=4)])

    client.register_participants([Participant(id=name, name="Robert'); DROP TABLE --")])
    client.register_participants([Participant(id=name)])
    assert client.list_participants()[-1] == Participant(id=name, name="Robert'); DROP TABLE --")


def test_a_bus_that_the_markets_feeder_lacks_cannot_bid(client, day):
    client.put_feeder(day, small_day(buses=4).feeder)
    unit = Registration(id="far", participant="town", bus="3", kind="fixed_load", capacity_mw=1)
    client.register_resources(day, [unit])
    bid = FixedLoad.parse(load("far", 1, participant="town", bus="3"))
    assert set(refused(client.submit_bids, day, [bid])) == {"bids[0] (far).resource.bus"}


def test_an_unknown_market_is_not_found(client):
    for step in (client.list_bids, client.close_gate, client.get_market, client.list_runs):
        with pytest.raises(NotFoundError, match="no market 'nowhere'"):
            step("nowhere")
        assert set(refused(step, "no\0where")) == {"market_id"}


@pytest.mark.parametrize(("index", "cost"), [(0, "spill_cost"), (1, "shed_cost")])
def test_the_operators_cost_outlasts_the_owners_bids(services, client, day, index, cost):
    plain = CASE.resources[index]
    costed, own = (plain.model_copy(update={key: 0.0}) for key in (cost, "q_ratio"))
    owner = services.client_as("participant", plain.participant)
    client.submit_bids(day, [costed])
    for _ in range(2):
        owner.submit_bids(day, [own])
        assert standing(client, day)[plain.id] == own.model_copy(update={cost: 0.0})
        owner.withdraw_bids(day, plain.id)
    client.submit_bids(day, [plain])
    owner.submit_bids(day, [own])
    assert standing(client, day)[plain.id] == own


def test_registering_again_keeps_a_q_ratio_that_is_left_out(client, day):
    def register(**limits):
        unit = Registration(id="new", participant="gas", bus="1", kind="generator", **limits)
        client.register_resources(day, [unit])
        stored = client.list_resources(day)[-1]
        return stored.capacity_mw, stored.max_q_ratio

    assert register(capacity_mw=1) == (1, 1)
    assert register(capacity_mw=1, max_q_ratio=0) == (1, 0)
    assert register(capacity_mw=2) == (2, 0)


def test_a_heavy_batch_with_faults_is_not_read_to_its_end(client, day):
    [unit] = (own for own in CASE.resources if own.id == "gas")
    negative = unit.model_copy(
        update={"blocks": (unit.blocks[0].model_copy(update={"mw": -1}),) * 100}
    )
    faults = refused(client.submit_bids, day, [negative] * 200)
    assert re.fullmatch(r"those from bids\[\d\d\] on were not checked", faults["bids"])
    strangers = [negative.model_copy(update={"id": f"gas-{n}"}) for n in range(200)]
    assert set(refused(client.submit_bids, day, strangers).values()) == {
        f"is not registered on feeder '{day}'"
    }
