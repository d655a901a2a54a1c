"""The demand curve that the DSO bids to the ISO."""

from itertools import pairwise

import pytest

from feedermarket.core.errors import InputError
from feedermarket.dayahead.clearing import clear
from feedermarket.dayahead.demand_curve import demand_curves
from feedermarket.dayahead.options import Options
from tests.support.markets.newsvendor import newsvendor
from tests.support.markets.random_cases import random_case, random_scenarios
from tests.support.markets.small_markets import flexible_load, generator, load, market


def bought_mw(curve, price):
    return next(step.mw for step in curve.steps if price <= step.price)


def test_a_curve_by_hand():
    units = load("town", 3), flexible_load("mill", 1, 45), generator("gas", 2, 70)
    [curve] = demand_curves(market(*units, period_minutes=15))
    assert [(step.price, step.mw) for step in curve.steps] == [(45, 4), (70, 3), (1000, 1)]


def test_between_its_steps_a_whole_curve_buys_what_a_clearing_would():
    for seed in 1, 2:
        case = random_case(seed)
        scenarios = random_scenarios(case, seed)
        [curve] = demand_curves(case, scenarios=scenarios, steps=200)
        for low, high in pairwise(curve.steps):
            assert low.price < high.price
            assert low.mw > high.mw
        for low, high in list(pairwise(curve.steps))[::3]:
            priced = case.model_copy(update={"wholesale_price": (low.price + high.price) / 2})
            [period] = clear(priced, scenarios=scenarios).periods
            assert period.import_mw == pytest.approx(high.mw, abs=1e-5)


@pytest.mark.parametrize("model", ["linear", "ac"])
def test_a_short_curve_agrees_with_the_clearing_at_the_cases_own_price(model):
    case = newsvendor(0.5, 0.15).model_copy(update={"network_model": model})
    options = Options(samples=30, replications=2)
    [curve] = demand_curves(case, options, steps=5)
    assert len(curve.steps) == 5
    assert bought_mw(curve, 30) == pytest.approx(clear(case, options).periods[0].import_mw)


@pytest.mark.parametrize("terms", [{"floor": 5, "cap": 5}, {"cap": float("nan")}, {"steps": 1}])
def test_a_senseless_range_is_refused(terms):
    with pytest.raises(InputError):
        demand_curves(market(load("town", 1)), **terms)
