"""`feedermarket model`."""

from pathlib import Path

import click

from feedermarket.core.errors import InputError
from feedermarket_cli.running import CommandWithOptions, parse_options, scenarios_flag


class _Command(CommandWithOptions):
    fields = ("samples", "seed")


@click.command("model", cls=_Command)
@click.argument("case_file", metavar="CASE", type=Path)
@click.option("--period", required=True, type=int, metavar="N", help="The period, from 1.")
@click.option("--out", required=True, type=Path, metavar="FILE", help="Ends in .lp or .mps.")
@click.option(
    "--form",
    type=click.Choice(["order-statistic", "big-m"]),
    default="order-statistic",
    show_default=True,
    help="The policy as one row of an LP, or with the paper's binaries.",
)
@scenarios_flag
def command(
    case_file: Path,
    period: int,
    out: Path,
    form: str,
    scenario_file: Path | None,
    **settings: object,
) -> None:
    """Write a period's reference model as LP or MPS.

    Stores and ramped resources keep the schedule that clearing the whole day gives them.
    """
    from feedermarket.dayahead.one_period import sample_problem
    from feedermarket.dayahead.reference import write_model
    from feedermarket.formats.files import ensure_writable
    from feedermarket.formats.markets.cases import read_case
    from feedermarket.formats.markets.scenarios import read_scenarios

    options = parse_options(settings)
    case = read_case(case_file)
    if not 1 <= period <= case.periods:
        raise InputError(f"--period must lie between 1 and {case.periods}, not {period}")
    scenarios = read_scenarios(scenario_file, case) if scenario_file else None
    ensure_writable(out.parent)
    problem = sample_problem(case, period - 1, options, scenarios=scenarios)
    write_model(problem, out, "big_m" if form == "big-m" else "order_statistic")
    click.echo(out)
