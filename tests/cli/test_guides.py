"""The operator's and the participant's guides, followed side by side against `feedermarket up`."""

import json
import re
from decimal import Decimal

import pytest

from tests.support.manual import Reader
from tests.support.stack import launched


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("guides")


@pytest.fixture(scope="module")
def readers(folder):
    operator, participant = (
        Reader("docs/guides/market-day.md"),
        Reader("docs/guides/participant-guide.md"),
    )
    with launched(folder, "up", "--port=0", "--workers=1") as up, pytest.MonkeyPatch.context() as m:
        up.wait_for("is ready")
        m.chdir(folder)
        operator.follow("Set up the feeder", "Open the market")
        participant.follow("Connect", "Bid", "Bid a store")
        operator.follow("Clear and publish")
        participant.follow("Read prices and awards")
        operator.follow("Settle", "Correct a reading")
        participant.follow("Check your statement")
        operator.follow("Audit a run", "Open a market from a case", "In Python")
        operator.follow("Open an auction")
        participant.follow("Bid for access")
        operator.follow("Clear the auction, then the day", "Check the aggregators' profiles")
        participant.follow("Read your access")
        others = [Reader(f"docs/guides/{page}.md") for page in ("invoices", "mistakes", "calendar")]
        for reader in others:
            reader.follow(*reader.unread)
    return operator, participant, *others


def rows(table):
    header, *lines = (re.split(r" {2,}", line.strip()) for line in table.splitlines())
    return [dict(zip(header, line, strict=False)) for line in lines]


def test_no_example_is_left_out(readers):
    assert [list(reader.unread) for reader in readers] == [[]] * 5


def test_the_participant_sees_its_own_bids_and_the_operator_all(readers):
    operator, participant, *_ = readers
    history = rows(participant.printed["bid list july-19 --history"])
    assert [(row["Bid"], row["Action"]) for row in history if row["Bid"] != "roof"] == [
        ("turbine", "submitted"),
        ("turbine", "withdrawn"),
        ("turbine", "submitted"),
    ]
    assert participant.printed["Bid"] == "Accepted as revision 4\n"
    standing = {row["Bid"]: row["Up to MW"] for row in rows(operator.printed["bid list july-19"])}
    assert standing == {"town": "3.5000", "turbine": "0.8000", "roof": "1.0000", "cell": "0.5000"}


def test_prices_and_awards_are_those_worked_out_by_hand(readers):
    # No limit binds, so the price is the wholesale one, and only the block at 35 is ever under it.
    printed = readers[1].printed
    prices = rows(printed["prices show july-19 --bus 3"])
    assert [row["DLMP"] for row in prices] == ["30.00", "60.00"]
    awards = [row for row in rows(printed["awards july-19"]) if row["Resource"] == "turbine"]
    assert [row["Energy MW"] for row in awards] == ["0.0000", "0.5000"]
    stored = [row for row in rows(printed["awards july-19"]) if row["Resource"] == "cell"]
    assert [(row["Charge MW"], row["Discharge MW"], row["Stored MWh"]) for row in stored] == [
        ("0.5000", "0.0000", "0.4500"),
        ("0.0000", "0.4500", "0.0000"),
    ]
    from_python = re.findall(r"MW: (.*)", printed["Read prices and awards"])
    assert list(map(float, from_python)) == pytest.approx([0, 0.5], abs=1e-6)


def test_the_correction_is_the_difference_between_the_two_statements(readers):
    printed = readers[1].printed
    first = json.loads(printed["statement july-19 --version 1 --json"])
    assert (first["stage"], first["version"], first["account"]) == ("settlement", 1, "hillside")
    second = re.search(r"Total to receive: (.*)", printed["statement july-19 --lines"])[1]
    (change,) = rows(printed["statement july-19 --changes"].split("\n\n")[0])
    assert (change["Before"], change["After"]) == (first["total"], second)
    assert Decimal(change["Difference"]) == Decimal(second) - Decimal(first["total"])
    # The roof fell short by 0.05 MWh less, and each MWh of that had shed load at 500.
    (line,) = rows(printed["statement july-19 --changes"].split("\n\n")[1])
    assert (line["Resource"], Decimal(line["Difference"])) == ("roof", 25)


def test_the_operators_python_pays_the_wholesale_price(readers):
    cost, total = re.findall(r": (.*)", readers[0].printed["In Python"])
    assert float(cost) == pytest.approx(3.0 * 30 + 3.5 * 60)
    assert total == "-300.00"


def test_the_aggregator_gets_what_the_line_has_left_and_sees_its_breach(readers):
    printed = readers[1].printed
    awards = rows(printed["awards july-20-access"])
    assert [row["Withdrawal MW"] for row in awards] == ["1.0000", "1.0000"]
    # At 1 kW each, a household values one more kWh at 0.3 - 0.2, and the energy costs 0.03.
    prices = rows(printed["prices show july-20-access --bus 3"])
    paid = [float(row["Price"]) for row in prices if row["Direction"] == "withdrawal"]
    assert paid == pytest.approx([70, 70], abs=1)
    breaches = printed["awards july-20-access --breaches"]
    assert re.findall(r"homes +(\d) .* (\S+) *$", breaches, re.MULTILINE) == [("2", "0.200000")]


def test_an_invoice_has_the_statements_total_and_then_its_correction(readers, folder):
    printed = readers[2].printed
    total = re.search(r"Total to receive: (.*)", readers[1].printed["statement july-19 --lines"])[1]
    draft = printed["invoice draft --from 2099-07-19 --to 2099-07-20 --participant hillside"]
    assert f"Total to receive: {total}" in draft
    [table] = (folder / "out/invoices").glob("invoice-*-hillside.csv")
    assert (
        table.read_text(encoding="utf-8-sig")
        .splitlines()[1]
        .endswith(f"energy,2,{total},0.00,{total}")
    )
    assert f"Total to receive: {total}" in table.with_suffix(".html").read_text()
    later = printed["invoice issue --from 2099-07-21 --to 2099-07-31"]
    line = re.search(rf"2099-07-19 +july-19 +correction +3 +(\S+) +{total} +(\S+)\n", later)
    assert Decimal(line[1]) - Decimal(total) == Decimal(line[2]) > 0


def test_the_mistakes_page_says_what_happens(readers):
    printed = readers[3].printed
    assert [row["Resource"] for row in rows(printed["bid missing july-21"])] == [
        "turbine",
        "roof",
        "cell",
    ]
    refusal = printed["run clear july-21 --trial --samples 20"]
    assert "branch 1-2 is missed by 1 MW; the bids that load it are town, farm" in refusal
    assert printed["notice list july-21"].count("Reason:") == 4
    assert [row["DLMP"] for row in rows(printed["prices show july-21 --bus 2"])] == [
        "30.00",
        "500.00",
    ]
    assert [row["Bid"] for row in rows(printed["bid list july-21b"])] == ["town"]
