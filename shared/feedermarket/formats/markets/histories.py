"""A table of what the utility's customers did: a row for each profile, period and bus."""

import logging
from dataclasses import replace
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np

from feedermarket.access.history import MAX_FIGURES, MAX_PROFILES
from feedermarket.core.arrays import Indices
from feedermarket.core.errors import InputError, Problem, listed
from feedermarket.core.horizon import Horizon, day_span
from feedermarket.formats.files import FilePath
from feedermarket.formats.markets.connections import CONNECTION_COLUMNS, connection_in
from feedermarket.formats.tables.dates import take_apart
from feedermarket.formats.tables.headers import Column, Columns, Quantity
from feedermarket.formats.tables.periods import PERIOD, Periods, read_timing, times_in, zone_of
from feedermarket.formats.tables.quantities import read_quantities
from feedermarket.formats.tables.reading import Table, read_table
from feedermarket.formats.tables.stamps import CLOCK_COLUMNS, START_OR_END, Times, read_stamps
from feedermarket.grid.places import Place, place_label, stated_place

_COLUMNS: Columns = [
    Column("profile", "day", "date", optional=True),
    "bus",
    Quantity("injection_mw"),
    Quantity("injection_mvar", optional=True),
    *(PERIOD, *CLOCK_COLUMNS),
    *CONNECTION_COLUMNS,
]
_DAY = timedelta(days=1)


def read_history(path: FilePath, periods: Periods = None) -> list[dict[str, Any]]:
    """An auction's `utility_history`, with the profiles in the order in which they first appear.

    A table with no periods or times gives each profile one figure for all periods.
    """
    table = read_table(path, _COLUMNS)
    table.report_other_figures(
        "is not read; give one net injection_mw, negative for a load, and injection_mvar"
    )
    table.require_rows("bus", *(table.at.keys() & {"profile"}))
    horizon = periods if isinstance(periods, Horizon) else None
    labels = [table.text(row, "profile") for row in table.rows]
    if horizon and (times := times_in(table, horizon)):
        table, labels, period, shown = _by_time_of_day(table, horizon, times, labels)
    else:
        timing = read_timing(table, periods, labels, is_sparse="period" not in table.at)
        period = timing.slot.clip(min=0)
        shown = np.arange(timing.periods if "period" in table.at else 1)
    if not all(labels):
        table.report(table.header, None, "the header has no column 'profile'")
    hours, count = horizon.period_hours if horizon else None, shown.max(initial=0) + 1
    mw = read_quantities(table, [table.at["injection_mw"]], hours)[:, 0]
    mvar = np.full(len(mw), np.nan)
    if "injection_mvar" in table.at:
        mvar = read_quantities(table, [table.at["injection_mvar"]], hours, np.nan)[:, 0]
    names = {name: number for number, name in enumerate(dict.fromkeys(labels))}
    profile, (places, place) = np.array([names[name] for name in labels]), _places(table)
    table.check()
    if len(names) > MAX_PROFILES or len(places) * len(names) * count > MAX_FIGURES:
        raise InputError(
            f"has {len(names):,} profiles of {count} periods at {len(places):,} buses; the limits "
            f"are {MAX_PROFILES:,} profiles and {MAX_FIGURES:,} figures",
            table.source,
        )

    # The first row of each place, profile and period.
    first = np.full((len(places), len(names), count), -1)
    cells = np.ravel_multi_index((place, profile, period), first.shape)
    filled, first_rows = np.unique(cells, return_index=True)
    first.flat[filled] = first_rows
    own = first.flat[cells]
    for index in np.flatnonzero(own != np.arange(len(mw))).tolist():
        fault = f"has the profile, period and bus of row {table.rows[own[index]].number}"
        table.report(table.rows[index], None, fault)
    history = []
    for where, rows in zip(places, first[..., shown], strict=True):
        entry = {key: value for key, value in where._asdict().items() if value}
        history.append(entry | {"injection_mw": mw[rows].tolist()})
        if len(missing := np.argwhere(rows < 0)):
            when = f" in period {missing[0, 1] + 1}" * (len(shown) > 1)
            more = f", and lacks {len(missing) - 1:,} more" * (len(missing) > 1)
            fault = f"has no row for profile {list(names)[missing[0, 0]]}{when}{more}"
            table.problems.append(Problem(f"bus {place_label(where)}", fault))
        elif not (blank := np.isnan(mvar[rows])).all():
            history[-1]["injection_mvar"] = mvar[rows].tolist()
            for index in rows[blank][:1]:
                fault = "is blank, though other rows of its bus have one"
                table.report(table.rows[index], table.at["injection_mvar"], fault)
    table.check()
    return history


def _places(table: Table) -> tuple[list[Place], Indices]:
    """The places, and each row's. Each spelling is read once, since most rows repeat one."""
    columns = [table.at[name] for name in ("bus", "phases", "connection") if name in table.at]
    numbers, spelt, own = dict[Place, int](), dict[tuple[str, ...], int](), []
    for row in table.rows:
        if (cells := tuple(row.cells[column] for column in columns)) not in spelt:
            place = stated_place(Place(cells[0], **connection_in(table, row)))
            spelt[cells] = numbers.setdefault(place, len(numbers))
        own.append(spelt[cells])
    return list(numbers), np.array(own)


def _by_time_of_day(
    table: Table, horizon: Horizon, times: Times, profiles: list[str]
) -> tuple[Table, list[str], Indices, Indices]:
    """The rows within the market's hours, their profiles, and their and the periods' times of day.

    Times of day are numbered from 0. A row with no profile belongs to its day.
    """
    zone, length = zone_of(horizon), timedelta(minutes=horizon.period_minutes)
    starts = [horizon.period_start(at).replace(tzinfo=None) for at in range(horizon.periods)]
    if starts[-1] - starts[0] >= _DAY:
        table.report(
            table.header, times.column, "must be period numbers: the market outlasts a day"
        )
    if not times.marks:
        table.report(table.header, times.column, START_OR_END)
    table.check()
    numbers = {start: number for number, start in enumerate(dict.fromkeys(starts))}
    # Beside a profile, a time of day is enough.
    dated = {text: f"{starts[0].date()} {text}" for text in set(times.texts) if all(profiles)}
    dated = {text: whole for text, whole in dated.items() if take_apart(whole)}
    stamps = read_stamps(table, [dated.get(text, text) for text in times.texts], times.column)

    def place(stamp: datetime) -> tuple[date, datetime]:
        """Its day, and its start moved to the market's day."""
        stamp = stamp.replace(tzinfo=stamp.tzinfo or times.zone)
        wall = stamp.astimezone(zone).replace(tzinfo=None) if stamp.tzinfo else stamp
        days, into = divmod(wall - length * (times.marks == "end") - starts[0], _DAY)
        return starts[0].date() + days * _DAY, starts[0] + into

    placed = {stamp: place(stamp) for stamp in set(stamps)}
    spans = {day: day_span(day, zone) for day, _ in placed.values() if not all(profiles)}
    if odd := {day for day, (start, end) in spans.items() if end - start != _DAY}:
        message = "%s: the clocks change on %s, which is left out"
        logging.getLogger(__name__).warning(message, table.source, listed(map(str, sorted(odd))))
    kept = []
    for row, profile, stamp in zip(table.rows, profiles, stamps, strict=True):
        day, start = placed[stamp]
        if (start - starts[0]) % length:
            fault = f"is not the {times.marks} of a period of {horizon.period_minutes} minutes"
            table.report(row, times.column, fault)
        elif start in numbers and day not in odd:
            kept.append((row, profile or str(day), numbers[start]))
    if not kept:
        table.report(table.header, times.column, "has no time within the market's hours")
    table.check()
    rows, labels, own = map(list, zip(*kept, strict=True))
    return replace(table, rows=rows), labels, np.array(own), np.array([numbers[s] for s in starts])
