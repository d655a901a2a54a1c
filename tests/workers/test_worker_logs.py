"""A pool's log is JSON, and names the run that a task belongs to."""

import json
import subprocess

import pytest

from feedermarket.core.logs import bound
from feedermarket.execution.tasks import Runner
from feedermarket.execution.worker import WorkerError
from feedermarket_workers.executor import CeleryExecutor
from feedermarket_workers.processes import python_module
from tests.support.broker import Probe, cluster


def test_every_line_is_json_and_a_tasks_lines_carry_its_run(tmp_path):
    log = tmp_path / "log"
    with cluster(0) as idle, CeleryExecutor(idle.url, patience_s=60) as executor:
        flags = ["--workers=1", "--log-level=debug", f"--broker={idle.url}"]
        command = python_module("feedermarket_cli", "worker", *flags)
        with log.open("w") as file, subprocess.Popen(command, stdout=file, stderr=file) as pool:
            try:
                with bound(run_id="r1", market_id="day"), pytest.raises(WorkerError):
                    Runner(executor).run("bad", [Probe(raises=True)])
                Runner(executor).run("of no run", [Probe()])
            finally:
                pool.terminate()
    lines = [json.loads(line) for line in log.read_text().splitlines()]
    assert {line["service"] for line in lines} == {"worker"}
    [failed] = [line for line in lines if line["level"] == "error"]
    assert (failed["run_id"], failed["market_id"]) == ("r1", "day")
    assert "a bug in the task" in failed["exception"]
    assert [line["level"] for line in lines if "run_id" in line] == ["info", "error"]
    assert any(line["level"] == "debug" for line in lines)
