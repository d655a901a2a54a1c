"""The base of every stored or transmitted record, and validation that reports all faults at once.

Pydantic checks each field. Rules that span fields go in `Model.cross_check`, which reads the raw
input with the tolerant `peek` helpers, so that one bad field hides no other fault.
"""

import math
import numbers
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Self, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ModelWrapValidatorHandler,
    ValidationError,
    ValidationInfo,
    model_validator,
)
from pydantic_core import ErrorDetails, InitErrorDetails, PydanticCustomError

from feedermarket.core.errors import InputError, Problem

# Beyond this a figure is a slip of units, and solvers lose the digits that prices rest on.
MAX_MAGNITUDE = 1e9
MAX_ID_LENGTH = 200
MAX_REASON_LENGTH = 1000

# The validation context for a copy of a record that has passed its cross-checks once.
ALREADY_CHECKED = object()

Path = tuple[str | int, ...]
Fault = tuple[Path, str]


def is_number(value: object) -> bool:
    """Whether a value is a real number; true and false are not."""
    return type(value) is float or (type(value) is not bool and isinstance(value, numbers.Real))


def read_number(value: Any) -> float:
    """A finite number of workable size, or a `ValueError` that says why not."""
    if not is_number(value):
        raise ValueError(f"must be a number, not {value!r:.40}")
    if not abs(value) <= MAX_MAGNITUDE:
        if isinstance(value, float) and not math.isfinite(value):
            raise ValueError(f"must be a finite number, not {value}")
        raise ValueError(f"must lie within ±{MAX_MAGNITUDE:g}")
    return float(value)


def _read_id(value: Any) -> str:
    text = str(value) if is_number(value) else value
    if not isinstance(text, str) or not text.strip():
        raise ValueError(f"must be a name or a number, not {value!r:.40}")
    if len(text) > MAX_ID_LENGTH or not text.isprintable():
        raise ValueError(f"must be at most {MAX_ID_LENGTH} printable characters, not {text!r:.40}")
    # A stray space must not give one participant two accounts.
    return text.strip()


def _read_reason(value: Any) -> str:
    text = " ".join(str(value).split()) if isinstance(value, str) or is_number(value) else ""
    if not (0 < len(text) <= MAX_REASON_LENGTH and text.isprintable()):
        raise ValueError(f"must be from 1 to {MAX_REASON_LENGTH} printable characters")
    return text


def _read_count(value: Any) -> Any:
    # Pydantic alone would take text, bytes and decimals, which the cross-checks cannot compare.
    if not is_number(value):
        raise ValueError(f"must be a whole number, not {value!r:.40}")
    return value


Id = Annotated[str, BeforeValidator(_read_id)]
# Free text, which a file may hold as a bare number.
Text = Annotated[str, BeforeValidator(lambda value: str(value) if is_number(value) else value)]
# Why a person did something, which others will read.
Reason = Annotated[str, BeforeValidator(_read_reason)]
Count = Annotated[int, BeforeValidator(_read_count)]
Number = Annotated[float, BeforeValidator(read_number)]
NonNegative = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Fraction = Annotated[Number, Field(ge=0, le=1)]


def unwritten(default: Any, **rules: Any) -> Any:
    """A field that is left out of a file while it has its default, as most records' will."""
    return Field(default, exclude_if=lambda value: value == default, **rules)


class Model(BaseModel):
    """An immutable record that refuses unknown keys."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        validate_by_name=True,
        serialize_by_alias=True,
        defer_build=True,
    )

    @classmethod
    def parse(cls, data: object, source: str = "") -> Self:
        """Build from plain data, or raise `InputError` with every problem in it."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            raise InputError([_problem(data, item) for item in error.errors()], source) from None


class CheckedModel(Model):
    """A record with rules that span its fields."""

    @classmethod
    def cross_check(cls, data: object) -> Iterator[Fault]:
        """Faults between the fields of raw input, any of which may be missing or malformed."""
        yield from ()

    @model_validator(mode="wrap")
    @classmethod
    def _report_together(
        cls, data: Any, build: ModelWrapValidatorHandler[Self], info: ValidationInfo
    ) -> Self:
        unchecked = info.context is not ALREADY_CHECKED and isinstance(data, Mapping)
        faults = list(cls.cross_check(data)) if unchecked else []
        if not faults:
            return build(data)
        try:
            build(data)
        except ValidationError as error:
            faults = [(item["loc"], _message(item)) for item in error.errors()] + faults
        details = [
            InitErrorDetails(
                type=PydanticCustomError("fault", "{text}", {"text": text}), loc=path, input=None
            )
            for path, text in faults
        ]
        raise ValidationError.from_exception_data(cls.__name__, details)


def records_in(annotation: object) -> Iterator[type[Model]]:
    """The record types that a field's annotation names."""
    if isinstance(annotation, type) and issubclass(annotation, Model):
        yield annotation
    for argument in get_args(annotation):
        yield from records_in(argument)


def peek(data: object, *keys: str) -> Any:
    """The first of `keys` that a raw mapping or a built model has; None if it has none."""
    fields = vars(data) if isinstance(data, Model) else data
    if isinstance(fields, dict | Mapping):
        for key in keys:
            if key in fields:
                return fields[key]
    return None


def peek_list(data: object, key: str) -> Sequence[Any]:
    """The list under a key; empty if there is something else."""
    value = peek(data, key)
    return value if isinstance(value, list | tuple) else ()


def peek_id(data: object, *keys: str) -> str | None:
    """The id under a key; None if there is something else."""
    try:
        return _read_id(peek(data, *keys))
    except ValueError:
        return None


def duplicate_ids(data: object, key: str) -> Iterator[Fault]:
    """A fault for each item of a list whose id an earlier item has."""
    first: dict[str, int] = {}
    for index, item in enumerate(peek_list(data, key)):
        name = peek_id(item, "id")
        if name is not None and first.setdefault(name, index) != index:
            yield (key, index, "id"), f"duplicate id {name!r}, first used by {key}[{first[name]}]"


def exactly_one(data: object, first: str, second: str) -> Iterator[Fault]:
    if (peek(data, first) is None) == (peek(data, second) is None):
        yield (), f"needs either {first} or {second}"


def natural_order(name: str) -> tuple[list[str], str]:
    """A sort key that puts bus 2 before bus 10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)], name


def _message(error: ErrorDetails) -> str:
    context = error.get("ctx", {})
    match error["type"]:
        case "extra_forbidden":
            return "unknown key"
        case "missing":
            return "is required"
        case "union_tag_invalid":
            return f"{context['discriminator']} must be one of {context['expected_tags']}"
        case "union_tag_not_found":
            return f"{context['discriminator']} is required"
        case "model_type" | "model_attributes_type" | "dict_type":
            return "must be a mapping of keys to values"
        case "tuple_type":
            return "must be a list"
    return error["msg"].removeprefix("Value error, ").replace("Input should", "must")


def _problem(data: object, error: ErrorDetails) -> Problem:
    """Spell a location as `resources[3] (gen-1).blocks[0].mw`."""
    where = ""
    for step in error["loc"]:
        if isinstance(step, int):
            data = data[step] if isinstance(data, list | tuple) and step < len(data) else None
            name = peek_id(data, "id")
            where += f"[{step}] ({name})" if name else f"[{step}]"
        elif step != peek(data, "kind"):  # Pydantic adds a union's tag to the path.
            data = peek(data, step)
            where += f".{step}"
    return Problem(where.removeprefix("."), _message(error))
