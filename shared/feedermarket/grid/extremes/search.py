"""The profiles tried so far, in looking for each row's worst within some boxes.

A *point* is a profile as shares, by box and place, of the way from `low` to `high`.
"""

from collections.abc import Callable, Sequence

import numpy as np

from feedermarket.core.arrays import Floats, Indices, Mask
from feedermarket.grid.ac_state import AcState
from feedermarket.grid.limits import Box
from feedermarket.grid.network import Network
from feedermarket.numerics.tolerances import SOLVER_TOLERANCE, Leeway

# Limits that get an extreme profile of their own at a time, where no other is their worst.
MOST_PROBES = 64


class Search:
    """`own` is MW and Mvar by place. `margin` is added to each excess, to tell which are near."""

    def __init__(
        self,
        network: Network,
        solve: Callable[[Floats, Floats], AcState],
        own: Floats,
        boxes: Sequence[Box],
        margin: Floats | float,
    ) -> None:
        self.network, self._solve, self._own, self._margin = network, solve, own[..., None], margin
        self._low, self._high, self._mix = map(np.array, zip(*boxes, strict=True))
        self.widths: Floats = (self._high - self._low) * np.hypot(*self._mix.T)[:, None]
        # By row: its greatest linear response to anything in the boxes, and to the profiles tried.
        self._most = sum(map(network.worst_response, boxes), np.zeros(len(network.limits)))
        self._reached = np.full(len(network.limits), -np.inf)
        self._seen = set[bytes]()
        self.points = np.empty((0, *self.widths.shape))
        ways = np.array([(1, 1), (-1, -1), (1, -1), (-1, 1), (0, 1), (0, -1)]) * [1, 1e-3]
        self.add(np.repeat((ways @ self._mix.T)[..., None] > 0, own.shape[1], axis=2))

    @property
    def excess(self) -> Floats:
        """Each row's worst so far, and what the no-load slopes say that the profiles miss."""
        return np.asarray(self.state.excess.max(axis=1) + (self._most - self._reached))

    @property
    def ends(self) -> Floats:
        """MW and Mvar by place, with all the boxes at their low ends and at their high ends."""
        return self._own + self.added(np.stack([0 * self.widths, 0 * self.widths + 1]))

    def added(self, points: Floats) -> Floats:
        """What points take from the boxes: MW and Mvar, by place and point."""
        amounts = (1 - points) * self._low + points * self._high
        added = np.zeros((2, self.widths.shape[1], len(points)))
        for amount, mix in zip(amounts.transpose(1, 2, 0), self._mix, strict=True):
            added += np.multiply.outer(mix, amount)
        return added

    def solve(self, points: Floats) -> AcState:
        p_mw, q_mvar = self._own + self.added(points)
        return self._solve(p_mw, q_mvar)

    def add(self, points: Floats | Mask, *, again: bool = False) -> bool:
        """Try those that are new, and keep them; False if none is. `again` counts all as new."""
        points = np.asarray(points, dtype=np.float64)
        keys = (own.tobytes() for own in np.moveaxis(self.added(points), -1, 0) + 0.0)
        if not (new := {key: n for n, key in enumerate(keys) if again or key not in self._seen}):
            return False
        self._seen.update(new)
        points = points[list(new.values())]
        state, response = self.solve(points), self.network.response(*self.added(points))
        self.state: AcState = AcState.joined([self.state, state]) if len(self.points) else state
        self._reached = np.maximum(self._reached, response.max(axis=1))
        self.points = np.concatenate([self.points, points])
        return True

    def slopes(self, rows: Indices, profile: int | None = None) -> Floats:
        """By row, box and place: with no load, or on the tangent at one of the profiles."""
        network = self.network
        if profile is not None:
            network = network.tangent_at(self.state.at(profile))
        per_mw, per_mvar = (own[:, None] for own in network.sensitivity(rows))
        return np.asarray(per_mw * self._mix[:, :1] + per_mvar * self._mix[:, 1:])

    def near(self, leeway: Leeway, beyond: float = np.inf) -> Indices:
        """The rows within this of their bound, or so many times as far past it, worst first."""
        nearness = (self.state.excess.max(axis=1) + self._margin) / self.network.allowance(leeway)
        rows = np.argsort(-nearness, kind="stable")
        return np.asarray(rows[(nearness[rows] > -1) & (nearness[rows] < beyond)])

    def probe(self, *, again: bool = False) -> bool:
        """Try the corners that the no-load slopes point to, for the rows that are in doubt."""
        missed, excess = self._most - self._reached, self.excess + self._margin
        doubtful = np.flatnonzero((missed > SOLVER_TOLERANCE) & (excess > -missed))
        rows = doubtful[np.argsort(-excess[doubtful], kind="stable")[:MOST_PROBES]]
        return bool(len(rows)) and self.add(self.slopes(rows) > 0, again=again)

    def follow_slopes(self, rows: Indices) -> None:
        """Try the corners that the AC slopes point to, from each row's worst profile so far."""
        worst = self.state.excess[rows].argmax(axis=1)
        for profile in np.unique(worst).tolist():
            self.add(self.slopes(rows[worst == profile], profile) > 0, again=True)
