"""What happens round every call: who is calling, whether they may, and errors as statuses."""

import asyncio
import logging
import re
import time
from collections.abc import AsyncIterator
from typing import Any

import grpc
from google.protobuf.descriptor import MethodDescriptor, ServiceDescriptor
from google.protobuf.message import DecodeError, Message
from google.protobuf.message_factory import GetMessageClass
from sqlalchemy import exc

from feedermarket.api.status import (
    STATUS_ROOM_KEY,
    DeadlineError,
    PermissionDeniedError,
    ServiceError,
    UnavailableError,
    to_status,
)
from feedermarket.core.errors import FeedermarketError, InputError, Problem
from feedermarket.core.logs import bound
from feedermarket.core.schema import MAX_ID_LENGTH
from feedermarket_services import access, limits, metrics
from feedermarket_services.authentication import Grant
from feedermarket_services.rpc import Service

_log = logging.getLogger(__name__)
# How long a call may stay open before its request has arrived.
_ARRIVAL_S = 120


def handlers(descriptor: ServiceDescriptor, service: Service) -> grpc.GenericRpcHandler:
    """Route each of a service's RPCs to its method."""
    quotas = limits.Quotas(service.settings.calls_per_second, service.settings.streams_per_account)
    routes = {one.name: _Route(one, service, quotas).handler() for one in descriptor.methods}
    return grpc.method_handlers_generic_handler(descriptor.full_name, routes)


class _Route:
    def __init__(self, method: MethodDescriptor, service: Service, quotas: limits.Quotas) -> None:
        self._method = method
        self._name = method.name
        self._answer = getattr(service, re.sub(r"(?<!^)(?=[A-Z])", "_", method.name).lower())
        self._request_type = GetMessageClass(method.input_type)
        self._authenticator = service.authenticator
        self._quotas = quotas

    def handler(self) -> Any:
        # On the wire one request is a stream of one. Taken so, a stranger's is never read.
        shape = "stream_stream" if self._method.server_streaming else "stream_unary"
        return getattr(grpc, f"{shape}_rpc_method_handler")(
            self._handle,
            response_serializer=GetMessageClass(self._method.output_type).SerializeToString,
        )

    async def _handle(self, _requests: object, context: Any) -> Any:
        began_at, code = time.perf_counter(), grpc.StatusCode.CANCELLED
        metadata = dict(context.invocation_metadata())
        try:
            grant = await self._authenticator.identify(metadata.get("authorization", ""))
            response = await self._serve(grant, context)
            code = grpc.StatusCode.OK
            return response
        except FeedermarketError as error:
            status = to_status(error, metadata.get(STATUS_ROOM_KEY, ""))
            code = status.code
            await context.abort_with_status(status)
        finally:
            metrics.CALLS.labels(self._name, code.name).inc()
            if not self._method.server_streaming:
                metrics.CALL_SECONDS.labels(self._name).observe(time.perf_counter() - began_at)

    async def _serve(self, grant: Grant, context: Any) -> Any:
        caller = grant.caller
        fields = {"rpc": self._name, "account": caller.account, "token_id": caller.token_id}
        try:
            self._quotas.count_call(caller)
            access.check_role(self._name, caller)
            if self._method.client_streaming:
                request: Any = self._requests(grant, context)
            else:
                request = await self._request(grant, context)
                fields |= _subjects(request)
            with bound(**fields):
                if self._method.server_streaming:
                    return await self._stream(request, grant, context)
                return await self._answer(request, caller)
        except Exception as error:
            with bound(**fields):
                raise self._fit_to_show(error) from None

    async def _stream(self, request: Any, grant: Grant, context: Any) -> None:
        with self._quotas.stream(grant.caller):
            async with self._authenticator.while_valid(grant):
                with metrics.OPEN_STREAMS.labels(self._name).track_inprogress():
                    # Tells a client that it is being served, though there may be no news for long.
                    await context.send_initial_metadata((("stream", "open"),))
                    async for response in self._answer(request, grant.caller):
                        self._authenticator.check(grant)
                        await context.write(response)

    async def _request(self, grant: Grant, context: Any) -> Message:
        if (request := await self._read(grant, context)) is None:
            raise InputError("the call has no request")
        _check_names(request)
        return request

    async def _requests(self, grant: Grant, context: Any) -> AsyncIterator[Message]:
        while (request := await self._read(grant, context)) is not None:
            yield request

    async def _read(self, grant: Grant, context: Any) -> Message | None:
        try:
            async with asyncio.timeout(_ARRIVAL_S):
                data = await context.read()
        except TimeoutError:
            raise DeadlineError(f"the request did not arrive within {_ARRIVAL_S} s") from None
        if not isinstance(data, bytes):
            return None
        # A call that was opened before a revocation must not act after it.
        self._authenticator.check(grant)
        limits.check_size(data, grant.caller)
        try:
            request = self._request_type.FromString(data)
        except DecodeError:
            raise InputError(f"the request is not a {self._method.input_type.name}") from None
        access.confine(self._name, request, grant.caller)
        return request

    def _fit_to_show(self, error: Exception) -> FeedermarketError:
        if isinstance(error, PermissionDeniedError):
            _log.info("denied: %s", error)
        if isinstance(error, FeedermarketError):
            return error
        _log.error("%s failed", self._name, exc_info=error)
        if isinstance(error, exc.OperationalError | exc.TimeoutError):
            return UnavailableError("its database is unavailable")
        return ServiceError(f"{self._name} failed; the service's log has the cause")


def _subjects(request: Message) -> dict[str, str]:
    names = ("market_id", "run_id")
    return {name: value for name in names if (value := getattr(request, name, ""))}


def _check_names(request: Message) -> None:
    """Refuse, before it reaches a query, a string that can be no id, key or token."""
    problems = []
    for field, value in request.ListFields():
        if field.name in ("publication", "corrections"):
            _check_names(value)
        elif field.type == field.TYPE_STRING and field.name != "reason":
            texts = value if field.is_repeated else [value]
            if not all(len(text) <= MAX_ID_LENGTH and text.isprintable() for text in texts):
                rule = f"must be at most {MAX_ID_LENGTH} printable characters"
                problems.append(Problem(field.name, rule))
    if problems:
        raise InputError(problems)
