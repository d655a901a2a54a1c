"""A day through the services, held against the library on its own."""

import asyncio

import pytest

from feedermarket.api import outcomes
from feedermarket.client import (
    AsyncClient,
    ConflictError,
    Forecast,
    NotFoundError,
    SiteForecast,
    StateError,
)
from feedermarket.core.errors import InfeasibleError
from feedermarket.dayahead.clearing import clear
from feedermarket.dayahead.settlement.metered import settle
from feedermarket.dayahead.uncertainty.scenarios import Scenarios
from feedermarket_services import paging
from tests.support.markets.random_cases import random_scenarios
from tests.support.markets.small_markets import load, market, statement
from tests.support.markets.small_markets import outcomes as scenarios_of
from tests.support.services import QUICK, SMALL_DAY_READINGS, refused, small_day

CASE = small_day()


@pytest.fixture(scope="module")
def result():
    return clear(CASE, QUICK)


def settled(result, **corrections):
    return settle(CASE, result, Scenarios.single(SMALL_DAY_READINGS | corrections, CASE.periods))


def publish_clearing(client, day):
    client.close_gate(day)
    return client.publish(client.clear(day, QUICK).id)


def test_a_day_gives_exactly_what_the_library_gives(client, day, result):
    progress = []
    assert client.get_market(day).state == "open"
    assert client.close_gate(day).state == "closed"
    run = client.clear(day, QUICK, on_progress=progress.append)
    assert progress[-1].done == progress[-1].total > 0
    assert client.get_run_outcome(run.id) == result
    with pytest.raises(NotFoundError, match="has published no clearing"):
        client.get_prices(day)

    client.publish(run.id)
    assert client.get_market(day).state == "cleared"
    assert client.get_case(day).model_dump_json() == CASE.model_dump_json()
    assert client.get_result(day).model_dump_json() == result.model_dump_json()
    assert [prices.dlmp for prices in client.get_prices(day)] == [p.dlmp for p in result.periods]
    assert [period.awards for period in client.get_awards(day, "sunny")] == [
        {site: period.awards[site] for site in ("sun-a", "sun-c")} for period in result.periods
    ]
    assert client.get_statement(day, "gas") == statement(result, "gas")

    client.submit_meter_readings(day, Scenarios.single(SMALL_DAY_READINGS, CASE.periods))
    client.publish(client.settle(day).id)
    settlement = settled(result)
    assert client.get_market(day).state == "settled"
    assert client.get_settlement(day).model_dump_json() == settlement.model_dump_json()
    assert (
        client.get_balancing_prices(day)[1].balancing_price == settlement.periods[1].balancing_price
    )
    assert client.get_statement(day, "dso", role="dso") == statement(settlement, "dso")
    assert client.get_statement(day, "gas", stage="clearing") == statement(result, "gas")
    with pytest.raises(NotFoundError, match="no statement for the participant 'dso'"):
        client.get_statement(day, "dso")


def test_pages_of_any_size_give_the_same_day(client, day, result, monkeypatch):
    monkeypatch.setattr(paging, "MAX_PAGE_BYTES", 1)
    monkeypatch.setattr(outcomes, "LINES_PER_PART", 2)
    publish_clearing(client, day)
    assert client.get_result(day) == result
    assert client.get_statement(day, "sunny") == statement(result, "sunny")
    assert [prices.period for prices in client.get_prices(day)] == [1, 2]


def test_the_asyncio_client_gives_the_same_day(services, name, result):
    async def run_day():
        async with AsyncClient(services.addresses, token=services.operator_token) as client:
            news = asyncio.ensure_future(anext(client.watch_publications(name)))
            await client.load_case(name, CASE)
            await client.close_gate(name)
            published = await client.publish((await client.clear(name, QUICK)).id)
            assert await news == published
            with pytest.raises(NotFoundError):
                await client.get_market("nowhere")
            return await client.get_result(name)

    assert services.run(run_day()) == result


def test_given_scenarios_are_cleared_exactly(client, day):
    scenarios = random_scenarios(CASE, seed=1)
    client.close_gate(day)
    run = client.clear(day, scenarios=scenarios)
    assert client.get_run_outcome(run.id) == clear(CASE, scenarios=scenarios)
    wrong = scenarios_of(periods=2, moon=[1.0])
    assert "moon" in refused(client.start_clearing, day, scenarios=wrong)


def test_a_market_without_renewables_settles_without_readings(client, name):
    case = market(load("town", 2))
    client.load_case(name, case)
    publish_clearing(client, name)
    client.publish(client.settle(name).id)
    assert client.get_statement(name, "town").total == -60


def test_the_correlation_follows_the_sites_whatever_the_order_of_bids(client, name, result):
    client.load_case(
        name,
        small_day(forecast_correlation=0).model_copy(update={"resources": CASE.resources[::-1]}),
    )
    sites = [
        SiteForecast(id=site.id, forecast_mw=site.forecast_mw, sigma_mw=site.sigma_mw)
        for site in CASE.renewables
    ]
    client.put_forecast(name, Forecast(sites=sites, correlation=CASE.forecast_correlation))
    publish_clearing(client, name)
    assert client.get_result(name) == result


def test_a_site_that_withdraws_leaves_the_correlation(client, day):
    client.withdraw_bids(day, "sun-a")
    publish_clearing(client, day)
    assert client.get_case(day).forecast_correlation == ((1, 0.1), (0.1, 1))


def test_the_operators_forecast_replaces_the_bidders(client, day):
    site = SiteForecast(id="sun-c", forecast_mw=0.25, sigma_mw=[0.01, 0.02])
    client.put_forecast(day, Forecast(sites=[site], correlation=[[1]]))
    client.close_gate(day)
    assert set(refused(client.start_clearing, day)) == {"sun-a", "sun-b"}
    client.put_forecast(day, Forecast(sites=[site], correlation=0.3))
    publish_clearing(client, day)
    first, *others = client.get_case(day).renewables
    assert (first.forecast_mw, first.sigma_mw) == (0.25, (0.01, 0.02))
    assert tuple(others) == CASE.renewables[1:]


def test_an_infeasible_day_raises_what_the_library_raises(client, name):
    case = market(load("town", 2), line={"max_mw": 1})
    with pytest.raises(InfeasibleError) as direct:
        clear(case, QUICK)
    client.load_case(name, case)
    client.close_gate(name)
    with pytest.raises(InfeasibleError) as served:
        client.clear(name, QUICK)
    assert served.value.shortfalls == direct.value.shortfalls
    with pytest.raises(StateError, match="failed"):
        client.publish(client.list_runs(name)[0].id)


def test_steps_out_of_order_are_refused(client, day, name):
    with pytest.raises(StateError, match="close its gate"):
        client.start_clearing(day)
    with pytest.raises(StateError, match="no published clearing"):
        client.submit_meter_readings(day, SMALL_DAY_READINGS)
    with pytest.raises(StateError, match="no published clearing"):
        client.start_settlement(day)
    unpriced = client.get_market(day).terms.model_copy(update={"id": f"{day}-2"})
    client.close_gate(client.open_market(unpriced).terms.id)
    with pytest.raises(StateError, match="no wholesale prices"):
        client.start_clearing(unpriced.id)
    faults = refused(client.set_wholesale_prices, day, [1, 2, 3])
    assert faults == {"wholesale_price": "has 3 values for 2 periods"}


def test_a_market_keeps_its_terms_and_its_feeders_version(client, day):
    opened = client.get_market(day)
    assert client.put_feeder(day, CASE.feeder).version == 1
    assert client.put_feeder(day, small_day(buses=4).feeder).version == 2
    assert [stored.version for stored in client.list_feeders(day)] == [1, 2]
    assert client.get_feeder(day, 1) == CASE.feeder
    assert client.open_market(opened.terms.model_copy(update={"feeder_version": 0})) == opened
    with pytest.raises(ConflictError):
        client.open_market(opened.terms.model_copy(update={"price_cap": 100.0}))
    assert opened in client.list_markets()
    publish_clearing(client, day)
    assert client.get_case(day).feeder == CASE.feeder


def test_a_published_price_stays_put(client, day):
    client.close_gate(day)
    stale = client.clear(day, QUICK)
    client.set_wholesale_prices(day, 31)
    first, second = client.clear(day, QUICK), client.clear(day, QUICK)
    with pytest.raises(StateError, match="wholesale prices have changed"):
        client.publish(stale.id)
    assert client.publish(first.id) == client.publish(first.id)
    for step in (
        lambda: client.publish(second.id),
        lambda: client.start_clearing(day),
        lambda: client.set_wholesale_prices(day, 32),
    ):
        with pytest.raises(StateError, match="already cleared"):
            step()
    assert [publication.run_id for publication in client.list_publications(day)] == [first.id]


def test_corrected_readings_give_a_new_version_and_keep_the_old(client, day, result):
    publish_clearing(client, day)
    faults = refused(client.submit_meter_readings, day, {"sun-a": [400, 0.6]})
    assert "not between 0 and the capacity" in faults["period 1, sun-a"]
    assert set(refused(client.submit_meter_readings, day, {"coal": 1.0})) == {"coal"}
    client.submit_meter_readings(day, {"sun-a": SMALL_DAY_READINGS["sun-a"]})
    assert set(refused(client.start_settlement, day)) == {"sun-b", "sun-c"}
    client.submit_meter_readings(day, SMALL_DAY_READINGS)
    client.publish(client.settle(day).id)
    stale = client.settle(day)

    client.submit_meter_readings(day, {"sun-b": 0.1})
    assert client.publish(client.settle(day).id).version == 2
    with pytest.raises(StateError, match="meter readings have changed"):
        client.publish(stale.id)
    assert client.get_settlement(day) == settled(result, **{"sun-b": [0.1, 0.1]})
    assert client.get_settlement(day, version=1) == settled(result)


def test_night_draw_is_settled_as_no_output(client, day):
    publish_clearing(client, day)
    assert refused(client.settle, day)["sun-a"] == "has no meter readings yet"
    assert set(refused(client.submit_meter_readings, day, {"sun-a": [-0.026, 0]})) == {
        "period 1, sun-a"
    }
    client.submit_meter_readings(day, SMALL_DAY_READINGS | {"sun-a": [-0.025, 0.6]})
    client.publish(client.settle(day).id)
    nothing = Scenarios.single(SMALL_DAY_READINGS | {"sun-a": [0, 0.6]}, CASE.periods)
    assert client.get_settlement(day) == settle(CASE, client.get_result(day), nothing)
