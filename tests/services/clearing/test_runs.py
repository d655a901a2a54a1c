"""What a run records, and what can be done with that: replay, export and corrections."""

import json
import shlex
from dataclasses import replace
from decimal import Decimal
from importlib.metadata import version
from itertools import count

import pytest
from click.testing import CliRunner

from feedermarket.api.methods import SERVICES
from feedermarket.api.v1 import clearing_pb2
from feedermarket.client import Forecast, NotFoundError, PermissionDeniedError, StateError
from feedermarket.client.plans import call
from feedermarket.core.errors import InfeasibleError, InputError
from feedermarket.dayahead.clearing import clear
from feedermarket.dayahead.results import DayResult, Settlement
from feedermarket.execution.tasks import DeadlinePassedError
from feedermarket_cli.main import cli
from feedermarket_services import paging
from feedermarket_services.clearing import dayahead
from feedermarket_services.prices import corrections
from tests.support.markets.random_cases import random_scenarios
from tests.support.markets.small_markets import backup, load, market, solar
from tests.support.services import QUICK, SMALL_DAY_READINGS, small_auction, small_day

CASE = small_day()
OUTCOMES = random_scenarios(CASE, seed=1)


def cleared(client, day, options=QUICK, **outcomes):
    client.close_gate(day)
    return client.clear(day, options, **outcomes)


def settled(client, day, readings):
    client.submit_meter_readings(day, readings)
    run = client.settle(day)
    client.publish(run.id)
    return run


@pytest.fixture
def command(services):
    env = {f"FEEDERMARKET_{name.upper()}_ADDRESS": services.addresses.of(name) for name in SERVICES}
    env["FEEDERMARKET_TOKEN"] = services.operator_token

    def run(*arguments, status=0):
        result = CliRunner().invoke(cli, list(map(str, arguments)), env=env, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run


def test_a_run_records_its_seed_its_versions_and_every_default(client, day):
    client.set_wholesale_prices(day, 31)
    run = cleared(client, day)
    software = {name: version(name) for name in ("highspy", "numpy", "pydantic", "scipy")}
    stored = {"feeder": "1", "forecast": "1", "wholesale_prices": "2"}
    assert run.versions.items() >= (software | stored).items()
    assert run.versions["feedermarket"].startswith(f"{version('feedermarket')}+")
    assert run.seed == QUICK.seed
    bare = client.cancel_run(client.start_clearing(day).id)
    frozen = client.execute(call(clearing_pb2.GetRunInputsRequest, run_id=bare.id)).inputs
    assert (frozen.day_ahead.options.method, bare.seed) == ("paired", 0)


def test_a_run_of_the_reference_engine_records_its_solver(client, day):
    assert "solver" not in cleared(client, day).versions
    run = client.clear(day, QUICK.model_copy(update={"engine": "reference", "samples": 5}))
    assert run.versions["solver"] == f"highs {version('highspy')}"


def test_a_participants_renewable_needs_the_operators_forecast(services, client, day):
    services.client_as("participant", "sunny").submit_bids(day, CASE.renewables[:1])
    client.put_forecast(day, Forecast())
    client.close_gate(day)
    with pytest.raises(StateError, match=r"forecast lacks renewables that have bid: 'sun-c'$"):
        client.start_clearing(day)


def test_a_replay_reproduces_a_run_whatever_has_changed_since(client, day, command):
    run = cleared(client, day)
    client.set_wholesale_prices(day, 99)
    client.put_forecast(day, Forecast())
    replay = client.get_frozen_run(run.id).replay()
    assert (replay.same, replay.software) == (True, {})
    assert "reproduced exactly" in command("replay", run.id, "--workers=1").stdout


def test_a_replay_says_where_it_differs_and_which_versions_do(client, day, command, monkeypatch):
    honest = clear(CASE, QUICK)
    true_price = honest.periods[1].dlmp["2"]
    wrong = honest.model_copy(deep=True)
    wrong.periods[1].dlmp["2"] += 1e-9
    monkeypatch.setattr(dayahead, "compute", lambda *_: wrong)
    run = cleared(client, day)
    report = json.loads(command("replay", run.id, "--workers=1", "--json", status=1).stdout)
    assert (report["same"], report["difference_count"]) == (False, 1)
    assert report["differences"] == [
        {"where": "periods[1].dlmp.2", "stored": true_price + 1e-9, "replayed": true_price}
    ]
    assert "periods[1].dlmp.2" in command("replay", run.id, "--workers=1", status=1).stdout
    older = run.model_copy(update={"versions": run.versions | {"highspy": "0.1"}})
    replay = replace(client.get_frozen_run(run.id), run=older).replay()
    assert replay.software == {"highspy": ("0.1", version("highspy"))}


def test_a_run_that_the_clock_stopped_is_reproduced_by_its_rounds(client, day, monkeypatch):
    timed = QUICK.model_copy(update={"target_gap": 1e-12, "time_limit": 3600.0})

    def out_of_time_in_round_three(*_):
        rounds = count(1)

        def on_progress(progress):
            if (progress.stage, progress.done) == ("sample problems", 0) and next(rounds) == 3:
                raise DeadlinePassedError

        return clear(CASE, timed, on_progress=on_progress)

    monkeypatch.setattr(dayahead, "compute", out_of_time_in_round_three)
    frozen = client.get_frozen_run(cleared(client, day, timed).id)
    certificate = frozen.outcome.certificate
    assert (certificate.stopped_by, certificate.rounds) == ("time_limit", 2)
    assert frozen.replay().differences == ()


def test_an_infeasible_run_replays_to_the_same_shortfalls(client, name):
    client.load_case(name, market(load("town", 2), line={"max_mw": 1}))
    with pytest.raises(InfeasibleError):
        cleared(client, name)
    frozen = client.get_frozen_run(client.list_runs(name)[0].id)
    assert frozen.replay().same
    cancelled = frozen.run.model_copy(update={"state": "cancelled", "failure": None})
    with pytest.raises(StateError, match="no outcome to compare with"):
        replace(frozen, run=cancelled).replay()


@pytest.mark.parametrize("given", [None, "scenarios", "history"])
def test_an_export_clears_and_settles_to_the_same_day(client, day, command, tmp_path, given):
    client.publish(cleared(client, day, **({given: OUTCOMES} if given else {})).id)
    run = settled(client, day, SMALL_DAY_READINGS)
    assert client.get_frozen_run(run.id).replay().same
    folder = tmp_path / "the export"
    for line in command("export", run.id, "--out", folder).stdout.splitlines():
        command(*shlex.split(line)[1:], "--workers=1")
    result, settlement = folder / "cleared/result.json", folder / "settled/settlement.json"
    assert DayResult.model_validate_json(result.read_bytes()) == client.get_result(day)
    assert Settlement.model_validate_json(settlement.read_bytes()) == client.get_settlement(day)
    with pytest.raises(InputError, match="not empty"):
        client.get_frozen_run(run.id).export(folder)


def test_an_export_keeps_ids_that_look_like_formulas(client, name, command, tmp_path):
    case = market(load("town", 2), backup(), solar("=sun"), solar("-1"))
    client.load_case(name, case)
    run = cleared(client, name, scenarios=random_scenarios(case, seed=1))
    line = command("export", run.id, "--out", tmp_path).stdout
    command(*shlex.split(line)[1:], "--workers=1", "--seed=8")
    result = DayResult.model_validate_json((tmp_path / "cleared/result.json").read_bytes())
    assert result.periods == client.get_run_outcome(run.id).periods
    assert result.options == QUICK.model_copy(update={"seed": 8})


def test_a_correction_shows_the_difference_by_account_and_line(services, client, day, monkeypatch):
    monkeypatch.setattr(paging, "MAX_PAGE_BYTES", 1)
    monkeypatch.setattr(corrections, "CHANGES_PER_PIECE", 2)
    client.publish(cleared(client, day).id)
    settled(client, day, SMALL_DAY_READINGS)
    assert client.get_corrections(day) == []
    settled(client, day, {"sun-a": [0.1, 0.6]})
    first, second = client.get_settlement(day, 1), client.get_settlement(day, 2)
    found = client.get_corrections(day)
    assert sum(correction.difference for correction in found) == 0
    for correction, old, new in zip(found, first.statements, second.statements, strict=True):
        assert (correction.account, correction.role) == (new.account, new.role)
        assert (correction.previous_total, correction.total) == (old.total, new.total)
        changes = correction.lines
        assert correction.difference == new.total - old.total == sum(c.difference for c in changes)
        assert {c.before for c in changes} - {None} == set(old.lines) - set(new.lines)
        assert {c.after for c in changes} - {None} == set(new.lines) - set(old.lines)
        assert {c.period for c in changes} <= {1, None}

    sunny = services.client_as("participant", "sunny")
    (own,) = sunny.get_corrections(day)
    assert (own.account, own.version) == ("sunny", 2)
    assert own in found
    assert own.difference < Decimal(0)
    for account, role in [("gas", "participant"), ("dso", "dso"), ("", "dso"), ("sunny", "dso")]:
        with pytest.raises(PermissionDeniedError):
            sunny.get_corrections(day, account, role=role)

    settled(client, day, SMALL_DAY_READINGS)
    assert sunny.get_corrections(day)[0].difference == -own.difference
    assert client.get_corrections(day, version=2) == found


def test_sold_access_reaches_the_run_and_its_cost_comes_back(client, name):
    sold = {"power_factor": 0.95, "buses": [{"bus": "2", "withdrawal_mw": [0.1, 0.2]}]}
    case = small_day(access=sold)
    client.load_case(name, case)
    outcome = client.get_run_outcome(cleared(client, name).id)
    assert outcome.headroom_cost is not None
    assert outcome == clear(case, QUICK)


def test_a_forecast_needs_a_day_ahead_market(client, name):
    with pytest.raises(NotFoundError, match="there is no market"):
        client.put_forecast(name, Forecast())
    client.load_auction(name, small_auction(), with_bids=False)
    with pytest.raises(InputError, match="is an auction"):
        client.put_forecast(name, Forecast())
    with pytest.raises(NotFoundError, match="there is no forecast"):
        client.get_forecast(name)
