"""A day with a store, a ramp and trade, through the commands."""

import json
import re
import shlex
from pathlib import Path

import pytest

from feedermarket.formats.markets.cases import write_case
from tests.services.small_linked_day import small_linked_day
from tests.support.manual import environment_of, feedermarket
from tests.support.services import running_services, sqlite_in

SCENARIOS = "period,scenario,sun,town,farm\n1,1,0.5,1,0.2\n2,1,0.4,0.5,0.2\n"


def data(line):
    return json.loads(feedermarket(f"{line} --json").stdout)


def cells(line):
    return [re.split(r" {2,}", row.strip()) for row in feedermarket(line).stdout.splitlines()]


@pytest.fixture(scope="module", autouse=True)
def run_id(tmp_path_factory):
    """The settlement of the market `day`, whose readings came in two files."""
    folder = tmp_path_factory.mktemp("linked")
    with running_services(sqlite_in(folder)) as services, pytest.MonkeyPatch.context() as m:
        m.chdir(folder)
        for name, value in environment_of(services).items():
            m.setenv(name, value)
        write_case("case.json", small_linked_day())
        Path("scenarios.csv").write_text(SCENARIOS)
        Path("sun.csv").write_text("period,sun\n1,0.4\n2,0.4\n")
        Path("others.csv").write_text("period,cell,town\n1,-1,1.1\n2,0.5,0.5\n")
        feedermarket("market open day --case case.json")
        feedermarket("market close day")
        feedermarket("run clear day --scenarios scenarios.csv --publish")
        feedermarket("meter submit day others.csv")
        feedermarket("meter submit day sun.csv")
        yield data("run settle day --publish")["id"]


def test_a_markets_terms_of_trade_are_shown_and_open_another():
    shown = dict(cells("market show day"))
    assert shown["Export price"] == "15 to 75"
    assert shown["Balancing purchase"] == "mw 2, price 40 to 100"
    assert shown["Deviation penalty"] == "price 7, tolerance_mw 0.1"
    terms = data("market show day")["terms"] | {"id": "next"}
    Path("terms.json").write_text(json.dumps(terms))
    assert data("market open next --terms terms.json")["terms"] == terms


def test_only_those_with_a_store_get_its_columns():
    header, first, second = cells("awards day --participant storeco")
    assert header[-4:] == ["Charge MW", "Discharge MW", "Stored MWh", "Value per MWh"]
    # One more MWh delivers 0.9, at the export price less the wear.
    assert first[-4:] == ["1.0000", "0.0000", "1.9000", "65.70"]
    assert second[-4:-1] == ["0.0000", "0.8100", "1.0000"]
    assert cells("awards day --participant sunny")[0][-1] == "Decrease MW"


def test_a_meter_table_must_name_some_resource_and_no_stranger():
    for table, fault in (
        ("period\n1\n2\n", "names no resource"),
        ("period,sun,cel\n1,0,1\n2,0,1\n", "column cel: is not period or a resource"),
        ("period,cell\n1,-1\n", "period 2: has no rows"),
    ):
        Path("bad.csv").write_text(table)
        assert fault in feedermarket("meter submit day bad.csv", status=2).stderr


def test_the_run_is_replayed_and_its_export_gives_the_same_files(run_id):
    assert data(f"replay {run_id} --workers 1")["same"]
    for line in data(f"export {run_id} --out exported")["commands"]:
        feedermarket([*shlex.split(line)[1:], "--workers", "1"])
    settled = json.loads(Path("exported/settled/settlement.json").read_text())
    assert settled == data(f"run result {run_id}")
    assert settled["unmetered"] == ["farm", "gas"]


def test_export_goes_back_to_the_iso_as_a_negative_purchase():
    feedermarket("clear case.json --scenarios scenarios.csv --out out --workers 1")
    rows = [line.split(",") for line in feedermarket("iso purchase out").stdout.splitlines()[1:]]
    (bought_mw, price), (sold_mw, export_price) = ([float(x) for x in row[2:]] for row in rows)
    assert bought_mw > 0 > sold_mw
    assert (price, export_price) == (20, 75)


def test_the_model_of_a_linked_example_is_written():
    feedermarket("example village15")
    files = "village15/case.json --scenarios village15/scenarios.csv"
    feedermarket(f"model {files} --period 12 --out noon.lp")
    assert "battery_0" in Path("noon.lp").read_text()


def test_a_forecast_file_may_set_the_loads_uncertainty():
    horizon = {"start": "2026-07-01T12:00:00-04:00", "period_minutes": 60, "periods": 2}
    site = {"id": "sun", "capacity_mw": 2.5, "forecast_mw": [0.5, 0.4], "sigma_mw": [0.1, 0.1]}
    loads = [{"id": "town", "sigma_mw": [0.01, 0.02]}]
    forecast = horizon | {"sites": [site], "correlation": [[1]], "loads": loads}
    Path("forecast.json").write_text(json.dumps(forecast))
    feedermarket("market open other --case case.json")
    feedermarket("market forecast other forecast.json")
    feedermarket("market close other")
    run = data("run clear other --scenarios scenarios.csv")
    feedermarket(f"export {run['id']} --out other")
    assert json.loads(Path("other/case.json").read_text())["resources"][0]["sigma_mw"] == [
        0.01,
        0.02,
    ]
