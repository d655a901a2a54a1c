"""The process pool's failures, and that none of its processes is left behind."""

import os
import signal
import subprocess
import sys

import psutil
import pytest

from feedermarket.core.errors import InputError
from feedermarket.execution.pool import PoolExecutor
from feedermarket.execution.tasks import Runner
from feedermarket.execution.worker import WorkerError
from tests.support.broker import Probe, alive, eventually, started

CALLER = """
import sys, threading, numpy
from feedermarket.execution.pool import PoolExecutor
from feedermarket.probe import Probe
from feedermarket.execution.tasks import Runner

if sys.argv[2] == "spawned":
    threading.Thread(target=threading.Event().wait, daemon=True).start()
try:
    with PoolExecutor(2) as pool:
        for reply in Runner(pool).run("blas", [Probe(uses_blas=True)] * 2):
            assert set(reply.blas_threads) <= {1}
        Runner(pool).run("long", [Probe(seconds=120, journal=sys.argv[1])] * 4)
except KeyboardInterrupt:
    pass
"""


@pytest.mark.parametrize("start", ["forked", "spawned"])
@pytest.mark.parametrize("end", ["ctrl-c", "killed"])
def test_busy_workers_end_quietly_with_their_caller(tmp_path, start, end):
    journal = tmp_path / "journal"
    command = [sys.executable, "-c", CALLER, journal, start]
    with subprocess.Popen(command, stderr=subprocess.PIPE, process_group=0) as caller:
        try:
            eventually(lambda: len(started(journal)) == 2)
            family = psutil.Process(caller.pid).children(recursive=True)
            if end == "ctrl-c":
                os.killpg(caller.pid, signal.SIGINT)
                assert caller.wait(30) == 0
        finally:
            caller.kill()
        eventually(lambda: not alive(family))
        assert caller.stderr.read() == b""


def test_a_dead_worker_is_an_error_and_is_replaced():
    with PoolExecutor(1) as pool:
        with pytest.raises(WorkerError, match="killed by signal 9"):
            Runner(pool).run("fatal", [Probe(dies=True)])
        assert Runner(pool).run("next", [Probe(text="a")])[0].text == "a"


def test_workers_are_kept_between_stages_and_ended_on_exit():
    with PoolExecutor(2) as pool:
        first, second = ({r.pid for r in Runner(pool).run("x", [Probe()] * 2)} for _ in range(2))
    assert first == second
    assert len(first) == 2
    assert not any(map(psutil.pid_exists, first))


@pytest.mark.parametrize("workers", [0, -1, 10**6])
def test_an_impossible_number_of_workers_is_refused(workers):
    with pytest.raises(InputError, match="workers must lie between"):
        PoolExecutor(workers)
