"""Every table of power takes a unit in its header, and times in place of period numbers."""

import json
import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from feedermarket.core.horizon import Horizon
from feedermarket.dayahead.case import Case
from feedermarket.formats.markets.auctions import read_profiles
from feedermarket.formats.markets.cases import read_case
from feedermarket.formats.markets.histories import read_history
from feedermarket.formats.markets.scenarios import read_metered, read_scenarios
from feedermarket.formats.markets.submissions import read_bids, read_forecast, read_registrations
from tests.support.files.documents import refusal, small_document
from tests.support.files.workbooks import workbook

# Two half-hours from midnight on 1 July, at -04:00.
CASE = Case.parse(small_document() | {"period_minutes": 30})
READINGS = [[[0.4, 0.1]], [[0.2, 0.3]]]


def horizon(start, periods, minutes=60, zone="Europe/Berlin"):
    return Horizon(start=start, periods=periods, period_minutes=minutes, timezone=zone)


AUTUMN = horizon("2026-10-25T01:00:00+02:00", 4)


@pytest.fixture
def saved(tmp_path):
    def save(text, name="table.csv"):
        (tmp_path / name).write_text(text.replace(" | ", "\n"), encoding="utf-8")
        return tmp_path / name

    return save


def metered(path, case=CASE):
    return [table.round(9).tolist() for table in read_metered(path, case).output_mw]


@pytest.mark.parametrize(
    "text",
    [
        "period,pv-a (kW),PV-B [MW] | 1,400,0.1 | 2,200,0.3",
        "period,pv-a_kw,pv-b kW | 1,400,100 | 2,200,300",
        "period,pv-a / kWh,pv-b（MWh） | 1,200,0.05 | 2,100,0.15",
        "period,pv-a in kW,pv-b (W) | 1,400,1e5 | 2,200,3e5",
        "period,pv-a,pv-b | ,kW,(kWh) | 1,400,50 | 2,200,150",
        "Period,Pv A (K W),Pv B | -,-,- | 1,400,0.1 | 2,200,0.3",
        "period,pv-a,pv-b | 1,400 kW,0.1 | 2,200 kW,0.3",
        "period,pv-a,pv-b | 1,0.4,0.1 | 2,0.2,0.3 | Total,0.6,0.4",
        *(
            f"{header},pv-a,pv-b | {first},0.4,0.1 | {second},0.2,0.3"
            for header, first, second in [
                ("start", "2026-07-01T00:00:00-04:00", "2026-07-01T04:30:00Z"),
                ("Start (UTC)", "2026-07-01 04:00", "2026-07-01 04:30"),
                ("Interval end", "7/1/2026 12:30 AM", "7/1/2026 1:00 AM"),
                ("timestamp", "01/07/2026 00:00", "01/07/2026 00:30"),
                ("timestamp", "1 Jul 2026 00:30", "1 Jul 2026 01:00"),
                ("period", "00:00", "00:30"),
                ("start", "46204", "46204.0208333"),
                ("start", "1782878400", "1782880200"),
                ("date,time", "46204,0", "46204,0.0208333"),
                ("start,end", "0:00,0:30", "0:30,1:00"),
                ("start,start_utc", "0:00,4:00", "0:30,4:30"),
                ("period,date", "1,a remark", "2,"),
            ]
        ),
        "end,pv-a (kWh),pv-b | 0:15,50,0.1 | 0:30,150,0.1 | 0:45,0,0.2 | 1:00,100,0.4",
        "start,pv-a,pv-b | 2026-06-30 23:30,9,9 | 2026-07-01 0:00,.4,.1 | 2026-07-01 0:30,.2,.3",
    ],
)
def test_readings_in_any_unit_and_by_any_clock(saved, text):
    assert metered(saved(text)) == READINGS


def test_a_day_may_end_at_its_own_midnight(saved):
    rows = [f"2026-07-0{day},{hour}:00,a,2,{day}" for day in (1, 2) for hour in ("23", "00")]
    path = saved("\n".join(["date,end,participant,bus,injection_mw", *rows]))
    assert read_profiles(path, horizon("2026-07-01T22:00+02:00", 2))[0].injection_mw == (1, 1)


def test_a_workbooks_own_times(tmp_path):
    start = datetime.fromisoformat("2026-07-01")
    rows = [[start, 400, 0.1], [start + timedelta(minutes=30), 200, 0.3]]
    sheets = {"Notes": [["Date", start]], "Meters": [["Start", "pv-a (kW)", "pv-b"], *rows]}
    assert metered(workbook(tmp_path / "meters.xlsx", sheets)) == READINGS


@pytest.mark.parametrize("names", [("Farm 5", "Farm 5 kW"), ("start", "Date"), ("PV", "pv")])
def test_a_word_of_an_id_is_no_unit_and_no_time(saved, names):
    text = json.dumps(small_document()).replace("pv-a", names[0]).replace("pv-b", names[1])
    path = saved(f"period,{names[1]},{names[0]} (kW) | 1,0.1,400 | 2,0.3,200")
    assert metered(path, Case.parse(json.loads(text))) == READINGS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("period,pv-a W,pv-b | 1,0,0", "has no column 'pv-a'"),
        ("period,pv-a (kvar),pv-b | 1,0,0", "has no column 'pv-a'"),
        ("period,pv-a (kW),pv-a,pv-b | 1,0,0,0", "appears twice"),
        ("period,pv-a (kW),pv-b | ,MW, | 1,0,0 | 2,0,0", "row 2, column pv-a (kW): must be in kW"),
        ("period,pv-a,pv-b,unit | 1,1,1,kW | 2,1,1,kW", "column unit: gives a unit"),
        ("period,pv-a,pv-b | 1,1 kW,1 | 2,1,1", "must be a number, not '1 kW'"),
        ("pv-a,pv-b | 0,0", "has no column 'period', 'start' or 'end'"),
        ("time,pv-a,pv-b | 0:30,0,0", "column time: may mark each interval's start or its end"),
        ("start,pv-a,pv-b | 0:30,0,0 | 1:00,0,0", "row 3, column start: '1:00' is not the start"),
        ("start,pv-a,pv-b | 0:00,0,0 | 0:31,0,0", "31 minutes apart, but a period lasts 30"),
        ("start,pv-a,pv-b | 0:00,0,0 | 0:15,0,0 | 0:30,0,0", "period 2 lacks 1 of its 2 rows"),
        ("start,end,pv-a,pv-b | 0:00,1:00,0,0", "column end: must be 30 minutes after the start"),
        ("start,pv-a,pv-b | 2026-07-02 0:00,0,0", "from 2026-07-01T00:00-04:00 to 2026-07-01T01"),
    ],
)
def test_what_could_be_misread_is_refused(saved, text, message):
    assert message in refusal(metered, saved(text))


def test_scenarios_by_time_in_kw(saved):
    text = "start,scenario,pv-a (kW),pv-b | 0:30,x,100,1 | 0:30,y,200,2 | 0:00,x,300,0"
    output_mw = read_scenarios(saved(text), CASE).output_mw
    assert [table.tolist() for table in output_mw] == [[[0.3, 0]], [[0.1, 1], [0.2, 2]]]


@pytest.mark.parametrize(
    ("zone", "day"),
    [
        *(("Europe/Berlin", day) for day in ("2026-03-29", "2026-10-25")),
        *(("America/Havana", day) for day in ("2026-03-08", "2026-11-01")),
        *(("America/Santiago", day) for day in ("2026-04-04", "2026-09-06")),
        *(("Australia/Lord_Howe", day) for day in ("2026-04-05", "2026-10-04")),
    ],
)
def test_local_times_find_their_periods_when_the_clocks_change(saved, zone, day):
    rng, clock = random.Random(day), ZoneInfo(zone)
    start = datetime.fromisoformat(day).replace(tzinfo=clock).astimezone(UTC) - timedelta(hours=2)
    for _ in range(6):
        minutes, parts, marks = (
            rng.choice([15, 30]),
            rng.choice([1, 3]),
            rng.choice(["start", "end"]),
        )
        market, step = horizon(start, 28 * 60 // minutes, minutes, zone), minutes // parts
        rows = []
        for index in range(market.periods * parts):
            stamp = start + timedelta(minutes=step * (index + (marks == "end")))
            kwh = index // parts * step / 60 * 1000
            rows += (f"{stamp.astimezone(clock):%F %R},{who},2,{kwh}" for who in "ab")
        text = "\n".join(
            [f"{marks},participant,bus,injection (kWh)", *rows[:: rng.choice([1, -1])]]
        )
        for profile in read_profiles(saved(text), market):
            assert profile.injection_mw == pytest.approx(tuple(range(market.periods)))


def test_bids_in_kw_by_time_are_those_in_mw_by_period(saved):
    plain = (
        "id,participant,bus,kind,period,mw,price,ramp_up_mw_per_hour,capacity_mwh,charge_mw,"
        "discharge_mw,initial_mwh | g,p,2,generator,,0.5,20,0.25 | g,,,,2,0.0017,45 | "
        "s,p,2,storage,,,,,1.5,0.4,0.3,0.75"
    )
    other = (
        "id,participant,bus,kind,start,kW,Price (€/kWh),Ramp up (kW/h),Capacity (kWh),charge_kw,"
        "discharge [kWh],initial_kwh | g,p,2,generator,,500,0.02,250 | g,,,,00:30,1.7,0.045 | "
        "s,p,2,storage,,,,,1500,400,150,750"
    )
    assert read_bids(saved(other), CASE) == read_bids(saved(plain), 2)
    assert "holds times, which need the market's start" in refusal(read_bids, saved(other), 2)
    in_dollars = CASE.model_copy(update={"currency": "USD"})
    assert "is in EUR, not USD" in refusal(read_bids, saved(other), in_dollars)
    by_period = saved(plain.replace("discharge_mw", "discharge_kwh"))
    assert "is in kWh, which needs a period's length" in refusal(read_bids, by_period)


def test_a_bids_blocks_are_not_taken_for_a_repeated_hour(saved):
    head, bid = "participant,bus,direction,start,mw,price", "a,2,injection"
    rows = [f"{bid},{hour}:00,{mw},5" for hour, mw in [(1, 1), (2, 2), (2, 3), (3, 4)]]
    (found,) = read_bids(saved("\n".join([head, *rows])), AUTUMN)
    assert found.blocks[0].mw == (1, 2, 3, 4)
    for lines in rows[:2], [*rows, f"{bid},1:00,1,4"]:
        path = saved("\n".join([head, *lines]))
        assert "the clocks show 02:00 twice; give its offset" in refusal(read_bids, path, AUTUMN)
    spring = horizon("2026-03-29T01:00:00+01:00", 2)
    assert "the clocks skip 02:00" in refusal(read_bids, saved(f"{head}\n{rows[1]}"), spring)


def test_a_utility_history_by_time_has_a_profile_for_each_whole_day(saved, caplog):
    rows = [
        f"2026-03-{day} {hour}:00,7,{-day * 10 - hour},{hour}"
        for day in (27, 28, 29)
        for hour in range(1, 6)
    ]
    path = saved("\n".join(["Hour ending,bus,injection (kW),injection_kvar", *rows]))
    (found,) = read_history(path, AUTUMN)
    assert found["injection_mw"] == [
        [-0.272, -0.273, -0.273, -0.274],
        [-0.282, -0.283, -0.283, -0.284],
    ]
    assert found["injection_mvar"][1] == [0.002, 0.003, 0.003, 0.004]
    assert "the clocks change on 2026-03-29" in caplog.text


def test_a_forecast_as_a_table_serves_a_market_and_a_case(saved):
    rows = [f"{site},{at},{kw},50" for site in ("pv-a", "pv-b") for at, kw in [(1, 250), (2, 900)]]
    path = saved("\n".join(["site,hour ending,forecast (kW),sigma_kw", *rows]))
    document = small_document() | {"forecast": path.name}
    for site in document["resources"][3:]:
        del site["forecast_mw"], site["sigma_mw"]
    case = read_case(saved(json.dumps(document), "case.json"))
    for site in (*case.renewables, *read_forecast(path, case).sites):
        assert (site.forecast_mw, site.sigma_mw) == ((0.25, 0.9), (0.05, 0.05))
    assert case.correlation_matrix()[0, 1] == 0.5


def test_a_registered_capacity_is_a_power(saved):
    text = "id,participant,bus,kind,Capacity (kW) | g,p,1,generator,250"
    assert read_registrations(saved(text))[0].capacity_mw == 0.25
    assert "give it as power" in refusal(read_registrations, saved(text.replace("kW", "kWh")))


def test_rows_agree_whatever_their_spaces_and_a_difference_shows_both(saved):
    text = "id,participant,bus,kind,period,mw | a,Old Mill,2,fixed load,1,1 | a,Old\xa0Mill,,,2,1"
    assert read_bids(saved(text))[0].participant == "Old Mill"
    message = refusal(read_bids, saved(text.replace("\xa0", "\t")))
    assert r"row 3, column participant: differs from row 2: 'Old\tMill', not 'Old Mill'" in message


def test_a_participant_named_total_is_no_row_of_sums(saved):
    text = "participant,bus,period,injection_mw | a,2,1,0.5 | Total,3,1,0.5"
    assert [profile.participant for profile in read_profiles(saved(text), 1)] == ["a", "Total"]
