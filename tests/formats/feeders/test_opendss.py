"""OpenDSS scripts, against hand calculations and the engine run directly."""

import math
import random
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from feedermarket.core.errors import InputError
from feedermarket.formats.feeders import import_feeder
from feedermarket.formats.feeders.opendss import master_file
from feedermarket.formats.feeders.opendss.script import Script
from feedermarket.grid.radial.ac_flow import AcFlow
from feedermarket.grid.radial.tree import Tree
from tests.support.files.feeder_files import solved
from tests.support.markets.circuits import OpenDss

dss = pytest.importorskip("dss")

HEAD = """\
Clear
New Circuit.demo basekv=12.47 bus1=head pu=1.02 r1=0 x1=1e-5 r0=0 x0=1e-5
New Linecode.wire r1=0.3 x1=0.6 r0=0.7 x0=1.8 c1=10 c0=5 units=km normamps=300
New Line.trunk bus1=head bus2=a linecode=wire length=2 units=km
New Load.a bus1=a kv=12.47 kw=900 kvar=300
"""
BASES = "Set voltagebases=[115 12.47 4.16 0.48 0.208]\nCalcv\n"
BALANCED = f"""\
New Circuit.even basekv=115 pu=1.03 mvasc3=300 mvasc1=320
New Transformer.sub windings=3 buses=[sourcebus mv aux] conns=[delta wye wye] xhl=8 xht=10 xlt=5
~ kvs=[115 13.09 4.16] kvas=[10000 8000 2000] %rs=[0.4 0.5 0.9] taps=[1.025 1 0.98]
New Reactor.limiter bus1=mv bus2=a r=0.05 x=0.8
New Line.one bus1=a bus2=b r1=0.3 x1=0.6 c1=10 length=3 normamps=200
New Line.two bus1=b bus2=a r1=0.6 x1=1.2 c1=10 length=3 normamps=200
New Transformer.shop buses=[lv b] conns=[wye delta] kvs=[0.48 12.47] kvas=[750 750] xhl=5
~ taps=[1.025 1] %noloadloss=0.2 %imag=1
New Line.tie bus1=b bus2=mv switch=yes
Open Line.tie 2
New Capacitor.cap bus1=b kv=12.47 kvar=300
New Load.b bus1=b kv=12.47 kw=2500 kvar=900 model=2
New Load.lv bus1=lv kv=0.48 kw=500 kvar=150
New Load.aux bus1=aux kv=4.16 kw=1000 kvar=400 conn=delta
New Generator.pv bus1=b kv=12.47 kw=400 pf=1
{BASES}"""
UNBALANCED = f"""{HEAD}\
New Transformer.ra phases=1 buses=[a.1 r.1] kvs=[7.2 7.2] kvas=[2000 2000] xhl=0.01 %loadloss=0.01
New Transformer.rb like=ra buses=[a.2 r.2]
New Transformer.rc like=ra buses=[a.3 r.3]
New RegControl.ra transformer=ra winding=2 vreg=131 ptratio=60 band=1
New RegControl.rb transformer=rb winding=2 vreg=132 ptratio=60 band=1
New RegControl.rc transformer=rc winding=2 vreg=133 ptratio=60 band=1
New Line.sa phases=1 bus1=r.1 bus2=s.1 switch=yes
New Line.sb phases=1 bus1=r.2 bus2=s.2 switch=yes
New Line.sc phases=1 bus1=s.3 bus2=r.3 switch=yes
New Line.lateral phases=1 bus1=s.2 bus2=pole.2 rmatrix=[1] xmatrix=[0.5] cmatrix=[0] normamps=100
New Line.vee phases=2 bus1=s.1.3 bus2=farm.1.3 rmatrix=[1|0.2 1] xmatrix=[1|0.4 1] cmatrix=[0|0 0]
New Load.farm phases=1 bus1=farm.1.3 conn=delta kv=12.47 kw=300 kvar=100 vmaxpu=1.2
New Transformer.can phases=1 windings=3 buses=[pole.2 x.1.0 x.0.2] kvs=[7.2 0.12 0.12]
~ kvas=[50 50 50] %rs=[0.6 1.2 1.2] xhl=2.04 xht=2.04 xlt=1.36
New Line.drop phases=2 bus1=x.1.2 bus2=home.1.2 rmatrix=[0.02|0.005 0.02]
~ xmatrix=[0.008|0.006 0.008] cmatrix=[0|0 0]
New Load.home phases=2 bus1=home.1.2 kv=0.208 kw=30 kvar=8 vmaxpu=1.2
{BASES}"""
CONTROLLED = f"""{HEAD}\
New Transformer.ra phases=1 buses=[a.1 r.1] kvs=[7.2 7.2] kvas=[2000 2000] xhl=0.01 %loadloss=0.01
New Transformer.rb like=ra buses=[a.2 r.2]
New Transformer.rc like=ra buses=[r.3 a.3]
New RegControl.ra transformer=ra winding=2 vreg=122 ptratio=60 band=1 ctprim=200 r=3 x=5
New RegControl.rb like=ra transformer=rb
New RegControl.rc like=ra transformer=rc winding=1
New Line.far bus1=r bus2=b linecode=wire length=3 units=km
New Load.b bus1=b kv=12.47 kw=2400 kvar=1100 vmaxpu=1.2
New Load.one phases=1 bus1=b.1 kv=7.2 kw=200 kvar=50 vmaxpu=1.2
New Transformer.odd buses=[b lv] kvs=[12.47 0.48] numtaps=0
New RegControl.odd transformer=odd winding=2 vreg=120 ptratio=2.309 band=30
New Line.ka phases=1 bus1=b.1 bus2=k.1 switch=yes
New Line.kb like=ka bus1=b.2 bus2=k.2
New Line.kc like=ka bus1=b.3 bus2=k.3
New Capacitor.ca phases=1 bus1=k.1 kv=7.2 kvar=300
New Capacitor.cb like=ca bus1=k.2
New Capacitor.cc like=ca bus1=k.3
New CapControl.ca capacitor=ca element=Transformer.ra type=kvar on=200 off=-150
New CapControl.cb like=ca capacitor=cb element=Transformer.rb
New CapControl.cc like=ca capacitor=cc element=Transformer.rc terminal=2
{BASES}"""
BANK = [SimpleNamespace(id=f"r{p}", terminal=n) for p, n in zip("abc", (2, 2, 1), strict=True)]
SECOND_SOURCE = """\
Line.tie.r1=0.5 x1=1 length=2
New Vsource.two bus1=lv basekv=0.48 pu=1.03 angle=-63 r1=0.004 x1=0.02 r0=0.004 x0=0.02"""


def imported(folder, text, **flags):
    (folder / "master.dss").write_text(text)
    return import_feeder(folder / "master.dss", **flags)


def by_id(parts):
    return {part.id: part for part in parts}


def ours(feeder, source_bus="head"):
    """The kW at the source's terminals, and voltages by bus."""
    tree = Tree(feeder)
    load = np.array([(bus.nominal_mw, bus.nominal_mvar) for bus in feeder.buses]).T
    state = AcFlow(tree).solve(*-load).received[..., 0]
    return 1000 * state[0, tree.index[source_bus]], dict(
        zip(tree.index, np.sqrt(state[2]), strict=True)
    )


def theirs(text):
    engine = dss.DSS
    engine.AllowChangeDir = False
    for line in ["clear", *text.splitlines(), "solve tolerance=1e-8 maxiterations=99"]:
        engine.Text.Command = line
    circuit = engine.ActiveCircuit
    voltages = {bus.Name: np.mean(bus.puVmagAngle[::2]) for bus in circuit.ActiveBus}
    return -circuit.TotalPower[0], voltages


def test_a_balanced_circuit_is_reproduced(tmp_path):
    feeder, notes = imported(tmp_path, BALANCED)
    (kw, voltages), (true_kw, true_voltages) = ours(feeder, "sourcebus"), theirs(BALANCED)
    assert {bus: voltages[bus] for bus in true_voltages} == pytest.approx(true_voltages, abs=5e-4)
    assert kw == pytest.approx(true_kw, rel=5e-4)
    assert feeder.substation == "vsource.source"
    assert by_id(feeder.buses)["b"].shunt_mvar == pytest.approx(0.3, abs=0.005)
    # The stronger of the two circuits takes two thirds of the flow.
    pair = by_id(feeder.branches)["one"]
    assert math.hypot(pair.max_mw, pair.max_mvar) == pytest.approx(1.5 * 3**0.5 * 12.47 * 0.2)
    assert all(word in " ".join(notes) for word in ("tie", "generator.pv", "one+two"))


@pytest.fixture(scope="module")
def unbalanced(tmp_path_factory):
    return imported(tmp_path_factory.mktemp("unbalanced"), UNBALANCED)


def test_an_unbalanced_circuit_keeps_its_losses_and_mean_voltages(unbalanced):
    (kw, voltages), (true_kw, true_voltages) = ours(unbalanced.feeder), theirs(UNBALANCED)
    assert kw - 1230 == pytest.approx(true_kw - 1230, rel=0.01)
    assert voltages == pytest.approx(true_voltages, abs=0.003)


def test_single_phase_parts_have_their_hand_calculated_impedances(unbalanced):
    branches, phase_kv = by_id(unbalanced.feeder.branches), 12.47 / 3**0.5
    assert branches["lateral"].r_pu == pytest.approx(1 / phase_kv**2)
    assert branches["lateral"].max_mw == pytest.approx(0.9 * phase_kv * 0.1)
    assert branches["vee"].r_pu == pytest.approx(2 * (1 - 0.2) / 12.47**2, rel=1e-3)
    assert branches["vee"].max_mw is None
    assert branches["can"].r_pu == pytest.approx((0.006 + 0.012 / 2) / 0.05, rel=2e-3)
    assert branches["drop"].r_pu == pytest.approx(2 * (0.02 - 0.005) / 0.24**2, rel=2e-3)


def test_only_an_unbalanced_circuit_is_marked_and_no_limit_is_raised(tmp_path, unbalanced):
    assert unbalanced.feeder.is_equivalent
    assert {bus.v_max_pu for bus in unbalanced.feeder.buses} == {1.1}
    assert not imported(tmp_path, HEAD + BASES).feeder.is_equivalent


def test_a_bank_is_one_regulator_that_follows_opendsss_mean_tap(tmp_path):
    feeder, notes = imported(tmp_path, CONTROLLED)
    [regulator], [capacitor] = feeder.regulators, feeder.capacitors
    assert (regulator.id, capacitor.id, capacitor.mvar) == ("ra", "ca", pytest.approx(0.9, 1e-3))
    assert (capacitor.on_at, capacitor.off_at) == pytest.approx((0.6, -0.45))
    assert "numtaps" in " ".join(notes)
    engine = OpenDss(tmp_path / "master.dss")
    for share, steps in ((1, 1e-6), (0.2, 1)):
        engine.run(f"set loadmult={share}")
        engine.solve(controls=True)
        taps = engine.taps(feeder.model_copy(update={"regulators": BANK}))
        positions = solved(feeder, share, relays=True)[2]
        mean = np.mean(list(taps.values()))
        assert positions["taps"]["ra"] == pytest.approx(mean, abs=steps * 0.00625)
        assert positions["capacitors"] == engine.capacitors(feeder) == {"ca": share == 1}
    assert regulator.tap - mean > 0.02


def test_a_relay_that_reads_the_weak_phase_is_calibrated_to_rest(tmp_path):
    text = f"""{HEAD}\
New Transformer.t buses=[a r] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.1
New RegControl.t transformer=t winding=2 vreg=123 ptratio=60 band=1 ptphase=2
New Load.r phases=1 bus1=r.2 kv=7.2 kw=1200 kvar=900
{BASES}"""
    feeder, notes = imported(tmp_path, text)
    expected = OpenDss(tmp_path / "master.dss").taps(feeder)
    assert solved(feeder, relays=True)[2]["taps"] == pytest.approx(expected)
    assert any(note.startswith("Moved regulators' targets") for note in notes)


def test_an_ungrounded_capacitor_switches_off_on_a_feeder_with_phases(tmp_path):
    text = f"""{HEAD}\
New Capacitor.c bus1=a bus2=a.4.4.4 kv=12.47 kvar=300
New CapControl.c capacitor=c element=Line.trunk type=kvar on=200 off=-100
{BASES}"""
    feeder = imported(tmp_path, text, phases=True).feeder
    states = [solved(feeder, share, relays=True)[2]["capacitors"]["c"] for share in (1, 0.1)]
    assert states == [True, False]


def test_a_meshed_equivalent_keeps_loops_shifts_sources_and_ratings(tmp_path):
    text = BALANCED.replace("Open Line.tie 2", SECOND_SOURCE)
    feeder = imported(tmp_path, text, meshed=True).feeder
    voltages, true_voltages = solved(feeder)[0], theirs(text)[1]
    assert {bus: voltages[bus] for bus in true_voltages} == pytest.approx(true_voltages, abs=2e-4)
    branches = by_id(feeder.branches)
    assert (branches["one"].max_amps, branches["two"].max_amps) == pytest.approx((200, 200))
    assert (branches["shop"].max_mva, branches["shop"].max_mw) == (0.75, None)
    assert [source.angle_deg for source in feeder.sources] == [0, -63]


def test_an_open_delta_bank_and_missing_voltage_bases(tmp_path):
    text = f"""{HEAD}\
New Transformer.ab phases=1 buses=[a.1.2 r.1.2] conns=[delta delta] kvs=[12.47 12.47] xhl=0.01
~ %loadloss=0.01 taps=[1 1.05]
New Transformer.cb like=ab buses=[a.3.2 r.3.2]
New Line.jumper phases=1 bus1=a.2 bus2=r.2 switch=yes
New Transformer.t buses=[r lv] conns=[delta wye] kvs=[12.47 0.4] kvas=[100 100]
New Load.lv bus1=lv kv=0.4 kw=150 pf=1
Set normvminpu=0.92 normvmaxpu=1.08
"""
    feeder, notes = imported(tmp_path, text)
    assert by_id(feeder.branches)["ab"].tap == pytest.approx(1 / 1.05)
    low = by_id(feeder.buses)["lv"]
    assert (low.kv, low.v_min_pu, low.v_max_pu) == (0.4, 0.92, 1.08)
    assert "Nominal load breaks the MW limit of branch t." in notes


def test_phases_on_separate_routes_are_no_loop(tmp_path):
    text = f"""{HEAD}\
New Line.bc phases=2 bus1=a.2.3 bus2=b.2.3 switch=yes
New Line.in phases=1 bus1=a.1 bus2=m.1 switch=yes
New Line.out phases=1 bus1=m.1 bus2=b.1 switch=yes
New Load.b bus1=b kv=12.47 kw=100
"""
    feeder, notes = imported(tmp_path, text)
    assert set(by_id(feeder.branches)) == {"trunk", "bc", "in"}
    assert any("other phases" in note and note.endswith(": out.") for note in notes)


def test_a_master_from_windows_runs_without_side_effects(tmp_path, monkeypatch):
    folder = tmp_path / "my feeder"
    (folder / "Parts").mkdir(parents=True)
    (folder / "Parts" / "Head.DSS").write_text(HEAD + "redirect ..\\shapes.dss", encoding="utf-16")
    (folder / "shapes.dss").write_text(
        "New Loadshape.day npts=2 mult=(file=DAY.csv) action=dblsave"
    )
    (folder / "day.csv").write_text("1\n0.5\n")
    (folder / "xy.csv").write_text("head,0,0\r\nA,3,4\r\n", encoding="utf-8-sig")
    (folder / "master.dss").write_text(f"""\
/* Not this:
New Load.ghost bus1=a kw=1 */
Redir "parts\\head.dss" ! nor this
Load.a.kw=600 kvar=0 // nor this
New Energymeter.m Line.trunk
Set datapath="{folder}" demandinterval=true editor=notepad
Solve mode=yearly
BusCoords XY.CSV
Show voltages
Plot circuit
Export voltages "{folder / "voltages.csv"}"
Save circuit dir="{folder}"
DOScmd echo > "{folder / "shell.txt"}"
""")
    monkeypatch.chdir(tmp_path)
    before = set(tmp_path.rglob("*"))
    feeder, notes = import_feeder("my feeder/master.dss")
    bus = by_id(feeder.buses)["a"]
    assert (bus.nominal_mw, bus.x, bus.y) == (0.6, 3, 4)
    assert (Path.cwd(), set(tmp_path.rglob("*"))) == (tmp_path, before)
    assert any("doscmd, export, plot, save" in note for note in notes)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("Redirect absent.dss", "line 6: cannot find the file 'absent.dss'"),
        ("Redirect MASTER.dss", "line 6: master.dss includes itself"),
        ("Frobnicate", "line 6: 'Frobnicate' is not an OpenDSS command"),
        ("New Generator.g bus1=a usermodel=mine.dll", "line 6: loads a user-written model"),
        ("New Line.x bus1=a bus2=b linecode=absent", "line 6: .*absent"),
        ("New Transformer.t buses=[a b] kvs=[12.47 0]", "transformer.t has a rated voltage of 0"),
        ("Clear", "defines no circuit"),
        ("New Line.x bus1=a bus2=b\nNew Line.y bus1=b bus2=head", "a loop runs through.*--meshed"),
        ("New Line.x bus1=p bus2=q\nNew Load.q bus1=q kw=5", "island with load.*buses p, q"),
        ("New Vsource.two bus1=a basekv=12.47", "2 sources, at buses head, a"),
    ],
)
def test_refusals_name_their_cause(tmp_path, more, message):
    with pytest.raises(InputError, match=f"master.dss: .*{message}"):
        imported(tmp_path, HEAD + more)


def test_a_stalled_engine_is_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr(master_file, "MAX_ENGINE_SECONDS", 0.001)
    with pytest.raises(InputError, match="did not finish"):
        imported(tmp_path, HEAD)


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "dss", None)
    with pytest.raises(InputError, match=r"feedermarket\[opendss\]"):
        imported(tmp_path, HEAD)


def test_a_damaged_script_is_read_or_refused(tmp_path):
    rng, master, refused = random.Random(1), tmp_path / "master.dss", 0
    pieces = [*"\"'([{=,~!\n\0\\", "/*", "\nredirect ", "\ncompile .", "\nbuscoords ", " file="]
    for _ in range(300):
        text = list(UNBALANCED)
        for _ in range(3):
            text[rng.randrange(len(text))] = rng.choice(pieces)
        master.write_text("".join(text))
        try:
            assert all("\n" not in command for *_, command in Script(master, tmp_path).commands)
        except InputError:
            refused += 1
    assert 0 < refused < 300
