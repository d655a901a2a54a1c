"""`feedermarket export`."""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import TYPE_CHECKING

import click

from feedermarket_cli.connecting import connected
from feedermarket_cli.output import Output, say

if TYPE_CHECKING:
    from feedermarket.client import Client


@click.command("export")
@click.argument("run_id", metavar="RUN")
@click.option("--out", required=True, type=Path, metavar="DIR", help="A new or empty folder.")
@connected
def command(client: Client, output: Output, run_id: str, out: Path) -> None:
    """Write a run's frozen inputs as files that `clear` or `auction` accepts.

    DIR gets case.json and options.json, or auction.json, and the run's scenarios, history or meter
    readings. The commands that repeat the run are printed. The files hold every participant's bids.
    """
    files = {path.stem: path for path in client.get_frozen_run(run_id).export(out)}
    steps = _auction_steps(files, out) if "auction" in files else _day_steps(files, out)
    lines = [shlex.join(["feedermarket", *map(str, step)]) for step in steps]
    say(f"The run's inputs are in {out}. To repeat it with no server:")
    output.line({"files": list(files.values()), "commands": lines}, "\n".join(lines))


def _day_steps(files: dict[str, Path], out: Path) -> list[list[object]]:
    given = [name for name in ("options", "scenarios", "history") if name in files]
    flags = [word for name in given for word in (f"--{name}", files[name])]
    steps: list[list[object]] = [["clear", files["case"], *flags, "--out", out / "cleared"]]
    if metered := files.get("metered"):
        steps.append(["settle", out / "cleared", "--metered", metered, "--out", out / "settled"])
    return steps


def _auction_steps(files: dict[str, Path], out: Path) -> list[list[object]]:
    steps: list[list[object]] = [["auction", files["auction"], "--out", out / "cleared"]]
    if profiles := files.get("profiles"):
        steps.append(["audit", out / "cleared", "--metered", profiles])
    return steps
