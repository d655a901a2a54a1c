"""Summaries and pages for a reader who has not seen the papers, against hand calculations."""

import json
import random
import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from pytest import approx

from feedermarket.access.clearing import clear_auction
from feedermarket.core.phrases import amount
from feedermarket.dayahead.clearing import clear
from feedermarket.dayahead.options import Options
from feedermarket.dayahead.settlement.metered import settle
from feedermarket.dayahead.uncertainty.scenarios import Scenarios
from feedermarket.examples import load_auction
from feedermarket.report import data_frames, write_report
from feedermarket.report.binding import binding_rows
from feedermarket.report.labels import Units, time_label
from feedermarket.report.plots import Axes
from feedermarket.study import run_study, write_study
from feedermarket_cli.summary import print_auction, print_day, print_settlement
from tests.support.manual import feedermarket
from tests.support.markets.auctions import auction, bid
from tests.support.markets.small_markets import backup, generator, load, market, outcomes, solar

JARGON = re.compile("pu²|β|ε|method paired")
HOUSES = """
start: 2026-07-01T12:00:00+02:00
period_minutes: 15
periods: 2
currency: EUR
feeder: lv
wholesale_price: 80
shed_cost: 3000
spill_cost: 0
resources:
  - {id: pv, participant: a, bus: tx, kind: renewable, capacity_mw: 0.004, forecast_mw: 0.002,
     sigma_mw: 0}
  - {id: ev, participant: b, bus: h, kind: flexible_load, blocks: [{mw: 0.011, price: 200}]}
"""


def words(text):
    return " ".join(text.split())


def summary(capsys, case, **terms):
    print_day(case, clear(case, **terms or {"scenarios": outcomes(case.periods)}))
    return words(capsys.readouterr().out)


def figure(page, title):
    """A figure's caption and its JSON."""
    part = page.read_text("utf-8").split(f"<h3>{title}</h3>")[1].split("</figure>")[0]
    caption, data = re.fullmatch(r"(.*)</figcaption>.*?<script .*?>(.*)</script>", part).groups()
    return caption, json.loads(data)


def test_a_street_is_in_kw_and_a_limit_on_mw_is_not_called_its_rating(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lv").mkdir()
    (tmp_path / "lv/buses.csv").write_text("bus,kv,p_kw,source_pu\ntx,0.4,,1\nh,0.4,2.5,\n")
    (tmp_path / "lv/branches.csv").write_text("from,to,r_ohm,x_ohm,rating_a\ntx,h,0.03,0.01,16\n")
    (tmp_path / "case.yaml").write_text(HOUSES)
    (tmp_path / "meter.csv").write_text("period,pv\n1,0.002\n2,0.00216\n")
    day = words(feedermarket("clear case.yaml --out o --workers 1").stdout)
    # 0.9 × √3 × 400 V × 16 A is 9.98 kW, of which the roof gives 2.
    assert "not of its rating of 16 A: the limit of 9.98 kW is 90% of that" in day
    assert "Import kW Cost" in day and "12:15 80.00 80.00 200.00 7.98" in day
    settled = words(feedermarket("settle o --metered meter.csv --out o --workers 1").stdout)
    assert re.search(r"Spilled kW Shed kW .* 12:15 \S+ \S+ 0.16 0.00", settled)
    assert "Output spilled: 0.04 kWh" in settled
    explained = words(feedermarket("explain o --bus h --period 2").stdout)
    assert "is 200.00 EUR per MWh" in explained and "Of kW" in explained
    assert "policy" not in explained
    _, plot = figure(tmp_path / "o/report.html", "Supply and demand")
    assert plot["layout"]["yaxis"]["title"]["text"] == "Power (kW)"
    assert plot["data"][0]["y"] == approx([7.98, 7.98], abs=0.01)
    result = json.loads((tmp_path / "o/result.json").read_text())
    assert result["periods"][0]["import_mw"] == approx(0.00798, abs=1e-5)


@pytest.mark.parametrize(
    ("kv", "nominal_mw", "unit"), [(11, 0, "MW"), (0.4, 0, "kW"), (11, 0.2, "kW"), (0.4, 2, "MW")]
)
def test_the_unit_follows_the_feeders_size(kv, nominal_mw, unit):
    feeder = market().feeder
    buses = [bus.model_copy(update={"kv": kv, "nominal_mw": nominal_mw}) for bus in feeder.buses]
    assert Units.for_feeder(feeder.model_copy(update={"buses": buses})).power_unit == unit


def test_no_figure_of_ten_watts_or_more_reads_as_zero():
    rng = random.Random(0)
    for mw in (10 ** rng.uniform(-5, 4) for _ in range(500)):
        for text in Units().power(mw), Units(in_kw=True).power(mw), amount(mw, "MW"):
            number, unit = text.replace(",", "").split()
            assert float(number) / {"MW": 1, "kW": 1000}[unit] == approx(mw, rel=1)
            assert float(number) > 0


def test_short_periods_have_rows_of_their_own_or_are_called_means(capsys):
    prices = [30, 80, -20, 30]
    terms = {"period_minutes": 15, "wholesale_price": prices, "periods": 4}
    text = summary(capsys, market(load("town", 1), **terms))
    assert "12:15 80.00 80.00 80.00 1.000 20.00" in text and "Mean" not in text
    terms |= {"wholesale_price": 8 * prices, "periods": 32}
    text = summary(capsys, market(load("town", 1), **terms))
    assert "19:00 30.00 -20.00 80.00 1.000 30.00" in text
    assert text.count("Mean") == 2 and "Total" in text


def test_a_policy_is_spoken_of_only_if_there_is_one(day, capsys, tmp_path):
    print_day(*day)
    text = words(capsys.readouterr().out)
    assert "at least 50% of renewable output, in all but 20% of outcomes" in text
    bound = float(re.search(r"no schedule is cheaper by more than (\S+)", text)[1])
    assert 0 <= bound - day[1].certificate.gap < 1e-4
    body = write_report(tmp_path, *day).read_text("utf-8").split("<script>")[0]
    assert not JARGON.search(text + body)

    case = market(load("town", 2), backup(), solar("sun"))
    print_day(case, result := clear(case, Options(samples=10)))
    body = write_report(tmp_path, case, result).read_text("utf-8").split("<script>")[0]
    assert "policy" not in capsys.readouterr().out + body


def test_a_voltage_limits_price_is_what_a_step_in_it_saves():
    def cleared(v_min_pu):
        case = market(load("town", 8), generator("gas", 8, 50), band=(v_min_pu, 1.1))
        return case, clear(case, scenarios=outcomes())

    case, result = cleared(0.95)
    saving = cleared(0.955)[1].expected_cost - cleared(0.945)[1].expected_cost
    assert binding_rows(case, result.periods) == [
        ("lower voltage limit of bus 1", "1", f"{saving:.2f} per 0.01 pu")
    ]


def test_a_cloud_is_said_to_shed_load_because_the_purchase_is_fixed(capsys):
    case = market(load("town", 0.8), solar("sun", 0.4), line={"max_mw": 1}, periods=3)
    result = clear(case, scenarios=outcomes(3, sun=[0.4]))
    print_settlement(case, settle(case, result, Scenarios.single({"sun": [0.3] * 3}, 3)))
    head = words(capsys.readouterr().out).split("Balancing prices")[0]
    assert "0.3 MWh of load is shed in periods 1 to 3, though the lines have room" in head
    assert "is fixed a day ahead" in head and "`balancing_purchase`" in head


def test_a_cause_that_holds_all_day_is_stated_once():
    # The mill draws twice its bid, and nothing can be shed for it.
    mill = {**generator("mill", 1, 90), "kind": "flexible_load"}
    case = market(mill, line={"max_mw": 1.5}, periods=6)
    readings = Scenarios.single({"mill": [2] * 6}, 6)
    warnings = settle(case, clear(case, scenarios=outcomes(6)), readings).warnings
    assert 2 <= len(warnings) <= 4
    assert all("periods 1 to 6" in warning for warning in warnings)


def test_a_price_of_access_that_nobody_pays_sets_no_scale(capsys, tmp_path):
    # In period 2 the utility's customers fill the line, and its price is the bid that loses.
    room = {"utility_range": [{"bus": "1", "min_mw": [0, -1], "max_mw": 0}], "periods": 2}
    sale = auction(bid("a", 2, [40, 9000], "withdrawal"), line={"max_mw": 1}, **room)
    result = clear_auction(sale)
    assert result.periods[1].withdrawal_price["1"] >= 9000
    print_auction(sale, result)
    text = words(capsys.readouterr().out)
    assert "12:00 0.000 - - 1.000 40.00 40.00 13:00 0.000 - - 0.000 - - A dash means that" in text
    page = write_report(tmp_path, sale, result)
    caption, plot = figure(page, "Withdrawal price by bus and time")
    prices, marks = plot["data"]
    assert (prices["zmin"], prices["zmax"]) == (39.5, 40.5) and "nothing trades" in caption
    assert marks["z"]["among"] == [[[1, None], [1, 1]]]
    assert 'max="2" value="1"' in page.read_text("utf-8")


def test_a_far_price_at_an_idle_bus_is_marked(capsys, tmp_path):
    # The line is closed, so bus 1's price lies between the offer and the bid there.
    mill = {**generator("mill", 1, 800), "kind": "flexible_load"}
    case = market(load("town", 1, bus="0"), generator("gas", 1, 900), mill, line={"max_mw": 0})
    assert re.search(r"30.00 [89]\d\d.00\* .* \* Nothing trades", summary(capsys, case))
    page = write_report(tmp_path, case, clear(case, scenarios=outcomes()))
    traces = figure(page, "DLMP on the feeder")[1]["data"]
    assert [t["marker"]["cmax"] for t in traces if "cmax" in t.get("marker", {})] == [
        {"byPeriod": [30.5]}
    ]


def test_voltages_that_include_sold_access_say_so(tmp_path):
    access = {"power_factor": 1, "buses": [{"bus": "1", "injection_mw": 0, "withdrawal_mw": 1}]}
    case = market(load("town", 1), access=access)
    page = write_report(tmp_path, case, clear(case, scenarios=outcomes()))
    caption, plot = figure(page, "Voltage over time")
    assert "plus the worst use of the access sold" in caption
    assert plot["data"][1]["y"][0] == approx(1 - 0.01 * 2, abs=2e-3)


@pytest.mark.parametrize(
    ("start", "hours", "night"),
    [
        ("2026-03-29T00:00:00+01:00", [0, 1, *range(3, 24)], ["01:00", "03:00"]),
        ("2026-10-25T00:00:00+02:00", [0, 1, 2, *range(2, 24)], ["02:00 UTC+2", "02:00 UTC+1"]),
    ],
)
@pytest.mark.parametrize("minutes", [60, 30])
def test_hours_are_on_the_markets_clock(start, hours, night, minutes, capsys):
    prices = [100 + hour for hour in hours for _ in range(60 // minutes)]
    clock = {"start": start, "period_minutes": minutes, "timezone": "Europe/Berlin"}
    case = market(
        load("town", 1), periods=len(prices), wholesale_price=prices, currency="EUR", **clock
    )
    result = clear(case, scenarios=outcomes(len(prices)))
    print_day(case, result)
    text = words(capsys.readouterr().out)
    assert "18:00 118.00" in text and f"{sum(hours) + 100 * len(hours):,}.00 EUR" in text
    assert all(f"{label} {100 + int(label[:2])}.00" in text for label in night)
    assert Axes(case).times[prices.index(118)] == "18:00"
    starts = data_frames(case, result)["periods"].start
    assert [100 + start.hour for start in starts] == prices


@pytest.mark.parametrize("zone", ["America/Havana", "Australia/Lord_Howe", "America/St_Johns"])
def test_a_label_has_its_offset_exactly_when_the_clock_shows_it_twice(zone):
    first = datetime(random.Random(zone).randrange(2024, 2030), 1, 15, tzinfo=UTC)
    instants = [first + timedelta(minutes=30 * step) for step in range(48 * 330)]
    clocks = {f"{instant.astimezone(ZoneInfo(zone)):%F %R}" for instant in instants}
    labels = {time_label(instant, zone, "%F %R") for instant in instants}
    assert len(labels) == len(instants)
    assert sum("UTC" in label for label in labels) == 2 * (len(instants) - len(clocks)) > 0


def test_a_study_speaks_plainly_in_its_feeders_units(tmp_path):
    feeder = market().feeder.model_dump()
    feeder["buses"][1]["nominal_mw"] = 0.5
    case = market(load("town", 2), backup(), solar("sun"), feeder=feeder, currency="EUR")
    study = run_study(case, ["reserve", "policy"], Options(samples=5))
    write_study(tmp_path, study)
    text = (tmp_path / "study.html").read_text("utf-8").split("<script>")[0]
    assert not JARGON.search(text) and "EUR" in study.findings[1].summary
    upward, _ = figure(tmp_path / "study.html", "Reserve deployed")[1]["data"]
    assert upward["y"] == approx([1000 * row["upward_mw"] for row in study.findings[0].rows])
    assert any(upward["y"])


def test_a_phase_shows_the_price_that_its_buyer_pays(tmp_path):
    sale = load_auction("phases12").period(19)
    [period] = (result := clear_auction(sale)).periods
    [award] = (own for own in period.awards if own.bus == "cross" and own.withdrawal_mw)
    price = award.payment / award.withdrawal_mw
    assert period.phase_withdrawal_price["cross"]["a"] > 2 * price
    _, plot = figure(write_report(tmp_path, sale, result), "Prices in the chosen period")
    [dots] = (trace for trace in plot["data"] if trace["name"] == "Withdrawal")
    buses, [prices] = dots["x"]["among"][0], dots["y"]["among"][0]["byPeriod"]
    assert prices[buses.index("cross")] == approx(price, abs=1e-3)
