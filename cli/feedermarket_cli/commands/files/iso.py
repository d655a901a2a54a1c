"""`feedermarket iso`."""

from __future__ import annotations

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import click

from feedermarket_cli.output import say
from feedermarket_cli.price_flags import price_flags
from feedermarket_cli.running import (
    CommandWithOptions,
    executor_flags,
    history_flag,
    open_executor,
    parse_options,
    scenarios_flag,
)
from feedermarket_cli.saving import keep_source

if TYPE_CHECKING:
    from feedermarket.formats.iso import PriceOptions, PriceSeries

_DATE = click.DateTime(["%Y-%m-%d"])
_out_flag = click.option(
    "--out", type=Path, metavar="CSV", help="Write here, with the time zone and the currency too."
)


@click.group("iso")
def command() -> None:
    """Exchange prices and purchases with the wholesale market."""


@command.command("import")
@click.argument("file", type=Path)
@click.option("--day", type=_DATE, metavar="YYYY-MM-DD", help="Only this local day.")
@_out_flag
@price_flags
def import_(
    file: Path, location: str | None, reading: PriceOptions, day: datetime | None, out: Path | None
) -> None:
    """Print a published price file as CSV: start (in UTC), minutes, price.

    FILE is from PJM, CAISO, NYISO, MISO, ERCOT, ISO-NE, ENTSO-E, SMARD, Energinet or AEMO, zipped
    or not, or any table whose columns are named.
    """
    from feedermarket.formats.iso import read_prices
    from feedermarket.formats.tables.reading import split_sheet

    keep_source(out, Path(split_sheet(file)[0]))
    series = read_prices(file, location, reading)
    _emit(series.only(day.date()) if day else series.whole(), out)


@command.command("fetch")
@click.argument("publisher", type=click.Choice(["pjm", "caiso", "entsoe"], case_sensitive=False))
@click.option(
    "--location", required=True, help="PJM's pnode_id, CAISO's node or ENTSO-E's bidding zone."
)
@click.option("--day", type=_DATE, required=True, metavar="YYYY-MM-DD", help="The first day.")
@click.option("--last-day", type=_DATE, metavar="YYYY-MM-DD", help="By default, the first.")
@click.option("--key-file", type=Path, metavar="FILE", help="A file that holds the key.")
@click.option("--url", help="An address to use instead of the publisher's.")
@click.option(
    "--timeout", type=click.FloatRange(0.01, 3600), default=60, help="Seconds for each request."
)
@click.option(
    "--pause",
    type=click.FloatRange(0, 120),
    help="Seconds between requests; by default, the publisher's limit.",
)
@_out_flag
def fetch(
    publisher: str,
    location: str,
    day: datetime,
    last_day: datetime | None,
    key_file: Path | None,
    url: str | None,
    timeout: float,
    pause: float | None,
    out: Path | None,
) -> None:
    """Download day-ahead prices, and print them as `import` does.

    The key is read from --key-file, or else from FEEDERMARKET_PJM_KEY or FEEDERMARKET_ENTSOE_KEY.
    CAISO needs none.
    """
    from feedermarket.formats.iso.live import fetch_prices

    days = day.date(), (last_day or day).date()
    series = fetch_prices(
        publisher, location, *days, key_file=key_file, url=url, timeout_s=timeout, pause_s=pause
    )
    _emit(series, out)


@command.command("purchase")
@click.argument("directory", metavar="DIR", type=Path)
@_out_flag
def purchase(directory: Path, out: Path | None) -> None:
    """Print the purchase of the day cleared into DIR as CSV: start (in UTC), minutes, mw, price.

    Export is a negative `mw`, at the export price.
    """
    from feedermarket.formats.iso.bids import purchase_csv
    from feedermarket.formats.markets.day_results import read_day

    case, result = read_day(directory)
    _write(purchase_csv(result, case.export_price, labelled=bool(out)), out)


class _CurveCommand(CommandWithOptions):
    fields = "samples", "seed", "confidence", "engine", "solver"


@command.command("demand-curve", cls=_CurveCommand)
@click.argument("case_file", metavar="CASE", type=Path)
@click.option("--floor", default=-100.0, show_default=True, help="The lowest price to try.")
@click.option("--cap", default=1000.0, show_default=True, help="The highest price to try.")
@click.option("--steps", default=10, show_default=True, help="The most steps in a period.")
@scenarios_flag
@history_flag
@_out_flag
@executor_flags
def demand_curve(
    case_file: Path,
    floor: float,
    cap: float,
    steps: int,
    scenario_file: Path | None,
    history_file: Path | None,
    out: Path | None,
    workers: int | None,
    broker: str | None,
    **settings: object,
) -> None:
    """Print the bid to make before the wholesale price is known: start, minutes, price, mw.

    Each row buys `mw` in all if the price is at most `price`, and above the row before. A negative
    `mw` is export. Stores and ramped resources keep the schedule that the case's prices give.
    """
    from feedermarket.dayahead.demand_curve import demand_curves
    from feedermarket.formats.iso.bids import demand_curve_csv
    from feedermarket.formats.markets.cases import read_case
    from feedermarket.formats.markets.scenarios import read_scenarios
    from feedermarket_cli.progress import progress_bar

    keep_source(out, case_file)
    options, case = parse_options(settings), read_case(case_file)
    scenarios = read_scenarios(scenario_file, case) if scenario_file else None
    history = read_scenarios(history_file, case) if history_file else None
    with open_executor(workers, broker) as executor, progress_bar() as on_progress:
        curves = demand_curves(
            case,
            options,
            floor=floor,
            cap=cap,
            steps=steps,
            scenarios=scenarios,
            history=history,
            executor=executor,
            on_progress=on_progress,
        )
    _write(demand_curve_csv(curves, case if out else None), out)


def _emit(series: PriceSeries, out: Path | None) -> None:
    _write(series.to_csv(labelled=bool(out)), out)
    say(f"{series.describe()}: {len(series.intervals):,} intervals")


def _write(text: str, out: Path | None) -> None:
    from feedermarket.formats.files import write_files

    if out:
        write_files(out.parent, {out.name: text.encode()})
    else:
        click.echo(text, nl=False)
