"""Export, balancing trade and uncertain load, in one period and by hand."""

import numpy as np
import pytest
from pytest import approx

from feedermarket import InfeasibleError, InputError, Options, clear
from feedermarket.dayahead.period import Period
from feedermarket.dayahead.uncertainty.sampling import Draw
from tests.support.markets.small_markets import generator, load, market, outcomes, solar, statement

each_engine = pytest.mark.parametrize("engine", ["fast", "reference"])


def limits_of(result):
    return {limit.key: limit.shadow_price for limit in result.periods[0].trade_limits}


def wholesale_items(result):
    return {line.item: float(line.amount) for line in statement(result, "wholesale").lines}


@each_engine
@pytest.mark.parametrize(
    ("limit_mw", "export_mw", "dlmp", "binds"),
    [(0, 0, 10, {"export_limit_mw": 15}), (1, 1, 10, {"export_limit_mw": 15}), (5, 2, 25, {})],
)
def test_export_sets_the_price_until_its_limit_does(engine, limit_mw, export_mw, dlmp, binds):
    case = market(
        generator("gas", 3, 10), load("town", 1), export_limit_mw=limit_mw, export_price=25
    )
    result = clear(case, Options(engine=engine))
    [period] = result.periods
    assert (period.import_mw, period.export_mw, period.dlmp["1"]) == approx((0, export_mw, dlmp))
    assert limits_of(result) == approx(binds)
    assert sum(wholesale_items(result).values()) == approx(-25 * export_mw)


def test_between_the_two_prices_nothing_is_traded():
    case = market(generator("gas", 3, 27), load("town", 1), export_limit_mw=5, export_price=25)
    [period] = clear(case).periods
    assert (period.position_mw, period.dlmp["1"], period.trade_limits) == (0, approx(27), ())


@each_engine
def test_balancing_trade_meets_an_uncertain_load_until_it_runs_out(engine):
    trade = {
        "balancing_purchase": {"mw": 0.3, "price": 50},
        "balancing_sale": {"mw": 1, "price": 20},
    }
    case = market(load("town", 1, sigma_mw=0.2), **trade)
    result = clear(case, Options(engine=engine), scenarios=outcomes(town=[0.6, 1.5]))
    assert result.expected_cost == approx(30 + (-20 * 0.4 + 50 * 0.3 + 500 * 0.2) / 2)
    assert limits_of(result) == approx({"balancing_purchase": (500 - 50) / 2})
    assert wholesale_items(result) == {
        "wholesale": 30,
        "balancing_purchase": 7.5,
        "balancing_sale": -4,
    }
    [advice] = result.advice
    assert "0.1 MWh of load is shed" in advice
    assert "`balancing_purchase`" in advice


@each_engine
def test_a_scenario_exports_no_more_than_the_limit(engine):
    # 1 MW is sure, and sold ahead. Of the 1 MW more that may come, half fits under the limit.
    case = market(solar("pv"), export_limit_mw=1.5, balancing_sale={"mw": 5, "price": 20})
    result = clear(case, Options(engine=engine), scenarios=outcomes(pv=[1, 2]))
    assert result.expected_cost == approx(-30 + (-20 * 0.5 + 5 * 0.5) / 2)
    assert limits_of(result) == approx({"export_limit_mw": (20 + 5) / 2})
    [advice] = result.advice
    assert "0.25 MWh of output is spilled" in advice
    assert advice.endswith("raise `export_limit_mw`")


def test_a_sale_that_both_limits_hold_back_is_shared_between_them():
    units, terms = (load("town", 2), generator("gas", 9, 20), solar("pv")), {"mw": 0.5, "price": 25}
    result = clear(market(*units, balancing_sale=terms), scenarios=outcomes(pv=[0, 1]))
    assert limits_of(result) == approx({"balancing_sale": 5, "export_limit_mw": 10})


def test_a_load_that_nothing_can_follow_down_names_the_key():
    with pytest.raises(InfeasibleError, match=r"the power balance.*`balancing_sale`"):
        clear(market(load("town", 1, sigma_mw=0.1)), scenarios=outcomes(town=[0.9, 1.1]))


def test_spilling_that_a_line_causes_is_not_blamed_on_the_purchase():
    town, sun = load("town", 3, bus="0"), outcomes(pv=[1, 2])
    assert clear(market(solar("pv"), town, line={"max_mw": 1}), scenarios=sun).advice == ()
    [advice] = clear(market(solar("pv"), town), scenarios=sun).advice
    assert advice.endswith("raise `balancing_sale`")


@each_engine
def test_no_more_is_shed_than_the_scenarios_load(engine):
    # The cheap load would take all the shedding if its schedule, not its outcome, were the bound.
    cheap, dear = load("a", 1, sigma_mw=1, shed_cost=100), load("b", 0, sigma_mw=1)
    result = clear(
        market(cheap, dear), Options(engine=engine), scenarios=outcomes(a=[0.2], b=[1.5])
    )
    assert result.expected_cost == approx(30 + 100 * 0.2 + 500 * 0.5)


def test_the_policy_counts_renewables_alone():
    terms = {
        "utilization": {"beta": 0.9, "epsilon": 0.2},
        "balancing_purchase": {"mw": 5, "price": 90},
    }
    terms["balancing_sale"] = {"mw": 5, "price": 10}
    [period] = clear(market(solar("pv"), load("town", 5, sigma_mw=1), **terms)).periods
    assert period.required_renewable_mw == approx(0.9 * (1 + 0.8416 * 0.2), abs=2e-3)


def test_loads_correlate_with_each_other_and_not_with_renewables():
    units = load("a", 5, sigma_mw=1), solar("b"), load("c", 0, sigma_mw=2), solar("d")
    case = market(*units, load_correlation=0.6, forecast_correlation=-0.4)
    sample = Period.of(case, 0).distribution.sample(Draw(seed=[0], size=20_000, stratified=True))
    found = np.corrcoef(sample.T)
    # Clipping a normal at its mean keeps this share of its correlation with another.
    assert found[0, 2] == approx(0.6 * 0.5 / (0.5 - 0.5 / np.pi) ** 0.5, abs=0.02)
    assert (found[1, 3], found[0, 1], found[2, 3]) == approx((-0.4, 0, 0), abs=0.02)
    assert sample.mean(axis=0) == approx([5, 1, 2 / (2 * np.pi) ** 0.5, 1], abs=0.02)
    assert sample.min() == 0


def test_scenarios_must_cover_the_uncertain_loads_and_no_others():
    case = market(load("a", 1, sigma_mw=0.1), load("b", 1), load("c", 1, sigma_mw=0))
    with pytest.raises(InputError) as raised:
        clear(case, scenarios=outcomes(b=[1]))
    assert [str(problem) for problem in raised.value.problems] == [
        "a: this uncertain load has no values",
        "b: is not a renewable, or a load with sigma_mw, of the case",
    ]
    assert clear(case, scenarios=outcomes(a=[1])).expected_cost == approx(90)


def test_under_ac_far_more_sun_than_the_feeder_hosts_is_spilled():
    trade = {"export_limit_mw": 12, "balancing_sale": {"mw": 50, "price": 10}, "spill_cost": 0}
    sun = solar("pv", 40, 6, 50, bus="3")
    case = market(sun, load("town", 0.5), buses=4, band=(0.95, 1.05), network_model="ac", **trade)
    [period] = clear(case, scenarios=outcomes(pv=[35, 45])).periods
    assert period.voltage_pu["3"] == approx(1.05, abs=1e-4)
