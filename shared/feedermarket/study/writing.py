"""A study's files: a CSV table for each experiment, and one page with their plots."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from feedermarket.formats.files import FilePath, write_files
from feedermarket.formats.markets.earlier import sparing
from feedermarket.report.labels import Units
from feedermarket.report.page import Figure, Section, render_page
from feedermarket.report.table import TidyTable
from feedermarket.study.finding import Chart, Finding, Row, Study

PAGE = "study.html"
# More than these cannot be read on a page. The CSV file has them all.
_MOST_SERIES = 20
_MOST_ROWS = 60

_TRACES = {
    "lines": {"mode": "lines+markers"},
    "points": {"mode": "markers"},
    "bars": {"type": "bar"},
}


def write_study(directory: FilePath, study: Study) -> None:
    """Write `study.html`, and `study-NAME.csv` for each experiment that applies."""
    tables = {f"study-{f.name}.csv": _table(f, f.rows).csv() for f in study.findings if f.rows}
    title = f"Study of {study.name}" if study.name else "Study"
    sections = [_section(finding, study.units) for finding in study.findings]
    page = render_page(title, sections, subtitle=study.terms)
    write_files(directory, sparing(directory, {PAGE: page, **tables}))


def _table(finding: Finding, rows: Sequence[Row]) -> TidyTable:
    columns = tuple(finding.columns)
    return TidyTable(columns, [tuple(row.get(column) for column in columns) for row in rows])


def _section(finding: Finding, units: Units) -> Section:
    parts: list[Any] = [f"{finding.source}. {finding.summary}"]
    plotted = [_scaled(row, units) for row in finding.rows]
    parts += [_figure(chart, plotted) for chart in finding.charts]
    if finding.rows:
        parts.append(_table(finding, finding.rows[:_MOST_ROWS]))
    if len(finding.rows) > _MOST_ROWS:
        parts.append(f"study-{finding.name}.csv has all {len(finding.rows):,} rows.")
    return Section(finding.title, parts)


def _scaled(row: Row, units: Units) -> Row:
    return {key: units.scale * x if key.endswith(("_mw", "_mwh")) else x for key, x in row.items()}


def _figure(chart: Chart, rows: Sequence[Row]) -> Figure:
    rows = [row for row in rows if chart.x in row and row[chart.x] != chart.without]
    traces = list(_traces(chart, rows))
    layout: dict[str, Any] = {"showlegend": len(traces) > 1 or chart.by is not None}
    if chart.kind != "lines":
        order = list(dict.fromkeys(row[chart.x] for row in rows))
        layout["xaxis"] = {"type": "category", "categoryorder": "array", "categoryarray": order}
    notes = []
    if len(traces) > _MOST_SERIES:
        notes.append(f"The first {_MOST_SERIES} of {len(traces):,} series.")
    if any(_is_failed(chart, row) for row in rows):
        notes.append("A point that has no figure is left blank; the table's status says why.")
    return Figure(
        chart.title,
        x=chart.x_title,
        y=chart.y_title,
        traces=traces[:_MOST_SERIES],
        layout=layout,
        caption=" ".join(notes),
    )


def _is_failed(chart: Chart, row: Row) -> bool:
    return "status" in row and not row.keys() & chart.y.keys()


def _traces(chart: Chart, rows: Sequence[Row]) -> Iterator[dict[str, Any]]:
    series: defaultdict[object, dict[object, Row]] = defaultdict(dict)
    for row in rows:
        series[row.get(chart.by) if chart.by else None][row[chart.x]] = row
    for key, by_x in series.items():
        for column, name in chart.y.items():
            values = [row.get(column) for row in by_x.values()]
            if all(value is None for value in values):
                continue
            trace: dict[str, Any] = {"x": list(by_x), "y": values, **_TRACES[chart.kind]}
            trace["name"] = chart.legend.format(key) if chart.by else name
            if chart.margin:
                trace["error_y"] = {"array": [row.get(chart.margin) for row in by_x.values()]}
            yield trace
