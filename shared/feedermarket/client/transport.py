"""What the two clients share on the wire: channels, credentials, and when to try again."""

import random
import time
from collections.abc import Callable
from copy import copy
from functools import partial
from pathlib import Path
from typing import Any
from weakref import WeakSet

import grpc
from google.protobuf.descriptor import MethodDescriptor
from google.protobuf.message import Message
from google.protobuf.message_factory import GetMessageClass

from feedermarket.api.methods import MAX_MESSAGE_BYTES, SERVICES, Addresses, is_loopback, method_of
from feedermarket.api.status import MAX_STATUS_BYTES, STATUS_ROOM_KEY, LimitError, from_status
from feedermarket.api.tls import channel_credentials
from feedermarket.api.tokens import checked_token

# A service that stops cancels the calls it has not finished.
_TRANSIENT = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED)
_LEAST_CHANNEL_LIFE_S = 1.0


class _Route:
    """A channel to one service, and its stubs.

    A channel that cannot connect looks its address up again after a wait that grows to two minutes,
    and that no option shortens. A new one does so at once, and finds a container that is back.
    """

    def __init__(self, channel: Any) -> None:
        self.channel = channel
        self.broken = False
        self._opened_at = time.monotonic()
        self._stubs: dict[str, Any] = {}

    @property
    def spent(self) -> bool:
        return self.broken and time.monotonic() - self._opened_at > _LEAST_CHANNEL_LIFE_S

    def stub(self, method: MethodDescriptor) -> Any:
        if method.name not in self._stubs:
            sides = (method.client_streaming, method.server_streaming)
            shape = "_".join("stream" if streams else "unary" for streams in sides)
            self._stubs[method.name] = getattr(self.channel, shape)(
                f"/{method.containing_service.full_name}/{method.name}",
                request_serializer=GetMessageClass(method.input_type).SerializeToString,
                response_deserializer=GetMessageClass(method.output_type).FromString,
            )
        return self._stubs[method.name]


class Attempts:
    """The time left to one call, and the pauses between its tries."""

    def __init__(self, service: str, timeout_s: float | None, patience_s: float) -> None:
        self._service = service
        self._deadline = None if timeout_s is None else time.monotonic() + timeout_s
        self._patience_s = patience_s
        self._failing_since: float | None = None
        # That of the latest try.
        self.route: _Route | None = None

    @property
    def timeout_s(self) -> float | None:
        return None if self._deadline is None else max(self._deadline - time.monotonic(), 0.0)

    def answered(self) -> None:
        self._failing_since = None

    def pause_s(self, failure: Any) -> float:
        """How long to wait before the next try. Raises the call's error if there is to be none."""
        now = time.monotonic()
        # A service's own refusal comes with details.
        if self.route and failure.code() in _TRANSIENT and not failure.trailing_metadata():
            self.route.broken = True
        if self._failing_since is None:
            self._failing_since = now
        waited_s = now - self._failing_since
        error = from_status(failure, self._service)
        asked_s = error.retry_after_s if isinstance(error, LimitError) else None
        worth_waiting = failure.code() in _TRANSIENT or asked_s is not None
        if not worth_waiting or waited_s + (asked_s or 0) >= self._patience_s:
            raise error from None
        return max(min(0.05 + waited_s / 2, 1.0) * random.uniform(0.5, 1.0), asked_s or 0)


class Transport:
    """A channel to each service, from `grpc` or `grpc.aio`. It connects when it is first used."""

    def __init__(
        self,
        flavour: Any,
        addresses: Addresses,
        token: str | None,
        ca_file: Path | str | None,
        allow_insecure: bool,
        patience_s: float,
    ) -> None:
        self._addresses = addresses
        self._patience_s = patience_s
        self._metadata = _metadata(token)
        self._openers = {
            name: _opener(flavour, addresses.of(name), ca_file, allow_insecure) for name in SERVICES
        }
        self._routes = {name: _Route(opener()) for name, opener in self._openers.items()}
        # With those that were replaced, each of which closes itself when its last call has ended.
        self._in_use = WeakSet(self._routes.values())
        self._released = False
        self._lender: Transport | None = None

    def with_token(self, token: str) -> "Transport":
        """The same channels under another token. They stay this transport's to release."""
        borrower = copy(self)
        borrower._metadata, borrower._lender = _metadata(token), self._lender or self
        return borrower

    def release(self) -> list[Any]:
        """The channels, for the client to close. No more are opened."""
        if self._lender:
            return []
        self._released = True
        return [route.channel for route in list(self._in_use)]

    def attempts(self, request: Message, timeout_s: float | None) -> Attempts:
        service, _ = method_of(request)
        label = f"the {service} service at {self._addresses.of(service)}"
        return Attempts(label, timeout_s, self._patience_s)

    def send(self, attempts: Attempts, *requests: Message) -> Any:
        """Try a call once. Returns what the channel's flavour of stub returns."""
        service, method = method_of(requests[0])
        route = self._routes[service]
        if route.spent and not (self._lender or self)._released:
            route = self._routes[service] = _Route(self._openers[service]())
            self._in_use.add(route)
        attempts.route = route
        argument = iter(requests) if method.client_streaming else requests[0]
        return route.stub(method)(argument, timeout=attempts.timeout_s, metadata=self._metadata)


def _metadata(token: str | None) -> tuple[tuple[str, str], ...]:
    room = (STATUS_ROOM_KEY, str(MAX_STATUS_BYTES))
    return (
        (room, ("authorization", f"Bearer {checked_token(token, 'token')}")) if token else (room,)
    )


def _opener(
    flavour: Any, address: str, ca_file: Path | str | None, allow_insecure: bool
) -> Callable[[], Any]:
    # A token leaves this machine in the clear only if that was asked for.
    if ca_file is None and (allow_insecure or is_loopback(address)):
        return partial(flavour.insecure_channel, address, _options(address))
    return partial(flavour.secure_channel, address, channel_credentials(ca_file), _options(address))


def _options(address: str) -> list[tuple[str, int]]:
    return [
        ("grpc.max_receive_message_length", MAX_MESSAGE_BYTES),
        ("grpc.max_metadata_size", MAX_STATUS_BYTES),
        # gRPC would otherwise wait up to two minutes before it noticed a restarted service.
        ("grpc.initial_reconnect_backoff_ms", 100),
        ("grpc.max_reconnect_backoff_ms", 1000),
        # How long a call waits for a host, or a name server, that does not answer.
        ("grpc.min_reconnect_backoff_ms", 5000),
        ("grpc.dns_ares_query_timeout", 10_000),
        # A quiet stream must still find out that its service has gone.
        ("grpc.keepalive_time_ms", 30_000),
        ("grpc.http2.max_pings_without_data", 0),
        ("grpc.enable_http_proxy", int(not is_loopback(address))),
    ]
