"""Solar histories: NSRDB's and PVGIS's models, NYSERDA's metered sites, and a plain table."""

import logging
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.core.errors import InputError, Problem, listed
from feedermarket.core.schema import natural_order
from feedermarket.forecast.history import History, SiteOutput
from feedermarket.forecast.outlook import DECIMALS
from feedermarket.forecast.plant import share_of_capacity
from feedermarket.formats.files import FilePath
from feedermarket.formats.tables.headers import Column, fold
from feedermarket.formats.tables.numerals import Numerals
from feedermarket.formats.tables.quantities import read_quantities, stated_unit
from feedermarket.formats.tables.reading import Table, is_table, read_table
from feedermarket.formats.tables.stamps import (
    START_OR_END,
    TIME_COLUMNS,
    Times,
    intervals,
    read_stamps,
)
from feedermarket.formats.tables.units import Unit, read_unit, split_unit

_NO_READING = {"na", "n/a", "#n/a", "nan", "null", "-"}
# A reading further than this share of capacity outside 0..capacity is a fault, not noise.
_OVERSHOOT = 0.1
_MAX_GHI_W_M2 = 1600

_NSRDB_TIME = "Year", "Month", "Day", "hour", "Minute"
_EASTERN_HOUR = "Hour (Eastern Time, Daylight-Adjusted)"
# On level ground, on the panels, and on the panels in three parts.
_PVGIS_IRRADIANCE = ("G(h)",), ("G(i)",), ("Gb(i)", "Gd(i)", "Gr(i)")
_NAMES = (
    *("Year", "Month", "Day", "Minute", "GHI", "Temperature"),
    *(_EASTERN_HOUR, "Capacity Factor", "Electricity Generated"),
    *(name for names in _PVGIS_IRRADIANCE for name in names),
    "T2m",
)
_COLUMNS = [
    *TIME_COLUMNS,
    Column("ProjectID", "Project ID", optional=True),
    *(Column(name, optional=True) for name in _NAMES),
]
_COMPASS = re.compile(r"[(\[][ENS][)\]]$")

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Hints:
    """What a history may leave unsaid. A capacity under the key "" is every other site's."""

    capacity_mw: Mapping[str, float] = field(default_factory=dict)
    zone: tzinfo | None = None
    unit: str = ""
    # Whether a column named `time` marks the "start" or the "end" of each interval.
    stamps: str = ""
    # The day to be forecast, which a typical year is laid out to end with.
    day: date | None = None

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
            known = listed(sites, 30)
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
        table = read_table(path, _COLUMNS, units=("W", "kW", "MW", "Wh", "kWh", "MWh"))
    except InputError as error:
        if "has no header row" not in str(error):
            raise
        raise _unrecognised(error.source) from None
    for row in table.rows:
        row.cells[:] = ("" if cell.lower() in _NO_READING else cell for cell in row.cells)
    table.drop_totals()
    plants = [site for site in hints.capacity_mw if site and alone] or [path.stem]
    irradiance = next((own for own in _PVGIS_IRRADIANCE if table.at.keys() >= {"time", *own}), ())
    if table.at.keys() >= {*_NSRDB_TIME, "GHI"}:
        readings = list(_nsrdb(table, plants, hints))
    elif irradiance:
        readings = list(_pvgis(table, irradiance, plants, hints))
    elif table.at.keys() >= {"date", _EASTERN_HOUR, "Electricity Generated"}:
        readings = list(_nyserda(table, path.stem, hints))
    else:
        readings = list(_wide(table, hints))
    table.check()
    if not readings:
        raise InputError("has no readings", table.source)
    return readings


def _unrecognised(source: str) -> InputError:
    return InputError(
        "is not an NSRDB file with GHI, a PVGIS file in CSV, a NYSERDA file, or a table with a "
        "column `start` or `end` and one for each site",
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
    share = _share_in_sun(table, ["GHI"], "Temperature")
    zone = _nsrdb_zone(table, "local time zone") or stamped
    yield from _plants(table, "GHI", sites, hints, zone, sample_s, length_s, share)


def _share_in_sun(table: Table, irradiance: Sequence[str], temperature: str) -> Floats:
    """Of a plant's capacity, by its model."""
    names = [name for name in (*irradiance, temperature) if name in table.at]
    # Read together, one column shows what the points and commas in another mean.
    figures = table.numbers([table.at[name] for name in names], blank=np.nan).T
    sun_w_m2 = figures[: len(irradiance)].sum(axis=0)
    _refuse_outside(table, table.at[irradiance[0]], sun_w_m2, 0, _MAX_GHI_W_M2, "W/m²")
    air_c = np.full(len(table.rows), 20.0)
    if temperature in table.at:
        air_c = np.nan_to_num(figures[-1], nan=20.0)
        _refuse_outside(table, table.at[temperature], air_c, -90, 70, "°C")
    return share_of_capacity(sun_w_m2, air_c)


def _plants(
    table: Table,
    name: str,
    sites: Sequence[str],
    hints: Hints,
    zone: tzinfo,
    sample_s: Floats,
    length_s: float,
    share: Floats,
) -> Iterator[SiteOutput]:
    # Irradiance is a sample at an instant, which stands for the interval around it.
    start_s = sample_s - length_s / 2
    for site in sites:
        if (capacity_mw := hints.capacity_of(site)) is None:
            raise InputError("holds irradiance; give the plant's MW with --capacity", table.source)
        found = SiteOutput(site, capacity_mw, zone, start_s, length_s, capacity_mw * share)
        yield from _once_each(table, table.at[name], found)


def _pvgis(
    table: Table, irradiance: Sequence[str], sites: Sequence[str], hints: Hints
) -> Iterator[SiteOutput]:
    """A typical year, or an hourly series with or without a modelled plant's power `P`."""
    while table.rows and not table.text(table.rows[-1], "time")[:1].isdigit():
        table.rows.pop()  # The legend.
    times = Times.under(table, "time")
    stamps = read_stamps(table, times.texts, times.column)
    share = _share_in_sun(table, irradiance, "T2m")
    if "G(h)" in irradiance:
        stamps, kept = _as_one_year(stamps, hints.day)
        table.rows, share = [table.rows[index] for index in kept], share[kept]
    power = [at for at in table.other_columns() if fold(table.header.cells[at]) == "p"]
    if power and (peak_kw := _pvgis_fact(table, "nominal power")):
        share = table.numbers(power[:1], blank=np.nan)[:, 0] / 1000 / peak_kw
        hints = replace(hints, capacity_mw={"": peak_kw / 1000, **hints.capacity_mw})
    sample_s, length_s = intervals(table, stamps, UTC, ending=False)
    sample_s += round(3600 * _pvgis_fact(table, "irradiance time offset"))
    yield from _plants(table, irradiance[0], sites, hints, UTC, sample_s, length_s, share)


def _as_one_year(stamps: list[datetime], last: date | None) -> tuple[list[datetime], list[int]]:
    """Months from several years as the year that ends with a day, and the indices that it has."""
    if len({(stamp.month, stamp.year) for stamp in stamps}) > len({s.month for s in stamps}):
        return stamps, list(range(len(stamps)))  # A real series, with some month twice.
    last = last or date(max((stamp.year for stamp in stamps), default=1), 12, 31)
    moved = {}
    for index, stamp in enumerate(stamps):
        with suppress(ValueError):  # 29 February.
            is_later = (stamp.month, stamp.day) > (last.month, last.day)
            moved[index] = stamp.replace(year=last.year - is_later)
    return list(moved.values()), list(moved)


def _pvgis_fact(table: Table, key: str) -> float:
    """The figure in a line of the preamble; 0 if there is no such line."""
    for row in table.titles:
        if (line := fold(" ".join(row.cells))).startswith(key):
            try:
                return Numerals(".").read(line.rpartition(":")[2].strip())
            except ValueError as error:
                table.report(row, None, f"the {key} {error}")
    return 0.0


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
    table.measures[column] = "MW", None
    table.measures[column] = "MW", stated_unit(table, column) or read_unit(hints.unit or "kW")
    projects = dict.fromkeys(table.text(row, "ProjectID") for row in table.rows)
    for project in projects:
        # It shares the whole table's list of problems.
        part = replace(table, rows=[r for r in table.rows if table.text(r, "ProjectID") == project])
        if len(part.rows) == 1 and len(projects) > 1:
            table.report(part.rows[0], None, f"is the only row of project {project!r:.40}")
            continue
        stamps = read_stamps(part, Times.under(part, _EASTERN_HOUR).texts, part.at["date"])
        start_s, length_s = intervals(part, stamps, zone, ending=True)
        figures = read_quantities(
            part, [part.at[name] for name in names], length_s / 3600, np.nan
        ).T
        output_mw = figures[0]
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
    key = next((column.name for column in TIME_COLUMNS if column.name in table.at), None)
    if key is None or table.at.keys() & {"GHI", "Electricity Generated", "ProjectID"}:
        raise _unrecognised(table.source)
    times = Times.under(table, key)
    if not (marks := times.marks or hints.stamps):
        table.report(table.header, times.column, f"{START_OR_END}, or give --stamps")
        table.check()
    stamps = read_stamps(table, times.texts, times.column)
    start_s, length_s = intervals(table, stamps, times.zone or hints.zone, ending=marks == "end")
    zone = hints.zone or times.zone or stamps[start_s.argmax()].tzinfo
    assert zone
    sites = {column: _site_under(table, column, hints) for column in table.other_columns()}
    columns = list(filter(table.holds_figures, sites))
    # Read together, one column shows what the points and commas in another mean.
    figures = read_quantities(table, columns, length_s / 3600, blank=np.nan).T
    for column, site in sites.items():
        if column not in columns:
            _log.warning("%s: column %r holds no readings and is left out", table.source, site)
        elif table.measures[column][1]:
            output_mw, capacity_mw = figures[columns.index(column)], hints.capacity_of(site) or 0.0
            found = SiteOutput(site, capacity_mw, zone, start_s, length_s, output_mw)
            yield from _metered(table, column, found)
        else:
            table.report(table.header, column, f"has no unit; write '{site} (kW)' or give --unit")


def _site_under(table: Table, column: int, hints: Hints) -> str:
    """A column's site. Its unit goes to `table.measures`, and is never a word of its name."""
    header = table.header.cells[column]
    table.measures[column] = "MW", None
    stated = stated_unit(table, column)
    unit: Unit | None = stated or read_unit(hints.unit)
    name, joint, marked = split_unit(header) or ("", "", None)
    if name and marked and marked.stands_for("MW") and joint != " ":
        # Farm_5_MW, Roof_W, and Roof (W) beside Roof (E) may well be names.
        faces = joint == "_" or any(map(_COMPASS.search, table.header.cells))
        is_size = joint == "_" and re.search(r"[ _]\d+([.,]\d+)?$", name)
        is_doubtful = is_size or (marked.name == "W" and faces)
        if is_doubtful and not unit:
            message = "%s: column %r is read as %r in %s; if that is its whole name, give --unit"
            _log.warning(message, table.source, header, name, marked.name)
        if not is_doubtful or unit in (None, marked):
            header, unit = name, marked
    table.measures[column] = "MW", unit
    return header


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
        rows = table.rows[filled[at]], table.rows[original[at]]
        table.report_difference(*rows, column, ", which has the same time")
    if len(filled):
        yield replace(site, start_s=start_s, output_mw=site.output_mw[filled[first]])
    elif not table.problems:
        table.report(table.header, column, "has no readings")
