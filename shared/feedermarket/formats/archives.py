"""The members of a zip archive, unpacked within the sizes that it declares."""

import copy
import zipfile

from feedermarket.core.errors import InputError

# Other methods unpack a whole block at once, whatever its size.
_BOUNDED_METHODS = zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED


def read_member(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, source: str) -> bytes:
    """A member, which is refused if it is not of its declared size.

    So a limit on the declared sizes also binds whoever reads the archive afterwards.
    """
    if entry.compress_type not in _BOUNDED_METHODS:
        raise InputError("is compressed in an unusual way; unzip it, or save it again", source)
    # One byte more, since zipfile would drop an excess without a word.
    longer = copy.copy(entry)
    longer.file_size += 1
    with archive.open(longer) as file:
        content = file.read(longer.file_size)
    if len(content) != entry.file_size:
        raise zipfile.BadZipFile(f"{entry.filename!r} is not of the size that it declares")
    return content
