"""Ctrl-C during a run."""

import signal
from contextlib import suppress

import pytest

from feedermarket.execution.tasks import Progress
from feedermarket_cli.progress import progress_bar


def test_an_interrupt_that_a_library_swallows_still_ends_the_run():
    before = signal.getsignal(signal.SIGINT)
    with progress_bar() as on_progress:
        on_progress(Progress("stage", 0, 2))
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        with pytest.raises(KeyboardInterrupt):
            on_progress(Progress("stage", 1, 2))
    assert signal.getsignal(signal.SIGINT) is before
