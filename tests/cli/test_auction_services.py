"""The service commands on an auction. test_guides.py has the plain path."""

import json
from pathlib import Path

import pytest

from feedermarket.formats.markets.auctions import read_auction_result
from feedermarket.formats.markets.cases import write_case
from tests.support.manual import environment_of, feedermarket
from tests.support.markets.small_markets import generator, load, market
from tests.support.services import running_services, small_auction, sqlite_in

AUCTION = small_auction()
CASE = market(
    load("town", 0.8, bus="2"),
    generator("gas", 0.4, 50),
    buses=3,
    line={"max_mw": 1},
    periods=2,
    network_model="linear",
)


def data(line):
    return json.loads(feedermarket(f"{line} --json").stdout)


@pytest.fixture(scope="module", autouse=True)
def run_id(tmp_path_factory):
    """The published clearing of the auction `sold`."""
    folder = tmp_path_factory.mktemp("auction")
    with running_services(sqlite_in(folder)) as services, pytest.MonkeyPatch.context() as m:
        m.chdir(folder)
        for name, value in environment_of(services).items():
            m.setenv(name, value)
        write_case("case.json", CASE)
        Path("auction.json").write_text(AUCTION.model_dump_json(exclude_none=True))
        feedermarket("market open sold --case auction.json --feeder elm")
        feedermarket("market close sold")
        yield data("run clear sold --publish")["id"]


def test_the_exported_commands_repeat_the_runs(run_id):
    Path("profiles.csv").write_text(
        "period,participant,bus,injection_mw\n1,town,1,0.5\n2,town,1,0\n"
    )
    feedermarket("meter submit sold profiles.csv")
    settlement = data("run settle sold")["id"]
    clear, audit = data(f"export {settlement} --out exported")["commands"]
    feedermarket(clear.removeprefix("feedermarket ") + " --workers 1")
    feedermarket(f"run result {run_id} --out served")
    assert read_auction_result("served") == read_auction_result("exported/cleared")
    assert "not checked" in feedermarket(f"run result {settlement} --out settled").output
    found = json.loads(Path("settled/breaches.json").read_text())
    assert found == data(audit.removeprefix("feedermarket "))
    assert [breach["excess_mw"] for breach in found["breaches"]] == pytest.approx([0.3])


def test_listings():
    assert "sold    auction" in feedermarket("market list").stdout
    assert "sunny/2/injection" in feedermarket("bid list sold").stdout
    assert feedermarket("prices show sold").stdout.splitlines()[1].split()[2:] == [
        *("injection", "2.00", "10.00")
    ]
    assert "--participant" in feedermarket("awards sold", status=2).stderr
    assert "no bus '9'" in feedermarket("prices show sold --bus 9", status=2).stderr


def test_a_case_opens_under_the_auction_and_on_its_feeder():
    terms = data("market open day --case case.json --auction sold")["terms"]
    assert (terms["feeder_id"], terms["auction_id"]) == ("elm", "sold")


def test_an_auction_takes_its_range_from_a_case():
    terms = AUCTION.model_dump(mode="json", exclude={"feeder", "bids", "aggregators"})
    Path("terms.json").write_text(json.dumps({"feeder_id": "elm", "auction": terms}))
    opened = data("market open fitted --terms terms.json --utility-range case.json --cover firm")
    found = {
        r["bus"]: (r["min_mw"], r["max_mw"]) for r in opened["terms"]["auction"]["utility_range"]
    }
    assert found == {"1": ([0, 0], [0.4, 0.4]), "2": ([-0.8, -0.8], [-0.8, -0.8])}
    write_case("other.json", market(buses=3, periods=2))
    refusal = feedermarket("market open no --terms terms.json --utility-range other.json", status=2)
    assert "different feeder" in refusal.stderr


def test_households_are_not_submitted():
    Path("homes.yaml").write_text("aggregators: [{participant: town, households: 10}]")
    assert "stay with you" in feedermarket("bid submit sold homes.yaml", status=2).stderr
