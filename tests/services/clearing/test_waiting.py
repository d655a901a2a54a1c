"""Runs on a real broker that has no workers, or workers of another release."""

from contextlib import contextmanager
from dataclasses import replace

import pytest

from feedermarket.client import DeadlineError
from feedermarket.core.errors import FeedermarketError
from feedermarket.dayahead.clearing import clear
from feedermarket_services.clearing import runner
from feedermarket_workers import stamps
from feedermarket_workers.launch import start_workers
from tests.support.broker import cluster, eventually
from tests.support.services import QUICK, running_services, small_day, sqlite_in


@contextmanager
def on_idle_broker(folder):
    with cluster(0) as broker, running_services(sqlite_in(folder)) as services:
        plain = services.settings
        services.settings = lambda name: replace(plain(name), broker_url=broker.url)
        services.stop("clearing")
        services.start("clearing")
        services.client.load_case("day", small_day())
        services.client.close_gate("day")
        yield broker, services.client


def test_a_run_says_that_it_has_no_workers_and_goes_on_when_one_comes(
    tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(runner, "MAX_RUNNING", 1)
    with on_idle_broker(tmp_path) as (broker, client):
        doomed, run = client.start_clearing("day", QUICK), client.start_clearing("day", QUICK)
        assert "no workers" in eventually(lambda: client.get_run(doomed.id).waiting_for)
        assert client.get_run(run.id).state == "queued"
        with pytest.raises(DeadlineError):
            client.wait(doomed.id, timeout_s=0.3)
        said = [line for name, _, line in caplog.record_tuples if name.startswith("feedermarket.")]
        assert [line for line in said if "no workers are connected" in line]

        # Cancelling frees its place although no task of it ever ends.
        assert client.cancel_run(doomed.id).waiting_for == ""
        eventually(lambda: client.get_run(run.id).state == "running", 10)
        start_workers(broker.group, broker.url, 1)
        assert client.wait(run.id).waiting_for == ""
        assert client.get_run_outcome(run.id) == clear(small_day(), QUICK)

        older = {**stamps.required_versions(), "highspy": "0.1"}
        monkeypatch.setattr(stamps, "required_versions", lambda: older)
        with pytest.raises(FeedermarketError, match=r"the worker has highspy [\d.]+, not 0\.1"):
            client.clear("day", QUICK)


def test_a_run_that_never_gets_a_worker_fails_and_says_why(tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "PATIENCE_S", 0.3)
    with (
        on_idle_broker(tmp_path) as (_, client),
        pytest.raises(FeedermarketError, match="no workers have been connected"),
    ):
        client.clear("day", QUICK)
