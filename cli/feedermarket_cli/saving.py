"""What the commands that turn one file into another have in common."""

from pathlib import Path

import click

from feedermarket.core.errors import InputError
from feedermarket_cli.flags import together


def keep_source(out: Path | None, source: Path) -> None:
    """Refuse an `--out` that is the command's own input, under whatever name."""
    if out and out.exists() and source.exists() and out.samefile(source):
        raise InputError("--out would replace the file that is being read", str(out))


# How a feeder's file is read.
feeder_flags = together(
    click.option("--phases", is_flag=True, help="Keep an OpenDSS circuit's phases, and any loops."),
    click.option(
        "--meshed",
        is_flag=True,
        help="Keep loops, parallel branches, several sources, and ratings as they are stated.",
    ),
)
