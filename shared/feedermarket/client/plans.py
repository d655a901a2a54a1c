"""Operations written once, for both clients.

An operation is a generator that yields the calls it needs and is sent their responses. It does no
input or output itself, so the blocking client and the asyncio client can each drive it.
"""

import uuid
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from google.protobuf.message import Message

from feedermarket.api.convert import from_message, to_message
from feedermarket.core.errors import InputError
from feedermarket.core.schema import Model

T = TypeVar("T")
R = TypeVar("R", bound=Model)


@dataclass(frozen=True)
class Call:
    """One RPC, named by its request's type. Only a stream of requests has more than one."""

    requests: Sequence[Message]
    # Takes each response of a stream, which lasts for at most `timeout_s`.
    on_response: Callable[[Any], None] | None = None
    timeout_s: float | None = None


Plan = Generator[Call, Any, T]


def call(request_type: type[Message], /, **fields: object) -> Plan[Any]:
    """Make a call whose fields hold records and plain values, and return its response."""
    return (yield Call([request(request_type, **fields)]))


def keyed(request_type: type[Message], key: str | None, /, **fields: object) -> Plan[Any]:
    """Make a call under the caller's idempotency key, or a fresh one that its retries share."""
    return (yield from call(request_type, idempotency_key=key or uuid.uuid4().hex, **fields))


def paged(request_type: type[Message], items: str, /, **fields: object) -> Plan[list[Any]]:
    """The messages in the field `items` of every page of a list."""
    found: list[Any] = []
    token = ""
    while True:
        response = yield from call(request_type, page={"token": token}, **fields)
        found += getattr(response, items)
        if not (token := response.next_page_token):
            return found


def listed(
    record_type: type[R], request_type: type[Message], items: str, /, **fields: object
) -> Plan[list[R]]:
    """The records of every page of a list."""
    messages = yield from paged(request_type, items, **fields)
    return [from_message(record_type, message) for message in messages]


def request(request_type: type[Message], /, **fields: object) -> Message:
    try:
        return to_message(request_type, **fields)
    except (TypeError, ValueError) as error:
        raise InputError(str(error), request_type.__name__) from error
