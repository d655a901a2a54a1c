"""What the book asks of stores, ramps and uncertain loads."""

import pytest

from feedermarket import FixedLoad, Generator, Storage
from feedermarket.client.operations.cases import registration_of
from feedermarket_services.bids import linked_room
from tests.services.small_linked_day import battery, small_linked_day
from tests.support.markets.small_markets import backup, load
from tests.support.services import refused

CASE = small_linked_day()


@pytest.fixture
def day(client, name):
    client.load_case(name, CASE, with_bids=False, price_floor=1, price_cap=1000)
    return name


def faults(client, day, bid):
    """By field of the resource."""
    found = refused(client.submit_bids, day, [bid])
    return {where.partition(".resource.")[2]: fault for where, fault in found.items()}


@pytest.mark.parametrize(
    ("changes", "field", "fault"),
    [
        ({"min_mwh": [2, 0]}, "min_mwh", "in period 1: the most that it can reach is 1.9 MWh"),
        (
            {"charge_mw": 0, "use_mw": 0.1},
            "final_mwh",
            "period 2: the most that it can reach is 0.8",
        ),
        ({"initial_mwh": 3}, "initial_mwh", "is above capacity_mwh"),
        ({"charge_mw": [1, 1.5]}, "charge_mw or discharge_mw", "1.5 MW is above the registered"),
        ({"discharge_mw": 1.5}, "charge_mw or discharge_mw", "1.5 MW is above the registered"),
        ({"discharge_price": [0, 0.5]}, "discharge_price", "0.5 is below the floor"),
        ({"discharge_price": 1001}, "discharge_price", "is above the cap"),
        ({"reserve_increase": {"mw": 1, "price": 2000}}, "reserve_increase.price", "above the cap"),
        ({"use_mw": [0, 0, 0]}, "use_mw", "has 3 values for 2 periods"),
    ],
)
def test_a_stores_faults_are_named(client, day, changes, field, fault):
    [(where, message)] = faults(client, day, Storage.parse(battery(**changes))).items()
    assert where == field
    assert fault in message


def test_a_store_that_asks_nothing_for_discharge_passes_any_floor(services, day):
    services.client_as("participant", "storeco").submit_bids(day, [Storage.parse(battery())])
    one_way = Storage.parse(battery(charge_mw=[0.2, 0.7], discharge_mw=0))
    assert registration_of(one_way).capacity_mw == 0.7


@pytest.mark.parametrize("blocks", [[], [{"mw": 1, "price": 50}]])
def test_a_ramp_that_cannot_come_down_to_its_blocks_is_refused(client, day, blocks):
    bid = Generator.parse(backup(initial_mw=3, ramp_down_mw_per_hour=0.5) | {"blocks": blocks})
    fault = faults(client, day, bid)["ramp_down_mw_per_hour"]
    assert "period 1: from initial_mw, the least that it can reach is 2.5 MW" in fault


def test_only_the_operator_may_state_more_uncertainty_than_a_load_has_room_for(services, day):
    town = services.client_as("participant", "town")
    at_most, wild = (FixedLoad.parse(load("town", 1, bus="2", sigma_mw=s)) for s in (0.25, [0, 9]))
    town.submit_bids(day, [at_most])
    assert "9 MW is above 25% of the registered capacity" in faults(town, day, wild)["sigma_mw"]
    services.client.submit_bids(day, [wild])


def test_the_book_takes_no_more_linked_resources_than_can_be_cleared(client, day, monkeypatch):
    monkeypatch.setattr(linked_room, "MAX_LINKED_PERIODS", CASE.periods)
    cell, ramped = CASE.linked
    assert "past 1 stores and ramped" in refused(client.submit_bids, day, [cell, ramped])["bids"]
    client.submit_bids(day, [cell, Generator.parse(backup())])
    client.submit_bids(day, [cell])
    assert "bids" in refused(client.submit_bids, day, [ramped])
    client.withdraw_bids(day, cell.id)
    client.submit_bids(day, [ramped])
