"""`feedermarket settle`."""

from pathlib import Path

import click

from feedermarket.core.errors import InputError, listed
from feedermarket_cli.running import executor_flags, open_executor
from feedermarket_cli.saving import point_to_report


@click.command("settle")
@click.argument("day", metavar="DIR", type=Path)
@click.option(
    "--metered",
    "metered_file",
    type=Path,
    metavar="CSV",
    help="By period or time: each renewable's output, and any other resource's reading. "
    "A day with no renewable needs none.",
)
@click.option("--out", required=True, type=Path, metavar="DIR2", help="Folder for the results.")
@executor_flags
def command(
    day: Path, metered_file: Path | None, out: Path, workers: int | None, broker: str | None
) -> None:
    """Settle a cleared day against its meters.

    DIR is the folder that `clear` wrote. DIR2 gets report.html, CSV tables and settlement.json.
    """
    from feedermarket.dayahead.settlement.metered import settle
    from feedermarket.dayahead.uncertainty.scenarios import Scenarios
    from feedermarket.formats.markets.day_results import (
        prepare_settlement,
        read_day,
        write_settlement,
    )
    from feedermarket.formats.markets.scenarios import read_metered
    from feedermarket.report.reporting import write_report
    from feedermarket_cli.progress import progress_bar
    from feedermarket_cli.summary import print_settlement

    case, result = read_day(day)
    if metered_file:
        metered = read_metered(metered_file, case)
    elif case.renewables:
        names = listed(site.id for site in case.renewables)
        raise InputError(f"needs the readings of {names}; give them with --metered", str(day))
    else:
        metered = Scenarios.single({}, case.periods)
    prepare_settlement(out, case, result)
    with open_executor(workers, broker) as executor, progress_bar() as on_progress:
        settlement = settle(case, result, metered, executor=executor, on_progress=on_progress)
    write_settlement(out, settlement)
    page = write_report(out, case, settlement)
    print_settlement(case, settlement)
    point_to_report(page)
