"""Demand that takes any price, and the only kind that can be shed."""

from typing import Literal, Self, cast

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.core.series import (
    F,
    Figure,
    NonNegativeSeries,
    lesser,
    over,
    peek_series,
    total_of,
)
from feedermarket.dayahead.resources.base import (
    RANGE_SIGMAS,
    BaseResource,
    Curtailment,
    CurtailmentCosts,
    Normal,
    Offer,
)
from feedermarket.dayahead.resources.dispatchable import FlexibleLoad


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

    def derated(self, most_mw: Figure, hours: float) -> Self:
        lower = self._capped(most_mw, "mw")
        if self.sigma_mw is not None:
            # Its spread shrinks with it, and a load that is cut off has none.
            share = np.where(np.greater(self.mw, 0), lower["mw"] / np.maximum(self.mw, 1e-30), 1)
            lower["sigma_mw"] = lesser(self.sigma_mw, self.sigma_mw * share * np.sign(most_mw))
        return self.model_copy(update=lower)

    def curtailable(self, shed_cost: Figure) -> FlexibleLoad:
        """As a load that bids its shedding cost, so that a schedule need not serve it."""
        offer = {"mw": self.mw, "price": shed_cost if self.shed_cost is None else self.shed_cost}
        place = {key: getattr(self, key) for key in BaseResource.model_fields}
        return FlexibleLoad(**place, blocks=[offer], reserve_decrease=offer)

    def offer(self: "FixedLoad[float]", costs: CurtailmentCosts) -> Offer:
        cost = costs.shed if self.shed_cost is None else self.shed_cost
        return Offer(fixed_mw=self.mw, shed=Curtailment(self.mw, cost))
