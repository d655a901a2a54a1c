"""Keep successive linear programs from flipping an offer between all and nothing.

A tangent leaves out the curvature of the losses, which is what stops such an offer part of the way.
So a move from the last schedule is charged that curvature, bus by bus, as a convex piecewise-linear
cost, and more of it where moves keep turning back. Its slope is part of the bus's price, so every
bidder still does best to follow its award. Small moves are free, so the charge ends at nothing.
"""

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.dayahead.engine import Damping
from feedermarket.dayahead.period_model import PeriodModel

# A move that changes the loss factor by up to each edge costs this share of the price.
_EDGES = np.array([0, 0.0005, 0.002, 0.005, 0.013, 0.03, 0.08, 0.2, 0.6, 2, np.inf])
_SLOPES = np.array([0, 0.001, 0.003, 0.008, 0.02, 0.05, 0.13, 0.4, 1.2, 10])


class Damper:
    """Follows the dispatch at each port, and then each scheduled renewable."""

    def __init__(self, model: PeriodModel) -> None:
        self.offers, self.limits = offers, limits = model.offers, model.limits
        by_place, has_blocks = (
            limits.network.loss_curvature(),
            limits.at_ports(offers.is_dispatchable.astype(float)) > 0,
        )
        self._curvature = np.append(
            by_place * has_blocks, by_place[limits.place[offers.renewables]]
        )
        self._boost = np.ones_like(self._curvature)
        self._step_mw = np.zeros_like(self._curvature)
        self.damping: Damping | None = None

    def follow(self, energy_mw: Floats, dlmp: Floats, *, held: bool) -> None:
        """Centre the charge on a new schedule, which may not have held under AC."""
        offers = self.offers
        dispatch_mw = self.limits.at_ports(offers.sign * energy_mw * offers.is_dispatchable)
        centre_mw = np.append(dispatch_mw, energy_mw[offers.renewables])
        if self.damping:
            step_mw = centre_mw - self.damping.centre_mw
            charged = np.abs(step_mw) * self._curvature * self._boost > 1.01 * _EDGES[1]
            onward = step_mw * self._step_mw
            # Periods that a store ties in price can trade even a free move back and forth for ever.
            matters = charged | (not held and offers.is_linked.any())
            self._boost[matters & (onward < 0) & (abs(step_mw) > abs(self._step_mw) / 2)] *= 3
            self._boost[charged & (onward > 0)] /= 2
            self._step_mw = step_mw
        with np.errstate(divide="ignore"):
            widths_mw = np.outer(1 / (self._curvature * self._boost), np.diff(_EDGES))
        self.damping = Damping(centre_mw, widths_mw, _SLOPES * max(np.median(np.abs(dlmp)), 1))
