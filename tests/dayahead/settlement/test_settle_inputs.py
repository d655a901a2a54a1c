"""What `settle` takes for readings, and for the case that a result was cleared from."""

import pytest

from feedermarket.core.errors import InputError
from feedermarket.dayahead.clearing import clear
from feedermarket.dayahead.settlement.metered import settle
from feedermarket.dayahead.uncertainty.scenarios import Scenarios
from feedermarket.formats.markets.scenarios import read_metered, read_scenarios
from tests.support.markets.small_markets import backup, generator, load, market, outcomes, solar

RESOURCES = {
    "town": load("town", 3),
    "gas": backup(),
    "hydro": generator("hydro", 0.5, 10),
    "pv": solar("pv"),
}


def day(*changed, **fields):
    return market(*(RESOURCES | {unit["id"]: unit for unit in changed}).values(), **fields)


@pytest.fixture(scope="module")
def result():
    return clear(day(), scenarios=outcomes(pv=[0.8, 1.2]))


@pytest.mark.parametrize(
    "edited",
    [
        day(wholesale_price=31),
        day(shed_cost=501),
        day(load("town", 3.1)),
        day(generator("hydro", 0.5, 11)),
        day(backup(reserve_increase={"mw": 1, "price": 61})),
        day(solar("pv", 0.5, capacity_mw=0.5)),
        day(line={"r_pu": 0.02}),
        day(load("town", 3, bus="0")),
        day(network_model="ac"),
    ],
)
def test_a_case_edited_since_the_clearing_is_refused(result, edited):
    with pytest.raises(InputError, match="not cleared from this case"):
        settle(edited, result, outcomes(pv=[0.5]))


def test_the_same_case_written_another_way_is_accepted(result):
    other = market(*reversed(RESOURCES.values()), wholesale_price=[30], start="2026-07-01T16:00Z")
    assert settle(other, result, outcomes(pv=[0.5])) == settle(day(), result, outcomes(pv=[0.5]))


def test_the_fingerprint_in_stored_results_never_changes(result):
    assert result.case_digest == "5d55fe2a72309104bfef9d22e1a6d619fe97fcedbbe160e741035ae6d308baab"


def test_night_draw_is_settled_as_no_output(result):
    nothing = settle(day(), result, outcomes(pv=[0.0]))
    assert settle(day(), result, outcomes(pv=[-0.025])) == nothing
    with pytest.raises(InputError, match=r"-0\.026 MW"):
        settle(day(), result, outcomes(pv=[-0.026]))


def test_only_a_meter_table_may_hold_night_draw(tmp_path):
    case, file = day(solar("pv", 0, capacity_mw=[0, 2]), periods=2), tmp_path / "output.csv"
    file.write_text("period,pv\n1,-0.02\n2,1\n")
    assert read_metered(file, case) == Scenarios.single({"pv": [0, 1]}, periods=2)
    file.write_text("period,pv\n1,-0.021\n2,1\n")
    with pytest.raises(InputError, match="row 2, column pv"):
        read_metered(file, case)
    file.write_text("period,scenario,pv\n1,a,0\n2,a,-0.01\n")
    with pytest.raises(InputError, match="row 3, column pv"):
        read_scenarios(file, case)
