"""Resources that change after they have bid."""

from decimal import Decimal

import pytest

from feedermarket import InputError
from feedermarket.client import ResourceChange, StateError
from tests.services.elm_days import derate, energies, published
from tests.services.grid_days import FEW, phased_day
from tests.support.elm import ROOF, START, farm, town, turbine
from tests.support.markets.small_markets import load
from tests.support.markets.small_markets import market as small_market
from tests.support.services import refused


@pytest.mark.parametrize("capacity_mw", [0, 0.4])
def test_a_unit_registered_smaller_after_its_bid_is_cleared_so(
    services, client, feeder, opened, capacity_mw
):
    market = opened(town(), turbine(price=10))
    derate(client, feeder, capacity_mw)
    assert published(client, market).periods[0].import_mw == pytest.approx(3 - capacity_mw)
    [notice] = services.client_as("participant", "hillside").list_notices(market)
    assert f"now registered at {capacity_mw} MW" in notice.text


def test_a_resource_changes_owner_and_bus_and_retires_from_a_date(services, client, feeder, opened):
    before = opened(
        farm(), turbine(price=10), town(), day_ahead={"start": "2099-07-18T12:00:00-04:00"}
    )
    after = opened(farm(), turbine(price=10), town(), ROOF, suffix="b")
    with pytest.raises(InputError, match="unknown bus"):
        client.change_resource(feeder, ResourceChange(id="farm", start=START, bus=9))
    for change in (
        {"id": "farm", "participant": "retailer", "bus": 2},
        {"id": "turbine", "participant": "grower"},
        {"id": "roof", "retired": True},
        {"id": "town", "retired": True},
        {"id": "town"},
    ):
        client.change_resource(feeder, ResourceChange(start=START, **change))
    assert [own.id for own in client.list_resource_changes(feeder)] == ["farm", "turbine", "roof"]
    grower, hillside = (services.client_as("participant", n) for n in ("grower", "hillside"))
    assert [unit.id for unit in grower.list_resources(feeder)] == ["farm"]
    assert [unit.id for unit in grower.list_resources(feeder, time=START)] == ["turbine"]
    assert "is not registered" in str(refused(hillside.submit_bids, after, [turbine()]))
    assert [own.resource.id for own in grower.list_missing_bids(after)] == ["turbine"]
    assert energies(published(client, before), "turbine") == [1, 1]
    published(client, after)
    assert {(u.id, u.participant, u.bus) for u in client.get_case(after).resources} == {
        ("farm", "retailer", "2"),
        ("town", "retailer", "2"),
    }
    assert client.get_statement(after, "retailer").total == Decimal("-288.00")


def test_loading_a_smaller_day_cuts_no_bid_of_another(client, name):
    for market, mw in (name, 3), (f"{name}-next", 2):
        client.load_case(market, small_market(load("town", mw)), feeder_id=name)
    assert energies(published(client, name), "town") == [3]


def test_a_sold_load_keeps_its_demand_for_the_day_over_a_default(client, feeder, opened):
    opened(farm(0.2), day_ahead={"start": "2099-07-18T12:00:00-04:00"})
    market = opened(farm(0.7), suffix="b", standing_bids=True)
    client.correct_bids(market, [turbine()], reason="by telephone")
    for unit in "farm", "turbine":
        client.change_resource(feeder, ResourceChange(id=unit, start=START, participant="retailer"))
    client.change_resource(feeder, ResourceChange(id="turbine", start=START))
    assert [own.bid.offer for own in client.list_bids(market)] == [farm(0.7), turbine()]


def test_a_run_is_not_published_once_a_moved_resource_has_changed_phase_again(client, name):
    case = phased_day()
    pumps = tuple(unit for unit in case.resources if unit.id == "pumps")
    client.load_case(name, case.model_copy(update={"resources": pumps}))
    client.close_gate(name)
    client.change_resource(name, ResourceChange(id="pumps", start=case.start, phases="b"))
    run = client.clear(name, FEW)
    client.change_resource(name, ResourceChange(id="pumps", start=case.start, phases="c"))
    with pytest.raises(StateError, match="registrations have changed"):
        client.publish(run.id)
