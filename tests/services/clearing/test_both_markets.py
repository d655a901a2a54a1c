"""A day-ahead market under the access that an auction has sold."""

import pytest

from feedermarket.client import AuctionTerms, DayAheadTerms, MarketTerms, NotFoundError, StateError
from feedermarket.core.errors import InputError
from tests.support.markets.small_markets import generator, load, market
from tests.support.services import QUICK, refused, small_auction

# The line carries 1 MW, and the load beyond it draws 0.8. Gas at 50 can stand in for imports at 30.
CASE = market(
    load("town", 0.8, bus="2"),
    generator("gas", 0.4, 50),
    buses=3,
    line={"max_mw": 1},
    periods=2,
    network_model="linear",
)


def sell(client, name, auction):
    client.load_auction(name, auction)
    client.close_gate(name)
    return client.publish(client.clear(name).id)


def test_the_day_keeps_headroom_for_the_access_sold(client, name):
    sold = sell(client, name, small_auction())
    client.load_case(day := f"{name}-day", CASE, auction_id=name)
    client.close_gate(day)
    client.publish((run := client.clear(day, QUICK)).id)
    assert run.versions["auction_run"] == sold.run_id
    withdrawals = {held.bus: held.withdrawal_mw for held in client.get_case(day).access.buses}
    assert withdrawals == {"1": (0, 0), "2": pytest.approx((0.5, 0.5))}
    # With 0.5 MW of the line sold, 0.3 MW moves from imports to gas in each hour.
    result = client.get_result(day)
    assert [period.import_mw for period in result.periods] == pytest.approx([0.5, 0.5])
    assert result.headroom_cost == pytest.approx(2 * 0.3 * (50 - 30))
    assert client.get_frozen_run(run.id).replay().same


def test_an_auction_around_a_case_sells_only_what_the_case_leaves(services, client, name):
    terms = AuctionTerms.of(small_auction()).around(CASE)
    sell(client, name, small_auction(**vars(terms)))
    first = client.get_access_awards(name, "town")[0]
    assert sum(award.withdrawal_mw for award in first.awards) == pytest.approx(0.2)
    # The range tells what the day-ahead market's participants may do.
    observer = services.client_as("observer")
    assert client.get_market(name).terms.auction == terms
    assert observer.get_market(name).terms.auction.utility_range == ()
    assert observer.list_markets()[-1].terms.auction.utility_range == ()


def test_access_given_in_the_terms_is_shown_to_the_operator_alone(services, client, name):
    access = {"power_factor": 1, "buses": [{"bus": "2", "injection_mw": 0.1}]}
    client.load_case(name, CASE.parse(vars(CASE) | {"access": access}))
    assert client.get_market(name).terms.day_ahead.access.buses[0].injection_mw == 0.1
    assert services.client_as("observer").get_market(name).terms.day_ahead.access is None


def test_a_market_opens_only_on_a_published_auction_that_fits(client, name):
    def open_day(auction_id=name, feeder_id=name, **changes):
        terms = DayAheadTerms.of(CASE).model_copy(update=changes)
        place = {"id": f"{name}-day", "feeder_id": feeder_id, "auction_id": auction_id}
        return client.open_market(MarketTerms(**place, day_ahead=terms))

    client.load_auction(name, small_auction())
    client.close_gate(name)
    run = client.clear(name)
    with pytest.raises(StateError, match="no published clearing"):
        open_day()
    client.publish(run.id)
    with pytest.raises(NotFoundError):
        open_day(auction_id="no such auction")
    with pytest.raises(InputError, match="does not cover"):
        open_day(periods=3)
    with pytest.raises(InputError, match="different feeder"):
        client.load_case(f"{name}-day", market(buses=3, periods=2), auction_id=name)
    client.load_case(other := f"{name}-other", CASE)
    assert "is not an auction" in refused(open_day, other, other)["auction_id"]
    assert "is on feeder" in refused(open_day, feeder_id=other)["auction_id"]
    client.put_feeder(name, market(buses=2).feeder)
    assert list(refused(open_day).values()) == ["unknown bus '2'"]
    client.put_feeder(name, CASE.feeder)
    assert open_day().terms.auction_id == name
