"""The embedded broker, and what a caller is told when the broker or the workers are not there."""

import socket
import stat
import tempfile

import psutil
import pytest

from feedermarket.core.errors import InputError
from feedermarket.execution.worker import WorkerError
from feedermarket_workers.embedded import start_broker
from feedermarket_workers.executor import BrokerError, CeleryExecutor, NoWorkersError
from feedermarket_workers.processes import ProcessError, ProcessGroup, python_module
from tests.support.broker import cluster


def test_no_workers_is_said_and_no_payload_is_left():
    with cluster(0) as idle, CeleryExecutor(idle.url, patience_s=0.3) as executor:
        with pytest.raises(NoWorkersError, match="feedermarket worker"):
            list(executor.run([b"task"]))
        assert idle.redis.keys("feedermarket:*") == []


def test_a_full_broker_is_said():
    with cluster(0) as full, CeleryExecutor(full.url) as executor:
        full.redis.config_set("maxmemory", 1)
        with pytest.raises(BrokerError, match="maxmemory"):
            list(executor.run([b"task"]))


def test_a_missing_password_is_said():
    with cluster(0) as locked:
        locked.redis.config_set("requirepass", "secret")
        with CeleryExecutor(locked.url) as executor, pytest.raises(BrokerError, match=r"(?i)auth"):
            list(executor.run([b"task"]))


def test_an_unreachable_broker_is_named_without_its_password():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        with (
            CeleryExecutor(f"redis://:secret@{address}", patience_s=0.3) as executor,
            pytest.raises(BrokerError, match=f"redis://{address}/0") as raised,
        ):
            list(executor.run([b"task"]))
    assert "secret" not in str(raised.value)


@pytest.mark.parametrize(
    "url", ["", "localhost:6379", "amqp://host", "redis://", "redis://host:port", "redis://host/db"]
)
def test_a_url_of_another_shape_is_bad_input(url):
    with pytest.raises(InputError, match="must look like redis://"):
        CeleryExecutor(url)


def test_the_embedded_broker_is_private_and_leaves_nothing():
    with cluster(0) as running:
        server = psutil.Process(running.broker.process.pid)
        assert server.net_connections("inet") == []
        assert stat.S_IMODE(running.group.scratch.stat().st_mode) == 0o700
    assert not server.is_running()
    assert not running.group.scratch.exists()


def test_the_embedded_broker_starts_under_long_paths_and_a_missing_locale(tmp_path, monkeypatch):
    deep = tmp_path / ("long name " * 15)
    deep.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(deep))
    monkeypatch.setenv("LC_ALL", "xx_XX.UTF-8")
    with ProcessGroup() as group, CeleryExecutor(start_broker(group, log=deep / "log")) as executor:
        assert executor.workers() == 0


def test_a_child_that_does_not_start_is_quoted(tmp_path):
    with ProcessGroup() as group:
        child = group.start("doomed", python_module("no_such_module"), log=tmp_path / "log")
        with pytest.raises(ProcessError, match=r"doomed did not start:\n.*no_such_module"):
            group.wait_until(lambda: False, child)


def test_a_child_that_keeps_dying_is_given_up():
    with ProcessGroup() as group, pytest.raises(ProcessError, match="doomed keeps stopping"):
        child = group.start("doomed", ["false"])
        for _ in range(100):
            child.process.wait()
            assert group.revive() == ["doomed"]


def test_a_worker_refuses_a_task_for_a_solver_of_another_version():
    with (
        cluster(1) as running,
        CeleryExecutor(running.url, more_versions={"solver": "highs 0.1"}) as executor,
        pytest.raises(WorkerError, match=r"the worker has solver highs [\d.]+, not highs 0\.1"),
    ):
        list(executor.run([b"task"]))
