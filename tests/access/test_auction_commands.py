"""The auction's files and commands, as a user meets them."""

import csv
import json
from decimal import Decimal
from pathlib import Path

import pytest
from pytest import approx

from feedermarket.access.aggregator import Aggregator, Group
from feedermarket.access.auction import Auction, UtilityRange
from feedermarket.access.clearing import clear_auction
from feedermarket.access.results import AccessAward, AuctionPeriod, AuctionResult
from feedermarket.formats.documents import read_document, write_document
from feedermarket.formats.markets.auctions import read_auction, read_cleared_auction, write_auction
from feedermarket.formats.markets.cases import case_document, read_case
from feedermarket.formats.markets.day_results import read_day, write_day
from tests.support.files.documents import refusal
from tests.support.manual import Reader, text_of
from tests.support.manual import feedermarket as run
from tests.support.markets.auctions import HORIZON, aggregator, auction, bid
from tests.support.markets.small_markets import generator, load, market

CLEAR = "auction auction.yaml --out sold --workers 1"
HEADER = "period,participant,bus,injection_mw\n"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    """A case and an auction that name each other. The line leaves 1 MW to withdraw, 2 to inject."""
    monkeypatch.chdir(tmp_path)
    units = load("town", 2), generator("gas", 3, 50)
    case = market(*units, line={"max_mw": 3}, periods=2, network_model="linear")
    write_document("case.json", case_document(case) | {"access": "sold"})
    fields = auction(periods=2, aggregators=[aggregator(generation_kw=[5, 0])]).model_dump(
        mode="json", exclude={"feeder", "utility_dispatched"}
    )
    write_document(
        "auction.yaml", fields | {"utility_range": {"case": "case.json", "cover": "firm"}}
    )


def edit(name, **fields):
    write_document(name, read_document(name) | fields)


def printed(line):
    return json.loads(run(f"{line} --json").stdout)


def test_an_auction_is_written_and_read_back():
    assert "MW limit of branch line-1" in run(CLEAR).stdout
    original = read_auction("auction.yaml")
    Path("case.json").unlink()
    assert read_cleared_auction("sold") == (original, clear_auction(original))
    awards = [period["awards"][0] for period in read_document("sold/result.json")["periods"]]
    assert [(a["injection_mw"], a["withdrawal_mw"]) for a in awards] == [(2, 0), (0, 1)]
    with Path("sold/statements.csv").open(encoding="utf-8-sig") as table:
        amounts = [Decimal(row["amount"]) for row in csv.DictReader(table)]
    assert sum(amounts) == 0 < max(amounts)


def test_a_pool_gives_the_same_result():
    run(CLEAR)
    run("auction auction.yaml --out pooled --workers 2")
    assert Path("pooled/result.json").read_bytes() == Path("sold/result.json").read_bytes()


def test_a_case_names_a_cleared_auction():
    clear = "clear case.json --out day --workers 1 --samples 10"
    assert "is not the folder of a cleared auction" in run(clear, 2).stderr
    run(CLEAR)
    assert "Headroom for the access sold costs: 0.00" in run(clear).stdout
    case = read_case("case.json")
    (held,) = case.access.buses
    assert (held.injection_mw, held.withdrawal_mw) == ((2, 0), (0, 1))
    Path("sold/result.json").unlink()
    assert read_day("day")[0] == case
    edit("case.json", access="day")
    assert "is the other market's" in run(clear, 2).stderr


def test_neither_market_overwrites_the_users_files():
    edit("case.json", access=None)
    before = Path("case.json").read_bytes()
    run("auction auction.yaml --out . --workers 1")
    Path("result.json").unlink()
    run("clear case.json --out . --workers 1 --samples 10")
    assert Path("case.json").read_bytes() == before
    assert read_day(".")[0] == read_case("case.json")


def test_neither_market_replaces_the_others_result():
    edit("case.json", access=None)
    clear = "clear case.json --workers 1 --samples 10 --out"
    for line in (CLEAR, f"{clear} day") * 2:
        run(line)
    day, sold = read_day("day"), read_cleared_auction("sold")
    assert "holds a cleared auction" in run(f"{clear} sold", 2).stderr
    assert "holds a cleared day" in run("auction auction.yaml --out day", 2).stderr
    assert "holds a cleared auction" in refusal(write_day, "sold", *day)
    assert "holds a cleared day" in refusal(write_auction, "day", *sold)
    assert (read_day("day"), read_cleared_auction("sold")) == (day, sold)


def test_the_markets_must_share_a_feeder():
    run(CLEAR)
    feeder = read_document("case.json")["feeder"]
    feeder["buses"].reverse()
    feeder["branches"][0] |= {"from": "1", "to": "0"}
    edit("case.json", feeder=feeder | {"name": "renamed"})
    assert read_case("case.json").access
    write_document("feeders/old.json", feeder)
    feeder["branches"][0]["max_mw"] = 4
    edit("case.json", feeder=feeder)
    edit("auction.yaml", feeder="feeders\\old.json")
    for line in "clear case.json --out day", CLEAR:
        assert "different feeder: they differ in branch line-1" in run(line, 2).stderr


@pytest.mark.parametrize(
    ("fields", "messages"),
    [
        ({"utility_range": {"case": "gone.json"}, "power_factor": 2}, ["gone.json", "2 problems"]),
        ({"utility_range": {"case": "case.json", "cover": "some"}}, ["cover: must be 'all' or"]),
        ({"utility_range": {"case": "auction.yaml"}}, ["shed_cost: is required"]),
        ({"utility_range": []}, ["feeder: is required"]),
        ({"start": "2026-07-01T13:00:00-04:00"}, ["auction.yaml: utility_range", "not cover"]),
        ({"bids": [bid("a", [1, 2, 3], 5, bus="9")]}, ["unknown bus '9'", "3 values for 2"]),
        ({"format": 2}, ["upgrade"]),
    ],
)
def test_bad_auctions_are_explained(fields, messages):
    edit("auction.yaml", **fields)
    stderr = run(CLEAR, 2).stderr
    assert [message for message in messages if message not in stderr] == []


def test_a_limit_that_the_utility_breaks_gives_status_3():
    broken = auction(band=(0.95, 1.05), utility_range=[{"bus": "1", "min_mw": -6, "max_mw": 0}])
    write_document("auction.yaml", broken.model_dump(mode="json"))
    assert "the lower voltage limit of bus 1 is missed" in run(CLEAR, 3).stderr


def test_breaches_are_reported():
    run(CLEAR)
    rows = "2,agg,1,-1.25\n1,agg,1,2\n1,[red]other,1,0.5\n2,[red]other,1,0\n"
    Path("m.csv").write_text(HEADER + rows)
    keys = "period", "participant", "direction", "excess_mw"
    found = [tuple(map(b.get, keys)) for b in printed("audit sold --metered m.csv")["breaches"]]
    assert found == [(1, "[red]other", "injection", 0.5), (2, "agg", "withdrawal", 0.25)]
    assert "[red]other" in run("audit sold --metered m.csv").stdout
    Path("m.csv").write_text(HEADER + "1,other,1,0\n2,other,1,0\n")
    assert "not checked, such as that of agg at bus 1" in run("audit sold --metered m.csv").stdout


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,agg,1,0\n", "agg at bus 1: has no reading in period 2"),
        ("1,agg,1,0\n2,agg,1,0\n1,agg,1,3\n", "row 4: period 1, agg at bus 1 is already in row 2"),
        ("1,agg,1,0\n2,agg,1,\n", "row 3, column injection_mw"),
        ("1,agg,7,0\n2,agg,7,0\n", "m.csv: agg at bus 7: unknown bus"),
        ("1,,1,0\n", "column participant: is blank"),
        ("", "has no rows"),
    ],
)
def test_bad_meter_tables_are_explained(rows, message):
    run(CLEAR)
    Path("m.csv").write_text(HEADER + rows)
    assert message in run("audit sold --metered m.csv", 2).stderr


def test_written_bids_go_into_an_auction_file():
    run("aggregator bids auction.yaml --out bids.yaml")
    assert printed("aggregator bids auction.yaml") == read_document("bids.yaml")
    coarse = printed("aggregator bids auction.yaml --accuracy 50")["bids"]
    assert (coarse[1]["direction"], len(coarse[1]["blocks"])) == ("withdrawal", 4)
    direct = clear_auction(read_auction("auction.yaml"))
    edit("auction.yaml", aggregators=[], **read_document("bids.yaml"))
    assert clear_auction(read_auction("auction.yaml")).periods == direct.periods


def test_an_aggregator_operates_within_its_award():
    run(CLEAR)
    outcomes = printed("aggregator operate auction.yaml --auction sold --generation-kw 7,0.5")
    assert [one["injection_mw"] for one in outcomes] == approx([2, -1])
    assert [one["groups"][0]["curtailed_kw"] for one in outcomes] == approx([1, 0])


def test_an_aggregator_needs_no_network():
    write_document("own.json", HORIZON | {"aggregators": [aggregator()]})
    assert printed("aggregator benchmark own.json")[0]["surplus"] == approx(0.7)
    (outcome,) = printed("aggregator operate own.json --injection-mw 9 --price 250")
    assert outcome["groups"][0]["consumption_kw"] == approx(1.25)
    write_document("own.json", HORIZON | {"aggregators": [aggregator()] * 2})
    assert "make them groups" in run("aggregator operate own.json --injection-mw 9", 2).stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("bids auction.yaml --accuracy 0", "price_accuracy"),
        ("bids auction.yaml --participant x", "choose from agg"),
        ("bids auction.yaml --out auction.yaml", "would replace"),
        ("benchmark case.json", "aggregators: is required"),
        ("operate auction.yaml", "give either"),
        ("operate auction.yaml --injection-mw -1", "must be at least 0"),
        ("operate auction.yaml --injection-mw 1,2,3", "3 values for 2 periods"),
        ("operate auction.yaml --injection-mw 1 --price nan", "finite"),
        ("operate auction.yaml --injection-mw 1 --price x", "must be a number"),
        ("operate auction.yaml --injection-mw 1 --generation-kw 1 --generation-kw 2", "not 2"),
    ],
)
def test_an_aggregators_mistakes_are_explained(line, message):
    assert message in run(f"aggregator {line}", 2).stderr


def test_the_manual_page_runs():
    reader = Reader("docs/concepts/auction.md")
    reader.follow(*list(reader.unread))
    assert "breaches: 1" in reader.printed["audit sold --metered metered.csv"]
    assert read_case("case.yaml").access


@pytest.mark.parametrize(
    "record", [Auction, UtilityRange, Aggregator, Group, AuctionResult, AuctionPeriod, AccessAward]
)
def test_every_stored_field_is_documented(record):
    page = text_of("docs/concepts/auction.md")
    assert [name for name in record.model_fields if f"`{name}`" not in page] == []
