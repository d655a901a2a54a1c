import random
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from feedermarket.core.errors import InputError
from feedermarket.formats.histories import Hints, read_history
from tests.support.files.documents import damaged, refusal
from tests.support.files.workbooks import workbook

NEW_YORK = ZoneInfo("America/New_York")
HINTS = Hints({"": 2.0}, NEW_YORK)
WIDE = "Hour ending,a (kW),b_MW\n" + "".join(f"2026-07-13 {h}:00,{h}00,1.5\n" for h in (11, 12, 13))
# 1.2 × 0.86 × 0.8 × (1 − 0.004 × (20 + 25 − 25)) of 2 MW
AT_800_MW = 1.519104


def nsrdb(zone, samples):
    head = f"Source,Time Zone,Local Time Zone\nNSRDB,{zone},-5\n"
    rows = "".join(f"2023,6,21,{hour},{minute},{ghi},20\n" for hour, minute, ghi in samples)
    return f"{head}Year,Month,Day,Hour,Minute,GHI,Temperature\n{rows}"


def nyserda(day, readings):
    head = 'ProjectID,Date,"Hour (Eastern Time, Daylight-Adjusted)",Electricity Generated,'
    rows = "".join(f"9,{day},{hour},{kw},{kw and kw / 5}\n" for hour, kw in readings)
    return f"{head}Capacity Factor\n,YYYY-MM-DD,hr,kW,%\n{rows}"


@pytest.fixture
def read(tmp_path):
    def read(content, hints=HINTS):
        (path := tmp_path / "site.csv").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return read_history([path], hints)

    return read


def by_utc_hour(history, site=0):
    hours = np.flatnonzero(np.isfinite(history.output_mw[:, site]))
    return {(history.start.hour + h) % 24: round(history.output_mw[h, site], 6) for h in hours}


@pytest.mark.parametrize(("zone", "hour"), [(0, 17), (-5, 12)])
def test_nsrdb_in_utc_or_in_standard_time(read, zone, hour):
    history = read(nsrdb(zone, [(hour, 30, 800), (hour + 1, 30, 0)]))
    assert by_utc_hour(history) == {17: AT_800_MW, 18: 0}


def test_half_hourly_samples_stand_for_the_time_around_them(read):
    history = read(nsrdb(0, [(17, 0, 800), (17, 30, 0), (18, 0, 0)]))
    assert by_utc_hour(history) == {17: AT_800_MW / 4}


def test_one_nsrdb_file_serves_several_plants(read):
    text = nsrdb(0, [(17, 30, 800), (18, 30, 0)])
    history = read(text, Hints({"a": 2, "b": 1}))
    assert history.output_mw[0].tolist() == pytest.approx([AT_800_MW, AT_800_MW / 2])
    assert history.midnight(date(2023, 6, 21)).isoformat() == "2023-06-21T00:00:00-05:00"
    assert "--capacity" in refusal(read, text, Hints())


def test_a_folder_of_nyserda_sites_with_blanks_and_missing_hours(tmp_path):
    (tmp_path / "10.csv").write_text(nyserda("2022-07-01", [(12, 100), (13, ""), (15, -1)]))
    (tmp_path / "9.csv").write_text(nyserda("2022-07-01", [(13, 250), (14, 300)]))
    (tmp_path / "~$9.xlsx").write_text("a spreadsheet's lock")
    history = read_history([tmp_path])
    assert (history.sites, history.capacity_mw.tolist()) == (("9", "10"), [0.5, 0.5])
    assert [by_utc_hour(history, 0), by_utc_hour(history, 1)] == [
        {16: 0.25, 17: 0.3},
        {15: 0.1, 18: 0},
    ]
    assert read_history([tmp_path], only=["10"]).sites == ("10",)
    assert "site 8: is not in the history" in refusal(read_history, [tmp_path], None, ["8"])


@pytest.mark.parametrize(
    ("day", "labels", "first"),
    [
        ("2022-11-06", (1, 1, 2, 3, 4), 4),
        ("2022-11-06", (1, 2, 2, 3, 4), 4),
        ("2022-03-13", (1, 3, 4, 5, 6), 5),
        ("2022-03-13", (1, 2, 4, 5, 6), 5),
    ],
)
def test_clock_changes_however_the_hours_are_labelled(read, day, labels, first):
    history = read(nyserda(day, zip(labels, range(100, 600, 100), strict=True)))
    assert by_utc_hour(history) == {first + at: (at + 1) / 10 for at in range(5)}


@pytest.mark.parametrize(
    "text",
    [
        WIDE,
        WIDE + WIDE,
        WIDE.replace("2026-07-13", "7/13/2026").replace("13:00", "1:00 PM"),
        WIDE.replace(",", ";").replace(".", ",").replace("2026-07-13", "13.07.2026"),
        WIDE.replace(":00,", ":00-04:00,"),
        WIDE.replace("Hour", "Date,Hour").replace("13 ", "13,").replace(":00", ""),
        WIDE.replace("a (kW),b_MW", "a,b\n,kWh,MW") + "2026-07-13 24:00,n/a,\n",
    ],
)
def test_a_wide_table_however_it_is_saved(read, text):
    history = read(text)
    assert history.sites == ("a", "b")
    assert by_utc_hour(history) == {14: 1.1, 15: 1.2, 16: 1.3}


def test_quarter_hours_of_energy_in_a_workbook(tmp_path):
    noon = datetime.fromisoformat("2026-07-01 12:00")
    rows = [[noon + timedelta(minutes=15 * at), 10 * (at + 1)] for at in range(6)]
    path = workbook(tmp_path / "meters.xlsx", {"S": [["Timestamp", "roof"], *rows]})
    history = read_history([path], Hints(zone=UTC, unit="kWh", stamps="start"))
    assert (by_utc_hour(history), history.capacity_mw.tolist()) == ({12: 0.1}, [0.24])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Hour ending", "time", "may mark each interval's start or its end"),
        ("Hour ending", "when", "is not an NSRDB file"),
        ("a (kW)", "a", "column a: has no unit"),
        ("1200,", "-9999,", "row 3, column a (kW): -9.999 MW is not between"),
        ("13 13:00", "13 12:00", "row 4, column a (kW): differs from row 3"),
        ("13 12:00", "32 12:00", "row 3, column Hour ending: must be a time"),
        ("2026-07-13", "7/1/2026", "may have the day or the month first"),
    ],
)
def test_faults_are_named(read, old, new, message):
    assert message in refusal(read, WIDE.replace(old, new))


def test_a_point_among_decimal_commas_is_not_taken_for_one(read):
    text = WIDE.replace(",", ";").replace(".", ",").replace("1200", "1.200")
    assert "row 3, column a (kW): '1.200' is ambiguous" in refusal(read, text)


def test_local_times_need_their_zone(read):
    assert "--timezone" in refusal(read, WIDE, Hints())


@pytest.mark.parametrize(
    "text",
    [
        WIDE.replace(":00,", ":00-04:00,"),
        nsrdb(-5, [(hour, 30, 500) for hour in range(9, 14)]),
        nyserda("2022-11-06", [(hour, 50) for hour in (1, 2, 2, 3, 4)]),
    ],
    ids=["wide", "NSRDB", "NYSERDA"],
)
def test_a_damaged_history_is_read_or_refused(read, text):
    rng, refused = random.Random(3), 0
    for _ in range(400):
        try:
            assert np.nan_to_num(read(damaged(text.encode(), rng)).output_mw).max() <= 2
        except InputError:
            refused += 1
    assert 100 < refused < 400


@pytest.mark.parametrize(
    ("names", "sites"),
    [
        *((names, names) for names in ("Roof E,Roof W", "Roof_E,Roof_W", "Roof (E),Roof (W)")),
        *((names, names) for names in ("Farm 5 MW,Barn 2 MW", "Farm_5_MW,Barn (2 MW)")),
        ("pv_1_kw,Roof W (kW)", "pv_1,Roof W"),
    ],
)
def test_a_word_of_a_name_is_no_unit(read, names, sites):
    text = WIDE.replace("a (kW),b_MW", names).replace("1.5", "1500")
    history = read(text, Hints(zone=NEW_YORK, unit="kW"))
    assert history.sites == tuple(sites.split(","))
    assert history.output_mw[0].tolist() == [1.1, 1.5]


def test_without_a_flag_a_last_word_is_refused_and_a_doubtful_suffix_named(read, caplog):
    assert "column Farm 5 MW: has no unit" in refusal(read, WIDE.replace("b_MW", "Farm 5 MW"))
    assert read(WIDE.replace("b_MW", "b_1_MW")).sites == ("a", "b_1")
    assert "'b_1_MW' is read as 'b_1' in MW" in caplog.text


def test_a_spreadsheets_date_serials(read):
    rows = "".join(f"{46216 + hour / 24:.5f},{hour}00\n" for hour in (11, 12, 13))
    history = read(f"Hour ending,a (kW)\n{rows}")
    assert history.start == datetime(2026, 7, 13, 14, tzinfo=UTC)
    assert by_utc_hour(history) == {14: 1.1, 15: 1.2, 16: 1.3}


def pvgis(facts, header, rows):
    legend = "\nT2m: air (degrees, at 2 m)\nSynthetic, in the shape of PVGIS\n"
    return f"Latitude (decimal degrees): 45\n{facts}\n{header}\n" + "\n".join(rows) + f"\n{legend}"


def test_a_typical_years_months_are_joined_to_lead_up_to_the_day(read):
    rows = [
        "20190630:2200,20,0",
        "20190630:2300,20,800",
        "20070701:0000,20,800",
        "20070701:0100,20,0",
    ]
    facts = "Irradiance Time Offset (h): 0.25\nmonth,year\n6,2019\n7,2007"
    text = pvgis(facts, "time(UTC),T2m,G(h)", rows)
    history = read(text, Hints({"": 2.0}, day=date(2026, 7, 2)))
    assert history.start == datetime(2026, 6, 30, 21, tzinfo=UTC)
    # A sample at 23:15 stands for the hour from 22:45.
    expected = {22: AT_800_MW / 4, 23: AT_800_MW, 0: AT_800_MW * 3 / 4}
    assert by_utc_hour(history) == pytest.approx(expected)
    assert read(text).start.year == 2019


@pytest.mark.parametrize(
    ("header", "cells", "hints", "mw"),
    [
        ("G(i)", "800", HINTS, AT_800_MW),
        ("Gb(i),Gd(i),Gr(i)", "600,190,10", HINTS, AT_800_MW),
        ("P,G(i)", "3000,800", Hints(), 0.003),
        ("P,G(i)", "3000,800", HINTS, 1.5),
    ],
)
def test_an_hourly_series_from_pvgis(read, header, cells, hints, mw):
    rows = [f"20200621:{hour}30,{cells},20" for hour in (11, 12)]
    text = pvgis("Nominal power of the PV system (c-Si) (kWp):\t4.0", f"time,{header},T2m", rows)
    assert by_utc_hour(read(text, hints)) == {11: mw, 12: mw}
