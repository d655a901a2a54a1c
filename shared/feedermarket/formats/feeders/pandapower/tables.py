"""The tables in a pandapower JSON file, as plain data.

pandapower's own loader imports and builds whatever classes a file names, so it is never used.
"""

import json
from dataclasses import dataclass
from typing import Any

from feedermarket.core.errors import InputError, Problem
from feedermarket.core.schema import read_number
from feedermarket.formats.files import decode


@dataclass
class ElementRow:
    """A faulty cell is added to `problems` and reads as 1, so that one pass finds them all."""

    table: str
    index: str
    cells: dict[str, Any]
    problems: list[Problem]

    def __str__(self) -> str:
        return f"{self.table} {self.index}"

    def fault(self, message: str) -> None:
        self.problems.append(Problem(str(self), message))

    def optional(self, column: str) -> float | None:
        value = self.cells.get(column)
        return None if value is None or value != value else self.number(column)

    def number(self, column: str, default: float | None = None) -> float:
        value = self.cells.get(column)
        if value is None or value != value:
            if default is not None:
                return default
            self.fault(f"{column} is missing")
            return 1.0
        try:
            return read_number(value)
        except ValueError as error:
            self.fault(f"{column} {error}")
            return 1.0

    def positive(self, column: str, default: float | None = None) -> float:
        if (value := self.number(column, default)) > 1e-9:
            return value
        self.fault(f"{column} must be above 0, not {value:g}")
        return 1.0

    def flag(self, column: str, default: bool = False) -> bool:
        value = self.cells.get(column)
        if value not in (None, True, False):
            self.fault(f"{column} must be true or false, not {value!r:.40}")
        return default if value is None else bool(value)

    def key(self, column: str) -> str:
        """The index of the row that a cell refers to."""
        return _index(self.number(column))

    @property
    def in_service(self) -> bool:
        return self.flag("in_service", True)


class Net:
    """`settings` are the network's own values, such as its frequency."""

    def __init__(self, saved: bytes, source: str) -> None:
        self._source = source
        self.problems: list[Problem] = []
        # Twice, since `json.dump(to_json(net))` saves the text as one string.
        content = self._parsed(self._parsed(decode(saved, source), ""), "")
        # Before pandapower 2.1 the tables stood at the top.
        kind = content.get("_class") if isinstance(content, dict) else None
        content = self._parsed(content.get("_object"), "") if kind else content
        if not isinstance(content, dict) or "bus" not in content:
            found = f"holds a {kind!s:.40} with no table of buses, so it " if kind else ""
            advice = "give one network, as pandapower.to_json(net, path) saves it"
            raise InputError(f"{found}is not a network saved by to_json; {advice}", source)
        self.settings = ElementRow("the", "network", content, self.problems)
        self._tables: dict[str, list[ElementRow]] = {}
        if "sn_kva" in content and "sn_mva" not in content:
            advice = "load it with a newer pandapower's from_json, and save it again"
            raise InputError(f"is in the kW and signs of pandapower 1; {advice}", source)

    def rows(self, table: str) -> list[ElementRow]:
        if table not in self._tables:
            self._tables[table] = self._read(table) if table in self.settings.cells else []
        return self._tables[table]

    def in_service(self, table: str) -> list[ElementRow]:
        return [row for row in self.rows(table) if row.in_service]

    def check(self) -> None:
        if self.problems:
            raise InputError(dict.fromkeys(self.problems), self._source)

    def _read(self, table: str) -> list[ElementRow]:
        try:
            saved = self.settings.cells[table]
            frame = self._parsed(saved["_object"], f"table {table}")
            if saved.get("orient") == "columns":
                frame = _split(frame)
            columns = frame["columns"]
            return [
                ElementRow(
                    table, _index(index), dict(zip(columns, cells, strict=True)), self.problems
                )
                for index, cells in zip(frame["index"], frame["data"], strict=True)
            ]
        except (AttributeError, KeyError, TypeError, ValueError):
            message = "is not laid out as pandapower 2 or 3 saves it; save the network again"
            raise InputError([Problem(f"table {table}", message)], self._source) from None

    def _parsed(self, value: object, where: str) -> Any:
        try:
            return json.loads(value) if isinstance(value, str) else value
        except (ValueError, RecursionError) as error:
            raise InputError([Problem(where, f"not valid JSON: {error}")], self._source) from None


def _split(by_column: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """A table that pandas saved column by column, in the layout that it calls `split`."""
    index = list(next(iter(by_column.values()), ()))
    data = [[column[row] for column in by_column.values()] for row in index]
    return {"columns": list(by_column), "index": index, "data": data}


def _index(value: object) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)
