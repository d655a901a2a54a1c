"""Feeders from bus and branch tables."""

import math
import random
import re

import pytest

from feedermarket.core.errors import InputError
from feedermarket.formats.feeders import import_feeder
from tests.support.files.feeder_files import damaged, solved
from tests.support.files.workbooks import workbook
from tests.support.manual import text_of

BUSES, BRANCHES = re.findall(r"```csv\n(.*?)```", text_of("docs/guides/feeders.md"), re.DOTALL)[:2]


@pytest.fixture
def imported(tmp_path):
    def read(buses=BUSES, branches=BRANCHES, name=""):
        (tmp_path / "north_Buses.csv").write_text(buses)
        (tmp_path / "north_lines.csv").write_text(branches)
        return import_feeder(tmp_path / name)

    return read


def test_the_manuals_tables(imported):
    feeder, _ = imported()
    assert (feeder.substation, feeder.substation_voltage_pu) == ("sub", 1.02)
    assert [bus.nominal_mw for bus in feeder.buses] == pytest.approx([0, 0.8, 0.15])
    assert [branch.r_pu for branch in feeder.branches] == pytest.approx([0.6 / 121, 1.2 / 121])
    assert feeder.branches[0].max_mw == pytest.approx(0.9 * 3**0.5 * 11 * 0.2)


def test_other_ways_to_save_and_name_them(imported, tmp_path):
    sheets = {"A": BRANCHES, "B": BUSES}
    rows = {name: [line.split(",") for line in text.splitlines()] for name, text in sheets.items()}
    workbook(tmp_path / "book.xlsx", rows)
    german = "Leitungen\n" + BRANCHES.replace(",", ";").replace(".", ",").replace("_ohm", " (Ohm)")
    expected = imported().feeder
    for feeder, _ in (
        imported(name="north_Buses.csv"),
        imported(branches=german, name="north_lines.csv"),
        import_feeder(tmp_path / "book.xlsx"),
    ):
        assert (feeder.buses, feeder.branches) == (expected.buses, expected.branches)


def test_each_row_has_its_own_form_of_impedance(imported):
    feeder, notes = imported(
        "id,kv,colour\na,20,red\nb,10,\nc,10,\nd,10,",
        "from,to,r_pu,x_pu,base_mva,r_ohm,x_ohm,r_ohm_per_km,x_ohm_per_km,length_m\n"
        "a,b,,,,1,2\nb,c,0.1,0.2,10\nc,d,,,,,,2,4,500",
    )
    assert {(b.r_pu, b.x_pu) for b in feeder.branches} == {(0.1, 0.2)}
    assert all(word in " ".join(notes) for word in ("first bus, a", "`to` side: a-b", "colour"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("r_ohm", "r", "column r: needs a known unit"),
        ("p_kw", "Load (hp)", "needs a known unit"),
        ("r_ohm", "r_pu", "base_mva"),
        ("0.6", "", "row 2: needs exactly one of r_pu"),
        ("sub,mill", "sub,mil", "row 2, column to: unknown bus 'mil'"),
        ("open", "ajar", "row 4, column status"),
        ("open", "closed", "a loop"),
        ("mill,11", "mill,", "row 3: needs a kv"),
    ],
)
def test_refusals(imported, old, new, message):
    with pytest.raises(InputError, match=message):
        imported(BUSES.replace(old, new), BRANCHES.replace(old, new))


def with_units(table, units):
    return table.replace("\n", f"\n{units}\n", 1)


def test_a_row_of_units_is_passed_over(imported):
    tables = with_units(BUSES, "-,kV,(kW),kVAr,p.u."), with_units(BRANCHES, ",,Ω,[Ohm],A,")
    assert imported(*tables) == imported()


@pytest.mark.parametrize(("units", "column"), [(",kV,MW,,", "p_kw"), (",V,kW,,", "kv")])
def test_a_row_of_units_may_not_contradict_the_header(imported, units, column):
    with pytest.raises(InputError, match=f"row 2, column {column}: .* not the header's unit"):
        imported(with_units(BUSES, units))


def test_a_table_alone(tmp_path):
    (tmp_path / "buses.csv").write_text(BUSES)
    with pytest.raises(InputError, match="two tables side by side"):
        import_feeder(tmp_path / "buses.csv")


def test_damage_gives_a_feeder_or_a_clear_error(imported):
    scraps = [*',;"\n\0é0-.', "1e999", "nan", "1e-320", "sub"]
    refused = 0
    for seed in range(150):
        tables = [BUSES, BRANCHES]
        tables[seed % 2] = damaged(tables[seed % 2], random.Random(seed), scraps)
        try:
            imported(*tables)
        except InputError as error:
            assert error.problems
            refused += 1
    assert 75 < refused < 150


def test_two_sources_exchange_what_their_angles_and_a_shift_drive(tmp_path):
    (tmp_path / "buses.csv").write_text("bus,kv,source_pu,source_deg\na,10,1,5\nb,10,1,1\n")
    lines = "from,to,r_ohm,x_ohm,shift_deg,rating_a\na,b,10,0,1,100\n"
    (tmp_path / "lines.csv").write_text(lines)
    feeder = import_feeder(tmp_path, meshed=True).feeder
    assert feeder.branches[0].max_amps == 100
    # The losses of 10 kV across 3 degrees, in 10 ohms.
    assert solved(feeder)[1] == pytest.approx((20 * math.sin(math.radians(1.5))) ** 2 / 10)
    with (tmp_path / "buses.csv").open("a") as file:
        file.write("Total,20,2,6\n")
    with pytest.raises(InputError, match="row 4: bus 'Total' is a source that no branch"):
        import_feeder(tmp_path, meshed=True)


def test_accents_saved_apart_and_dashes_for_units_change_nothing(tmp_path):
    (tmp_path / "buses.csv").write_text("bus,kv\n,-\nsub,11\nMu\u0308hle,11\n", "utf-8")
    branches = "from,to,r_ohm,x_ohm\n{},-,-\nsub,M\xfchle,0.6,0.8\n"
    (tmp_path / "branches.csv").write_text(branches.format(","), "utf-8")
    assert [bus.id for bus in import_feeder(tmp_path).feeder.buses] == ["sub", "M\xfchle"]
    (tmp_path / "branches.csv").write_text(branches.format("sub,M\xfchle"), "utf-8")
    with pytest.raises(InputError, match="row 2: has dashes in place of its figures"):
        import_feeder(tmp_path)
