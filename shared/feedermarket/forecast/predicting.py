"""From a history to the forecast of one day."""

import logging
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from feedermarket.core.arrays import Floats, Mask
from feedermarket.core.errors import InputError, Problem, listed
from feedermarket.core.horizon import Horizon, day_span, name_of
from feedermarket.forecast.history import HOUR, History
from feedermarket.forecast.models import AHEAD_DAYS, METHODS, MIN_READINGS, HourlyStatistics
from feedermarket.forecast.outlook import DECIMALS, Outlook

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ForecastSettings:
    """A forecast is made `lead_hours` before its day, from the `window_days` before that day."""

    method: str = "mean"
    window_days: int = 28
    lead_hours: int = 14


@dataclass(frozen=True)
class Prediction:
    """Hours by sites, from the day's midnight."""

    mean_mw: Floats
    sigma_mw: Floats
    daylight: Mask
    correlation: Floats


def forecast_day(
    history: History, day: date, period_minutes: int = 60, settings: ForecastSettings | None = None
) -> Outlook:
    """Any day's forecast. One that no readings lead up to gets the hourly mean of its season."""
    settings = settings or ForecastSettings()
    if not 1901 <= day.year < 9000:
        raise InputError("the day must lie between the years 1901 and 8999")
    start, end = day_span(day, history.zone)
    minutes = (end - start) // timedelta(minutes=1)
    if period_minutes < 1 or minutes % period_minutes:
        raise InputError(f"periods of {period_minutes} minutes do not fill {day}'s {minutes}")
    past_mw, method = recent_days(history, day, settings), settings.method
    described = f"{method}, from the {settings.window_days} days before"
    if lacking := sites_lacking(history, past_mw):
        past_mw, days_off = _same_season(history, day, settings.window_days)
        if hopeless := sites_lacking(history, past_mw):
            message = f"needs readings of every hour of daylight on at least {MIN_READINGS} days"
            raise InputError(Problem(f"site {site}", message) for site in hopeless)
        method, described = "mean", "mean, from the history's days nearest in the calendar"
        _log.warning(
            "too few readings of %s lead up to %s, so every site gets the hourly mean of its days "
            "nearest in the calendar%s",
            "any site" if len(lacking) == len(history.sites) else f"site {listed(lacking)}",
            day,
            f"; they are {days_off} days off, in another season's sun" if days_off > 30 else "",
        )
    hourly = predict(past_mw, history.capacity_mw, method)
    figures = zip(
        history.sites, history.capacity_mw, hourly.mean_mw.T, hourly.sigma_mw.T, strict=True
    )
    outlook = {
        # Where the clocks move by half an hour, a day may begin within one of the history's hours.
        "start": history.start + history.hour_of(day) * HOUR,
        "period_minutes": 60,
        "periods": 24 * AHEAD_DAYS,
        "method": described,
        "sites": [
            {"id": site, "capacity_mw": capacity_mw, "forecast_mw": mean_mw, "sigma_mw": sigma_mw}
            for site, capacity_mw, mean_mw, sigma_mw in figures
        ],
        "correlation": hourly.correlation.tolist(),
    }
    periods = {"period_minutes": period_minutes, "periods": minutes // period_minutes}
    clock = {"start": start, "timezone": name_of(history.zone)}
    return Outlook.parse(outlook).on(Horizon.parse(clock | periods))


def recent_days(history: History, day: date, settings: ForecastSettings) -> Floats:
    """Days by hours by sites, as known when the forecast is made, and the days ahead as NaN.

    The days are 24 hours each, so that a change of the clocks does not move the sun.
    """
    midnight, known_hours = history.hour_of(day), 24 * settings.window_days
    past_mw = history.between(midnight - known_hours, midnight + 24 * AHEAD_DAYS)
    past_mw[max(known_hours - settings.lead_hours, 0) :] = np.nan
    return past_mw.reshape(-1, 24, len(history.sites))


def sites_lacking(history: History, past_mw: Floats) -> list[str]:
    return [
        site for at, site in enumerate(history.sites) if not HourlyStatistics.of(past_mw[..., at])
    ]


def predict(past_mw: Floats, capacity_mw: Floats, method: str) -> Prediction:
    """Forecast the days ahead, for sites of which none lacks readings."""
    means_mw, sigmas_mw, daylight, anomalies = [], [], [], []
    for site_mw in np.moveaxis(past_mw, -1, 0):
        profile = HourlyStatistics.of(site_mw)
        assert profile

        mean_mw, sigma_mw = METHODS[method](site_mw, profile)
        means_mw.append(mean_mw)
        sigmas_mw.append(sigma_mw)
        daylight.append(np.tile(profile.daylight, AHEAD_DAYS))
        anomalies.append(profile.anomalies(site_mw).ravel())
    return Prediction(
        np.column_stack(means_mw).clip(0, capacity_mw),
        np.column_stack(sigmas_mw),
        np.column_stack(daylight),
        _correlation(np.array(anomalies)),
    )


def _correlation(anomalies: Floats) -> Floats:
    """With gaps as 0 this is a Gram matrix, so positive semidefinite; pair by pair it is not."""
    filled = np.nan_to_num(anomalies)
    unit = filled / np.maximum(np.linalg.norm(filled, axis=1, keepdims=True), 1e-12)
    # Rounding moves an eigenvalue by less than this shrinking raises it.
    matrix: Floats = ((1 - len(unit) * 10.0**-DECIMALS) * (unit @ unit.T)).round(DECIMALS)
    np.fill_diagonal(matrix, 1)
    return matrix


def _same_season(history: History, day: date, days: int) -> tuple[Floats, int]:
    """Each site's days nearest in the calendar, of any year, and how far off the nearest is."""
    midnight = history.hour_of(day)
    first = midnight % 24 - 24
    count = (len(history.output_mw) - first) // 24 + 1 + AHEAD_DAYS
    all_mw = history.between(first, first + 24 * count).reshape(count, 24, -1)
    year = 365.2425
    days_off = np.abs(((first - midnight) // 24 + np.arange(count) + year / 2) % year - year / 2)
    by_site = np.where(np.isfinite(all_mw).any(axis=1), days_off[:, None], np.inf)
    chosen = by_site.argsort(axis=0, kind="stable").argsort(axis=0) < days
    nearest = by_site.min(axis=0).clip(max=year).max()
    return np.where(chosen[:, None, :], all_mw, np.nan), round(nearest)
