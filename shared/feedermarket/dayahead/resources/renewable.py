"""Solar and wind: uncertain, spillable, and counted by the utilization policy."""

from collections.abc import Iterator
from typing import Literal, Self

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.core.schema import Fault
from feedermarket.core.series import (
    F,
    Figure,
    NonNegativeSeries,
    Series,
    over,
    peek_series,
    periods_out_of_order,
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

# Inverters overshoot their rating a little. Much more than that is a slip of units.
_OVERSHOOT = 1.05


class Renewable(BaseResource[F]):
    """Output that is normal about its forecast, clipped to between 0 and its capacity."""

    sign, plural, size_key = 1, "renewables", "capacity_mw"
    counted_by_policy = True

    kind: Literal["renewable"] = "renewable"
    capacity_mw: NonNegativeSeries[F]
    forecast_mw: NonNegativeSeries[F]
    sigma_mw: NonNegativeSeries[F]
    spill_cost: Series[F] | None = None

    @classmethod
    def cross_check(cls, data: object) -> Iterator[Fault]:
        yield from periods_out_of_order(data, "forecast_mw", "capacity_mw")

    @property
    def uncertainty(self) -> Normal[F]:
        return Normal(self.forecast_mw, self.sigma_mw, self.capacity_mw)

    @classmethod
    def size_mw(cls, data: object) -> Floats:
        return total_of([peek_series(data, "capacity_mw")])

    def range_mw(self, periods: int, *, firm: bool) -> tuple[Floats, Floats]:
        mean_mw, sigma_mw, capacity_mw = (over(figure, periods) for figure in self.uncertainty)
        return over(0.0, periods), np.minimum(mean_mw + RANGE_SIGMAS * sigma_mw, capacity_mw)

    def reading_range_mw(self, periods: int) -> tuple[Floats, Floats]:
        return over(0.0, periods), _OVERSHOOT * over(self.capacity_mw, periods)

    def derated(self, most_mw: Figure, hours: float) -> Self:
        return self.model_copy(update=self._capped(most_mw, "capacity_mw", "forecast_mw"))

    def offer(self: "Renewable[float]", costs: CurtailmentCosts) -> Offer:
        cost = costs.spill if self.spill_cost is None else self.spill_cost
        return Offer(spill=Curtailment(self.capacity_mw, cost))
