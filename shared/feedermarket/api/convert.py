"""Records to protobuf messages and back, exactly.

A message's fields have the names of its record's, so a new field needs only its line in the proto.
Decimals and times travel as strings, and a mapping as a list of `...Entry` messages in its order.
"""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from functools import cache
from typing import Any, TypeVar, get_args

import numpy as np
from google.protobuf.descriptor import Descriptor, FieldDescriptor
from google.protobuf.message import Message

from feedermarket.core.errors import InputError
from feedermarket.core.schema import Model, records_in
from feedermarket.dayahead.uncertainty.scenarios import MAX_SAMPLES

R = TypeVar("R", bound=Model)
M = TypeVar("M", bound=Message)


def to_message(message_type: type[M], record: object = None, /, **fields: object) -> M:
    """A message from a record, or from keyword fields that hold records and plain values."""
    descriptor: Any = message_type.DESCRIPTOR
    return message_type(**_encode(descriptor, fields if record is None else record))


def from_message(record_type: type[R], message: Message, source: str = "") -> R:
    """The record that a message holds, or an `InputError` with every problem in it."""
    return record_type.parse(_decode(message, (record_type,)), source)


def plain_data(message: Message) -> Any:
    """What a message holds, however malformed."""
    return _decode(message, ())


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


def _decode(message: Any, records: tuple[type[Model], ...]) -> Any:
    """Plain data for whichever of `records` the message holds. Judging it is left to the record."""
    match message.DESCRIPTOR.name:
        case "Series":
            if not message.HasField("constant"):
                return list(message.by_period)
            return "both constant and by_period" if message.by_period else message.constant
        case "Correlation":
            is_matrix = message.HasField("matrix")
            return _decode(message.matrix, ()).tolist() if is_matrix else message.uniform
        case "Matrix":
            rows, columns, count = message.rows, message.columns, len(message.values)
            if rows > MAX_SAMPLES:
                raise InputError(f"a matrix may have at most {MAX_SAMPLES} rows, not {rows}")
            if rows * columns != count:
                raise InputError(f"a matrix of {rows} by {columns} has {count} values")
            return np.array(message.values).reshape(rows, columns)
    if len(records) > 1:
        records = tuple(r for r in records if r.model_fields["kind"].default == message.kind)
    known, null_if_absent = _layout(records)
    data: dict[str, Any] = {}
    for field in message.DESCRIPTOR.fields:
        name = field.name
        if field.has_presence and not message.HasField(name):
            if name in null_if_absent:
                data[name] = None
        elif (value := getattr(message, name)) or name in known or not field.is_repeated:
            data[name] = _decode_field(field, value, known.get(name, ()))
    return data


def _decode_field(field: FieldDescriptor, value: Any, records: tuple[type[Model], ...]) -> Any:
    inner = field.message_type
    if inner is None:
        return list(value) if field.is_repeated else value
    if not field.is_repeated:
        return _decode(value, records)
    if inner.name.endswith("Entry"):
        entry = inner.fields_by_name["value"]
        return {item.key: _decode_field(entry, item.value, records) for item in value}
    return [_decode(item, records) for item in value]


@cache
def _layout(
    records: tuple[type[Model], ...],
) -> tuple[dict[str, tuple[type[Model], ...]], frozenset[str]]:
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
