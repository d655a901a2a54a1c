"""A file's content before its publisher is known: unzipped, and seen as XML, JSON or a table."""

import io
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import islice
from pathlib import PurePosixPath
from typing import Any

from feedermarket.core.errors import InputError
from feedermarket.formats.archives import read_member
from feedermarket.formats.documents import parse_document
from feedermarket.formats.files import MB, FilePath, decode, faults_in, read_bytes
from feedermarket.formats.iso.markup import XmlElement, parse_xml
from feedermarket.formats.tables.headers import Column
from feedermarket.formats.tables.reading import (
    MAX_TITLE_ROWS,
    SEPARATORS,
    Table,
    csv_rows,
    parse_table,
    split_sheet,
)
from feedermarket.formats.tables.workbooks import Workbook, is_workbook

# Of a file, and of all that its archives hold.
MAX_BYTES = 128 * MB
MAX_MEMBERS = 1000
# ERCOT serves a zip of zips.
MAX_ZIP_DEPTH = 2

_HEAD_CHARACTERS = 65_536
# The titles, the header and some rows under it.
_TOP_ROWS = MAX_TITLE_ROWS + 30
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


class Content:
    """One file that is no archive, or one sheet. Each view of it is parsed when first asked for."""

    def __init__(
        self, data: bytes, file: str, book: Workbook | None = None, sheet: str = ""
    ) -> None:
        self.data, self._file, self._book, self.sheet = data, file, book, sheet
        self.source = f"{file}#{sheet}" if sheet else file

    @cached_property
    def xml(self) -> XmlElement:
        """The root element, which has no name if this is not XML."""
        if self._head.startswith("<"):
            return parse_xml(decode(self.data, self.source), self.source)
        return XmlElement("", 0)

    @cached_property
    def json(self) -> Any:
        """The data; None if this is not JSON."""
        if not self._head.startswith(("{", "[")):
            return None
        with faults_in(self.source):
            return parse_document(self.data, "content.json")

    def has_columns(self, *names: str) -> bool:
        """Whether this looks like a table that names all these columns."""
        return self._top_cells.keys() >= set(map(_squeeze, names))

    def header(self, cell: re.Pattern[str]) -> list[str]:
        """The widest of the first rows that has such a cell; empty if none has."""
        rows = (list(map(_tidy, row)) for top in self.tops for row in top)
        return max((row for row in rows if any(map(cell.fullmatch, row))), key=len, default=[])

    def table(self, columns: Sequence[str | Column], per: str = "MWh") -> Table:
        """A row of units is set apart if it gives money, alone or `per` what this pattern takes."""
        unit = re.compile(rf"[€£$]|.*/ ?({per})[])]?", re.IGNORECASE)
        units = {cell.strip("()[]") for cell in self._top_cells.values() if unit.fullmatch(cell)}
        wanted = [self._as_spelled(Column(own) if isinstance(own, str) else own) for own in columns]
        return parse_table(
            self._book or self.data, self._file, wanted, units=units, sheet=self.sheet
        )

    def _as_spelled(self, column: Column) -> Column:
        """With the spaces and underscores that this file puts into its name."""
        found = (self._top_cells.get(_squeeze(name), name) for name in column.spellings)
        return Column(*column.spellings, *found, optional=column.optional)

    @cached_property
    def tops(self) -> list[list[list[str]]]:
        """The first filled rows: of a sheet, or of a text as each separator parts it."""
        if self._book:
            return [[cells for _, cells in self._book.rows(self.sheet, _TOP_ROWS)]]
        if self._head.startswith(("<", "{", "[")):
            return []
        parted = (csv_rows(self._head, separator, self.source) for separator in SEPARATORS)
        return [[row.cells for row in islice(rows, _TOP_ROWS)] for rows in parted]

    @cached_property
    def _top_cells(self) -> dict[str, str]:
        return {_squeeze(cell): cell for top in self.tops for row in top for cell in row}

    @cached_property
    def _head(self) -> str:
        """How the text begins; empty for a sheet."""
        return "" if self._book else decode(self.data, self.source).lstrip()[:_HEAD_CHARACTERS]


def _tidy(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).split())


def _squeeze(text: str) -> str:
    return re.sub(r'[ _"]', "", _tidy(text).casefold())


def read_contents(path: FilePath) -> list[Content]:
    """What a file holds, or the sheet that is named as in `book.xlsx#Sheet`."""
    file, sheet = split_sheet(path)
    data = read_bytes(file, MAX_BYTES)
    if sheet and is_workbook(data):
        return list(_sheets(data, str(file), sheet))
    return list(unpack(data, str(file)))


def unpack(data: bytes, source: str) -> Iterator[Content]:
    """The file itself, each sheet of a workbook, or each of those in an archive."""
    return _Unpacker().contents(data, source, 0)


def _sheets(data: bytes, source: str, asked: str = "") -> Iterator[Content]:
    book = Workbook(data, source)
    return (Content(data, source, book, name) for name in book.sheets(asked))


class _Unpacker:
    """Its limits hold for an archive and the archives in it together."""

    def __init__(self) -> None:
        self.bytes_left, self.members_left = MAX_BYTES, MAX_MEMBERS

    def contents(self, data: bytes, source: str, depth: int) -> Iterator[Content]:
        if not _is_archive(data):
            yield from _sheets(data, source) if is_workbook(data) else [Content(data, source)]
            return
        if depth == MAX_ZIP_DEPTH:
            raise InputError(f"nests archives deeper than the limit of {MAX_ZIP_DEPTH}", source)
        try:
            members = self._members(data, source)
        except _ZIP_FAULTS as error:
            raise InputError(f"is a damaged or locked zip archive ({error})", source) from None
        if not members:
            raise InputError("is an empty zip archive", source)
        for name, member in members:
            yield from self.contents(member, f"{source}/{name}", depth + 1)

    def _members(self, data: bytes, source: str) -> list[tuple[str, bytes]]:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # Finder adds hidden files of its own.
            entries = [
                entry
                for entry in archive.infolist()
                if not (entry.filename.endswith("/") or _is_hidden(entry.filename))
            ]
            self.members_left -= len(entries)
            self.bytes_left -= sum(entry.file_size for entry in entries)
            if self.members_left < 0:
                raise InputError(f"holds more than the limit of {MAX_MEMBERS:,} files", source)
            if self.bytes_left < 0:
                raise InputError(f"unpacks to more than the limit of {MAX_BYTES // MB} MB", source)
            return [(entry.filename, read_member(archive, entry, source)) for entry in entries]


def _is_archive(data: bytes) -> bool:
    if is_workbook(data):  # So it seems, but a zip that holds a workbook can look the same.
        with suppress(*_ZIP_FAULTS), zipfile.ZipFile(io.BytesIO(data)) as archive:
            return "xl/workbook.xml" not in archive.namelist()
    return data.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def _is_hidden(name: str) -> bool:
    return PurePosixPath(name).name.startswith(".")
