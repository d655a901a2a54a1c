"""How each method would have done, forecasting day after day from what was known at the time."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from statistics import NormalDist

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.core.errors import InputError
from feedermarket.forecast.history import History
from feedermarket.forecast.models import METHODS, HourlyStatistics
from feedermarket.forecast.predicting import ForecastSettings, Prediction, predict, recent_days

# The first days of a history are only learnt from.
WARM_UP_DAYS = 14
_Z_90 = NormalDist().inv_cdf(0.95)


@dataclass(frozen=True)
class Score:
    """Over hours of daylight. Errors are shares of capacity, and `held` is a share of hours."""

    method: str
    first_day: date
    last_day: date
    site_hours: int
    mean_absolute_error: float
    root_mean_square_error: float
    bias: float
    # How often the 90% interval held a site's output, and the sum over sites.
    held: float
    held_in_total: float


def backtest(
    history: History,
    days: int,
    settings: ForecastSettings | None = None,
    methods: Sequence[str] = tuple(METHODS),
) -> list[Score]:
    """Score methods on the same hours of a history's last `days` days."""
    settings = settings or ForecastSettings()
    available = (history.last_day - history.day_of(0)).days + 1 - WARM_UP_DAYS
    tested: list[date] = []
    outcomes: dict[str, list[tuple[Floats, ...]]] = {method: [] for method in methods}
    for back in reversed(range(min(days, available))):
        day = history.last_day - timedelta(back)
        past_mw = recent_days(history, day, settings)
        actual_mw = history.between(history.hour_of(day), history.hour_of(day + timedelta(1)))
        sites = [
            site
            for site in range(len(history.sites))
            if (profile := HourlyStatistics.of(past_mw[..., site]))
            and np.isfinite(actual_mw[:24, site][profile.daylight[: len(actual_mw)]]).any()
        ]
        if sites:
            tested.append(day)
            capacity_mw = history.capacity_mw[sites]
            for method in methods:
                prediction = predict(past_mw[..., sites], capacity_mw, method)
                outcomes[method].append(_compare(prediction, actual_mw[:, sites], capacity_mw))
    if not tested:
        raise InputError(f"a backtest needs readings in daylight on more than {WARM_UP_DAYS} days")
    scores = []
    for method in methods:
        errors, held, held_in_total = map(np.concatenate, zip(*outcomes[method], strict=True))
        scores.append(
            Score(
                method,
                first_day=tested[0],
                last_day=tested[-1],
                site_hours=len(errors),
                mean_absolute_error=float(np.abs(errors).mean()),
                root_mean_square_error=float(np.sqrt(np.mean(errors**2))),
                bias=float(errors.mean()),
                held=float(held.mean()),
                held_in_total=float(held_in_total.mean()),
            )
        )
    return scores


def _compare(prediction: Prediction, actual_mw: Floats, capacity_mw: Floats) -> tuple[Floats, ...]:
    """A day's errors, and whether each site's interval held and the total's did."""
    hours = len(actual_mw)
    scored = prediction.daylight[:hours] & np.isfinite(actual_mw)
    error_mw = np.where(scored, prediction.mean_mw[:hours] - actual_mw, 0.0)
    sigma_mw = np.where(scored, prediction.sigma_mw[:hours], 0.0)
    total_sigma_mw = np.sqrt(((sigma_mw @ prediction.correlation) * sigma_mw).sum(axis=1))
    held = (np.abs(error_mw) <= _Z_90 * sigma_mw).astype(float)
    held_in_total = np.abs(error_mw.sum(axis=1)) <= _Z_90 * total_sigma_mw
    return (error_mw / capacity_mw)[scored], held[scored], held_in_total[scored.any(axis=1)]
