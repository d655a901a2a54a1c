"""The sheets of an xlsx workbook as rows of text. No formula or macro is run."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from itertools import repeat
from typing import Any
from xml.parsers import expat

from feedermarket.core.errors import InputError
from feedermarket.formats.archives import read_member
from feedermarket.formats.files import MB, plain_text
from feedermarket.formats.tables.headers import fold
from feedermarket.formats.tables.numerals import StoredNumber

MAX_PARTS = 2000
MAX_UNPACKED_BYTES = 256 * MB
MAX_DEPTH = 64
MAX_SHEET_ROWS = 2**20
# Blank cells to the left of a filled one count.
MAX_CELLS = 10_000_000


class Uncomputed(str):
    """A formula that was saved without its value."""


def is_workbook(data: bytes) -> bool:
    """Whether bytes are an xlsx file, as opposed to text or any other zip archive."""
    return data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data


class Workbook:
    def __init__(self, data: bytes, source: str) -> None:
        self._source = source
        with self._reading():
            self._survey(data)
            self._values = _load(data, data_only=True)
            self._formulas = _load(data, data_only=False) if self._has_formulas else None
            self._states = {sheet.title: sheet.sheet_state for sheet in self._values.worksheets}

    def sheets(self, asked: str = "") -> list[str]:
        """The one with this name in any letter case, or with no name the visible ones."""
        if asked:
            names = [name for name in self._states if fold(name) == fold(asked)][:1]
        else:
            names = [name for name, state in self._states.items() if state == "visible"]
        if not names:
            what = f"sheet {asked!r}, only {', '.join(self._states)}" if asked else "visible sheet"
            raise InputError(f"has no {what}", self._source)
        return names

    def rows(self, sheet: str, first: int | None = None) -> list[tuple[int, list[str]]]:
        """The number and cells of the rows that are not blank, or of the `first` of them."""
        rows: list[tuple[int, list[str]]] = []
        cells_seen = 0
        with self._reading():
            formulas = _cells(self._formulas, sheet) if self._formulas else repeat(())
            both = zip(_cells(self._values, sheet), formulas, strict=False)
            for number, (saved, written) in enumerate(both, 1):
                cells_seen += len(saved)
                if number > MAX_SHEET_ROWS or cells_seen > MAX_CELLS:
                    raise self._too_large(f"{MAX_SHEET_ROWS:,} rows or {MAX_CELLS:,} cells a sheet")
                cells = [_text(cell.value) for cell in saved]
                for at, cell in enumerate(written):
                    if cell.data_type == "f" and self._lacks_value(saved[at]):
                        cells[at] = Uncomputed(cell.value if isinstance(cell.value, str) else "=")
                if any(cells):
                    rows.append((number, cells))
                if len(rows) == first:
                    break
        return rows

    def _lacks_value(self, cell: Any) -> bool:
        if cell.value is None:
            return bool(cell.data_type != "str")  # A formula may well give empty text.
        # Some libraries store 0 for every formula, and ask the spreadsheet to recalculate.
        return self._awaits_calculation and cell.value == 0

    def _survey(self, data: bytes) -> None:
        """Hold the archive to the limits before a library builds anything from it."""
        self._has_formulas = self._awaits_calculation = False
        depth = 0

        def start(name: str, attributes: dict[str, str]) -> None:
            nonlocal depth
            depth += 1
            if depth > MAX_DEPTH:
                raise self._too_large(f"{MAX_DEPTH} levels of XML")
            if name == "f" or name.endswith(":f"):
                self._has_formulas = True
            elif attributes.get("fullCalcOnLoad") in ("1", "true"):
                self._awaits_calculation = True

        def end(name: str) -> None:
            nonlocal depth
            depth -= 1

        def refuse_doctype(*_: object) -> None:
            raise InputError("holds an XML document type, which no workbook has", self._source)

        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            parts = archive.infolist()
            if len(parts) > MAX_PARTS or sum(p.file_size for p in parts) > MAX_UNPACKED_BYTES:
                raise self._too_large(
                    f"{MAX_PARTS} parts or {MAX_UNPACKED_BYTES // MB} MB unpacked"
                )
            for part in parts:
                content = read_member(archive, part, self._source)
                parser, depth = expat.ParserCreate(), 0
                if part.filename.endswith((".xml", ".rels")):
                    parser.StartElementHandler, parser.EndElementHandler = start, end
                    parser.StartDoctypeDeclHandler = refuse_doctype
                    parser.Parse(content, True)

    def _too_large(self, limit: str) -> InputError:
        return InputError(f"is past a workbook's limit of {limit}", self._source)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):  # Of styles and other ornaments.
                yield
        except (InputError, MemoryError):
            raise
        except Exception as error:  # Damage shows as any of a dozen types from three libraries.
            message = f"is a damaged workbook ({error!s:.100}); open it and save it again"
            raise InputError(message, self._source) from None


def _load(data: bytes, data_only: bool) -> Any:
    from openpyxl import load_workbook

    return load_workbook(io.BytesIO(data), read_only=True, data_only=data_only, keep_links=False)


def _cells(book: Any, name: str) -> Any:
    sheet = book[name]
    sheet.reset_dimensions()  # Some programs state them wrongly, which would drop rows.
    return sheet.iter_rows()


def _text(value: object) -> str:
    match value:
        case None:
            return ""
        case bool():
            return str(value).upper()
        case int() | float():
            # Bus 7 is stored as 7.0.
            return StoredNumber(repr(value).removesuffix(".0"))
        case datetime():
            # A time is stored as a fraction of a day, so 01:00 may come back as 00:59:59.999.
            moment = (value + timedelta(milliseconds=500)).replace(microsecond=0)
            return str(moment.date() if moment.time() == time() else moment)
        case timedelta():
            minutes, seconds = divmod(round(value.total_seconds()), 60)
            return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return plain_text(str(value)).strip()
