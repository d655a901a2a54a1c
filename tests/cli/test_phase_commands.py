"""A market by phase, run from tables and read by the commands."""

import json
import re
from pathlib import Path

import pytest

from feedermarket.examples import example_folder
from tests.support.manual import environment_of, feedermarket
from tests.support.services import running_services, sqlite_in

FILES = {
    "resources.csv": """\
id,participant,bus,Phases,CONNECTION,kind,capacity_mw
home,town,village,A,,fixed_load,1
pump,town,ridge,AC,Delta,fixed_load,1
shop,town,cross,,,fixed_load,1
""",
    "bids.csv": """\
id,participant,bus,phases,connection,kind,mw
home,town,village,a,Wye,fixed_load,0.3
pump,town,ridge,ca,delta,fixed_load,0.1
shop,town,cross,,,fixed_load,0.2
""",
    "terms.yaml": """\
feeder_id: vale
day_ahead:
  start: 2099-07-19T12:00:00-04:00
  period_minutes: 60
  periods: 1
  network_model: three_phase
  voltage_limits: {min_pu: 0.94, max_pu: 1.06}
  shed_cost: 500
  spill_cost: 10
""",
    "wholesale.csv": "period,price\n1,30\n",
}


def data(line):
    return json.loads(feedermarket(f"{line} --json").stdout)


def tables(line):
    return [
        [re.split(r" {2,}", row.strip()) for row in table.splitlines()]
        for table in feedermarket(line).stdout.split("\n\n")
    ]


@pytest.fixture(scope="module", autouse=True)
def client(tmp_path_factory):
    folder = tmp_path_factory.mktemp("phases")
    with running_services(sqlite_in(folder)) as services, pytest.MonkeyPatch.context() as m:
        m.chdir(folder)
        for name, value in environment_of(services).items():
            m.setenv(name, value)
        for name, text in FILES.items():
            Path(name).write_text(text)
        for line in (
            f"feeder put vale {example_folder('phases12') / 'feeder.json'}",
            "participant register town",
            "resource register vale resources.csv",
            "market open day --terms terms.yaml",
            "market wholesale day wholesale.csv",
            "bid submit day bids.csv",
            "market close day",
            "run clear day --samples 20 --replications 2 --publish",
            "run settle day --publish",
        ):
            feedermarket(line)
        yield services.client


@pytest.fixture(scope="module")
def period(client):
    return client.get_result("day").periods[0]


def test_the_terms_voltage_limits_are_shown_and_held(client):
    assert re.search(
        r"Voltage limits +min_pu 0.94, max_pu 1.06", feedermarket("market show day").stdout
    )
    assert {bus.v_min_pu for bus in client.get_case("day").feeder.buses} == {0.94}


def test_listings_give_each_connection(period):
    assert re.search(
        r"pump +town +ridge +ca +delta +fixed", feedermarket("resource list vale").stdout
    )
    assert re.search(r"home .* a +wye +0.3000", feedermarket("bid list day").stdout)
    [[_, _, pump, _]] = tables("awards day --participant town")
    assert pump[-4:] == ["ridge", "ca", "delta", f"{period.delta_dlmp['ridge']['ca']:.2f}"]


def test_prices_are_shown_by_phase_with_the_positions(period):
    prices, positions = tables("prices show day --bus ridge --bus farm")
    assert [row[2:4] for row in prices] == [
        ["Bus", "Phase"],
        *(["ridge", phase] for phase in ("all", "a", "c", "ca delta")),
        *(["farm", phase] for phase in ("all", "c")),
    ]
    assert prices[2][4] == f"{period.phase_dlmp['ridge']['a']:.2f}"
    assert positions[1] == ["Period", "reg_a", "reg_b", "reg_c", "bank"]
    assert float(positions[2][1]) == period.taps["reg_a"]
    on_b = [own["b"] for own in period.phase_dlmp.values() if "b" in own]
    assert tables("prices show day --phase B")[0][1][-2:] == [
        f"{min(on_b):.2f}",
        f"{max(on_b):.2f}",
    ]
    assert [row[3] for row in tables("prices balancing day --bus ridge --phase ac")[0]] == [
        "Phase",
        "ca delta",
    ]


def test_filters_apply_to_the_json(period):
    [prices] = data("prices show day --bus ridge --bus lane --phase a")
    assert list(prices["dlmp"]) == ["ridge", "lane"]
    assert prices["phase_dlmp"] == {"ridge": {"a": period.phase_dlmp["ridge"]["a"]}}
    assert "delta_dlmp" not in prices
    assert (prices["taps"], prices["capacitors"]) == (period.taps, period.capacitors)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--bus lane --phase a", "no bus that you named has a price on a"),
        ("--phase 1", "must be some of a, b and c"),
        ("--phase abc", "no bus has a price on abc"),
        ("--bus reg_a", "the feeder has no bus 'reg_a'"),
    ],
)
def test_a_phase_that_has_no_price_is_refused(flags, words):
    assert words in feedermarket(f"prices show day {flags}", status=2).stderr
