"""The short cuts of a large auction's program, against the plain program."""

import numpy as np
import pytest
from pytest import approx

from feedermarket.access import program
from feedermarket.access.auction import Auction
from feedermarket.access.clearing import clear_auction
from feedermarket.access.loadings import Loadings
from feedermarket.examples import load_auction
from feedermarket.numerics.linear_program import LinearProgram
from tests.support.markets.auctions import DIRECTIONS, SEEDS, bid, random_auction


def assert_short_cuts_change_nothing(auction, monkeypatch):
    [plain] = clear_auction(auction).periods
    monkeypatch.setattr(program, "_MANY_PRODUCTS", 0)
    monkeypatch.setattr(program, "_FIRST_DEPTH", 1)
    [quick] = clear_auction(auction).periods
    assert quick.surplus == approx(plain.surplus, abs=1e-5)
    for own, other in zip(quick.awards, plain.awards, strict=True):
        for way in DIRECTIONS:
            mw = getattr(own, f"{way}_mw")
            assert mw == approx(getattr(other, f"{way}_mw"), abs=1e-5)
            if mw > 1e-6:
                assert quick.price_at(own, way) == approx(plain.price_at(other, way), abs=1e-3)


@pytest.mark.parametrize("seed", list(SEEDS)[:25])
def test_random_auctions_keep_their_awards_and_what_they_pay(seed, monkeypatch):
    assert_short_cuts_change_nothing(random_auction(seed), monkeypatch)


@pytest.mark.parametrize("model", ["linear", "ac"])
@pytest.mark.parametrize("is_tie", [False, True])
def test_so_does_a_real_feeder_whose_voltages_bind(model, is_tie, monkeypatch):
    paper = load_auction("auction141")
    data = paper.model_dump() | {"network_model": model}
    if is_tie:
        buses = [bus.id for bus in paper.feeder.buses if bus.id != paper.feeder.substation]
        data["bids"] = [bid("all", 0.3, 50, way, bus) for bus in buses for way in DIRECTIONS]
        data |= {"aggregators": [], "operator_cost": {"linear": 2, "quadratic": 0}}
    assert_short_cuts_change_nothing(Auction.parse(data), monkeypatch)


def test_chained_limits_have_the_optimum_and_the_prices_of_limits_in_full():
    rng = np.random.default_rng(0)
    scale, worth, most = rng.uniform(0.5, 2, (3, 30))
    # The voltages along one line: each differs from the last in the buses beyond it.
    ohms = 5 + rng.random(30).cumsum()
    slopes = (scale[:, None] * np.minimum.outer(ohms, ohms))[20:]
    optima = []
    for chained in False, True:
        lp = LinearProgram()
        sold = lp.add_columns(-worth * ohms, 0.01)
        loadings = Loadings(lp, sold, chained=chained)
        rows = [loadings.limit(slopes[n], scale[20:][n], most[n]) for n in np.split(np.r_[:10], 2)]
        optimum = lp.solve()
        optima.append([*optimum.values[sold], *optimum.savings[np.concatenate(rows)]])
    assert any(optima[0][30:])
    assert optima[1] == approx(optima[0], abs=1e-9)
