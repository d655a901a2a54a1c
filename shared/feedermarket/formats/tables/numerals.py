"""Numbers in a table's cells, with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from feedermarket.core.schema import read_number

_PLAIN = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
# 1,234 and 1.234 are each about one in some countries and over a thousand in others.
_AMBIGUOUS = re.compile(r"[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(
    r"[-+]?[1-9]\d{0,2}(?P<group>[.,'’ \xa0\u202f])\d{3}((?P=group)\d{3})*((?!(?P=group))[.,]\d+)?",
    re.ASCII,
)


class StoredNumber(str):
    """A cell that a workbook holds as a number, so that its point is decimal beyond doubt."""


def is_figure(cell: str) -> bool:
    """Whether a cell holds a number or a percentage, however it is written."""
    text = cell.replace("−", "-").rstrip("% ")
    return bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text))


@dataclass(frozen=True)
class Numerals:
    """How one table writes numbers. `decimal_mark` is empty if the table uses both."""

    decimal_mark: str

    @classmethod
    def used_in(cls, cells: Iterable[str], comma_is_decimal: bool) -> Self:
        """Judge by the cells that can be read only one way, or else by `comma_is_decimal`."""
        certain, doubtful = set(), set()
        for cell in cells:
            if isinstance(cell, StoredNumber):
                continue
            mark = "," if cell.rfind(",") > cell.rfind(".") else "."
            if mark not in certain and cell.count(mark) == 1:
                if _AMBIGUOUS.fullmatch(cell):
                    doubtful.add(mark)
                elif _PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell):
                    certain.add(mark)
        if certain:
            return cls(certain.pop() if len(certain) == 1 else "")
        return cls("," if comma_is_decimal and "," in doubtful else ".")

    def read(self, cell: str) -> float:
        """A cell's value, or a `ValueError` that says why it has none."""
        if isinstance(cell, StoredNumber):
            return read_number(float(cell))
        text = cell.replace("−", "-")
        if _AMBIGUOUS.fullmatch(text) and text[-4] != self.decimal_mark:
            whole, decimal = text[:-4] + text[-3:], text + "0"
            raise ValueError(f"{cell!r} is ambiguous; write {whole} or {decimal}")
        if not _PLAIN.fullmatch(text):
            if not (grouped := _GROUPED.fullmatch(text)):
                raise ValueError(f"must be a number, not {cell!r:.40}" if cell else "is blank")
            text = text.replace(grouped["group"], "")
        return read_number(float(text.replace(",", ".")))
