"""Stores, ramps, trade and uncertain load through the services, against the same day from files."""

from itertools import groupby
from operator import attrgetter

import pytest

from feedermarket.api.convert import to_message
from feedermarket.api.outcomes import join, split
from feedermarket.api.v1 import market_pb2
from feedermarket.client import Forecast, LoadForecast, PermissionDeniedError
from feedermarket.dayahead.clearing import clear
from feedermarket.dayahead.results import Settlement
from feedermarket.dayahead.settlement.metered import settle
from feedermarket.dayahead.uncertainty.scenarios import Scenarios
from feedermarket.examples import example_folder, load_example
from feedermarket.formats.markets.scenarios import read_scenarios
from feedermarket_services.clearing import markets
from tests.services.small_linked_day import small_linked_day
from tests.support.markets.small_markets import load
from tests.support.services import QUICK, refused, running_services, sqlite_in

CASE = small_linked_day()


@pytest.fixture(scope="module")
def services(tmp_path_factory):
    with running_services(sqlite_in(tmp_path_factory.mktemp("linked"))) as running:
        yield running


def bid_as_owners(services, market_id, resources):
    for owner, own in groupby(resources, attrgetter("participant")):
        services.client_as("participant", owner).submit_bids(market_id, own)


def frozen_case(client, market_id):
    client.close_gate(market_id)
    return client.get_run_inputs(client.clear(market_id, QUICK).id).day_ahead.case()


def test_rural99_goes_from_its_owners_bids_to_the_statements_that_files_give(services, client):
    case = load_example("rural99")
    scenarios = read_scenarios(example_folder("rural99") / "scenarios.csv", case)
    client.load_case("rural", case, with_bids=False)
    bid_as_owners(services, "rural", case.resources)
    client.close_gate("rural")
    client.publish(client.clear("rural", scenarios=scenarios).id)
    result = clear(case, scenarios=scenarios)
    assert client.get_case("rural") == case
    assert client.get_result("rural") == result

    # The first scenario comes true, and the busiest store does nothing.
    store = max(
        case.linked, key=lambda unit: sum(p.awards[unit.id].energy_mw for p in result.periods)
    )
    readings = {store.id: [0.0] * case.periods} | {
        site: [table[0, column] for table in scenarios.output_mw]
        for column, site in enumerate(scenarios.sites)
    }
    client.submit_meter_readings("rural", readings)
    client.publish(client.settle("rural").id)
    settlement = settle(case, result, Scenarios.single(readings, case.periods))
    assert client.get_settlement("rural") == settlement
    assert sum(statement.total for statement in settlement.statements) == 0
    own = services.client_as("participant", store.participant).get_statement("rural")
    assert own in settlement.statements
    assert {line.resource for line in own.lines if line.item == "uninstructed_deviation"} == {
        store.id
    }


def test_any_resource_is_metered_and_corrected_and_only_its_owner_learns_of_it(services, name):
    client = services.client
    client.load_case(name, CASE)
    client.close_gate(name)
    client.publish(client.clear(name, QUICK).id)
    client.submit_meter_readings(name, {"cell": [-1, 0]})
    assert refused(client.settle, name) == {"sun": "has no meter readings yet"}
    assert "nobody" in refused(client.submit_meter_readings, name, {"nobody": 1})
    assert "negative" in refused(client.submit_meter_readings, name, {"town": -1})["period 1, town"]
    client.submit_meter_readings(name, {"sun": [0.5, 0.4], "town": 0.9})
    client.publish(client.settle(name).id)
    assert client.get_settlement(name).unmetered == ("farm", "gas")

    client.submit_meter_readings(name, {"cell": [-1, 0.81]})
    run = client.settle(name)
    client.publish(run.id)
    owner, rival = (services.client_as("participant", who) for who in ("storeco", "sunny"))
    [correction] = owner.get_corrections(name)
    gone = {line.item: line.before for line in correction.lines if not line.after}
    # It had been 0.81 MWh short, of which 0.1 is tolerated.
    assert float(gone["uninstructed_deviation"].quantity) == pytest.approx(-0.81)
    assert float(gone["deviation_penalty"].amount) == pytest.approx(-0.71 * 7)
    assert client.get_frozen_run(run.id).replay().same

    awards = [period.awards["cell"] for period in owner.get_awards(name)]
    assert [award.stored_mwh for award in awards] == pytest.approx([1.9, 1])
    seen = [
        read(name)
        for read in (
            *(rival.get_awards, rival.get_statement, rival.get_corrections),
            *(rival.get_market, rival.get_prices, rival.get_balancing_prices),
        )
    ]
    assert [word for word in ("cell", "storeco", "farm", "gas") if word in repr(seen)] == []
    with pytest.raises(PermissionDeniedError):
        rival.get_settlement(name)


def test_the_operators_forecast_replaces_a_loads_own_uncertainty(services, client, name):
    # A matrix has a row for each renewable, and none for a load.
    case = small_linked_day(forecast_correlation=[[1]])
    client.load_case(name, case, with_bids=False)
    town, *others = case.resources
    bid_as_owners(services, name, [town.model_copy(update={"sigma_mw": 0.25}), *others])
    assert frozen_case(client, name) == case

    forecast = client.get_forecast(name)
    client.put_forecast(name, forecast.model_copy(update={"loads": ()}))
    assert frozen_case(client, name).resources[0].sigma_mw == 0.25
    for misplaced, unit in (
        ({"loads": [LoadForecast(id="gas", sigma_mw=1)]}, "gas"),
        ({"sites": [*forecast.sites, {"id": "town", "forecast_mw": 1, "sigma_mw": 0}]}, "town"),
    ):
        client.put_forecast(name, Forecast.parse({"sites": forecast.sites} | misplaced))
        assert list(refused(client.clear, name)) == [unit]


def test_one_more_uncertain_load_cannot_make_the_terms_impossible(services, client, name):
    case = small_linked_day(load_correlation=-0.9)
    case = case.parse(vars(case) | {"resources": [*case.resources, load("mill", 0.4)]})
    client.load_case(name, case)
    bid_as_owners(services, name, [case.resources[-1].model_copy(update={"sigma_mw": 0.1})])
    assert frozen_case(client, name).load_correlation == -0.5


def test_what_could_not_be_cleared_is_refused_when_it_is_asked_for(client, name):
    client.load_case(name, CASE)
    assert refused(client.set_wholesale_prices, name, [20, 74]) == {
        "wholesale_price": "is below the market's export_price in period 2"
    }
    client.set_wholesale_prices(name, 75)
    client.close_gate(name)
    paper = QUICK.model_copy(update={"method": "paper"})
    assert "link (cell, gas)" in refused(client.start_clearing, name, paper)["options.method"]
    assert client.list_runs(name) == []


def test_terms_stored_before_there_was_export_are_the_same_terms(client, day, monkeypatch):
    terms = client.get_market(day).terms.model_copy(update={"id": f"{day}-old"})
    old = to_message(market_pb2.MarketTerms, terms)
    for field in "export_limit_mw", "load_correlation":
        old.day_ahead.ClearField(field)
    create = markets.create

    def create_as_before(sql, *arguments):
        create(sql, *arguments)
        row = {"terms": old.SerializeToString(), "body": None}
        sql.execute(markets.markets.update().filter_by(id=terms.id), row)

    with monkeypatch.context() as patch:
        patch.setattr(markets, "create", create_as_before)
        opened = client.open_market(terms)
    assert client.open_market(terms) == opened


def test_a_settlement_that_names_every_resource_fits_in_default_messages():
    names = [f"{n:é>200}" for n in range(12_000)]
    warnings = [
        f"{name} bid at most 1 MW but reads 1000 MW; is that in kW?" for name in names[:5000]
    ]
    settlement = Settlement(
        name="large", cost=1, warnings=warnings, periods=(), statements=(), unmetered=names
    )
    parts = list(split(settlement))
    assert max(part.ByteSize() for part in parts) < 2 * 2**20
    assert join(Settlement, parts) == settlement
