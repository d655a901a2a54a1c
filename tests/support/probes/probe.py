"""A task that does what a test tells it to, and reports on the worker that ran it."""

import os
import signal
import sys
import time
from pathlib import Path

from feedermarket.core.schema import Model
from feedermarket.execution.tasks import Task


class Echo(Model):
    text: str
    pid: int
    blas_threads: list[int]
    grpc_imported: bool


class Probe(Task[Echo]):
    text: str = ""
    seconds: float = 0
    # A file that gets a line "text pid" as the task begins.
    journal: Path | None = None
    # The task does not end before this file exists.
    gate: Path | None = None
    raises: bool = False
    dies: bool = False
    uses_blas: bool = False

    def run(self) -> Echo:
        if self.journal:
            with self.journal.open("a") as journal:
                journal.write(f"{self.text} {os.getpid()}\n")
        if self.raises:
            raise ZeroDivisionError("a bug in the task")
        if self.dies:
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(self.seconds)
        while self.gate and not self.gate.exists():
            time.sleep(0.02)
        return Echo(
            text=self.text,
            pid=os.getpid(),
            blas_threads=_blas_threads() if self.uses_blas else [],
            grpc_imported="grpc" in sys.modules,
        )


def _blas_threads():
    import numpy  # noqa: F401
    from threadpoolctl import threadpool_info

    return [library["num_threads"] for library in threadpool_info()]
