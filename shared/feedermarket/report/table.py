"""A tidy table, served as a CSV file or a data frame."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from feedermarket.access.results import AuctionPeriod
from feedermarket.core.errors import InputError
from feedermarket.dayahead.results import PeriodResult, SettledPeriod
from feedermarket.formats.tables.writing import format_csv

Period = TypeVar("Period", PeriodResult, SettledPeriod, AuctionPeriod)


@dataclass(frozen=True)
class TidyTable:
    """One observation a row. A cell with no value is None."""

    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]

    @classmethod
    def of(cls, columns: str, rows: Iterable[Sequence[Any]]) -> "TidyTable":
        """A table from its columns' names, separated by spaces."""
        return cls(tuple(columns.split()), list(rows))

    def csv(self) -> bytes:
        return format_csv(self.columns, self.rows)

    def frame(self, zone: str | None = None) -> Any:
        """The table as a `pandas.DataFrame`, in which a column `start` holds timestamps."""
        try:
            import pandas
        except ImportError:
            raise InputError("data frames need pip install 'feedermarket[pandas]'") from None
        frame = pandas.DataFrame(list(self.rows), columns=list(self.columns))
        if "start" in frame:
            # Across a clock change the offsets differ, and only their zone can hold them all.
            starts = pandas.to_datetime(frame["start"], utc=bool(zone))
            frame["start"] = starts.dt.tz_convert(zone) if zone else starts
        return frame


def timed(periods: Iterable[Period]) -> list[tuple[tuple[int, str], Period]]:
    """Each period after its number and its start, with which a row begins."""
    return [((period.period, period.start.isoformat()), period) for period in periods]
