"""How much access each limit can take under the AC power flow.

A row keeps its lossless slopes, and its room moves toward what AC leaves at the last awards, by
less and less if that overshoots. Those slopes are blind to a limit that is broken largely by
losses, and to voltage collapse. Awards that meet either are cut off by a tangent of the AC flow.
"""

from typing import NamedTuple

import numpy as np

from feedermarket.access.limit_rows import RobustRows, edge_of_collapse
from feedermarket.core.arrays import Floats
from feedermarket.grid.ac_check import Extremes
from feedermarket.grid.limits import Limit
from feedermarket.numerics.tolerances import ACCESS_LEEWAY, BROKEN

# A broken row is cut where AC uses this many times what the lossless model does.
_MOST_LOSSY = 1.5
_SHARE_OF_COLLAPSE = 0.95


class Cut(NamedTuple):
    """For the sake of a network row, `slopes` times the MW sold may be at most `room`."""

    row: int
    slopes: Floats
    room: float


class Room:
    """What the utility leaves of each row, in terms of the lossless model's use of it."""

    def __init__(self, limits: RobustRows, products: int) -> None:
        self.limits, network = limits, limits.network
        utility_excess = limits.excess(np.zeros(products))
        self._unused = np.maximum(-utility_excess, 0)
        self.by_row, self._closed = self._unused.copy(), utility_excess >= 0
        self.cuts: list[Cut] = []
        self._allowance = network.allowance(ACCESS_LEEWAY)
        # No award can mend a limit that the utility's range breaks by itself.
        allowed = network.allowance(BROKEN) / 4
        self._cut_above = np.where(utility_excess > allowed, np.inf, allowed)
        self._is_cut = np.zeros(len(allowed), dtype=bool)
        self._errors, self._step = np.zeros_like(self._allowance), 1.0

    def follow(self, sold_mw: Floats) -> bool:
        """Move toward what AC leaves at these awards. True if no near limit needed to."""
        limits = self.limits
        if not limits.is_ac:
            return True
        extremes, use = limits.extremes(sold_mw), limits.use(sold_mw)
        if not (extremes.state.solved.all() or limits.utility_collapses):
            self.cuts.append(self._short_of_collapse(sold_mw))
            return False
        excess = limits.excess(sold_mw, extremes)
        broken = (excess > self._cut_above) & extremes.state.solved.all()
        self._is_cut |= broken & (excess > _MOST_LOSSY * use - self._unused)
        rows = limits.network.worst(np.where(broken & self._is_cut, excess, 0))
        self.cuts += [self._tangent(row, sold_mw, extremes) for row in rows.tolist()]
        exact = np.where(self._closed, 0, np.maximum(use - excess, 0))
        is_right = self._approach(np.where(self._is_cut, self._unused, exact), use)
        return is_right and not len(rows)

    def _approach(self, exact: Floats, use: Floats) -> bool:
        room = self.by_row
        near = use > np.minimum(room, exact) - self._allowance
        errors = near * (exact - room) / self._allowance
        worst = np.abs(errors).argmax()
        if abs(errors[worst]) <= 1:
            return True
        overshot = -2 < self._errors[worst] / errors[worst] < 0
        self._errors, self._step = errors, np.clip(self._step * (0.5 if overshot else 1.2), 0.02, 1)
        room += self._step * (exact - room)
        return False

    def _tangent(self, row: int, sold_mw: Floats, extremes: Extremes) -> Cut:
        worst = int(extremes.state.excess[row].argmax())
        [slopes] = self.limits.coefficients(np.array([row]), extremes.state.at(worst))
        return Cut(row, slopes, max(slopes @ sold_mw - extremes.excess[row], 0))

    def _short_of_collapse(self, sold_mw: Floats) -> Cut:
        """The cut follows the marginal losses at its edge, which point to where it starts."""
        limits, network = self.limits, self.limits.network
        within, beyond = edge_of_collapse(lambda share: limits.extremes(share * sold_mw))
        last = limits.extremes(within * sold_mw).state
        failing = limits.extremes(beyond * sold_mw).state.solved[: len(last.solved)].argmin()
        slopes = limits.marginal_losses(last.at(int(failing)))
        bus = list(network.buses)[slopes.argmax() % len(network.buses)]
        slopes /= slopes.max() or 1
        room = _SHARE_OF_COLLAPSE * within * float(slopes @ sold_mw)
        return Cut(network.limits.index(Limit("voltage_min", bus)), slopes, room)
