"""The columns `phases` and `connection`, in every table that has them."""

import pytest

from feedermarket.core.errors import InputError
from feedermarket.formats.markets.offers import read_offers
from feedermarket.formats.markets.submissions import read_bids, read_registrations
from tests.support.files.workbooks import workbook

TABLE = """\
id,participant,bus,kind,PHASES,Connection,capacity_mw,forecast_mw,sigma_mw
roof,acme,2,renewable, AC ,Delta,1,0.5,0.1
barn,acme,2,renewable,b,,1,0.5,0.1
field,acme,2,renewable,,,1,0.5,0.1
"""
readers = pytest.mark.parametrize("read", [read_bids, read_registrations])


def written(folder, text):
    (path := folder / "table.csv").write_text(text)
    return path


@readers
def test_any_letter_case_and_order_in_csv_or_a_workbook(tmp_path, read):
    found = read(written(tmp_path, TABLE))
    expected = [("ca", "delta"), ("b", None), (None, None)]
    assert [(unit.phases, unit.connection) for unit in found] == expected
    assert read(written(tmp_path, TABLE.replace("PHASES", "Phase"))) == found
    workbook(tmp_path / "table.xlsx", {"Units": [line.split(",") for line in TABLE.splitlines()]})
    assert read(tmp_path / "table.xlsx") == found


@readers
def test_a_fault_is_named_by_row_and_column(tmp_path, read):
    with pytest.raises(InputError) as caught:
        read(written(tmp_path, TABLE.replace("Delta", "star").replace(",b,", ",3,")))
    assert list(map(str, caught.value.problems)) == [
        "row 2, column Connection: must be wye or delta, not 'star'",
        "row 3, column PHASES: must be some of a, b and c, such as bc, not '3'",
    ]


def test_a_resources_rows_agree_on_its_phases(tmp_path):
    table = "id,participant,bus,kind,phases,mw,price\ng,acme,2,generator,ca,1,20\ng,,,,,1,30\n"
    [unit] = read_bids(written(tmp_path, table + "g,,,,AC,1,40\n"))
    assert (unit.phases, len(unit.blocks)) == ("ca", 3)
    with pytest.raises(InputError, match="row 4, column phases: differs from row 2"):
        read_bids(written(tmp_path, table + "g,,,,b,1,40\n"))


def test_access_on_each_phase_is_a_bid_of_its_own(tmp_path):
    rows = (f"acme,2,injection,{p},1,{30 - n}\n" for n, p in enumerate(("a", "b", "A", "")))
    table = written(tmp_path, "participant,bus,direction,phases,mw,price\n" + "".join(rows))
    found = [(bid.get("phases"), len(bid["blocks"])) for bid in read_offers(table)["bids"]]
    assert found == [("a", 2), ("b", 1), (None, 1)]
