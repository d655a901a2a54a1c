"""What the result folders of both markets have in common."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import ValidationError

from feedermarket.access.results import AuctionResult
from feedermarket.core.errors import InputError, Problem
from feedermarket.core.money import Statement
from feedermarket.core.schema import Model
from feedermarket.dayahead.results import DayResult
from feedermarket.formats.documents import check_format, format_json, parse_document, read_document
from feedermarket.formats.files import MB, FilePath, ensure_writable, read_bytes, write_files
from feedermarket.formats.markets.earlier import set_aside_result, sparing
from feedermarket.formats.tables.writing import format_csv

MAX_RESULT_BYTES = 4096 * MB

RESULT = "result.json"
SETTLEMENT = "settlement.json"
# Not auction.json, so that clearing into the folder of one's own file leaves that file alone.
AUCTION_COPY = "cleared-auction.json"

STATEMENT_COLUMNS = (
    *("account", "role", "period", "resource", "item"),
    *("quantity", "unit", "price", "amount"),
)

MarketName = Literal["day", "auction"]
# A key that only this market's result has, and has near its top.
_TELLING_KEYS: dict[MarketName, str] = {"day": "expected_cost", "auction": "surplus"}
_SETTLEMENTS = {SETTLEMENT: "balancing_price", "breaches.json": "breaches"}

M = TypeVar("M", bound=Model)


def market_document(market: Model, *long_keys: str) -> dict[str, Any]:
    """A market as plain data. Defaults are written out, so a change of default cannot alter it."""
    data = market.model_dump(mode="json", exclude_none=True)
    short_first = sorted(data, key=lambda key: (key != "format", key in long_keys))
    return {key: data[key] for key in short_first}


def head_of(path: Path) -> str:
    """Enough of a JSON file to tell what it is; empty if there is none."""
    try:
        with path.open("rb") as file:
            return file.read(MB).replace(b"\0", b"").decode("latin-1")  # In UTF-8 or UTF-16.
    except OSError:
        return ""


def has_key(path: Path, key: str) -> bool:
    return bool(re.search(rf'"{key}"\s*:', head_of(path)))


def cleared_market(folder: Path) -> MarketName | None:
    """Which market's result a folder holds, if any."""
    return next((own for own, key in _TELLING_KEYS.items() if has_key(folder / RESULT, key)), None)


def prepare_folder(directory: FilePath, market: MarketName) -> None:
    """Make a folder ready for a market's result, which may replace only one of its own kind."""
    ensure_writable(directory)
    held = cleared_market(Path(directory))
    if held not in (None, market):
        message = f"holds a cleared {held}, whose {RESULT} would be lost; give each market a folder"
        raise InputError(message, str(directory))
    if not held:
        refuse_to_replace(Path(directory, RESULT))


def refuse_to_replace(path: Path) -> None:
    """For a file that we did not write, if there is one."""
    if head_of(path).strip():
        raise InputError(
            "is not ours, and would be lost; move it or give another folder", str(path)
        )


def write_result(
    directory: FilePath, copy_name: str, copy: object, result: DayResult | AuctionResult
) -> None:
    """Write a result, its statements and its market's copy, where `prepare_folder` allows.

    A settlement is a record of money, so it is moved aside whole with the result that it settled.
    """
    folder, content = Path(directory), result.model_dump_json(indent=1).encode() + b"\n"
    settled = [name for name, key in _SETTLEMENTS.items() if has_key(folder / name, key)]
    if settled and not holds_result(folder, result):
        set_aside_result(folder, [*settled, RESULT, copy_name])
    write_files(
        folder,
        {
            copy_name: format_json(copy).encode(),
            **sparing(folder, {"statements.csv": statements_csv(result.statements)}),
            RESULT: content,
        },
    )


def holds_settlement(folder: Path) -> bool:
    return has_key(folder / SETTLEMENT, _SETTLEMENTS[SETTLEMENT])


def holds_result(folder: Path, result: DayResult | AuctionResult) -> bool:
    try:
        held = read_result(
            folder, type(result), "day" if isinstance(result, DayResult) else "auction"
        )
    except InputError:
        return False
    return held.model_dump_json() == result.model_dump_json()


def read_copy(path: Path, model: type[M]) -> M:
    """A market as it was cleared. Nothing in it is respelled, so its ids stay the result's."""
    data = read_document(path)
    check_format(data, model, str(path))
    return model.parse(data, str(path))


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
    check_format(data, model, str(path))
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
