"""`feedermarket run`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from feedermarket.core.errors import InputError
from feedermarket_cli.connecting import connected, key_flag, market_argument
from feedermarket_cli.flags import together
from feedermarket_cli.output import Columns, Output, say
from feedermarket_cli.running import CommandWithOptions, history_flag, parse_options, scenarios_flag

if TYPE_CHECKING:
    from feedermarket.client import Client, Run
    from feedermarket.dayahead.case import Case

_COLUMNS: Columns[Run] = {
    "Run": "id",
    "Stage": lambda run: "trial" if run.trial else run.stage,
    "State": "state",
    "Published": "published",
    "Waiting": "waiting_for",
    "Started": "create_time",
}
_DETAILS: Columns[Run] = {
    **_COLUMNS,
    "By": "created_by",
    "Market": "market_id",
    "Seed": "seed",
    "Progress": lambda run: (p := run.progress) and f"{p.stage}: {p.done} of {p.total} tasks",
    "Failure": lambda run: run.failure and run.failure.message,
    "Warnings": lambda run: "; ".join(run.warnings),
    "Versions": lambda run: ", ".join(f"{name} {value}" for name, value in run.versions.items()),
}

_run_argument = click.argument("run_id", metavar="RUN")
_start_flags = together(
    click.option("--no-wait", is_flag=True, help="Print the run's id and leave it going."),
    click.option("--publish", is_flag=True, help="Publish it as soon as it succeeds."),
    key_flag,
)


@click.group("run")
def command() -> None:
    """Clear and settle markets, and publish the outcome."""


@command.command("clear", cls=CommandWithOptions)
@market_argument
@scenarios_flag
@history_flag
@click.option("--trial", is_flag=True, help="Try the bids so far, and leave the gate as it is.")
@_start_flags
@connected
def clear(
    client: Client,
    output: Output,
    market_id: str,
    scenario_file: Path | None,
    history_file: Path | None,
    trial: bool,
    no_wait: bool,
    publish: bool,
    key: str | None,
    **settings: object,
) -> None:
    """Clear a market whose gate has closed. Nothing is public until it is published."""
    from feedermarket.formats.markets.scenarios import read_scenarios

    _check_start_flags(no_wait, publish)
    if trial and publish:
        raise InputError("a trial cannot be published, so --trial cannot go with --publish")
    options = parse_options(settings)
    given = {"scenarios": scenario_file, "history": history_file}
    tables = {
        name: read_scenarios(file, _standing_case(client, market_id))
        for name, file in given.items()
        if file
    }
    run = client.start_clearing(market_id, options, key=key, trial=trial, **tables)
    _see_through(client, output, run, no_wait, publish)


@command.command("settle")
@market_argument
@_start_flags
@connected
def settle(
    client: Client, output: Output, market_id: str, no_wait: bool, publish: bool, key: str | None
) -> None:
    """Settle a cleared market against its latest meter readings.

    In an auction this finds the breaches, and changes no payment.
    """
    _check_start_flags(no_wait, publish)
    _see_through(client, output, client.start_settlement(market_id, key=key), no_wait, publish)


@command.command("wait")
@_run_argument
@click.option(
    "--timeout",
    type=click.IntRange(1, 10**6),
    metavar="SECONDS",
    help="Stop waiting after this long. The run goes on.",
)
@connected
def wait(client: Client, output: Output, run_id: str, timeout: int | None) -> None:
    """Follow a run to its end, and fail if it does."""
    output.record(_follow(client, run_id, timeout), _DETAILS)


@command.command("result")
@_run_argument
@click.option("--out", type=Path, metavar="DIR", help="Also write the result files here.")
@connected
def result(client: Client, output: Output, run_id: str, out: Path | None) -> None:
    """Sum up a run's outcome, published or not. With --json it is given in full."""
    from feedermarket_cli.outcomes import print_outcome, write_outcome

    outcome, market = client.get_run_outcome(run_id), client.get_run_inputs(run_id).market()
    if out:
        write_outcome(out, market, outcome)
    output.show(outcome, lambda: print_outcome(market, outcome))


@command.command("publish")
@_run_argument
@connected
def publish_(client: Client, output: Output, run_id: str) -> None:
    """Publish a run that succeeded. This cannot be undone."""
    from feedermarket_cli.commands.participants.prices import PUBLICATION

    output.record(client.publish(run_id), PUBLICATION)


@command.command("cancel")
@_run_argument
@connected
def cancel(client: Client, output: Output, run_id: str) -> None:
    """Cancel a run, unless it has ended."""
    output.record(client.cancel_run(run_id), _DETAILS)


@command.command("list")
@market_argument
@connected
def list_(client: Client, output: Output, market_id: str) -> None:
    """List a market's runs, oldest first."""
    output.table(client.list_runs(market_id), _COLUMNS)


@command.command("show")
@_run_argument
@connected
def show(client: Client, output: Output, run_id: str) -> None:
    """Show a run as it stands."""
    output.record(client.get_run(run_id), _DETAILS)


def _check_start_flags(no_wait: bool, publish: bool) -> None:
    if no_wait and publish:
        raise InputError("--publish has to wait for the run, so it cannot go with --no-wait")


def _see_through(client: Client, output: Output, run: Run, no_wait: bool, publish: bool) -> None:
    if no_wait:
        output.line(run, run.id)
        return
    say(f"Started run {run.id}, which goes on if this command is interrupted")
    _follow(client, run.id)
    if publish:
        client.publish(run.id)
    output.record(client.get_run(run.id), _DETAILS)


def _follow(client: Client, run_id: str, timeout_s: float | None = None) -> Run:
    from feedermarket_cli.progress import progress_bar

    with progress_bar() as on_progress:
        return client.wait(run_id, on_progress, timeout_s=timeout_s)


def _standing_case(client: Client, market_id: str) -> Case:
    """Enough of the case that a clearing would freeze to read a scenario table against."""
    from feedermarket.api.records import forecast_entries
    from feedermarket.client import NotFoundError
    from feedermarket.dayahead.case import Case

    terms = client.get_market(market_id).terms
    if not terms.day_ahead:
        raise InputError(f"market {market_id!r} is an auction, which takes no scenarios")
    try:
        entries = forecast_entries(client.get_forecast(market_id))
    except NotFoundError:
        entries = {}
    resources = [
        unit.model_copy(update=dict(entries.get((unit.kind, unit.id), ())))
        for revision in client.list_bids(market_id)
        if revision.bid and (unit := revision.bid.resource)
    ]
    return Case.model_construct(**vars(terms.day_ahead), resources=tuple(resources))
