"""What the commands that keep processes running have in common."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, NoReturn

import click

from feedermarket.execution.worker import MAX_WORKERS, usable_cores
from feedermarket_cli.terminal import complain

if TYPE_CHECKING:
    from feedermarket_workers.processes import ProcessGroup

_WATCH_INTERVAL_S = 0.5
_warn_on_terminal = partial(complain, "Warning")

workers_flag = click.option(
    "--workers",
    type=click.IntRange(1, MAX_WORKERS),
    default=usable_cores,
    envvar="FEEDERMARKET_WORKERS",
    show_envvar=True,
    metavar="N",
    help="Worker processes.  [default: one for each core]",
)


def _log_flag(name: str, values: tuple[str, ...], meaning: str) -> Callable[..., Any]:
    return click.option(
        f"--log-{name}",
        type=click.Choice(values, case_sensitive=False),
        default=values[0],
        show_default=True,
        envvar=f"FEEDERMARKET_LOG_{name.upper()}",
        show_envvar=True,
        help=meaning,
    )


log_format_flag = _log_flag("format", ("json", "text"), "The form of the log's lines.")
log_level_flag = _log_flag("level", ("info", "debug", "warning", "error"), "The least to log.")


@contextmanager
def interruptible() -> Iterator[None]:
    """Make SIGTERM and a closed terminal act like Ctrl-C, so that cleaning up runs."""
    # SIGINT too, which a script's background jobs would otherwise ignore.
    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # As under nohup.
        numbers.append(signal.SIGHUP)
    earlier = {number: signal.signal(number, signal.default_int_handler) for number in numbers}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


def supervise(group: "ProcessGroup", warn: Callable[[str], None] = _warn_on_terminal) -> NoReturn:
    """Restart whatever dies, until interrupted or until something keeps dying."""
    while True:
        time.sleep(_WATCH_INTERVAL_S)
        for name in group.revive():
            warn(f"{name} stopped, and was started again")
