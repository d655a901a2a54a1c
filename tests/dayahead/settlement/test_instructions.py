"""Settlement when loads, generators and stores are metered too."""

import numpy as np
import pytest
from pytest import approx

from feedermarket import Case, InputError, Scenarios, clear, settle
from tests.support.markets.linked import cleared_random_days
from tests.support.markets.small_markets import (
    backup,
    battery,
    flexible_load,
    generator,
    load,
    market,
    outcomes,
    solar,
    statement,
)

TRADE = {"balancing_purchase": {"mw": 5, "price": 90}, "balancing_sale": {"mw": 5, "price": 10}}


def settled(case, scenarios=None, **readings):
    result = clear(case, scenarios=scenarios)
    series = {name: np.atleast_1d(mw) for name, mw in readings.items()}
    settlement = settle(case, result, Scenarios.single(series, case.periods))
    assert sum(account.total for account in settlement.statements) == 0
    return settlement


def items(settlement, account):
    return {line.item: float(line.amount) for line in statement(settlement, account).lines}


def test_a_generator_that_delivers_nothing_buys_its_award_back():
    day = settled(market(generator("coal", 0.8, 10), backup(), load("town", 2), **TRADE), coal=0)
    assert items(day, "coal") == {"energy": 24, "uninstructed_deviation": -0.8 * 60}
    assert items(day, "gas") == {"balancing_sold": 0.8 * 60}
    delivery = day.periods[0].deliveries["coal"]
    assert (delivery.energy_mw, delivery.uninstructed_mw) == approx((0, -0.8))
    assert day.unmetered == ("gas", "town")


@pytest.mark.parametrize(("gas_mw", "price"), [(0.8, 60), (0.3, 90), (0, 90)])
def test_one_that_is_called_to_cover_for_another_has_followed(gas_mw, price):
    units = generator("coal", 0.8, 10), backup(), load("town", 2)
    day = settled(
        market(*units, **TRADE, deviation_penalty={"price": 7}), coal=0, gas=gas_mw, town=2
    )
    [period] = day.periods
    assert period.deliveries["gas"].uninstructed_mw == 0
    assert period.deliveries["gas"].increase_mw == approx(gas_mw)
    assert period.balancing_purchase_mw == approx(0.8 - gas_mw)
    assert period.balancing_price["1"] == approx(price)
    assert period.cost == approx(8 + 1.2 * 30 + 60 * gas_mw + 90 * (0.8 - gas_mw))
    assert day.unmetered == ()


def test_reserve_that_is_called_and_not_given_is_a_deviation():
    case = market(solar("pv"), backup(), load("town", 2), **TRADE)
    day = settled(case, outcomes(pv=[1]), pv=0.5, gas=0.2)
    assert items(day, "gas") == {"balancing_sold": 0.5 * 90, "uninstructed_deviation": -0.3 * 90}
    assert items(day, "wholesale") == {"wholesale": 30, "balancing_purchase": 0.3 * 90}


@pytest.mark.parametrize(
    ("tolerance", "charged_mw"),
    [({}, 0.5), ({"tolerance_mw": 0.1, "tolerance_share": 0.1}, 0.3), ({"tolerance_mw": 0.6}, 0)],
)
@pytest.mark.parametrize(("reading_mw", "amount"), [(2.5, -0.5 * 90), (1.5, 0.5 * 10)])
def test_the_penalty_falls_on_what_passes_the_tolerance(tolerance, charged_mw, reading_mw, amount):
    case = market(
        flexible_load("pump", 2, 80), **TRADE, deviation_penalty={"price": 20, **tolerance}
    )
    found = items(settled(case, pump=reading_mw), "pump")
    assert found["uninstructed_deviation"] == approx(amount)
    assert found.get("deviation_penalty", 0) == approx(-20 * charged_mw)


def test_a_fixed_loads_reading_is_balanced_and_is_no_deviation():
    day = settled(market(load("town", 1), **TRADE, deviation_penalty={"price": 20}), town=1.4)
    assert items(day, "town") == {"energy": -30, "balancing_bought": -0.4 * 90}


def test_shedding_for_want_of_balancing_trade_names_the_key():
    day = settled(market(load("town", 1)), town=1.4)
    assert day.periods[0].deliveries["town"].shed_mw == approx(0.4)
    assert "0.4 MWh of load is shed" in day.advice[0]
    assert "`balancing_purchase`" in day.advice[0]


def test_a_store_reads_its_net_output():
    case = market(battery(), periods=2, wholesale_price=[20, 80], export_limit_mw=5, **TRADE)
    day = settled(case, battery=[-1, 0.31])
    assert [p.deliveries["battery"].uninstructed_mw for p in day.periods] == approx([0, -0.5])
    assert items(day, "battery") == {
        "charge": -20,
        "discharge": 64.8,
        "uninstructed_deviation": -45,
    }


def test_slips_of_sign_are_refused_and_of_units_warned_of():
    case = market(generator("coal", 1, 10), load("town", 2), **TRADE)
    with pytest.raises(InputError, match="town: -2 MW is negative; give its consumption"):
        settled(case, town=-2)
    assert "coal bid at most 1 MW but reads 1000 MW" in settled(case, coal=1000).warnings[0]


@pytest.mark.parametrize(("network_model", "days"), [("linear", 12), ("ac", 3)])
def test_readings_that_follow_the_instructions_change_nothing(network_model, days):
    for case, scenarios, result in cleared_random_days(days):
        if network_model == "ac":
            case = Case.parse(case.model_dump() | {"network_model": "ac"})
            result = clear(case, scenarios=scenarios)
        first = np.array([table[0] for table in scenarios.output_mw])
        read = dict(zip(scenarios.sites, first.T, strict=True))
        before = settle(case, result, Scenarios.single(read, case.periods))
        for unit in case.resources:
            if unit.takes_instructions:
                read[unit.id] = [period.deliveries[unit.id].energy_mw for period in before.periods]
        after = settle(case, result, Scenarios.single(read, case.periods))
        assert after.statements == before.statements


def test_on_random_days_every_reading_is_delivered_and_the_power_balances():
    rng = np.random.default_rng(0)
    for case, scenarios, result in cleared_random_days(15):
        first = np.array([table[0] for table in scenarios.output_mw])
        read = dict(zip(scenarios.sites, first.T, strict=True))
        ordered = [u for u in case.resources if u.takes_instructions and rng.random() < 0.6]
        for unit in ordered:
            mw = np.array([unit.sign * unit.sold_mw(p.awards[unit.id]) for p in result.periods])
            read[unit.id] = mw * rng.uniform(0.7, 1.1, case.periods)
        day = settle(case, result, Scenarios.single(read, case.periods))
        assert sum(account.total for account in day.statements) == 0
        for t, period in enumerate(day.periods):
            for unit in ordered:
                own = period.deliveries[unit.id]
                assert own.energy_mw == approx(read[unit.id][t], abs=2e-6)
                called_mw = unit.sign * (own.increase_mw - own.decrease_mw)
                assert called_mw + own.uninstructed_mw == approx(own.deviation_mw, abs=2e-6)
            extra_mw = sum(delivery.deviation_mw for delivery in period.deliveries.values())
            extra_mw += period.balancing_purchase_mw - period.balancing_sale_mw
            missing_mw = period.unbalanced_limits.get("the power balance", 0)
            assert abs(extra_mw) == approx(missing_mw, abs=1e-6)
