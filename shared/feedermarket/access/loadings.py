"""Dense limits on what is sold, held in a linear program as sparse rows.

Nearly all access loads every voltage limit, but two neighbouring limits differ only in what lies
beyond the line between them. So a limit's loading is a variable, stated as that of the likest
earlier limit plus the difference. The program is the same, and each simplex step far cheaper.
"""

import numpy as np

from feedermarket.core.arrays import Floats, Indices
from feedermarket.numerics.linear_program import ABSENT, LinearProgram

# Slopes that differ by this share of their size differ only by rounding.
_ROUNDING = 1e-13


class Loadings:
    def __init__(self, lp: LinearProgram, sold: Indices, *, chained: bool) -> None:
        """Unless `chained`, each limit is written out in full."""
        self._lp, self._sold, self._chained = lp, sold, chained
        # Of each limit so far: its slopes in its own unit, and the sum of their squares.
        self._slopes, self._squares = np.empty((0, len(sold))), np.empty(0)
        # Its row's scale, and the column of its loading.
        self._scale, self._columns = np.empty(0), np.empty(0, dtype=np.intp)

    def limit(self, slopes: Floats, scale: Floats, most: Floats) -> Indices:
        """Add rows that hold `slopes` times what is sold to at most `most`."""
        lp, sold = self._lp, np.broadcast_to(self._sold, slopes.shape)
        if not self._chained:
            return lp.add_rows(sold, slopes, most)
        columns = lp.add_columns(np.zeros(len(slopes)), np.inf, -np.inf)
        self._slopes = np.vstack([self._slopes, slopes / scale[:, None]])
        self._squares = np.append(self._squares, (self._slopes[-len(slopes) :] ** 2).sum(axis=1))
        self._scale = np.append(self._scale, scale)
        self._columns = np.append(self._columns, columns)
        likest = self._likest_earlier(len(slopes))
        change = slopes - scale[:, None] * self._slopes[likest]
        change[np.abs(change) <= _ROUNDING * slopes] = 0
        is_sparser = 2 * np.count_nonzero(change, axis=1) < np.count_nonzero(slopes, axis=1)
        is_sparser &= self._columns[likest] < columns
        earlier = np.where(is_sparser, self._columns[likest], ABSENT)
        change[~is_sparser] = slopes[~is_sparser]
        values = np.column_stack([change, scale / self._scale[likest], -np.ones(len(slopes))])
        lp.add_rows(np.column_stack([sold, earlier, columns]), values, 0.0, 0.0)
        return lp.add_rows(columns[:, None], 1.0, most)

    def _likest_earlier(self, count: int) -> Indices:
        """For each of the last so many limits. The very first has only itself."""
        known = self._slopes
        distance = self._squares - 2 * known[-count:] @ known.T
        distance[np.triu_indices(count, len(known) - count, len(known))] = np.inf
        return np.asarray(distance.argmin(axis=1))
