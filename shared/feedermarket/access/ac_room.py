"""How much access each limit can take under the AC power flow.

A row keeps its no-load slopes, and its room moves toward what AC leaves at the last awards, by
less and less if that overshoots. Those slopes are blind to a limit that is broken largely by
losses, and to voltage collapse. Awards that meet either are cut off by a tangent of the AC flow.
Where phases or loops turn the slopes so far that a room does not settle, tangents replace its row.
"""

from typing import NamedTuple

import numpy as np

from feedermarket.access.limit_rows import RobustRows, edge_of_collapse
from feedermarket.access.utility import History
from feedermarket.core.arrays import Floats
from feedermarket.grid.ac_check import Extremes
from feedermarket.numerics.tolerances import ACCESS_LEEWAY, BROKEN

# A broken row is cut where AC uses this many times what the lossless model does.
_MOST_LOSSY = 1.5
_SHARE_OF_COLLAPSE = 0.95
# A room that is still wrong in so many rounds is taken not to settle.
_PATIENCE = 20


class Cut(NamedTuple):
    """For the sake of a network row, `slopes` times the MW sold may be at most `room`."""

    row: int
    slopes: Floats
    room: float


class Room:
    """What the utility leaves of each row, in terms of the lossless model's use of it."""

    def __init__(self, limits: RobustRows) -> None:
        self.limits, network = limits, limits.network
        utility_excess = limits.excess(limits.unsold_mw)
        self._unused = np.maximum(-utility_excess, 0)
        self.by_row, self._closed = self._unused.copy(), utility_excess >= 0
        self.cuts: list[Cut] = []
        self._allowance = network.allowance(ACCESS_LEEWAY)
        # No award can mend a limit that the utility's range breaks by itself.
        allowed = network.allowance(BROKEN) / 4
        self._cut_above = np.where(utility_excess > allowed, np.inf, allowed)
        self._is_cut = np.zeros(len(allowed), dtype=bool)
        self._wrong_rounds = np.zeros(len(allowed))
        self._errors, self._step = np.zeros_like(self._allowance), 1.0

    def follow(self, sold_mw: Floats) -> bool:
        """Move toward what AC leaves at these awards. True if no near limit needed to."""
        limits = self.limits
        if not limits.is_ac:
            return True
        extremes, use = limits.extremes(sold_mw), limits.use(sold_mw)
        if not (extremes.state.solved.all() or limits.utility_collapses):
            self.cuts.append(self._short_of_collapse(sold_mw, extremes))
            return False
        excess = limits.excess(sold_mw, extremes)
        broken = (excess > self._cut_above) & extremes.state.solved.all()
        self._is_cut |= broken & (excess > _MOST_LOSSY * use - self._unused)
        rows = limits.network.worst(np.where(broken & self._is_cut, excess, 0))
        if not limits.check.is_plain and extremes.state.solved.all():
            restless = np.flatnonzero((self._wrong_rounds > _PATIENCE) & (self.by_row < np.inf))
            self._is_cut[restless], self.by_row[restless] = True, np.inf
            rows = np.union1d(rows, restless)
        self.cuts += [self._tangent(row, sold_mw, extremes) for row in rows.tolist()]
        exact = np.where(self._closed, 0, np.maximum(use - excess, 0))
        is_right = self._approach(np.where(self._is_cut, self._unused, exact), use)
        return is_right and not len(rows)

    def _approach(self, exact: Floats, use: Floats) -> bool:
        room, has_room = self.by_row, self.by_row < np.inf
        near = has_room & (use > np.minimum(room, exact) - self._allowance)
        move = np.where(has_room, exact - room, 0)
        errors = near * move / self._allowance
        self._wrong_rounds += np.abs(errors) > 1
        worst = np.abs(errors).argmax()
        if abs(errors[worst]) <= 1:
            return True
        overshot = -2 < self._errors[worst] / errors[worst] < 0
        self._errors, self._step = errors, np.clip(self._step * (0.5 if overshot else 1.2), 0.02, 1)
        room += self._step * move
        return False

    def _tangent(self, row: int, sold_mw: Floats, extremes: Extremes) -> Cut:
        worst = int(extremes.state.excess[row].argmax())
        [slopes] = self.limits.coefficients(np.array([row]), extremes.state.at(worst))
        return Cut(row, slopes, max(slopes @ sold_mw - extremes.excess[row], 0))

    def _short_of_collapse(self, sold_mw: Floats, collapsed: Extremes) -> Cut:
        """The cut follows the marginal losses at its edge, which point to where it starts."""
        limits, network = self.limits, self.limits.network
        tried = {0.0: limits.extremes(0 * sold_mw), 1.0: collapsed}
        within, beyond = edge_of_collapse(
            lambda share: tried.setdefault(share, limits.extremes(share * sold_mw))
        )
        last = tried[within].state
        # A plain range is tried at the same corners each time, and other searches are not.
        if limits.check.is_plain and not isinstance(limits.utility, History):
            failing = tried[beyond].state.solved[: len(last.solved)].argmin()
        else:
            failing = np.nan_to_num(last.losses_mw, nan=-np.inf).argmax()
        slopes = limits.marginal_losses(last.at(int(failing)))
        bus = limits.places.all[slopes.argmax() % len(limits.places)].bus
        rows = [n for n, own in enumerate(network.limits) if own[:2] == ("voltage_min", bus)]
        slopes /= slopes.max() or 1
        room = _SHARE_OF_COLLAPSE * within * float(slopes @ sold_mw)
        return Cut(rows[last.excess[rows, failing].argmax()], slopes, room)
