"""Where several awards or prices are optimal, no name and no order chooses among them."""

from collections import defaultdict

import numpy as np
import pytest
from pytest import approx

from feedermarket.access.auction import Auction
from feedermarket.access.clearing import clear_auction
from feedermarket.grid.places import Places
from tests.support.markets.auctions import DIRECTIONS, DenseAuction, auction, bid
from tests.support.markets.circuits import with_phases

COST = {"linear": 2, "quadratic": 0}


def tree(*branches):
    """Each branch is its two buses and any rating in MW."""
    names = dict.fromkeys(name for branch in branches for name in branch[:2])
    return {
        "base_mva": 10,
        "substation": branches[0][0],
        "substation_voltage_pu": 1,
        "buses": [{"id": name, "kv": 11, "v_min_pu": 0.95, "v_max_pu": 1.05} for name in names],
        "branches": [
            {"id": f"b{n}", "from": near, "to": far, "r_pu": 0.02, "x_pu": 0.01, "max_mw": mw}
            for n, (near, far, mw) in enumerate(branches)
        ],
    }


def cleared(feeder, *bids, **fields):
    [period] = clear_auction(auction(*bids, feeder=feeder, operator_cost=COST, **fields)).periods
    return {award.participant: award.injection_mw for award in period.awards}, period


@pytest.mark.parametrize("farm", ["farm", "zfarm"])
@pytest.mark.parametrize("model", ["linear", "ac"])
def test_equal_bids_at_two_buses_share_a_line(farm, model):
    bids = bid("C", 1, 40, bus="town"), bid("D", 1, 40, bus=farm)
    feeder = tree(("sub", "town", 1), ("town", farm, None))
    won, period = cleared(feeder, *bids, network_model=model)
    assert won == approx({"C": 0.5, "D": 0.5}, abs=1e-9 if model == "linear" else 1e-3)
    assert won["C"] == approx(won["D"], abs=1e-9)
    assert period.injection_price[farm] == approx(40)


def test_what_a_spur_cannot_take_goes_pro_rata_to_the_others():
    feeder = tree(("sub", "town", 2.25), ("town", "farm", 0.25), ("town", "mill", None))
    bids = bid("t", 1, 40, bus="town"), bid("f", 4, 40, bus="farm"), bid("m", 3, 40, bus="mill")
    assert cleared(feeder, *bids)[0] == approx({"t": 0.5, "f": 0.25, "m": 1.5})


def test_a_bid_that_just_covers_the_cost_is_sold_what_fits():
    feeder = tree(("sub", "town", 1), ("town", "farm", None), ("sub", "mill", None))
    bids = bid("t", 1, 2, bus="town"), bid("f", 3, 2, bus="farm"), bid("m", 3, 2, bus="mill")
    assert cleared(feeder, *bids)[0] == approx({"t": 0.25, "f": 0.75, "m": 3})


def test_blocks_that_just_fill_their_lines_pay_the_best_bid_that_they_displace():
    feeder = tree(("sub", "town", 2), ("town", "farm", 1), ("town", "mill", 1))
    bids = bid("f", 1, 80, bus="farm"), bid("m", 1, 70, bus="mill"), bid("late", 1, 50, bus="farm")
    won, period = cleared(feeder, *bids)
    assert won == approx({"f": 1, "m": 1, "late": 0})
    assert period.injection_price == approx({"sub": 2, "town": 2, "farm": 50, "mill": 2})


def test_phases_share_their_buss_rising_cost(tmp_path):
    _, feeder = with_phases(tmp_path, "delta-wye")
    bids = [bid(on, mw, 12, bus="a") | {"phases": on} for on, mw in (("a", 0.1), ("b", 0.3))]
    cost = {"linear": 2, "quadratic": 50}
    market = auction(*bids, feeder=feeder, network_model="three_phase", operator_cost=cost)
    assert [a.injection_mw for a in clear_auction(market).periods[0].awards] == approx([0.05, 0.15])


def tied_auction(kind, seed, folder):
    """Round figures, so that bids tie and whole blocks fill lines."""
    rng, model = np.random.default_rng(seed), "linear" if kind == "linear" else "ac"
    size = rng.integers(4, 9)
    ends = [(str(rng.integers(max(0, n - 3), n)), str(n)) for n in range(1, size)]
    ends += [(str(rng.integers(1, size - 1)), str(size - 1))] * (kind == "meshed")
    feeder = tree(*((*own, rng.choice([None, None, 1, 1, 2])) for own in ends))
    places, unit_mw = [{"bus": str(n)} for n in range(1, size)], 0.5
    if kind == "phases":
        _, feeder = with_phases(folder, ["centre-tapped", "explicit-neutral", "looped"][seed % 3])
        places = [place._asdict() for place in Places(feeder).all if place.bus != "head"]
        model, unit_mw = "three_phase", 0.5 if seed % 3 == 2 else 0.03
    bids = [
        bid(f"p{n % 4}", unit_mw * rng.integers(1, 4), rng.choice([2, 40, 40, 40, 60]))
        | {"direction": rng.choice(DIRECTIONS)}
        | places[rng.integers(len(places))]
        for n in range(14)
    ]
    cost = COST | {"quadratic": 20 / unit_mw * (seed % 4 == 3)}
    return auction(*bids, feeder=feeder, network_model=model, operator_cost=cost)


def disguised(market, rng):
    """With everything renamed and reordered; and each old name's new one."""
    names = defaultdict(lambda: f"n{rng.integers(10**9)}")
    named = "id", "bus", "from", "to", "substation", "participant", "element"

    def change(item, key=""):
        if isinstance(item, dict):
            return {key: change(value, key) for key, value in item.items()}
        if isinstance(item, list):
            order = rng.permutation if key in ("buses", "branches", "elements", "bids") else range
            return [change(item[n]) for n in order(len(item))]
        return names[item] if key in named and item else item

    return Auction.parse(change(market.model_dump(mode="json"))), names


def awards(result, rename=str):
    return {
        (rename(a.participant), rename(a.bus), a.phases, a.connection, key): getattr(a, key) / per
        for a in result.periods[0].awards
        for key, per in (("injection_mw", 1), ("withdrawal_mw", 1), ("payment", 60))
    }


@pytest.mark.parametrize(
    ("kind", "seeds"), [("linear", 40), ("ac", 8), ("meshed", 8), ("phases", 4)]
)
def test_names_and_order_change_no_award_and_no_payment(tmp_path, kind, seeds):
    for seed in range(seeds):
        market = tied_auction(kind, seed, tmp_path)
        other, names = disguised(market, np.random.default_rng(seed))
        expected = awards(clear_auction(market), names.get)
        assert awards(clear_auction(other)) == approx(expected, abs=1e-5), seed


def test_sharing_keeps_the_surplus_and_the_prices_optimal(tmp_path):
    for seed in range(40):
        market = tied_auction("linear", seed, tmp_path)
        model, [period] = DenseAuction(market), clear_auction(market).periods
        assert period.surplus == approx(model.surplus(), abs=1e-5)
        assert (model.matrix @ model.sold_mw(period).ravel() <= model.room + 1e-8).all()
        if not market.operator_cost.quadratic:
            # The dual's value: the rent of the limits, and what bids gain at the prices.
            room = dict(zip(model.limits, model.room, strict=True))
            rent = sum(own.shadow_price * room[own.limit] for own in period.binding_limits)
            gains = (
                max(block.price - period.price_at(own, own.direction), 0) * block.mw
                for own in market.bids
                for block in own.blocks
            )
            assert rent + sum(gains) == approx(period.surplus, abs=1e-5)
