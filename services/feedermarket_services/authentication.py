"""Tells who is calling, from a copy in memory of the bids service's record of tokens.

A call so costs one hash and one look-up, and the copy costs two small queries a second however many
callers there are.
"""

import asyncio
import hmac
import logging
import math
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from datetime import datetime

from feedermarket.api.status import AuthenticationError, ServiceError, UnavailableError
from feedermarket.api.tokens import is_token, sha256_of
from feedermarket.api.v1.identity_pb2 import SyncTokensResponse, Token
from feedermarket_services.access import SERVICE, Caller

_log = logging.getLogger(__name__)

SYNC_INTERVAL_S = 0.5
# A service that has heard nothing for this long may have missed a revocation, and admits no one.
MAX_STALE_S = 60.0
# Unknown tokens, however many, cause no more than one query in this time.
_LEAST_INTERVAL_S = 0.02

# Returns the changes after a cursor.
Source = Callable[[str], Awaitable[SyncTokensResponse]]


@dataclass
class Grant:
    """What one token gives, as last heard."""

    caller: Caller
    expires_at: float = math.inf
    revoked: bool = False


class Authenticator:
    def __init__(self, service_token: str, source: Source) -> None:
        self._service_sha256 = sha256_of(service_token)
        self._service = Grant(SERVICE)
        self._source = source
        self._grants: dict[str, Grant] = {}
        # By id, as they were issued.
        self.tokens: dict[str, Token] = {}
        self._cursor = ""
        self._syncing = asyncio.Lock()
        self._tried_at = self._synced_at = -math.inf
        self._failing = False
        self._streams: dict[asyncio.Timeout, Grant] = {}

    async def identify(self, authorization: str) -> Grant:
        """The valid grant behind a call's `authorization` metadata."""
        scheme, _, token = authorization.partition(" ")
        if scheme.lower() != "bearer" or not is_token(token := token.strip()):
            raise AuthenticationError("the call needs a token, as `authorization: Bearer TOKEN`")
        sha256 = sha256_of(token)
        if hmac.compare_digest(sha256, self._service_sha256):
            return self._service
        if sha256 not in self._grants or self._is_stale():
            await self.sync()  # It may have been issued a moment ago.
        if sha256 not in self._grants:
            raise _cannot_tell() if self._failing else AuthenticationError("the token is unknown")
        self.check(self._grants[sha256])
        return self._grants[sha256]

    def check(self, grant: Grant) -> None:
        """Raise unless a grant still holds."""
        if error := self._lapse(grant):
            raise error

    @asynccontextmanager
    async def while_valid(self, grant: Grant) -> AsyncIterator[None]:
        """Interrupts the block, however quiet it is, once a grant no longer holds."""
        cutoff = asyncio.timeout(None)
        try:
            async with cutoff:
                self._streams[cutoff] = grant
                yield
        except TimeoutError:
            if not cutoff.expired():
                raise
            raise self._lapse(grant) or _cannot_tell() from None
        finally:
            del self._streams[cutoff]

    async def keep_current(self) -> None:
        """Follow the record, and end the streams whose tokens lapse, until cancelled."""
        while True:
            await self.sync()
            for cutoff, grant in self._streams.items():
                if cutoff.when() is None and self._lapse(grant):
                    cutoff.reschedule(0)
            await asyncio.sleep(SYNC_INTERVAL_S)

    async def sync(self) -> None:
        """Try to learn of every change made before now. Callers that wait share one try."""
        asked_at = time.monotonic()
        async with self._syncing:
            if self._tried_at > asked_at:
                return
            await asyncio.sleep(max(self._tried_at + _LEAST_INTERVAL_S - time.monotonic(), 0))
            began_at = time.monotonic()
            try:
                await self._read_changes()
            except Exception as error:
                if not self._failing:
                    _log.warning("cannot read the record of tokens, and will try again: %r", error)
                self._failing = True
            else:
                if self._failing:
                    _log.info("the record of tokens can be read")
                self._failing, self._synced_at = False, began_at
            # Only now, so that a try cut short by its caller's cancellation serves no one else.
            self._tried_at = began_at

    async def _read_changes(self) -> None:
        more = True
        while more:
            page = await self._source(self._cursor)
            for change in page.changes:
                grant = self._grants.setdefault(change.sha256, _grant_of(change.token))
                self.tokens.setdefault(change.token.id, change.token)
                grant.revoked |= change.token.HasField("revoke_time")
            self._cursor, more = page.cursor, page.more

    def _is_stale(self) -> bool:
        return time.monotonic() - self._synced_at > MAX_STALE_S

    def _lapse(self, grant: Grant) -> ServiceError | None:
        if grant.revoked:
            return AuthenticationError("the token has been revoked")
        if grant.expires_at <= time.time():
            return AuthenticationError("the token has expired")
        return _cannot_tell() if grant is not self._service and self._is_stale() else None


def _grant_of(token: Token) -> Grant:
    grant = Grant(Caller(token.account, token.role, token.id))
    if token.expire_time:
        grant.expires_at = datetime.fromisoformat(token.expire_time).timestamp()
    return grant


def _cannot_tell() -> UnavailableError:
    return UnavailableError("it cannot check tokens with the bids service")
