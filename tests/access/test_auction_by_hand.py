"""Auctions small enough to work out by hand, and the paper's experiment."""

import json

import pytest
from pytest import approx

from feedermarket.access.clearing import clear_auction
from feedermarket.core.errors import InfeasibleError
from feedermarket.examples import example_folder, load_auction
from feedermarket.report.binding import binding_rows
from tests.support.markets.auctions import aggregator, auction, bid
from tests.support.markets.small_markets import totals


def injections(period):
    return {award.participant: award.injection_mw for award in period.awards}


def test_the_papers_experiment():
    expected = json.loads((example_folder("auction141") / "expected.json").read_text())
    (period,) = clear_auction(load_auction("auction141")).periods
    published = [*range(28, 33), 52, 86, 87, 130, 140, 141]
    assert sorted(map(int, period.voltage_bound_buses)) == published
    assert period.surplus == approx(expected["surplus"], rel=1e-3)
    for key in "injection_price", "withdrawal_price":
        for bus, (low, high) in expected[key].items():
            assert 0.99 * low <= getattr(period, key)[bus] <= 1.01 * high
    for name, access_mw in expected["access_mw"].items():
        for direction, mw in access_mw.items():
            won = [getattr(a, f"{direction}_mw") for a in period.awards if a.participant == name]
            assert sum(won) == approx(mw, abs=0.01)
    assert 118 <= int(max(period.injection_price, key=period.injection_price.get)) <= 134


def test_equal_bids_share_a_line_pro_rata():
    bids = bid("high", 1, 90), bid("big", 3, 50), bid("small", 1, 50), bid("low", 1, 10)
    result = clear_auction(auction(*bids, line={"max_mw": 3}, period_minutes=15))
    assert injections(result.periods[0]) == approx({"high": 1, "big": 1.5, "small": 0.5, "low": 0})
    assert result.periods[0].injection_price == approx({"0": 0, "1": 50})
    assert result.surplus == approx((90 + 2 * 50) / 4)
    paid = {"high": "-12.50", "big": "-18.75", "small": "-6.25", "low": "0.00", "dso": "37.50"}
    assert totals(result) == paid


def test_a_line_that_is_full_both_ways_shows_its_higher_shadow_price():
    bids = bid("out", 2, [80, 1], "withdrawal"), bid("in", 2, 40)
    cost = {"linear": 2, "quadratic": 0}
    market = auction(*bids, periods=2, line={"max_mw": 1}, operator_cost=cost)
    periods = clear_auction(market).periods
    assert [limit.shadow_price for limit in periods[0].binding_limits] == approx([78, 38])
    [(_, when, price)] = binding_rows(market, periods)
    assert (when, price.split()[0]) == ("1, 2", "78.00")


def test_the_operators_cost_counts_the_utilitys_customers():
    # The marginal cost is 10 + 20 · (0.5 + C), which is 50 at C = 1.5.
    market = auction(
        bid("a", 5, 50),
        operator_cost={"linear": 10, "quadratic": 20},
        utility_range=[{"bus": "1", "min_mw": -1, "max_mw": 0.5}],
    )
    (period,) = clear_auction(market).periods
    assert injections(period) == approx({"a": 1.5})
    assert period.withdrawal_price["1"] == approx(30)
    assert period.operator_cost == approx((20 + 40) + (10 + 10))


@pytest.mark.parametrize(
    ("power_factor", "room_mw"),
    # Each MW moves the squared voltage by 2 · (0.01 + 0.02 · Mvar per MW).
    [(1, 0.1025 / 0.02), (0.8, 0.1025 / 0.05), (-0.8, 0.0975 / 0.01)],
)
def test_the_power_factor_decides_which_voltage_limit_binds(power_factor, room_mw):
    market = auction(bid("a", 20, 50), band=(0.95, 1.05), power_factor=power_factor)
    (period,) = clear_auction(market).periods
    assert injections(period) == approx({"a": room_mw})
    assert period.injection_parts["1"].voltage == approx(50)
    side = "voltage_max" if power_factor > 0 else "voltage_min"
    assert [limit.kind for limit in period.binding_limits] == [side]


def test_each_period_has_its_own_figures():
    market = auction(
        bid("a", [1, 5, 0], [20, 30, 40]),
        periods=3,
        line={"max_mw": 3},
        utility_range=[{"bus": "1", "min_mw": 0, "max_mw": [0, 1, 0]}],
    )
    assert [period.surplus for period in clear_auction(market).periods] == approx([20, 60, 0])


def test_no_bids():
    result = clear_auction(auction(operator_cost={"linear": 7, "quadratic": 3}))
    assert (result.surplus, result.periods[0].awards) == (0, ())
    assert result.periods[0].injection_price == {"0": 7, "1": 7}


def test_a_range_that_fills_a_line_closes_it_one_way():
    bids = bid("in", 1, 50), bid("out", 1, 50, "withdrawal")
    ranges = [{"bus": "1", "min_mw": -2, "max_mw": 0}]
    (period,) = clear_auction(auction(*bids, line={"max_mw": 2}, utility_range=ranges)).periods
    assert [(a.injection_mw, a.withdrawal_mw) for a in period.awards] == [(1, 0), (0, 0)]
    assert period.withdrawal_price["1"] >= 50


def test_a_range_that_breaks_a_limit_is_refused_unless_a_market_dispatches_it():
    fields = {
        "periods": 2,
        "line": {"max_mw": 2},
        "utility_range": [{"bus": "1", "min_mw": [-1.5, -2.25], "max_mw": 0}],
    }
    with pytest.raises(InfeasibleError, match=r"period 2 .* branch line-1 is missed by 0.25 MW"):
        clear_auction(auction(**fields))
    result = clear_auction(auction(bid("a", 1, 9, "withdrawal"), utility_dispatched=True, **fields))
    assert [period.awards[0].withdrawal_mw for period in result.periods] == approx([0.5, 0])
    assert "all the room on the MW limit of branch line-1 (period 2)" in result.warnings[0]


def test_an_aggregators_profit_includes_what_it_earns_without_access():
    # It wins all 3 MW for nothing. Each household's utility is 0.6, and 0.7 under net metering.
    (total,) = clear_auction(auction(aggregators=[aggregator()])).participants
    assert total.profit == approx(1000 * (0.6 - 1.1 * 0.7) + 3 * 100)
