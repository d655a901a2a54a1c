"""Pure, self-contained units of work, and the seam at which they are handed out.

A task travels as JSON bytes and so does its reply, whether it runs inline, on a process pool or on
Celery. That is why the three give the same result, and why no worker ever needs pickle.
"""

import importlib
import json
import math
import time
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Generic, Protocol, TypeVar, get_type_hints

from feedermarket.core.errors import (
    FeedermarketError,
    InfeasibleError,
    InputError,
    Problem,
    Shortfall,
    SolverError,
)
from feedermarket.core.schema import ALREADY_CHECKED, Model

Reply = TypeVar("Reply", bound=Model)
Other = TypeVar("Other", bound=Model)


class Task(Model, Generic[Reply]):
    """Work whose reply depends on its fields alone, so that running it twice is harmless."""

    @abstractmethod
    def run(self) -> Reply: ...


class Executor(Protocol):
    """Somewhere to run encoded tasks."""

    def run(self, payloads: Sequence[bytes]) -> Iterator[tuple[int, bytes]]:
        """Yield `(index, run_payload(payloads[index]))` once for each payload, in any order.

        A caller that gives up closes the iterator, which drops the work that has not begun.
        """
        ...


class InlineExecutor:
    """Runs tasks one after another in the calling process."""

    def run(self, payloads: Sequence[bytes]) -> Iterator[tuple[int, bytes]]:
        for index, payload in enumerate(payloads):
            yield index, run_payload(payload)


@dataclass(frozen=True)
class Progress:
    """How many tasks of a stage of the plan are done."""

    stage: str
    done: int
    total: int


# Called after every task. An exception raised here cancels the run.
OnProgress = Callable[[Progress], None]


class DeadlinePassedError(Exception):
    """A runner's deadline passed before its stage was done."""


@dataclass(frozen=True)
class Runner:
    """Runs a plan one stage at a time."""

    executor: Executor
    on_progress: OnProgress | None = None
    # On the monotonic clock. It is checked whenever a task ends.
    deadline: float = math.inf

    def run(self, stage: str, tasks: Sequence[Task[Reply]]) -> list[Reply]:
        """The tasks' replies in order. Infeasible tasks are reported together."""
        replies: dict[int, bytes] = {}
        if tasks:
            self._report(Progress(stage, 0, len(tasks)))
            arrivals = self.executor.run([_encode(task) for task in tasks])
            try:
                for index, reply in arrivals:
                    replies[index] = reply
                    self._report(Progress(stage, len(replies), len(tasks)))
            finally:
                getattr(arrivals, "close", lambda: None)()
        decoded: list[Reply] = []
        shortfalls: dict[tuple[int, str], Shortfall] = {}
        for index, task in enumerate(tasks):
            try:
                decoded.append(_decode(task, replies.pop(index)))
            except InfeasibleError as error:
                for shortfall in error.shortfalls:
                    shortfalls.setdefault((shortfall.period, shortfall.requirement), shortfall)
        if shortfalls:
            raise InfeasibleError(shortfalls.values())
        return decoded

    def run_both(
        self, stage: str, first: Sequence[Task[Reply]], second: Sequence[Task[Other]]
    ) -> tuple[list[Reply], list[Other]]:
        """Two kinds of task in one stage, so that workers do not idle between them."""
        tasks: list[Task[Any]] = [*first, *second]
        replies = self.run(stage, tasks)
        return replies[: len(first)], replies[len(first) :]

    def _report(self, progress: Progress) -> None:
        if time.monotonic() > self.deadline:
            raise DeadlinePassedError
        if self.on_progress:
            self.on_progress(progress)


def run_payload(payload: bytes) -> bytes:
    """Run an encoded task. A failure that the caller can act on is encoded in the reply."""
    name, _, body = payload.partition(b"\n")
    try:
        reply = _task_type(name.decode()).model_validate_json(body, context=ALREADY_CHECKED).run()
    except InfeasibleError as error:
        return b"infeasible\n" + json.dumps([asdict(item) for item in error.shortfalls]).encode()
    except InputError as error:
        return b"input\n" + json.dumps([asdict(item) for item in error.problems]).encode()
    except FeedermarketError as error:
        return b"failed\n" + str(error).encode()
    return b"done\n" + str(reply.model_dump_json()).encode()


def _encode(task: Task[Any]) -> bytes:
    return f"{type(task).__module__}:{type(task).__name__}\n{task.model_dump_json()}".encode()


def _decode(task: Task[Reply], reply: bytes) -> Reply:
    status, _, body = reply.partition(b"\n")
    if status == b"infeasible":
        raise InfeasibleError(Shortfall(**item) for item in json.loads(body))
    if status == b"input":
        raise InputError(Problem(**item) for item in json.loads(body))
    if status != b"done":
        raise SolverError(body.decode())
    reply_type: type[Reply] = get_type_hints(task.run)["return"]
    return reply_type.model_validate_json(body)


def _task_type(name: str) -> type[Task[Any]]:
    """The class that a payload names, provided that it is one of the library's tasks."""
    module, _, attribute = name.partition(":")
    if module.startswith("feedermarket."):
        found = getattr(importlib.import_module(module), attribute, None)
        if isinstance(found, type) and issubclass(found, Task):
            return found
    raise FeedermarketError(f"{name!r} is not a task; do workers and caller run the same version?")
