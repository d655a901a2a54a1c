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
LINKED_TABLE = """\
id,participant,bus,kind,period,mw,price,sigma_mw,ramp_up_mw_per_hour,initial_mw,\
charge_mw,discharge_mw,capacity_mwh,min_mwh,initial_mwh,charge_efficiency,use_mw,discharge_price
gen,acme,2,generator,,1.5,20,,0.5,0.25,,,,,,,,
town,city,3,fixed_load,1,1.25,,0.125,,,,,,,,,,
town,city,3,fixed_load,2,2,,0.25,,,,,,,,,,
vans,acme,3,Storage,,,,,,,0.5,0.4,1.5,0,0.75,0.95,0,2.5
vans,,,,2,,,,,,0,,,0.25,,,0.125,
"""
LINKED_RESOURCES = [
    {"id": "gen", "participant": "acme", "bus": 2, "kind": "generator"}
    | {"blocks": [{"mw": 1.5, "price": 20}], "ramp_up_mw_per_hour": 0.5, "initial_mw": 0.25},
    {"id": "town", "participant": "city", "bus": 3, "kind": "fixed_load"}
    | {"mw": [1.25, 2], "sigma_mw": [0.125, 0.25]},
    {"id": "vans", "participant": "acme", "bus": 3, "kind": "storage"}
    | {"charge_mw": [0.5, 0], "discharge_mw": 0.4, "capacity_mwh": 1.5, "min_mwh": [0, 0.25]}
    | {
        "initial_mwh": 0.75,
        "charge_efficiency": 0.95,
        "use_mw": [0, 0.125],
        "discharge_price": 2.5,
    },
]
ACCESS = "participant,bus,direction,block,mw,price\na,2,Injection,2,1,5\na,2,injection,1,1,9\n"


@pytest.fixture
def saved(tmp_path):
    def save(content, name="bids.csv"):
        (tmp_path / name).write_text(content if isinstance(content, str) else json.dumps(content))
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("table", "resources"),
    [(TABLE, RESOURCES), (LINKED_TABLE, LINKED_RESOURCES)],
    ids=["plain", "linked"],
)
def test_a_table_gives_what_json_gives(saved, tmp_path, table, resources):
    expected = read_bids(saved(resources, "bids.json"))
    rows = [line.split(",") for line in table.splitlines()]
    assert read_bids(saved(table)) == expected
    assert read_bids(saved(table.replace(",", ";").replace(".", ",")), 2) == expected
    assert read_bids(workbook(tmp_path / "bids.xlsx", {"Bids": rows})) == expected


def test_a_case_names_its_resources(saved):
    document = small_document() | {"resources": "bids.csv", "forecast_correlation": 0}
    assert read_bids(saved(TABLE)) == read_case(saved(document, "case.json")).resources
    saved(ACCESS)
    assert "is no table of resources" in refusal(read_case, saved(document, "case.json"))


def test_a_case_with_a_table_of_stores_and_ramps_is_that_of_json(saved):
    saved(LINKED_TABLE)
    document = small_document() | {"forecast_correlation": 0}
    in_table, in_json = (
        read_case(saved(document | {"resources": resources}, "case.json"))
        for resources in ("bids.csv", LINKED_RESOURCES)
    )
    assert in_table == in_json
    assert [unit.id for unit in in_table.linked] == ["gen", "vans"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"0.95": "95"}, "(vans).charge_efficiency"),
        ({"0.95": "95%", "charge_efficiency": "efficiency"}, "column efficiency: holds figures"),
        ({"capacity_mwh": "capacity_ah"}, "column capacity_ah: holds figures"),
        ({"1.5,0,0.75": "1.5,,0.75"}, "has no min_mwh in period 1"),
        ({"0.25,,,0.125": "0.25,0.5,,0.125"}, "row 6, column initial_mwh: differs from row 5"),
        (
            {"20,,0.5,0.25,,,,,,,,": "20,,,,,,,,,,,\ngen,,,,2,,,,0.5,,,,,,,,,"},
            "row 3, column ramp_up_mw_per_hour: holds for the whole day",
        ),
    ],
)
def test_slips_in_a_store_or_ramp_are_not_misread(saved, changes, message):
    table = LINKED_TABLE
    for old, new in changes.items():
        table = table.replace(old, new)
    assert message in refusal(read_bids, saved(table), 2)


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
