"""A run's progress, on standard error."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

import click
import rich.progress
from rich.console import Console

from feedermarket.core.phrases import counted
from feedermarket.execution.tasks import OnProgress, Progress


@contextmanager
def progress_bar() -> Iterator[OnProgress]:
    """Shows a run's progress, and ends the run at its next task if Ctrl-C has been pressed.

    Pydantic can swallow the `KeyboardInterrupt` that lands while it encodes a task.
    """
    with _interrupts() as pressed, _display() as show:

        def report(progress: Progress) -> None:
            if pressed:
                raise KeyboardInterrupt
            show(progress)

        yield report


@contextmanager
def _interrupts() -> Iterator[list[int]]:
    """Each SIGINT so far. The handler that was there still runs."""
    pressed: list[int] = []
    previous = signal.getsignal(signal.SIGINT)
    if not callable(previous) or threading.current_thread() is not threading.main_thread():
        yield pressed
        return

    def note(number: int, frame: FrameType | None) -> None:
        pressed.append(number)
        previous(number, frame)

    signal.signal(signal.SIGINT, note)
    try:
        yield pressed
    finally:
        if signal.getsignal(signal.SIGINT) is note:
            signal.signal(signal.SIGINT, previous)


@contextmanager
def _display() -> Iterator[OnProgress]:
    """A bar for the current stage on a terminal; in a log, a line as each stage begins."""
    console = Console(stderr=True)
    if not console.is_interactive:
        yield _stage_logger()
        return
    with rich.progress.Progress(
        rich.progress.TextColumn("{task.description}", markup=False),
        rich.progress.BarColumn(),
        rich.progress.MofNCompleteColumn(),
        rich.progress.TimeElapsedColumn(),
        console=console,
        transient=True,
        # A refreshing thread would be forked, locks and all, into a pool's workers.
        auto_refresh=False,
        redirect_stdout=False,
        redirect_stderr=False,
    ) as bar:
        task = bar.add_task("starting", total=None)

        def show(progress: Progress) -> None:
            bar.update(
                task,
                description=progress.stage,
                completed=progress.done,
                total=progress.total,
                refresh=True,
            )

        yield show


def _stage_logger() -> OnProgress:
    stages: set[str] = set()

    def log(progress: Progress) -> None:
        if progress.stage not in stages:
            stages.add(progress.stage)
            click.echo(f"{progress.stage}: {counted(progress.total, 'task')}", err=True)

    return log
