"""Network access that has been sold, as anything that shares the feeder must allow for it."""

import math
from typing import Annotated

from pydantic import AfterValidator

from feedermarket.core.schema import Id, Model, Number
from feedermarket.core.series import ZERO, F, HasSeries, NonNegativeSeries


def _check_power_factor(value: float) -> float:
    if not 0.01 <= abs(value) <= 1:
        raise ValueError("must lie between 0.01 and 1, or between -1 and -0.01")
    return value


# Negative where reactive power runs against active.
PowerFactor = Annotated[Number, AfterValidator(_check_power_factor)]


def q_ratio_of(power_factor: float) -> float:
    """Mvar per MW."""
    return math.sqrt(1 - power_factor**2) / power_factor


class BusAccess(HasSeries[F], Model):
    """All that aggregators may inject and withdraw at a bus."""

    bus: Id
    injection_mw: NonNegativeSeries[F] = ZERO
    withdrawal_mw: NonNegativeSeries[F] = ZERO


class SoldAccess(HasSeries[F], Model):
    power_factor: PowerFactor
    buses: tuple[BusAccess[F], ...]
