"""The CSV that goes out: a row for each interval, with its start in UTC."""

from collections.abc import Iterable, Sequence
from datetime import datetime

from feedermarket.formats.iso.clock import stamp


def interval_csv(
    columns: Sequence[str],
    rows: Iterable[tuple[datetime, int, Sequence[str]]],
    timezone: str | None = None,
    currency: str | None = None,
) -> str:
    """`start`, `minutes` and `columns`, and then a column for the zone and currency, if given."""
    labels = {name: text for name, text in [("timezone", timezone), ("currency", currency)] if text}
    lines = [["start", "minutes", *columns, *labels]]
    lines += (
        [stamp(start), str(minutes), *rest, *labels.values()] for start, minutes, rest in rows
    )
    return "".join(",".join(line) + "\n" for line in lines)
