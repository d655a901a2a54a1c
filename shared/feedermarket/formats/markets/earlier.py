"""What an earlier result left in a folder. It is replaced or moved aside, and never mixed in.

Our files are told from the user's by their name and their first line.
"""

import logging
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import count, takewhile
from pathlib import Path

from feedermarket.core.errors import listed
from feedermarket.formats.files import FilePath, move_files

# By the name of each table, what its header goes on with after `period,start,` or `account,role,`.
_TABLES = {
    "periods": rb"expected_cost,sample_cost|cost,lowest_voltage_pu|surplus,operator_revenue",
    "prices": rb"bus,(dlmp,energy|balancing_price,balancing_|direction,price,operating_cost)",
    "awards": rb"resource,participant,kind,bus|participant,bus,injection_mw,withdrawal_mw",
    "deliveries": rb"resource,participant,kind,bus",
    "flows": rb"branch,from_bus,to_bus",
    "voltages": rb"bus,voltage_pu,v_min_pu",
    "limits": rb"kind,element,shadow_price",
    "phase-prices": rb"bus,phases,connection,",
    "phase-voltages": rb"bus,phases,voltage_pu",
    "loading": rb"branch,phase,rating,unit",
    "controls": rb"control,kind,tap,on",
    "sources": rb"bus,mw\r",
    "risk": rb"risk_level,fitted_profiles",
    "accounts": rb"item,amount",
    "statements": rb"period,resource,item",
}
_PAGE = rb'<!DOCTYPE html>.*<meta name="generator" content="Feedermarket">'
# Where a table gained columns after a release, the first of them.
_FIRST_ADDED_COLUMNS = b"export_mw", b"charge_mw", b"balancing_purchase_mw", b"uninstructed_mw"
# The last columns of a table, which only a feeder with phases has.
_PHASE_COLUMNS = re.compile(rb",phases?(,connection)?(,dlmp|,\w+_price)*(?=\r?\n)")

_log = logging.getLogger(__name__)


def sparing(directory: FilePath, contents: Mapping[str, bytes]) -> dict[str, bytes]:
    """The same tables and pages, under names that replace no file of the user's own.

    A file is an earlier one of ours if it begins with the same line, byte for byte, or with that
    line as it was before some columns were added, or as it is with or without phases.
    """
    named = {}
    for name, content in contents.items():
        wanted, first_line = Path(directory, name), content[: content.find(b"\n") + 1]
        path = next(path for path in _numbered(wanted) if _replaceable(path, first_line))
        if path != wanted:
            _log.warning("%s is not a file that we wrote, so ours is %s", wanted, path.name)
        named[path.name] = content
    return named


def set_aside_other_tables(directory: FilePath, prefix: str, written: Iterable[str]) -> None:
    """Move the tables that an earlier report had and this one has not, such as `controls.csv`."""
    kept = set(written)
    names = (f"{prefix}{name}.csv" for name in _TABLES if name != "statements")
    _set_aside(Path(directory), [own for own in _ours(Path(directory), names) if own not in kept])


def set_aside_result(folder: Path, records: Iterable[str]) -> None:
    """Move some JSON files together with every page and table that was made from them."""
    prefixes = "", "settled-", "auction-"
    made = "report.html", *(f"{name}.csv" for name in _TABLES)
    names = [prefix + name for prefix in prefixes for name in made]
    _set_aside(
        folder, [*(own for own in records if (folder / own).is_file()), *_ours(folder, names)]
    )


def _set_aside(folder: Path, names: list[str]) -> None:
    if names:
        numbered = (folder / f"earlier-{number}" for number in count(1))
        aside = next(path for path in numbered if not os.path.lexists(path))
        move_files(folder, names, aside)
        _log.warning("an earlier result's %s moved to %s", listed(names, 3), aside)


def _ours(folder: Path, names: Iterable[str]) -> Iterator[str]:
    """The files that we wrote under these names, or under numbered ones to spare the user's."""
    for name in names:
        header = _TABLES.get(re.sub(r"^(settled|auction)-|\.csv$", "", name))
        start = b"\xef\xbb\xbf(period,start|account,role),(%s)" % header if header else _PAGE
        for path in takewhile(os.path.lexists, _numbered(folder / name)):
            if re.match(start, _first_line(path)):
                yield path.name
                break  # Any later one is a copy that the user made.


def _numbered(path: Path) -> Iterator[Path]:
    yield path
    yield from (path.with_stem(f"{path.stem}-{number}") for number in count(2))


def _first_line(path: Path) -> bytes:
    if not os.path.isfile(path):  # noqa: PTH113  Unlike pathlib's, it raises nothing.
        return b""
    try:
        with path.open("rb") as file:
            return file.readline(2000)
    except OSError:
        return b""


def _replaceable(path: Path, first_line: bytes) -> bool:
    if not os.path.lexists(path):
        return True
    own, first_line = (_PHASE_COLUMNS.sub(b"", line) for line in (_first_line(path), first_line))
    ending = first_line[len(first_line.rstrip()) :]
    earlier = (first_line.partition(b"," + column)[0] + ending for column in _FIRST_ADDED_COLUMNS)
    return own == first_line or own in earlier
