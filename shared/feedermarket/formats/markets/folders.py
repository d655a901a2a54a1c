"""What the result folders of both markets have in common."""

import logging
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import count
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import ValidationError

from feedermarket.core.errors import InputError, Problem
from feedermarket.core.money import Statement
from feedermarket.core.schema import Model
from feedermarket.formats.documents import check_format, parse_document
from feedermarket.formats.files import MB, FilePath, ensure_writable, read_bytes
from feedermarket.formats.tables.writing import format_csv

MAX_RESULT_BYTES = 4096 * MB

RESULT = "result.json"
# Not auction.json, so that clearing into the folder of one's own file leaves that file alone.
AUCTION_COPY = "cleared-auction.json"

STATEMENT_COLUMNS = (
    *("account", "role", "period", "resource", "item"),
    *("quantity", "unit", "price", "amount"),
)

MarketName = Literal["day", "auction"]
# A key that only this market's result has, and has near its top.
_TELLING_KEYS: dict[MarketName, str] = {"day": "expected_cost", "auction": "surplus"}

M = TypeVar("M", bound=Model)

# Where a table gained columns after a release, the first of them.
_FIRST_ADDED_COLUMNS = b"export_mw", b"charge_mw", b"balancing_purchase_mw", b"uninstructed_mw"
# The last columns of a table, which only a feeder with phases has.
_PHASE_COLUMNS = re.compile(rb",phases?(,connection)?(,dlmp|,\w+_price)*(?=\r?\n)")

_log = logging.getLogger(__name__)


def market_document(market: Model, *long_keys: str) -> dict[str, Any]:
    """A market as plain data. Defaults are written out, so a change of default cannot alter it."""
    data = market.model_dump(mode="json", exclude_none=True)
    short_first = sorted(data, key=lambda key: (key != "format", key in long_keys))
    return {key: data[key] for key in short_first}


def cleared_market(folder: Path) -> MarketName | None:
    """Which market's result a folder holds, if any."""
    try:
        with (folder / RESULT).open("rb") as file:
            head = file.read(MB).replace(b"\0", b"").decode("latin-1")  # In UTF-8 or UTF-16.
    except OSError:
        return None
    found = (market for market, key in _TELLING_KEYS.items() if re.search(rf'"{key}"\s*:', head))
    return next(found, None)


def prepare_folder(directory: FilePath, market: MarketName) -> None:
    """Make a folder ready for a market's result, which must not replace the other market's."""
    ensure_writable(directory)
    if (held := cleared_market(Path(directory))) not in (None, market):
        message = f"holds a cleared {held}, whose {RESULT} would be lost; give each market a folder"
        raise InputError(message, str(directory))


def read_result(folder: Path, model: type[M], market: MarketName) -> M:
    """The result in the folder of a cleared `day` or `auction`."""
    path, refusal = folder / RESULT, f"is not the folder of a cleared {market}"
    if not path.is_file():
        raise InputError(f"{refusal}: it has no {RESULT}", str(folder))
    content = read_bytes(path, MAX_RESULT_BYTES)
    try:
        return model.model_validate_json(content)
    except ValidationError:
        # The slower way copes with a file saved again by an editor, and says what is wrong.
        data = parse_document(content, str(path))
    check_format(data, model.model_fields["format"].default, str(path))
    if cleared_market(folder) not in (None, market):
        raise InputError(f"{refusal}: its {RESULT} is the other market's", str(folder))
    return model.parse(data, str(path))


def check_belonging(differences: Iterable[str], copy: Path) -> None:
    """Refuse a result that differs from the copy of the market beside it."""
    if listed := ", ".join(dict.fromkeys(differences)):
        message = f"is not the result of {copy.name}: their {listed} differ; clear again"
        raise InputError([Problem(RESULT, message)], str(copy.parent))


def statement_rows(statements: Iterable[Statement]) -> Iterator[tuple[object, ...]]:
    return (
        (statement.account, statement.role, *(getattr(line, key) for key in STATEMENT_COLUMNS[2:]))
        for statement in statements
        for line in statement.lines
    )


def statements_csv(statements: Iterable[Statement]) -> bytes:
    return format_csv(STATEMENT_COLUMNS, statement_rows(statements))


def sparing(directory: FilePath, contents: Mapping[str, bytes]) -> dict[str, bytes]:
    """The same tables and pages, under names that replace no file of the user's own.

    A file is an earlier one of ours if it begins with the same line, byte for byte, or with that
    line as it was before some columns were added, or as it is with or without phases.
    """
    named = {}
    for name, content in contents.items():
        path = wanted = Path(directory, name)
        numbers, first_line = count(2), content[: content.find(b"\n") + 1]
        while not _replaceable(path, first_line):
            path = wanted.with_stem(f"{wanted.stem}-{next(numbers)}")
        if path != wanted:
            _log.warning("%s is not a file that we wrote, so ours is %s", wanted, path.name)
        named[path.name] = content
    return named


def _replaceable(path: Path, first_line: bytes) -> bool:
    if not os.path.isfile(path):  # noqa: PTH113  Unlike pathlib's, it raises nothing.
        return not os.path.lexists(path)
    try:
        with path.open("rb") as file:
            own = file.readline(2 * len(first_line))
    except OSError:
        return False
    own, first_line = (_PHASE_COLUMNS.sub(b"", line) for line in (own, first_line))
    ending = first_line[len(first_line.rstrip()) :]
    earlier = (first_line.partition(b"," + column)[0] + ending for column in _FIRST_ADDED_COLUMNS)
    return own == first_line or own in earlier
