"""`feeder check`, and what goes back to the ISO."""

import json

import pytest
from click.testing import CliRunner

from feedermarket.formats.documents import write_document
from feedermarket.formats.markets.cases import write_case
from feedermarket_cli.main import cli
from tests.support.markets.small_markets import generator, load, market


def printed(*words):
    result = CliRunner().invoke(cli, list(map(str, words)))
    assert result.exit_code == 0, result.output
    return result.stdout


def test_feeder_check_names_what_nominal_load_breaks(tmp_path):
    feeder = market(line={"r_pu": 0.05, "x_pu": 0}, band=(0.95, 1.05)).feeder.model_dump()
    feeder["buses"][1]["nominal_mw"] = 1
    write_document(path := tmp_path / "feeder.json", feeder)
    assert "breaks the lower voltage limit of bus 1" in printed("feeder", "check", path)
    report = json.loads(printed("feeder", "check", path, "--json"))
    assert report["lowest_voltage_pu"] == pytest.approx((1 + 0.8**0.5) / 2)


def test_the_purchase_and_the_demand_curve(tmp_path):
    write_case(case := tmp_path / "case.json", market(load("town", 3), generator("gas", 2, 70)))
    printed("clear", case, "--out", tmp_path / "day", "--workers", 1)
    assert printed("iso", "purchase", tmp_path / "day").splitlines() == [
        "start,minutes,mw,price",
        "2026-07-01T16:00:00Z,60,3.000000,30.000000",
    ]
    assert printed("iso", "demand-curve", case, "--cap", 200, "--workers", 1).splitlines() == [
        "start,minutes,price,mw",
        "2026-07-01T16:00:00Z,60,70.000000,3.000000",
        "2026-07-01T16:00:00Z,60,200.000000,1.000000",
    ]


def test_importing_prices_never_replaces_their_file(tmp_path):
    text = "start,minutes,price,currency\n2026-07-01T00:00Z,60,30,EUR\n"
    (path := tmp_path / "prices.csv").write_text(text)
    result = CliRunner().invoke(cli, ["iso", "import", str(path), "--out", str(path)])
    assert (result.exit_code, path.read_text()) == (2, text)
