"""pandapower's files, against pandapower's own power flow."""

import copy
import json
import math
import random

import numpy as np
import pytest

from feedermarket.core.errors import InputError
from feedermarket.formats.feeders import import_feeder
from feedermarket.grid.radial.ac_flow import AcFlow
from feedermarket.grid.radial.network import RadialNetwork
from tests.support.files.feeder_files import solved

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")
control = pytest.importorskip("pandapower.control")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


@pytest.fixture(scope="module")
def substation():
    """Three voltage levels, with one of nearly everything."""
    net = pp.create_empty_network(sn_mva=5, f_hz=60)
    for index, kv in enumerate([110, 110, 20, 20, 20, 10, 0.4, 20, 20]):
        pp.create_bus(net, kv, geodata=(index, -index), in_service=index != 8)
    pp.create_ext_grid(net, 1, vm_pu=1.02)
    for one, other in ((0, 1), (2, 3)):
        pp.create_switch(net, one, other, "b")
        pp.create_transformer(net, one // 2, 2 + one // 2, "25 MVA 110/20 kV", tap_pos=-1)
    pp.create_transformer3w_from_parameters(
        *(net, 4, 5, 6, 21, 10, 0.42, 4, 3, 1, 6, 5, 7, 0.6, 0.7, 0.8, 2, 0.1),
        tap_side="mv",
        tap_step_percent=2,
        tap_step_degree=0,
        tap_neutral=0,
        tap_pos=2,
        tap_changer_type="Ratio",
    )
    pp.create_line_from_parameters(net, 3, 4, 4, 0.3, 0.2, 200, 0.25, parallel=2, df=0.8)
    pp.create_switch(net, 4, 7, "b", z_ohm=0.5)
    tie = pp.create_line_from_parameters(net, 2, 7, 3, 0.3, 0.2, 300, 0.25)
    pp.create_switch(net, 2, tie, "l", closed=False)
    spare = pp.create_transformer(net, 7, 6, "0.4 MVA 20/0.4 kV")
    pp.create_switch(net, 6, spare, "t", closed=False)
    pp.create_loads(net, [5, 6, 7, 7], [2, 0.5, 3, 9], 0.2, scaling=0.8)
    net.load.loc[3, "in_service"] = False
    pp.create_sgen(net, 7, 1, 0.1, scaling=0.5)
    pp.create_storage(net, 4, 0.3, 1)
    pp.create_motor(net, 5, 0.2, 0.85, efficiency_percent=90)
    pp.create_shunt(net, 4, -0.1, vn_kv=21, step=2, max_step=3)
    return net


@pytest.fixture(scope="module")
def saved(substation):
    return pp.to_json(substation)


def imported(folder, text, **flags):
    (folder / "net.json").write_text(text)
    return import_feeder(folder / "net.json", **flags)


def voltage_gaps(folder, net):
    """The worst gaps from pandapower's voltages, under the AC and the linear model."""
    pp.runpp(net, numba=False)
    feeder = imported(folder, pp.to_json(net)).feeder
    network = RadialNetwork(feeder)
    injections = -np.array([(bus.nominal_mw, bus.nominal_mvar) for bus in feeder.buses]).T
    expected = net.res_bus.vm_pu.dropna()
    at = [network.tree.index[str(bus)] for bus in expected.index]
    models = AcFlow(network.tree).solve(*injections).sent[2, :, 0], network.state(*injections)[2]
    return [np.abs(np.sqrt(squared[at]) - expected.to_numpy()).max() for squared in models]


def edited(text, table, change):
    data = json.loads(text)
    frame = json.loads(data["_object"][table]["_object"])
    change(frame)
    data["_object"][table]["_object"] = json.dumps(frame)
    return json.dumps(data)


def with_cell(text, table, row, column, value):
    def change(frame):
        frame["data"][row][frame["columns"].index(column)] = value

    return edited(text, table, change)


@pytest.mark.parametrize(
    ("name", "ac_pu", "linear_pu"),
    [("create_cigre_network_mv", 1e-3, 0.015), ("create_kerber_landnetz_kabel_1", 1e-5, 1e-3)],
)
def test_published_networks_have_pandapowers_voltages(tmp_path, name, ac_pu, linear_pu):
    ac, linear = voltage_gaps(tmp_path, getattr(networks, name)())
    assert ac < ac_pu
    assert linear < linear_pu


@pytest.mark.parametrize(
    ("table", "cells"),
    [
        ("trafo", {}),
        ("trafo", {"tap_side": "lv", "tap_pos": 2, "parallel": 2}),
        ("trafo", {"tap_changer_type": None}),
        ("trafo3w", {"tap_side": "hv"}),
        ("trafo3w", {"tap_side": "hv", "tap_at_star_point": True}),
        ("trafo3w", {"tap_side": "lv", "tap_at_star_point": True}),
    ],
)
def test_every_element_and_tap_follows_pandapower(tmp_path, substation, table, cells):
    net = copy.deepcopy(substation)
    for column, value in cells.items():
        net[table][column] = value
    assert voltage_gaps(tmp_path, net)[0] < 3e-4


def test_ratings_loads_and_coordinates_carry_over(tmp_path, saved):
    feeder, notes = imported(tmp_path, saved)
    parts = {part.id: part for part in (*feeder.buses, *feeder.branches)}
    mva = {key: math.hypot(parts[key].max_mw, parts[key].max_mvar) for key in ("line 0", "trafo 0")}
    assert mva == pytest.approx({"line 0": 3**0.5 * 20 * 0.25 * 2 * 0.8, "trafo 0": 50})
    assert parts["7"].nominal_mvar == pytest.approx(0.2 * 0.8 - 0.1 * 0.5)
    assert (parts["7"].x, parts["7"].y) == (7, -7)
    assert "8" not in parts
    assert all(words in " ".join(notes) for words in ("line 1, trafo 2", "sgen 0"))


def test_the_taps_of_a_pandapower_2_file_need_no_changer_type(tmp_path, saved):
    def as_version_2(frame):
        frame["columns"][frame["columns"].index("tap_changer_type")] = "unused"

    assert imported(tmp_path, edited(saved, "trafo", as_version_2)) == imported(tmp_path, saved)


def test_classes_named_in_a_file_are_never_imported(tmp_path, saved, monkeypatch):
    (tmp_path / "planted.py").write_text("raise SystemExit")
    monkeypatch.syspath_prepend(tmp_path)
    text = saved.replace("pandas.core.frame", "planted")
    assert imported(tmp_path, text) == imported(tmp_path, saved)


def test_all_faulty_cells_are_named(tmp_path, saved):
    text = with_cell(saved, "line", 0, "length_km", None)
    with pytest.raises(InputError) as refusal:
        imported(tmp_path, with_cell(text, "load", 1, "bus", 99))
    assert set(map(str, refusal.value.problems)) == {
        "line 0: length_km is missing",
        "load 1: bus is 99, which is not a bus",
    }


def test_a_closed_tie_is_named_as_a_loop(tmp_path, saved):
    with pytest.raises(InputError, match=r"a loop runs through.*line 1"):
        imported(tmp_path, with_cell(saved, "switch", 3, "closed", True))


def assert_matches(feeder, net, *, relays=False):
    pp.runpp(net, numba=False, tolerance_mva=1e-9, run_control=relays)
    voltages, intake_mw, positions = solved(feeder, relays=relays)
    expected = {str(bus): pu for bus, pu in net.res_bus.vm_pu.dropna().items()}
    assert {bus: voltages[bus] for bus in expected} == pytest.approx(expected, abs=1e-8)
    assert intake_mw == pytest.approx(net.res_ext_grid.p_mw.sum(), abs=1e-6)
    return positions["taps"]


@pytest.mark.parametrize("name", ["case33bw", "mv_oberrhein"])
def test_published_meshed_networks_match_pandapower(tmp_path, name):
    net = getattr(networks, name)()
    net.line["in_service"] = True
    net.switch.loc[net.switch.index[:100], "closed"] = True
    net.ext_grid["va_degree"] += 1.5 * np.arange(len(net.ext_grid))
    feeder = imported(tmp_path, pp.to_json(net), meshed=True).feeder
    assert feeder.is_meshed
    assert_matches(feeder, net)


@pytest.mark.parametrize(
    ("table", "cells"),
    [
        ("trafo", {"tap_side": "lv", "leakage_reactance_ratio_hv": 0.8}),
        ("trafo", {"tap_pos": [1, -2, 0], "tap_step_degree": 60.0}),
        ("trafo", {"tap_pos": [1, -2, 0], "tap_changer_type": "Ideal"}),
        ("switch", {"closed": [True, True, True, True, False]}),
    ],
)
def test_a_meshed_import_is_exact_and_keeps_ratings(tmp_path, substation, table, cells):
    net = copy.deepcopy(substation)
    pp.create_gen(net, 7, 0.5, vm_pu=1.01)
    for column, value in cells.items():
        net[table][column] = value
    feeder = imported(tmp_path, pp.to_json(net), meshed=True).feeder
    assert_matches(feeder, net)
    parts = {branch.id: branch for branch in feeder.branches}
    assert (parts["line 0"].max_amps, parts["line 0"].max_mw) == (400, None)
    assert parts["trafo 0"].max_mva == parts["trafo 1"].max_mva == 25


@pytest.mark.parametrize("side", ["hv", "mv"])
def test_tap_controllers_rest_where_run_control_leaves_them(tmp_path, substation, side):
    net = copy.deepcopy(substation)
    net.trafo["name"] = ["North", "Twin", "twin"]
    net.trafo3w[["tap_side", "tap_min", "tap_max"]] = side, -8, 8
    control.DiscreteTapControl(net, [0, 1], 0.985, 1.004)
    control.DiscreteTapControl(net, 0, 1.03, 1.055, side="mv", element="trafo3w", level=1)
    control.DiscreteTapControl(net, 0, 1.2, 1.3, in_service=False)
    text = pp.to_json(net)
    taps = assert_matches(imported(tmp_path, text, meshed=True).feeder, net, relays=True)
    one, other, _ = 1 + 0.015 * net.trafo.tap_pos
    third = 1 + 0.02 * net.trafo3w.tap_pos[0]
    assert taps == pytest.approx({"north": one, "trafo 1": other, "trafo3w 0": third})
    radial = solved(imported(tmp_path, text).feeder, relays=True)[2]["taps"]
    assert radial == pytest.approx({"north": one, "trafo3w 0": third})


@pytest.mark.parametrize("kind", ["continuous", "autoTap", "oltc"])
def test_a_set_point_is_held_to_within_a_step(tmp_path, substation, kind):
    net = copy.deepcopy(substation)
    if kind == "continuous":
        control.ContinuousTapControl(net, [0, 1], 1.06)
    else:
        net.trafo[[kind, "autoTapSetp", "autoTapSide"]] = True, 1.06, "LV"
        net.trafo["tap_changer_type"] = None
    net.trafo3w["oltc"] = True
    feeder, notes = imported(tmp_path, pp.to_json(net))
    assert solved(feeder, relays=True)[0]["2"] == pytest.approx(1.06, abs=0.01)
    assert "Held taps as saved, since tap_min is missing: trafo3w 0." in notes


def test_only_unequal_phases_make_an_equivalent(tmp_path, substation):
    net = copy.deepcopy(substation)
    for last_mw in (0.1, 0.2):
        pp.create_asymmetric_load(net, 7, 0.1, 0.1, last_mw)
        assert imported(tmp_path, pp.to_json(net)).feeder.is_equivalent == (last_mw != 0.1)


def test_a_damaged_file_is_read_or_refused(tmp_path, saved):
    rng, refused = random.Random(1), 0
    data = json.loads(saved)
    tables = ["bus", "line", "trafo", "trafo3w", "switch", "load", "ext_grid", "shunt", "motor"]
    small = json.dumps(data | {"_object": {table: data["_object"][table] for table in tables}})

    def damage(frame):
        cells = rng.choice([*frame["data"], frame["index"], frame["columns"]])
        junk = [None, 0, -1, 1e300, 1e-300, math.inf, "x", [], {"a": 1}, True, 10**400]
        cells[rng.randrange(len(cells))] = rng.choice(junk)

    for _ in range(300):
        text = edited(small, rng.choice(tables), damage)
        try:
            text = text[: rng.randrange(len(text))] if rng.random() < 0.05 else text
            imported(tmp_path, text, meshed=rng.random() < 0.5)
        except InputError:
            refused += 1
    assert 0 < refused < 300


@pytest.fixture(scope="module")
def hamlet():
    """Its first bus is drawn as a line, and its last is cut off."""
    net = pp.create_empty_network()
    pp.create_bus(net, 20, coords=[(0, 0), (2, 4)])
    pp.create_buses(net, 2, 20, geodata=[(5, 6), (7, 8)])
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 2, 0.3, 0.2, 0, 0.2)
    pp.create_load(net, 1, 0.5)
    return net


def test_a_cut_off_bus_whose_load_and_output_cancel_is_refused(tmp_path, hamlet):
    net = copy.deepcopy(hamlet)
    pp.create_load(net, 2, 0.3)
    pp.create_sgen(net, 2, 0.3)
    with pytest.raises(InputError, match=r"an island with load .*: buses 2"):
        imported(tmp_path, pp.to_json(net))


def test_a_busbar_stands_at_its_middle_and_no_drawing_stops_an_import(tmp_path, hamlet):
    net = copy.deepcopy(hamlet)
    feeder, _ = imported(tmp_path, pp.to_json(net))
    assert [(bus.x, bus.y) for bus in feeder.buses] == [(1, 2), (5, 6)]
    net.bus.loc[1, "geo"] = "POINT (5 6)"
    feeder, notes = imported(tmp_path, pp.to_json(net))
    assert feeder.buses[1].x is None
    assert "Could not read the coordinates of buses 1." in notes


def test_other_layouts_of_the_json_are_read_or_named(tmp_path, hamlet):
    text = pp.to_json(hamlet)
    data, expected = json.loads(text), imported(tmp_path, text)
    tables = data["_object"]
    by_column = {"_object": hamlet.load.to_json(orient="columns"), "orient": "columns"}
    for same in (
        text,
        tables,
        data | {"_object": json.dumps(tables)},
        data | {"_object": tables | {"load": by_column}},
        {"_object": tables | {"notes": " " * 2**20}, "_class": "MyNet"},
    ):
        assert imported(tmp_path, json.dumps(same)) == expected
    for other, message in (
        (tables["bus"], "holds a DataFrame with no table of buses"),
        ([data, data], "give one network"),
        ({"bus": tables["bus"], "sn_kva": 1000}, "pandapower 1"),
    ):
        with pytest.raises(InputError, match=message):
            imported(tmp_path, json.dumps(other))
