"""`feedermarket forecast`."""

from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from feedermarket.core.errors import InputError
from feedermarket_cli.output import Numeral, Output, json_flag, power, print_table, say

if TYPE_CHECKING:
    from feedermarket.forecast.backtest import Score
    from feedermarket.forecast.outlook import Outlook


def _zone(name: str) -> tzinfo:
    from feedermarket.core.horizon import read_zone

    return read_zone(name)


def _capacity(text: str) -> tuple[str, float]:
    site, _, figure = text.rpartition("=")
    try:
        if 1e-6 <= float(figure) <= 1e6:
            return site.strip(), float(figure)
    except ValueError:
        pass
    raise ValueError("must be MW or ID=MW, from 0.000001 to a million")


@click.command("forecast")
@click.argument("histories", metavar="HISTORY...", nargs=-1, required=True, type=Path)
@click.option(
    "--day",
    type=click.DateTime(["%Y-%m-%d"]),
    metavar="YYYY-MM-DD",
    help="The market's day.  [default: the day after the history]",
)
@click.option("--out", type=Path, metavar="FILE", help="Write the forecast, as JSON or YAML.")
@click.option("--period-minutes", type=click.IntRange(5, 1500), default=60, show_default=True)
@click.option(
    "--timezone",
    "zone",
    type=_zone,
    metavar="ZONE",
    help="Of the market's day, and of times that name none.  [default: the history's]",
)
@click.option(
    "--capacity",
    "capacities",
    type=_capacity,
    multiple=True,
    metavar="[ID=]MW",
    help="Of every site, or of one. With one NSRDB or PVGIS file, each ID is a plant there.",
)
@click.option("--site", "sites", multiple=True, metavar="ID", help="Only this site; repeatable.")
@click.option(
    "--unit",
    type=click.Choice(["W", "kW", "MW", "Wh", "kWh", "MWh"], case_sensitive=False),
    help="Of readings whose table names none.",
)
@click.option("--stamps", type=click.Choice(["start", "end"]), help="What a column `time` marks.")
@click.option(
    "--method", type=click.Choice(["sarima", "mean", "persistence"]), help="[default: mean]"
)
@click.option("--window-days", type=click.IntRange(7, 366), help="Days learnt from.  [default: 28]")
@click.option(
    "--lead-hours",
    type=click.IntRange(0, 168),
    help="How long before the day the forecast is made. Later readings are unused.  [default: 14]",
)
@click.option(
    "--backtest",
    "backtest_days",
    type=click.IntRange(min=1),
    metavar="DAYS",
    help="Score the methods on the history's last DAYS days instead.",
)
@json_flag
def command(
    histories: Sequence[Path],
    day: datetime | None,
    out: Path | None,
    period_minutes: int,
    zone: tzinfo | None,
    capacities: Sequence[tuple[str, float]],
    sites: Sequence[str],
    unit: str | None,
    stamps: str | None,
    backtest_days: int | None,
    as_json: bool,
    **chosen: Any,
) -> None:
    """Forecast solar sites from their history.

    A HISTORY is an NSRDB, PVGIS or NYSERDA file, a table with a column of times and one for each
    site, or a folder of such files. A case names the result as `forecast: FILE`.
    """
    from feedermarket.forecast.backtest import backtest
    from feedermarket.forecast.predicting import ForecastSettings, forecast_day
    from feedermarket.formats.histories import Hints, read_history
    from feedermarket.formats.markets.forecasts import write_outlook

    if backtest_days and (day or out):
        raise InputError("--backtest makes no forecast, so it takes neither --day nor --out")
    if out and out.suffix.lower() not in (".json", ".yaml", ".yml"):
        raise InputError("must end in .json or .yaml", str(out))
    settings = ForecastSettings(
        **{name: value for name, value in chosen.items() if value is not None}
    )
    asked = day.date() if day else None
    hints = Hints(dict(capacities), zone, unit or "", stamps or "", asked)
    history = read_history(histories, hints, sites)
    if backtest_days:
        only = [[settings.method]] if chosen["method"] else []
        scores = backtest(history, backtest_days, settings, *only)
        Output(as_json).show(scores, lambda: _print_scores(scores))
        return
    target = asked or history.last_day + timedelta(1)
    outlook = forecast_day(history, target, period_minutes, settings)
    if out:
        write_outlook(out, outlook)
    Output(as_json).show(outlook, lambda: _print_outlook(outlook))
    say(f"The forecast is in {out}" if out else "Nothing was saved; --out FILE keeps it")


def _print_outlook(outlook: "Outlook") -> None:
    import numpy as np

    zone = f" in {outlook.timezone}" if outlook.timezone else ""
    click.echo(
        f"{outlook.periods} periods of {outlook.period_minutes} minutes from "
        f"{outlook.start.isoformat()}{zone}\nMethod: {outlook.method}\n"
    )
    rows = []
    for site in outlook.sites:
        energy_mwh = np.sum(site.forecast_mw) * outlook.period_hours
        figures = site.capacity_mw, energy_mwh, np.max(site.forecast_mw), np.max(site.sigma_mw)
        rows.append([site.id, *(power(float(figure)) for figure in figures)])
    print_table(("Site", "Capacity MW", "Energy MWh", "Peak MW", "Greatest sigma MW"), rows)


def _print_scores(scores: "Sequence[Score]") -> None:
    click.echo(
        f"{scores[0].site_hours:,} site-hours of daylight from {scores[0].first_day} to "
        f"{scores[0].last_day}. Errors are shares of capacity.\n"
    )
    columns = {
        "MAE": "mean_absolute_error",
        "RMSE": "root_mean_square_error",
        "Bias": "bias",
        "90% interval held": "held",
        "For the total": "held_in_total",
    }
    print_table(
        ("Method", *columns),
        (
            [score.method, *(Numeral(f"{getattr(score, name):z.1%}") for name in columns.values())]
            for score in scores
        ),
    )
