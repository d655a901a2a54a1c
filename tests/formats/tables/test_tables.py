import csv
import json
import random
from decimal import Decimal

import pytest

from feedermarket.core.errors import InputError
from feedermarket.dayahead.case import Case
from feedermarket.formats.markets.scenarios import read_metered, read_scenarios
from feedermarket.formats.tables.reading import read_table
from feedermarket.formats.tables.writing import format_csv
from tests.support.files.documents import damaged, refusal, small_document

PLAIN = "period,scenario,pv-a,pv-b\n1,1,0.25,0\n2,1,1.125,0.5\n2,2,0.75,1.5\n"
OUTPUT_MW = [[[0.25, 0]], [[1.125, 0.5], [0.75, 1.5]]]
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table.csv"


@pytest.fixture
def read(path):
    def read(content, reader=read_scenarios, names=("pv-a", "pv-b")):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        text = json.dumps(small_document()).replace("pv-a", names[0]).replace("pv-b", names[1])
        return [table.tolist() for table in reader(path, Case.parse(json.loads(text))).output_mw]

    return read


SAVED_AS = {
    "plain": PLAIN,
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "Unicode text": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "old Mac": PLAIN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"') + '"',
    "separator hint": "sep=;\n" + EUROPEAN,
    "title rows": "Solar output, by period, in MW\nPeriod;July\n;;;\n" + EUROPEAN,
    "blank rows and columns": PLAIN.replace("\n", ",,\n\n,,,,,\n"),
    "capitals and spaces": PLAIN.upper().replace(",", " , "),
    "an index column": "".join(f"{i or ''},{row}\n" for i, row in enumerate(PLAIN.split())),
    "remarks": PLAIN.replace("pv-b", "pv-b,Remarks").replace("1.5", "1.5,2 clouds"),
    "another order": "pv-b,scenario,period,pv-a\n.5,x,2.0,1.125\n0,x,1,25e-2\n1.5,y,2,0.75",
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_the_way_a_table_is_saved_changes_nothing(read, way):
    assert read(SAVED_AS[way]) == OUTPUT_MW


@pytest.mark.parametrize(
    ("name", "encoding"), [("Süd", "cp1252"), ("Łódź", "cp1250"), ("Юг", "cp1251"), ("南", "cp932")]
)
def test_the_code_page_is_the_one_that_spells_the_ids(read, name, encoding):
    assert read(PLAIN.replace("pv-a", name).encode(encoding), names=(name, "pv-b")) == OUTPUT_MW


@pytest.mark.parametrize("names", [("PV", "pv"), ("Period", "scenario")])
def test_ids_that_resemble_other_columns_keep_their_own(read, names):
    assert read(PLAIN.replace("pv-a,pv-b", ",".join(names)), names=names) == OUTPUT_MW


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.75", "", "row 4, column pv-a: is blank"),
        ("0.75", "NaN", "row 4, column pv-a: must be a number, not 'NaN'"),
        ("0.75", "750", "row 4, column pv-a: 750 MW is not between 0 and the capacity, 2 MW"),
        ("1.5", "-1", "row 4, column pv-b: -1 MW is not between"),
        ("0.75", "0,75", "row 4: has more cells than the header's 4"),
        ("1.125", '"1,125"', "row 3, column pv-a: '1,125' is ambiguous; write 1125 or 1,1250"),
        ("2,2,", "2,1,", "row 4: period 2, scenario 1 is already in row 3"),
        ("1,1,0.25", "0,1,0.25", "row 2, column period: must be a whole number from 1 to 2"),
        ("pv-b", "pv-c", "row 1: the header has no column 'pv-b'"),
        ("b\n1,1,0.25,0", "b,weight\n1,1,0.25,0,50%", "row 1, column weight: is not period or"),
        ("pv-b", "pv-b,PV-A", "row 1, column PV-A: appears twice"),
        ("2,1,1.125,0.5\n2,2,0.75,1.5\n", "", "period 2: has no rows"),
        ("period,scenario,pv-a,pv-b", "", "has no header row"),
        ("period", "PK\x03\x04", "is a workbook or zip archive"),
    ],
)
def test_faults_name_file_row_and_column(read, old, new, message):
    assert f"table.csv: {message}" in refusal(read, PLAIN.replace(old, new))


def test_faults_come_together(read):
    assert "3 problems" in refusal(read, PLAIN + "2,2,0,0\n2,3,x,9\n")


def test_a_certain_period_without_rows_takes_its_forecast(read):
    assert read("period,pv-a,pv-b\n2,1,0.5\n", read_metered) == [[[0.25, 0.25]], [[1, 0.5]]]


def test_a_period_is_metered_once(read):
    twice = "period,pv-a,pv-b\n2,1,0.5\n2,1,0.6\n"
    assert "row 3: period 2 is already in row 2" in refusal(read, twice, read_metered)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234"], [1.234]),
        (["1.234"], [1.234]),
        (["1.234,5", "2,125", "1 000"], [1234.5, 2.125, 1000]),
        (["1,234.5", "2.125", "1,000,000", "−1"], [1234.5, 2.125, 1e6, -1]),
    ],
)
def test_numerals(path, cells, values):
    path.write_text("n;x\n" + "".join(f"1;{cell}\n" for cell in cells), encoding="utf-8")
    table = read_table(path, ["n", "x"])
    assert table.numbers(table.columns)[:, 1].tolist() == values


def test_a_point_among_decimal_commas_may_group_thousands(read):
    assert "'1.125' is ambiguous" in refusal(read, EUROPEAN.replace("1,125", "1.125"))


def test_written_text_is_no_formula_and_numbers_stay_numbers():
    content = format_csv(["a"], [["=1+1", " @x", "-a", "a;=1", "a-b", Decimal("-1E-9"), None]])
    _, row = csv.reader(content.decode("utf-8-sig").splitlines())
    assert row == ["'=1+1", "' @x", "'-a", "a;'=1", "a-b", "-0.000000001", ""]


def test_damage_gives_scenarios_or_an_input_error(path):
    rng, case, refused = random.Random(3), Case.parse(small_document()), 0
    for _ in range(2000):
        path.write_bytes(damaged(rng.choice([PLAIN, EUROPEAN]).encode(), rng))
        try:
            read_scenarios(path, case)
        except InputError as error:
            assert str(error).startswith(str(path))
            refused += 1
    assert 1000 < refused < 2000
