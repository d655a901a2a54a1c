"""The one writer of CSV for spreadsheets."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from functools import lru_cache

_FORMULA = r'(?=[\s"]*[-=+@])'


def format_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    """CSV that a spreadsheet opens with its accents intact and runs no formula from."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_inert, header))
    writer.writerows(map(_inert, row) for row in rows)
    return text.getvalue().encode("utf-8-sig")


def unmarked(cell: str) -> str:
    """Without the apostrophe that `format_csv` puts before what looks like a formula."""
    return re.sub(f"(^|;)'{_FORMULA}", r"\1", cell)


def _inert(cell: object) -> object:
    if isinstance(cell, str):
        return _marked(cell)
    return f"{cell:f}" if isinstance(cell, Decimal) else cell


@lru_cache(maxsize=2**16)  # A tidy table repeats its names in every period.
def _marked(text: str) -> str:
    # A spreadsheet set to semicolons starts a new cell after one.
    return re.sub(f"(^|;){_FORMULA}", r"\1'", text)
