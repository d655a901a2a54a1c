"""Errors as gRPC statuses and back."""

import re
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

import grpc
from google.rpc import error_details_pb2, status_pb2
from grpc_status import rpc_status

from feedermarket.core.errors import FeedermarketError, InputError, Problem

# A status travels in metadata, of which gRPC's clients accept 8 KiB by default.
_MESSAGE_BYTES, _DETAIL_BYTES = 500, 4500
# A client that accepts more says how much under this key of a call's metadata.
STATUS_ROOM_KEY = "feedermarket-status-bytes"
MAX_STATUS_BYTES = 8 * 2**20


class ServiceError(FeedermarketError):
    """A call that failed for a reason other than bad input."""

    code = grpc.StatusCode.INTERNAL


class NotFoundError(ServiceError):
    """What the call names does not exist."""

    code = grpc.StatusCode.NOT_FOUND


class ConflictError(ServiceError):
    """An id or an idempotency key is already used for something else."""

    code = grpc.StatusCode.ALREADY_EXISTS


class StateError(ServiceError):
    """The call comes too early or too late, such as a bid after the gate has closed."""

    code = grpc.StatusCode.FAILED_PRECONDITION


class AuthenticationError(ServiceError):
    """The token is missing, unknown, expired or revoked."""

    code = grpc.StatusCode.UNAUTHENTICATED


class PermissionDeniedError(ServiceError):
    """The call is beyond the token's role, or names what is another account's."""

    code = grpc.StatusCode.PERMISSION_DENIED


class LimitError(ServiceError):
    """The call is past a limit of size or rate. `retry_after_s` is None unless waiting helps."""

    code = grpc.StatusCode.RESOURCE_EXHAUSTED

    def __init__(self, message: str, retry_after_s: float | None = None) -> None:
        super().__init__(message)
        self.retry_after_s = retry_after_s


class UnavailableError(ServiceError):
    """A service cannot be reached. The call may or may not have taken effect."""

    code = grpc.StatusCode.UNAVAILABLE


class DeadlineError(ServiceError):
    """No answer came in time. The call may or may not have taken effect."""

    code = grpc.StatusCode.DEADLINE_EXCEEDED


def to_status(error: FeedermarketError, room: str = "") -> Any:
    """The status with which a service reports an error. `room` is what the caller said it has."""
    code = error.code if isinstance(error, ServiceError) else ServiceError.code
    status = status_pb2.Status(code=code.value[0], message=_clipped(str(error)))
    if isinstance(error, InputError):
        status.code = grpc.StatusCode.INVALID_ARGUMENT.value[0]
        status.details.add().Pack(_bad_request(error.problems, room))
    elif isinstance(error, LimitError) and error.retry_after_s is not None:
        advice = error_details_pb2.RetryInfo(retry_delay=timedelta(seconds=error.retry_after_s))
        status.details.add().Pack(advice)
    return rpc_status.to_status(status)


def from_status(failure: Any, service: str) -> FeedermarketError:
    """The error that a failed call to a service stands for."""
    code, message = failure.code(), failure.details() or ""
    if code is grpc.StatusCode.INVALID_ARGUMENT:
        faults = _detail(failure, error_details_pb2.BadRequest()).field_violations
        return InputError([Problem(fault.field, fault.description) for fault in faults] or message)
    if code is LimitError.code:
        advice = _detail(failure, error_details_pb2.RetryInfo())
        delay_s = advice.retry_delay.ToNanoseconds() / 1e9
        return LimitError(message, delay_s if advice.HasField("retry_delay") else None)
    if code in (UnavailableError.code, DeadlineError.code):
        message = f"{service} did not answer: {message}"
    for kind in ServiceError.__subclasses__():
        if kind.code is code:
            return kind(message)
    error = ServiceError(f"{service}: {message}")
    error.code = code
    return error


def _bad_request(problems: Sequence[Problem], room: str) -> Any:
    stated = min(int(room), MAX_STATUS_BYTES) if re.fullmatch(r"[0-9]{1,12}", room) else 0
    # Half, since details may travel in base 64, and share the room with the message.
    left = max(stated // 2, _DETAIL_BYTES)
    faults = error_details_pb2.BadRequest()
    for index, problem in enumerate(problems):
        if left < 0:
            faults.field_violations.add(description=f"and {len(problems) - index} more")
            break
        where, text = _clipped(problem.where), _clipped(problem.message)
        left -= faults.field_violations.add(field=where, description=text).ByteSize() + 3
    return faults


def _detail(failure: Any, detail: Any) -> Any:
    """An empty detail, filled in if a failure has one of its type."""
    for key, value in failure.trailing_metadata() or ():
        if key == "grpc-status-details-bin":
            for packed in status_pb2.Status.FromString(value).details:
                packed.Unpack(detail)
    return detail


def _clipped(text: str) -> str:
    data = text.encode()
    if len(data) <= _MESSAGE_BYTES:
        return text
    return data[:_MESSAGE_BYTES].decode(errors="ignore") + "..."
