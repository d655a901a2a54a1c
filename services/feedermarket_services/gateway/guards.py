"""What every request passes through: limits of rate and size, and the headers of every reply."""

import ipaddress
import math

from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from feedermarket_services.limits import BURST_S, MAX_OUTSIDE_MESSAGE_BYTES, Buckets

MAX_BODY_BYTES = MAX_OUTSIDE_MESSAGE_BYTES
_TOO_LARGE = f"a request may take at most {MAX_BODY_BYTES // 2**20} MiB"
# A route may set its own in place of any of these.
_HEADERS = {
    "cache-control": "no-store",
    "content-security-policy": "default-src 'none'; frame-ancestors 'none'",
    "referrer-policy": "same-origin",
    "x-content-type-options": "nosniff",
}


def address_of(scope: Scope) -> str:
    """What a client's limits are counted by. One IPv6 client has a whole /64 to choose from."""
    host: str = scope["client"][0] if scope.get("client") else ""
    if ":" in host and "." not in host:
        try:
            return str(ipaddress.ip_network((host, 64), strict=False))
        except ValueError:
            return host
    return host


class Guards:
    """ASGI middleware."""

    def __init__(self, app: ASGIApp, requests_per_second: float) -> None:
        self._app = app
        self._requests = Buckets(requests_per_second, max(requests_per_second * BURST_S, 1))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        received = 0

        async def counted() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > MAX_BODY_BYTES:
                raise HTTPException(413, _TOO_LARGE)
            return message

        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
                if scope["scheme"] == "https":
                    headers["strict-transport-security"] = "max-age=31536000"
            await send(message)

        await (self._refusal(scope) or self._app)(scope, counted, with_headers)

    def _refusal(self, scope: Scope) -> ASGIApp | None:
        address = address_of(scope)
        if wait_s := self._requests.wait_s(address):
            advice = {"retry-after": str(math.ceil(wait_s))}
            return _problem(429, "too many requests have come from this address", advice)
        self._requests.take(address)
        if int(Headers(scope=scope).get("content-length", 0)) > MAX_BODY_BYTES:
            return _problem(413, _TOO_LARGE, {})
        return None


def _problem(status: int, title: str, headers: dict[str, str]) -> JSONResponse:
    """In the form of RFC 9457, which OpenADR's clients expect and a person can read."""
    return JSONResponse({"title": title, "status": status}, status, headers)
