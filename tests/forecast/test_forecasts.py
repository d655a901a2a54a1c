import json
import sys
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from string import ascii_letters
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from scipy.signal import lfilter

from feedermarket.forecast.backtest import backtest
from feedermarket.forecast.history import History
from feedermarket.forecast.models import METHODS
from feedermarket.forecast.predicting import ForecastSettings, forecast_day
from feedermarket.formats.histories import Hints, read_history
from feedermarket.formats.markets.cases import read_case
from feedermarket.formats.markets.forecasts import read_outlook, write_outlook
from feedermarket.formats.markets.submissions import read_forecast
from tests.support.files.documents import refusal, small_document

# From 08:00 to 16:00 in New York's summer time.
SUN_MW = np.array([0] * 8 + [0.2, 0.4, 0.6, 0.8, 0.8, 0.6, 0.4, 0.2] + [0] * 8)
DAY = date(2026, 7, 1)


def synthetic(days=30, sites=2, memory=0.0, start="2026-06-01"):
    """Errors of 10% that correlate by 0.6 between sites, and by `memory` from hour to hour."""
    rng = np.random.default_rng(4)
    noise = 0.6**0.5 * rng.normal(size=(8 * days, 1)) + 0.4**0.5 * rng.normal(
        size=(8 * days, sites)
    )
    noise = lfilter([(1 - memory**2) ** 0.5], [1, -memory], noise, axis=0)
    output_mw = np.full((24 * days, sites), 1e-4)
    lit = np.tile(SUN_MW, days) > 0
    output_mw[lit] = np.tile(SUN_MW, days)[lit, None] * (1 + 0.1 * noise)
    names = tuple(f"pv-{ascii_letters[site]}" for site in range(sites))
    first = datetime.fromisoformat(f"{start}T00:00-04:00").astimezone(UTC)
    return History(names, np.full(sites, 2.0), ZoneInfo("America/New_York"), first, output_mw)


def test_the_hourly_mean_by_hand():
    history = synthetic()
    site = forecast_day(history, DAY, settings=ForecastSettings("mean", 28, 14)).sites[0]
    # Made at 10:00 the day before, it knows that day's 09:00 but not its noon.
    nine, noon = history.output_mw[9::24, 0][2:], history.output_mw[12::24, 0][2:-1]
    assert site.forecast_mw[9] == pytest.approx(nine.mean(), abs=1e-6)
    assert site.forecast_mw[12] == pytest.approx(noon.mean(), abs=1e-6)
    assert site.sigma_mw[12] == pytest.approx(noon.std(ddof=1) * (28 / 27) ** 0.5, abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_night_is_exactly_zero_and_later_readings_are_unused(method):
    history, day, settings = synthetic(sites=1), date(2026, 6, 20), ForecastSettings(method)
    outlook = forecast_day(history, day, 15, settings)
    for figure in (outlook.sites[0].forecast_mw, outlook.sites[0].sigma_mw):
        assert np.array_equal(np.array(figure) != 0, np.repeat(SUN_MW > 0, 4))
    known = replace(history, output_mw=history.output_mw[: 19 * 24 - 14])
    assert forecast_day(known, day, 15, settings) == outlook


def test_arima_carries_a_lasting_anomaly_into_the_morning():
    history = synthetic(sites=1, memory=0.9)
    history.output_mw[-24:, 0] = 0.75 * SUN_MW
    arima, mean = (
        forecast_day(history, DAY, settings=ForecastSettings(method, lead_hours=0)).sites[0]
        for method in ("sarima", "mean")
    )
    assert arima.forecast_mw[8] == pytest.approx(0.2 * (1 - 0.9 * 0.25), abs=0.01)
    assert arima.sigma_mw[8] / mean.sigma_mw[8] == pytest.approx((1 - 0.9**2) ** 0.5, abs=0.12)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "statsmodels.tsa.statespace.sarimax", None)
    message = refusal(forecast_day, synthetic(), DAY, 60, ForecastSettings("sarima"))
    assert "feedermarket[forecast]" in message


def test_the_correlation_is_recovered_and_semidefinite_despite_gaps():
    assert forecast_day(synthetic(), DAY).correlation[0][1] == pytest.approx(0.6, abs=0.1)
    history = synthetic(sites=40)
    history.output_mw[np.random.default_rng(5).random((720, 40)) < 0.4] = np.nan
    history.output_mw[:, 1], history.output_mw[:, 2] = history.output_mw[:, 0], 0
    matrix = np.array(forecast_day(history, DAY).correlation)
    assert np.linalg.eigvalsh(matrix)[0] >= 0 and matrix[0, 1] > 0.999


def test_a_clock_change_moves_the_hours_and_not_the_sun():
    history = synthetic(start="2026-10-02")
    autumn, spring = (forecast_day(history, day) for day in (date(2026, 11, 1), date(2027, 3, 14)))
    assert (autumn.periods, spring.periods) == (25, 23)
    for outlook in (autumn, spring):
        sunrise = outlook.period_start(int(np.flatnonzero(outlook.sites[0].forecast_mw)[0]))
        assert sunrise.astimezone(UTC).hour == 12


def test_a_far_day_gets_the_mean_of_its_season(caplog):
    history = synthetic(days=200, start="2022-04-01")
    history.output_mw[24 * 140 :] /= 2
    july, october = (forecast_day(history, date(2026, month, 1)) for month in (7, 10))
    assert july.sites[0].forecast_mw == pytest.approx(SUN_MW, rel=0.07)
    assert october.sites[0].forecast_mw == pytest.approx(SUN_MW / 2, rel=0.07)
    assert "too few readings of any site lead up to 2026-07-01" in caplog.text


def test_a_logger_may_sleep_at_night_but_not_at_noon():
    history = synthetic()
    expected = forecast_day(history, DAY)
    history.output_mw[1::24] = np.nan
    assert forecast_day(history, DAY) == expected
    history.output_mw[12::24, 1] = np.nan
    assert "site pv-b: needs readings of every hour" in refusal(forecast_day, history, DAY)


def test_the_backtest_finds_the_errors_that_theory_gives():
    mean, last = backtest(synthetic(days=150), 120, methods=("mean", "persistence"))
    noise = 0.1 * np.sqrt(np.mean(SUN_MW[8:16] ** 2)) / 2
    assert mean.site_hours == last.site_hours == 120 * 8 * 2
    assert mean.root_mean_square_error == pytest.approx(noise, rel=0.07)
    assert last.root_mean_square_error == pytest.approx(noise * 2**0.5, rel=0.07)
    assert (mean.held, mean.held_in_total, last.held) == pytest.approx((0.89,) * 3, abs=0.03)
    assert "more than 14 days" in refusal(backtest, synthetic(days=10), 5)


@pytest.fixture
def case_with(tmp_path):
    write_outlook(tmp_path / "forecast.json", forecast_day(synthetic(sites=3), DAY))

    def case_with(own=(), **changes):
        document = small_document() | {"forecast": "forecast.json", "period_minutes": 120}
        del document["forecast_correlation"]
        site = {"kind": "renewable", "participant": "sun", "bus": 2}
        document["resources"] = [site | {"id": "pv-c"} | dict(own), site | {"id": "pv-a"}]
        document |= {"start": "2026-07-01T12:00Z"} | changes
        (tmp_path / "case.json").write_text(json.dumps(document))
        return read_case(tmp_path / "case.json")

    return case_with


def test_a_case_and_a_market_take_the_forecast_on_their_own_periods(case_with, tmp_path):
    case, outlook = case_with(), read_outlook(tmp_path / "forecast.json")
    expected_mw = np.reshape(outlook.sites[2].forecast_mw[8:12], (2, 2)).mean(axis=1)
    assert case.renewables[0].forecast_mw == pytest.approx(expected_mw, abs=1e-6)
    assert case.correlation_matrix()[0, 1] == outlook.correlation[2][0]
    sent = read_forecast(tmp_path / "forecast.json", case)
    assert sent.sites[2].sigma_mw == case.renewables[0].sigma_mw
    assert sent.correlation == outlook.correlation


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"start": "2026-07-02T12:00Z"}, "forecast --day 2026-07-02"),
        ({"forecast_correlation": 0}, "leave out forecast_correlation"),
        ({"own": {"sigma_mw": 0}}, "renewable pv-c: is in the file, so leave out its sigma_mw"),
        ({"own": {"id": "x"}}, "renewable x: is not in the file, which has pv-a, pv-b, pv-c"),
        ({"forecast": "none.json"}, "cannot be read"),
    ],
)
def test_a_forecast_that_does_not_fit_is_the_one_fault_named(case_with, changes, message):
    text = refusal(lambda: case_with(**changes))
    assert message in text and "problems" not in text


@pytest.mark.parametrize(
    ("zone", "day", "start", "hours"),
    [
        ("America/Santiago", "2026-09-06", "T01:00:00-03:00", 23),
        ("America/Havana", "2026-11-01", "T00:00:00-04:00", 25),
        ("Australia/Lord_Howe", "2026-04-05", "T00:00:00+11:00", 24.5),
        ("Australia/Lord_Howe", "2026-04-08", "T00:00:00+10:30", 24),
    ],
)
def test_a_day_is_cut_in_its_zone_and_the_sun_stays_put(tmp_path, zone, day, start, hours):
    first = datetime.fromisoformat(f"{day}T00:00Z") - timedelta(20)
    stamps = (first + timedelta(hours=hour) for hour in range(24 * 20))
    rows = "".join(f"{stamp:%FT%RZ},{int(stamp.hour == 9)}\n" for stamp in stamps)
    (tmp_path / "sun.csv").write_text(f"start,a (MW)\n{rows}")
    history = read_history([tmp_path / "sun.csv"], Hints(zone=ZoneInfo(zone)))
    write_outlook(tmp_path / "f.json", forecast_day(history, date.fromisoformat(day), 30))
    outlook = read_outlook(tmp_path / "f.json")
    assert (outlook.timezone, outlook.start.isoformat()) == (zone, day + start)
    assert outlook.periods == 2 * hours
    sunny = np.flatnonzero(outlook.sites[0].forecast_mw).tolist()
    assert [f"{outlook.period_start(at).astimezone(UTC):%R}" for at in sunny] == ["09:00", "09:30"]
