"""The one place where files are opened: bounded reads, decoding, and atomic writes."""

import codecs
import logging
import os
import re
import secrets
import tempfile
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from feedermarket.core.errors import InputError

FilePath = str | os.PathLike[str]
MB = 2**20

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = (
    *(f"windows-{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257)),
    *("mac-roman", "cp850", "cp932", "gb18030", "cp949", "cp950"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel 97 workbook",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF": "a PDF document",
}
_FENCED = re.compile(r"```\w*([\r\n].*[\r\n])```\s*", re.DOTALL)
_SPACES = str.maketrans("\xa0\u2007\u2009\u202f", "    ", "\u200b\u200e\u200f\ufeff")

_log = logging.getLogger(__name__)


def read_bytes(path: FilePath, max_bytes: int) -> bytes:
    """A file's content. A pipe has no size to ask for, so the limit is applied while reading."""
    data = bytearray()
    with _blamed_on(path, "read"), Path(path).open("rb") as file:
        while chunk := file.read(MB):
            data += chunk
            if len(data) > max_bytes:
                raise InputError(f"is larger than the limit of {max_bytes // MB} MB", str(path))
    return bytes(data)


def decode(data: bytes, source: str, expected: Collection[str] = ()) -> str:
    """Text from bytes in UTF-8, UTF-16, UTF-32 or a legacy code page.

    A code page does not name itself. The one that spells the `expected` words is taken; if they
    do not decide, Windows-1252 is, with a warning.
    """
    for magic, kind in _NOT_TEXT.items():
        if data.startswith(magic):
            raise InputError(f"is {kind}, not a text file; save its content as text", source)
    encoding = _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"is damaged {encoding} at byte {error.start}", source) from None
        text = _decode_legacy(data, source, expected, error.start)
    # Some exports end in padding, or in DOS's end-of-file character.
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"is not a text file: line {line} holds a NUL byte", source)
    if fenced := _FENCED.fullmatch(text):  # As it is copied from a manual or a chat.
        text = fenced[1]
    if not text.strip():
        raise InputError("is empty", source)
    return text


def plain_text(text: str) -> str:
    """With ordinary spaces, no invisible marks, and each accent joined to its letter.

    Names that look alike are then alike.
    """
    return text if text.isascii() else unicodedata.normalize("NFC", text.translate(_SPACES))


def ensure_writable(directory: FilePath) -> None:
    """Create a folder and prove that it takes files, before long work is spent on them."""
    if Path(directory).is_file():
        raise InputError("is a file, not a folder", str(directory))
    with _blamed_on(directory, "written"):
        Path(directory).mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=directory).close()


def write_files(directory: FilePath, contents: Mapping[str, bytes]) -> None:
    """Write files by name. None replaces an older one until all are safely on disk."""
    ensure_writable(directory)
    drafts = {name: Path(directory, f".{secrets.token_hex(8)}.tmp") for name in contents}
    try:
        for name, draft in drafts.items():
            with _blamed_on(Path(directory, name), "written"), draft.open("xb") as file:
                file.write(contents[name])
                file.flush()
                os.fsync(file.fileno())
        for name, draft in drafts.items():
            with _blamed_on(Path(directory, name), "written"):
                draft.replace(Path(directory, name))
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def move_files(directory: FilePath, names: Iterable[str], target: FilePath) -> None:
    """Move some of a folder's files to another, which is made if need be."""
    ensure_writable(target)
    for name in names:
        with _blamed_on(Path(directory, name), "moved"):
            Path(directory, name).replace(Path(target, name))


def linked_path(document: FilePath, link: str) -> Path:
    """Where a path in a document leads. One that was written on Windows has backslashes."""
    return Path(document).parent / link.replace("\\", "/")


@contextmanager
def faults_in(source: FilePath) -> Iterator[None]:
    """Name a file in any `InputError` from code that sees only its content."""
    try:
        yield
    except InputError as error:
        raise InputError(error.problems, str(source)) from None


@contextmanager
def _blamed_on(path: FilePath, action: str) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:  # ValueError: a name that no file can have.
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be {action}: {reason}", str(path)) from None


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 still shows as a zero beside every Latin character.
    head = data[:1000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_legacy(data: bytes, source: str, expected: Collection[str], first_byte: int) -> str:
    words = [word.casefold() for word in expected if not word.isascii()]
    for code_page in _CODE_PAGES if words else ():
        try:
            text = data.decode(code_page)
        except UnicodeDecodeError:
            continue
        folded = text[:MB].casefold()
        if all(word in folded for word in words):
            return text
    line = data.count(b"\n", 0, first_byte) + 1
    refusal = InputError(f"line {line} is not UTF-8; save the file as UTF-8", source)
    if not data.decode(errors="ignore").isascii():
        raise refusal  # Damaged UTF-8, or a script that Windows-1252 would garble.
    try:
        text = data.decode(_CODE_PAGES[0])
    except UnicodeDecodeError:
        raise refusal from None
    if "\0" not in text:
        sample = text[max(0, first_byte - 10) : first_byte + 10]
        _log.warning(
            "%s: line %d is not UTF-8 and was read as Windows-1252 (%r); "
            "if that is wrong, save the file as UTF-8",
            *(source, line, sample),
        )
    return text
