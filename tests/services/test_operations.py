"""TLS, limits, metrics, logs, and how a program finds the services."""

import json
import logging
import os
import shutil
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from http.client import HTTPConnection

import pytest
from click.testing import CliRunner
from prometheus_client.parser import text_string_to_metric_families

from feedermarket.api.tokens import new_token
from feedermarket.api.v1 import bids_pb2
from feedermarket.client import Addresses, Connection, LimitError, UnavailableError
from feedermarket.client.plans import call
from feedermarket.core import logs
from feedermarket.core.errors import InputError
from feedermarket_cli.main import cli
from feedermarket_cli.probe import is_serving
from feedermarket_services import metrics
from feedermarket_services.bids import book
from feedermarket_services.serving import running
from tests.support.broker import eventually
from tests.support.services import (
    QUICK,
    free_addresses,
    held_runs,
    refused,
    running_services,
    small_day,
    sqlite_in,
)


@pytest.fixture(scope="module")
def services(tmp_path_factory):
    """With low limits. Nothing here depends on the database."""
    folder = tmp_path_factory.mktemp("operations")
    with running_services(sqlite_in(folder), calls_per_second=2, streams_per_account=1) as started:
        yield started


@pytest.fixture(scope="module")
def scrape(services):
    address = free_addresses().network

    def read(name, **labels):
        with closing(HTTPConnection(address, timeout=10)) as http:
            http.request("GET", "/metrics")
            families = text_string_to_metric_families(http.getresponse().read().decode())
        samples = (sample for family in families for sample in family.samples)
        return sum(one.value for one in samples if (one.name, one.labels) == (name, labels))

    services.stop("network")
    services.start("network", metrics_listen=address)
    return read


def certificate(folder, name):
    if not shutil.which("openssl"):
        pytest.skip("needs openssl")
    cert, key = folder / f"{name}.pem", folder / f"{name}.key"
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1"
    names = f"-subj /CN={name} -addext subjectAltName=IP:127.0.0.1,DNS:localhost"
    files = ["-out", cert, "-keyout", key]
    subprocess.run([*command.split(), *names.split(), *files], check=True, capture_output=True)
    return cert, key


def test_tls_carries_every_call_and_admits_no_other_trust(tmp_path):
    (cert, key), (other, _) = certificate(tmp_path, "market"), certificate(tmp_path, "other")
    with running_services(sqlite_in(tmp_path), tls_cert_file=cert, tls_key_file=key) as services:
        assert services.client.load_case("day", small_day()).state == "open"
        for trusted in (None, other):
            client = services.client_with(services.operator_token, ca_file=trusted, patience_s=0)
            with pytest.raises(UnavailableError):
                client.list_markets()
        probe = ["health", services.addresses.bids]
        assert CliRunner().invoke(cli, [*probe, f"--ca-file={cert}"]).exit_code == 0
        assert CliRunner().invoke(cli, probe).exit_code == 1

        with pytest.raises(InputError, match="no certificate"):
            services.client_with(services.operator_token, ca_file=key)
        mismatched = replace(services.settings("bids"), tls_cert_file=other)
        with pytest.raises(InputError, match="certificate and its unencrypted key"):
            services.run(running("bids", mismatched).__aenter__())


def test_a_token_goes_beyond_loopback_in_the_clear_only_if_asked(services, monkeypatch):
    monkeypatch.setattr("feedermarket.client.transport.is_loopback", lambda _: False)
    monkeypatch.setenv("no_grpc_proxy", "127.0.0.1")
    with pytest.raises(UnavailableError):
        services.client_with(services.operator_token, patience_s=0).whoami()
    assert services.client_with(services.operator_token, allow_insecure=True).whoami()


def test_calls_are_limited_by_account_and_a_patient_client_waits(services, client, name):
    hasty, twin = (services.client_as("observer", name, patience_s=0) for _ in range(2))
    patient, answered = services.client_as("observer", name), 0
    with pytest.raises(LimitError, match="at most 2 calls a second") as caught:
        while answered < 100:
            (hasty, twin)[answered % 2].list_publications()
            answered += 1
    assert 10 <= answered < 20
    assert 0 < caught.value.retry_after_s <= 0.5
    assert services.client_as("observer", f"{name}-2", patience_s=0).list_publications(name) == []
    assert patient.list_publications(name) == []
    for _ in range(30):
        client.list_publications()


def test_open_streams_are_limited_and_counted(services, scrape, name):
    def open_streams():
        return scrape("feedermarket_open_streams", method="WatchPublications")

    first, second = (services.client_as("observer", name, patience_s=0) for _ in range(2))
    with ThreadPoolExecutor() as pool, closing(first):
        pool.submit(next, first.watch_publications(name))
        eventually(lambda: open_streams() == 1)
        with pytest.raises(LimitError, match="at most 1 streams"):
            next(second.watch_publications(name))
    eventually(lambda: open_streams() == 0)


def test_messages_and_samples_are_limited(services, client, day):
    oversized = call(bids_pb2.WithdrawBidsRequest, market_id=day, bid_ids=["x" * 2**20] * 8)
    with pytest.raises(LimitError, match="at most 8388608 bytes"):
        services.client_as("participant", "gas").execute(oversized)
    client.close_gate(day)
    faults = refused(client.start_clearing, day, QUICK.model_copy(update={"samples": 100_001}))
    assert "100000" in faults["options.samples"]


def test_a_call_in_flight_finishes_when_its_service_stops(services, day, monkeypatch):
    writing, stopping, apply = threading.Event(), threading.Event(), book._Draft.apply

    def held(draft, change):
        writing.set()
        assert stopping.wait(20)
        return apply(draft, change)

    services.stop("bids")
    services.start("bids", grace_s=20)
    monkeypatch.setattr(book._Draft, "apply", held)
    hasty = services.client_with(services.operator_token, patience_s=0)
    services.client.whoami()
    with ThreadPoolExecutor() as pool:
        answer = pool.submit(hasty.withdraw_bids, day, "gas")
        assert writing.wait(20)
        stopped = pool.submit(services.stop, "bids")
        eventually(lambda: not is_serving(services.addresses.bids))
        stopping.set()
        stopped.result()
    services.start("bids")
    assert answer.result()[0].withdrawn


def test_calls_and_bids_are_counted(services, client, scrape, day):
    def counts():
        calls = [
            scrape("feedermarket_calls_total", method="WithdrawBids", code=code)
            for code in ("OK", "INVALID_ARGUMENT")
        ]
        return [*calls, scrape("feedermarket_bid_revisions_total")]

    before = counts()
    client.withdraw_bids(day, "gas", "town")
    refused(client.withdraw_bids, day, "gas")
    eventually(lambda: counts() == [before[0] + 1, before[1] + 1, before[2] + 2])


def test_the_queue_depth_is_every_task_that_has_no_answer(client, scrape, day, monkeypatch):
    client.close_gate(day)
    with held_runs(monkeypatch) as go:
        run = client.start_clearing(day, QUICK)
        eventually(lambda: client.get_run(run.id).progress)
        total = client.get_run(run.id).progress.total
        eventually(lambda: scrape("feedermarket_tasks_outstanding") == total > 0)
        go.set()
        client.wait(run.id)
    assert scrape("feedermarket_tasks_outstanding") == 0


def test_tasks_that_are_given_up_leave_the_queue_depth(scrape):
    class Echo:
        def run(self, payloads):
            yield from enumerate(payloads)

    with closing(metrics.Counted(Echo()).run([b""] * 50)) as answers:
        next(answers)
        assert scrape("feedermarket_tasks_outstanding") == 49
    assert scrape("feedermarket_tasks_outstanding") == 0


def test_a_runs_log_lines_are_json_with_its_id(client, day, caplog):
    caplog.set_level(logging.INFO, "feedermarket_services")
    caplog.handler.setFormatter(logs.Formatter("clearing"))
    client.close_gate(day)
    run = client.clear(day, QUICK)
    eventually(lambda: "succeeded" in caplog.text)
    lines = [json.loads(line) for line in caplog.text.splitlines()]
    [ended] = [line for line in lines if "succeeded" in line["message"]]
    assert (ended["run_id"], ended["market_id"], ended["level"]) == (run.id, day, "info")


@pytest.fixture
def elsewhere(tmp_path, monkeypatch):
    """A folder and an environment that say nothing of any services."""
    monkeypatch.chdir(tmp_path)
    for variable in [name for name in os.environ if name.startswith("FEEDERMARKET_")]:
        monkeypatch.delenv(variable)
    return tmp_path


def test_there_is_no_default_secret(elsewhere):
    outcome = CliRunner().invoke(cli, ["serve", "bids", "--database=sqlite:///bids.db"])
    assert (outcome.exit_code, "FEEDERMARKET_SERVICE_TOKEN" in outcome.stderr) == (2, True)
    with pytest.raises(InputError, match="no token"):
        Connection.find()


def test_an_argument_beats_a_variable_which_beats_the_data_folder(elsewhere, monkeypatch):
    local, (in_folder, in_variable, in_file) = free_addresses(), [new_token() for _ in range(3)]
    (folder := elsewhere / "feedermarket-data").mkdir()
    (folder / "addresses.json").write_text(json.dumps(vars(local)))
    (folder / "operator.token").write_text(in_folder)
    assert Connection.find() == Connection(local, in_folder)
    with pytest.raises(InputError, match="no token"):
        Connection.find(bids=Addresses().bids)

    monkeypatch.setenv("FEEDERMARKET_TOKEN", in_variable)
    monkeypatch.setenv("FEEDERMARKET_BIDS_ADDRESS", "localhost:1")
    assert Connection.find() == Connection(replace(local, bids="localhost:1"), in_variable)
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        (elsewhere / "mine").write_text(f"{in_file}\r\n", encoding)
        assert Connection.find(token_file="mine", bids=local.bids) == Connection(local, in_file)


def test_a_misplaced_token_is_not_quoted(elsewhere):
    token = new_token()
    (elsewhere / "pasted").write_text(f"token: {token}")
    for file in ("pasted", token):
        with pytest.raises(InputError) as caught:
            Connection.find(token_file=file)
        assert token not in str(caught.value)
    with pytest.raises(InputError, match="has `feedermarket up` run"):
        Connection.find("absent")
