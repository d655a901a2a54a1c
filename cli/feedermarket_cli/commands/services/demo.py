"""`feedermarket demo`."""

from pathlib import Path

import click

from feedermarket_cli.running import CommandWithOptions, parse_options
from feedermarket_cli.supervising import interruptible, workers_flag

# Enough for a gap near 0.01%, and few enough to be done within a minute.
_SAMPLES = 100


@click.command("demo", cls=CommandWithOptions)
@click.option(
    "--out",
    type=Path,
    metavar="DIR",
    help="Folder for the reports and results of all three runs.",
)
@workers_flag
def command(out: Path | None, workers: int, **settings: object) -> None:
    """Run an auction and a market day through the whole stack.

    Starts the services, a broker and workers on free ports, sells access to the 33-bus feeder,
    takes a day with batteries, a vehicle fleet and export from bids to statements under that
    access, and stops everything. Each party uses the gRPC client with a token of its own.
    Here --samples is 100 by default.
    """
    from feedermarket.formats.markets.folders import prepare_folder
    from feedermarket_cli.demo import demo_auction, demo_case, run_auction, run_day
    from feedermarket_cli.stack import running_stack

    given = {name: value for name, value in settings.items() if value is not None}
    options = parse_options({"samples": _SAMPLES} | given)
    auction, case = demo_auction(), demo_case()
    if out:
        prepare_folder(out, "day")
    click.echo("Starting the four services, the broker and the workers", err=True)
    with interruptible(), running_stack(workers=workers) as stack:
        run_auction(stack.client, auction, out and out / "auction")
        run_day(stack.client, case, options, out)
    if out:
        click.echo(f"Results are in {out}", err=True)
