"""Reads that callers share."""

import asyncio

import pytest

from feedermarket_services.caching import Cache, Fresh


def test_a_cache_loads_once_and_keeps_within_its_size():
    cache, loaded = Cache(5, len), []

    async def get(text):
        async def load():
            loaded.append(text)
            return text or 1 / 0

        return await cache.get(text, load)

    async def scenario():
        assert await asyncio.gather(get("abc"), get("abc")) == ["abc", "abc"]
        for text in "de", "abc", "f", "abc", "de", "too long", "too long":
            assert await get(text) == text
        for _ in range(2):
            with pytest.raises(ZeroDivisionError):
                await get("")

    asyncio.run(scenario())
    assert loaded == ["abc", "de", "f", "de", "too long", "too long", "", ""]


def test_a_fresh_read_began_after_each_of_its_callers_asked():
    async def scenario():
        fresh, begun, finish = Fresh(1000), asyncio.Event(), asyncio.Event()
        numbers = iter(range(10))

        async def read():
            number = next(numbers)
            begun.set()
            await finish.wait()
            return number

        first = asyncio.create_task(fresh.get(read))
        await begun.wait()
        leaver, *later = (asyncio.create_task(fresh.get(read)) for _ in range(4))
        await asyncio.sleep(0)
        leaver.cancel()
        finish.set()
        return await asyncio.gather(first, *later)

    assert asyncio.run(scenario()) == [0, 1, 1, 1]
