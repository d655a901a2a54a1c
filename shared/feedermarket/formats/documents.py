"""JSON and YAML documents, read to the same plain data.

YAML is built from the parser's events, not by PyYAML's loader, which follows YAML 1.1 (`no` is
false, `010` is 8, `12:30` is 750, `1e-3` is text), keeps the last of two equal keys, and bounds
neither nesting nor aliases.
"""

import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NoReturn, Self

import yaml

from feedermarket.core.errors import InputError, Problem
from feedermarket.core.schema import Model, peek
from feedermarket.formats.files import MB, FilePath, decode, read_bytes, write_files
from feedermarket.formats.spelling import NUMBER, respelled

MAX_DOCUMENT_BYTES = 128 * MB
MAX_NESTING = 32
# The values that a YAML document's aliases may stand for, all told.
MAX_ALIASED_VALUES = 5_000_000

_YAML_SUFFIXES = (".yaml", ".yml")
_TOO_DEEP = f"nests deeper than the limit of {MAX_NESTING} levels"
_CONSTANTS = {
    spelling: value
    for word, value in {
        "": None,
        "~": None,
        "null": None,
        "true": True,
        "false": False,
        ".nan": float("nan"),
        ".inf": float("inf"),
        "-.inf": float("-inf"),
    }.items()
    for spelling in (word, word.title(), word.upper())
} | {".NaN": float("nan")}


class _Spelled(float):
    """A number that prints as it was written, so that the ids 1.10 and 010 stay what they are."""

    text: str

    def __new__(cls, text: str) -> Self:
        number = super().__new__(cls, text)
        number.text = text
        return number

    def __repr__(self) -> str:
        return self.text


class _Repeating(dict[str, Any]):
    """A mapping in which some keys were written more than once."""

    repeated: list[str]


def read_document(path: FilePath, *records: object) -> Any:
    """The data in a JSON or YAML file, `respelled` for any `records` that it is to be."""
    return parse_document(read_bytes(path, MAX_DOCUMENT_BYTES), str(path), *records)


def parse_document(content: bytes, source: str, *records: object) -> Any:
    """The data in a document. The suffix of `source`, or else the text, tells JSON from YAML."""
    text = decode(content, source)
    if records:  # Copied from a page, a no-break space would make `key: value` one word.
        text = text.replace("\xa0", " ")
    suffix = Path(source).suffix.lower()
    is_json = suffix == ".json" or (suffix not in _YAML_SUFFIXES and text.lstrip()[0] in "{[")
    data = _parse_json(text, source) if is_json else _YamlReader(text, source).document()
    if problems := list(_structure_problems(data, "", 1)):
        raise InputError(dict.fromkeys(problems), source)
    return respelled(data, *records) if records else data


def write_document(path: FilePath, data: Any) -> None:
    """Write plain data as YAML if the suffix asks for it, and otherwise as JSON."""
    path = Path(path)
    text = format_yaml(data) if path.suffix.lower() in _YAML_SUFFIXES else format_json(data)
    write_files(path.parent, {path.name: text.encode()})


def format_json(data: Any) -> str:
    """JSON with one line for each record of a list, and for each series."""

    def lay_out(value: Any, indent: str) -> str:
        inner = indent + "  "
        if isinstance(value, dict) and value:
            items = [f"{inner}{line(key)}: {lay_out(item, inner)}" for key, item in value.items()]
            return "{\n" + ",\n".join(items) + f"\n{indent}}}"
        if isinstance(value, list) and value and isinstance(value[0], dict | list):
            return "[\n" + ",\n".join(inner + line(item) for item in value) + f"\n{indent}]"
        return line(value)

    line = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode
    return lay_out(data, "") + "\n"


class _Dumper(yaml.SafeDumper):
    """Also quotes the text that only YAML 1.2 takes for a number, such as 1e3."""


_Dumper.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(f"{NUMBER.pattern}$"), list("-+.0123456789")
)


def format_yaml(data: Any) -> str:
    return yaml.dump(
        data, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None
    )


def check_format(data: object, record: type[Model], source: str) -> None:
    """Refuse a newer format outright: listing its unknown keys would only hide the cause."""
    version, newest = peek(data, "format"), record.model_fields["format"].default
    if isinstance(version, int | float) and version > newest:
        raise InputError(
            f"is in format {version}, and this release reads up to format {newest}; "
            "upgrade feedermarket",
            source,
        )


def _number(text: str) -> float:
    whole = len(text) < 100 and text.lstrip("-").isdigit()
    number = int(text) if whole else float(text)
    return number if repr(number) == text else _Spelled(text)


def _mapping(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) == len(pairs):
        return mapping
    first = {key: index for index, (key, _) in reversed(list(enumerate(pairs)))}
    marked = _Repeating(mapping)
    marked.repeated = [key for index, (key, _) in enumerate(pairs) if first[key] != index]
    return marked


def _structure_problems(data: Any, where: str, depth: int) -> Iterator[Problem]:
    if depth > MAX_NESTING:
        yield Problem("", _TOO_DEEP)
        return
    if isinstance(data, _Repeating):
        yield from (Problem(where, f"the key {key!r} appears twice") for key in data.repeated)
    items: Iterable[tuple[Any, Any]] = ()
    if isinstance(data, dict | list):
        items = data.items() if isinstance(data, dict) else enumerate(data)
    for key, item in items:
        if isinstance(item, dict | list):
            step = f"[{key}]" if isinstance(data, list) else f".{key}"
            yield from _structure_problems(item, (where + step).removeprefix("."), depth + 1)


def _parse_json(text: str, source: str) -> Any:
    # NaN and Infinity are let through, for validation to report under their field's name.
    try:
        return json.loads(text, object_pairs_hook=_mapping, parse_float=_number, parse_int=_number)
    except json.JSONDecodeError as error:
        near = text[max(0, error.pos - 20) : error.pos + 20]
        cause, following = error.msg, text[error.pos : error.pos + 2]
        if following.startswith(("//", "/*", "#")):
            cause = "JSON takes no comments; YAML does"
        elif following.startswith(("]", "}")) and text[: error.pos].rstrip().endswith(","):
            cause = "no comma may follow the last item"
        message = f"not valid JSON near {' '.join(near.split())!r}: {cause}"
        where = f"line {error.lineno}, column {error.colno}"
        raise InputError([Problem(where, message)], source) from None
    except RecursionError:
        raise InputError(_TOO_DEEP, source) from None


class _YamlReader:
    """YAML 1.2's plain data, with anchors and `<<` merges."""

    def __init__(self, text: str, source: str) -> None:
        self.text, self.source = text, source
        self.events = yaml.parse(text, Loader=getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        # Each anchor's value, and how many values it holds.
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.values = self.aliased_values = 0

    def document(self) -> Any:
        documents = []
        try:
            for event in self.events:
                if isinstance(event, yaml.DocumentStartEvent):
                    data = self._node(next(self.events), 1)
                    documents += [] if data is None else [data]
                    if len(documents) > 1:
                        self._fail(event.start_mark, "a second document begins; only one is read")
        except yaml.MarkedYAMLError as error:
            at = error.problem_mark.index if error.problem_mark else len(self.text)
            is_tab = self.text[at : at + 1] == "\t"
            cause = "indent with spaces, not tabs" if is_tab else error.problem
            self._fail(error.problem_mark, f"not valid YAML: {cause}")
        except yaml.YAMLError as error:
            reason = str(error).splitlines()[0]
            raise InputError(f"not valid YAML: {reason}", self.source) from None
        return documents[0] if documents else None

    def _node(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        before = self.values
        self.values += 1
        if event.tag not in (None, "tag:yaml.org,2002:str"):
            self._fail(event.start_mark, f"the tag {event.tag!r} is not supported")
        if isinstance(event, yaml.ScalarEvent):
            value = self._scalar(event)
        elif depth > MAX_NESTING:
            self._fail(event.start_mark, _TOO_DEEP)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._node(item, depth + 1) for item in self._children()]
        else:
            value = self._mapping(depth)
        if event.anchor:
            self.anchors[event.anchor] = value, self.values - before
        return value

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def _scalar(self, event: yaml.ScalarEvent) -> Any:
        if event.style or event.tag:
            return event.value
        if NUMBER.fullmatch(event.value):
            return _number(event.value)
        return _CONSTANTS.get(event.value, event.value)

    def _mapping(self, depth: int) -> dict[str, Any]:
        pairs, merged = [], []
        for key in self._children():
            if not isinstance(key, yaml.ScalarEvent):
                self._fail(key.start_mark, "a key must be plain text")
            value = self._node(next(self.events), depth + 1)
            if key.value != "<<":
                pairs.append((key.value, value))
                continue
            merged += value if isinstance(value, list) else [value]
            if any(type(defaults) is not dict for defaults in merged):
                self._fail(key.start_mark, "<< must merge mappings whose keys do not repeat")
        mapping = _mapping(pairs)
        for defaults in merged:
            mapping.update({key: value for key, value in defaults.items() if key not in mapping})
        return mapping

    def _alias(self, event: yaml.AliasEvent) -> Any:
        if event.anchor not in self.anchors:
            self._fail(event.start_mark, f"*{event.anchor} names no anchor that ends before it")
        value, size = self.anchors[event.anchor]
        self.values += size
        self.aliased_values += size
        if self.aliased_values > MAX_ALIASED_VALUES:
            message = f"aliases stand for more than the limit of {MAX_ALIASED_VALUES:,} values"
            self._fail(event.start_mark, message)
        return value

    def _fail(self, mark: Any, message: str) -> NoReturn:
        where = f"line {mark.line + 1}, column {mark.column + 1}" if mark else ""
        raise InputError([Problem(where, message)], self.source) from None
