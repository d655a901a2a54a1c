"""What the commands that turn one file into another have in common."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from feedermarket.core.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])


def keep_source(out: Path | None, source: Path) -> None:
    """Refuse an `--out` that is the command's own input, under whatever name."""
    if out and out.exists() and source.exists() and out.samefile(source):
        raise InputError("--out would replace the file that is being read", str(out))


def feeder_flags(command: F) -> F:
    """How a feeder's file is read: the arguments `phases` and `meshed`."""
    phases = click.option(
        "--phases", is_flag=True, help="Keep an OpenDSS circuit's phases, and any loops."
    )
    meshed = click.option(
        "--meshed",
        is_flag=True,
        help="Keep loops, parallel branches, several sources, and ratings as they are stated.",
    )
    return phases(meshed(command))
