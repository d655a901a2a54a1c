"""Small auctions, by hand and at random, and problem (4) written out densely as a check."""

from functools import cache

import numpy as np
from scipy.optimize import linprog

from feedermarket.access.auction import Auction
from feedermarket.access.clearing import clear_auction
from tests.support.markets.linear_flow import LinearFlow
from tests.support.markets.small_markets import market

HORIZON = {"start": "2026-07-01T12:00:00-04:00", "period_minutes": 60, "periods": 1}
DIRECTIONS = "injection", "withdrawal"
SEEDS = range(40)


def auction(*bids, buses=2, line=None, band=(0.5, 1.5), **fields):
    """One hour on the chain of buses of `market`, at unit power factor and no cost."""
    return Auction.parse(
        {
            **HORIZON,
            "network_model": "linear",
            "feeder": market(buses=buses, line=line, band=band).feeder,
            "power_factor": 1,
            "operator_cost": {"linear": 0, "quadratic": 0},
            "bids": bids,
            **fields,
        }
    )


def bid(participant, mw, price, direction="injection", bus="1"):
    blocks = [{"mw": mw, "price": price}]
    return {"participant": participant, "bus": bus, "direction": direction, "blocks": blocks}


def aggregator(**fields):
    """1,000 households, so kW for each are MW for all. At 100 per MWh each wants 2 kW."""
    return {
        "participant": "agg",
        "buses": ["1"],
        "households": 1000,
        "generation_kw": 5,
        "utility": {"a": 0.5, "b": 0.2},
        "consumption_kw": {"min": 1, "max": 4},
        "max_access_mw": 10,
        "wholesale_price": 100,
        "retail": {"buy": 200, "sell": 50},
        "zeta": 1.1,
        **fields,
    }


def random_auction(seed):
    """One period, with limits set at or beyond the worst that the utility's customers can do."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(2, 8))
    buses = [
        {"id": str(n), "kv": 12.47, "v_min_pu": 0.5, "v_max_pu": 1.5, "shunt_mvar": shunt}
        for n, shunt in enumerate(rng.uniform(-0.1, 0.3, size) * (rng.random(size) < 0.3))
    ]
    base_mva, branches = float(rng.choice([1, 10, 100])), []
    for n in range(1, size):
        ends = rng.permutation([n, rng.integers(max(0, n - 3), n)]).astype(str).tolist()
        r_pu, x_pu = rng.uniform(0.0005, 0.004, 2) * base_mva
        branches.append({"id": f"b{n}", "from": ends[0], "to": ends[1], "r_pu": r_pu, "x_pu": x_pu})
    feeder = {"base_mva": base_mva, "substation": "0", "buses": buses, "branches": branches}
    data = {
        **HORIZON,
        "period_minutes": int(rng.choice([60, 15])),
        "network_model": "linear",
        "feeder": feeder | {"substation_voltage_pu": float(rng.choice([1, 1.02]))},
        "power_factor": float(rng.choice([1, 0.98, 0.8, -0.9, -0.7, -0.7])),
        "operator_cost": {
            "linear": float(rng.choice([0, 5, 20])),
            "quadratic": float(rng.choice([0, 0.5, 30, 200])),
        },
        "utility_range": [_range(rng, n) for n in range(size) if rng.random() < 0.4],
        "bids": _bids(rng, size),
    }
    model = DenseAuction(Auction.parse(data))
    slack = dict(zip(model.limits, model.room, strict=True))

    def spare(most):
        return 0.0 if rng.random() < 0.06 else rng.uniform(0, most)

    for bus in buses:
        bus["v_max_pu"] = np.sqrt(1.5**2 - slack["voltage_max", bus["id"]] + spare(0.02))
        bus["v_min_pu"] = np.sqrt(0.5**2 + slack["voltage_min", bus["id"]] - spare(0.02))
    for branch, flow in zip(branches, model.greatest_flows(), strict=True):
        for key, greatest in zip(("max_mw", "max_mvar"), flow, strict=True):
            if rng.random() < 0.35:
                branch[key] = greatest + spare(1.5)
    return Auction.parse(data)


def _range(rng, bus):
    low, high = np.sort(rng.uniform(-0.5, 0.3, (2, 2)), axis=0)
    own_mvar = {"min_mvar": low[1], "max_mvar": high[1]} if rng.random() < 0.5 else {}
    return {"bus": bus, "min_mw": low[0], "max_mw": high[0], **own_mvar}


def _bids(rng, size):
    # Coarse prices make ties, between bidders and with the operator's cost.
    step, bids = rng.choice([20, 0.001]), []
    for _ in range(rng.integers(1, 4 * size)):
        prices = np.sort(rng.uniform(-5, 120, rng.integers(1, 4)) // step * step)[::-1]
        blocks = [{"mw": rng.uniform(0, 0.8), "price": price} for price in prices]
        where = {"bus": str(rng.integers(size)), "direction": str(rng.choice(DIRECTIONS))}
        bids.append({"participant": f"p{rng.integers(3)}", **where, "blocks": blocks})
    return bids


@cache
def cleared_random_auction(seed):
    """The auction, its dense model and its result."""
    drawn = random_auction(seed)
    return drawn, DenseAuction(drawn), clear_auction(drawn)


class DenseAuction:
    """Problem (4) for an hour. Access is an array of directions by buses."""

    def __init__(self, auction):
        self.auction, self.flow = auction, LinearFlow(auction.feeder)
        index, factor = self.flow.index, auction.power_factor
        self.q_ratio = np.sign(factor) * np.tan(np.arccos(abs(factor)))
        zero, units = np.zeros(len(index)), np.eye(len(index))
        self.limits = list(self.flow.room(zero, zero))
        unloaded = self.room_at(zero, zero)
        self._per_mw = np.array([unloaded - self.room_at(unit, zero) for unit in units]).T
        self._per_mvar = np.array([unloaded - self.room_at(zero, unit) for unit in units]).T
        self.slope = self._per_mw + self.q_ratio * self._per_mvar
        self.slope[abs(self.slope) < 1e-13] = 0
        # A₊ and A₋ side by side.
        self.matrix = np.hstack([self.slope.clip(min=0), -self.slope.clip(max=0)])
        self.room, self.utility_mw = unloaded, np.zeros((2, len(index)))
        for item in auction.utility_range:
            bus = index[item.bus]
            self.utility_mw[:, bus] = item.max_mw, -item.min_mw
            loads = [
                self._per_mw[:, bus] * p + self._per_mvar[:, bus] * q for p, q in self.ends(item)
            ]
            self.room = self.room - np.max(loads, axis=0)
        blocks = [
            (DIRECTIONS.index(bid.direction) * len(index) + index[bid.bus], block.mw, block.price)
            for bid in auction.bids
            for block in bid.blocks
        ]
        product, self._mw, self._price = np.reshape(blocks, (-1, 3)).T
        self._sums = np.equal.outer(np.arange(2 * len(index)), product).astype(float)

    def room_at(self, mw, mvar):
        return np.array(list(self.flow.room(mw, mvar).values()))

    def ends(self, item):
        """The corners of a utility range, as MW and Mvar."""
        if item.min_mvar is None:
            return [(mw, self.q_ratio * mw) for mw in (item.min_mw, item.max_mw)]
        return [(p, q) for p in (item.min_mw, item.max_mw) for q in (item.min_mvar, item.max_mvar)]

    def greatest_flows(self):
        """By branch, the most MW and Mvar that the utility's customers and the shunts can cause."""
        shift, zero = self.flow.shift, np.zeros(len(self.flow.index))
        low = high = np.transpose(self.flow.state(zero, zero)[:2])
        for item in self.auction.utility_range:
            flows = [np.outer(shift[:, self.flow.index[item.bus]], end) for end in self.ends(item)]
            low, high = low + np.min(flows, axis=0), high + np.max(flows, axis=0)
        return np.maximum(-low, high)

    def sold_mw(self, period):
        sold = np.zeros_like(self.utility_mw)
        for award in period.awards:
            sold[:, self.flow.index[award.bus]] += award.injection_mw, award.withdrawal_mw
        return sold

    def cost(self, greatest_mw):
        terms = self.auction.operator_cost
        return terms.linear * greatest_mw + terms.quadratic * greatest_mw**2 / 2

    def surplus(self, extra_mw=0.0):
        """The optimum when `extra_mw` more access is taken up unpaid; -inf if it does not fit.

        Tangents are added under the cost until they lie within 1e-7 of it.
        """
        extra = (extra_mw + 0 * self.utility_mw).ravel()
        fixed, terms = self.utility_mw.ravel() + extra, self.auction.operator_cost
        size = len(fixed)
        rows = [np.hstack([self.matrix @ self._sums, 0 * self.matrix]) * 100]
        room = [(self.room.clip(min=0) - self.matrix @ extra) * 100]
        bounds = [(0, mw) for mw in self._mw] + [(None, None)] * size
        greatest = fixed
        for _ in range(100):
            slope = terms.linear + terms.quadratic * greatest
            rows.append(np.hstack([slope[:, None] * self._sums, -np.eye(size)]))
            room.append(slope * (greatest - fixed) - self.cost(greatest))
            found = linprog(
                np.append(-self._price, np.ones(size)),
                np.vstack(rows),
                np.concatenate(room),
                bounds=bounds,
                options={"primal_feasibility_tolerance": 1e-9},
            )
            if found.status == 2:
                return -np.inf
            greatest = fixed + self._sums @ found.x[:-size]
            if self.cost(greatest).sum() - found.x[-size:].sum() < 1e-7:
                return -found.fun
        raise AssertionError("the tangents did not converge")
