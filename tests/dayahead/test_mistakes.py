"""Outages, the price floor and cap, and who is named when a day cannot clear."""

from decimal import Decimal

import numpy as np
import pytest

from feedermarket import (
    Auction,
    Case,
    InfeasibleError,
    InputError,
    Scenarios,
    clear,
    clear_auction,
    settle,
)
from feedermarket.core.errors import in_periods
from feedermarket.core.price_limits import settled_prices
from feedermarket.coupling import overlapping_access
from feedermarket.dayahead.options import Options
from feedermarket.examples import load_example
from tests.support.markets.small_markets import (
    battery,
    generator,
    load,
    market,
    outcomes,
    solar,
    statement,
)
from tests.support.services import access_bid, refused, small_auction

SECOND_HOUR = {"start": "2026-07-01T13:15:00-04:00", "end": "2026-07-01T13:45:00-04:00"}


def cleared(case, engine="fast", **output_mw):
    return clear(case, Options(engine=engine), scenarios=outcomes(case.periods, **output_mw))


def energies(result, name):
    return [period.awards[name].energy_mw for period in result.periods]


@pytest.mark.parametrize("engine", ["fast", "reference"])
@pytest.mark.parametrize("rating", ["max_mw", "max_mva"])
def test_a_derated_line_binds_in_the_periods_that_it_overlaps(engine, rating):
    outage = {"branch": "line-1", rating: 1, **SECOND_HOUR}
    case = market(load("town", 3), generator("gas", 3, 50), periods=3, outages=[outage])
    result = cleared(case, engine)
    assert energies(result, "gas") == pytest.approx([0, 2, 0], abs=2e-3)
    assert [period.dlmp["1"] for period in result.periods] == pytest.approx([30, 50, 30])


def test_a_day_is_not_settled_on_a_case_that_lacks_its_later_outage():
    bids, outage = (load("town", 3), generator("gas", 3, 50)), {"branch": "line-1", "max_mw": 1}
    derated = market(*bids, periods=3, outages=[outage | SECOND_HOUR])
    result, readings = cleared(derated), Scenarios.single({}, 3)
    assert settle(derated, result, readings).cost == pytest.approx(90 + 30 + 100 + 90)
    with pytest.raises(InputError, match="not cleared from this case"):
        settle(market(*bids, periods=3), result, readings)


def test_a_derating_never_raises_a_rating():
    outage = {"branch": "line-1", "max_mw": 9}
    case = market(load("town", 3), generator("gas", 3, 50), line={"max_mw": 2}, outages=[outage])
    assert energies(cleared(case), "gas") == pytest.approx([1])


@pytest.mark.parametrize("model", ["linear", "ac"])
def test_nothing_trades_behind_a_line_that_is_out(model):
    behind = load("farm", 0.5, bus="2", sigma_mw=0.1), solar("sun", bus="2"), battery(bus="2")
    fields = {"buses": 3, "periods": 2, "network_model": model, "wholesale_price": [10, 90]}
    fields |= {"export_limit_mw": 9, "outages": [{"branch": "line-2", **SECOND_HOUR}]}
    result = cleared(market(load("town", 1), *behind, **fields), sun=[1.0], farm=[0.5])
    first, second = result.periods
    assert first.awards["farm"].energy_mw == 0.5
    assert [second.awards[name].energy_mw for name in ("farm", "sun", "battery")] == [0, 0, 0]
    assert second.import_mw == pytest.approx(1, abs=0.02)


def test_a_branch_that_is_out_of_a_loop_carries_nothing():
    chain = market(load("town", 1, bus="2"), buses=3, network_model="ac").model_dump()
    tie = {"id": "tie", "from": "0", "to": "2", "r_pu": 0.01, "x_pu": 0.02}
    looped = chain | {"feeder": chain["feeder"] | {"branches": [*chain["feeder"]["branches"], tie]}}
    [out] = cleared(Case.parse(looped | {"outages": [{"branch": "tie"}]})).periods
    [radial] = cleared(Case.parse(chain)).periods
    assert out.flows["tie"].mw == pytest.approx(0, abs=1e-6)
    assert out.voltage_pu == pytest.approx(radial.voltage_pu, abs=1e-7)


def test_an_outage_on_a_feeder_with_phases_cuts_off_its_loads():
    day = load_example("phases12")
    hour = day.period(19)
    loads = [unit for unit in hour.resources if unit.kind == "fixed_load"]
    ends = [span.from_bus for span in hour.feeder.spans]
    last = next(
        s for s in hour.feeder.spans if s.to_bus not in ends and s.to_bus in {u.bus for u in loads}
    )
    fields = {"resources": loads, "forecast_correlation": 0, "outages": [{"branch": last.id}]}
    fields |= {"voltage_limits": {"min_pu": 0.8, "max_pu": 1.2}}
    [period] = clear(
        Case.parse(vars(hour) | fields), Options(samples=2, validation_samples=10)
    ).periods
    assert {period.awards[unit.id].energy_mw for unit in loads if unit.bus == last.to_bus} == {0}
    assert period.flows[last.id].mw == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("engine", ["fast", "reference"])
def test_a_ramped_unit_comes_down_in_time_for_its_outage(engine):
    gas = generator("gas", 3, 10, ramp_down_mw_per_hour=1, initial_mw=3)
    outage = {"resource": "gas", "max_mw": 0.5, **SECOND_HOUR}
    result = cleared(market(load("town", 3), gas, periods=3, outages=[outage]), engine)
    assert energies(result, "gas") == pytest.approx([1.5, 0.5, 3])


def test_a_derated_site_is_still_settled_on_what_it_produced():
    case = market(
        load("town", 3),
        solar("sun"),
        outages=[{"resource": "sun", "max_mw": 0.4}],
        balancing_sale={"mw": 1, "price": 20},
    )
    result = cleared(case, sun=[1.0])
    assert energies(result, "sun") == pytest.approx([0.4])
    [period] = settle(case, result, Scenarios.single({"sun": [0.9]}, 1)).periods
    assert period.deliveries["sun"].energy_mw == pytest.approx(0.9)


@pytest.mark.parametrize(
    ("outage", "words"),
    [
        ({"branch": "nope"}, "the feeder has no branch 'nope'"),
        ({"resource": "nope"}, "unknown resource 'nope'"),
        ({"resource": "town", "max_amps": 5}, "a resource takes max_mw"),
        ({"branch": "line-1", "resource": "town"}, "needs either branch or resource"),
        ({"branch": "line-1", "start": SECOND_HOUR["end"], "end": SECOND_HOUR["start"]}, "after"),
    ],
)
def test_a_mistaken_outage_is_refused(outage, words):
    assert words in str(refused(market, load("town", 1), outages=[outage]))


def test_a_refusal_names_the_bids_that_load_the_limit_and_states_its_cause_once():
    units = load("farm", [2, 2.5, 2, 0], bus="2"), load("mill", 0.5, bus="2"), load("town", 3)
    outage = {"branch": "line-2", "max_mw": 2}
    with pytest.raises(InfeasibleError) as caught:
        cleared(market(*units, buses=4, periods=4, outages=[outage]))
    assert {own.bids for own in caught.value.shortfalls} == {("farm", "mill")}
    assert str(caught.value) == (
        "no feasible outcome\n  - period 1 (2026-07-01T12:00:00-04:00): the MW limit of branch "
        "line-2 is missed by 0.5 MW; the bids that load it are farm, mill "
        "(likewise in periods 2, 3; at worst by 1 MW)"
    )


def test_periods_are_listed_as_spans():
    assert in_periods([3]) == "period 3"
    assert in_periods([9, 1, 2, 3, 5, 6]) == "periods 1 to 3, 5, 6, 9"


def test_participants_settle_within_the_cap_and_the_dso_bears_the_rest():
    units = load("town", 3), generator("gas", 1, 50)
    result = cleared(market(*units, wholesale_price=2000, price_cap=1000))
    assert result.periods[0].dlmp["1"] == 2000
    totals = {own.account: own.total for own in result.statements}
    assert totals == {"town": -3000, "gas": 1000, "wholesale": 4000, "dso": -2000}
    assert [note.amount for note in statement(result, "dso").notes] == [Decimal(-2000)]
    assert result.warnings == (
        "period 1: some prices are above the cap, so participants settle at 1000",
    )


def test_a_price_that_the_penalty_sets_is_flagged_and_not_billed():
    limits = {"price_floor": -100, "price_cap": 1000}
    case = market(solar("sun"), generator("gas", 1, 50), export_limit_mw=5, **limits)
    result = cleared(case, sun=[1.0])
    settled = settle(case, result, Scenarios.single({"sun": [0.7]}, 1))
    [period] = settled.periods
    assert period.balancing_price["1"] == period.penalty_part["1"] == 10_000
    assert statement(settled, "sun").total == 30 - Decimal(300)
    assert [note.amount for note in statement(settled, "dso").notes] == [Decimal(-2700)]
    assert any("by the penalty" in warning for warning in settled.warnings)


def test_reactive_pay_takes_no_mwh_past_the_floor_or_cap():
    price, reactive, q_ratio = np.random.default_rng(0).normal(0, [[900], [900], [0.5]], (3, 500))
    q_ratio[:50] = 0
    terms = {"price_floor": -100, "price_cap": 1000}
    paid, paid_reactive = settled_prices(terms, price, reactive, q_ratio)
    for figure in paid, paid + q_ratio * paid_reactive:
        assert ((figure > -100 - 1e-9) & (figure < 1000 + 1e-9)).all()
    within = (paid == price) & (np.abs(price + q_ratio * reactive - 450) < 550)
    assert within.any()
    assert (paid_reactive == reactive)[within].all()
    assert (np.abs(paid_reactive) <= np.abs(reactive) + 1e-9).all()


def sold_mw(result):
    return [sum(award.injection_mw for award in period.awards) for period in result.periods]


@pytest.mark.parametrize("model", ["linear", "ac"])
@pytest.mark.parametrize("by_history", [False, True])
def test_an_auction_keeps_room_for_access_sold_in_the_periods_that_overlap(model, by_history):
    fields = {"network_model": model}
    if by_history:
        history = [{"bus": "1", "injection_mw": [[0, 0]] * 4}]
        fields |= {"utility_history": history, "risk_level": 0.1}
    first = clear_auction(
        small_auction(bids=[access_bid("a", "2", "injection", (0.7, 9))], **fields)
    )
    later = small_auction(
        bids=[access_bid("b", "2", "injection", (2, 9))],
        start="2026-07-01T13:30:00-04:00",
        **fields,
    )
    later = Auction.parse(vars(later) | {"sold": [overlapping_access(first, later)]})
    assert sold_mw(clear_auction(later)) == pytest.approx([0.3, 1], abs=0.03)


def test_an_auction_sells_nothing_behind_an_outage_and_less_behind_a_derating():
    outages = [{"branch": "line-2", **SECOND_HOUR}, {"branch": "line-1", "max_mw": 0.5}]
    assert sold_mw(clear_auction(small_auction(outages=outages))) == pytest.approx([0.5, 0.2])
