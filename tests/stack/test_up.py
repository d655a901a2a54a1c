"""`feedermarket up`, from outside."""

import os
import signal
import socket
import stat
import sys
from contextlib import ExitStack, nullcontext
from pathlib import Path

import pytest

from feedermarket.client import Participant
from feedermarket_cli.probe import is_serving
from feedermarket_cli.stack import _reserve
from feedermarket_workers.executor import CeleryExecutor
from tests.support.broker import alive, eventually
from tests.support.gateway import http_client
from tests.support.manual import feedermarket
from tests.support.stack import launched

# Too long for a socket's path, and with characters that mean something in a URL.
AWKWARD = "données 100%41 ?#@" + "x" * 120


def up(folder, data):
    return launched(folder, "up", "--data", data, "--workers=1", "--port=0")


def refusal(data, port=0, *, status):
    """Of an `up` that ends before it starts anything, and so needs no process of its own."""
    return feedermarket(["up", f"--data={data}", f"--port={port}"], status).stderr


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return tmp_path_factory.mktemp("up") / AWKWARD


@pytest.fixture(scope="module")
def running(data):
    with up(data.parent / "first", data) as run:
        run.directions()
        yield run


def test_everything_answers_once_it_says_it_is_ready(running):
    assert all(map(is_serving, vars(running.addresses()).values()))
    with CeleryExecutor(running.directions()["broker"]) as executor:
        assert executor.workers() == 1


def test_the_gateway_answers_at_the_address_that_is_printed_and_written(running, data):
    url = running.directions()["gateway"]
    assert (data / "gateway.url").read_text() == f"{url}\n"
    with http_client(url) as http:
        assert http.get("/health").status_code == 200


def test_it_listens_on_loopback_alone(running):
    listening = [
        connection.laddr.ip
        for process in alive(running.descendants())
        for connection in process.net_connections()
        if connection.status == "LISTEN"
    ]
    assert [ip.removeprefix("::ffff:") for ip in listening] == ["127.0.0.1"] * 5


def test_the_data_folder_is_private_and_holds_the_databases(running, data):
    assert stat.S_IMODE(data.stat().st_mode) == 0o700
    assert {path.stem for path in data.glob("*.db")} == {"network", "bids", "clearing", "prices"}


def test_its_secrets_are_in_private_files_and_nowhere_else(running, data):
    files = sorted(data.glob("*.token"))
    assert [path.stem for path in files] == ["operator", "service"]
    assert {stat.S_IMODE(path.stat().st_mode) for path in (*files, *data.glob("*.db*"))} == {0o600}
    with running.client() as client:
        assert client.whoami().role == "operator"
    seen = [running.stdout, running.stderr]
    seen += [repr((one.cmdline(), one.environ())) for one in alive(running.descendants())]
    seen += [path.read_text("latin-1") for path in (*data.glob("*.db*"), *data.glob("logs/*"))]
    for secret in (path.read_text().strip() for path in files):
        assert not any(secret in text for text in seen)


def test_a_service_that_dies_is_started_again(running):
    [bids] = running.find("serve", "bids")
    bids.kill()
    running.wait_for("bids stopped")
    eventually(lambda: is_serving(running.addresses().bids))


def test_a_second_stack_is_kept_out_of_the_data_folder(running, data):
    assert "in use by another running stack" in refusal(data, status=1)


def test_a_port_in_use_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"cannot listen on 127.0.0.1:{port}" in refusal(tmp_path, port, status=1)


@pytest.mark.skipif(sys.platform != "linux", reason="only there is a port held until it is used")
def test_two_stacks_that_start_together_take_different_ports():
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with ExitStack() as held:
        assert _reserve(held, [port, 0]) == f"127.0.0.1:{port}"
        assert _reserve(held, [port, 0]) != f"127.0.0.1:{port}"


def test_a_file_cannot_be_the_data_folder(tmp_path):
    (tmp_path / "file").touch()
    assert "file: cannot be the data folder" in refusal(tmp_path / "file", status=2)


def test_a_service_that_cannot_start_is_quoted_and_the_rest_are_stopped(tmp_path):
    (tmp_path / "data" / "prices.db").mkdir(parents=True)
    with up(tmp_path, "data") as run:
        assert run.wait() == 1
        assert "prices did not start" in run.stderr
        assert "database" in run.stderr
        assert alive(run.descendants()) == []


def test_each_way_of_stopping_leaves_the_records_and_nothing_else(running, data, tmp_path):
    """The last test, since it begins by stopping the stack that the others share."""
    registered = set()
    for number in (signal.SIGKILL, signal.SIGINT, signal.SIGTERM):
        with up(tmp_path, data) if registered else nullcontext(running) as run:
            with run.client() as client:
                assert {party.id for party in client.list_participants()} == registered
                client.register_participants([Participant(id=number.name)])
                registered.add(number.name)
            scratch = Path(run.directions()["broker"].partition("://")[2]).parent
            os.killpg(run.process.pid, number)
            assert run.wait() == (-number if number == signal.SIGKILL else 0)
            if number == signal.SIGKILL:
                eventually(lambda: not alive(run.descendants()))
            assert alive(run.descendants()) == []
            assert not scratch.exists()
