"""`feeder import` and `init`: from a feeder's file to a case that clears."""

import json
import random
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from feedermarket.dayahead.clearing import clear
from feedermarket.dayahead.options import Options
from feedermarket.formats.markets.cases import read_case, read_feeder
from feedermarket.grid.radial.ac_flow import AcFlow
from feedermarket.grid.radial.tree import Tree
from feedermarket_cli.main import cli
from tests.support.files.feeder_files import MATPOWER, published_case

QUICK = Options(samples=10, iterations=1, replications=2, validation_samples=10)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("three.m").write_text(MATPOWER)


def run(*arguments, status=0):
    result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def starter(source, *flags):
    run("init", source, "--out", "cases/case.yaml", *flags)
    return read_case("cases/case.yaml"), Path("cases/case.yaml").read_text()


def check_clears(case):
    """At night, at noon and at the peak; and the fixed loads keep the AC voltage limits."""
    tree = Tree(case.feeder)
    load = np.zeros((2, tree.size, case.periods))
    for unit in case.resources:
        if unit.kind == "fixed_load":
            load[:, tree.index[unit.bus]] += np.outer([1, unit.q_ratio], unit.mw)
    voltages = AcFlow(tree).solve(*-load).sent[2] ** 0.5
    for bus, voltage in zip(case.feeder.buses, voltages, strict=True):
        assert bus.v_min_pu - 1e-9 <= voltage.min() <= voltage.max() <= bus.v_max_pu + 1e-9
    for period in (3, 12, 19):
        clear(case.period(period), QUICK)


def random_feeder(seed, size, rough=True):
    draw = random.Random(seed)
    pick = draw.choice if rough else lambda options: options[0]
    buses = [
        {"id": f"#{n}: é", "kv": 11, "v_min_pu": pick([0.95] * 9 + [1]), "v_max_pu": 1.05}
        | {"nominal_mw": pick([3, 3, 0, -2]) / size, "nominal_mvar": 1 / size}
        | {"shunt_mvar": pick([0] * 5 + [0.8])}
        for n in range(size)
    ]
    branches = [
        {"id": n, "from": buses[draw.randrange(n)]["id"], "to": buses[n]["id"]}
        | {"r_pu": pick([0.01, 0, 0.1]), "x_pu": 0.02, "tap": pick([1] * 6 + [0.94, 1.03])}
        | {"max_mw": pick([None] * 4 + [0, 0.5]), "max_mvar": pick([None] * 4 + [0.2])}
        for n in range(1, size)
    ]
    head = {"base_mva": 1, "substation": buses[0]["id"], "substation_voltage_pu": pick([1, 1.05])}
    Path("feeder.json").write_text(json.dumps(head | {"buses": buses, "branches": branches}))
    return "feeder.json"


def test_import_writes_the_native_feeder_and_its_notes():
    result = run("feeder", "import", "three.m", "--out", "feeder.json")
    assert (result.stdout, "Note: Dropped" in result.stderr) == ("", True)
    assert read_feeder("feeder.json") == read_feeder("three.m")
    run("feeder", "import", "three.m", "--out", "three.m", status=2)


def test_a_case_may_name_any_format(caplog):
    case, text = starter("three.m")
    Path("cases/case.yaml").write_text(text.replace("case.feeder.json", "../three.m"))
    assert read_case("cases/case.yaml") == case
    assert "Dropped" in caplog.text


def test_a_healthy_feeder_peaks_at_its_nominal_load():
    case, text = starter("three.m", "--day", "2026-07-01")
    loads = {unit.bus: unit for unit in case.resources if unit.kind == "fixed_load"}
    assert {bus: (max(unit.mw), unit.q_ratio) for bus, unit in loads.items()} == {
        "2": (0.4, 0.25),
        "7": (0.2, -0.25),
    }
    assert "SYNTHETIC" in text and "scaled" not in text
    check_clears(case)
    assert "--force" in run("init", "three.m", "--out", "cases/case.yaml", status=2).stderr


@pytest.mark.parametrize(
    ("name", "remark"), [("case85", "load is scaled"), ("case533mt_lo", "Negative nominal load")]
)
def test_awkward_published_feeders(name, remark):
    case, text = starter(published_case(name))
    assert remark in text and "WIDER" not in text
    check_clears(case)


@pytest.mark.parametrize("seed", range(8))
def test_any_feeder_clears(seed):
    case, text = starter(random_feeder(seed, size=1 + seed))
    assert ("WIDER LIMITS" in text) == (case.feeder != read_feeder("feeder.json"))
    check_clears(case)


def test_a_large_feeder_gives_a_small_case_with_all_its_load():
    case, text = starter(random_feeder(0, size=1500, rough=False))
    loads = [unit for unit in case.resources if unit.kind == "fixed_load"]
    assert len(loads) <= 201 and len(text) < 100_000
    scale = float(text.partition("scaled to ")[2].partition("%")[0] or 100) / 100
    assert sum(max(unit.mw) for unit in loads) == pytest.approx(3 * scale, rel=1e-3)


def test_prices_and_a_forecast_set_the_periods():
    rows = (f"2026-07-0{1 + hour // 24}T{hour % 24:02}:00:00Z,60,{hour}" for hour in range(48))
    Path("prices.csv").write_text("start,minutes,price\n" + "\n".join(rows))
    case, _ = starter("three.m", "--prices", "prices.csv")
    assert case.wholesale_price == tuple(range(24))

    site = {"id": "106", "capacity_mw": 90, "forecast_mw": [50] * 24, "sigma_mw": [5] * 24}
    day = {"start": "2026-07-02T00:00:00Z", "period_minutes": 60, "periods": 24}
    Path("sun.json").write_text(json.dumps(day | {"sites": [site], "correlation": [[1]]}))
    case, text = starter("three.m", "--prices", "prices.csv", "--forecast", "sun.json", "--force")
    assert case.wholesale_price == tuple(range(24, 48))
    assert [(site.id, site.forecast_mw[0]) for site in case.renewables] == [("106", 50)]
    assert "cannot take all of the solar" in text
    check_clears(case)
