"""What an experiment gives: a table, how to plot it, and what it shows."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from feedermarket.core.errors import InfeasibleError, SolverError
from feedermarket.core.phrases import amount
from feedermarket.report.labels import Units

Row = dict[str, Any]

# The `status` of a row that has its figures. Any other says why it has none.
SOLVED = "solved"
# A step below this share of a figure's range is no trend: the AC iteration leaves such steps.
_NOISE_SHARE = 1e-3


class NotApplicableError(Exception):
    """The case lacks what an experiment is about. The message says what."""


@dataclass(frozen=True)
class Chart:
    """Columns of the table against another."""

    title: str
    x: str
    x_title: str
    # Each column, with its name in the legend.
    y: dict[str, str]
    y_title: str
    # Rows that differ in this column are series of their own, named by filling in `legend`.
    by: str | None = None
    legend: str = "{}"
    kind: Literal["lines", "bars", "points"] = "lines"
    # The column with the half-width of an interval about y.
    margin: str | None = None
    # The x of a row that is not plotted, such as a total.
    without: str | None = None


@dataclass(frozen=True)
class Outcome:
    # A row leaves out the figures that it does not have.
    rows: Sequence[Row]
    summary: str
    charts: Sequence[Chart] = ()


@dataclass(frozen=True)
class Finding:
    """An experiment's outcome. One that does not apply has no rows, and its summary says why."""

    name: str
    title: str
    # The table or figure that it repeats.
    source: str
    summary: str
    rows: Sequence[Row] = ()
    charts: Sequence[Chart] = ()

    @property
    def columns(self) -> list[str]:
        names = dict.fromkeys(name for row in self.rows for name in row)
        return sorted(names, key=lambda name: name == "status")


@dataclass(frozen=True)
class Study:
    name: str
    # The network model, the sample and the seed, in words.
    terms: str
    findings: Sequence[Finding]
    # Of the summaries and the charts. The rows are in MW and MWh, as their columns say.
    units: Units = field(default_factory=Units)


def status_of(error: InfeasibleError | SolverError) -> str:
    if isinstance(error, SolverError):
        return f"unsolved: {error}"
    first, *others = error.shortfalls
    more = f", and {len(others)} more" if others else ""
    missed = amount(first.amount, first.unit)
    return f"infeasible: {first.requirement} is missed by {missed}{more}"


def trend(rows: Iterable[Row], figure: str, along: str, within: str | None = None) -> str:
    """How a figure moves as one column rises and another is held, as a verb."""
    last: dict[object, float] = {}
    moves = set()
    known = sorted((row for row in rows if figure in row), key=lambda row: row[along])
    values = [row[figure] for row in known] or [0.0]
    noise = _NOISE_SHARE * (max(values) - min(values))
    for row in known:
        held, value = row[within] if within else None, row[figure]
        step = value - last.get(held, value)
        if abs(step) > max(noise, 1e-6 * (1 + abs(value))):
            moves.add("rises" if step > 0 else "falls")
        last[held] = value
    return "moves both ways" if len(moves) > 1 else moves.pop() if moves else "does not change"


def span(rows: Iterable[Row], figure: str, form: str | Callable[[float], str] = "z,.2f") -> str:
    values = [row[figure] for row in rows if figure in row]
    if not values:
        return "unknown"
    low, high = (form(x) if callable(form) else format(x, form) for x in (min(values), max(values)))
    return low if low == high else f"{low} to {high}"
