"""Numbers in a table's cells: with a decimal point or comma, grouped, or dressed as money."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from feedermarket.core.schema import read_number

_PLAIN = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
# 1,234 and 1.234 are each about one in some countries and over a thousand in others.
_AMBIGUOUS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(
    r"[-+]?[1-9]\d{0,2}(?P<group>[.,' ])\d{3}((?P=group)\d{3})*((?!(?P=group))[.,]\d*)?", re.ASCII
)
_UNREMARKABLE = re.compile(r"-?\d+\.?\d*", re.ASCII)
_OTHER_MARK = {".": ",", ",": "."}
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\ufe63\uff0d", "-")
    | dict.fromkeys("\xa0\u2007\u2009\u202f", " ")
    | dict.fromkeys("\u200b\u200e\u200f\ufeff", "")
    | {"\u2019": "'"}
    | {chr(0xFEE0 + ord(narrow)): narrow for narrow in "0123456789.,+()"}
)
CURRENCY_CODES = (
    *("AUD", "BRL", "CAD", "CHF", "CNY", "CZK", "DKK", "EUR", "GBP", "HUF"),
    *("INR", "JPY", "MXN", "NOK", "NZD", "PLN", "RON", "SEK", "USD", "ZAR"),
)
# Cents and pence are left out: they would change the number's scale.
CURRENCY = "|".join((r"[A-Z]{0,2}\$|[€£¥￥₹₩₺₽₪₱₴]|kr\.?|zł|Kč|Ft|lei", *CURRENCY_CODES))
_CURRENCY = re.compile(CURRENCY)
# A ledger's negative number, and a sign that stands apart.
_SIGNED = re.compile(r"\( *([\d.,].*?) *\)|([\d.,].*?) *-|- +([\d.,].*)", re.ASCII)


class StoredNumber(str):
    """A cell that a workbook holds as a number, so that its point is decimal beyond doubt."""


def is_figure(cell: str) -> bool:
    """Whether a cell holds a number or a percentage, however it is written."""
    text, _ = _undressed(cell.rstrip("% \xa0\u202f"))
    return bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text))


@dataclass(frozen=True)
class Numerals:
    """How one table writes numbers."""

    # Empty if the table uses both.
    decimal_mark: str
    # Whether some cell shows beyond doubt that the other mark parts thousands.
    groups: bool = False
    # The first currency sign or code that stands beside a number.
    currency: str = ""

    @classmethod
    def used_in(cls, cells: Iterable[str], comma_is_decimal: bool) -> Self:
        """Judge by the cells that can be read only one way, or else by `comma_is_decimal`."""
        certain, doubtful, groups, currency = set[str](), set[str](), False, ""
        for cell in dict.fromkeys(c for c in cells if not isinstance(c, StoredNumber)):
            if "." in certain and _UNREMARKABLE.fullmatch(cell):  # Most cells, so it is quick.
                continue
            text, sign = _undressed(cell)
            mark = "," if text.rfind(",") > text.rfind(".") else "."
            if _AMBIGUOUS.fullmatch(text):
                doubtful.add(mark)
            elif (grouped := _GROUPED.fullmatch(text)) and grouped["group"] in _OTHER_MARK:
                certain.add(_OTHER_MARK[grouped["group"]])
                groups = True
            elif not (grouped or _PLAIN.fullmatch(text)):
                continue
            elif mark in text:
                certain.add(mark)
            currency = currency or sign
        if len(certain) > 1:
            return cls("", currency=currency)
        guess = "," if comma_is_decimal and "," in doubtful else "."
        return cls(certain.pop() if certain else guess, groups, currency)

    def read(self, cell: str) -> float:
        """A cell's value, or a `ValueError` that says why it has none."""
        if isinstance(cell, StoredNumber):
            return read_number(float(cell))
        text, sign = _undressed(cell)
        if _AMBIGUOUS.fullmatch(text) and text[-4] != self.decimal_mark:
            whole, decimal = text[:-4] + text[-3:], text + "0"
            if not self.groups:
                raise ValueError(f"{cell!r} is ambiguous; write {whole} or {decimal}")
            text = whole
        if not _PLAIN.fullmatch(text):
            if not (grouped := _GROUPED.fullmatch(text)):
                raise ValueError(f"must be a number, not {cell!r:.40}" if cell else "is blank")
            text = text.replace(grouped["group"], "")
        if sign and self.currency not in ("", sign):
            raise ValueError(f"{cell!r:.40} is in {sign}, but other figures are in {self.currency}")
        return read_number(float(text.replace(",", ".")))


def _undressed(cell: str) -> tuple[str, str]:
    """A cell with any minus sign in front and in ASCII, and the currency taken off it."""
    if _PLAIN.fullmatch(cell):
        return cell, ""
    text, currency = cell.translate(_TYPOGRAPHY), ""
    if found := _CURRENCY.search(text):
        before, after = text[: found.start()], text[found.end() :]
        if not before.strip("(-+ ") or not after.strip(")- "):
            text, currency = before.strip() + after.strip(), found[0]
    if signed := _SIGNED.fullmatch(text := text.strip()):
        text = "-" + "".join(signed.groups(""))
    return text, currency
