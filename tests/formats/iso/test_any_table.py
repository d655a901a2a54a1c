"""A table of no known publisher's, and the command that its refusal suggests."""

import json
import shlex
from datetime import UTC, datetime
from pathlib import Path

import pytest
from click.testing import CliRunner

from feedermarket import PriceOptions, read_case, read_prices
from feedermarket.core.errors import InputError
from feedermarket_cli.main import cli
from tests.support.files.documents import small_document
from tests.support.manual import feedermarket

NAMED = {"time_column": "t", "price_column": "p", "stamps": "start", "timezone": "Europe/Berlin"}
RIGHT = "start,minutes,price\n2026-07-14T22:00:00Z,60,10.1\n2026-07-14T23:00:00Z,60,-2\n"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "text",
    [
        "When,Load,Price\n2026-07-15 00:00,5,10.1\n2026-07-15 01:00,6,-2",
        "Title\nEnde;it's $(a) `Preis` [ct/kWh]\n15.07.2026 01:00;1,01\n15.07.2026 02:00;-0,2",
        "Local,HourUTC,EUR_per_kWh\n2026-07-15,2026-07-14 22:00,0.0101\n"
        "2026-07-15 01:00,2026-07-14 23:00,-0.002",
        "at\t--price\n2026-07-15T01:00+02:00\t-2\n2026-07-15T00:00+02:00\t10.1",
        "Day,Hour ending,LMP\n7/15/2026,1,$10.10\n7/15/2026,2,(2)",
        "Day,Time,Spot\n2026-07-15,00:00-01:00,10.1\n2026-07-15,01:00-02:00,-2",
        "Span,Spot\n15/07/2026 00:00 - 15/07/2026 01:00,10.1\n"
        "15/07/2026 01:00 - 15/07/2026 02:00,-2",
        "Time,Node,Spot\n2026-07-15 00:00,A,1\n2026-07-15 00:00,B,10.1\n2026-07-15 01:00,B,-2",
    ],
)
def test_the_command_in_the_refusal_reads_the_table(text):
    Path("my table.csv").write_text(text)
    refusal = CliRunner().invoke(cli, ["iso", "import", "my table.csv"])
    assert refusal.exit_code == 2
    _, *words = shlex.split(refusal.stderr.splitlines()[-1].replace("ZONE", "Europe/Berlin"))
    assert CliRunner().invoke(cli, [*words, "--location", "B"]).stdout == RIGHT


def rows(*times, header="t,p"):
    return "\n".join([header, *(f"{time},{n}" for n, time in enumerate(times))])


@pytest.mark.parametrize(
    ("text", "changes", "message"),
    [
        (rows("2026-07-15 00:00"), {}, "has a single time"),
        (rows("2026-07-15 00:00"), {"timezone": None}, "row 2: has a time with no offset"),
        (rows("2026-07-15 00:00"), {"stamps": None}, "stamps: is required"),
        (rows("2026-07-15 00:00"), {"price_column": "q"}, "no column 'q'"),
        (rows("01/02/2026 00:00", "01/02/2026 01:00"), {}, "'01/02/2026' is ambiguous"),
        (rows("2026-03-29 01:00", "2026-03-29 02:00"), {}, "row 3: the clocks skip"),
        (rows(*(f"2026-10-25 0{h}:00" for h in (3, 2, 2, 1))), {}, "rows are out of order"),
        (rows(*(f"2026-10-25 0{h}:00" for h in (0, 1, 2, 3))), {}, "no price from 2026-10-25T01"),
        (rows(*(f"2026-07-15 0{h}:00" for h in (0, 1, 3, 5))), {}, "no price from 2026-07-15T00"),
        ("t,p\n2026-07-15 00:00,1\n2026-07-15 01:00,", {}, "row 3, column p: is blank"),
        ("t,p\n2026-07-15 00:00,€1\n2026-07-15 01:00,€2", {"currency": "USD"}, "in EUR, not USD"),
        (rows(header="t,Price/kWh"), {"price_column": "price/kwh"}, "of what money"),
    ],
)
def test_what_is_in_doubt_is_refused(saved, text, changes, message):
    with pytest.raises(InputError, match=message):
        read_prices(saved(text), None, PriceOptions.parse(NAMED | changes)).whole()


def test_a_row_of_units_marks_the_prices(saved):
    text = rows("2026-07-15 00:00", "2026-07-15 01:00", header="t,p\n,EUR/kWh")
    series = read_prices(saved(text), options=PriceOptions(**NAMED))
    assert (series.currency, series.intervals[1].price) == ("EUR", 1000)


def test_a_starter_case_keeps_how_its_table_is_read():
    Path("feeder.json").write_text(json.dumps(small_document()["feeder"]))
    Path("p.csv").write_text(rows(*(f"2026-07-15 {hour + 1}:00" for hour in range(24))))
    flags = "--time-column t --price-column p --stamps END --timezone Europe/Berlin"
    feedermarket(f"init feeder.json --prices p.csv {flags} --out case.yaml")
    case = read_case("case.yaml")
    assert case.start == datetime(2026, 7, 14, 22, tzinfo=UTC)
    assert case.wholesale_price == tuple(range(24))
