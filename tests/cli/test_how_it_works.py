"""The newcomer's worked example gives the figures that its page prints."""

import re
from pathlib import Path

from pytest import approx

from feedermarket import DayResult, Settlement
from tests.support.manual import Reader, feedermarket, text_of

PAGE = "docs/concepts/how-it-works.md"


def table(heading):
    """The figures in each row of the table whose first column has this heading."""
    body = re.search(rf"^\| {heading} .*\n.*\n((?:\|.*\n)+)", text_of(PAGE), re.MULTILINE)[1]
    rows = (line.replace("−", "-").strip("| ").split(" | ") for line in body.splitlines())
    return {name: approx([float(cell) for cell in cells]) for name, *cells in rows}


def day_in(folder):
    return DayResult.model_validate_json(Path(folder, "result.json").read_text())


def accounts(day, settlement):
    expected = {statement.account: float(statement.total) for statement in day.statements}
    for statement in settlement.statements:
        total = float(statement.total)
        balancing = sum(float(x.amount) for x in statement.lines if x.item.startswith("balancing"))
        yield statement.account, [total - balancing, balancing, total, expected[statement.account]]


def test_the_tables_are_what_the_commands_give(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    reader = Reader(PAGE)
    reader.follow(*list(reader.unread))
    day = day_in("day")
    [hour] = day.periods
    settlement = Settlement.model_validate_json(Path("settled/settlement.json").read_text())

    assert {name: [award.energy_mw] for name, award in hour.awards.items()} == table("Resource")
    prices = {bus: [hour.dlmp[bus], x.energy, x.congestion] for bus, x in hour.dlmp_parts.items()}
    assert prices == table("Bus")
    assert dict(accounts(day, settlement)) == table("Account")
    assert f"*expected cost* is {day.expected_cost:.2f}" in text_of(PAGE)
    assert re.search(r"spur, by 4\.\d+ kW", day.warnings[0])

    Path("ac.yaml").write_text(Path("hour.yaml").read_text().replace("linear", "ac"))
    feedermarket("clear ac.yaml --scenarios scenarios.csv --out lossy --workers 1")
    lossy = day_in("lossy")
    gas_mw, price = lossy.periods[0].awards["gas"].energy_mw, lossy.periods[0].dlmp["town"]
    assert f"makes {gas_mw:.3f} MW, and the price in town rises to {price:.2f}" in text_of(PAGE)
    assert not lossy.warnings
