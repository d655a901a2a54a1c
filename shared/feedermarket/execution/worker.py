"""What worker processes have in common, on a local pool or under Celery."""

import atexit
import gc
import os
import sys
from typing import Self

from feedermarket.core.errors import FeedermarketError

# On one machine.
MAX_WORKERS = 512

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


class WorkerError(FeedermarketError):
    """The workers could not run a task, through no fault of its input."""

    @classmethod
    def from_traceback(cls, text: str) -> Self:
        """For an exception that no task is meant to raise. The traceback is kept as a note."""
        summary = [line for line in text.splitlines() if line and not line.startswith(" ")]
        heads = [row for row, line in enumerate(summary) if line.startswith("Traceback")]
        error = cls(f"a task failed in its worker: {summary[heads[-1] + 1]}")
        error.add_note(text)
        return error


def usable_cores() -> int:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return min(len(os.sched_getaffinity(0)), MAX_WORKERS)
    return min(os.cpu_count() or 1, MAX_WORKERS)


def collect_garbage_seldom() -> None:
    """A result is very many small records and no cycles, which Python would scan over and over."""
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)  # It would scan them all once more, only to exit.


def use_one_thread() -> None:
    """Hold BLAS to one thread, since the other cores belong to the other workers."""
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    if "numpy" in sys.modules:  # Its BLAS has read the environment already.
        from threadpoolctl import threadpool_limits

        threadpool_limits(1)
