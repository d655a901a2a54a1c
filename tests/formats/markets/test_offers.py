import json
import random

import pytest

from feedermarket.core.errors import InputError
from feedermarket.formats.markets.cases import read_case
from feedermarket.formats.markets.submissions import read_bids
from tests.support.files.documents import damaged, refusal, small_document
from tests.support.files.workbooks import workbook

TABLE = """\
id,participant,bus,kind,period,mw,price,reserve_increase_mw,reserve_increase_price,q_ratio
gen,acme,2,Generator,,0.5,20,0.25,45,
gen,,,,,0.75,35,,,
gen,,,,2,1.5,-5,,,
town,city,3,fixed load,1,1.25,,,,0.3
town,city,3,fixed load,2,2,,,,0.3
"""
RESOURCES = [
    {
        "id": "gen",
        "participant": "acme",
        "bus": 2,
        "kind": "generator",
        "blocks": [{"mw": [0.5, 1.5], "price": [20, -5]}, {"mw": [0.75, 0], "price": [35, -5]}],
        "reserve_increase": {"mw": 0.25, "price": 45},
    },
    {"id": "town", "participant": "city", "bus": 3, "kind": "fixed_load"}
    | {"mw": [1.25, 2], "q_ratio": 0.3},
]
ACCESS = "participant,bus,direction,block,mw,price\na,2,Injection,2,1,5\na,2,injection,1,1,9\n"


@pytest.fixture
def saved(tmp_path):
    def save(content, name="bids.csv"):
        (tmp_path / name).write_text(content if isinstance(content, str) else json.dumps(content))
        return tmp_path / name

    return save


def test_a_table_gives_what_json_gives(saved, tmp_path):
    expected = read_bids(saved(RESOURCES, "bids.json"))
    rows = [line.split(",") for line in TABLE.splitlines()]
    assert read_bids(saved(TABLE)) == expected
    assert read_bids(saved(TABLE.replace(",", ";").replace(".", ",")), 2) == expected
    assert read_bids(workbook(tmp_path / "bids.xlsx", {"Bids": rows})) == expected


def test_a_case_names_its_resources(saved):
    document = small_document() | {"resources": "bids.csv", "forecast_correlation": 0}
    assert read_bids(saved(TABLE)) == read_case(saved(document, "case.json")).resources
    saved(ACCESS)
    assert "is no table of resources" in refusal(read_case, saved(document, "case.json"))


def test_bids_for_access_follow_their_block_numbers(saved):
    (bid,) = read_bids(saved(ACCESS))
    assert (bid.direction, [block.price for block in bid.blocks]) == ("injection", [9, 5])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.75,35", "0.75,", "row 3, column price: a block needs its price"),
        ("0.75,35", "0.5,20", "row 3: repeats the block in row 2"),
        ("0.75,35", "0.75,15", "(gen).blocks[1].price: out of order in period 1"),
        ("gen,,,,2", "gen,,4,,2", "row 4, column bus: differs from row 2"),
        ("gen,,,,2", "gen,,,,3", "row 4, column period: must be a whole number from 1 to 2"),
        ("load,2,2", "load,1,2", "row 6, column mw: differs from row 5"),
        ("load,2,2", "load,2,", "row 5: begins a bid that has no mw in period 2"),
        ("q_ratio", "q_ration", "column q_ration: holds figures, but is no field"),
        ("acme", "", "row 2, column participant: is blank"),
        ("kind", "sort", "has no column 'kind'"),
    ],
)
def test_faults_are_named(saved, old, new, message):
    assert message in refusal(read_bids, saved(TABLE.replace(old, new)), 2)


def test_a_damaged_table_is_read_or_refused(saved):
    rng, path, refused = random.Random(2), saved(""), 0
    for _ in range(500):
        path.write_bytes(damaged(rng.choice([TABLE, ACCESS]).encode(), rng))
        try:
            read_bids(path)
        except InputError:
            refused += 1
    assert 200 < refused < 500
