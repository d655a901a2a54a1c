"""`feedermarket demo`."""

from pathlib import Path

import click

from feedermarket_cli.running import CommandWithOptions, parse_options
from feedermarket_cli.supervising import interruptible, workers_flag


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
    takes the day from bids to statements under that access, and stops everything. Each party
    uses the gRPC client with a token of its own.
    """
    from feedermarket.examples import load_auction, load_example
    from feedermarket.formats.markets.folders import prepare_folder
    from feedermarket_cli.demo import run_auction, run_day
    from feedermarket_cli.stack import running_stack

    options = parse_options(settings)
    auction = load_auction("day33").model_copy(update={"network_model": "ac"})
    case = load_example("day33").model_copy(update={"network_model": "ac"})
    if out:
        prepare_folder(out, "day")
    click.echo("Starting the four services, the broker and the workers", err=True)
    with interruptible(), running_stack(workers=workers) as stack:
        run_auction(stack.client, auction, out and out / "auction")
        run_day(stack.client, case, options, out)
    if out:
        click.echo(f"Results are in {out}", err=True)
