"""Solar histories: NSRDB irradiance, NYSERDA's metered sites, and a plain table of sites."""

import logging
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta, timezone, tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.core.errors import InputError, Problem
from feedermarket.core.schema import natural_order
from feedermarket.forecast.history import History, SiteOutput
from feedermarket.forecast.outlook import DECIMALS
from feedermarket.forecast.plant import share_of_capacity
from feedermarket.formats.files import FilePath
from feedermarket.formats.tables.headers import Column
from feedermarket.formats.tables.numerals import Numerals
from feedermarket.formats.tables.reading import Table, is_table, read_table
from feedermarket.formats.tables.stamps import intervals, read_stamps

_MW_PER_UNIT = {"w": 1e-6, "kw": 1e-3, "mw": 1.0, "wh": 1e-6, "kwh": 1e-3, "mwh": 1.0}
_UNIT_IN_NAME = re.compile(r"(.+?)[ _(\[]+([km]?wh?)[)\]]?", re.IGNORECASE)
_NO_READING = {"na", "n/a", "#n/a", "nan", "null", "-"}
# A reading further than this share of capacity outside 0..capacity is a fault, not noise.
_OVERSHOOT = 0.1
_MAX_GHI_W_M2 = 1600

_NSRDB_TIME = "Year", "Month", "Day", "Hour", "Minute"
_EASTERN_HOUR = "Hour (Eastern Time, Daylight-Adjusted)"
_COLUMNS = [
    *(Column(name, optional=True) for name in (*_NSRDB_TIME, "GHI", "Temperature", "Date")),
    *(Column(name, optional=True) for name in (_EASTERN_HOUR, "ProjectID", "Capacity Factor")),
    Column("Electricity Generated", optional=True),
    Column("start", "interval_start", "hour_beginning", optional=True),
    Column("end", "interval_end", "hour_ending", optional=True),
    Column("time", "timestamp", "datetime", "date_time", optional=True),
]

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Hints:
    """What a history may leave unsaid. A capacity under the key "" is every other site's."""

    capacity_mw: Mapping[str, float] = field(default_factory=dict)
    zone: tzinfo | None = None
    unit: str = ""
    # Whether a column named `time` marks the "start" or the "end" of each interval.
    stamps: str = ""

    def capacity_of(self, site: str) -> float | None:
        return self.capacity_mw.get(site, self.capacity_mw.get(""))


def read_history(
    paths: Sequence[FilePath], hints: Hints | None = None, only: Sequence[str] = ()
) -> History:
    """The sites, or `only` some, in files or folders of files. Each is recognised by its header."""
    hints = hints or Hints()
    files = [file for path in paths for file in _files(Path(path))]
    readings: list[SiteOutput] = []
    failures = []
    for file in files:
        try:
            readings += _read_file(file, hints, alone=len(files) == 1)
        except InputError as error:
            failures.append(error)
    if len(failures) == 1:
        raise failures[0]
    problems = [Problem(error.source, str(item)) for error in failures for item in error.problems]
    sites = Counter(site.site for site in readings)
    problems += (Problem(f"site {site}", "is given twice") for site in sites if sites[site] > 1)
    for site in dict.fromkeys((*only, *hints.capacity_mw)):
        if site and site not in sites and not failures:
            known = ", ".join(list(sites)[:30])
            problems.append(Problem(f"site {site}", f"is not in the history, which has {known}"))
    if problems:
        raise InputError(problems)
    readings = [site for site in readings if site.site in only or not only]
    zones = {site.zone for site in readings}
    if hints.zone is None and len(zones) > 1:
        raise InputError("the sites are in different time zones; give the market's with --timezone")
    zone = hints.zone or zones.pop()
    if hints.zone is None and isinstance(zone, timezone):
        _log.warning(
            "days are taken in %s all year; if the market's are not, give --timezone", zone
        )
    return History.of(readings, zone)


def _files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    # Spreadsheets and file managers leave files of their own.
    found = [
        file for file in path.iterdir() if is_table(file) and not file.name.startswith((".", "~$"))
    ]
    if not found:
        raise InputError("holds no CSV or xlsx file", str(path))
    return sorted(found, key=lambda file: natural_order(file.stem))


def _read_file(path: Path, hints: Hints, alone: bool) -> list[SiteOutput]:
    try:
        table = read_table(path, _COLUMNS, units=_MW_PER_UNIT)
    except InputError as error:
        if "has no header row" not in str(error):
            raise
        raise _unrecognised(error.source) from None
    for row in table.rows:
        row.cells[:] = ("" if cell.lower() in _NO_READING else cell for cell in row.cells)
    if table.at.keys() >= {*_NSRDB_TIME, "GHI"}:
        named = [site for site in hints.capacity_mw if site] if alone else []
        readings = list(_nsrdb(table, named or [path.stem], hints))
    elif table.at.keys() >= {"Date", _EASTERN_HOUR, "Electricity Generated"}:
        readings = list(_nyserda(table, path.stem, hints))
    else:
        readings = list(_wide(table, hints))
    table.check()
    if not readings:
        raise InputError("has no readings", table.source)
    return readings


def _unrecognised(source: str) -> InputError:
    return InputError(
        "is not an NSRDB file with GHI, a NYSERDA file, or a table with a column `start` or `end` "
        "and one for each site",
        source,
    )


def _nsrdb(table: Table, sites: Sequence[str], hints: Hints) -> Iterator[SiteOutput]:
    stamped = _nsrdb_zone(table, "time zone")
    if stamped is None:
        raise InputError("lacks the two rows above the header with its Time Zone", table.source)
    parts = table.numbers([table.at[name] for name in _NSRDB_TIME])
    table.check()
    texts = ["{:g}-{:g}-{:g} {:g}:{:02g}".format(*row) for row in parts.tolist()]
    stamps = read_stamps(table, texts, table.at["Year"])
    sample_s, length_s = intervals(table, stamps, stamped, ending=False)
    # Irradiance is a sample at an instant, which stands for the interval around it.
    start_s = sample_s - length_s / 2
    ghi_w_m2 = table.numbers([table.at["GHI"]], blank=np.nan)[:, 0]
    _refuse_outside(table, table.at["GHI"], ghi_w_m2, 0, _MAX_GHI_W_M2, "W/m²")
    air_c = np.full(len(stamps), 20.0)
    if (column := table.at.get("Temperature")) is not None:
        air_c = table.numbers([column], blank=20.0)[:, 0]
        _refuse_outside(table, column, air_c, -90, 70, "°C")
    share = share_of_capacity(ghi_w_m2, air_c)
    zone = _nsrdb_zone(table, "local time zone") or stamped
    for site in sites:
        if (capacity_mw := hints.capacity_of(site)) is None:
            raise InputError("holds irradiance; give the plant's MW with --capacity", table.source)
        found = SiteOutput(site, capacity_mw, zone, start_s, length_s, capacity_mw * share)
        yield from _once_each(table, table.at["GHI"], found)


def _nsrdb_zone(table: Table, key: str) -> tzinfo | None:
    for names, values in zip(table.titles, table.titles[1:], strict=False):
        facts = dict(zip(map(str.lower, names.cells), values.cells, strict=False))
        if key in facts:
            try:
                return timezone(timedelta(hours=Numerals(".").read(facts[key])))
            except (ValueError, OverflowError):
                problem = Problem(f"row {values.number}", f"the {key} must be hours from UTC")
                raise InputError([problem], table.source) from None
    return None


def _nyserda(table: Table, name: str, hints: Hints) -> Iterator[SiteOutput]:
    zone, column = ZoneInfo("America/New_York"), table.at["Electricity Generated"]
    names = [name for name in ("Electricity Generated", "Capacity Factor") if name in table.at]
    projects = dict.fromkeys(table.text(row, "ProjectID") for row in table.rows)
    for project in projects:
        # It shares the whole table's list of problems.
        part = replace(table, rows=[r for r in table.rows if table.text(r, "ProjectID") == project])
        if len(part.rows) == 1 and len(projects) > 1:
            table.report(part.rows[0], None, f"is the only row of project {project!r:.40}")
            continue
        texts = [
            f"{part.text(row, 'Date')} {part.text(row, _EASTERN_HOUR) or '?'}" for row in part.rows
        ]
        start_s, length_s = intervals(part, read_stamps(part, texts, part.at["Date"]), zone, True)
        unit = _unit_under(table, column) or hints.unit or "kW"
        figures = part.numbers([part.at[name] for name in names], np.nan).T
        output_mw = figures[0] * _mw_per(unit, length_s, part, column)
        site = name if len(projects) == 1 else project
        capacity_mw = hints.capacity_of(site) or (
            _rated_mw(output_mw, figures[1]) if names[1:] else 0.0
        )
        yield from _metered(
            part, column, SiteOutput(site, capacity_mw, zone, start_s, length_s, output_mw)
        )


def _rated_mw(output_mw: Floats, percent: Floats) -> float:
    """The capacity that the capacity factors imply; 0 if they imply none."""
    clear = (percent > 1) & (output_mw > 0)
    return float(np.median(100 * output_mw[clear] / percent[clear])) if clear.any() else 0.0


def _wide(table: Table, hints: Hints) -> Iterator[SiteOutput]:
    key = next(
        (name for name in ("start", "end", "time", "Hour", "Date") if name in table.at), None
    )
    if key is None or table.at.keys() & {"GHI", "Electricity Generated", "ProjectID"}:
        raise _unrecognised(table.source)
    marks = key if key in ("start", "end") else hints.stamps
    if not marks:
        message = "may mark each interval's start or its end; name it so, or give --stamps"
        table.report(table.header, table.at[key], message)
        table.check()
    texts = [table.text(row, key) for row in table.rows]
    if "Date" in table.at and key != "Date":
        texts = [f"{table.text(row, 'Date')} {table.text(row, key) or '?'}" for row in table.rows]
    stamps = read_stamps(table, texts, table.at[key])
    start_s, length_s = intervals(table, stamps, hints.zone, ending=marks == "end")
    zone = hints.zone or stamps[start_s.argmax()].tzinfo
    assert zone
    columns = list(filter(table.holds_figures, table.other_columns()))
    # Read together, one column shows what the points and commas in another mean.
    figures = dict(zip(columns, table.numbers(columns, blank=np.nan).T, strict=True))
    for column in table.other_columns():
        site, unit = table.header.cells[column], _unit_under(table, column)
        if named := _UNIT_IN_NAME.fullmatch(site):
            site, unit = named[1], unit or named[2]
        if column not in figures:
            _log.warning("%s: column %r holds no readings and is left out", table.source, site)
        elif unit := unit or hints.unit:
            output_mw = figures[column] * _mw_per(unit, length_s, table, column)
            found = SiteOutput(
                site, hints.capacity_of(site) or 0.0, zone, start_s, length_s, output_mw
            )
            yield from _metered(table, column, found)
        else:
            table.report(table.header, column, f"has no unit; write '{site} (kW)' or give --unit")


def _unit_under(table: Table, column: int) -> str:
    return table.units.cells[column].strip("()[]") if table.units else ""


def _mw_per(unit: str, length_s: float, table: Table, column: int) -> float:
    if (scale := _MW_PER_UNIT.get(unit.lower())) is None:
        problem = f"is in {unit!r:.40}, not W, kW, MW, Wh, kWh or MWh"
        raise InputError([Problem(f"column {table.header.cells[column]}", problem)], table.source)
    return scale * 3600 / length_s if unit.lower().endswith("h") else scale


def _metered(table: Table, column: int, site: SiteOutput) -> Iterator[SiteOutput]:
    """A site whose capacity is 0 gets its greatest reading as one."""
    capacity_mw = round(site.capacity_mw or float(np.nan_to_num(site.output_mw).max()), DECIMALS)
    if capacity_mw <= 0:
        table.report(table.header, column, "has no reading above 0, and no capacity is given")
        return
    margin_mw = _OVERSHOOT * capacity_mw
    _refuse_outside(table, column, site.output_mw, -margin_mw, capacity_mw + margin_mw, "MW")
    yield from _once_each(table, column, replace(site, capacity_mw=capacity_mw))


def _refuse_outside(
    table: Table, column: int, values: Floats, low: float, high: float, unit: str
) -> None:
    for index in np.flatnonzero((values < low) | (values > high)):
        message = f"{values[index]:g} {unit} is not between {low:g} and {high:g}"
        table.report(table.rows[index], column, f"{message}; leave a bad reading blank")


def _once_each(table: Table, column: int, site: SiteOutput) -> Iterator[SiteOutput]:
    """Without blanks, and without the rows that overlapping exports repeat."""
    filled = np.flatnonzero(np.isfinite(site.output_mw))
    start_s, first, same = np.unique(site.start_s[filled], return_index=True, return_inverse=True)
    original = filled[first][same]
    for at in np.flatnonzero(site.output_mw[filled] != site.output_mw[original]):
        message = f"differs from row {table.rows[original[at]].number}, which has the same time"
        table.report(table.rows[filled[at]], column, message)
    if len(filled):
        yield replace(site, start_s=start_s, output_mw=site.output_mw[filled[first]])
    elif not table.problems:
        table.report(table.header, column, "has no readings")
