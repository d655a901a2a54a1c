"""The columns that a reader asks for, and where a header has them."""

import unicodedata
from collections.abc import Sequence

from feedermarket.formats.tables.writing import unmarked


class Column:
    """A column with other names, or one that may be left out. A space may stand for `_`."""

    def __init__(self, name: str, *other_names: str, optional: bool = False) -> None:
        self.name, self.optional = name, optional
        names = (name, *other_names)
        self.spellings = (*names, *(name.replace("_", " ") for name in names))


Columns = Sequence[str | Column]


class Wanted:
    """The columns that a caller asked for."""

    def __init__(self, columns: Columns) -> None:
        self.names = [item if isinstance(item, str) else item.name for item in columns]
        self.optional = {c.name for c in columns if isinstance(c, Column) and c.optional}
        self.required = [name for name in self.names if name not in self.optional]
        self._name_of = {
            fold(spelling): name
            for name, item in zip(self.names, columns, strict=True)
            for spelling in ((item,) if isinstance(item, str) else item.spellings)
        }

    def name_of(self, cell: str) -> str | None:
        return self._name_of.get(fold(cell))

    def fit(self, cells: list[str]) -> tuple[int, int]:
        """How many of the required columns a row names, and how many of all."""
        named = {name for cell in cells if (name := self.name_of(cell))}
        return len(named - self.optional), len(named)

    def locate(self, header: list[str]) -> list[tuple[str, int | None]]:
        """Each name with its column. A first name is preferred to the others."""
        found = _locate(header, self.names)
        for place, cell in enumerate(header):
            name = self.name_of(cell)
            if name and fold(name) != fold(cell) and place not in found:
                index = self.names.index(name)
                found[index] = place if found[index] is None else found[index]
        return list(zip(self.names, found, strict=True))


def _locate(header: list[str], names: Sequence[str]) -> list[int | None]:
    """Each name's column. Exact spellings are matched first, since ids may differ only in case."""
    found: list[int | None] = [None] * len(names)
    for spell in (str, fold):
        free: dict[str, list[int]] = {}
        for at in sorted(set(range(len(header))).difference(found)):
            free.setdefault(spell(header[at]), []).append(at)
        wanted = [spell(name) for name, at in zip(names, found, strict=True) if at is None]
        for index, name in enumerate(names):
            ambiguous = spell is fold and wanted.count(fold(name)) > 1
            if found[index] is None and free.get(spell(name)) and not ambiguous:
                found[index] = free[spell(name)].pop(0)
    return found


def fold(name: str) -> str:
    """A name as it is compared: without regard to letter case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", unmarked(name)).casefold().split())
