"""What `bid list` prints, `bid submit` accepts."""

import pytest

from feedermarket import read_bids
from feedermarket.core.series import narrowed
from feedermarket.examples import load_example
from feedermarket.formats.markets.offer_tables import offers_csv
from tests.support.manual import environment_of, feedermarket
from tests.support.markets.random_cases import random_case
from tests.support.services import running_services, small_auction, small_day, sqlite_in


def figures(unit, periods):
    """What it offers in each period, however its lists are spelled."""
    return [narrowed(unit, period) for period in range(periods)]


@pytest.mark.parametrize("which", ["linked33", "phases12", *range(10)])
def test_a_table_of_bids_reads_back_exactly(tmp_path, which):
    case = load_example(which) if isinstance(which, str) else random_case(which)
    (path := tmp_path / "bids.csv").write_bytes(offers_csv(case.resources))
    read = read_bids(path, case)
    assert [figures(unit, case.periods) for unit in read] == [
        figures(unit, case.periods) for unit in case.resources
    ]


def test_a_participant_submits_its_own_list_again(tmp_path, monkeypatch):
    with running_services(sqlite_in(tmp_path)) as services:
        client, case = services.client, small_day()
        for market in "day", "next":
            client.load_case(market, case, feeder_id="f", with_bids=market == "day")
        client.load_auction("access", small_auction())
        costly = case.resources[0].model_copy(update={"spill_cost": 7.0})
        client.submit_bids("day", [costly])
        token = services.token_for("participant", "sunny")
        for name, value in (environment_of(services) | {"FEEDERMARKET_TOKEN": token}).items():
            monkeypatch.setenv(name, value)

        def offers(market):
            return [own.bid.offer for own in client.list_bids(market, "sunny")]

        for form in "json", "csv":
            for market in "access", "day":
                before, path = offers(market), tmp_path / f"bids.{form}"
                path.write_bytes(feedermarket(["bid", "list", market, f"--{form}"]).stdout_bytes)
                feedermarket(["bid", "submit", market, str(path)])
                assert offers(market) == before
        feedermarket(["bid", "submit", "next", str(path)])
        assert offers("next")[0] == case.resources[0]
