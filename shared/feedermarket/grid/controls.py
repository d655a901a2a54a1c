"""The positions of a feeder's regulators and switched capacitors, as an array and as published.

A regulator's position is its steps from the tap that the feeder states. A capacitor's is 1 or 0.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.grid.feeder import Feeder


class StepEffects(NamedTuple):
    """What one step up of each control would do, along the last axis."""

    # To each row's excess.
    rows: Floats
    # To each regulator's error, and that error now: the halves of its band above its target.
    relays: Floats
    errors: Floats


class Controls:
    """Arrays are by control: the regulators, and then the capacitors."""

    def __init__(self, feeder: Feeder) -> None:
        self.feeder, regulators = feeder, feeder.regulators
        figures = [(r.tap, r.tap_step, r.min_tap, r.max_tap) for r in regulators]
        self.tap, self.step, low, high = np.array(figures).reshape(-1, 4).T
        on = np.array([capacitor.on for capacitor in feeder.capacitors], dtype=float)
        self.stated: Floats = np.append(0 * self.tap, on)
        self.least: Floats = np.append(np.ceil((low - self.tap) / self.step - 1e-6), 0 * on)
        self.most: Floats = np.append(np.floor((high - self.tap) / self.step + 1e-6), 0 * on + 1)

    def __len__(self) -> int:
        return len(self.stated)

    def taps(self, positions: Floats) -> Floats:
        return np.asarray(self.tap + self.step * positions[: len(self.tap)])

    def published(self, positions: Floats) -> dict[str, Any]:
        taps = self.taps(positions).round(10).tolist()
        on = (positions[len(self.tap) :] > 0).tolist()
        return {
            "taps": {r.id: tap for r, tap in zip(self.feeder.regulators, taps, strict=True)},
            "capacitors": {c.id: own for c, own in zip(self.feeder.capacitors, on, strict=True)},
        }

    def read(self, taps: Mapping[str, float], capacitors: Mapping[str, bool]) -> Floats:
        steps = [
            round((taps.get(r.id, r.tap) - r.tap) / r.tap_step) for r in self.feeder.regulators
        ]
        return np.array(steps + [capacitors.get(c.id, c.on) for c in self.feeder.capacitors], float)

    def restated(self, positions: Floats) -> Feeder:
        """The same balanced feeder, with these positions as its own."""
        feeder, now = self.feeder, self.published(positions)
        branches = {branch.id: branch for branch in feeder.branches}
        for regulator in feeder.regulators:
            branch = branches[regulator.element or regulator.id]
            ratio = now["taps"][regulator.id] / regulator.tap
            figures = {"tap": branch.tap * ratio}
            if regulator.terminal == 2:  # The π section is then referred across the winding.
                powers = {"tap": -1, "r_pu": 2, "x_pu": 2, "g_pu": -2, "b_pu": -2}
                figures = {key: getattr(branch, key) * ratio**n for key, n in powers.items()}
            branches[branch.id] = branch.model_copy(update=figures)
        parts = {
            "branches": branches.values(),
            "regulators": (
                r.model_copy(update={"tap": now["taps"][r.id]}) for r in feeder.regulators
            ),
            "capacitors": (
                c.model_copy(update={"on": now["capacitors"][c.id]}) for c in feeder.capacitors
            ),
        }
        return feeder.model_copy(update={key: tuple(own) for key, own in parts.items()})
