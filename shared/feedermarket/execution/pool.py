"""An executor on this machine's cores."""

import multiprocessing
import os
import signal
import sys
import threading
import traceback
from collections.abc import Iterator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Self

from feedermarket.core.errors import InputError
from feedermarket.execution.tasks import run_payload
from feedermarket.execution.worker import (
    MAX_WORKERS,
    WorkerError,
    collect_garbage_seldom,
    usable_cores,
    use_one_thread,
)

_DONE, _RAISED = b"+", b"-"


class PoolExecutor:
    """Runs tasks on `workers` processes, by default one for each usable core.

    Enter it before starting any thread, such as a progress bar's: on Linux the workers are then
    forked and ready at once. Otherwise they are spawned, and as with any use of `multiprocessing`
    the main script needs its `if __name__ == "__main__"` guard.
    """

    def __init__(self, workers: int | None = None) -> None:
        self.workers = usable_cores() if workers is None else workers
        if not 1 <= self.workers <= MAX_WORKERS:
            raise InputError(f"workers must lie between 1 and {MAX_WORKERS}, not {workers}")
        self._started: set[_Worker] = set()
        self._idle: list[_Worker] = []

    def __enter__(self) -> Self:
        while len(self._started) < self.workers:
            self._idle.append(self._start())
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End the workers, whatever they are doing."""
        self._idle.clear()
        self._end(list(self._started))

    def run(self, payloads: Sequence[bytes]) -> Iterator[tuple[int, bytes]]:
        unsent = enumerate(payloads)
        busy: dict[_Worker, int] = {}

        def feed(worker: _Worker) -> None:
            if task := next(unsent, None):
                busy[worker], payload = task
                worker.send(payload)
            else:
                del busy[worker]
                self._idle.append(worker)

        try:
            for _ in range(min(self.workers, len(payloads))):
                feed(self._take())
            while busy:
                ready = wait([worker.pipe for worker in busy])
                worker = next(worker for worker in busy if worker.pipe in ready)
                arrival = busy[worker], worker.receive()
                feed(worker)
                yield arrival
        finally:
            # Nobody waits for their replies, and the next run starts others in their place.
            self._end(list(busy))

    def _take(self) -> "_Worker":
        try:
            return self._idle.pop()
        except IndexError:
            return self._start()

    def _start(self) -> "_Worker":
        worker = _Worker()
        self._started.add(worker)
        return worker

    def _end(self, workers: list["_Worker"]) -> None:
        self._started.difference_update(workers)
        for worker in workers:
            worker.process.kill()
        for worker in workers:
            worker.process.join()
            worker.pipe.close()


class _Worker:
    """A process that runs one task at a time."""

    def __init__(self) -> None:
        # A fork saves each worker its imports, but would inherit the locks that other threads hold,
        # and macOS's system libraries do not survive one.
        can_fork = sys.platform == "linux" and threading.active_count() == 1
        context = (
            multiprocessing.get_context("fork")
            if can_fork
            else multiprocessing.get_context("spawn")
        )
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end,), daemon=True)
        self.process.start()
        far_end.close()

    def send(self, payload: bytes) -> None:
        with suppress(ConnectionError):  # `receive` reports the death.
            self.pipe.send_bytes(payload)

    def receive(self) -> bytes:
        try:
            message = self.pipe.recv_bytes()
        except (EOFError, OSError):
            self.process.join()
            code = self.process.exitcode or 0
            if code < 0:
                raise WorkerError(
                    f"a worker process was killed by signal {-code}; "
                    "if memory ran out, use fewer workers or samples"
                ) from None
            raise WorkerError(f"a worker process exited with status {code}") from None
        if message.startswith(_RAISED):
            raise WorkerError.from_traceback(message[1:].decode())
        return message[1:]


def _serve(pipe: Connection) -> None:
    # Ctrl-C reaches the whole process group, and is the parent's to handle.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    use_one_thread()
    collect_garbage_seldom()
    with suppress(EOFError, OSError):
        while True:
            payload = pipe.recv_bytes()
            try:
                message = _DONE + run_payload(payload)
            except Exception:
                message = _RAISED + traceback.format_exc().encode(errors="replace")
            pipe.send_bytes(message)


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
