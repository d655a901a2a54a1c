"""Runs and subscriptions across cancellations and restarts."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from feedermarket.client import Client, DeadlineError, StateError, UnavailableError
from feedermarket.core.errors import FeedermarketError
from feedermarket.dayahead.clearing import clear
from feedermarket_services import serving
from feedermarket_services.clearing import dayahead
from tests.support.broker import eventually
from tests.support.services import QUICK, SMALL_DAY_READINGS, held_runs, refused, small_day


def started_run(client, day):
    client.close_gate(day)
    run = client.start_clearing(day, QUICK)
    eventually(lambda: client.get_run(run.id).progress)
    return run


def test_a_run_and_its_watcher_survive_a_restart(services, client, day, monkeypatch):
    with held_runs(monkeypatch) as go, ThreadPoolExecutor(1) as pool:
        run, progress = started_run(client, day), []
        watcher = pool.submit(client.wait, run.id, progress.append, timeout_s=60)
        eventually(lambda: progress)
        services.stop("clearing")
        services.start("clearing")
        go.set()
        assert watcher.result().state == "succeeded"
    assert client.get_run_outcome(run.id) == clear(small_day(), QUICK)


def test_markets_clear_at_once_and_a_cancelled_run_stays_so(client, day, monkeypatch):
    client.load_case(f"{day}-2", small_day())
    with held_runs(monkeypatch):
        doomed, other = started_run(client, day), started_run(client, f"{day}-2")
        with pytest.raises(DeadlineError):
            client.wait(doomed.id, timeout_s=0.05)
        assert client.cancel_run(doomed.id).state == "cancelled"
    client.wait(other.id)
    assert client.cancel_run(other.id).state == "succeeded"
    for step in (client.wait, client.publish, client.get_run_outcome):
        with pytest.raises(StateError, match="cancelled"):
            step(doomed.id)


def test_starting_twice_with_one_key_makes_one_run(client, day, name):
    client.close_gate(day)
    with ThreadPoolExecutor(4) as pool:
        runs = list(pool.map(lambda _: client.start_clearing(day, QUICK, key=name), range(4)))
    client.publish(client.wait(runs[0].id).id)
    runs.append(client.start_clearing(day, QUICK, key=name))
    assert {run.id for run in runs} == {run.id for run in client.list_runs(day)} == {runs[0].id}


def test_an_unexpected_error_fails_the_run_and_stays_in_the_log(client, day, monkeypatch, caplog):
    monkeypatch.setattr(dayahead, "compute", lambda *_: 1 / 0)
    client.close_gate(day)
    with pytest.raises(FeedermarketError, match="log has the cause"):
        client.clear(day)
    assert "ZeroDivisionError" in caplog.text


def test_a_publication_that_was_cut_short_is_finished_once(services, client, day, monkeypatch):
    monkeypatch.setattr(serving, "_PEER_PATIENCE_S", 0)
    client.close_gate(day)
    run = client.clear(day, QUICK)
    services.stop("prices", "clearing")
    services.start("clearing")
    client.get_run(run.id)  # Waits until the restarted service is reached.
    with (
        Client(services.addresses, token=services.operator_token, patience_s=0) as hasty,
        pytest.raises(UnavailableError, match="prices service"),
    ):
        hasty.publish(run.id)
    assert client.get_market(day).state == "closed"
    services.stop("clearing")
    services.start("prices")
    services.start("clearing")
    eventually(lambda: client.get_market(day).state == "cleared")
    assert client.get_run(run.id).published
    assert [client.publish(run.id)] == client.list_publications(day)


def test_a_subscription_resumes_with_no_gap_or_repeat(services, client, day):
    client.close_gate(day)
    first = client.publish(client.clear(day, QUICK).id)
    client.submit_meter_readings(day, SMALL_DAY_READINGS)
    news = client.watch_publications(day)
    assert next(news) == first
    services.stop("prices")
    services.start("prices")
    later = [client.publish(client.settle(day).id) for _ in range(2)]
    assert [next(news), next(news)] == later
    news.close()
    assert next(client.watch_publications(day, later[0].cursor)) == later[1]
    assert set(refused(next, client.watch_publications(day, "yesterday"))) == {"cursor"}
