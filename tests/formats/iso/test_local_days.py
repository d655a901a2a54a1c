"""Days are cut and labelled by a zone's clock, from a price file through to the purchase."""

import json
import random
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from feedermarket import PriceOptions, read_case, read_prices
from feedermarket.core.errors import InputError
from feedermarket.core.horizon import day_span
from tests.support.files import price_files as files
from tests.support.files.documents import small_document
from tests.support.manual import feedermarket

QUARTER = timedelta(minutes=15)
ZONES = [
    # The clocks change at midnight, or the hour before it is repeated or skipped.
    *("America/Havana", "America/Santiago", "America/Asuncion", "Asia/Beirut", "America/Nuuk"),
    # By half an hour; in the south; at odd offsets; by two hours.
    *("Australia/Lord_Howe", "Australia/Adelaide", "Pacific/Chatham", "Antarctica/Troll"),
    *("Europe/Berlin", "America/St_Johns"),
]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("feeder.json").write_text(json.dumps(small_document()["feeder"]))


def clock_changes(zone, year):
    noons = [datetime(year, 1, 1, 12, tzinfo=zone) + timedelta(n) for n in range(365)]
    return [t.date() for t in noons if t.utcoffset() != (t - timedelta(1)).utcoffset()]


def quarters(zone, days):
    """Every quarter-hour that the zone's clock dates to one of the days, found by trying each."""
    first = datetime.combine(days[0] - timedelta(1), time(), UTC)
    starts = (first + n * QUARTER for n in range(96 * (len(days) + 2)))
    return [start for start in starts if start.astimezone(zone).date() in days]


@pytest.mark.parametrize("name", ZONES)
def test_days_around_clock_changes_are_cut_and_labelled_by_the_zone(name, saved):
    rng, zone = random.Random(name), ZoneInfo(name)
    changes = clock_changes(zone, rng.randrange(2015, 2025))
    assert changes
    for change in changes:
        days = [change + timedelta(n) for n in (-2, -1, 0, 1)]
        price = {start: rng.randrange(-500, 500) / 4 for start in quarters(zone, days)}

        def table(header, cell, price=price):
            return "\n".join([header, *(f"{cell(at)},{value}" for at, value in price.items())])

        def wall(at):
            return at.astimezone(zone).replace(tzinfo=None)

        named = {"timezone": name, "time_column": "t", "price_column": "p", "stamps": "start"}
        ending = named | {"stamps": "end"}
        for text, options in [
            (table("start,minutes,price", lambda at: f"{at},15"), {"timezone": name}),
            (table("start,minutes,price", lambda at: f"{wall(at)},15"), {"timezone": name}),
            (table("t,p", wall), named),
            (table("t,p", lambda at: wall(at + QUARTER)), ending),
            (table("t,p", lambda at: wall(at) + QUARTER), ending),
        ]:
            series = read_prices(saved(text), None, PriceOptions(**options))
            assert {item.start: item.price for item in series.whole().intervals} == price
        series = read_prices(saved(series.to_csv(labelled=True)))
        for day in days:
            right, horizon = quarters(zone, [day]), series.local_day(day)
            assert day_span(day, zone) == (right[0], right[-1] + QUARTER)
            labels = [horizon.period_start(n).isoformat() for n in range(horizon.periods)]
            assert labels == [start.astimezone(zone).isoformat() for start in right]
            assert series.on(horizon) == tuple(price[start] for start in right)


def write_prices(day, zone=files.BRUSSELS):
    """With offsets and no zone. A price is 100 more than its local hour."""
    rows = (f"{t.isoformat()},60,{100 + t.hour}" for _, _, t in files.hours(day, zone))
    Path("prices.csv").write_text("\n".join(["start,minutes,price", *rows]))


def starter(flags):
    feedermarket(f"init feeder.json --out case.yaml --force {flags}")
    return read_case("case.yaml")


@pytest.mark.parametrize(("day", "hours"), [(date(2026, 3, 29), 23), (date(2026, 10, 25), 25)])
def test_offsets_that_change_show_the_zone(day, hours, caplog):
    write_prices(day)
    assert len(feedermarket(f"iso import prices.csv --day {day}").stdout.split()) == 1 + hours
    assert "taken for those of Europe/Brussels" in caplog.text
    case = starter("--prices prices.csv")
    assert [100 + case.period_start(n).hour for n in range(hours)] == list(case.wholesale_price)


def test_one_offset_names_no_zone_but_is_kept():
    write_prices(files.SUMMER, ZoneInfo("Asia/Kolkata"))
    feedermarket("iso import prices.csv --out kept.csv")
    case = starter(f"--prices kept.csv --day {files.SUMMER}")
    assert (case.start.isoformat(), case.timezone) == ("2025-07-15T00:00:00+05:30", None)


def test_whole_days_in_utc_begin_where_the_file_does(saved, caplog):
    def in_utc(first, days):
        hours = (own for n in range(days) for own in files.hours(first + timedelta(n), zone))
        return read_prices(
            saved("start,minutes,price\n" + "".join(f"{h[1]},60,1\n" for h in hours))
        )

    zone, day = files.BRUSSELS, date(2026, 7, 2)
    assert in_utc(date(2026, 7, 1), 2).local_day(day).start.isoformat() == f"{day}T00:00:00+02:00"
    assert "names no time zone" in caplog.text
    # From winter to winter, the days could as well be Lagos's.
    with pytest.raises(InputError, match="do not show when 2026-07-02 begins"):
        in_utc(date(2026, 3, 1), 250).local_day(day)
    zone = UTC
    assert in_utc(date(2026, 7, 1), 2).local_day(day).start.isoformat() == f"{day}T00:00:00+00:00"


def test_the_zone_and_currency_reach_the_case_the_result_and_the_purchase():
    Path("smard.csv").write_text(files.smard_csv(date(2025, 3, 30)), encoding="utf-8")
    case = starter("--prices smard.csv")
    assert (case.timezone, case.currency, case.periods) == ("Europe/Berlin", "EUR", 23)
    load = {"id": "a", "participant": "a", "bus": "2", "kind": "fixed_load", "mw": 0.1}
    simpler = {"resources": [load], "network_model": "linear", "forecast_correlation": 0}
    Path("case.json").write_text(json.dumps(case.model_dump(mode="json") | simpler))
    feedermarket("clear case.json --out day --workers 1")
    result = json.loads(Path("day/result.json").read_text())
    assert result["periods"][2]["start"] == "2025-03-30T03:00:00+02:00"
    feedermarket("iso purchase day --out purchase.csv")
    assert Path("purchase.csv").read_text().split()[:2] == [
        "start,minutes,mw,price,timezone,currency",
        "2025-03-29T23:00:00Z,60,0.100000,-3.750000,Europe/Berlin,EUR",
    ]


def test_a_case_with_no_zone_is_told_of_a_clock_change(caplog):
    write_prices(date(2026, 3, 29))
    day = {"start": "2026-03-29T01:00+01:00", "wholesale_price": {"file": "prices.csv"}}
    Path("case.json").write_text(json.dumps(small_document() | day | {"period_minutes": 60}))
    assert read_case("case.json").wholesale_price == (101, 103)
    assert "give the market a timezone" in caplog.text


def test_a_starter_with_no_prices_has_the_zones_day():
    flags = "--day 2026-04-05 --timezone australia/lord_howe --currency aud"
    case = starter(f"{flags} --period-minutes 30")
    assert (case.timezone, case.currency, case.periods) == ("Australia/Lord_Howe", "AUD", 49)
    assert "do not fill" in feedermarket(f"init feeder.json --out b.yaml {flags}", 2).stderr


def test_a_forecast_keeps_its_zone_for_the_case():
    feedermarket("example tutorial")
    feedermarket("forecast tutorial/solar.csv --day 2026-11-01 --timezone us/eastern --out f.json")
    case = starter("--forecast f.json")
    assert (case.timezone, case.periods, case.period_start(24).hour) == ("US/Eastern", 25, 23)
