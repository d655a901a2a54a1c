"""A file's content before its publisher is known: unzipped, and seen as XML, JSON or a table."""

import io
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import PurePosixPath
from typing import Any

from feedermarket.core.errors import InputError
from feedermarket.formats.archives import read_member
from feedermarket.formats.documents import parse_document
from feedermarket.formats.files import MB, decode
from feedermarket.formats.iso.markup import XmlElement, parse_xml
from feedermarket.formats.tables.headers import Column
from feedermarket.formats.tables.reading import Table, parse_table
from feedermarket.formats.tables.workbooks import is_workbook

# Of a file, and of all that its archives hold.
MAX_BYTES = 128 * MB
MAX_MEMBERS = 1000
# ERCOT serves a zip of zips.
MAX_ZIP_DEPTH = 2

_HEAD_CHARACTERS = 65_536
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


class Content:
    """One file that is no archive. Each view of it is parsed once, when first asked for."""

    def __init__(self, data: bytes, source: str) -> None:
        self.data, self.source = data, source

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
        try:
            return parse_document(self.data, "content.json")
        except InputError as error:
            raise InputError(error.problems, self.source) from None

    def has_columns(self, *names: str) -> bool:
        """Whether this looks like a table that names all these columns."""
        if self._head:
            cells = set(re.split(r"[,;\t|\r\n]", _squeeze(self._head)))
            return not self._head.startswith(("<", "{", "[")) and cells >= set(map(_squeeze, names))
        try:
            self.table(names)
        except InputError:
            return False
        return True

    def table(self, columns: Sequence[str | Column]) -> Table:
        # As a `Column`, a name may be spelled with spaces for its underscores.
        wanted = [Column(item) if isinstance(item, str) else item for item in columns]
        return parse_table(self.data, self.source, wanted)

    @cached_property
    def _head(self) -> str:
        """How the text begins; empty for a workbook."""
        if is_workbook(self.data):
            return ""
        return decode(self.data, self.source).lstrip()[:_HEAD_CHARACTERS]


def _squeeze(text: str) -> str:
    return re.sub(r'[ _"]', "", unicodedata.normalize("NFKC", text).casefold())


def unpack(data: bytes, source: str) -> Iterator[Content]:
    """The file itself, or else each file in the archive."""
    return _Unpacker().contents(data, source, 0)


class _Unpacker:
    """Its limits hold for an archive and the archives in it together."""

    def __init__(self) -> None:
        self.bytes_left, self.members_left = MAX_BYTES, MAX_MEMBERS

    def contents(self, data: bytes, source: str, depth: int) -> Iterator[Content]:
        if not _is_archive(data):
            yield Content(data, source)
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
