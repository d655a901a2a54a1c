"""Seeded auctions against problem (4) written out densely, and against power flows."""

import itertools

import numpy as np
import pytest
from pytest import approx

from feedermarket.access.auction import Auction
from feedermarket.access.clearing import clear_auction
from tests.support.markets.auctions import DIRECTIONS, SEEDS, cleared_random_auction

every_seed = pytest.mark.parametrize("seed", SEEDS)


def prices(model, period):
    by_direction = period.injection_price, period.withdrawal_price
    return np.array([[by_bus[bus] for bus in model.flow.index] for by_bus in by_direction])


def test_the_seeds_reach_the_corners_of_the_model():
    seen = set()
    for auction, model, result in map(cleared_random_auction, SEEDS):
        voltage = model.slope[[limit.kind == "voltage_max" for limit in model.limits]]
        seen |= {limit.kind for limit in result.periods[0].binding_limits}
        seen |= {"follows" if r.min_mvar is None else "own Mvar" for r in auction.utility_range}
        traits = {
            "mixed slopes": ((voltage > 0).any(axis=1) & (voltage < 0).any(axis=1)).any(),
            "no room": ((abs(model.room) < 1e-12) & model.matrix.any(axis=1)).any(),
            "shunts": any(bus.shunt_mvar for bus in auction.feeder.buses),
            "linear cost": not auction.operator_cost.quadratic,
            "15 minutes": auction.period_minutes == 15,
        }
        seen |= {name for name, present in traits.items() if present}
    kinds = {f"{way}_{unit}" for way in ("forward", "reverse") for unit in ("mw", "mvar")}
    assert seen == {*traits, *kinds, "voltage_max", "voltage_min", "follows", "own Mvar"}


@every_seed
def test_the_surplus_is_the_dense_optimum(seed):
    auction, model, result = cleared_random_auction(seed)
    assert result.surplus / auction.period_hours == approx(model.surplus(), abs=1e-5)
    cost = model.cost(model.utility_mw + model.sold_mw(result.periods[0])).sum()
    assert result.operator_cost == approx(cost * auction.period_hours, abs=1e-5)


@every_seed
def test_every_corner_and_random_profiles_keep_all_limits(seed):
    auction, model, result = cleared_random_auction(seed)
    period, rng = result.periods[0], np.random.default_rng(seed)
    injection_mw, withdrawal_mw = model.sold_mw(period)
    size = len(injection_mw)
    shares = np.array([*itertools.product((0, 1), repeat=size), *rng.random((20, size))])
    profiles = shares * injection_mw - (1 - shares) * withdrawal_mw
    room = np.array([model.room_at(mw, model.q_ratio * mw) for mw in profiles])
    # The model is linear, so each utility range adds its own worst corner.
    zero, units = np.zeros(size), np.eye(size)
    least = room.min(axis=0)
    for item in auction.utility_range:
        unit = units[model.flow.index[item.bus]]
        corners = [model.room_at(p * unit, q * unit) for p, q in model.ends(item)]
        least += np.min(corners, axis=0) - model.room_at(zero, zero)
    assert least.min() > -1e-7
    touched = zip(model.limits, least, strict=True)
    near = {limit.element for limit, left in touched if limit.is_voltage and left <= 1e-6}
    assert set(period.voltage_bound_buses) == near


@every_seed
def test_prices_lie_between_finite_differences(seed):
    _, model, result = cleared_random_auction(seed)
    price, surplus, step_mw = prices(model, result.periods[0]), model.surplus(), 0.002
    # One product here, and all of them at once in the test of the dual below.
    place = np.unravel_index(np.random.default_rng(seed).integers(price.size), price.shape)
    extra_mw = np.zeros_like(price)
    extra_mw[place] = step_mw
    low, high = model.surplus(-extra_mw) - surplus, surplus - model.surplus(extra_mw)
    assert low / step_mw - 1e-3 <= price[place] <= high / step_mw + 1e-3


@every_seed
def test_prices_are_an_optimal_dual_and_split_by_proposition_1(seed):
    auction, model, result = cleared_random_auction(seed)
    period, terms = result.periods[0], auction.operator_cost
    sold_mw, priced = model.sold_mw(period), {(b.kind, b.element): b for b in period.binding_limits}
    shadow = np.array([priced[key].shadow_price if key in priced else 0 for key in model.limits])
    assert shadow @ abs(model.room - model.matrix @ sold_mw.ravel()) < 1e-4
    is_voltage = np.array([limit.is_voltage for limit in model.limits])
    expected = {
        "operating_cost": terms.linear + terms.quadratic * (model.utility_mw + sold_mw).ravel(),
        "congestion": (shadow * ~is_voltage) @ model.matrix,
        "voltage": (shadow * is_voltage) @ model.matrix,
    }
    both = period.injection_parts, period.withdrawal_parts
    for name, figures in expected.items():
        found = [getattr(parts[bus], name) for parts in both for bus in model.flow.index]
        assert found == approx(figures, abs=1e-4)
    assert prices(model, period).ravel() == approx(sum(expected.values()), abs=1e-4)


@every_seed
def test_bidders_get_what_they_want_at_the_prices_and_never_overpay(seed):
    auction, model, result = cleared_random_auction(seed)
    price = prices(model, result.periods[0])
    for award in result.periods[0].awards:
        assert award.payment <= award.value + 1e-8
        here, won_mw = (
            price[:, model.flow.index[award.bus]],
            (award.injection_mw, award.withdrawal_mw),
        )
        assert award.payment == approx(here @ won_mw * auction.period_hours, abs=1e-6)
        for direction, paid, mw in zip(DIRECTIONS, here, won_mw, strict=True):
            key = award.participant, award.bus, direction
            own = [bid for bid in auction.bids if (bid.participant, bid.bus, bid.direction) == key]
            blocks = [block for bid in own for block in bid.blocks]
            least_mw = sum(block.mw for block in blocks if block.price > paid + 1e-4)
            most_mw = sum(block.mw for block in blocks if block.price > paid - 1e-4)
            assert least_mw - 1e-7 <= mw <= most_mw + 1e-7
    assert sum(statement.total for statement in result.statements) == 0
    assert float(result.statements[-1].total) == approx(result.operator_revenue, abs=0.016)
    shares = result.operator_surplus + sum(bidder.surplus for bidder in result.participants)
    assert shares == approx(result.surplus, abs=1e-6)


@every_seed
def test_the_order_of_the_input_decides_nothing(seed):
    auction, _, result = cleared_random_auction(seed)
    data, rng = auction.model_dump(mode="json"), np.random.default_rng(seed)
    for items in (
        data["bids"],
        data["utility_range"],
        *map(data["feeder"].get, ("buses", "branches")),
    ):
        rng.shuffle(items)
    assert clear_auction(Auction.parse(data)) == result
