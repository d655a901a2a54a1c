"""What OpenDSS reads is read the same, refused by name, or said to differ, with figures."""

import re

import pytest
from pytest import approx

from feedermarket import InputError, check_feeder, import_feeder
from feedermarket.formats.feeders import import_network
from feedermarket.formats.feeders.notes import DIFFERS
from feedermarket.formats.feeders.opendss.script import Script
from tests.support.markets.circuits import CIRCUITS, OpenDss

pytest.importorskip("dss")

SOURCE = "New Circuit.demo bus1=sub basekv=12.47 mvasc3=1e7 mvasc1=1e7\n"
BASES = "Set VoltageBases=[12.47 4.16 0.208]\nCalcVoltageBases\n"
POSITIVE = f"""\
New Circuit.demo bus1=sub basekv=7.2 phases=1 r1=0.1 x1=0.4
Set CktModel=Positive
New Line.a phases=1 bus1=sub bus2=town r1=0.5 x1=1 c1=0 length=1 normamps=300
New Transformer.t phases=1 buses=[town mill] kvs=[7.2 2.4] kvas=[500 500] xhl=4
New Load.town phases=1 bus1=town kv=7.2 kw=1000 kvar=300 vminpu=0.8
New Generator.g phases=1 bus1=mill kv=2.4 kw=200 pf=1
New Capacitor.c phases=1 bus1=town kv=7.2 kvar=50
{BASES}"""
# The neutral stands some 40 V above earth.
RAISED_NEUTRAL = f"""{SOURCE}\
New Transformer.t phases=1 windings=3 xhl=2 xht=2 xlt=1.3 buses=[sub.1.4 house.1.4 house.4.2]
~ kvs=[7.2 0.12 0.12] kvas=[50 50 50] %rs=[0.6 1.2 1.2]
New Reactor.bond phases=1 bus1=sub.4 bus2=house.4 r=0.01 x=0
New Reactor.earth phases=1 bus1=sub.4 bus2=sub.0 r=15 x=0
New Load.house phases=1 bus1=house.1.2 kv=0.24 kw=20 pf=1
{BASES}"""
OPEN_WYE = f"""{SOURCE}\
New Transformer.one phases=1 buses=[sub.1 c.1.2] kvs=[7.2 4.16] kvas=[900 900] xhl=4 %rs=[1 1]
New Transformer.two like=one buses=[sub.2 c.2.3]
New Load.pump bus1=c conn=delta kv=4.16 kw=1100 kvar=400 vminpu=0.8
{BASES}"""


def written(folder, text):
    (folder / "master.dss").write_text(text)
    return folder / "master.dss"


def gaps(notes):
    """Of the warning: kW taken, kW lost and a voltage, each ours and then OpenDSS's."""
    [note] = (own for own in notes if own.startswith(DIFFERS))
    pairs = re.findall(r"([\d,.]+)(?: kW)? against ([\d,.]*\d)", note)
    return [tuple(float(text.replace(",", "")) for text in pair) for pair in pairs]


def test_a_positive_sequence_model_stands_for_three_phases(tmp_path):
    path = written(tmp_path, POSITIVE)
    feeder, notes, [unit], _ = import_network(path, meshed=True)
    line, transformer, _ = feeder.branches
    assert {bus.id: bus.nominal_mw for bus in feeder.buses}["town"] == approx(3)
    assert (line.r_pu, line.max_amps) == approx((0.5 / 12.47**2, 300), rel=1e-4)
    assert (transformer.max_mva, unit.mw) == approx((1.5, 0.6))
    town = OpenDss(path).circuit.ActiveBus("town")
    assert check_feeder(feeder).lowest_voltage_pu == approx(town.puVmagAngle[0], abs=1e-5)
    assert not any(note.startswith(DIFFERS) for note in notes)
    with pytest.raises(InputError, match=r"positive-sequence model.*no phases"):
        import_feeder(path, phases=True)
    with pytest.raises(InputError, match=r"CktModel=Positive.*line\.b"):
        import_feeder(written(tmp_path, POSITIVE + "New Line.b bus1=town bus2=far"))


def test_a_raised_neutral_is_no_phase_and_its_earthing_counts(tmp_path):
    feeder, notes = import_feeder(written(tmp_path, RAISED_NEUTRAL))
    assert check_feeder(feeder).lowest_voltage_pu == approx(0.9885, abs=2e-4)
    assert gaps(notes)[1] == approx((0.216, 0.216), abs=1e-3)


def test_an_open_wye_bank_has_opendsss_losses_and_its_unbalance_is_reported(tmp_path):
    path = written(tmp_path, OPEN_WYE)
    feeder, notes = import_feeder(path)
    taken, lost, (pu, their_pu) = gaps(notes)
    true_kw = 1000 * OpenDss(path).intake_mw
    assert taken == approx((true_kw, true_kw), abs=0.2)
    assert lost == approx((true_kw - 1100, true_kw - 1100), rel=0.01)
    assert 1000 * check_feeder(feeder).losses_mw == approx(lost[0], abs=0.01)
    assert abs(pu - their_pu) > 0.01


def test_four_wire_and_floating_deltas_gain_no_ratio_that_their_windings_lack(tmp_path):
    feeder, _ = import_feeder(written(tmp_path, CIRCUITS["open-wye"]))
    assert [branch.tap for branch in feeder.branches] == approx([1] * 4, abs=2e-3)


def test_losses_that_the_equivalent_misses_are_reported(tmp_path):
    # One leg gives what the other takes, so the service has losses and no net flow.
    text = RAISED_NEUTRAL.replace("house.1.2 kv=0.24", "house.1.4 kv=0.12")
    text += "New Generator.roof phases=1 bus1=house.2.4 kv=0.12 kw=20 pf=1"
    path = written(tmp_path, text)
    _, (lost_kw, true_kw), _ = gaps(import_feeder(path).notes)
    assert true_kw == approx(1000 * OpenDss(path).intake_mw, abs=1e-3)
    assert lost_kw < true_kw / 10


@pytest.mark.parametrize("phases", [False, True])
def test_limits_that_equal_opendsss_defaults_count_if_they_are_stated(tmp_path, phases):
    text = f"""{SOURCE}\
New Linecode.rated r1=0.5 x1=1 normamps=400
New Linecode.copy like=rated
New Linecode.later r1=0.5 x1=1
~ normamps=400
New Linecode.bare r1=0.5 x1=1 emergamps=700
New Wiredata.wire rac=1 gmrac=0.01 radius=0.01
New Linespacing.flat nconds=3 nphases=3 x=[0 1 2] h=[9 9 9]
New Line.coded bus1=sub bus2=a linecode=rated r1=0.4
New Line.copied bus1=sub bus2=b linecode=copy
New Line.later bus1=sub bus2=c linecode=later
New Line.own bus1=sub bus2=d linecode=bare normamps=400
New Line.bare bus1=sub bus2=e linecode=bare
New Line.plain bus1=sub bus2=f
New Line.spaced bus1=sub bus2=g spacing=flat wires=[wire wire wire]
New Xfmrcode.code kvs=[12.47 4.16] kvas=[100 100] normhkva=110
New Transformer.t buses=[sub t] xfmrcode=code
New Transformer.u buses=[sub u] kvs=[12.47 4.16] kvas=[100 100] normhkva=110
New Transformer.v buses=[sub v] kvs=[12.47 4.16] kvas=[100 100]
New Load.a bus1=a kv=12.47 kw=300
{BASES}Set normvmin=0.95 normvmaxpu=1.05
"""
    feeder, notes = import_feeder(written(tmp_path, text), phases=phases, meshed=True)
    assert {(bus.v_min_pu, bus.v_max_pu) for bus in feeder.buses} == {(0.95, 1.05)}
    amps_per_mva = 1000 / 3**0.5 / 12.47
    amps = {e.id: e.max_amps for e in feeder.elements} | {
        own.id: own.max_mva * amps_per_mva if own.max_mva else own.max_amps
        for own in feeder.branches
    }
    assert amps == approx(
        dict.fromkeys(("coded", "copied", "later", "own"), 400)
        | dict.fromkeys(("bare", "plain", "spaced"))
        | {"t": 0.11 * amps_per_mva, "u": 0.11 * amps_per_mva, "v": 0.1 * amps_per_mva}
    )
    assert not any(note.startswith(DIFFERS) for note in notes)


@pytest.mark.parametrize(
    "content",
    [
        b"New Load.a kw=30 enabled=y\0\r\n",
        b"\0New Load.a kw=30\0\0 enabled=y ! a\0b",
        b"! 25 \xc2\xb0C, Gr\x81n\nNew Load.a kw=30 enabled=y // \x8d\n/* \x90\n\x81 */",
        "New Load.a kw=30 enabled=y".encode("utf-16-le"),
    ],
)
def test_stray_bytes_that_opendss_passes_over_are_passed_over(tmp_path, content):
    (tmp_path / "master.dss").write_bytes(content)
    [(*_, command)] = Script(tmp_path / "master.dss", tmp_path).commands
    assert command == "new Load.a kw=30 enabled=y"


def test_a_nul_that_splits_a_figure_is_refused_with_its_line(tmp_path):
    with pytest.raises(InputError, match="line 2: has a NUL byte"):
        Script(written(tmp_path, "Clear\nNew Load.a kw=30\x0000"), tmp_path)


@pytest.mark.parametrize("phases", [False, True])
def test_a_cut_off_load_of_mvar_alone_is_refused(tmp_path, phases):
    text = f"{SOURCE}New Line.x bus1=p bus2=q\nNew Load.q bus1=q kw=0 kvar=50"
    with pytest.raises(InputError, match=r"island with load|no source feeds"):
        import_feeder(written(tmp_path, text), phases=phases)
