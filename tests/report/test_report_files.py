"""The tables and the page as files, and as data frames."""

import csv
import re
import sys
from collections import Counter
from decimal import Decimal

import numpy as np
import pytest

from feedermarket.core.errors import InputError
from feedermarket.formats.markets.auctions import write_auction
from feedermarket.formats.markets.cases import write_case
from feedermarket.formats.markets.day_results import write_day
from feedermarket.grid.radial.layout import schematic_places, surveyed_places
from feedermarket.grid.radial.tree import Tree
from feedermarket.report import data_frames, write_report
from feedermarket.report.auction import _curve
from tests.support.manual import block, feedermarket, text_of
from tests.support.markets.small_markets import market

KINDS = {"day": "", "settled": "settled-", "sold": "auction-", "linked": "", "failed": "settled-"}
KINDS |= {"phased": "", "phases_settled": "settled-", "looped": ""}


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_days_tables_hold_the_prices_worked_out_by_hand(day, tmp_path):
    write_report(tmp_path, *day)
    prices = {(row["period"], row["bus"]): row for row in rows(tmp_path / "prices.csv")}
    dlmp = {key: float(row["dlmp"]) for key, row in prices.items()}
    assert dlmp == pytest.approx(
        {(p, bus): 50 if p == "2" and bus != "0" else 30 for p in "12" for bus in "012"}
    )
    assert float(prices["2", "1"]["congestion"]) == pytest.approx(20)
    assert prices["2", "1"]["start"] == "2026-07-01T13:00:00-04:00"
    (limit,) = rows(tmp_path / "limits.csv")
    assert (limit["period"], limit["element"], limit["per"]) == ("2", "line-1", "MWh")
    flows = {(row["period"], row["branch"]): row for row in rows(tmp_path / "flows.csv")}
    assert float(flows["2", "line-1"]["mw"]) == pytest.approx(1)


def test_an_auctions_tables_hold_the_awards_worked_out_by_hand(sold):
    frames = data_frames(*sold)
    awards = frames["awards"].query("period == 2").set_index("participant")
    assert dict(awards.injection_mw) == pytest.approx({"a": 0.6, "b": 0.4})
    prices = frames["prices"].query("bus == '1' and direction == 'injection'")
    assert list(prices.price) == pytest.approx([0, 20])


@pytest.mark.parametrize("kind", KINDS)
def test_frames_files_statements_and_the_manual_agree(kind, request, tmp_path):
    market, result = request.getfixturevalue(kind)
    write_report(tmp_path, market, result)
    frames = data_frames(market, result)
    lines = frames.pop("statements")
    assert len(lines) == sum(len(statement.lines) for statement in result.statements)
    assert list(frames["periods"].start) == [period.start for period in result.periods]
    manual = text_of("docs/guides/reports.md")
    for name, frame in frames.items():
        written = rows(tmp_path / f"{KINDS[kind]}{name}.csv")
        assert (len(written), list(written[0])) == (len(frame), list(frame.columns))
        for column in frame.select_dtypes("number"):
            figures = [float(row[column] or "nan") for row in written]
            np.testing.assert_array_equal(figures, frame[column])
        assert [column for column in frame.columns if f"`{column}`" not in manual] == []
    totals = Counter()
    for row in rows(tmp_path / f"{KINDS[kind]}accounts.csv"):
        totals[row["account"]] += Decimal(row["amount"])
    assert totals == Counter({s.account: s.total for s in result.statements})


@pytest.mark.parametrize("kind", KINDS)
def test_the_same_result_gives_the_same_bytes(kind, request, tmp_path):
    market, result = request.getfixturevalue(kind)
    write_report(tmp_path, market, result)
    first = files_in(tmp_path)
    feeder = market.feeder.model_copy(update={"buses": market.feeder.buses[::-1]})
    stored = type(result).model_validate_json(result.model_dump_json())
    write_report(tmp_path, market.model_copy(update={"feeder": feeder}), stored)
    assert files_in(tmp_path) == first


def test_the_commands_write_reports_and_a_settlement_spares_its_day(
    day, sold, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    write_case("case.json", day[0])
    (tmp_path / "metered.csv").write_text("period,sun\n1,0.2\n2,0.1\n")
    feedermarket("clear case.json --out day --samples 30 --workers 1")
    before = files_in(tmp_path / "day")
    assert {"report.html", "prices.csv"} < before.keys()
    for out in "day", "apart":
        feedermarket(f"settle day --metered metered.csv --out {out} --workers 1")
    after, apart = files_in(tmp_path / "day"), files_in(tmp_path / "apart")
    assert before.items() < after.items()
    apart["settled-report.html"] = apart.pop("report.html")
    assert after == before | apart

    write_auction("given", *sold)
    feedermarket("auction given/cleared-auction.json --out sold --workers 1")
    assert {"report.html", "auction-prices.csv"} < files_in(tmp_path / "sold").keys()


def test_a_users_own_files_are_kept_and_named_in_a_warning(day, tmp_path, caplog):
    own = {
        "prices.csv": b"start,minutes,price\n",
        "prices-2.csv": b"",
        "statements.csv": b"bank,amount\n",
        "report.html": b"<!DOCTYPE html>\n<p>Mine",
    }
    for name, content in own.items():
        (tmp_path / name).write_bytes(content)
    for _ in range(2):
        write_day(tmp_path, *day)
        assert write_report(tmp_path, *day) == tmp_path / "report-2.html"
    found = files_in(tmp_path)
    assert own.items() < found.items()
    numbered = {name for name in found.keys() - own.keys() if "-" in name}
    assert numbered == {"prices-3.csv", "statements-2.csv", "report-2.html"}
    assert "prices.csv is not a file that we wrote, so ours is prices-3.csv" in caplog.text


def test_a_table_from_before_it_gained_columns_is_still_ours(day, tmp_path):
    write_report(tmp_path, *day)
    whole = (tmp_path / "awards.csv").read_bytes()
    (tmp_path / "awards.csv").write_bytes(re.sub(rb",charge_mw[\w,]*", b"", whole, count=1))
    write_report(tmp_path, *day)
    assert (tmp_path / "awards.csv").read_bytes() == whole


def test_another_markets_result_is_refused(day, sold, tmp_path):
    for other in sold[0], day[0].period(0), market(periods=2, buses=3):
        with pytest.raises(InputError, match="not this market's"):
            write_report(tmp_path, other, day[1])


def test_only_data_frames_need_pandas(day, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert write_report(tmp_path, *day).exists()
    with pytest.raises(InputError, match=r"feedermarket\[pandas\]"):
        data_frames(*day)


def feeder_with(parents):
    feeder = market(buses=len(parents) + 1).feeder
    branches = zip(feeder.branches, map(str, parents), strict=True)
    moved = tuple(branch.model_copy(update={"from_bus": bus}) for branch, bus in branches)
    return feeder.model_copy(update={"branches": moved})


@pytest.mark.parametrize(
    "parents",
    [[], range(4999), [0] * 300, [n // 2 for n in range(500)], "random"],
    ids=["one bus", "chain", "star", "binary", "random"],
)
def test_no_two_buses_share_a_place(parents):
    if parents == "random":
        parents = np.random.default_rng(0).integers(np.arange(1, 2000))
    places = schematic_places(Tree(feeder_with(parents)))
    assert len(set(places)) == len(parents) + 1


def test_coordinates_are_used_if_most_buses_have_them():
    feeder = market(buses=3).feeder

    def places(*points):
        pairs = zip(feeder.buses, points, strict=True)
        buses = tuple(bus.model_copy(update={"x": x, "y": y}) for bus, (x, y) in pairs)
        return surveyed_places(Tree(feeder.model_copy(update={"buses": buses})))

    none = None, None
    assert places((1, 2), (3, 4), none) == [1 + 2j, 3 + 4j, 3 + 4j]
    assert places(none, (3, 4), (5, 6)) == [3 + 4j, 3 + 4j, 5 + 6j]
    assert places((1, 2), none, none) is None
    assert places((0, 0), (0, 0), (0, 0)) is None


def test_a_thinned_bid_curve_keeps_its_value():
    rng = np.random.default_rng(0)
    mw, price = np.append(rng.random(5000), 900), np.append(100 * rng.random(5000), 50)
    corners_mw, corner_price = _curve(mw, price)
    assert len(corners_mw) <= 301
    assert corners_mw[-1] == pytest.approx(mw.sum())
    assert np.diff(corners_mw) @ corner_price[1:] == pytest.approx(mw @ price, rel=0.01)


def test_the_manuals_snippet_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(block("docs/guides/reports.md", "python"), {})
    assert "congestion" in capsys.readouterr().out
    assert (tmp_path / "out/evening/report.html").exists()
