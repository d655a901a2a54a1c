"""From the prices of network rows to the prices at buses.

One more MW of load at a bus moves each row by its sensitivity there. The bus's price is the sum of
those moves at the rows' prices, and sorting the rows by kind splits it into its parts.
"""

import numpy as np
from scipy.linalg import null_space

from feedermarket.core.arrays import Floats, Indices
from feedermarket.dayahead.problem.engine import Schedule
from feedermarket.dayahead.problem.limit_rows import LimitRows
from feedermarket.dayahead.problem.offers import Book
from feedermarket.grid.radial.network import PURCHASE, Network
from feedermarket.numerics.nearest_point import nearest

# Within this many MW, an action is at its bound and a limit is binding.
_AT_BOUND_MW = 1e-8
# Reactive prices only settle what the active ones leave open.
_REACTIVE_WEIGHT = 0.01


def bus_prices(network: Network, rows: Indices, prices: Floats) -> tuple[Floats, Floats]:
    """Active and reactive prices by bus, from prices by row (or by scenario and row)."""
    per_mw, per_mvar = network.sensitivity(rows)
    return -prices @ per_mw, -prices @ per_mvar


def price_parts(network: Network, rows: Indices, prices: Floats) -> dict[str, Floats]:
    """The active price's parts by bus, but for losses."""
    is_voltage = network.is_voltage[rows]
    kinds = np.array([~is_voltage & (rows != PURCHASE), is_voltage])
    (congestion, voltage), _ = bus_prices(network, rows, prices * kinds)
    energy = np.full(network.tree.size, prices[rows == PURCHASE][0])
    return {"energy": energy, "congestion": congestion, "voltage": voltage}


def nearest_balancing_prices(
    book: Book,
    limits: LimitRows,
    schedule: Schedule,
    output_mw: Floats,
    action_mw: Floats,
    valid: dict[int, float],
    penalty: float,
    day_ahead: tuple[Floats, Floats],
) -> tuple[Floats, Floats]:
    """Of all bus prices that support one scenario's actions, those nearest the day-ahead ones.

    `valid` gives one set of supporting prices by row. The others are the moves from it that leave
    every action's reduced cost on the right side of 0, and price only limits that bind.
    """
    [deviation_mw] = book.deviation_mw(schedule, output_mw[None], action_mw[None])
    excess = limits.excess(book.sign * schedule.energy_mw + deviation_mw)
    excess[PURCHASE] -= limits.schedule_excess(book.sign * schedule.energy_mw)[PURCHASE]
    binds = excess > -_AT_BOUND_MW
    binds[[PURCHASE, *(row for row, price in valid.items() if price)]] = True
    rows = np.flatnonzero(binds)
    prices = np.array([valid.get(row, 0.0) for row in rows.tolist()])

    per_action = (limits.coefficients(rows)[:, book.actions.owner] * book.actions.sign).T
    reduced_cost = book.actions.cost + per_action @ prices
    can_rise = action_mw < book.available_mw(schedule, output_mw[None])[0] - _AT_BOUND_MW
    can_fall = action_mw > _AT_BOUND_MW
    each_row = np.eye(len(rows))
    missed = np.abs(excess[rows]) > 10 * _AT_BOUND_MW
    moves = null_space(np.vstack([per_action[can_rise & can_fall], each_row[missed]]), rcond=1e-10)
    if moves.size:
        idle, full = can_rise & ~can_fall, can_fall & ~can_rise
        least = np.where(rows == PURCHASE, -penalty, 0)
        faces = np.vstack([-per_action[idle], per_action[full], -each_row, each_row]) @ moves
        room = [reduced_cost[idle], -reduced_cost[full], prices - least, penalty - prices]
        active, reactive = bus_prices(limits.network, rows, np.vstack([prices, moves.T]))
        table = np.hstack([active, _REACTIVE_WEIGHT * reactive])
        wanted = np.concatenate([day_ahead[0], _REACTIVE_WEIGHT * day_ahead[1]])
        at_most = faces, np.maximum(np.concatenate(room), 0)
        prices += moves @ nearest(table[1:].T, wanted - table[0], at_most)
    return bus_prices(limits.network, rows, prices)
