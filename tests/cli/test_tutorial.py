import csv
import json
from pathlib import Path

import pytest

from feedermarket.formats.markets.cases import read_case
from tests.support.manual import Reader, block, feedermarket

PAGE = "docs/getting-started/tutorial.md"
HISTORY = "forecast tutorial/solar.csv --timezone America/New_York"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_five_commands_lead_from_three_files_to_a_cleared_day():
    assert len(block(PAGE, "sh").splitlines()) <= 5
    reader = Reader(PAGE)
    reader.follow("The commands")
    assert not reader.unread

    case = read_case("case.yaml")
    with Path("tutorial/prices.csv").open() as file:
        assert case.wholesale_price == tuple(float(row["price"]) for row in csv.DictReader(file))
    assert [site.id for site in case.renewables] == ["school", "warehouse"]
    assert case.renewables[0].forecast_mw[0] == 0 < case.renewables[0].forecast_mw[12]
    assert len(json.loads(Path("results/result.json").read_text())["periods"]) == 24


def test_the_backtest_and_the_refusals_of_forecast():
    feedermarket("example tutorial")
    scores = json.loads(feedermarket(f"{HISTORY} --backtest 1 --json").stdout)
    assert [score["method"] for score in scores] == ["sarima", "mean", "persistence"]
    assert "90% interval held" in feedermarket(f"{HISTORY} --backtest 2 --method mean").stdout
    for flags, message in {
        "--out tutorial/solar.csv": "must end in .json",
        "--period-minutes 7": "do not fill",
        "--timezone Mars": "such as America/New_York",
        "--capacity scool=1": "site scool: is not in the history",
    }.items():
        assert message in feedermarket(f"{HISTORY} {flags}", 2).stderr
