"""Celery workers measured, and more of them projected from the tasks' own times."""

import heapq
from contextlib import ExitStack, contextmanager

from benchmarks.measure import timed
from feedermarket.dayahead.clearing import clear
from feedermarket.dayahead.options import Options
from feedermarket.execution.pool import PoolExecutor
from feedermarket.execution.tasks import run_payload
from feedermarket_workers.embedded import start_broker
from feedermarket_workers.executor import CeleryExecutor
from feedermarket_workers.launch import start_workers
from feedermarket_workers.processes import ProcessGroup


def seconds_on_one_and_two(case):
    """On a local pool, which shows what the two cores allow, and then on Celery.

    Each is the quickest of three clearings on workers that have done their imports. They take
    turns, so that a slow spell of the machine falls on them alike.
    """
    with ExitStack() as stack:
        executors = [stack.enter_context(on(n)) for on in (PoolExecutor, _celery) for n in (1, 2)]
        for executor in executors:
            clear(case, Options(samples=10, replications=2), executor=executor)
        turns = [[timed(clear, case, executor=one)[0] for one in executors] for _ in range(3)]
    return list(map(min, zip(*turns, strict=True)))


@contextmanager
def _celery(workers):
    with ProcessGroup() as group:
        url = start_broker(group)
        start_workers(group, url, workers, log=group.scratch / "workers.log")
        with CeleryExecutor(url) as executor:
            group.wait_until(lambda: executor.workers() == workers, group.children["broker"])
            yield executor


class Stopwatch:
    """An inline executor that keeps each task's seconds, stage by stage."""

    def __init__(self):
        self.stages = []

    def run(self, payloads):
        self.stages.append([])
        for index, payload in enumerate(payloads):
            seconds, reply = timed(run_payload, payload)
            self.stages[-1].append(seconds)
            yield index, reply


def projection(case, worker_counts):
    """For each count: the seconds, the speed-up, and the part that more workers cannot shorten."""
    stopwatch = Stopwatch()
    total, _ = timed(clear, case, executor=stopwatch)
    serial = total - sum(map(sum, stopwatch.stages))
    longest = sum(map(max, stopwatch.stages))
    widest = max(map(len, stopwatch.stages))
    for workers in worker_counts:
        seconds = serial + sum(_makespan(stage, workers) for stage in stopwatch.stages)
        limit = f"{serial:.2f} s in the coordinator"
        if workers >= widest / 2:
            limit += (
                f", {longest:.2f} s in each stage's longest task, {widest} tasks in a stage at most"
            )
        yield workers, seconds, total / seconds, limit


def _makespan(task_seconds, workers):
    """Each task goes, in order, to the first worker that is free."""
    free_at = [0.0] * workers
    for seconds in task_seconds:
        heapq.heapreplace(free_at, free_at[0] + seconds)
    return max(free_at)
