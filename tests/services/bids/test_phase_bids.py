"""Registrations and bids by phase."""

import pytest

from feedermarket.api.convert import to_message
from feedermarket.api.v1 import bids_pb2
from feedermarket.client import Participant, Registration
from feedermarket.client.operations.cases import registration_of
from feedermarket.client.plans import call
from tests.services.grid_days import phased_day
from tests.support.services import refused, small_day

CASE = phased_day()
UNITS = {unit.id: unit for unit in CASE.resources}


def changed(record, **fields):
    return record.parse(vars(record) | fields)


@pytest.fixture
def market(client, name):
    client.load_case(name, CASE, with_bids=False)
    return name


def test_a_bid_is_on_its_registrations_connection_however_it_is_spelled(client, market):
    bids = [
        changed(UNITS["pumps"], phases="b"),
        changed(UNITS["village-b"], phases=None),
        changed(UNITS["engine"], connection="delta"),
    ]
    assert refused(client.submit_bids, market, bids) == {
        "bids[0] (pumps).resource.phases": "is registered as 'a'",
        "bids[1] (village-b).resource.phases": "is registered as 'b'",
        "bids[2] (engine).resource.connection": "is registered as 'wye'",
    }
    alike = [
        changed(UNITS["engine"], phases="abc", connection="wye"),
        changed(UNITS["farm-c"], phases=None, connection=None),
        changed(UNITS["mill-abc"], phases=None, connection=None),
    ]
    assert len(client.submit_bids(market, alike)) == 3

    def send(**fields):
        bid = to_message(bids_pb2.Bid, resource=vars(UNITS["ridge-ca"]) | fields)
        return client.execute(call(bids_pb2.SubmitBidsRequest, market_id=market, bids=[bid]))

    assert send(phases="AC", connection="Delta").revisions
    assert list(refused(send, phases="n")) == ["bids[0] (ridge-ca).resource.phases"]


def test_a_registration_must_fit_its_bus_and_then_keeps_its_connection(client, market):
    new = Registration(id="new", participant="growers", bus="farm", kind="generator", capacity_mw=1)
    pumps = registration_of(UNITS["pumps"])
    unfit = [
        changed(new, phases="a"),
        changed(new, id="wye", bus="mill", phases="ab"),
        changed(new, id="delta", connection="delta"),
        changed(pumps, phases="c"),
    ]
    assert refused(client.register_resources, market, unfit) == {
        "resources[0] (new).phases": "bus farm has only c",
        "resources[1] (wye).connection": "must be delta on 2 or 3 phases: bus mill has no neutral",
        "resources[2] (delta).connection": "delta needs two phases or three, not c alone",
        "resources[3] (pumps).phases": "is registered as 'a'",
    }
    client.register_resources(market, [changed(pumps, phases=None, capacity_mw=2)])
    assert changed(pumps, capacity_mw=2) in client.list_resources(market)


def test_a_registration_on_a_later_version_is_refused_by_name_when_it_bids(client, market):
    client.put_feeder(market, CASE.feeder.parse(_balanced_with("farm")))
    unit = changed(UNITS["dryer"], id="late", phases="a")
    client.register_resources(market, [registration_of(unit)])
    assert refused(client.submit_bids, market, [unit]) == {
        "bids[0] (late).resource.phases": (
            "is registered in a way that this market's feeder cannot take: bus farm has only c"
        )
    }


def _balanced_with(bus):
    buses = [{"id": bus, "kv": 12.47, "v_min_pu": 0.9, "v_max_pu": 1.1}]
    feeder = {"base_mva": 1, "substation": bus, "substation_voltage_pu": 1}
    return feeder | {"buses": buses, "branches": []}


def test_a_resource_gains_its_phases_once_and_a_balanced_market_need_not_hear_of_them(client, day):
    town = next(unit for unit in small_day().resources if unit.id == "town")
    client.register_resources(day, [changed(registration_of(town), phases="b")])
    assert client.submit_bids(day, [town])
    assert refused(client.submit_bids, day, [changed(town, phases="c")])
    assert refused(client.register_resources, day, [changed(registration_of(town), phases="c")])


def test_a_rival_learns_nothing_of_a_resources_phases(services, market):
    services.client.register_participants([Participant(id="nosy")])
    nosy = services.client_as("participant", "nosy")

    def refusal(resource_id):
        bid = changed(UNITS["dryer"], id=resource_id, participant="nosy", phases="a")
        return repr(refused(nosy.submit_bids, market, [bid])).replace(resource_id, "ID")

    assert refusal("dryer") == refusal("no-such")
