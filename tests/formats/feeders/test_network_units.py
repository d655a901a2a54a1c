"""The units in pandapower and OpenDSS files, against those tools' own tables."""

import copy
import math
import random

import pytest

from feedermarket.formats.feeders import import_feeder, import_network
from feedermarket.formats.feeders.units import Store, kind_of
from tests.support.files.feeder_files import OPENDSS_UNITS, village

pp = pytest.importorskip("pandapower")
dss = pytest.importorskip("dss")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


@pytest.fixture(scope="module")
def net():
    return village(pp)


def read(folder, net, table="sgen", **cells):
    """With these cells in the table's first row."""
    net = copy.deepcopy(net)
    for column, value in cells.items():
        net[table][column] = [value, *list(net[table].get(column, [None] * len(net[table])))[1:]]
    pp.to_json(net, str(folder / "net.json"))
    network = import_network(folder / "net.json")
    return {unit.element: unit for unit in network.units}, network


@pytest.mark.parametrize(
    ("labels", "name", "kind"),
    [
        (["Wind_MV", "WP4"], "MV1.101 SGen 1", "wind"),
        (["lv_RES", "lv_rural1"], "", "solar"),
        (["wye", "PV3"], "", "solar"),
        (["Biomass_MV", "BM1"], "Solar Street", "generator"),
        ([None, math.nan], "RoofPV_2", "solar"),
        ([], "Windpark Nord", "wind"),
        ([], "Windsor Road", "generator"),
        ([], "PVC works", "generator"),
    ],
)
def test_a_label_outranks_a_name_and_only_whole_words_count(labels, name, kind):
    assert kind_of(labels, name, []) == kind


def test_pandapowers_units_keep_their_buses_sizes_and_solved_output(tmp_path, net):
    units, network = read(tmp_path, net)
    assert {name: (unit.kind, unit.bus, unit.mw) for name, unit in units.items()} == {
        "sgen 0": ("solar", "3", 0.31234),
        "sgen 1": ("wind", "4", 3.0),
        "sgen 2": ("generator", "4", 0.4),
        "gen 0": ("generator", "1", 0.25),
        "storage 0": ("storage", "2", 0.5),
    }
    assert units["storage 0"].store == Store(0.3, 1.2, 0.2, 0.4, (0.92, 0.92))
    solved = copy.deepcopy(net)
    pp.runpp(solved, numba=False)
    for name, unit in units.items():
        table, index = name.split()
        mw = solved[f"res_{table}"].p_mw[int(index)]
        assert unit.output_mva.real == pytest.approx(-mw if table == "storage" else mw)
    assert network.unit_notes == ("Dropped the units at de-energised buses: sgen 4.",)

    feeder, notes = import_feeder(tmp_path / "net.json")
    assert network.feeder == feeder
    assert [note.split()[0] for note in notes if note not in network.notes] == ["Netted"]


def test_a_simbench_store_can_charge_and_is_not_one_percent_efficient(tmp_path, net):
    cells = {"p_mw": -0.2, "sn_mva": 0.2, "min_p_mw": -0.2, "max_p_mw": 0.0, "soc_percent": 0.0}
    units, network = read(tmp_path, net, "storage", efficiency_percent=0.95, **cells)
    assert units["storage 0"].store == Store(0.2, 1.2, 0.2, 0.0, (0.95, 0.95))
    assert sum("storage 0" in note for note in network.unit_notes) == 2


@pytest.mark.parametrize(
    ("cells", "mw"),
    [({"scaling": 0.0}, 0.31234), ({"scaling": 5.0}, 1.0), ({"max_p_mw": 1e9}, 0.31234)],
)
def test_a_size_is_the_rating_unless_the_unit_runs_above_it(tmp_path, net, cells, mw):
    units, network = read(tmp_path, net, **cells)
    assert units["sgen 0"].mw == mw
    assert ("sgen 0" in " ".join(network.unit_notes)) == (mw == 1)


@pytest.mark.parametrize(
    ("table", "cells", "reason"),
    [
        ("sgen", {"p_mw": -0.2}, "its active power is negative"),
        ("sgen", {"sn_mva": "big"}, "sn_mva must be a number"),
        ("sgen", {"p_mw": 0.0, "sn_mva": math.nan}, "it has no rated power"),
        ("storage", {"soc_percent": 140.0}, "soc_percent is above 100"),
        ("storage", {"min_e_mwh": 2.0}, "its least energy is above its capacity"),
        ("storage", {"max_e_mwh": 0.0}, "it holds no energy"),
        ("storage", {"min_p_mw": 0.4}, "min_p_mw is above max_p_mw"),
        ("storage", {"efficiency_percent": 0.0}, "efficiency_percent is below"),
    ],
)
def test_a_faulty_unit_is_named_and_stays_in_the_load(tmp_path, net, table, cells, reason):
    units, network = read(tmp_path, net, table, **cells)
    assert f"{table} 0" not in units
    assert any(reason in note and note.endswith(f": {table} 0.") for note in network.unit_notes)


def test_no_rating_however_damaged_changes_the_feeder(tmp_path, net):
    rng, (_, sound) = random.Random(1), read(tmp_path, net)
    junk = [None, 0, -1, 1e300, 1e-300, "x", True, [1]]
    columns = ["sn_mva", "min_p_mw", "max_p_mw", "max_e_mwh", "soc_percent", "type", "name"]
    for _ in range(10):
        cells = {column: rng.choice(junk) for column in rng.sample(columns, 3)}
        assert read(tmp_path, net, rng.choice(["sgen", "storage"]), **cells)[1][0] == sound.feeder


def test_opendss_units_have_the_engines_ratings_and_output(tmp_path):
    (tmp_path / "master.dss").write_text(OPENDSS_UNITS)
    network = import_network(tmp_path / "master.dss")
    units = {unit.element: unit for unit in network.units}
    assert {name: (unit.kind, unit.bus, unit.mw) for name, unit in units.items()} == {
        "generator.diesel": ("generator", "a", 0.4),
        "generator.wind1": ("wind", "b", 1.5),
        "pvsystem.roof": ("solar", "b", 0.05),
        "pvsystem.field": ("solar", "a", 0.4),
        "storage.shed": ("storage", "b", 0.2),
    }
    assert units["storage.shed"].store == Store(0.2, 0.8, 0.12, 0.375, (0.95, 0.88))
    assert network.unit_notes == ("Took for wind by the name alone: generator.wind1.",)

    dss.DSS.AllowChangeDir = False
    for line in ["clear", *OPENDSS_UNITS.splitlines(), "solve tolerance=1e-8"]:
        dss.DSS.Text.Command = line
    for name, unit in units.items():
        dss.DSS.ActiveCircuit.SetActiveElement(name)
        drawn_kva = complex(*dss.DSS.ActiveCircuit.ActiveCktElement.TotalPowers)
        assert unit.output_mva == pytest.approx(-drawn_kva / 1000, abs=1e-6)


def test_what_opendss_has_that_is_no_sound_unit_stays_netted(tmp_path):
    text = OPENDSS_UNITS.replace("%effcharge=95", "%effcharge=0.95").replace("kw=400", "kw=-400")
    (tmp_path / "master.dss").write_text(text)
    network = import_network(tmp_path / "master.dss")
    notes = " ".join(network.unit_notes)
    assert "%EffCharge is below 1: storage.shed" in notes and "kW is below 0: generator.d" in notes
    assert network.notes[-1].endswith("against load: generator.diesel, storage.shed.")
