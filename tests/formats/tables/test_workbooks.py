import random
import re
import zipfile
import zlib
from datetime import date, datetime, time, timedelta

import pytest

from feedermarket.core.errors import InputError
from feedermarket.dayahead.case import Case
from feedermarket.formats.markets.scenarios import read_metered, read_scenarios
from feedermarket.formats.markets.submissions import read_registrations
from feedermarket.formats.tables import workbooks
from feedermarket.formats.tables.headers import Column
from feedermarket.formats.tables.reading import parse_table, read_table
from tests.support.files.documents import damaged, refusal, small_document
from tests.support.files.workbooks import workbook

SHEET = "xl/worksheets/sheet1.xml"
ROWS = [["id", "mw"], [7.0, 1.234]]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "book.xlsx"


def rewrite(path, change, part=SHEET):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in (parts | {part: change(parts[part])}).items():
            archive.writestr(name, content)


def megawatts(path):
    table = read_table(path, ("id", "mw"))
    values = table.numbers([table.at["mw"]])[:, 0].tolist()
    table.check()
    return dict(zip((table.text(row, "id") for row in table.rows), values, strict=True))


def test_scenarios_readings_and_registrations_come_from_their_own_sheets(path):
    register = [["ID", "Participant", "Bus", "Kind", "Capacity MW"], [5, "a", 2.0, "Fixed load", 1]]
    output = [
        ["July"],
        [],
        [None, "Period", "PV-A", "pv-b"],
        [None, 1, 0.25, 0],
        [None, 2, 1.125, 1],
    ]
    scenarios = [["period", "scenario", "pv-a", "pv-b"], [1, 1, 0, 0], [2, 1, 1, 1], [2, 2, 2, 0]]
    workbook(path, {"Register": register, "Meters": output, "Scenarios": scenarios})
    case = Case.parse(small_document())
    assert read_scenarios(path, case).output_mw[1].tolist() == [[1, 1], [2, 0]]
    assert read_metered(f"{path}#meters", case).output_mw[1].tolist() == [[1.125, 1]]
    (unit,) = read_registrations(path)
    assert (unit.id, unit.bus, unit.kind) == ("5", "2", "fixed_load")
    assert "sheets Meters, Scenarios; name one" in refusal(read_metered, path, case)
    assert "has no sheet 'x', only Register" in refusal(read_metered, f"{path}#x", case)


def test_a_hidden_sheet_and_a_wrongly_stated_size_are_passed_over(path):
    workbook(path, {"New": ROWS, "Old": [["id", "mw"], [7, 9]]}, hidden=["Old"])
    rewrite(path, lambda xml: xml.replace(b'ref="A1:B2"', b'ref="A1:A1"'))
    assert megawatts(path) == {"7": 1.234}


def test_a_stored_number_is_not_doubted_beside_text_with_a_decimal_comma(path):
    assert megawatts(workbook(path, {"S": [*ROWS, ["b", "0,5"]]})) == {"7": 1.234, "b": 0.5}


def test_dates_and_times_come_as_text(path):
    late = datetime.fromisoformat("2026-07-01 00:59:59.999")
    cells = [date(2026, 7, 1), late, time(13), timedelta(hours=24), True]
    table = read_table(workbook(path, {"S": [list("abcde"), cells]}), ["a"])
    expected = ["2026-07-01", "2026-07-01 01:00:00", "13:00:00", "24:00:00", "TRUE"]
    assert table.rows[0].cells == expected


@pytest.mark.parametrize(("saved", "value"), [(b"", None), (b"0", None), (b"2.5", 2.5)])
def test_a_formula_counts_only_with_its_saved_value(path, saved, value):
    workbook(path, {"S": [["id", "mw"], ["a", "=5/2"]]})
    rewrite(path, lambda xml: re.sub(rb"<v ?/>|<v></v>", b"<v>%s</v>" % saved, xml))
    if value:
        assert megawatts(path) == {"a": value}
    else:
        assert "#S: row 2, column mw: is a formula with no saved value" in refusal(megawatts, path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda xml: xml + b" " * 2**21, "1 MB unpacked"),
        (lambda xml: b"<a>" * 99 + b"</a>" * 99, "64 levels"),
        (lambda xml: b'<!DOCTYPE a [<!ENTITY b "c">]><a/>', "document type"),
        (lambda xml: xml.replace(b'<row r="2"', b'<row r="2000000000"'), "1,000 rows"),
        (lambda xml: xml[:-30], "damaged workbook"),
    ],
)
def test_limits(path, monkeypatch, change, message):
    monkeypatch.setattr(workbooks, "MAX_UNPACKED_BYTES", 2**20)
    monkeypatch.setattr(workbooks, "MAX_SHEET_ROWS", 1000)
    rewrite(workbook(path, {"S": ROWS}), change)
    assert message in refusal(megawatts, path)


@pytest.mark.parametrize(
    ("method", "padding", "message"),
    [(zipfile.ZIP_BZIP2, b"", "unusual way"), (zipfile.ZIP_DEFLATED, b" " * 9, "damaged workbook")],
)
def test_a_part_whose_size_cannot_be_trusted_is_refused(path, method, padding, message):
    with zipfile.ZipFile(workbook(path, {"S": ROWS})) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, content in parts.items():
            archive.writestr(name, content + padding)
            entry = archive.getinfo(name)
            entry.file_size, entry.CRC = len(content), zlib.crc32(content)
    assert message in refusal(megawatts, path)


def test_other_names_optional_columns_titles_and_units():
    columns = [
        Column("r_ohm", "resistance"),
        Column("x", optional=True),
        Column("b", optional=True),
    ]
    table = parse_table(b"Lines\nB;Resistance\n[S];(Ohm)\n1;0,5\n", "t", columns, units=["ohm"])
    assert (table.columns, table.at) == ([1], {"r_ohm": 1, "b": 0})
    assert (table.titles[0].cells, table.units.cells) == (["Lines"], ["[S]", "(Ohm)"])
    assert table.numbers(table.columns).tolist() == [[0.5]]
    assert "appears twice" in refusal(parse_table, b"R ohm,resistance\n1,2", "t", columns)


def test_a_damaged_workbook_is_read_or_refused(path):
    rng, whole, refused = random.Random(1), workbook(path, {"S": ROWS}).read_bytes(), 0
    for turn in range(120):
        path.write_bytes(whole if turn % 2 else damaged(whole, rng))
        if turn % 2:
            rewrite(path, lambda xml: damaged(xml, rng), rng.choice([SHEET, "xl/workbook.xml"]))
        try:
            megawatts(path)
        except InputError:
            refused += 1
    assert refused > 60
