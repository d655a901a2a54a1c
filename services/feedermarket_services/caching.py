"""Reads that many callers share: of what never changes, and of what must be current."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Hashable
from contextlib import suppress
from typing import Generic, TypeVar

from cachetools import LRUCache

T = TypeVar("T")


class Cache(Generic[T]):
    """What never changes, up to a total size. The least recently used goes first."""

    def __init__(self, most: int, size_of: Callable[[T], int]) -> None:
        self._kept = LRUCache[Hashable, T](most, size_of)
        self._loading: dict[Hashable, asyncio.Task[T]] = {}

    async def get(self, key: Hashable, load: Callable[[], Awaitable[T]]) -> T:
        """Callers that miss together share one load. A failure is not kept."""
        with suppress(KeyError):
            return self._kept[key]
        if key not in self._loading:
            self._loading[key] = asyncio.create_task(self._load(key, load))
        # A caller that leaves must not cancel the others' load.
        return await asyncio.shield(self._loading[key])

    async def _load(self, key: Hashable, load: Callable[[], Awaitable[T]]) -> T:
        try:
            value = await load()
        finally:
            del self._loading[key]
        with suppress(ValueError):  # It is larger than the whole cache.
            self._kept[key] = value
        return value


class Fresh(Generic[T]):
    """Gives each caller a read that began after it asked. Those who wait share the next one."""

    def __init__(self, reads_per_second: float) -> None:
        self._interval_s = 1 / reads_per_second
        self._began_at = -math.inf
        self._turn = asyncio.Lock()
        self._next: asyncio.Task[T] | None = None

    async def get(self, read: Callable[[], Awaitable[T]]) -> T:
        self._next = self._next or asyncio.create_task(self._read(read))
        return await asyncio.shield(self._next)

    async def _read(self, read: Callable[[], Awaitable[T]]) -> T:
        async with self._turn:
            if (wait_s := self._began_at + self._interval_s - time.monotonic()) > 0:
                await asyncio.sleep(wait_s)
            self._next, self._began_at = None, time.monotonic()
            return await read()
