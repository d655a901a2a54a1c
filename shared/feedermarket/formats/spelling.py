"""A document as people type it, put in the one spelling that its record takes.

The record's annotations say where a number, a truth value or one of a few words is meant. What is
not clearly one of those is left as it is, for the record to refuse under its field's name.
"""

import re
from dataclasses import dataclass, field
from functools import cache
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from feedermarket.core.schema import Model
from feedermarket.formats.files import plain_text
from feedermarket.formats.tables.headers import keyword

NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@dataclass
class _Expected:
    """What may stand in one place, or in a list there."""

    is_text: bool = False
    is_number: bool = False
    words: dict[str, object] = field(default_factory=dict)
    # The annotations of the fields of any record, by each key that they have.
    fields: dict[str, tuple[object, ...]] = field(default_factory=dict)

    def add(self, annotation: object) -> None:
        if get_origin(annotation) is Annotated:
            self.add(get_args(annotation)[0])
        elif get_origin(annotation) is Literal:
            for choice in get_args(annotation):
                self.words[keyword(str(choice))] = choice
        elif annotation is str:
            self.is_text = True
        elif annotation is bool:
            self.words |= _TRUTHS
        elif annotation in (int, float) or isinstance(annotation, TypeVar):  # As a series is.
            self.is_number = True
        elif isinstance(annotation, type) and issubclass(annotation, Model):
            for name, own in annotation.model_fields.items():
                for key in {name, own.alias or name}:
                    self.fields[key] = *self.fields.get(key, ()), own.annotation
        else:
            for argument in get_args(annotation):
                self.add(argument)


@cache
def _expected(*annotations: object) -> _Expected:
    expected = _Expected()
    for annotation in annotations:
        expected.add(annotation)
    return expected


def respelled(data: Any, *records: object) -> Any:
    """Data for any of some records, with quoted numbers read, and keys and choices in any case."""
    return _respelled(data, _expected(*records))


def _respelled(data: Any, expected: _Expected) -> Any:
    if isinstance(data, list):
        return [item if type(item) is float else _respelled(item, expected) for item in data]
    if isinstance(data, dict) and expected.fields:
        spelt = {}
        for key, value in data.items():
            own = key if key in expected.fields else keyword(key)
            if own in expected.fields and (own == key or (own not in data and own not in spelt)):
                spelt[own] = _respelled(value, _expected(*expected.fields[own]))
            else:
                spelt[key] = value
        return spelt
    if not isinstance(data, str):
        return data
    if expected.is_text:
        return plain_text(data)
    if expected.is_number and NUMBER.fullmatch(text := data.strip().replace("\u2212", "-")):
        return int(text) if text.isdigit() and len(text) < 100 else float(text)
    return expected.words.get(keyword(data), data)
