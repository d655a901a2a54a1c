"""Which of a market's periods each row of a table is for, by its number or by its time."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta, tzinfo
from itertools import pairwise
from typing import TypeVar

import numpy as np

from feedermarket.core.arrays import Floats, Indices, Mask
from feedermarket.core.errors import Problem, in_periods
from feedermarket.core.horizon import MAX_PERIODS, Horizon
from feedermarket.formats.tables.dates import is_repeated, is_skipped, take_apart
from feedermarket.formats.tables.headers import Column
from feedermarket.formats.tables.numerals import is_figure
from feedermarket.formats.tables.reading import Table
from feedermarket.formats.tables.stamps import (
    CLOCK_COLUMNS,
    START_OR_END,
    TIME_COLUMNS,
    Times,
    read_stamps,
    spacings,
    starts_s,
)

K = TypeVar("K", bound=Hashable)

PERIOD = Column("period", optional=True)
PERIOD_COLUMNS = PERIOD, *TIME_COLUMNS
# A market's horizon, or only how many periods it has, or nothing. Times and energy need the first.
Periods = Horizon | int | None
_DAY = timedelta(days=1)


@dataclass(frozen=True)
class Timing:
    """Where a table's rows fall. A period is cut into `parts` slots, if the rows are shorter."""

    table: Table
    # Each row's, from 0. It is -1 for a row that has none, or whose fault has been reported.
    slot: Indices
    periods: int
    # How long a row lasts, if that is known.
    hours: float | None
    parts: int = 1

    def groups(
        self, labels: Sequence[K], named: Callable[[K], str] = str
    ) -> list[dict[K, list[int]]]:
        """For each period and label, the indices of its rows: one for each part."""
        groups: list[dict[K, list[int]]] = [{} for _ in range(self.periods)]
        for index, (slot, label) in enumerate(zip(self.slot.tolist(), labels, strict=True)):
            if slot >= 0:
                period, part = divmod(slot, self.parts)
                rows = groups[period].setdefault(label, [-1] * self.parts)
                if rows[part] < 0:
                    rows[part] = index
                    continue
                what = ", ".join(filter(None, (f"period {period + 1}", named(label))))
                fault = f"{what} is already in row {self.table.rows[rows[part]].number}"
                self.table.report(self.table.rows[index], None, fault)
        for period, group in enumerate(groups if self.parts > 1 else (), 1):
            for rows in group.values():
                if lacking := rows.count(-1):
                    fault = f"period {period} lacks {lacking} of its {self.parts} rows"
                    self.table.report(self.table.rows[max(rows)], None, fault)
        return groups

    def series(
        self, labels: Sequence[K], values: Floats, named: Callable[[K], str], what: str
    ) -> dict[K, Floats]:
        """Each label's mean of the rows' `values` in every period. A gap is a lack of `what`."""
        groups, series = self.groups(labels, named), {}
        for label in dict.fromkeys(labels):
            if missing := [at for at, group in enumerate(groups, 1) if label not in group]:
                fault = f"has no {what} in {in_periods(missing)}"
                self.table.problems.append(Problem(named(label), fault))
            else:
                series[label] = values[[group[label] for group in groups]].mean(axis=1)
        return series


def read_timing(
    table: Table, periods: Periods, labels: Sequence[Hashable], *, is_sparse: bool = False
) -> Timing:
    """The timing of a table that was read with `PERIOD_COLUMNS`. A label's rows are one series.

    A series covers the periods, in rows that may be shorter. In a sparse table a row is for one
    whole period, or for none in particular.
    """
    horizon = periods if isinstance(periods, Horizon) else None
    count = periods.periods if isinstance(periods, Horizon) else periods
    if times := times_in(table, horizon):
        assert horizon
        return _Clock(table, horizon, times, labels, is_sparse).timing()
    slot = np.full(len(table.rows), -1)
    if "period" in table.at:
        column, last = table.at["period"], count or MAX_PERIODS
        number = table.numbers([column], blank=np.nan if is_sparse else None)[:, 0]
        is_sound = np.isin(number, np.arange(1, last + 1))
        for index in np.flatnonzero(~is_sound & ~np.isnan(number)).tolist():
            fault = f"must be a whole number from 1 to {last}, not {number[index]:g}"
            table.report(table.rows[index], column, fault)
        slot = np.where(is_sound, number, 0).astype(np.intp) - 1
    elif not is_sparse:
        table.report(table.header, None, "the header has no column 'period', 'start' or 'end'")
        table.check()
    hours = horizon.period_hours if horizon else None
    return Timing(table, slot, count or int(slot.max(initial=0)) + 1, hours)


def times_in(table: Table, horizon: Horizon | None) -> Times | None:
    """The times that stand in place of period numbers, if any do."""
    name = next((column.name for column in CLOCK_COLUMNS if column.name in table.at), None)
    if "period" in table.at:
        first = next(filter(None, (table.text(row, "period") for row in table.rows)), "")
        name = "period" if not is_figure(first) and (":" in first or take_apart(first)) else None
    if name and not horizon:
        fault = "holds times, which need the market's start; give a column of period numbers"
        table.report(table.header, table.at[name], fault)
        table.check()
    return Times.under(table, name) if name else None


def zone_of(horizon: Horizon) -> tzinfo:
    """The clock on which a time without an offset is read."""
    zone = horizon.zone or horizon.start.tzinfo
    assert zone
    return zone


class _Clock:
    """Places the rows that have a time."""

    def __init__(
        self,
        table: Table,
        horizon: Horizon,
        times: Times,
        labels: Sequence[Hashable],
        is_sparse: bool,
    ) -> None:
        self._whole, self._horizon, self._times, self._is_sparse = table, horizon, times, is_sparse
        self._zone = times.zone or zone_of(horizon)
        self._edges = horizon.start, horizon.end
        self._indices = [at for at, text in enumerate(times.texts) if text or not is_sparse]
        # It shares the whole table's list of problems.
        self._table = replace(table, rows=[table.rows[at] for at in self._indices])
        self._series = defaultdict[Hashable, list[int]](list)
        for place, index in enumerate(self._indices):
            self._series[labels[index]].append(place)
        self._period = timedelta(minutes=horizon.period_minutes)
        self._stamps = self._read(times)
        self._step = self._row_length()

    def timing(self) -> Timing:
        parts = self._period // self._step
        slots, marks = self._horizon.periods * parts, self._times.marks
        tried = {mark: self._places(mark) for mark in ([marks] if marks else ["start", "end"])}
        inside = {mark: (place >= 0) & (place < slots) for mark, place in tried.items()}
        # Unnamed, they are starts if one is the market's start, and ends if one is its end.
        fitting = [mark for mark in tried if marks or inside[mark].all()]
        if len(fitting) != 1 and inside["start"].any() | inside["end"].any():
            self._table.report(self._table.header, self._times.column, START_OR_END)
            self._table.check()
        marks = fitting[0] if fitting else "start"
        place, is_inside = tried[marks], inside[marks]
        is_sound = is_inside & (place % 1 == 0)
        # A meter's export may run on to other days. With a gap too, it is more likely shifted.
        is_excess = ~is_inside & (not self._is_sparse and len(set(place[is_sound])) == slots)
        self._report_strays(np.flatnonzero(~is_sound & ~is_excess), marks)
        if marks == "start":
            self._check_starts(is_inside)
        self._table.check()
        slot = np.full(len(self._whole.rows), -1)
        slot[self._indices] = np.where(is_sound, place, -1)
        hours = self._step / timedelta(hours=1)
        return Timing(self._whole, slot, self._horizon.periods, hours, parts)

    def _read(self, times: Times) -> list[datetime]:
        first, last = (edge.astimezone(self._zone).replace(tzinfo=None) for edge in self._edges)
        days = [first.date() + n * _DAY for n in range((last.date() - first.date()).days + 1)]
        texts = [times.texts[index] for index in self._indices]
        # In a market of one day or less, a time of day is enough.
        dated = {text: f"{days[0]} {text}" for text in set(texts) if last - first <= _DAY}
        dated = {text: whole for text, whole in dated.items() if take_apart(whole)}
        stamps = read_stamps(self._table, [dated.get(t, t) for t in texts], times.column, days)
        for at, (text, stamp) in enumerate(zip(texts, stamps, strict=True)):
            if text in dated and not stamp.tzinfo:
                is_next_day = stamp <= first if times.marks == "end" else stamp < first
                stamps[at] += _DAY * is_next_day
        for rows in self._series.values() if times.marks == "end" else ():
            for before, at in pairwise(rows):
                # Beside a day's date, its last row may end at 00:00.
                is_same_day = stamps[at].date() == stamps[before].date()
                if is_same_day and stamps[at].time() == time() and stamps[before].hour > 12:
                    stamps[at] += _DAY
        return stamps

    def _row_length(self) -> timedelta:
        gaps = spacings(self._stamps)
        if self._is_sparse or not gaps:
            return self._period
        if (least := min(gaps)) > self._period:
            fault = (
                f"has times {least.total_seconds() / 60:g} minutes apart, "
                f"but a period lasts {self._horizon.period_minutes}; give a row for each"
            )
            self._table.report(self._table.header, self._times.column, fault)
            self._table.check()
        usual = gaps.most_common(1)[0][0]
        return self._period if self._period % usual else usual

    def _places(self, marks: str) -> Floats:
        """How many rows' lengths after the market's start each row begins."""
        start_s, lag = np.empty(len(self._stamps)), self._step * (marks == "end")
        for rows in self._series.values():
            start_s[rows] = starts_s([self._stamps[row] for row in rows], self._zone, lag)
        return (start_s - self._horizon.start.timestamp()) / self._step.total_seconds()

    def _report_strays(self, rows: Indices, marks: str) -> None:
        """The first few, since one cause usually shifts them all."""
        start, end = (edge.isoformat(timespec="minutes") for edge in self._edges)
        for row in rows[:3].tolist():
            fault = (
                f"{self._times.texts[self._indices[row]]!r:.40} is not the {marks} of a period; "
                f"they last {self._horizon.period_minutes} minutes, from {start} to {end}"
            )
            self._table.report(self._table.rows[row], self._times.column, fault)

    def _check_starts(self, is_inside: Mask) -> None:
        """Refuse a start that the clocks leave in doubt, or that a column `end` contradicts."""
        table, stamps = self._table, self._stamps
        walls = {stamp for stamp in stamps if not stamp.tzinfo}
        skipped = {wall for wall in walls if is_skipped(wall, self._zone)}
        repeated = {wall for wall in walls if is_repeated(wall, self._zone)}
        for rows in self._series.values() if skipped or repeated else ():
            counts = Counter(stamps[row] for row in rows if is_inside[row])
            # Rows that share other times as well may be a bid's blocks.
            is_one_each = all(n == 1 + (stamp in repeated) for stamp, n in counts.items())
            for row in (row for row in rows if is_inside[row]):
                if stamps[row] in skipped:
                    fault = f"the clocks skip {stamps[row]:%H:%M} in {self._zone}"
                    table.report(table.rows[row], self._times.column, fault)
                elif stamps[row] in repeated and not is_one_each:
                    fault = f"the clocks show {stamps[row]:%H:%M} twice; give its offset"
                    table.report(table.rows[row], self._times.column, fault)
        if "end" in table.at and not table.problems:
            ends = Times.under(self._whole, "end")
            for own, start, end in zip(table.rows, stamps, self._read(ends), strict=True):
                if not _lasts(start, end, self._step, self._zone):
                    fault = f"must be {self._step.total_seconds() / 60:g} minutes after the start"
                    table.report(own, ends.column, fault)


def _lasts(start: datetime, end: datetime, length: timedelta, zone: tzinfo) -> bool:
    """Whether two times are a length apart, on the clock or on either side of its change."""
    first, last = (
        [(t if t.tzinfo else t.replace(tzinfo=zone, fold=fold)).timestamp() for fold in (0, 1)]
        for t in (start, end)
    )
    on_the_clock = not (start.tzinfo or end.tzinfo) and end - start == length
    return on_the_clock or any(b - a == length.total_seconds() for a in first for b in last)
