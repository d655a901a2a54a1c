"""The worst profiles where phases or loops couple the places.

Slopes alone miss them in two ways. A current or a voltage is the size of a phasor, which may be
greatest at a corner turned either way from its slopes. And a wide range whose slope is small may be
worst at its other end, or between its ends.
"""

import numpy as np

from feedermarket.core.arrays import Floats, Indices
from feedermarket.grid.extremes.search import Search
from feedermarket.numerics.tolerances import Leeway

# Limits this near get the AC slopes, and those this close on either side get exact trials too.
_NEAR, _CLOSE = Leeway(4e-3, 0.15), Leeway(1.5e-3, 0.03)
# A limit is at its worst when a step gains less than this.
_WORTH_A_STEP = Leeway(2e-6, 2e-5)
_PROBING_ROUNDS, _MOST_TANGENTS, _MOST_STEPS = 4, 12, 40
_MOST_ROWS, _MOST_TURNED, _MOST_TRIED_ALONE = 128, 6, 48
# Rows share a tangent if its profile is within this share of their spread from their own worst.
_SHARED_TANGENT = 0.05
# Multiples of the way from a row's no-load slopes to those at its worst, which is a turn.
_TURNS = np.array([-1e3, -8, -3, -1, 3, 8, 1e3])
# What was found stands until the range at some place moves by this share, of its own size and of
# the largest.
_SAME_RANGE = 0.01, 1e-4


class Climber:
    """It keeps the worst points from one search to the next.

    That saves most of the work, and keeps an excess from jumping in the last rounds of a clearing.
    """

    def __init__(self) -> None:
        self._points: dict[bytes, Floats] = {}
        self._ends, self._positions = np.empty(0), np.empty(0)
        # The rows that have followed the slopes, and those that are at their worst.
        self._sloped, self._settled = set[int](), set[int]()

    def climb(self, search: Search, positions: Floats) -> None:
        ends, known = search.ends, list(self._points.values())
        if known and known[0].shape == search.widths.shape:
            search.add(np.stack(known))
        if not (np.array_equal(positions, self._positions) and _is_alike(ends, self._ends)):
            self._points, self._sloped, self._settled = {}, set(), set()
            self._ends, self._positions = ends, positions
        for _ in range(_PROBING_ROUNDS):
            if not search.probe():
                break
        self._follow_slopes(search)
        for _ in range(_MOST_STEPS):
            rows = _without(search.near(_CLOSE, beyond=1), self._settled)
            if not (len(rows) and search.state.solved.all()):
                break
            worst = search.state.excess[rows].argmax(axis=1)
            self._step(search, rows[worst == worst[0]][:_MOST_ROWS], int(worst[0]))
        worst = search.state.excess[search.near(_NEAR)].argmax(axis=1)
        self._points |= {own.tobytes(): own for own in search.points[np.unique(worst)]}

    def _follow_slopes(self, search: Search) -> None:
        for _ in range(_MOST_TANGENTS):
            rows = _without(search.near(_NEAR), self._sloped)
            if not (len(rows) and search.state.solved.all()):
                return
            excess = search.state.excess[rows]
            profile = int(excess[0].argmax())
            enough = excess.max(axis=1) - _SHARED_TANGENT * np.ptp(excess, axis=1)
            rows = rows[excess[:, profile] >= enough][:_MOST_ROWS]
            search.add(search.slopes(rows, profile) > 0)
            self._sloped.update(rows.tolist())

    def _step(self, search: Search, rows: Indices, profile: int) -> None:
        """From the profile that is the worst so far for these rows. Only what gains is kept."""
        slopes, point = search.slopes(rows, profile), search.points[profile]
        unloaded = search.slopes(rows[:_MOST_TURNED])
        turned = unloaded + np.multiply.outer(_TURNS, slopes[:_MOST_TURNED] - unloaded)
        corners = (np.concatenate([slopes, *turned]) * search.widths > 0).astype(float)
        distinct = list({own.tobytes(): own for own in corners}.values())
        trials = np.concatenate([distinct, _moved_alone(search, rows, slopes, point)])
        excess = np.nan_to_num(search.solve(trials).excess[rows], nan=np.inf)
        enough = search.state.excess[rows, profile] + search.network.allowance(_WORTH_A_STEP)[rows]
        gains = excess.max(axis=1) > enough
        search.add(trials[np.unique(excess[gains].argmax(axis=1))])
        self._settled.update(rows[~gains].tolist())


def _moved_alone(search: Search, rows: Indices, slopes: Floats, point: Floats) -> Floats:
    """Points that move the amounts whose slopes say least, each to where it alone is worst."""
    wide = np.flatnonzero(search.widths)
    sizes = np.abs(slopes).reshape(len(rows), -1)[:, wide]
    doubt = search.widths.flat[wide] / (sizes / (sizes.max(initial=0) or 1) + 1e-3).min(axis=0)
    tried = wide[np.argsort(-doubt, kind="stable")[:_MOST_TRIED_ALONE]]
    if not (count := len(tried)):
        return point[None]
    trials = np.tile(point.ravel(), (3, count, 1))
    trials[:, np.arange(count), tried] = np.array([[0], [0.5], [1]])
    excess = search.solve(trials.reshape(-1, *point.shape)).excess[rows[:_MOST_TURNED]]
    low, middle, high = np.nan_to_num(excess).reshape(-1, 3, count).transpose(1, 0, 2)
    # The top of a parabola through the three.
    slope, bend = 4 * middle - 3 * low - high, 2 * (low + high - 2 * middle)
    best = np.where(bend < 0, np.clip(slope / np.maximum(-2 * bend, 1e-300), 0, 1), high > low)
    now = point.flat[tried]
    gain = slope * (best - now) + bend * (best**2 - now**2)
    # Moves may spoil one another, so the one, two, four and so on that gain most are each tried.
    ranks = np.argsort(np.argsort(-gain, axis=1, kind="stable"), axis=1)
    moves = ranks < 2 ** np.arange(count.bit_length() + 1)[:, None, None]
    shares = np.unique(np.where(moves & (gain > 0), best, now).reshape(-1, count), axis=0)
    points = np.tile(point.ravel(), (len(shares), 1))
    points[:, tried] = shares
    return points.reshape(-1, *point.shape)


def _is_alike(ends: Floats, earlier: Floats) -> bool:
    if ends.shape != earlier.shape:
        return False
    size, moved = (np.abs(own).max(axis=(0, 2)) for own in (ends, ends - earlier))
    return bool((moved <= _SAME_RANGE[0] * size + _SAME_RANGE[1] * size.max()).all())


def _without(rows: Indices, done: set[int]) -> Indices:
    return np.array([row for row in rows.tolist() if row not in done], dtype=np.intp)
