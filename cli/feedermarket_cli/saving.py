"""What the commands that turn one file into another have in common."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from feedermarket.core.errors import InputError
from feedermarket_cli.flags import together
from feedermarket_cli.output import say
from feedermarket_cli.terminal import complain

if TYPE_CHECKING:
    from feedermarket.grid.feeder import Feeder


def keep_source(out: Path | None, source: Path) -> None:
    """Refuse an `--out` that is the command's own input, under whatever name."""
    if out and out.exists() and source.exists() and out.samefile(source):
        raise InputError("--out would replace the file that is being read", str(out))


def point_to_report(page: Path) -> None:
    say(f"Results are in {page.parent}; open {page} in a browser")


def print_import_notes(notes: Iterable[str], feeder: "Feeder") -> None:
    from feedermarket.formats.feeders.notes import DIFFERS
    from feedermarket.grid.places import phase_warnings

    for note in notes:
        complain("Warning" if note.startswith(DIFFERS) else "Note", note)
    for warning in phase_warnings(feeder):
        complain("Warning", warning)


# How a feeder's file is read.
feeder_flags = together(
    click.option("--phases", is_flag=True, help="Keep an OpenDSS circuit's phases, and any loops."),
    click.option(
        "--meshed",
        is_flag=True,
        help="Keep loops, parallel branches, several sources, and ratings as they are stated.",
    ),
)
