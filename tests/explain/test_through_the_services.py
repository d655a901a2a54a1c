"""The operator sees everything, and a participant nothing of a rival."""

import json

import pytest

from feedermarket.client import NotFoundError, PermissionDeniedError
from feedermarket.explain.auction import explain_auction
from feedermarket.explain.dayahead import explain_day
from tests.support.manual import environment_of, feedermarket
from tests.support.markets.phase_days import on_phases
from tests.support.markets.small_markets import generator, load, market, outcomes
from tests.support.services import refused, running_services, small_auction, sqlite_in

# Behind a 1 MW line, the price is 50 whoever of these sets it, wherever it is and however large.
RIVALS = {
    "one": [generator("gas", 3, 50)],
    "other": [
        generator("diesel", 7, 50, bus="2"),
        generator("turbine", 4, 50),
        generator("hydro", 0.5, 12, bus="2"),
    ],
}


def day(rivals):
    return market(load("town", 3, bus="2"), *rivals, buses=3, line={"max_mw": 1})


@pytest.fixture(scope="module")
def services(tmp_path_factory):
    with running_services(sqlite_in(tmp_path_factory.mktemp("explain"))) as running:
        client = running.client
        for name, rivals in RIVALS.items():
            client.load_case(name, day(rivals))
            client.close_gate(name)
            client.publish(client.clear(name, scenarios=outcomes()).id)
        client.load_auction("sold", small_auction())
        client.close_gate("sold")
        client.publish(client.clear("sold").id)
        yield running


def offers(explanation):
    return [offer.participant for price in explanation.prices for offer in price.marginal_offers]


def test_the_operator_gets_what_the_library_gives(services):
    client = services.client
    whole = client.explain("other", "2", 1)
    assert whole == explain_day(client.get_case("other"), client.get_result("other"), "2", 1)
    assert offers(whole) == ["diesel", "turbine"]
    sale = client.get_auction("sold"), client.get_auction_result("sold")
    assert client.explain("sold", "2", 1) == explain_auction(*sale, "2", 1)


def test_a_participant_cannot_tell_apart_markets_with_other_rivals(services):
    town = services.client_as("participant", "town")
    for bus in "012":
        assert town.explain("one", bus, 1) == town.explain("other", bus, 1)
    [price] = town.explain("one", "2", 1).prices
    [limit] = price.limits
    assert (limit.element, limit.contribution, limit.shadow_price) == ("line-1", 20, None)
    assert price.marginal_offers == ()


def test_a_participant_sees_its_own_marginal_offer_alone(services):
    diesel = services.client_as("participant", "diesel")
    own = diesel.explain("other", "1", 1)
    assert offers(own) == ["diesel"]
    assert own == services.client.explain("other", "1", 1, participant="diesel")
    with pytest.raises(PermissionDeniedError):
        diesel.explain("other", "1", 1, participant="turbine")
    assert offers(services.client_as("participant", "sunny").explain("sold", "2", 1)) == ["sunny"]
    assert offers(services.client_as("participant", "town").explain("sold", "2", 1)) == []


def test_only_a_published_price_is_explained(services):
    client = services.client
    client.load_case("unpublished", day(RIVALS["one"]), feeder_id="one")
    client.close_gate("unpublished")
    client.clear("unpublished", scenarios=outcomes())
    with pytest.raises(NotFoundError, match="no published clearing"):
        services.client_as("participant", "town").explain("unpublished", "1", 1)
    assert set(refused(client.explain, "one", "9", 0)) == {"bus", "period"}


def test_a_price_between_two_phases(services):
    client = services.client
    client.load_case("phases", on_phases())
    client.close_gate("phases")
    client.publish(client.clear("phases", scenarios=outcomes()).id)
    day, asked = (client.get_case("phases"), client.get_result("phases")), ("ridge", 1)
    between = {"phases": "ca", "connection": "delta"}
    assert client.explain("phases", *asked, **between) == explain_day(*day, *asked, **between)
    own = services.client_as("participant", "pumps").explain("phases", *asked, phases="c")
    assert own == explain_day(*day, *asked, phases="c", participant="pumps")
    assert set(refused(lambda: client.explain("phases", *asked, phases="b"))) == {"phases"}


def test_the_command(services, monkeypatch):
    token = {"FEEDERMARKET_TOKEN": services.token_for("participant", "diesel")}
    for name, value in (environment_of(services) | token).items():
        monkeypatch.setenv(name, value)
    line = "explain --market other --bus 1 --period 1"
    text, data = feedermarket(line).stdout, feedermarket(f"{line} --json").stdout
    assert json.loads(data)["participant"] == "diesel"
    assert "diesel" in text
    assert [rival for rival in ("turbine", "hydro", "town") if rival in text + data] == []
