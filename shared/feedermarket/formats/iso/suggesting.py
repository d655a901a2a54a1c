"""A guess at the columns of an unknown table. It is shown to the user, and never acted on."""

import re
import shlex
from itertools import pairwise

from feedermarket.formats.iso.any_table import IN_UTC
from feedermarket.formats.iso.clock import split_range
from feedermarket.formats.iso.content import Content
from feedermarket.formats.tables.dates import take_apart
from feedermarket.formats.tables.numerals import is_figure

_ENDING = re.compile(
    r"(?<![a-z])(end|ende|ending|bis|fin|to|he)(?![a-z])|(?-i:[a-z]End)", re.IGNORECASE
)
_PRICE = re.compile(r"pri[csxj]|pre[iczç]|cena|lmp|spot|/ ?[mk]wh", re.IGNORECASE)
_TIME = re.compile(r"time|hour|zeit|heure|hora|stunde|^h[er]?$", re.IGNORECASE)


def suggested_command(content: Content, file: str) -> str:
    """The command that would read a table, as far as its first rows show; empty if they do not."""
    for rows in content.tops:
        for at, (header, first) in enumerate(pairwise(rows), 1):
            if len(first) <= len(header) and any(map(_is_date, first)):
                flags = _flags(header, rows[at:])
                words = ["./" * file.startswith("-") + file, *flags]
                if flags and all(word.isprintable() for word in words):
                    return f"feedermarket iso import {shlex.join(words)}"
                break
    return ""


def _flags(header: list[str], rows: list[list[str]]) -> list[str]:
    columns = {
        " ".join(name.split()): cells
        for at, name in enumerate(header)
        if name and not is_figure(name) and (cells := [r[at] for r in rows if any(r[at : at + 1])])
    }
    dates = [name for name, cells in columns.items() if _is_date(cells[0])]
    times = [name for name in dates if any(":" in cell for cell in columns[name])]
    others = [name for name in columns if name not in dates]
    hours = [name for name in others if _TIME.search(name) or ":" in columns[name][0]]
    figures = [name for name in others if name not in hours and is_figure(columns[name][0])]
    if not (figures and dates and (times or hours)):
        return []
    when = max(times or hours, key=lambda name: bool(IN_UTC.search(name)))
    price = max(figures, key=lambda name: bool(_PRICE.search(name)))
    flags = [] if times else ["--date-column", dates[0]]
    flags += ["--time-column", when, "--price-column", price]
    places = [n for n in others if n not in (*hours, *figures) and len(set(columns[n][:2])) > 1]
    if places and len(set(columns[when][:2])) == 1:
        flags += ["--location-column", places[0]]
    ends = _ENDING.search(when) or not {"24", "24:00"}.isdisjoint(columns[when])
    flags += ["--stamps", "end" if ends else "start"]
    written = take_apart(split_range(columns[when][0])[0])
    if not (IN_UTC.search(when) or (written and written.offset)):
        flags += ["--timezone", "ZONE"]
    return flags


def _is_date(cell: str) -> bool:
    return take_apart(split_range(cell)[0]) is not None
