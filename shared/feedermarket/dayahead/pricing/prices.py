"""A price's parts, and which balancing prices are published when several are valid."""

import numpy as np
from scipy.linalg import null_space

from feedermarket.core.arrays import Floats
from feedermarket.core.plain_data import by_id
from feedermarket.dayahead.balancing.balancer import Balanced
from feedermarket.dayahead.period_model import PeriodModel
from feedermarket.dayahead.problem.by_row import ByRow
from feedermarket.grid.network import Network
from feedermarket.numerics.nearest_point import nearest
from feedermarket.numerics.tolerances import MISSED_MW, NEGLIGIBLE_MW, NEGLIGIBLE_PRICE

# Reactive prices only settle what the active ones leave open.
_REACTIVE_WEIGHT = 0.01


def price_parts(network: Network, prices: ByRow) -> dict[str, Floats]:
    """The active price's parts by place, but for losses."""
    is_voltage = network.is_voltage[prices.rows]
    per_mw, _ = network.sensitivity(prices.rows)
    return {
        "energy": np.full(len(network.places), prices.balance),
        "congestion": -(prices.limits * ~is_voltage) @ per_mw,
        "voltage": -(prices.limits * is_voltage) @ per_mw,
    }


def penalty_parts(model: PeriodModel, prices: ByRow) -> dict[str, float]:
    """By bus, where it is not 0: the part of the mean price that `imbalance_cost` sets.

    A row is priced at that cost where no offer is left that could relieve it by one more MW.
    """
    table, network = np.atleast_2d(prices.table), model.limits.network
    by_penalty = np.isclose(np.abs(table), model.period.imbalance_cost, rtol=1e-6)
    if not by_penalty.any():
        return {}
    part, _ = ByRow(prices.rows, (table * by_penalty).mean(axis=0)).at_places(network)
    parts = by_id(network.buses, part[: len(network.buses)])
    return {bus: own for bus, own in parts.items() if abs(own) > NEGLIGIBLE_PRICE}


def nearest_balancing_prices(
    model: PeriodModel,
    balanced: Balanced,
    output_mw: Floats,
    day_ahead: tuple[Floats, Floats],
) -> ByRow:
    """Of all prices that support one scenario's actions, those nearest the day-ahead ones.

    `balanced` has one set of supporting prices. The others are the moves from it that leave every
    action's reduced cost on the right side of 0, and price only limits that bind.
    """
    offers, limits, penalty = model.offers, model.limits, model.period.imbalance_cost
    schedule, valid, [action_mw] = balanced.schedule, balanced.prices[0], balanced.action_mw
    [deviation_mw] = offers.deviation_mw(schedule, output_mw[None], action_mw[None])
    scheduled_mw = offers.injection_mw(schedule)
    excess = limits.excess(scheduled_mw + deviation_mw)
    unbalance_mw = limits.intake_mw(scheduled_mw + deviation_mw) - limits.purchase_mw(scheduled_mw)
    purchase_mw, sale_mw = offers.traded(balanced.action_mw)
    unbalance_mw -= purchase_mw - sale_mw
    limit_prices = np.zeros(len(excess))
    limit_prices[valid.rows] = valid.limits
    rows = np.flatnonzero((excess > -NEGLIGIBLE_MW) | (limit_prices != 0))
    prices = np.append(valid.balance, limit_prices[rows])

    per_action = offers.actions.slopes(limits.with_balance(rows)).T
    reduced_cost = offers.actions.cost + per_action @ prices
    can_rise = action_mw < offers.available_mw(schedule, output_mw[None])[0] - NEGLIGIBLE_MW
    can_fall = action_mw > NEGLIGIBLE_MW
    each_row = np.eye(len(prices))
    missed = np.abs(np.append(unbalance_mw, excess[rows])) > MISSED_MW
    moves = null_space(np.vstack([per_action[can_rise & can_fall], each_row[missed]]), rcond=1e-10)
    if moves.size:
        idle, full = can_rise & ~can_fall, can_fall & ~can_rise
        least = np.append(-penalty, np.zeros(len(rows)))
        faces = np.vstack([-per_action[idle], per_action[full], -each_row, each_row]) @ moves
        room = [reduced_cost[idle], -reduced_cost[full], prices - least, penalty - prices]
        active, reactive = ByRow(rows, np.vstack([prices, moves.T])).at_places(limits.network)
        table = np.hstack([active, _REACTIVE_WEIGHT * reactive])
        now, per_move = table[0], table[1:]
        dlmp, reactive_price = day_ahead
        wanted = np.concatenate([dlmp, _REACTIVE_WEIGHT * reactive_price])
        at_most = faces, np.maximum(np.concatenate(room), 0)
        prices += moves @ nearest(per_move.T, wanted - now, at_most)
    return ByRow(rows, prices)
