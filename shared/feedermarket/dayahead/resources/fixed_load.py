"""Demand that takes any price, and the only kind that can be shed."""

from typing import Literal, cast

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.core.series import F, NonNegativeSeries, over, peek_series, total_of
from feedermarket.dayahead.resources.base import (
    RANGE_SIGMAS,
    BaseResource,
    Curtailment,
    CurtailmentCosts,
    Normal,
    Offer,
)


class FixedLoad(BaseResource[F]):
    sign, plural, size_key = -1, "fixed loads", "mw"

    kind: Literal["fixed_load"] = "fixed_load"
    mw: NonNegativeSeries[F]
    shed_cost: NonNegativeSeries[F] | None = None
    # With this it is scheduled at `mw`, and in a scenario is normal about that, clipped at 0.
    sigma_mw: NonNegativeSeries[F] | None = None

    @property
    def uncertainty(self) -> Normal[F] | None:
        return None if self.sigma_mw is None else Normal(self.mw, self.sigma_mw, cast(F, np.inf))

    @classmethod
    def size_mw(cls, data: object) -> Floats:
        return total_of([peek_series(data, "mw")])

    def range_mw(self, periods: int, *, firm: bool) -> tuple[Floats, Floats]:
        mw, reach_mw = over(self.mw, periods), RANGE_SIGMAS * over(self.sigma_mw or 0.0, periods)
        return np.maximum(mw - reach_mw, 0) * firm, mw + reach_mw

    def reading_range_mw(self, periods: int) -> tuple[Floats, Floats]:
        return over(0.0, periods), over(np.inf, periods)

    def offer(self: "FixedLoad[float]", costs: CurtailmentCosts) -> Offer:
        cost = costs.shed if self.shed_cost is None else self.shed_cost
        return Offer(fixed_mw=self.mw, shed=Curtailment(self.mw, cost))
