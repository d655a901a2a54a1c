"""Celery runs under killed workers and a wiped or restarted broker."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from feedermarket.execution.tasks import Runner
from feedermarket.execution.worker import WorkerError
from feedermarket_workers import executor as executor_module
from feedermarket_workers.board import LEASE_S, QUEUE
from feedermarket_workers.executor import CeleryExecutor
from tests.support.broker import Probe, cluster, eventually, started

TEXTS = [str(n) for n in range(20)]


@pytest.fixture(scope="module")
def shared():
    with cluster(2) as running:
        yield running


@pytest.fixture
def running(shared):
    shared.group.revive()
    with CeleryExecutor(shared.url) as executor:
        eventually(lambda: executor.workers() >= 2)
    return shared


@contextmanager
def held_run(running, folder, texts=TEXTS):
    """A run whose first tasks are in the workers' hands during the block, and which then ends."""
    journal, gate = folder / "journal", folder / "gate"
    tasks = [Probe(text=text, journal=journal, gate=gate) for text in texts]
    with ThreadPoolExecutor(1) as thread, CeleryExecutor(running.url) as executor:
        replies = thread.submit(Runner(executor).run, "held", tasks)
        try:
            eventually(lambda: len(started(journal)) == min(2, len(texts)))
            yield journal
        finally:
            gate.touch()
        assert [reply.text for reply in replies.result(60)] == texts


def runs(journal):
    return sorted((text for text, _ in started(journal)), key=int)


def test_a_long_task_runs_once_even_across_a_wipe(running, tmp_path):
    with held_run(running, tmp_path, ["0"]) as journal:
        running.redis.flushall()
        time.sleep(LEASE_S + 2.5)
    assert runs(journal) == ["0"]


def test_a_wipe_loses_no_task(running, tmp_path):
    with held_run(running, tmp_path) as journal:
        running.redis.flushall()
    assert runs(journal) == TEXTS


def test_tickets_that_vanish_are_sent_again(running, tmp_path):
    with held_run(running, tmp_path) as journal:
        eventually(lambda: running.redis.delete(QUEUE))
    assert runs(journal) == TEXTS


def test_a_run_outlasts_a_restart_of_the_broker(running, tmp_path):
    with held_run(running, tmp_path) as journal:
        running.broker.kill()
        (tmp_path / "gate").touch()
        time.sleep(1)
        running.broker.start()
    assert sorted(set(runs(journal)), key=int) == TEXTS


def test_only_a_killed_workers_task_runs_again(running, tmp_path):
    victim = running.workers[0]
    with held_run(running, tmp_path) as journal:
        [lost] = [text for text, pid in started(journal) if pid == victim.process.pid]
        victim.kill()
    assert runs(journal) == sorted([*TEXTS, lost], key=int)


def test_a_frozen_workers_task_goes_to_another(running, tmp_path):
    with held_run(running, tmp_path, ["0"]) as journal:
        [(_, pid)] = started(journal)
        [frozen] = [worker.process for worker in running.workers if worker.process.pid == pid]
        frozen.send_signal(signal.SIGSTOP)
        eventually(lambda: len(started(journal)) == 2)
        frozen.send_signal(signal.SIGCONT)
    assert len({pid for _, pid in started(journal)}) == 2


def test_a_task_that_kills_its_workers_is_given_up(running, monkeypatch):
    monkeypatch.setattr(executor_module, "_MAX_SENDS", 1)
    with CeleryExecutor(running.url) as executor, pytest.raises(WorkerError, match="was lost"):
        Runner(executor).run("fatal", [Probe(dies=True)])
