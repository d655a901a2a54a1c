"""The auction's experiments, against hand calculations."""

import pytest

from feedermarket.study import run_study
from tests.support.markets.auctions import aggregator, auction, bid


def findings(market, *names):
    return {found.name: found for found in run_study(market, names).findings}


def test_marginal_bids_are_the_wholesale_price_less_marginal_utility():
    market = auction(aggregators=[aggregator(generation_kw=1.5, consumption_kw={"max": 4})])
    rows = findings(market, "bids")["bids"].rows
    assert {row["generation_kw"] for row in rows} == {0.75, 1.5, 2.25}
    for row in rows:
        sign, side = (1, "injection_bid") if row["generation_kw"] > 2 else (-1, "withdrawal_bid")
        consumption_kw = row["generation_kw"] - sign * row["access_mw"]
        assert row[side] == pytest.approx(sign * (100 - (500 - 200 * consumption_kw)))


@pytest.mark.parametrize("network_model", ["linear", "ac"])
def test_plain_bids_have_access_and_prices_but_no_households(network_model):
    bids = bid("high", 0.6, 80), bid("low", 2, 50)
    found = findings(auction(*bids, line={"max_mw": 1}, network_model=network_model))
    _, high, low = found["access"].rows
    assert (high["injection_mw"], low["injection_mw"]) == pytest.approx((0.6, 0.4), abs=0.02)
    assert low["injection_price"] == pytest.approx(50)
    assert all("no aggregators" in found[name].summary for name in ("bids", "surplus"))


def test_surplus_with_free_access_is_each_households_gain_over_net_metering():
    def utility(kw):
        return 0.5 * kw - 0.1 * kw**2

    for row in findings(auction(aggregators=[aggregator()]), "surplus")["surplus"].rows:
        generation_kw = 5 * row["generation_multiple"]
        net_kw = 1.5 - generation_kw
        benchmark = utility(1.5) - (0.2 if net_kw > 0 else 0.05) * net_kw
        each = utility(2) + 0.1 * (generation_kw - 2) - 1.1 * benchmark
        assert row["social_surplus"] == pytest.approx(1000 * row["customer_share"] * each, abs=0.01)
        assert row["aggregator_profit"] == pytest.approx(row["social_surplus"], abs=0.01)


def test_an_auction_with_no_room_is_shown_as_infeasible():
    crowded = [{"bus": "1", "min_mw": -2, "max_mw": 0}]
    market = auction(aggregators=[aggregator()], line={"max_mw": 1}, utility_range=crowded)
    for found in findings(market, "access", "surplus").values():
        assert "infeasible: the MW limit of branch line-1" in found.summary


def test_the_default_period_has_most_generation():
    market = auction(aggregators=[aggregator(generation_kw=[1, 6, 3])], periods=3)
    assert "period 2" in run_study(market, ["access"]).terms


def test_risk_is_studied_on_a_synthetic_history_where_there_is_none():
    own = [{"bus": "1", "min_mw": -1, "max_mw": 0}]
    market = auction(bid("p", 5, 50, "withdrawal"), line={"max_mw": 2}, utility_range=own)
    found = findings(market, "risk")["risk"]
    assert "synthetic" in found.summary
    for row in found.rows:
        # The worst share of a uniform load has its mean halfway along that share.
        assert row["withdrawal_mw"] == pytest.approx(1 + row["risk_level"] / 2, abs=0.06)
    assert "no range" in findings(auction(bid("p", 5, 50)), "risk")["risk"].summary
