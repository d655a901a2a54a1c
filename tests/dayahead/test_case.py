import json
import random
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from feedermarket.core.errors import InputError
from feedermarket.dayahead.case import Case
from tests.support.files.documents import refusal, small_document

BUS = {"id": "9", "kv": 12, "v_min_pu": 0.9, "v_max_pu": 1.1}
TIE = {"id": "tie", "from": "1", "to": "3", "r_pu": 0, "x_pu": 0}

FAULTS = {
    "colour: unknown key": lambda d: d.update(colour="red"),
    "wholesale_price: period 2 must be a finite number, not nan": lambda d: d.update(
        wholesale_price=[1, float("nan")]
    ),
    "shed_cost: is required": lambda d: d.pop("shed_cost"),
    "start: must be a time with an offset": lambda d: d.update(start="2026-07-01T00:00"),
    "utilization.beta: must be at most 1": lambda d: d["utilization"].update(beta=90),
    "forecast_correlation: has 1 rows for 2": lambda d: d.update(forecast_correlation=[[1]]),
    "resources[2] (load).mw: has 3 values for 2 periods": lambda d: d["resources"][2].update(
        mw=[1, 2, 3]
    ),
    "resources[2] (load).bus: unknown bus '77'": lambda d: d["resources"][2].update(bus=77),
    "duplicate id 'pv-a'": lambda d: d["resources"][4].update(id="pv-a"),
    "(pv-a).forecast_mw: is above capacity_mw in period 2": lambda d: d["resources"][3].update(
        capacity_mw=0.5
    ),
    "(gen).blocks[1].price: out of order in period 2": lambda d: d["resources"][0]["blocks"][
        1
    ].update(price=[50, 19]),
    "(flex).blocks[1].price: out of order in every period": lambda d: d["resources"][1][
        "blocks"
    ].reverse(),
    "(tie): closes a loop": lambda d: (
        d["feeder"]["branches"].append(TIE) or d.update(network_model="linear")
    ),
    "an island with no path to the substation: '9'": lambda d: d["feeder"]["buses"].append(BUS),
    "duplicate id 'a'": lambda d: d["feeder"]["branches"][1].update(id="a"),
    "(2).v_min_pu: 1.2 is above": lambda d: d["feeder"]["buses"][1].update(v_min_pu=1.2),
}


@pytest.mark.parametrize("message", FAULTS)
def test_each_fault_is_named_and_alone(message):
    document = small_document()
    FAULTS[message](document)
    found = refusal(Case.parse, document)
    assert message in found
    assert "\n" not in found


def test_all_faults_are_reported_at_once():
    document = small_document()
    for introduce in FAULTS.values():
        introduce(document)
    found = refusal(Case.parse, document, "case.json")
    assert found.startswith(f"case.json: {len(FAULTS)} problems")
    assert [message for message in FAULTS if message not in found] == []


def test_lengths_are_checked_when_periods_is_written_as_a_float():
    assert "has 2 values for 3 periods" in refusal(Case.parse, small_document() | {"periods": 3.0})


def test_bare_numbers_are_ids_and_names():
    document = small_document() | {"name": 2026}
    document["resources"][2].update(id=7, bus=3)
    case = Case.parse(document)
    assert (case.name, case.resources[2].id, case.resources[2].bus) == ("2026", "7", "3")


def test_spaces_around_an_id_are_dropped():
    document = small_document()
    document["resources"][4]["participant"] = " sun "
    assert {site.participant for site in Case.parse(document).renewables} == {"sun"}


@pytest.mark.parametrize("minutes", [5, 15, 60])
@pytest.mark.parametrize(("day", "hours"), [("2026-03-08", 23), ("2026-11-01", 25)])
def test_a_day_with_a_clock_change_ends_at_local_midnight(day, hours, minutes):
    midnight = datetime.fromisoformat(day).replace(tzinfo=ZoneInfo("America/New_York"))
    periods = hours * 60 // minutes
    horizon = {"start": midnight, "period_minutes": minutes, "periods": periods}
    rest = {"wholesale_price": list(range(periods)), "resources": [], "forecast_correlation": 0}
    case = Case.parse(small_document() | horizon | rest)
    assert case.period_start(periods).timestamp() == (midnight + timedelta(days=1)).timestamp()
    assert case.period(periods - 1).wholesale_price == periods - 1
    assert case.period_hours * periods == pytest.approx(hours)


def test_periods_under_five_minutes_are_refused():
    assert "period_minutes" in refusal(Case.parse, small_document() | {"period_minutes": 4})


JUNK = (
    *(None, True, "", "x", "\ud800", "renewable", "blocks", -1, 0, 2.0, 0.5, 10**400, 1e300),
    *(float("nan"), float("inf"), [], [[]], [1], [1, None], [[1, 2], [3]], ["a", "b"], [{}]),
    *({}, {"id": []}, {"kind": {}}, {"blocks": [1]}, {"\ud800": 1}, [10**400, 1]),
)


def places(node):
    for key in list(node) if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


def test_a_damaged_case_is_refused_or_is_fit_to_use():
    rng, refused = random.Random(1), 0
    for _ in range(3000):
        document = json.loads(json.dumps(small_document()))
        for node, key in rng.sample(list(places(document)), rng.randint(1, 2)):
            if isinstance(node, dict) and rng.random() < 0.15:
                del node[key]
            else:
                node[key] = rng.choice(JUNK)
        try:
            case = Case.parse(document)
        except InputError:
            refused += 1
        else:
            last = case.period(case.periods - 1)
            assert Case.model_validate_json(last.model_dump_json()) == last
    assert 2000 < refused < 3000
