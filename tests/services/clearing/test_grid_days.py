"""Phases, loops and regulators through the services, against the same days from files."""

from itertools import groupby
from operator import attrgetter

import pytest

from feedermarket.access.clearing import clear_auction
from feedermarket.access.metering import Profile
from feedermarket.api.outcomes import split
from feedermarket.client import DayAheadTerms, MarketTerms
from feedermarket.dayahead.clearing import clear
from feedermarket.dayahead.settlement.metered import settle
from feedermarket.dayahead.uncertainty.scenarios import Scenarios
from feedermarket.examples import example_folder
from feedermarket.formats.markets.auctions import read_auction
from feedermarket.formats.markets.cases import read_feeder
from tests.services.grid_days import FEW, PHASED_READINGS, meshed_day, phased_day
from tests.support.services import (
    SMALL_DAY_READINGS,
    access_bid,
    refused,
    running_services,
    small_auction,
    small_day,
    sqlite_in,
)

PHASED, MESHED = phased_day(), meshed_day()


@pytest.fixture(scope="module")
def services(tmp_path_factory):
    with running_services(sqlite_in(tmp_path_factory.mktemp("grids"))) as running:
        yield running


def through_the_services(services, market_id, case, readings):
    """The day's result and settlement, which must be those from files, and must replay."""
    client = services.client
    client.load_case(market_id, case, with_bids=False)
    for owner, own in groupby(case.resources, attrgetter("participant")):
        services.client_as("participant", owner).submit_bids(market_id, own)
    client.close_gate(market_id)
    client.publish((run := client.clear(market_id, FEW)).id)
    client.submit_meter_readings(market_id, readings)
    client.publish(client.settle(market_id).id)

    result = clear(case, FEW)
    settlement = settle(case, result, Scenarios.single(readings, case.periods))
    assert client.get_feeder(market_id) == case.feeder
    assert client.get_case(market_id) == case
    assert client.get_result(market_id) == result
    assert client.get_settlement(market_id) == settlement
    assert client.get_frozen_run(run.id).replay().same
    return result, settlement


@pytest.fixture(scope="module")
def phased(services):
    return through_the_services(services, "phased", PHASED, PHASED_READINGS)


def test_anyone_reads_the_prices_by_phase_and_the_positions_but_no_flow(services, phased):
    observer = services.client_as("observer")
    published = observer.get_prices("phased") + observer.get_balancing_prices("phased")
    for public, whole in zip(published, phased[0].periods + phased[1].periods, strict=True):
        assert vars(public) == {name: getattr(whole, name) for name in vars(public)}
        tables = {name: own for name, own in public if isinstance(own, dict)}
        assert [name for name, figures in tables.items() if not figures] == ["penalty_part"]
        assert [name for name in vars(public) if "voltage" in name or "mw" in name] == []


def test_awards_have_the_price_at_which_their_statement_pays(services, phased):
    owner, period = services.client_as("participant", "sunward"), phased[0].periods[0]
    prices = owner.get_awards("phased")[0].prices
    assert list(prices) == ["battery", "farm-solar", "lane-solar", "roof-solar"]
    assert prices["battery"].dlmp == period.phase_dlmp["ridge"]["c"] != period.dlmp["ridge"]
    assert prices["roof-solar"].reactive_price == period.delta_reactive_price["houses"]["ab"]
    lines = owner.get_statement("phased", stage="clearing").lines
    paid = {n.resource: float(n.price) for n in lines if (n.period, n.item) == (1, "energy")}
    assert paid
    assert paid == pytest.approx({name: prices[name].dlmp for name in paid}, abs=1e-5)
    engine = services.client.get_awards("phased", "millers")[0].prices["engine"]
    assert (engine.bus, engine.phases, engine.dlmp) == ("village", "abc", period.dlmp["village"])


def test_a_period_of_8500_nodes_fits_grpcs_default_limit(phased):
    period = phased[0].periods[0]
    # As many buses with three, two and one phases as the IEEE circuit has, with ids as long.
    counts = {"village": 650, "houses": 2360, "lane": 1870}
    copies = {f"{bus:.2}{n:08}": bus for bus, count in counts.items() for n in range(count)}
    grown = {
        name: {copy: figures[bus] for copy, bus in copies.items() if bus in figures}
        for name, figures in period
        if isinstance(figures, dict) and "village" in figures
    }
    large = phased[0].model_copy(update={"periods": (period.model_copy(update=grown),)})
    assert 2**20 < max(part.ByteSize() for part in split(large)) < 3 * 2**20


def test_a_meshed_feeder_with_a_regulator(services):
    result, _ = through_the_services(services, "meshed", MESHED, SMALL_DAY_READINGS)
    prices = services.client_as("observer").get_prices("meshed")[0]
    assert prices.taps == result.periods[0].taps
    assert prices.taps["s0"] > 1
    assert not prices.phase_dlmp


def terms_of(name, case, **changes):
    day_ahead = vars(DayAheadTerms.of(case)) | changes
    return MarketTerms.parse({"id": name, "feeder_id": name, "day_ahead": day_ahead})


@pytest.mark.parametrize(
    ("case", "model", "words"),
    [
        (PHASED, "ac", "must be three_phase"),
        (MESHED, "linear", "the feeder's branches[3] closes a loop"),
        (small_day(), "three_phase", "needs a feeder with phases"),
    ],
    ids=["phases", "loop", "balanced"],
)
def test_a_model_that_does_not_suit_the_feeder_opens_no_market(client, name, case, model, words):
    client.put_feeder(name, case.feeder)
    faults = refused(client.open_market, terms_of(name, case, network_model=model))
    assert words in faults["day_ahead.network_model"]
    assert name not in [market.terms.id for market in client.list_markets()]


def test_sold_access_must_be_on_phases_that_the_feeder_has(client, name):
    client.put_feeder(name, PHASED.feeder)
    buses = [{"bus": "farm", "phases": "c"}, {"bus": "farm", "phases": "a"}]
    terms = terms_of(name, PHASED, access={"power_factor": 1, "buses": buses})
    assert refused(client.open_market, terms) == {
        "day_ahead.access.buses[1].phases": "bus farm has only c"
    }


def test_an_auction_is_held_to_its_feeder_too(client, name):
    client.put_feeder(name, PHASED.feeder)
    own = small_auction().model_dump(exclude={"feeder", "bids", "aggregators"})

    def faults(**changes):
        terms = {"id": name, "feeder_id": name, "auction": own | changes}
        return refused(client.open_market, MarketTerms.parse(terms))

    assert "must be three_phase" in faults()["auction.network_model"]
    ranges = [{"bus": "lane", "phases": "a", "min_mw": -0.1, "max_mw": 0}]
    assert faults(network_model="three_phase", utility_range=ranges) == {
        "auction.utility_range[0].phases": "bus lane has only b"
    }


def test_a_markets_voltage_limits_make_no_version_of_its_feeder(client, name):
    own = read_feeder(example_folder("phases12") / "feeder.json")
    client.put_feeder(name, own)
    assert client.load_case(name, PHASED).terms.limited(own) == PHASED.feeder != own
    assert client.get_feeder(name) == own


def test_a_feeder_whose_equations_cannot_be_built_is_not_stored(client, name):
    buses = [
        b.model_copy(update={"phases": "bc"}) if b.id == "lane" else b for b in PHASED.feeder.buses
    ]
    faults = refused(client.put_feeder, name, PHASED.feeder.model_copy(update={"buses": buses}))
    assert "lane" in faults["feeder"]
    assert client.list_feeders(name) == []


def test_an_auction_by_phase_is_loaded_priced_and_metered(services, client, name, tmp_path):
    bids = [
        access_bid("sunward", "ridge", "injection", (0.05, 30)) | {"phases": "c"},
        access_bid("sunward", "cross", "withdrawal", (0.05, 20)),
    ]
    history = [{"bus": "village", "phases": "a", "injection_mw": [-0.1, -0.2, -0.15, -0.12]}]
    auction = small_auction(
        feeder=PHASED.feeder,
        network_model="three_phase",
        bids=bids,
        utility_history=history,
        risk_level=0.1,
    )
    client.load_auction(name, auction)
    owner = services.client_as("participant", "sunward")
    assert not owner.get_market(name).terms.auction.utility_history
    client.close_gate(name)
    client.publish(client.clear(name).id)
    assert client.get_auction_result(name) == (result := clear_auction(auction))
    public = owner.get_access_prices(name)[0]
    assert vars(public) == {field: getattr(result.periods[0], field) for field in vars(public)}
    assert public.phase_injection_price["ridge"]

    def profile(bus, injection_mw, **connection):
        return Profile(participant="sunward", bus=bus, injection_mw=injection_mw, **connection)

    on_each = [profile("ridge", 0.01, phases=phase) for phase in "ac"]
    client.submit_profiles(name, [*on_each, profile("cross", -1)])
    # A correction replaces the same meter's profile, however it spells the connection.
    client.submit_profiles(name, [profile("cross", -0.01, phases="abc", connection="wye")])
    client.publish((run := client.settle(name)).id)
    assert {(breach.bus, breach.phases) for breach in owner.get_breaches(name)} == {("ridge", "a")}
    client.get_frozen_run(run.id).export(tmp_path)
    assert read_auction(tmp_path / "auction.json") == auction
    assert "1,sunward,ridge,a,,0.01" in (tmp_path / "profiles.csv").read_text()
