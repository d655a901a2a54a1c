"""A feeder's file as bytes, before any importer reads it."""

import os
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from functools import cached_property

from feedermarket.formats.documents import MAX_DOCUMENT_BYTES
from feedermarket.formats.files import FilePath, read_bytes


class FeederFile:
    """A path whose content is read at most once, so that a pipe serves too."""

    def __init__(self, path: FilePath) -> None:
        self._path = path

    def __fspath__(self) -> str:
        return os.fspath(self._path)

    __str__ = __fspath__

    @cached_property
    def content(self) -> bytes:
        return read_bytes(self._path, MAX_DOCUMENT_BYTES)


def is_wide(content: bytes) -> bool:
    """Whether a script is in UTF-16 or UTF-32, so that its zeros are no stray bytes."""
    body = content.rstrip(b"\0")
    return body.startswith((BOM_UTF16_LE, BOM_UTF16_BE)) or body.count(0) >= len(body) / 4
