"""Records to protobuf messages and back, exactly.

A message's fields have the names of its record's, so a new field needs only its line in the proto.
Decimals and times travel as strings, and a mapping as a list of `...Entry` messages in its order.
"""

from collections.abc import Callable, Mapping
from datetime import date
from decimal import Decimal
from functools import cache
from operator import itemgetter
from typing import Any, TypeVar, get_args

import numpy as np
from google.protobuf.descriptor import Descriptor, FieldDescriptor
from google.protobuf.message import Message

from feedermarket.core.errors import InputError
from feedermarket.core.schema import Model, records_in
from feedermarket.dayahead.uncertainty.scenarios import MAX_SAMPLES

R = TypeVar("R", bound=Model)
M = TypeVar("M", bound=Message)
Records = tuple[type[Model], ...]
Decoder = Callable[[Any], Any]


def to_message(message_type: type[M], record: object = None, /, **fields: object) -> M:
    """A message from a record, or from keyword fields that hold records and plain values."""
    descriptor: Any = message_type.DESCRIPTOR
    return message_type(**_encode(descriptor, fields if record is None else record))


def from_message(record_type: type[R], message: Message, source: str = "") -> R:
    """The record that a message holds, or an `InputError` with every problem in it."""
    return record_type.parse(plain_data(message, record_type), source)


def plain_data(message: Message, *records: type[Model]) -> Any:
    """What a message holds, however malformed. Judging it is left to the record that it is for."""
    descriptor: Any = message.DESCRIPTOR
    return _decoder(descriptor, records)(message)


def _encode(descriptor: Descriptor, value: Any) -> dict[str, Any]:
    match descriptor.name:
        case "Series":
            return {"by_period": value} if np.iterable(value) else {"constant": value}
        case "Correlation":
            value = {"matrix": value} if np.iterable(value) else {"uniform": value}
        case "Matrix":
            columns = len(value[0]) if len(value) else 0
            return {"rows": len(value), "columns": columns, "values": np.ravel(value).tolist()}
    fields = descriptor.fields_by_name
    items = (value if isinstance(value, dict) else vars(value)).items()
    unwritten = _unwritten(type(value), descriptor)  # type: ignore[arg-type]
    return {
        name: _encode_field(fields[name], item)
        for name, item in items
        if item is not None and not (name in unwritten and item == unwritten[name])
    }


@cache
def _unwritten(record: type, descriptor: Descriptor) -> dict[str, Any]:
    """The defaults that a message leaves out as a file does.

    A record that uses no newer field then keeps its bytes, and so its version, in every release.
    """
    fields = record.model_fields if issubclass(record, Model) else {}
    return {
        name: field.default
        for name, field in fields.items()
        if field.exclude_if and descriptor.fields_by_name[name].has_presence
    }


def _encode_field(field: FieldDescriptor, value: Any) -> Any:
    inner = field.message_type
    if inner is None:
        if isinstance(value, Decimal):
            return f"{value:f}"
        return value.isoformat() if isinstance(value, date) else value
    if isinstance(value, Message):
        return value
    if not field.is_repeated:
        return _encode(inner, value)
    if isinstance(value, Mapping):
        value = [{"key": key, "value": item} for key, item in value.items()]
    return [item if isinstance(item, Message) else _encode(inner, item) for item in value]


@cache
def _decoder(descriptor: Descriptor, records: Records) -> Decoder:
    """For whichever of `records` a message holds. It is made once, as descriptors are slow."""
    match descriptor.name:
        case "Series":
            return _series
        case "Correlation":
            return lambda own: (
                _matrix(own.matrix).tolist() if own.HasField("matrix") else own.uniform
            )
        case "Matrix":
            return _matrix
    if len(records) > 1:
        kinds = {record.model_fields["kind"].default: (record,) for record in records}
        return lambda message: _decoder(descriptor, kinds.get(message.kind, ()))(message)
    known, null_if_absent = _layout(records)
    fields = [
        (own.name, own.has_presence, own.is_repeated, _field_decoder(own, known.get(own.name, ())))
        for own in descriptor.fields
    ]

    def decode(message: Any) -> dict[str, Any]:
        data: dict[str, Any] = {}
        has = message.HasField
        for name, has_presence, is_repeated, read in fields:
            if has_presence and not has(name):
                if name in null_if_absent:
                    data[name] = None
            elif (value := getattr(message, name)) or name in known or not is_repeated:
                data[name] = read(value)
        return data

    return decode


def _field_decoder(field: FieldDescriptor, records: Records) -> Decoder:
    inner = field.message_type
    if inner is None:
        return itemgetter(slice(None)) if field.is_repeated else lambda value: value
    if not field.is_repeated:
        return lambda value: _decoder(inner, records)(value)
    if inner.name.endswith("Entry"):
        read = _field_decoder(inner.fields_by_name["value"], records)
        return lambda entries: {entry.key: read(entry.value) for entry in entries}
    return lambda items: list(map(_decoder(inner, records), items))


def _series(message: Any) -> Any:
    if not message.HasField("constant"):
        return message.by_period[:]
    return "both constant and by_period" if message.by_period else message.constant


def _matrix(message: Any) -> Any:
    rows, columns, count = message.rows, message.columns, len(message.values)
    if rows > MAX_SAMPLES:
        raise InputError(f"a matrix may have at most {MAX_SAMPLES} rows, not {rows}")
    if rows * columns != count:
        raise InputError(f"a matrix of {rows} by {columns} has {count} values")
    return np.array(message.values).reshape(rows, columns)


def _layout(records: Records) -> tuple[dict[str, Records], frozenset[str]]:
    """The records that each field may hold, and the fields that have no default but may be None."""
    fields = {name: field for record in records for name, field in record.model_fields.items()}
    return (
        {name: tuple(records_in(field.annotation)) for name, field in fields.items()},
        frozenset(
            name
            for name, field in fields.items()
            if field.is_required() and type(None) in get_args(field.annotation)
        ),
    )
