"""What the process pool and Celery both promise."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from feedermarket.core.errors import SolverError
from feedermarket.execution.pool import PoolExecutor
from feedermarket.execution.tasks import InlineExecutor, Runner
from feedermarket.execution.worker import WorkerError
from feedermarket_workers.executor import CeleryExecutor
from tests.support.broker import Probe, cluster, eventually, started


@pytest.fixture(scope="module", params=["pool", "celery"])
def executor(request):
    if request.param == "pool":
        with PoolExecutor(2) as pool:
            yield pool
    else:
        with cluster(2) as running, CeleryExecutor(running.url) as celery:
            yield celery


def echo(executor, texts):
    replies = Runner(executor).run("echo", [Probe(text=text) for text in texts])
    return [reply.text for reply in replies]


@pytest.mark.parametrize(
    "texts",
    [["one"], [str(n) for n in range(1000)], ["é\n" * 1_000_000, "", "x" * 5_000_000]],
    ids=["one", "many", "large"],
)
def test_each_task_gets_its_own_reply(executor, texts):
    assert echo(executor, texts) == texts


def test_no_tasks_give_no_replies(executor):
    assert list(executor.run([])) == []


def test_a_reply_is_the_very_bytes_of_an_inline_run(executor):
    payloads = [b"os:system\n\x00\xff", b"", b"feedermarket.execution.tasks:Runner\n{}"]
    assert sorted(executor.run(payloads)) == list(InlineExecutor().run(payloads))


def test_only_the_librarys_tasks_are_run(executor):
    class Foreign(Probe):
        pass

    with pytest.raises(SolverError, match="is not a task"):
        Runner(executor).run("foreign", [Foreign()])


def test_no_task_waits_behind_a_long_one(executor, tmp_path):
    gate = tmp_path / "gate"

    def open_gate_last(progress):
        if progress.done == progress.total - 1:
            gate.touch()

    long, *short = Runner(executor, open_gate_last).run(
        "mixed", [Probe(gate=gate), *[Probe()] * 30]
    )
    assert long.pid not in {reply.pid for reply in short}


def test_threads_share_an_executor(executor):
    batches = [[f"{thread}-{n}" for n in range(40)] for thread in range(3)]
    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(lambda texts: echo(executor, texts), batches)) == batches


def test_workers_have_one_blas_thread_and_no_grpc(executor):
    for reply in Runner(executor).run("blas", [Probe(uses_blas=True)] * 4):
        assert set(reply.blas_threads) <= {1}
        assert isinstance(executor, PoolExecutor) or not reply.grpc_imported


def test_a_bug_in_a_task_reaches_the_caller(executor):
    with pytest.raises(WorkerError, match="ZeroDivisionError: a bug in the task") as raised:
        Runner(executor).run("bug", [Probe(), Probe(raises=True), Probe()])
    assert "probe.py" in raised.value.__notes__[0]
    assert echo(executor, ["still working"]) == ["still working"]


def test_giving_up_drops_the_work_that_has_not_begun(executor, tmp_path):
    journal, gate = tmp_path / "journal", tmp_path / "gate"

    def give_up(progress):
        if progress.done:
            eventually(lambda: len(started(journal)) == 2)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Runner(executor, give_up).run("x", [Probe(), *[Probe(journal=journal, gate=gate)] * 50])
    gate.touch()
    assert echo(executor, list("abcdefgh")) == list("abcdefgh")
    assert len(started(journal)) == 2
