"""MATPOWER files: the published cases, the MATLAB that they use, and damage."""

import math
import random
import re

import numpy as np
import pytest

from feedermarket.core.errors import InputError
from feedermarket.formats.feeders import import_feeder
from feedermarket.formats.feeders.matpower import matlab_tokens
from tests.support.files.feeder_files import (
    MATPOWER,
    at_nominal_load,
    damaged,
    published_case,
    solved,
)

OHMS_AND_KW = """case10ba case118zh case12da case136ma case141 case15da case16am case22 case28da
    case33bw case33mg case34sa case38si case51ga case51he case69 case74ds case85 case94pi"""
KW_ONLY = "case15nbr case18nbr"
AS_WRITTEN = "case1197 case17me case18 case4_dist case533mt_hi case533mt_lo"
NEXT_LINE = MATPOWER.count("\n") + 1


@pytest.fixture
def imported(tmp_path):
    def read(text, encoding="utf-8", name="case.m"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return import_feeder(tmp_path / name)

    return read


def table(text, name, columns):
    rows = re.search(rf"^mpc\.{name} = \[(.*?)^\];", text, re.DOTALL | re.MULTILINE)[1]
    cells = (re.sub("[%;].*", "", row).split() for row in rows.splitlines())
    return np.array([[float(row[at]) for at in columns] for row in cells if row])


@pytest.mark.parametrize("name", f"{OHMS_AND_KW} {KW_ONLY} {AS_WRITTEN}".split())
def test_a_radial_case_has_the_loads_and_impedances_of_its_tables(name):
    text = published_case(name).read_text()
    feeder, _ = import_feeder(published_case(name))
    load, branches = table(text, "bus", [2, 3]), table(text, "branch", [0, 1, 2, 3, 10])
    if name not in AS_WRITTEN.split():
        load /= 1000
    if name == "case141":
        load = load[:, :1] * [0.85, math.sqrt(1 - 0.85**2)]
    if name in OHMS_AND_KW.split():
        base_mva = float(re.search(r"baseMVA = (\d+);", text)[1])
        branches[:, 2:4] *= base_mva / table(text, "bus", [9])[0] ** 2
    found = [(bus.nominal_mw, bus.nominal_mvar) for bus in feeder.buses]
    np.testing.assert_allclose(found, load, rtol=1e-12)
    found = [(int(b.from_bus), int(b.to_bus), b.r_pu, b.x_pu, 1) for b in feeder.branches]
    np.testing.assert_allclose(found, branches[branches[:, 4] == 1], rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "losses_kw", "lowest_pu"),
    [("case33bw", 202.68, 0.9131), ("case69", 224.99, 0.9092), ("case141", 632.70, 0.9279)],
)
def test_known_power_flows(name, losses_kw, lowest_pu):
    state = at_nominal_load(import_feeder(published_case(name)).feeder)
    assert 1000 * state.losses_mw[0] == pytest.approx(losses_kw, abs=0.005)
    assert state.sent[2].min() ** 0.5 == pytest.approx(lowest_pu, abs=5e-5)


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("case16ci", "3 sources, at buses 1, 2, 3"),
        ("case70da", "2 sources, at buses 1, 70"),
        ("case9", "a loop runs through buses 7, 6, 5, 4, 9, 8"),
        ("case_ACTIVSg70k", "larger than the limit"),
    ],
)
def test_other_cases_are_refused(name, reason):
    with pytest.raises(InputError, match=reason):
        import_feeder(published_case(name))


def test_conversions_by_hand(imported):
    feeder, notes = imported(MATPOWER)
    assert (feeder.name, feeder.base_mva, feeder.substation_voltage_pu) == ("three", 2, 1.02)
    loads = [(bus.id, bus.nominal_mw, bus.nominal_mvar) for bus in feeder.buses]
    assert loads == [("1", 0, 0), ("2", 0.4, 0.1), ("7", 0.2, -0.05)]
    assert [(b.r_pu, b.x_pu) for b in feeder.branches] == [(0.02, 0.04), (0.05, 0.08)]
    assert "Did not read mpc.bus_name." in notes


def test_other_ways_to_save_it(imported):
    version_1 = MATPOWER.replace("mpc.", "").replace("mpc", "[baseMVA, bus, gen, branch]")
    for other in (
        imported(MATPOWER.replace("\n", "\r\n"), "utf-16", "case.txt"),
        imported("% Привет\n" + MATPOWER, "cp1251"),
        imported(MATPOWER.replace("mpc", "s") + "end\n"),
        imported(version_1),
    ):
        assert other.feeder == imported(MATPOWER).feeder


@pytest.mark.parametrize(
    ("code", "load_mw"),
    [
        ("mpc.bus(2, PD) = -2^2 + 2^-1;", -3.5),
        ("mpc.bus(2, PD) = 2^3^2 / 4 / 2", 8),
        ("a = [1 -2]; b = [1 - 2]; mpc.bus(2, PD) = a(2) + 10*b;", -12),
        ("a = 3; b = [a (2)]'; mpc.bus(2, PD) = b(end);", 2),
        ("mpc.bus(2:end, PD) = 1./[4 5];", 0.25),
        ("mpc.bus(mpc.bus(:, PD) > 0.3, PD) = 7;", 7),
        ("k = find(mpc.bus(:, 1) == 2); mpc.bus(k, 3) = size(mpc.bus, 2);", 13),
        ("if 0\n for k = 1:2\n oops\n end\nelseif 1, mpc.bus(2,3) = 5;\nelse\n oops\nend", 5),
        ("%{\nmpc.bus(2, PD) = 9;\n%}", 0.4),
        ("return\nmpc.bus(2, PD) = 9;", 0.4),
        ("function other\nmpc.bus(2, PD) = 9;", 0.4),
        ("mpc.gencost = mystery(3); disp('done')", 0.4),
        ("[~, ~, ~, ~, ~, ~, P] = idx_bus; mpc.bus(2, P) = 6;", 6),
        ("mpc.branch(2:3, :) = []; mpc.bus(end, :) = [];", 0.4),
    ],
)
def test_matlab_is_followed(imported, code, load_mw):
    assert imported(MATPOWER + code).feeder.buses[1].nominal_mw == pytest.approx(load_mw)


@pytest.mark.parametrize(
    "code",
    [
        "mpc = scale_load(2, mpc);",
        "mpc.bus(:, PD) = mystery(3);",
        "k = mystery(3);\nmpc.bus(:, PD) = k;",
        "for k = 1:3\n mpc.bus(k, PD) = 0;\nend",
        "adjust_loads",
        "x = evalc('mpc.baseMVA = 1');",
        "mpc.baseMVA *= 2;",
        "mpc.('baseMVA') = 2;",
        "[mpc.baseMVA, x] = deal(1, 2);",
        "mpc.bus(4, PD) = 1;",
        "mpc.bus(2, PD) = 3i;",
        "mpc.bus(:, PD) = [1 2];",
        "if mystery\nend",
        "mpc.bus = ones(1e6, 1e6);",
        "mpc.bus = 1:1e300;",
        "x = " + "(" * 99,
    ],
)
def test_what_could_change_the_data_is_refused_with_its_line(imported, code):
    with pytest.raises(InputError, match=f"case.m: line {NEXT_LINE}: "):
        imported(MATPOWER + code)


def test_tokens_are_limited(imported, monkeypatch):
    monkeypatch.setattr(matlab_tokens, "MAX_TOKENS", 1000)
    imported(MATPOWER)
    with pytest.raises(InputError, match=f"line {NEXT_LINE}: .* limit of 1,000 tokens"):
        imported(MATPOWER + "x = " + "1+" * 500 + "1;")


def test_a_short_row_is_named(imported):
    with pytest.raises(InputError, match="line 7: has 12 values where other rows have 13"):
        imported(MATPOWER.replace("400  100", "400"))


def test_damage_gives_a_feeder_or_a_clear_error(imported):
    scraps = [*"[](){}';,:=-^*/%\n\0é0.~", "...", "1e999", "NaN", "end", "if ", "[]", " 1e-320 "]
    refused = 0
    for seed in range(300):
        try:
            imported(damaged(MATPOWER, random.Random(seed), scraps))
        except InputError as error:
            assert "case.m" in str(error)
            refused += 1
    assert 150 < refused < 300


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_a_meshed_case_matches_pandapower_with_its_generators_holding_their_voltages():
    pp, networks = map(pytest.importorskip, ("pandapower", "pandapower.networks"))
    with pytest.raises(InputError, match="--meshed"):
        import_feeder(published_case("case14"))
    pp.runpp(net := networks.case14(), numba=False, tolerance_mva=1e-9)
    voltages, intake_mw, _ = solved(import_feeder(published_case("case14"), meshed=True).feeder)
    assert list(voltages.values()) == pytest.approx(list(net.res_bus.vm_pu), abs=1e-7)
    assert intake_mw == pytest.approx(net.res_ext_grid.p_mw[0])


@pytest.mark.parametrize(
    ("stated", "changed", "message"),
    [
        ("0  10  1", "0  0  1", "bus row 1: the base voltage, BASE_KV, is 0"),
        ("6/3", "0", "baseMVA must be one number above 0"),
    ],
)
def test_a_base_of_zero_is_named_and_not_what_it_leads_to(imported, stated, changed, message):
    with pytest.raises(InputError, match=message):
        imported(MATPOWER.replace(stated, changed))


def test_a_cut_off_bus_whose_load_and_output_cancel_is_refused(imported):
    more = "mpc.branch(2, BR_STATUS) = 0;\nmpc.gen = [1 0 0 9 -9 1 9 1; 7 0.2 -0.05 9 -9 1 9 1];"
    with pytest.raises(InputError, match=r"an island with load .*: buses 7"):
        imported(MATPOWER + more)


def test_a_stray_nul_matters_only_in_the_code(imported):
    assert imported(MATPOWER.replace("made-up", "made\0up")) == imported(MATPOWER)
    with pytest.raises(InputError, match=r"case\.m: line 7: "):
        imported(MATPOWER.replace("400", "4\x0000"))
