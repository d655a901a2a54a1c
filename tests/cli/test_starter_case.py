"""`feeder import` and `init`: from a feeder's file to a case that clears."""

import json
import os
import random
import shlex
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from feedermarket.core.errors import InputError
from feedermarket.dayahead.clearing import clear
from feedermarket.dayahead.options import Options
from feedermarket.formats.markets.cases import read_case, read_feeder
from feedermarket.grid.radial.ac_flow import AcFlow
from feedermarket.grid.radial.tree import Tree
from feedermarket_cli.main import cli
from tests.support.files.feeder_files import MATPOWER, OPENDSS_UNITS, published_case, village
from tests.support.markets.circuits import CIRCUITS, EXAMPLE, OpenDss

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
    """Whole if linked, or else night, noon and peak; and its loads keep the AC voltage limits."""
    tree = Tree(case.feeder)
    load = np.zeros((2, tree.size, case.periods))
    for unit in case.resources:
        if unit.kind == "fixed_load":
            load[:, tree.index[unit.bus]] += np.outer([1, unit.q_ratio], unit.mw)
    voltages = AcFlow(tree).solve(*-load).sent[2] ** 0.5
    for bus, voltage in zip(case.feeder.buses, voltages, strict=True):
        assert bus.v_min_pu - 1e-9 <= voltage.min() <= voltage.max() <= bus.v_max_pu + 1e-9
    if case.linked:
        for model in ("linear", "ac"):
            clear(case.model_copy(update={"network_model": model}), QUICK)
    for period in () if case.linked else (3, 12, 19):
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


def test_init_ends_with_what_is_made_up_and_a_command_that_leads_to_the_report():
    written = run("init", "three.m", "--out", "my case.yaml")
    assert written.stdout.splitlines() == ["my case.feeder.json", "my case.yaml"]
    *_, wrote, made_up, _, _, following = written.stderr.splitlines()
    assert wrote == "Wrote the case to my case.yaml, and its feeder to my case.feeder.json."
    assert "made up: the wholesale prices, every bid" in made_up

    arguments = shlex.split(following.removeprefix("Next: feedermarket "))
    quick = "--workers 1 --samples 2 --iterations 1 --replications 2 --validation-samples 10"
    cleared = run(*arguments, *quick.split())
    assert "(made-up bids" in cleared.stdout.splitlines()[0]
    assert cleared.stderr.endswith(f"open {Path('results/report.html')} in a browser\n")


def test_force_never_replaces_the_source():
    run("feeder", "import", "three.m", "--out", "feeder.yaml")
    before = Path("feeder.yaml").read_bytes()
    run("init", "feeder.yaml", "--out", "feeder.yaml", "--force", status=2)
    assert Path("feeder.yaml").read_bytes() == before


@pytest.mark.skipif(os.name != "posix", reason="names a pipe by its descriptor")
def test_a_feeder_from_a_pipe_is_read_once_and_kept_beside_the_case():
    run("feeder", "import", "three.m", "--out", "feeder.json")
    out, into = os.pipe()
    os.write(into, Path("feeder.json").read_bytes())
    os.close(into)
    try:
        run("init", f"/dev/fd/{out}", "--out", "case.yaml")
    finally:
        os.close(out)
    assert read_case("case.yaml").feeder == read_feeder("feeder.json")


@pytest.mark.parametrize(
    ("name", "remark"), [("case85", "load is scaled"), ("case533mt_lo", "Negative nominal load")]
)
def test_awkward_published_feeders(name, remark):
    case, text = starter(published_case(name))
    assert remark in text and "WIDER" not in text
    assert ("load scaled to" in case.name) == ("load is scaled" in text)
    unrated = sum(
        branch.max_mw is None and branch.max_mva is None for branch in case.feeder.branches
    )
    assert (f", {unrated} lines unrated)" in case.name) == bool(unrated)
    check_clears(case)


@pytest.mark.parametrize("seed", range(8))
def test_any_feeder_clears(seed):
    case, text = starter(random_feeder(seed, size=1 + seed))
    assert ("WIDER LIMITS" in text) == (case.feeder != read_feeder("feeder.json"))
    assert ("WIDER LIMITS" in text) == ("limits widened" in case.name)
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
    assert "cannot take all of the solar" in text and "Export is limited" in text
    check_clears(case)


def test_surplus_is_exported_and_balancing_trade_is_worse_than_wholesale():
    rows = (f"2026-07-01T{hour:02}:00:00Z,60,{20 * hour - 90}" for hour in range(24))
    Path("prices.csv").write_text("start,minutes,price\n" + "\n".join(rows))
    case, _ = starter("three.m", "--prices", "prices.csv")
    terms = case.balancing_sale.price, case.wholesale_price, case.balancing_purchase.price
    assert all(sale < price < buy < case.shed_cost for sale, price, buy in zip(*terms, strict=True))
    # Three generators of 10% of the peak load of 0.6 MW, and three solar sites of 12%.
    assert case.export_limit_mw == pytest.approx(1.1 * 0.6 * 0.66)


@pytest.fixture(scope="module")
def village_json():
    pp = pytest.importorskip("pandapower")
    return pp.to_json(village(pp))


def gross_load(case):
    loads = [unit for unit in case.resources if unit.kind == "fixed_load"]
    return {unit.bus: pytest.approx((max(unit.mw), unit.q_ratio), rel=1e-3) for unit in loads}


def test_pandapowers_units_become_resources_beside_the_gross_load(village_json):
    Path("net.json").write_text(village_json)
    case, text = starter("net.json")
    units = {unit.id: unit for unit in case.resources if not unit.id.startswith(("load", "flex"))}
    assert {name: (u.kind, u.bus, u.size_mw(u).max()) for name, u in units.items()} == {
        "sgen-0": ("renewable", "3", 0.31234),
        "sgen-1": ("renewable", "4", 3),
        "sgen-2": ("generator", "4", pytest.approx(0.4)),
        "gen-0": ("generator", "1", pytest.approx(0.25)),
        "storage-0": ("storage", "2", 0.5),
    }
    assert gross_load(case) == {"1": (0.72, 0.25), "3": (0.45, 0.2)}
    solar, wind, store = units["sgen-0"], units["sgen-1"], units["storage-0"]
    assert (solar.q_ratio, solar.forecast_mw[0]) == (-0.25, 0) and min(wind.forecast_mw) > 0.5
    assert (store.charge_mw, store.min_mwh, store.initial_mwh) == (0.3, 0.2, 0.48)
    assert '"School"' in text and "Netted" not in text
    assert case.feeder.buses == read_feeder("net.json").buses
    assert [(b.max_amps, b.max_mw) for b in case.feeder.branches[::2]] == [(200, None), (200, None)]
    assert clear(case, QUICK).periods[3].export_mw > 0.5


def test_a_forecasts_site_takes_the_place_of_the_unit_that_it_names(village_json):
    Path("net.json").write_text(village_json)
    sites = [
        {"id": name, "capacity_mw": 2 * mw, "forecast_mw": [mw] * 4, "sigma_mw": [0.01] * 4}
        for name, mw in {"school": 0.1, "sgen-1": 3.5, "gen-0": 0.2}.items()
    ]
    day = {"start": "2026-07-02T10:00:00Z", "period_minutes": 30, "periods": 4}
    outlook = day | {"sites": sites, "correlation": np.eye(3).tolist()}
    Path("sun.json").write_text(json.dumps(outlook))
    case, text = starter("net.json", "--forecast", "sun.json")
    found = {site.id: (site.capacity_mw, site.forecast_mw[0]) for site in case.renewables}
    assert found == {"school": (0.31234, 0.1), "sgen-1": (7, 3.5), "gen-0": (0.4, 0.2)}
    assert [site.bus for site in case.renewables[:2]] == ["3", "4"]
    assert "forecast's capacity" in text and "Added to the file's own" in text
    check_clears(case)


def test_opendss_units_become_resources_and_a_store_starts_within_its_bounds():
    pytest.importorskip("dss")
    Path("master.dss").write_text(OPENDSS_UNITS.replace("kwhstored=300", "kwhstored=50"))
    case, text = starter("master.dss")
    assert gross_load(case) == {"a": (0.9, 1 / 3)}
    [store] = case.linked
    assert (store.id, store.capacity_mwh, store.initial_mwh) == ("storage.shed", 0.8, 0.12)
    assert "Moved the stored energy" in text
    assert {site.id: site.capacity_mw for site in case.renewables} == {
        "pvsystem.roof": 0.05,
        "pvsystem.field": 0.4,
        "generator.wind1": 1.5,
    }
    assert clear(case.period(12), QUICK).periods[0].export_mw > 0


def test_a_loop_needs_its_flag_and_the_ac_model():
    Path("ring.m").write_text(MATPOWER.replace("0  0  0  0  0  0  0;", "0  0.5  0  0  0  0  1;"))
    for command in ("init", "ring.m"), ("feeder", "import", "ring.m"):
        assert "--meshed" in run(*command, "--out", "x.yaml", status=2).stderr
    run("feeder", "import", "ring.m", "--meshed", "--out", "ring.json")
    run("feeder", "check", "ring.json")
    case, text = starter("ring.json")
    assert (case.feeder.is_meshed, case.feeder.branches[2].max_mva) == (True, 0.5)
    clear(case.period(19), QUICK)

    Path("cases/case.yaml").write_text(text := text.replace("ring.json", "ring.m"))
    assert read_case("cases/case.yaml") == case
    Path("cases/case.yaml").write_text(text.replace("model: ac", "model: linear"))
    with pytest.raises(InputError, match=r"a loop runs through.*network_model: ac"):
        read_case("cases/case.yaml")


def test_a_markets_own_voltage_limits_need_no_note(caplog, village_json):
    Path("net.json").write_text(village_json)
    text = starter("net.json")[1].replace("case.feeder.json", "../net.json")
    Path("cases/case.yaml").write_text(text + "voltage_limits: {min_pu: 0.95, max_pu: 1.05}\n")
    assert read_case("cases/case.yaml").feeder.is_plain
    assert "Split each rating" in caplog.text and "Assumed voltage" not in caplog.text


def test_a_circuit_with_phases_keeps_each_load_and_unit_on_its_own_and_holds_in_opendss():
    pytest.importorskip("dss")
    more = "New Generator.z bus1=b kv=0.48 kw=30 pf=1 model=2\nSet voltagebases"
    Path("master.dss").write_text(CIRCUITS["delta-wye"].replace("Set voltagebases", more))
    case, text = starter("master.dss", "--phases")
    found = {u.id: (u.bus, u.phases, u.connection) for u in case.resources if "flex" not in u.id}
    assert found == {
        "generator.g": ("b", "c", None),
        "generator.z": ("b", "abc", None),
        "load-a-a": ("a", "a", None),
        "load-b-b": ("b", "b", None),
        "load-c-abc-delta": ("c", "abc", "delta"),
    }
    assert case.network_model == "three_phase" and "WIDER" not in text
    OpenDss("master.dss").assert_holds(case, clear(case.period(19), QUICK).periods[0])


def test_limits_are_widened_on_a_native_feeder_with_phases():
    feeder = json.loads(EXAMPLE.with_name("feeder.json").read_text())
    feeder["buses"][-1] |= {"v_min_pu": 1.15, "v_max_pu": 1.2}
    next(own for own in feeder["elements"] if "max_amps" in own)["max_amps"] = 0
    Path("feeder.json").write_text(json.dumps(feeder))
    case, text = starter("feeder.json")
    assert "WIDER LIMITS" in text
    for period in 3, 19:
        clear(case.period(period), QUICK)


def test_an_equivalent_warns_and_is_sized_with_its_relays_acting():
    pytest.importorskip("dss")
    warning = run("feeder", "check", EXAMPLE).stderr
    assert "Warning: the feeder is a balanced equivalent" in warning and "--phases" in warning
    result = run("feeder", "check", EXAMPLE.with_name("feeder.json"))
    assert ", phase " in result.stdout and not result.stderr
    case, text = starter(EXAMPLE)
    night, peak = (clear(case.period(period), QUICK).periods[0].taps for period in (3, 19))
    assert "WIDER" not in text and sum(night.values()) < sum(peak.values())
