"""`feedermarket init`."""

from __future__ import annotations

import os
import shlex
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

import click

from feedermarket.core.errors import InputError
from feedermarket_cli.output import say
from feedermarket_cli.price_flags import price_flags
from feedermarket_cli.saving import feeder_flags, keep_source, print_import_notes

if TYPE_CHECKING:
    from feedermarket.core.horizon import Horizon
    from feedermarket.formats.iso import PriceOptions

_MINUTES = click.Choice([5, 10, 15, 20, 30, 60])


@click.command("init")
@click.argument("source", metavar="FEEDER", type=Path)
@click.option("--out", required=True, type=Path, metavar="CASE.yaml", help="The case to write.")
@click.option("--prices", type=Path, metavar="FILE", help="Wholesale prices, as an ISO gives them.")
@click.option("--forecast", type=Path, metavar="FILE", help="Solar sites, as `forecast` writes.")
@click.option(
    "--day",
    type=click.DateTime(["%Y-%m-%d"]),
    metavar="YYYY-MM-DD",
    help="By default the forecast's, else the first whole day of the prices, else tomorrow.",
)
@click.option("--period-minutes", type=_MINUTES, help="By default the forecast's, else 60.")
@click.option("--battery", is_flag=True, help="Add a synthetic battery, far out on the feeder.")
@click.option("--force", is_flag=True, help="Replace files that exist.")
@feeder_flags
@price_flags
def command(
    source: Path,
    out: Path,
    prices: Path | None,
    location: str | None,
    reading: PriceOptions,
    forecast: Path | None,
    day: datetime | None,
    period_minutes: int | None,
    battery: bool,
    force: bool,
    phases: bool,
    meshed: bool,
) -> None:
    """Write a starter case for a feeder.

    FEEDER is in any format that `feeder import` reads. The case is commented and ready to clear.
    Its loads follow the feeder's, and the generators, solar, wind and batteries of a pandapower or
    OpenDSS file become resources: give that file, not its import. The rest is synthetic.
    """
    from feedermarket.formats.documents import format_json
    from feedermarket.formats.feeders import import_network, is_native
    from feedermarket.formats.feeders.feeder_file import FeederFile
    from feedermarket.formats.files import write_files
    from feedermarket.formats.iso import read_prices
    from feedermarket.formats.markets.forecasts import read_outlook
    from feedermarket.formats.starter.plan import plan_case
    from feedermarket.formats.starter.text import format_case

    if out.suffix.lower() not in (".yaml", ".yml"):
        raise click.UsageError("--out must end in .yaml, since the case has comments")
    if (location or reading.price_column) and not prices:
        raise click.UsageError(f"--{'location' if location else 'price-column'} needs --prices")
    if forecast and (day or period_minutes):
        raise click.UsageError("--forecast sets the periods; give `forecast` the day and minutes")

    file = FeederFile(source)
    as_it_stands = is_native(file)
    network = import_network(file, phases=phases, meshed=meshed or as_it_stands, true_ratings=True)
    outlook = read_outlook(forecast) if forecast else None
    if outlook and not reading.timezone:
        reading = reading.model_copy(update={"timezone": outlook.timezone})
    series = read_prices(prices, location, reading) if prices else None
    minutes = period_minutes or 60
    horizon: Horizon
    if outlook:
        horizon = outlook
    elif series:
        horizon = series.local_day(day.date(), minutes) if day else series.first_whole_day(minutes)
    else:
        horizon = _calendar_day(day, minutes, reading.timezone)
    labels = {
        "timezone": reading.timezone or horizon.timezone or (series and series.timezone),
        "currency": series.currency or None if series else reading.currency,
    }
    horizon = horizon.parse(vars(horizon) | labels)
    sites = outlook.sites if outlook else ()
    plan = plan_case(
        network, horizon, series.on(horizon) if series else None, sites, with_battery=battery
    )

    files, feeder_path = {}, source
    # A case cannot name a pipe.
    if not (as_it_stands and source.is_file() and plan.feeder == network.feeder):
        feeder_path = out.with_suffix(".feeder.json")
        files[feeder_path] = format_json(plan.feeder.model_dump(mode="json", exclude_none=True))
    price_link = None
    if prices and series:
        price_link = {"file": _link(prices, out)} | ({"location": location} if location else {})
        # The case's own keys stand for the zone and the currency.
        price_link |= reading.model_dump(exclude={"timezone", "currency"})
    forecast_link = _link(forecast, out) if forecast else None
    files[out] = format_case(plan, horizon, _link(feeder_path, out), price_link, forecast_link)

    for path in files:
        for read in filter(None, (source, prices, forecast)):
            keep_source(path, read)
    if not force and (taken := [str(path) for path in files if path.exists()]):
        raise InputError("already there; add --force to replace", " and ".join(taken))
    write_files(out.parent, {path.name: text.encode() for path, text in files.items()})
    for path in files:
        click.echo(path)
    print_import_notes((*network.notes, *plan.notes), plan.feeder)
    _say_what_next(out, feeder_path if feeder_path in files else None, has_prices=bool(prices))


def _say_what_next(case: Path, feeder: Path | None, has_prices: bool) -> None:
    beside = f", and its feeder to {feeder}" if feeder else ""
    prices = "" if has_prices else "the wholesale prices, "
    say(
        f"\nWrote the case to {case}{beside}.\n"
        f"Much of it is made up: {prices}every bid, the loads' daily shape,\n"
        "and whatever else its comments mark SYNTHETIC. Put your own figures in their place.\n"
        f"\nNext: feedermarket clear {shlex.quote(str(case))} --out results"
    )


def _calendar_day(day: datetime | None, minutes: int, timezone: str | None) -> Horizon:
    """By default tomorrow, on this machine's clock."""
    from feedermarket.core.horizon import Horizon, day_span

    zone = ZoneInfo(timezone) if timezone else None
    date = (day or datetime.now(zone) + timedelta(days=1)).date()
    if not 1971 <= date.year < 3000:
        raise click.UsageError("--day must lie between the years 1971 and 2999")
    midnights = (datetime.combine(date + timedelta(days=n), time()).astimezone() for n in (0, 1))
    start, end = day_span(date, zone) if zone else midnights
    periods, rest = divmod(end - start, timedelta(minutes=minutes))
    if rest:
        raise InputError(f"periods of {minutes} minutes do not fill {date}; give --period-minutes")
    return Horizon(start=start, period_minutes=minutes, periods=periods)


def _link(target: Path, case: Path) -> str:
    try:
        return Path(os.path.relpath(target.resolve(), case.parent.resolve())).as_posix()
    except ValueError:  # They are on different drives.
        return target.resolve().as_posix()
