"""Three ways from one site's past days to its next hours.

Each takes `past_mw`, days by 24 hours with NaN where nothing is known, and gives the mean and the
standard deviation of each hour in its last `AHEAD_DAYS` rows, which are yet to come.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from feedermarket.core.arrays import Floats, Mask
from feedermarket.core.errors import InputError

# Two, since a day may have 25 hours.
AHEAD_DAYS = 2
MIN_READINGS = 5
# Shares of the best hour's mean. Below the first a reading is the meter's own noise, and beside
# hours below the second a logger may be asleep.
NIGHT_SHARE, TWILIGHT_SHARE = 0.005, 0.15


@dataclass(frozen=True)
class HourlyStatistics:
    """Each hour's mean and standard deviation over some days. Both are exactly 0 at night."""

    mean_mw: Floats
    sigma_mw: Floats

    @classmethod
    def of(cls, past_mw: Floats) -> Self | None:
        """None if some hour of daylight has too few readings."""
        count = np.isfinite(past_mw).sum(axis=0)
        known = count >= MIN_READINGS
        if not known.any():
            return None
        hours = np.arange(24)
        mean_mw = np.interp(hours, hours[known], np.nanmean(past_mw[:, known], axis=0), period=24)
        if not known.all() and mean_mw[~known].max() >= TWILIGHT_SHARE * mean_mw.max():
            return None
        lit = known & (mean_mw > NIGHT_SHARE * mean_mw.max())
        sigma_mw = np.zeros(24)
        # A new day differs from the estimated mean by its own spread and by that of the estimate.
        sigma_mw[lit] = np.nanstd(past_mw[:, lit], axis=0, ddof=1) * np.sqrt(1 + 1 / count[lit])
        return cls(np.where(lit, mean_mw, 0.0), sigma_mw)

    @property
    def daylight(self) -> Mask:
        return self.mean_mw > 0

    def anomalies(self, past_mw: Floats) -> Floats:
        """Departures from the mean in standard deviations; NaN at night."""
        return (past_mw - self.mean_mw) / np.where(self.sigma_mw > 1e-9, self.sigma_mw, np.nan)


def hourly_mean(past_mw: Floats, profile: HourlyStatistics) -> tuple[Floats, Floats]:
    return np.tile(profile.mean_mw, AHEAD_DAYS), np.tile(profile.sigma_mw, AHEAD_DAYS)


def persistence(past_mw: Floats, profile: HourlyStatistics) -> tuple[Floats, Floats]:
    """Each hour's latest reading. Two independent days differ by √2 standard deviations."""
    latest = np.isfinite(past_mw)[::-1].argmax(axis=0)
    mean_mw = np.where(profile.daylight, past_mw[::-1][latest, np.arange(24)], 0.0)
    return np.tile(mean_mw, AHEAD_DAYS), np.tile(np.sqrt(2) * profile.sigma_mw, AHEAD_DAYS)


def seasonal_arima(past_mw: Floats, profile: HourlyStatistics) -> tuple[Floats, Floats]:
    """ARIMA(1,0,0)(1,0,0) of the anomalies in daylight, with one day's daylight as the season."""
    try:
        from statsmodels.tsa.statespace.sarimax import SARIMAX
    except ImportError:
        raise InputError(
            "seasonal ARIMA needs `pip install 'feedermarket[forecast]'`; "
            "`--method mean` works without it"
        ) from None

    anomalies = profile.anomalies(past_mw)
    varies = np.isfinite(anomalies).any(axis=0)
    if (season := int(varies.sum())) < 2:
        return hourly_mean(past_mw, profile)
    # The Kalman filter passes over NaN, and so predicts gaps and the days ahead alike.
    series = anomalies[:, varies].ravel()
    with warnings.catch_warnings(action="ignore"):
        model = SARIMAX(
            series, order=(1, 0, 0), seasonal_order=(1, 0, 0, season), concentrate_scale=True
        )
        try:
            weights = model.fit(start_params=[0.7, 0.05], disp=False, return_params=True)
            fitted = model.filter(weights, cov_type="none")
        except np.linalg.LinAlgError:  # A series with no noise has no stationary fit.
            return hourly_mean(past_mw, profile)
        ahead = fitted.get_prediction(start=len(series) - AHEAD_DAYS * season)
        shift, spread = np.zeros((2, AHEAD_DAYS, 24))
        shift[:, varies] = ahead.predicted_mean.reshape(AHEAD_DAYS, season)
        spread[:, varies] = ahead.se_mean.reshape(AHEAD_DAYS, season)
    if not np.isfinite(shift + spread).all():
        return hourly_mean(past_mw, profile)
    return (profile.mean_mw + shift * profile.sigma_mw).ravel(), (spread * profile.sigma_mw).ravel()


METHODS: dict[str, Callable[[Floats, HourlyStatistics], tuple[Floats, Floats]]] = {
    "sarima": seasonal_arima,
    "mean": hourly_mean,
    "persistence": persistence,
}
