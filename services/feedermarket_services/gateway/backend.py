"""The services as one user sees them, over channels that all users share."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass

from starlette.requests import HTTPConnection

from feedermarket.api.tokens import is_token, sha256_of
from feedermarket.client import AsyncClient, AuthenticationError, LimitError, Token
from feedermarket_services.gateway.guards import address_of
from feedermarket_services.limits import Buckets

_log = logging.getLogger(__name__)

_REFUSALS_PER_SECOND, _REFUSALS_AT_ONCE = 1.0, 30
# So many strange tokens are tried at a time, lest a burst of guesses outrun their count.
_STRANGERS_AT_ONCE = 32


@dataclass(frozen=True)
class User:
    """Whose a token is, and a client with its rights and no others."""

    token: Token
    client: AsyncClient


class Backend:
    def __init__(self, anonymous: AsyncClient) -> None:
        self._anonymous = anonymous
        self._refusals = Buckets(_REFUSALS_PER_SECOND, _REFUSALS_AT_ONCE)
        # Hashes of tokens that have worked, which a guesser at the same address cannot lock out.
        self._familiar: set[str] = set()
        self._strangers = asyncio.Semaphore(_STRANGERS_AT_ONCE)

    async def identify(self, request: HTTPConnection, token: str) -> User:
        """Ask whose a token is. Raises `AuthenticationError`, or `LimitError` to a guesser."""
        async with self._trying(address_of(request.scope), sha256_of(token)):
            if not is_token(token):
                raise AuthenticationError("the token is unknown")
            client = self._anonymous.with_token(token)
            return User(await client.whoami(), client)

    @asynccontextmanager
    async def _trying(self, address: str, sha256: str) -> AsyncIterator[None]:
        if sha256 in self._familiar:
            try:
                yield
            except AuthenticationError:
                self._familiar.discard(sha256)
                raise
            return
        async with self._strangers:
            if wait_s := self._refusals.wait_s(address):
                raise LimitError("too many wrong tokens have come from this address", wait_s)
            try:
                yield
            except AuthenticationError as refusal:
                self._refusals.take(address)
                _log.warning("refused a token from %s: %s", address, refusal)
                raise
        self._familiar.add(sha256)
