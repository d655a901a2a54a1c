"""Requests to one publisher: paced, bounded in time and size, and with its key kept to it."""

import http.client
import ipaddress
import logging
import os
import re
import time
import urllib.request
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from email.utils import parsedate_to_datetime
from typing import NamedTuple
from urllib.parse import quote, urlencode, urljoin, urlsplit

from feedermarket.core.errors import FeedermarketError, InputError, Problem
from feedermarket.formats.files import MB, FilePath, decode, read_bytes
from feedermarket.formats.iso.content import MAX_BYTES, Content, unpack

MAX_ATTEMPTS = 4
MAX_REDIRECTS = 3
MAX_REQUESTS = 200
# A service that asks for a longer wait has banned the caller.
MAX_WAIT_S = 120

# A longer reply is no mere notice, and is not parsed twice to find that out.
_NOTICE_BYTES = 16_384
_MARKUP = re.compile(r"<(style|script)\b.*?(</\1>|$)|<[^<>]*>", re.DOTALL | re.IGNORECASE)
_REDIRECTS = 301, 302, 303, 307, 308
_PASSING = 408, 429, *range(500, 600)

_log = logging.getLogger(__name__)


class FetchError(FeedermarketError):
    """A publisher's service could not be reached, or gave no usable answer."""


@dataclass(frozen=True)
class PriceService:
    name: str
    url: str
    zone: tzinfo
    # The publisher's limits: the days in one request, and the time between two.
    most_days: int
    pause_s: float
    # The publisher's own id for a location.
    locate: Callable[[str], str]
    # The replies that hold a location's prices from a start until an end, both in UTC.
    pages: Callable[["Session", str, datetime, datetime], Iterator[Content]]
    # What an error reply says; empty if it is not in the publisher's form.
    explain: Callable[[Content], str]
    is_no_data: Callable[[Content], bool]
    # Whether it gives prices or refuses the request. Anything else is a failure of the service.
    is_answer: Callable[[Content], bool]
    key_header: str = ""
    key_variable: str = ""
    # Whether status 429 means a ban, which asking again would only prolong.
    bans: bool = False


class _Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes


def read_key(service: PriceService, key_file: FilePath | None) -> str:
    """The key in a file, or else in the service's environment variable."""
    if not service.key_header:
        return ""
    source = str(key_file or service.key_variable)
    text = decode(read_bytes(key_file, MB), source) if key_file else os.environ.get(source, "")
    if not (key := text.strip()):
        raise InputError(f"{service.name} needs a key: set {source}, or give a key file")
    if not re.fullmatch(r"[!-~]{8,500}", key):
        raise InputError("must hold the key alone: 8 to 500 characters, with no spaces", source)
    return key


class Session:
    def __init__(
        self,
        service: PriceService,
        key: str,
        url: str | None,
        timeout_s: float,
        pause_s: float | None,
    ) -> None:
        self._service, self._key, self._timeout_s = service, key, timeout_s
        self._url = service.url if url is None else url
        self._pause_s = service.pause_s if pause_s is None else pause_s
        self._next_request, self._requests, self._bytes = 0.0, 0, 0
        self._opener = opener_for(self._url)

    def get(self, query: Mapping[str, object]) -> list[Content]:
        """The files in an answer; none if there is no data. A passing failure is tried again."""
        url = f"{self._url}?{urlencode(query, quote_via=quote, safe=':')}"
        name = self._service.name
        for attempt in range(MAX_ATTEMPTS):
            wait_s = self._pause_s * 2**attempt
            try:
                reply = self._follow(url)
            except (OSError, http.client.HTTPException) as error:
                fault = f"{name} gave no complete answer: {getattr(error, 'reason', error)}"
            else:
                if reply.status in (200, 400) and self._is_no_data(reply):
                    return []
                if reply.status == 200 and (contents := self._answer(reply)):
                    return contents
                status = "no prices" if reply.status == 200 else f"status {reply.status}"
                fault = f"{name} answered with {status}{self._detail(reply)}"
                if reply.status in (400, 401, 403):
                    raise InputError(fault + ("; check the key" if reply.status > 400 else ""))
                wait_s = max(wait_s, _retry_after_s(reply))
                is_passing = reply.status in (200, *_PASSING)
                banned = reply.status == 429 and self._service.bans
                if not is_passing or banned or wait_s > MAX_WAIT_S:
                    raise FetchError(fault + ("; try later" if is_passing else ""))
            if attempt + 1 < MAX_ATTEMPTS:
                _log.warning("%r; trying again in %.0f s", self._hide(fault), wait_s)
                self._next_request = time.monotonic() + wait_s
        raise FetchError(f"{fault} ({MAX_ATTEMPTS} attempts)")

    @contextmanager
    def key_hidden(self) -> Iterator[None]:
        """Take the key out of any error, since a service may quote the request."""
        try:
            yield
        except InputError as error:
            problems = (Problem(self._hide(p.where), self._hide(p.message)) for p in error.problems)
            raise InputError(problems, self._hide(error.source)) from None
        except FetchError as error:
            raise FetchError(self._hide(str(error))) from None

    def _hide(self, text: str) -> str:
        # Quoted text may be cut short in the middle of the key.
        for length in range(len(self._key), 7, -1):
            text = text.replace(self._key[:length], "[key]")
        return text

    def _follow(self, url: str) -> _Reply:
        for _ in range(MAX_REDIRECTS + 1):
            reply = self._request(url)
            if reply.status not in _REDIRECTS:
                return reply
            target = reply.headers.get("Location", "")
            try:
                url = urljoin(url, target)
                stays = url.isascii() and urlsplit(url)[:2] == urlsplit(self._url)[:2]
            except ValueError:
                stays = False
            if not stays:
                message = f"redirects to another host, which is not followed: {target:.200}"
                raise FetchError(f"{self._service.name} {message}")
        raise FetchError(f"{self._service.name} redirects more than {MAX_REDIRECTS} times")

    def _request(self, url: str) -> _Reply:
        self._requests += 1
        if self._requests > MAX_REQUESTS:
            raise FetchError(f"{self._service.name} needs over {MAX_REQUESTS} requests")
        time.sleep(max(0, self._next_request - time.monotonic()))
        headers = {"User-Agent": "feedermarket"}
        if self._key:
            headers[self._service.key_header] = self._key
        request = urllib.request.Request(url, headers=headers)
        deadline = time.monotonic() + self._timeout_s
        try:
            with self._opener.open(request, timeout=self._timeout_s) as response:
                return _Reply(response.status, response.headers, self._body(response, deadline))
        finally:
            self._next_request = time.monotonic() + self._pause_s

    def _body(self, response: http.client.HTTPResponse, deadline: float) -> bytes:
        body = bytearray()
        while chunk := response.read1(MB):
            body += chunk
            self._bytes += len(chunk)
            if self._bytes > MAX_BYTES:
                limit = f"the limit of {MAX_BYTES // MB} MB"
                raise FetchError(f"{self._service.name} sent more than {limit}")
            if time.monotonic() > deadline:
                raise TimeoutError("timed out")
        if response.length:
            raise ConnectionError("the reply was cut short")
        return bytes(body)

    def _answer(self, reply: _Reply) -> list[Content]:
        """No files if it is a maintenance page, a damaged archive or the like."""
        with suppress(InputError):
            contents = list(unpack(reply.body, f"{self._service.name}/reply {self._requests}"))
            if all(map(self._service.is_answer, contents)):
                return contents
        return []

    def _is_no_data(self, reply: _Reply) -> bool:
        with suppress(InputError):
            return len(reply.body) < _NOTICE_BYTES and all(
                map(self._service.is_no_data, unpack(reply.body, ""))
            )
        return False

    def _detail(self, reply: _Reply) -> str:
        with suppress(InputError):
            for content in unpack(reply.body, ""):
                if said := self._service.explain(content):
                    return f": {said}"
        text = _MARKUP.sub(" ", reply.body[:_NOTICE_BYTES].decode(errors="replace"))
        words = " ".join(text.split())
        return f": {words:.200}" if words and words.isprintable() else ""


def opener_for(url: str) -> urllib.request.OpenerDirector:
    """With no handler for redirects, files or FTP, and a proxy only for what TLS hides from it."""
    opener = urllib.request.OpenerDirector()
    if _is_encrypted(url):
        opener.add_handler(urllib.request.ProxyHandler())
        opener.add_handler(urllib.request.HTTPSHandler())
    else:
        opener.add_handler(urllib.request.HTTPHandler())
    return opener


def _is_encrypted(url: str) -> bool:
    """True for HTTPS and false for HTTP on this machine. Any other address is refused."""
    with suppress(ValueError):
        parts = urlsplit(url)
        host = parts.hostname
        if host and parts.port != 0 and re.fullmatch(r"[!-~]+", url) and not set(url) & set("?#@"):
            host.encode("idna")
            if parts.scheme == "https":
                return True
            if parts.scheme == "http" and (
                host == "localhost" or ipaddress.ip_address(host).is_loopback
            ):
                return False
    raise InputError("the address must be https://, or http:// on loopback, with no query or user")


def _retry_after_s(reply: _Reply) -> float:
    text = reply.headers.get("Retry-After", "").strip()
    if re.fullmatch("[0-9]+", text):
        return float(text)
    try:
        return (parsedate_to_datetime(text) - datetime.now(UTC)).total_seconds()
    except (TypeError, ValueError, OverflowError):
        return 0
