import json

import pytest

from feedermarket.core.errors import InputError
from feedermarket.formats.markets.submissions import (
    read_bids,
    read_registrations,
    read_terms,
)

LOAD = {"id": 7, "participant": "town", "bus": 2, "kind": "fixed_load", "mw": [1, 2]}
HEADER = "id,participant,bus,kind,capacity_mw\n"


@pytest.fixture
def saved(tmp_path):
    def save(content, encoding="utf-8"):
        path = tmp_path / "file"
        path.write_text(content if isinstance(content, str) else json.dumps(content), encoding)
        return path

    return save


def faults(read, *arguments):
    with pytest.raises(InputError) as caught:
        read(*arguments)
    assert caught.value.source == str(arguments[0])
    return [problem.where for problem in caught.value.problems]


@pytest.mark.parametrize("content", [LOAD, [LOAD], {"resources": [LOAD]}])
def test_a_bid_is_the_same_alone_in_a_list_or_under_its_key(saved, content):
    (bid,) = read_bids(saved(content))
    assert (bid.id, bid.bus, bid.mw) == ("7", "2", (1, 2))


def test_the_faults_of_bids_come_together(saved):
    found = faults(read_bids, saved([LOAD | {"mw": -1}, LOAD]))
    assert found == ["resources[0] (7).mw", "resources[1] (7).id"]
    assert faults(read_bids, saved([])) == ["resources"]


def test_terms_for_another_market_are_refused(saved):
    day = {"start": "2026-07-01T00:00:00Z", "period_minutes": 60, "periods": 2}
    terms = {"feeder_id": "elm", "day_ahead": day | {"shed_cost": 100, "spill_cost": 0}}
    assert read_terms(saved(terms), "monday").id == "monday"
    assert faults(read_terms, saved(terms | {"id": "sunday"}), "monday") == ["id"]


def test_registrations_as_a_spreadsheet_saves_them(saved):
    text = "Resources;;;;\nKind;ID;Bus;Participant;Capacity_MW\nGenerator;g;03;Müller;1,5\n"
    (found,) = read_registrations(saved(text, "utf-16"))
    assert tuple(found.model_dump().values()) == ("g", "Müller", "03", "generator", 1.5, None)
    with_ratio = saved("Max_Q_Ratio," + HEADER + "0.4,g,p,3,generator,1\n")
    assert read_registrations(with_ratio)[0].max_q_ratio == 0.4


def test_the_faults_of_registrations_come_together(saved):
    rows = "a,p,1,windmill,\nb,,1,generator,-1\nb,p,1,generator,1\n"
    assert sorted(faults(read_registrations, saved(HEADER + rows))) == [
        *("row 2, column capacity_mw", "row 2, column kind", "row 3, column capacity_mw"),
        *("row 3, column participant", "row 4, column id"),
    ]
    assert faults(read_registrations, saved(HEADER)) == [""]
