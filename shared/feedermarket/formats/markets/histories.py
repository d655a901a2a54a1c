"""A table of what the utility's customers did: a row for each profile, period and bus."""

from typing import Any

import numpy as np

from feedermarket.access.history import MAX_FIGURES, MAX_PROFILES
from feedermarket.core.arrays import Indices
from feedermarket.core.errors import InputError, Problem
from feedermarket.core.horizon import MAX_PERIODS
from feedermarket.formats.files import FilePath
from feedermarket.formats.markets.connections import CONNECTION_COLUMNS, connection_in
from feedermarket.formats.tables.headers import Column, Columns
from feedermarket.formats.tables.reading import Table, read_table
from feedermarket.grid.places import Place, place_label, stated_place

_COLUMNS: Columns = [
    Column("profile", "day", "date"),
    "bus",
    Column("injection_mw"),
    Column("injection_mvar", optional=True),
    Column("period", optional=True),
    *CONNECTION_COLUMNS,
]


def read_history(path: FilePath, periods: int | None = None) -> list[dict[str, Any]]:
    """An auction's `utility_history`, with the profiles in the order in which they first appear.

    A table with no column `period` gives each profile one figure for all periods.
    """
    table = read_table(path, _COLUMNS, units=("MW", "Mvar", "kW", "kvar"))
    for column in filter(table.holds_figures, table.other_columns()):
        fault = "is not read; give one net injection_mw, negative for a load, and injection_mvar"
        table.report(table.header, column, fault)
    _check_units(table)
    if not table.rows:
        table.check()
        raise InputError("has no rows under its header", table.source)
    mw = table.numbers([table.at["injection_mw"]])[:, 0]
    mvar = np.full(len(mw), np.nan)
    if "injection_mvar" in table.at:
        mvar = table.numbers([table.at["injection_mvar"]], blank=np.nan)[:, 0]
    (names, profile), (places, place) = _profiles(table), _places(table)
    period, count = _periods(table, periods)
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
    for where, rows in zip(places, first, strict=True):
        entry = {key: value for key, value in where._asdict().items() if value}
        history.append(entry | {"injection_mw": mw[rows].tolist()})
        if len(missing := np.argwhere(rows < 0)):
            when = f" in period {missing[0, 1] + 1}" * ("period" in table.at)
            more = f", and lacks {len(missing) - 1:,} more" * (len(missing) > 1)
            fault = f"has no row for profile {names[missing[0, 0]]}{when}{more}"
            table.problems.append(Problem(f"bus {place_label(where)}", fault))
        elif not (blank := np.isnan(mvar[rows])).all():
            history[-1]["injection_mvar"] = mvar[rows].tolist()
            for index in rows[blank][:1]:
                fault = "is blank, though other rows of its bus have one"
                table.report(table.rows[index], table.at["injection_mvar"], fault)
    table.check()
    return history


def _check_units(table: Table) -> None:
    for name, unit in ("injection_mw", "MW"), ("injection_mvar", "Mvar"):
        stated = table.text(table.units, name).strip("()[]") if table.units else ""
        if table.units and stated.lower() not in ("", unit.lower()):
            table.report(table.units, table.at[name], f"must be in {unit}, not {stated:.40}")


def _profiles(table: Table) -> tuple[list[str], Indices]:
    """Their names, and each row's."""
    numbers: dict[str, int] = {}
    for row in table.rows:
        if not table.text(row, "profile"):
            table.report(row, table.at["profile"], "is blank")
    own = [numbers.setdefault(table.text(row, "profile"), len(numbers)) for row in table.rows]
    return list(numbers), np.array(own)


def _places(table: Table) -> tuple[list[Place], Indices]:
    """The places, and each row's. Each spelling is read once, since most rows repeat one."""
    columns = [table.at[name] for name in ("bus", "phases", "connection") if name in table.at]
    numbers, spelt, own = dict[Place, int](), dict[tuple[str, ...], int](), []
    for row in table.rows:
        if (cells := tuple(row.cells[column] for column in columns)) not in spelt:
            if not cells[0]:
                table.report(row, columns[0], "is blank")
            place = stated_place(Place(cells[0], **connection_in(table, row)))
            spelt[cells] = numbers.setdefault(place, len(numbers))
        own.append(spelt[cells])
    return list(numbers), np.array(own)


def _periods(table: Table, periods: int | None) -> tuple[Indices, int]:
    """Each row's, counted from 0, and how many there are."""
    if "period" not in table.at:
        return np.zeros(len(table.rows), dtype=np.intp), 1
    number, most = table.numbers([table.at["period"]])[:, 0], periods or MAX_PERIODS
    is_sound = np.isin(number, np.arange(1, most + 1))
    for index in np.flatnonzero(~is_sound & ~np.isnan(number)).tolist():
        fault = f"must be a whole number from 1 to {most}, not {number[index]:g}"
        table.report(table.rows[index], table.at["period"], fault)
    period = np.where(is_sound, number, 1).astype(np.intp)
    return period - 1, periods or int(period.max())
