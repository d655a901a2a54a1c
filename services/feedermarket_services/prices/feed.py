"""Publications for subscribers, each of whom reads the table at its own pace.

Nothing is queued for a subscriber, so a slow one holds up no other and takes no memory. Those who
have come equally far share one query.
"""

import asyncio
from collections.abc import AsyncIterator

import sqlalchemy as sa

from feedermarket.api.v1 import prices_pb2 as pb
from feedermarket.core.errors import InputError, Problem
from feedermarket_services.changes import Changes
from feedermarket_services.database import Database
from feedermarket_services.paging import read_position
from feedermarket_services.prices import store
from feedermarket_services.prices.tables import publications

BATCH = 200
# How long a query waits for others who want the same.
_GATHER_S = 0.01


class Feed:
    def __init__(self, database: Database, changes: Changes) -> None:
        self._database = database
        self._changes = changes
        self._gathering: dict[tuple[str, int], asyncio.Task[list[pb.Publication]]] = {}

    async def after(self, cursor: str, market_id: str) -> AsyncIterator[pb.Publication]:
        """Every publication after a cursor, of one market or of all."""
        seen = read_position(cursor, "cursor")
        # As after a restore from a backup. Waiting at such a cursor would skip publications.
        if seen and seen > await self._database.read(store.last_position):
            raise InputError([Problem("cursor", "is beyond the latest publication")])
        async for _ in self._changes.follow():
            more = True
            while more:
                batch = await self._shared_read(market_id, seen)
                for publication in batch:
                    seen = int(publication.cursor)
                    yield publication
                more = len(batch) == BATCH

    async def _shared_read(self, market_id: str, seen: int) -> list[pb.Publication]:
        if (market_id, seen) not in self._gathering:
            self._gathering[market_id, seen] = asyncio.create_task(self._read(market_id, seen))
        # A subscriber that leaves must not cancel the others' query.
        return await asyncio.shield(self._gathering[market_id, seen])

    async def _read(self, market_id: str, seen: int) -> list[pb.Publication]:
        await asyncio.sleep(_GATHER_S)
        # Nobody joins a query that has begun, since it may miss what woke them.
        del self._gathering[market_id, seen]

        def read(connection: sa.Connection) -> list[pb.Publication]:
            position = publications.c.position
            query = store.of_market(market_id).where(position > seen).order_by(position)
            return [store.describe(row) for row in connection.execute(query.limit(BATCH))]

        return await self._database.read(read)
