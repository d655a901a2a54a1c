"""A real broker with real workers, and tasks to try them with."""

import importlib
import os
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import redis

import feedermarket
from feedermarket_workers.embedded import start_broker
from feedermarket_workers.executor import CeleryExecutor
from feedermarket_workers.launch import start_workers
from feedermarket_workers.processes import ProcessGroup

_PROBES = str(Path(__file__).with_name("probes"))
# The PYTHONPATH of a process that is to run a `Probe`.
WITH_PROBES = os.pathsep.join(filter(None, (_PROBES, os.environ.get("PYTHONPATH"))))
feedermarket.__path__.append(_PROBES)
Probe = importlib.import_module("feedermarket.probe").Probe


class Cluster:
    def __init__(self, group, workers):
        self.group = group
        self.url = start_broker(group)
        self.broker = group.children["broker"]
        self.workers = start_workers(group, self.url, workers, log=group.scratch / "workers.log")
        self.redis = redis.Redis(unix_socket_path=str(group.scratch / "broker.sock"))
        with CeleryExecutor(self.url) as executor:
            group.wait_until(lambda: executor.workers() == workers, self.broker)


@contextmanager
def cluster(workers):
    """An embedded broker at `.url`, with that many workers connected."""
    with ProcessGroup() as group:
        yield Cluster(group, workers)


def eventually(condition, timeout_s=60):
    """Wait for a condition to hold, and return its value.

    The longer it takes the less often it is tried, since trying takes the cores from the work.
    """
    began = time.monotonic()
    while not (value := condition()):
        waited_s = time.monotonic() - began
        assert waited_s < timeout_s, "the condition never held"
        time.sleep(min(0.02 + waited_s / 5, 0.25))
    return value


def started(journal):
    """The text and the worker's pid of each `Probe` that has begun."""
    lines = journal.read_text().splitlines() if journal.exists() else []
    return [(text, int(pid)) for text, _, pid in (line.partition(" ") for line in lines)]


def alive(processes):
    """Those of some `psutil` processes that still run."""
    running = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                running.append(process)
    return running
