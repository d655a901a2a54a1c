"""`feedermarket feeder`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from feedermarket_cli.connecting import connected, version_flag
from feedermarket_cli.output import Columns, Output, json_flag, say
from feedermarket_cli.saving import feeder_flags, keep_source, print_import_notes

if TYPE_CHECKING:
    from feedermarket.client import Client, FeederVersion
    from feedermarket.grid.feeder import Feeder

_COLUMNS: Columns[FeederVersion] = {
    "Feeder": "feeder_id",
    "Version": "version",
    "Stored": "create_time",
}


@click.group("feeder")
def command() -> None:
    """Import, check and store feeders, and fetch their versions."""


@command.command("import")
@click.argument("source", type=Path)
@click.option("--out", required=True, type=Path, metavar="FILE", help="The native feeder to write.")
@feeder_flags
def import_(source: Path, out: Path, phases: bool, meshed: bool) -> None:
    """Convert a feeder to the native format, with no server.

    SOURCE is a MATPOWER case (.m), pandapower JSON, an OpenDSS script (.dss), which is run, or bus
    and branch tables: a workbook, either of two CSV files, or their folder. What was approximated
    or dropped is listed on standard error.
    """
    from feedermarket.formats.documents import write_document

    keep_source(out, source)
    feeder = _imported(source, phases, meshed)
    write_document(out, feeder.model_dump(mode="json", exclude_none=True))
    load_mw = sum(bus.nominal_mw for bus in feeder.buses)
    say(
        f"Wrote {out}: {len(feeder.buses):,} buses, {load_mw:.6g} MW of nominal load, "
        f"substation {feeder.substation}"
    )


@command.command("check")
@click.argument("source", type=Path)
@feeder_flags
@json_flag
def check(source: Path, phases: bool, meshed: bool, as_json: bool) -> None:
    """Run an AC power flow on a feeder at its nominal load, with no server.

    SOURCE is in any format that `import` reads. Taps and capacitors stand where it states
    them. A broken limit is reported, and is no error.
    """
    from feedermarket.grid.ac_check import check_feeder
    from feedermarket.report.wording import ac_summary

    feeder = _imported(source, phases, meshed, as_it_stands=True)
    report = check_feeder(feeder)
    Output(as_json).line(report, f"At nominal load: {ac_summary(report, feeder)}")


def _imported(source: Path, phases: bool, meshed: bool, *, as_it_stands: bool = False) -> Feeder:
    """`as_it_stands` lets a native feeder have loops without the flag."""
    from feedermarket.formats.feeders import import_feeder, is_native
    from feedermarket.formats.feeders.feeder_file import FeederFile

    file = FeederFile(source)
    meshed = meshed or (as_it_stands and is_native(file))
    feeder, notes = import_feeder(file, phases=phases, meshed=meshed)
    print_import_notes(notes, feeder)
    return feeder


@command.command("put")
@click.argument("feeder_id", metavar="FEEDER")
@click.argument("file", type=Path)
@feeder_flags
@connected
def put(
    client: Client, output: Output, feeder_id: str, file: Path, phases: bool, meshed: bool
) -> None:
    """Store a feeder file as the next version of FEEDER.

    FILE is in any format that `import` reads, and is converted here, not by the service.
    Markets that are already open keep the version that they opened with.
    """
    feeder = _imported(file, phases, meshed, as_it_stands=True)
    output.record(client.put_feeder(feeder_id, feeder), _COLUMNS)


@command.command("list")
@click.argument("feeder_id", metavar="[FEEDER]", default="")
@connected
def list_(client: Client, output: Output, feeder_id: str) -> None:
    """List the versions of one feeder, or of all."""
    output.table(client.list_feeders(feeder_id), _COLUMNS)


@command.command("get")
@click.argument("feeder_id", metavar="FEEDER")
@version_flag
@connected
def get(client: Client, output: Output, feeder_id: str, version: int | None) -> None:
    """Print a stored feeder as a file that `put` accepts."""
    from feedermarket.formats.documents import format_yaml

    data = client.get_feeder(feeder_id, version or 0).model_dump(mode="json", exclude_none=True)
    output.show(data, lambda: click.echo(format_yaml(data), nl=False))
