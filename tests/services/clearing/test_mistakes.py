"""What people get wrong, through the public client on the manual's three-bus feeder."""

from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta

import pytest

from feedermarket import AccessBid, InfeasibleError, Outage
from feedermarket.client import (
    ConflictError,
    MarketTerms,
    NotFoundError,
    Participant,
    StateError,
    UnavailableError,
)
from feedermarket.report.binding import without_limits
from tests.services.elm_days import closed_run, derate, energies, published
from tests.support import elm
from tests.support.elm import ROOF, START, farm, forecast, town, turbine
from tests.support.services import QUICK, access_bid, refused, running_services, sqlite_in

DAY = date(2099, 7, 19)
SECOND_HOUR = {"start": "2099-07-19T13:00:00-04:00", "end": "2099-07-19T14:00:00-04:00"}


def settled(client, market):
    published(client, market)
    client.publish(client.settle(market).id)


def told(reader, market):
    return [(notice.kind, notice.reason) for notice in reader.list_notices(market)]


def test_a_trial_before_the_gate_names_the_bid_that_overloads_a_line(client, opened):
    market = opened(town(2), farm(2.5))
    with pytest.raises(InfeasibleError, match=r"branch 2-3 is missed by 0\.5 MW.*load it are farm"):
        client.clear(market, QUICK, trial=True)
    assert client.get_market(market).state == "open"
    client.submit_bids(market, [farm(0.25)])
    trial = client.clear(market, QUICK, trial=True)
    client.close_gate(market)
    with pytest.raises(StateError, match="is a trial"):
        client.publish(trial.id)


def test_a_trial_needs_no_wholesale_prices_and_says_so(client, feeder):
    client.open_market(elm.terms(feeder, feeder))
    client.submit_bids(feeder, [town(), farm()])
    [warning] = client.clear(feeder, QUICK, trial=True).warnings
    assert "no wholesale prices yet" in warning


def test_a_forgotten_bid_is_listed_and_named_in_the_refusal(services, client, opened):
    market = opened(ROOF, day_ahead={"utilization": {"beta": 0.8, "epsilon": 0.1}})
    assert [own.resource.id for own in client.list_missing_bids(market)] == [
        "turbine",
        "town",
        "farm",
    ]
    [own] = services.client_as("participant", "retailer").list_missing_bids(market)
    assert (own.resource.id, own.has_default) == ("town", False)
    with pytest.raises(InfeasibleError, match="these fixed loads have no bid: town, farm"):
        closed_run(client, market)


def test_a_bid_is_corrected_or_excluded_after_the_gate_and_only_its_owner_is_told(
    services, client, opened
):
    market = opened(town(2), farm(2.5), turbine(0.2))
    client.close_gate(market)
    assert "reason" in refused(client.correct_bids, market, [farm(0.25)], reason=" ")
    assert "capacity" in str(refused(client.correct_bids, market, [farm(25)], reason="slip"))
    for _ in range(2):
        client.correct_bids(market, [farm(0.25)], reason="a slipped point", key=market)
    client.exclude_bids(market, "turbine", reason="it has tripped")
    result = published(client, market)
    assert (energies(result, "farm"), "turbine" in result.periods[0].awards) == ([0.25] * 2, False)
    grower, hillside, retailer = (
        services.client_as("participant", n) for n in ("grower", "hillside", "retailer")
    )
    assert told(grower, market) == [("bid_corrected", "a slipped point")]
    assert told(hillside, market) == [("bid_excluded", "it has tripped")]
    assert told(retailer, market) == told(services.client_as("observer"), market) == []
    assert [own.reason for own in grower.list_bids(market, history=True)] == [
        None,
        "a slipped point",
    ]
    with pytest.raises(StateError, match="already cleared"):
        client.exclude_bids(market, "farm", reason="too late")


def test_a_relaxed_policy_lets_the_day_clear_and_is_published_as_such(services, client, opened):
    market = opened(ROOF, town(0.1), day_ahead={"utilization": {"beta": 0.8, "epsilon": 0.1}})
    with pytest.raises(InfeasibleError, match="utilization policy"):
        closed_run(client, market)
    assert "stricter" in refused(client.relax_policy, market, 0.9, 0.1, reason="x")["utilization"]
    client.relax_policy(market, 0.1, 0.1, reason="too little load")
    publication = client.publish(client.clear(market, QUICK).id)
    assert publication.last_resort == "the utilization policy is relaxed"
    assert told(services.client_as("observer"), market) == [("market_relaxed", "too little load")]


def test_curtailed_load_is_priced_at_its_shedding_cost_and_pays_for_what_it_gets(client, opened):
    market = opened(town(2), farm(2.5))
    client.allow_curtailment(market, reason="the line is full")
    result = published(client, market)
    assert (energies(result, "farm"), energies(result, "town")) == ([2, 2], [2, 2])
    assert result.periods[0].dlmp == pytest.approx({"1": 30, "2": 30, "3": 500})
    client.submit_meter_readings(market, {"farm": 2, "town": 2})
    client.publish(client.settle(market).id)
    assert client.get_statement(market, "grower").total == -2 * 2 * 500


def test_a_reopened_gate_takes_bids_until_its_new_time(services, client, opened):
    market, grower = opened(town(2), farm(2.5)), services.client_as("participant", "grower")
    client.close_gate(market)
    soon = datetime.now(UTC) + timedelta(hours=1)
    assert "has passed" in str(refused(client.reopen_gate, market, soon - timedelta(1), reason="x"))
    reopened = client.reopen_gate(market, soon, reason="one more hour")
    assert (reopened.state, reopened.terms.gate_close_time) == ("open", soon)
    grower.submit_bids(market, [farm(0.25)])
    assert energies(published(client, market), "farm") == [0.25] * 2
    assert told(grower, market) == [("gate_reopened", "one more hour")]


def test_a_cancelled_market_does_nothing_more(services, client, opened):
    market = opened(town())
    run = closed_run(client, market)
    assert client.cancel_market(market, reason="wrong day").state == "cancelled"
    for act in (
        lambda: client.publish(run.id),
        lambda: client.clear(market, QUICK),
        lambda: client.reopen_gate(market, reason="x"),
        lambda: client.submit_bids(market, [town()]),
    ):
        with pytest.raises(StateError):
            act()
    assert told(services.client_as("iso"), market) == [("market_cancelled", "wrong day")]


def test_a_market_that_supersedes_another_takes_over_what_fits(client, feeder, opened):
    old = opened(town(), ROOF, turbine(price=900))
    terms = elm.terms(f"{old}-2", feeder, supersedes=old, price_cap=600)
    assert "reason" in refused(client.open_market, terms)
    new = client.open_market(terms, reason="the cap was left out")
    assert client.open_market(terms, reason="the cap was left out") == new
    assert (new.warnings, new.wholesale_price) == ((), (30, 60))
    assert [own.bid_id for own in client.list_bids(terms.id)] == ["town", "roof"]
    assert client.get_forecast(terms.id) == forecast()
    cancelled = client.get_market(old)
    assert (cancelled.state, cancelled.superseded_by) == ("cancelled", terms.id)


def test_a_bid_that_was_taken_out_stays_out_of_a_market_that_supersedes(
    services, client, feeder, opened
):
    client.put_standing_bids(feeder, [town(), farm(), turbine()])
    old = opened(standing_bids=True)
    services.client_as("participant", "hillside").withdraw_bids(old, "turbine")
    client.exclude_bids(old, "farm", reason="it is closed")
    terms = elm.terms(f"{old}-2", feeder, supersedes=old, standing_bids=True)
    client.open_market(terms, reason="other terms")
    assert [own.bid_id for own in client.list_bids(terms.id)] == ["town"]
    assert [own.resource.id for own in client.list_missing_bids(terms.id)] == ["turbine", "roof"]


def auction(client, feeder, suffix, start=START, mw=1.5):
    horizon = {"start": start, "period_minutes": 60, "periods": 2, "network_model": "linear"}
    rules = {"power_factor": 1, "operator_cost": {"linear": 2, "quadratic": 0}}
    client.open_market(MarketTerms(id=feeder + suffix, feeder_id=feeder, auction=horizon | rules))
    client.submit_bids(
        feeder + suffix, [AccessBid.parse(access_bid("grower", 3, "withdrawal", (mw, 9)))]
    )
    client.close_gate(feeder + suffix)
    return feeder + suffix


def withdrawal_mw(client, market):
    return [own.awards[0].withdrawal_mw for own in client.get_access_awards(market, "grower")]


def test_an_auction_keeps_room_for_access_sold_in_any_period_that_it_overlaps(
    client, feeder, opened
):
    first, second = auction(client, feeder, "a"), auction(client, feeder, "b", SECOND_HOUR["start"])
    for market in first, second:
        client.publish(client.clear(market).id)
    assert withdrawal_mw(client, second) == pytest.approx([0.5, 1.5])
    day = opened(town(), farm(0.3), turbine(price=90), auction_id=first)
    assert energies(published(client, day), "turbine") == pytest.approx([0, 0.3])
    unaware = closed_run(client, opened(town(), farm(), suffix="c"))
    assert "no room is kept for the access sold" in unaware.warnings[0]


def test_of_two_auctions_that_clear_at_once_one_must_clear_again(client, feeder):
    markets = [auction(client, feeder, suffix) for suffix in "ab"]
    runs = [client.clear(market).id for market in markets]
    with ThreadPoolExecutor(2) as pool:
        errors = [own.exception() for own in [pool.submit(client.publish, run) for run in runs]]
    [(late, error)] = [pair for pair in zip(markets, errors, strict=True) if pair[1]]
    assert "the access sold has changed" in str(error)
    client.publish(client.clear(late).id)
    assert sum(withdrawal_mw(client, market)[0] for market in markets) == pytest.approx(2)


def test_two_days_for_the_same_hours_warn_and_only_one_is_billed(client, feeder, opened, caplog):
    first, second = opened(town(3)), opened(town(4), suffix="b")
    assert "same hours" in caplog.text
    assert [notice.kind for notice in client.list_notices(second, only_open=True)] == ["same_hours"]
    for market in first, second:
        settled(client, market)

    def billed():
        [invoice] = [
            i for i in client.issue_invoices(DAY, DAY, feeder_id=feeder) if i.account == "retailer"
        ]
        return [(line.market_id, line.item, line.amount) for line in invoice.lines], invoice.remarks

    lines, [remark] = billed()
    assert (lines, "is held back" in remark) == ([(first, "energy", -270)], True)
    client.cancel_market(first, reason="the wrong one")
    assert billed() == ([(first, "cancellation", 270), (second, "energy", -360)], ())
    assert client.list_notices(second, only_open=True) == []


CHANGES = {
    "the forecast has": lambda client, id: client.put_forecast(id, forecast(0.4)),
    "the wholesale prices have": lambda client, id: client.set_wholesale_prices(id, 45),
    "the bids have": lambda client, id: client.correct_bids(id, [town(2)], reason="x"),
    "the terms have": lambda client, id: client.allow_curtailment(id, reason="x"),
    "the outages have": lambda client, id: client.put_outages(
        id, [Outage(id="o", branch="1-2", max_mw=4)]
    ),
    "the feeder has": lambda client, id: client.put_feeder(
        id, elm.FEEDER.model_copy(update={"name": "new"})
    ),
    "the resources' registrations have": lambda client, id: derate(client, id, 0.5),
}


def test_a_run_is_not_published_once_any_input_has_changed(client, opened):
    market = opened(town(), ROOF, turbine())
    client.close_gate(market)
    for what, change in CHANGES.items():
        run = client.clear(market, QUICK)
        change(client, market)
        with pytest.raises(StateError, match=f"{what} changed since run {run.id}"):
            client.publish(run.id)
    run = client.clear(market, QUICK)
    client.reopen_gate(market, reason="x")
    client.close_gate(market)
    with pytest.raises(StateError, match="the bids have changed"):
        client.publish(run.id)
    run = client.clear(market, QUICK)
    client.put_outages(market, [Outage(id="later", branch="1-2", start=SECOND_HOUR["end"])])
    client.publish(run.id)
    assert any("version 2 of feeder" in warning for warning in run.warnings)
    assert client.get_frozen_run(run.id).replay().same


def test_an_outage_reaches_an_open_market_in_its_own_periods(client, feeder, opened):
    market = opened(town(), turbine(price=90))
    mistaken = [Outage(id="a", branch="9-9"), Outage(id="b", resource="mill"), Outage(branch="1-2")]
    assert len(refused(client.put_outages, feeder, mistaken)) == 3
    client.put_outages(
        feeder,
        [
            Outage(id="works", branch="1-2", max_mw=2.4, **SECOND_HOUR),
            Outage(id="slip", resource="town"),
        ],
    )
    client.withdraw_outages(feeder, "slip")
    assert [own.id for own in client.list_outages(feeder)] == ["works"]
    assert energies(published(client, market), "turbine") == pytest.approx([0, 0.6])


def test_a_price_that_the_penalty_sets_is_flagged_and_no_one_is_billed_it(services, client, opened):
    hillside = services.client_as("participant", "hillside")
    limits = {"price_floor": -100, "price_cap": 1000}
    market = opened(ROOF, day_ahead={"export_limit_mw": 2}, **limits)
    awarded_mw = energies(published(client, market), "roof")
    client.submit_meter_readings(market, {"roof": 0})
    client.publish(client.settle(market).id)
    for period in hillside.get_balancing_prices(market):
        assert (period.balancing_price["3"], period.penalty_part["3"], period.price_cap) == (
            10_000,
            10_000,
            1000,
        )
    assert {
        line.price
        for line in hillside.get_statement(market).lines
        if line.item == "balancing_bought"
    } == {1000}
    [note] = client.get_statement(market, "dso", role="dso").notes
    assert float(note.amount) == pytest.approx(-9000 * sum(awarded_mw))


def test_a_day_ahead_price_that_the_penalty_sets_is_flagged(services, client, opened):
    market = opened(ROOF, turbine(), price_floor=-100, price_cap=1000)
    result = published(client, market)
    for period in services.client_as("observer").get_prices(market):
        # The rest of it is the cost of spilling.
        assert period.penalty_part["3"] == pytest.approx(period.dlmp["3"], abs=10)
        assert period.penalty_part["3"] < -1000
    assert any("by the penalty" in warning for warning in result.warnings)
    assert client.get_statement(market, "hillside").total == 0
    why = services.client_as("participant", "hillside").explain(market, "3", 1)
    assert (why.penalty_part, why.settled_price) == (result.periods[0].penalty_part["3"], -100)
    assert "at its penalty" in without_limits(result.periods)


def test_awards_give_the_prices_that_are_settled(client, opened):
    market = opened(town(), price_floor=40, price_cap=55)
    assert [period.dlmp["2"] for period in published(client, market).periods] == [30, 60]
    assert [own.prices["town"].dlmp for own in client.get_awards(market, "retailer")] == [40, 55]
    assert client.get_statement(market, "retailer").total == -3 * (40 + 55)


def test_a_participant_bids_within_its_limits_of_size_and_credit(client, feeder, opened):
    owner, sale, other = feeder, auction(client, feeder, "a"), auction(client, feeder, "b")
    client.register_participants([Participant(id=owner)])
    for market in sale, other:
        client.reopen_gate(market, reason="x")

    def bid(market, bus, mw, price=10):
        client.submit_bids(
            market, [AccessBid.parse(access_bid(owner, bus, "injection", (mw, price)))]
        )

    assert "above the limit of 1000 MW" in str(refused(bid, sale, 2, 1e9))
    client.register_participants([Participant(id=owner, max_mw=3, credit_limit=100)])
    client.register_participants([Participant(id=owner, name="Keeps its limits")])
    bid(sale, 2, 2)
    assert "to 4 MW in this market, above its limit of 3 MW" in refused(bid, sale, 3, 2)["bids"]
    assert "to pay 120.00, above its credit of 100.00" in refused(bid, other, 2, 2, 20)["bids"]
    client.cancel_market(sale, reason="x")
    bid(other, 2, 2, 20)
    client.register_participants([Participant(id=owner, max_mw=1)])
    bid(other, 2, 1.5, 20)


def test_a_market_opens_whole_or_not_at_all(tmp_path):
    with running_services(sqlite_in(tmp_path)) as services:
        client = services.client_with(services.operator_token, patience_s=0)
        elm.set_up(services.client, "elm")
        services.client.list_markets()
        services.stop("bids")
        with pytest.raises(UnavailableError):
            client.open_market(elm.terms("day", "elm"))
        assert client.list_markets() == []
        services.start("bids")
        with pytest.raises(NotFoundError):
            services.client.submit_bids("day", [town()])
        services.client.open_market(elm.terms("day", "elm", price_cap=900))
        assert services.client.submit_bids("day", [town()])[0].revision == 1


def test_a_book_takes_bids_only_once_its_market_is_recorded(services, client, feeder, monkeypatch):
    from feedermarket_services.bids import gates
    from feedermarket_services.clearing import markets

    def fail(*_):
        raise UnavailableError("it has stopped")

    hasty = services.client_with(services.operator_token, patience_s=0)
    with monkeypatch.context() as patch, pytest.raises(UnavailableError):
        patch.setattr(markets, "create", fail)
        hasty.open_market(elm.terms(feeder, feeder))
    with pytest.raises(NotFoundError):
        client.submit_bids(feeder, [town()])
    with monkeypatch.context() as patch:
        patch.setattr(gates, "confirm", fail)
        hasty.open_market(elm.terms(feeder, feeder, price_cap=40))
    assert "above the cap" in str(refused(client.submit_bids, feeder, [turbine()]))
    with pytest.raises(ConflictError):
        client.open_market(elm.terms(feeder, feeder))


def test_a_forecast_in_kw_or_of_the_wrong_length_is_refused_when_it_is_put(client, opened):
    market = opened()
    assert refused(client.put_forecast, market, forecast(600, [0.1] * 3)) == {
        "forecast.sites[0] (roof).forecast_mw": (
            "600 MW is above the registered capacity, 1 MW; is it in kW?"
        ),
        "forecast.sites[0] (roof).sigma_mw": "has 3 values for 2 periods",
    }


def test_a_gate_after_delivery_and_settling_a_day_to_come_warn(client, opened, caplog):
    market = opened(town(), farm(), gate_close_time="2099-07-20T11:00:00-04:00")
    [warning] = client.get_market(market).warnings
    assert "after delivery begins" in warning
    published(client, market)
    [early] = client.settle(market).warnings
    assert "does not end until 2099-07-19T18:00 UTC" in early
    assert [own.message for own in caplog.records if ".client." in own.name] == [warning, early]
