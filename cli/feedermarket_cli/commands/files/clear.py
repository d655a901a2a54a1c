"""`feedermarket clear`."""

from pathlib import Path

import click
from click.core import ParameterSource

from feedermarket_cli.running import (
    CommandWithOptions,
    executor_flags,
    history_flag,
    open_executor,
    parse_options,
    scenarios_flag,
)
from feedermarket_cli.saving import point_to_report


@click.command("clear", cls=CommandWithOptions)
@click.argument("case_file", metavar="CASE", type=Path)
@click.option("--out", required=True, type=Path, metavar="DIR", help="Folder for the results.")
@scenarios_flag
@history_flag
@click.option(
    "--options",
    "options_file",
    type=Path,
    metavar="FILE",
    help="Take the options that no flag gives from this file, as `export` writes it.",
)
@executor_flags
def command(
    case_file: Path,
    out: Path,
    scenario_file: Path | None,
    history_file: Path | None,
    options_file: Path | None,
    workers: int | None,
    broker: str | None,
    **settings: object,
) -> None:
    """Clear a day from a case file, with no server.

    CASE is JSON or YAML. DIR gets report.html, CSV tables, result.json and a copy of the case.
    """
    from feedermarket.dayahead.clearing import clear
    from feedermarket.formats.markets.cases import read_case
    from feedermarket.formats.markets.day_results import write_day
    from feedermarket.formats.markets.folders import prepare_folder
    from feedermarket.formats.markets.scenarios import read_scenarios
    from feedermarket.report.reporting import write_report
    from feedermarket_cli.progress import progress_bar
    from feedermarket_cli.summary import print_day

    options = parse_options(_over_file(settings, options_file) if options_file else settings)
    case = read_case(case_file)
    scenarios = read_scenarios(scenario_file, case) if scenario_file else None
    history = read_scenarios(history_file, case) if history_file else None
    prepare_folder(out, "day")
    with open_executor(workers, broker) as executor, progress_bar() as on_progress:
        result = clear(
            case,
            options,
            scenarios=scenarios,
            history=history,
            executor=executor,
            on_progress=on_progress,
        )
    write_day(out, case, result)
    page = write_report(out, case, result)
    print_day(case, result)
    point_to_report(page)


def _over_file(flags: dict[str, object], path: Path) -> dict[str, object]:
    """A file's options, and over them the flags that were given."""
    from feedermarket.dayahead.options import Options
    from feedermarket.formats.documents import read_document

    source, default = click.get_current_context().get_parameter_source, ParameterSource.DEFAULT
    given = {name: value for name, value in flags.items() if source(name) != default}
    return vars(Options.parse(read_document(path, Options), str(path))) | given
