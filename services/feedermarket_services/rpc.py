"""What the four services' calls are built from."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import TypeVar

from google.protobuf.message import Message

from feedermarket.api.convert import from_message
from feedermarket.api.v1.identity_pb2 import SyncTokensRequest, SyncTokensResponse
from feedermarket.client import AsyncClient
from feedermarket.client.plans import Plan, call
from feedermarket.core.schema import Model
from feedermarket_services.authentication import Authenticator
from feedermarket_services.changes import Changes
from feedermarket_services.database import Database
from feedermarket_services.settings import Settings

R = TypeVar("R", bound=Model)
T = TypeVar("T")

# Below this, checking a message is quicker than handing it to a thread.
_SMALL_BYTES = 20_000
_SYNC_TIMEOUT_S = 3


class Service:
    """A service has a method for each RPC, named in snake case, of a request and its caller."""

    def __init__(self, settings: Settings, database: Database, peers: AsyncClient) -> None:
        self.settings = settings
        self.database = database
        self.peers = peers
        self.changes = Changes()
        self.authenticator = Authenticator(settings.service_token, self.token_changes)

    async def token_changes(self, cursor: str) -> SyncTokensResponse:
        """The issues and revocations after a cursor, from the service that records them."""
        async with asyncio.timeout(_SYNC_TIMEOUT_S):
            plan: Plan[SyncTokensResponse] = call(SyncTokensRequest, cursor=cursor)
            return await self.peers.execute(plan)

    @asynccontextmanager
    async def background(self) -> AsyncIterator[None]:
        """Does the service's own work for as long as it answers calls."""
        yield


async def off_loop(message: Message, work: Callable[[], T]) -> T:
    """Do work on a message, in a thread if it is big enough to delay other calls."""
    return work() if message.ByteSize() < _SMALL_BYTES else await asyncio.to_thread(work)


async def parsed(record_type: type[R], message: Message) -> R:
    """The record in a message, or an `InputError` with every problem in it."""
    return await off_loop(message, lambda: from_message(record_type, message))
