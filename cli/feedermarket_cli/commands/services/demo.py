"""`feedermarket demo`."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click

from feedermarket.core.errors import InputError
from feedermarket_cli.running import CommandWithOptions, parse_options
from feedermarket_cli.supervising import interruptible, supervise, workers_flag

if TYPE_CHECKING:
    from feedermarket.dayahead.options import Options

# Enough for a gap near 0.01%, and few enough to be done within a minute.
_SAMPLES = 100
# With --serve three days are cleared in that minute.
_SERVING = {"samples": 20, "replications": 3, "validation_samples": 100}


@click.command("demo", cls=CommandWithOptions)
@click.option(
    "--out",
    type=Path,
    metavar="DIR",
    help="Folder for the reports and results of all three runs.",
)
@click.option(
    "--serve", is_flag=True, help="Instead, leave a few days running for the web console."
)
@workers_flag
def command(out: Path | None, serve: bool, workers: int, **settings: object) -> None:
    """Run an auction and a market day through the whole stack.

    Starts the services, a broker and workers on free ports, sells access to the 33-bus feeder,
    takes a day with batteries, a vehicle fleet and export from bids to statements under that
    access, and stops everything. Each party uses the gRPC client with a token of its own.
    Here --samples is 100 by default, and 20 with --serve.
    """
    from feedermarket.formats.markets.folders import prepare_folder
    from feedermarket_cli.demo import demo_auction, demo_case, run_auction, run_day
    from feedermarket_cli.stack import running_stack

    given = {name: value for name, value in settings.items() if value is not None}
    if serve:
        if out:
            raise InputError("--serve writes no results, so it cannot go with --out")
        _serve(parse_options(_SERVING | given), workers)
        return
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


def _serve(options: "Options", workers: int) -> None:
    from feedermarket.api.tokens import read_token
    from feedermarket_cli.demo_days import stage_days
    from feedermarket_cli.stack import USUAL_GATEWAY_PORTS, keep_token, running_stack

    click.echo("Starting the services, the broker, the workers and the gateway", err=True)
    with (
        interruptible(),
        suppress(KeyboardInterrupt),
        running_stack(workers=workers, gateway_ports=USUAL_GATEWAY_PORTS) as stack,
    ):
        files = {"operator": stack.operator_token_file}
        files["participant"] = stack.operator_token_file.with_name("participant.token")
        with stack.client() as operator:
            token = operator.issue_token("participant", stage_days(operator, options)).secret
        keep_token(files["participant"], token)
        # Output that is no terminal may be a log.
        shown = sys.stdout.isatty()
        click.echo(f"{'console':<12} {stack.gateway_url}")
        for role, file in files.items():
            click.echo(f"{role:<12} {read_token(file) if shown else file}")
        click.echo(
            f"\nOpen the console, and paste in either token{' from its file' * (not shown)}. "
            "A private window can hold the other.\nThe participants, bids, limits and readings are "
            "synthetic, and nothing is kept.\n\nThe demo is ready. Press Ctrl-C to stop."
        )
        supervise(stack.processes)
    click.echo("Stopped.", err=True)
