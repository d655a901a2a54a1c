"""Which optimum is published when there are several, so that no name or order decides.

Each rule minimises a strictly convex measure over all the optima, and so has one answer. Every
optimal dual supports every optimal allocation, so the two rules do not disturb each other.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from feedermarket.access.bid_stack import BidStack
from feedermarket.core.arrays import Floats, Indices, Mask
from feedermarket.numerics.nearest_point import free_directions, projection
from feedermarket.numerics.tolerances import NEGLIGIBLE_MW, NEGLIGIBLE_PRICE, SOLVER_TOLERANCE

# Slopes that agree to so many decimals differ only by rounding.
_DECIMALS = 12
# A multiple of the highest bid, and what rounding does to a price found from that far away.
_FAR, _SAME_PRICE = 100, 1e-6


class Constraints(NamedTuple):
    """At an optimum: each one's slopes by product, the MW that it has left, and its price."""

    slopes: Floats
    slack_mw: Floats
    prices: Floats


def pro_rata(
    bids: BidStack, level_mw: Floats, price: Floats, limits: Constraints, pool: Indices | None
) -> Floats:
    """The optimum that refuses the least Σ MW² / MW bid, which is equal shares if limits allow.

    `price` is by product. So is `pool`, within each of which the total sold must stay as it is.
    """
    tied = np.flatnonzero(np.abs(bids.level_price - price[bids.level_product]) <= NEGLIGIBLE_PRICE)
    totals = sparse.csr_array((0, len(tied)))
    if pool is not None:
        own = pool[bids.level_product[tied]]
        tied = tied[np.bincount(own)[own] > 1]
        totals = _membership(pool[bids.level_product[tied]])
    if not len(tied):
        return level_mw
    slopes = limits.slopes[:, bids.level_product[tied]].round(_DECIMALS)
    taken_mw, slack_mw = level_mw[tied], np.maximum(limits.slack_mw, 0)
    is_full = limits.prices > NEGLIGIBLE_PRICE
    # Pools are many and small, so a limit is let to link them only once it has been broken.
    in_the_way = ~is_full & (pool is None)
    while True:
        held = sparse.vstack([totals, sparse.csr_array(slopes[is_full])], format="csr")
        faces = sparse.csr_array(slopes[in_the_way])
        shared_mw = _shared(taken_mw, bids.level_mw[tied], held, faces, slack_mw[in_the_way])
        broken = slopes @ (shared_mw - taken_mw) > slack_mw + SOLVER_TOLERANCE
        if not (broken & ~in_the_way & ~is_full).any():
            break
        in_the_way |= broken & ~is_full
    level_mw = level_mw.copy()
    level_mw[tied] = shared_mw
    return level_mw


def _membership(labels: Indices) -> sparse.csr_array:
    """A row for each label, with a 1 wherever it occurs."""
    kinds, kind = np.unique(labels, return_inverse=True)
    entries = np.ones(len(labels)), (kind, np.arange(len(labels)))
    return sparse.csr_array(entries, shape=(len(kinds), len(labels)))


def _parts(rows: sparse.csr_array) -> tuple[Indices, Indices]:
    """A label for each column and for each row, which is the same where entries link them."""
    count = rows.shape[1]
    starts = np.append(np.zeros(count, dtype=rows.indptr.dtype), rows.indptr)
    links = sparse.csr_array((rows.data, rows.indices, starts), shape=(len(starts) - 1,) * 2)
    _, labels = connected_components(links, directed=False)
    return labels[:count], labels[count:]


def _shared(
    taken_mw: Floats, bid_mw: Floats, held: sparse.csr_array, faces: sparse.csr_array, room: Floats
) -> Floats:
    """Moves must leave `held` as it is, and add at most `room` to `faces`.

    Levels that no row links are shared apart, which keeps the dense algebra small.
    """
    rows = sparse.vstack([held, faces], format="csr")
    part, row_part = _parts(rows)
    is_held = np.arange(rows.shape[0]) < held.shape[0]
    room = np.append(np.zeros(held.shape[0]), room)
    # A level that is in no row takes all that it bid, and one that is alone in a held row stays.
    is_pinned = abs(held).sum(axis=0) > 0
    shared_mw = np.where(is_pinned, taken_mw, bid_mw)
    moves = (np.bincount(part)[part] > 1) | (~is_pinned & (abs(faces).sum(axis=0) > 0))
    for label in np.unique(part[moves]):
        own, near = np.flatnonzero(part == label), np.flatnonzero(row_part == label)
        shares = _shares(
            taken_mw[own], bid_mw[own], rows[near][:, own].toarray(), is_held[near], room[near]
        )
        shared_mw[own] = bid_mw[own] * shares
    return shared_mw


def _shares(taken_mw: Floats, bid_mw: Floats, rows: Floats, is_held: Mask, room: Floats) -> Floats:
    # Levels with the same slopes get the same share, so they are moved as one.
    kinds: dict[bytes, int] = {}
    kind = np.array([kinds.setdefault(own.tobytes(), len(kinds)) for own in rows.T])
    rows = rows[:, np.unique(kind, return_index=True)[1]]
    bid_mw = np.bincount(kind, bid_mw).astype(float)
    share, root = np.bincount(kind, taken_mw) / bid_mw, np.sqrt(bid_mw)
    # In MW / √(MW bid), the measure is plain distance.
    ways = free_directions(rows[is_held] * root)
    if ways.size:
        faces = np.vstack([ways, -ways, rows[~is_held] * root @ ways])
        wanted = (1 - share) * root
        room = np.concatenate([wanted, share * root, room[~is_held]])
        share += ways @ projection(wanted @ ways, (faces, np.maximum(room, 0))) / root
    share[share < SOLVER_TOLERANCE] = 0
    share[share > 1 - SOLVER_TOLERANCE] = 1
    return np.asarray(share[kind])


def lowest_prices(bids: BidStack, level_mw: Floats, price: Floats, limits: Constraints) -> Floats:
    """The limits' prices that support the awards for the least revenue, and then the most even.

    There is a choice where whole blocks just fill a limit. `price` is by product.
    """
    lowest_accepted, highest_refused = bids.price_bounds(level_mw)
    full = np.flatnonzero((limits.slack_mw <= NEGLIGIBLE_MW) | (limits.prices > 0))
    slopes, own, sold_mw = limits.slopes[full].T, limits.prices[full], bids.by_product(level_mw)
    is_sold, is_marginal = lowest_accepted < np.inf, lowest_accepted <= highest_refused
    ways = _free_by_part(slopes[is_marginal])
    per_way = slopes @ ways
    if not own.any() or np.abs(per_way[is_sold]).max(initial=0) < SOLVER_TOLERANCE:
        return limits.prices
    faces = np.vstack([per_way[~is_marginal], -per_way[~is_marginal], -ways])
    up, down = (lowest_accepted - price)[~is_marginal], (price - highest_refused)[~is_marginal]
    room = np.maximum(np.concatenate([up, down, own]), 0)
    matters = (room < np.inf) & (np.abs(faces).max(axis=1) > SOLVER_TOLERANCE)
    # The point nearest to one far down the slope of a linear cost is its optimum of least size.
    revenue = sold_mw @ slopes
    far = -_FAR * np.abs(bids.level_price).max() * revenue / revenue.max()
    move = projection((far - own) @ ways, (faces[matters], room[matters]))
    prices = limits.prices.copy()
    if np.abs(per_way @ move)[is_sold].max() > _SAME_PRICE:
        moved = own + ways @ move
        prices[full] = np.where(moved > _SAME_PRICE, moved, 0)
    return prices


def _free_by_part(rows: Floats) -> Floats:
    """`free_directions`, found apart for limits that share no product, as each direction's do."""
    part, row_part = _parts(sparse.csr_array(np.abs(rows) > 10.0**-_DECIMALS))
    ways = [np.empty((len(part), 0))]
    for label in np.unique(part):
        own = free_directions(rows[np.ix_(row_part == label, part == label)])
        ways.append(np.zeros((len(part), own.shape[1])))
        ways[-1][part == label] = own
    return np.hstack(ways)
