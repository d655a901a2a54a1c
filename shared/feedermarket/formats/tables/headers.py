"""The columns that a reader asks for, and where a header has them."""

import unicodedata
from collections.abc import Sequence

from feedermarket.formats.tables.units import Unit, split_unit
from feedermarket.formats.tables.writing import unmarked


class Column:
    """A column with other names, or one that may be left out. A space may stand for `_` or `-`.

    One that `may_repeat` says the same under each name, as local time and UTC do.
    """

    def __init__(
        self, name: str, *other_names: str, optional: bool = False, may_repeat: bool = False
    ) -> None:
        self.name, self.optional, self.may_repeat = name, optional, may_repeat
        names = (name, *other_names)
        self.spellings = (*names, *map(_spaced, names))


class Quantity(Column):
    """A column of figures that a header may give in another unit, as `injection (kW)`.

    Its name ends in its unit, as `injection_mw` does, or else `base` is the unit that it implies.
    `other_stems` may stand for the name without its unit.
    """

    def __init__(self, name: str, *other_stems: str, base: str = "", optional: bool = False):
        super().__init__(name, optional=optional)
        named = None if base else split_unit(name)
        self.stems = (named.name if named else name, *other_stems)
        self.unit = named.unit if named else None
        self.base = named.unit.base if named else base


Columns = Sequence[str | Column]


class Wanted:
    """The columns that a caller asked for."""

    def __init__(self, columns: Columns) -> None:
        self.names = [item if isinstance(item, str) else item.name for item in columns]
        self.optional = {c.name for c in columns if isinstance(c, Column) and c.optional}
        self.repeatable = {c.name for c in columns if isinstance(c, Column) and c.may_repeat}
        self.required = [name for name in self.names if name not in self.optional]
        self._name_of = {
            fold(spelling): name
            for name, item in zip(self.names, columns, strict=True)
            for spelling in ((item,) if isinstance(item, str) else item.spellings)
        }
        self.quantities = {item.name: item for item in columns if isinstance(item, Quantity)}
        self._by_stem: dict[str, list[Quantity]] = {}
        for quantity in self.quantities.values():
            for stem in quantity.stems:
                self._by_stem.setdefault(_spaced(stem), []).append(quantity)

    def name_of(self, cell: str) -> str | None:
        return self._name_of.get(fold(self.without_unit(cell)[0]))

    def without_unit(self, cell: str) -> tuple[str, Unit | None]:
        """A header as the name that was asked for, if it is that in some unit, and the unit."""
        # An id may itself end in what looks like a unit.
        if not self._by_stem or fold(cell) in self._name_of or not (marked := split_unit(cell)):
            return cell, None
        name, joint, unit = marked
        if unit.name == "W" and joint in " _" and name:  # As likely to be west.
            return cell, None
        if (own := self.quantities.get(self._name_of.get(fold(name), ""))) and own.unit == unit:
            return own.name, unit
        fitting = [q for q in self._by_stem.get(_spaced(name), ()) if unit.stands_for(q.base)]
        # `capacity (kWh)` is capacity_mwh before it is capacity_mw, and `PV (kW)` is PV before pv.
        best = min(fitting, key=lambda q: (q.base != unit.base, q.name != name), default=None)
        return (best.name, unit) if best else (cell, None)

    def fit(self, cells: list[str]) -> tuple[int, int]:
        """How many of the required columns a row names, and how many of all."""
        named = {name for cell in cells if (name := self.name_of(cell))}
        return len(named - self.optional), len(named)

    def locate(self, header: list[str]) -> list[tuple[str, int | None]]:
        """Each name with its column. A first name is preferred to the others."""
        header = [self.without_unit(cell)[0] for cell in header]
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


def _spaced(name: str) -> str:
    return fold(name).replace("_", " ").replace("-", " ")


def fold(name: str) -> str:
    """A name as it is compared: without regard to letter case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", unmarked(name)).casefold().split())


def keyword(text: str) -> str:
    """A choice or a key as files spell it: `Fixed load` gives `fixed_load`."""
    return _spaced(text).replace(" ", "_")
