from datetime import date
from zoneinfo import ZoneInfo

import pytest

from feedermarket import clear
from feedermarket.api.convert import from_message, to_message
from feedermarket.api.v1 import results_pb2
from feedermarket.core.errors import InputError
from feedermarket.core.horizon import Horizon, day_span
from feedermarket.dayahead.case import Case
from tests.support.files.documents import small_document

AUTUMN = {"start": "2026-10-24T22:00:00Z", "period_minutes": 60, "periods": 25}


@pytest.mark.parametrize(
    ("zone", "start", "end"),
    [
        ("Europe/Berlin", "2026-10-25T00:00:00+02:00", "2026-10-26T00:00:00+01:00"),
        ("America/Santiago", "2024-09-08T01:00:00-03:00", "2024-09-09T00:00:00-03:00"),
        ("America/Santiago", "2024-04-06T00:00:00-03:00", "2024-04-07T00:00:00-04:00"),
        ("America/Havana", "2024-11-03T00:00:00-04:00", "2024-11-04T00:00:00-05:00"),
        ("Australia/Lord_Howe", "2024-10-06T00:00:00+10:30", "2024-10-07T00:00:00+11:00"),
    ],
)
def test_a_day_runs_from_its_first_instant_to_the_next_day_s(zone, start, end):
    span = day_span(date.fromisoformat(start[:10]), ZoneInfo(zone))
    assert [instant.isoformat() for instant in span] == [start, end]


def test_periods_are_on_the_zone_s_clock_and_count_elapsed_time():
    horizon = Horizon.parse(AUTUMN | {"timezone": "europe/BERLIN", "currency": "eur"})
    assert (horizon.timezone, horizon.currency) == ("Europe/Berlin", "EUR")
    assert horizon.start.isoformat() == "2026-10-25T00:00:00+02:00"
    first, second = horizon.period_start(2), horizon.period_start(3)
    assert [f"{first:%H:%M%z}", f"{second:%H:%M%z}"] == ["02:00+0200", "02:00+0100"]
    assert (second - first).total_seconds() == 3600


def test_a_horizon_with_neither_key_is_written_without_them():
    assert Horizon.parse(AUTUMN).model_dump(mode="json") == AUTUMN


@pytest.mark.parametrize(
    ("key", "value"),
    [("timezone", "Europe"), ("timezone", "../UTC"), ("timezone", 2), ("currency", "euro")],
)
def test_an_unknown_zone_or_a_malformed_currency_is_refused(key, value):
    with pytest.raises(InputError, match=f"{key}: must be a .* such as"):
        Horizon.parse(AUTUMN | {key: value})


def test_a_result_keeps_both_through_a_message():
    local = {"start": "2026-03-29T00:00:00Z", "timezone": "Europe/Berlin", "currency": "EUR"}
    certain = {"resources": small_document()["resources"][:3], "forecast_correlation": 0}
    result = clear(Case.parse(small_document() | local | certain | {"period_minutes": 60}))
    result = from_message(type(result), to_message(results_pb2.DayResult, result))
    assert (result.timezone, result.currency) == ("Europe/Berlin", "EUR")
    assert [period.start.hour for period in result.periods] == [1, 3]
