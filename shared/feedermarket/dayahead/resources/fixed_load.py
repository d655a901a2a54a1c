"""Demand that takes any price, and the only kind that can be shed."""

from typing import Literal

from feedermarket.core.arrays import Floats
from feedermarket.core.series import F, NonNegativeSeries, over, peek_series, total_of
from feedermarket.dayahead.resources.base import BaseResource, Curtailment, CurtailmentCosts, Offer


class FixedLoad(BaseResource[F]):
    sign, plural, size_key = -1, "fixed loads", "mw"

    kind: Literal["fixed_load"] = "fixed_load"
    mw: NonNegativeSeries[F]
    shed_cost: NonNegativeSeries[F] | None = None

    @classmethod
    def size_mw(cls, data: object) -> Floats:
        return total_of([peek_series(data, "mw")])

    def range_mw(self, periods: int, *, firm: bool) -> tuple[Floats, Floats]:
        return over(self.mw if firm else 0.0, periods), over(self.mw, periods)

    def offer(self: "FixedLoad[float]", costs: CurtailmentCosts) -> Offer:
        cost = costs.shed if self.shed_cost is None else self.shed_cost
        return Offer(fixed_mw=self.mw, shed=Curtailment(self.mw, cost))
