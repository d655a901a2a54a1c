"""What any release stored opens, whole, today."""

import json

import pytest

from feedermarket import Scenarios, read_cleared_auction, read_day, settle
from tests.support.services import SMALL_DAY_READINGS, running_services, sqlite_in
from tests.support.stored import STORED, restore_databases

pytestmark = pytest.mark.parametrize("folder", sorted(STORED.iterdir()), ids=lambda path: path.name)


def assert_holds(today, stored):
    """Every stored value is still there. Today's may have more keys."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_holds(today[key], value)
    elif isinstance(stored, list):
        for own, value in zip(today, stored, strict=True):
            assert_holds(own, value)
    else:
        assert today == stored


def assert_whole(record, path):
    assert_holds(record.model_dump(mode="json"), json.loads(path.read_text()))


def test_result_folders_open_and_the_day_still_settles(folder):
    case, result = read_day(folder / "day")
    auction, sold = read_cleared_auction(folder / "auction")
    assert_whole(case, folder / "day/case.json")
    assert_whole(result, folder / "day/result.json")
    assert_whole(auction, folder / "auction/cleared-auction.json")
    assert_whole(sold, folder / "auction/result.json")
    settled = settle(case, result, Scenarios.single(SMALL_DAY_READINGS, case.periods))
    before = json.loads((folder / "day/settlement.json").read_text())
    assert settled.cost == pytest.approx(before["cost"], rel=1e-4)


def test_databases_open_with_every_market(folder, tmp_path):
    restore_databases(folder, tmp_path)
    with running_services(sqlite_in(tmp_path)) as services:
        client = services.client
        assert_whole(client.get_case("day"), folder / "day/case.json")
        assert_whole(client.get_result("day"), folder / "day/result.json")
        assert_whole(client.get_settlement("day"), folder / "day/settlement.json")
        assert_whole(client.get_auction_result("access"), folder / "auction/result.json")
        assert len(list(client.list_bids("day"))) == len(client.get_case("day").resources)


def test_stored_runs_replay_and_their_markets_can_be_billed(folder, tmp_path):
    restore_databases(folder, tmp_path)
    with running_services(sqlite_in(tmp_path)) as services:
        client = services.client
        runs = [*client.list_runs("day"), *client.list_runs("access")]
        assert len(runs) == 3
        for run in runs:
            replay = client.get_frozen_run(run.id).replay()
            # Another processor may give other last digits.
            assert replay.difference_count == len(replay.differences)
            for own in replay.differences:
                assert float(own.replayed) == pytest.approx(
                    float(own.stored), rel=1e-6, abs=2e-6
                ), own.where
        day = client.get_market("day").terms.horizon.start.date()
        [invoice] = client.draft_invoices(day, day, "sunny")
        assert invoice.total == sum(
            client.get_statement(m, "sunny").total for m in ("day", "access")
        )
