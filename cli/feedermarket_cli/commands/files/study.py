"""`feedermarket study`."""

import textwrap
from pathlib import Path

import click

from feedermarket_cli.running import (
    CommandWithOptions,
    executor_flags,
    open_executor,
    parse_options,
)
from feedermarket_cli.terminal import printable


class _StudyCommand(CommandWithOptions):
    fields = "samples", "seed", "confidence"


@click.command("study", cls=_StudyCommand)
@click.argument("market_file", metavar="FILE", type=Path)
@click.argument("names", metavar="[NAME]...", nargs=-1)
@click.option("--out", required=True, type=Path, metavar="DIR", help="Folder for the results.")
@click.option(
    "--period",
    type=int,
    metavar="N",
    help="The period to study, from 1.  [default: the one with most renewable output]",
)
@executor_flags
def command(
    market_file: Path,
    names: tuple[str, ...],
    out: Path,
    period: int | None,
    workers: int | None,
    broker: str | None,
    **settings: object,
) -> None:
    """Run the papers' experiments on a case or an auction.

    With no NAME, all are run. DIR gets study-NAME.csv for each, and the plots in study.html.
    They vary one period at a time, so a case with stores or ramps is refused.

    \b
    For a case:      gap totals congestion policy reserve spillage stochastic
    For an auction:  bids access surplus risk
    """
    from feedermarket.formats.files import ensure_writable
    from feedermarket.formats.markets.submissions import read_market
    from feedermarket.study import run_study, write_study
    from feedermarket_cli.progress import progress_bar

    options = parse_options(settings)
    market = read_market(market_file)
    ensure_writable(out)
    with open_executor(workers, broker) as executor, progress_bar() as on_progress:
        study = run_study(
            market, names, options, period=period, executor=executor, on_progress=on_progress
        )
    write_study(out, study)
    click.echo(study.terms)
    for finding in study.findings:
        click.echo(f"\n{finding.name}: {finding.title}")
        click.echo(textwrap.indent(textwrap.fill(printable(finding.summary), 96), "  "))
    click.echo(f"Results are in {out}", err=True)
