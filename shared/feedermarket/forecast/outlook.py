"""A forecast of every site over a horizon, as a forecast file holds it."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.core.errors import InputError
from feedermarket.core.horizon import Horizon
from feedermarket.core.schema import (
    CheckedModel,
    Fault,
    Id,
    Number,
    Positive,
    Text,
    duplicate_ids,
    peek,
    peek_list,
)
from feedermarket.core.series import Figure, NonNegativeSeries, periods_out_of_order, wrong_lengths
from feedermarket.dayahead.case import correlation_fault

# Figures are kept to the watt.
DECIMALS = 6


class SiteOutlook(CheckedModel):
    id: Id
    capacity_mw: Positive
    forecast_mw: NonNegativeSeries
    sigma_mw: NonNegativeSeries

    @classmethod
    def cross_check(cls, data: object) -> Iterator[Fault]:
        yield from periods_out_of_order(data, "forecast_mw", "capacity_mw")


class Outlook(Horizon):
    """`correlation` is between the errors of `sites`, in their order."""

    format: Literal[1] = 1
    method: Text = ""
    sites: tuple[SiteOutlook, ...]
    correlation: tuple[tuple[Number, ...], ...]

    @classmethod
    def cross_check(cls, data: object) -> Iterator[Fault]:
        sites = peek_list(data, "sites")
        yield from duplicate_ids(data, "sites")
        yield from wrong_lengths(cls, data, peek(data, "periods"))
        rows = peek_list(data, "correlation")
        if any(isinstance(row, list | tuple) and len(row) != len(rows) for row in rows):
            yield ("correlation",), "must be a square matrix"
        elif fault := correlation_fault(peek(data, "correlation"), len(sites)):
            yield ("correlation",), fault

    def on(self, horizon: Horizon) -> "Outlook":
        """The time-weighted means over other periods, which must lie within these."""
        if horizon.start < self.start or horizon.end > self.end:
            zone = horizon.timezone and f" --timezone {horizon.timezone}`"
            raise InputError(
                f"covers {self.start.isoformat()} to {self.end.isoformat()}, but the market runs "
                f"from {horizon.start.isoformat()} to {horizon.end.isoformat()}; make it again "
                f"with `feedermarket forecast --day {horizon.start.date()}"
                + (zone or "` and the market's --timezone")
            )
        lag_minutes = (horizon.start - self.start).total_seconds() / 60
        edges = lag_minutes + horizon.period_minutes * np.arange(horizon.periods + 1)

        def resampled(figure: Figure, most: float = np.inf) -> tuple[float, ...]:
            means = _means_between(
                np.broadcast_to(figure, self.periods), edges / self.period_minutes
            )
            return tuple(np.minimum(means.round(DECIMALS), most).tolist())

        sites = tuple(
            site.model_copy(
                update={
                    "forecast_mw": resampled(site.forecast_mw, site.capacity_mw),
                    "sigma_mw": resampled(site.sigma_mw),
                }
            )
            for site in self.sites
        )
        periods = {name: getattr(horizon, name) for name in Horizon.model_fields}
        return self.model_copy(update=periods | {"sites": sites})


def _means_between(steps: Floats, edges: Floats) -> Floats:
    integral = np.interp(edges, np.arange(len(steps) + 1), np.append(0, steps.cumsum()))
    means: Floats = np.diff(integral) / np.diff(edges)
    return means.clip(min=0)
