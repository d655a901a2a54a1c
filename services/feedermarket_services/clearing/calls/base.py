"""What the clearing service's calls share."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import cached_property
from typing import Any, TypeVar
from weakref import WeakValueDictionary

from google.protobuf.message import Message

from feedermarket.core.schema import Model, Reason
from feedermarket_services.access import Caller
from feedermarket_services.clearing.tables import answers
from feedermarket_services.database import Work
from feedermarket_services.idempotency import Answers, Claim, once
from feedermarket_services.rpc import Service

M = TypeVar("M", bound=Message)


class _Reasoned(Model):
    reason: Reason


def reason_in(request: Any) -> str:
    return _Reasoned.parse({"reason": request.reason}).reason


class Calls(Service):
    @cached_property
    def _turns(self) -> WeakValueDictionary[tuple[str, str], asyncio.Lock]:
        return WeakValueDictionary()

    def turn(self, name: str, of: str = "market") -> asyncio.Lock:
        """Held by a call that must see a market stand still across its calls to other services."""
        return self._turns.setdefault((of, name), asyncio.Lock())

    @cached_property
    def news(self) -> asyncio.Event:
        """Set when a calendar may have a step to take, so that it need not wait for its time."""
        return asyncio.Event()

    async def write_once(
        self, market_id: str, request: Any, caller: Caller, response_type: type[M], work: Work[M]
    ) -> M:
        """In a market's turn, write, unless the request's key has an answer."""

        async def prepare() -> Work[M]:
            return work

        return await self.act_once(market_id, request, caller, response_type, prepare)

    async def act_once(
        self,
        market_id: str,
        request: Any,
        caller: Caller,
        response_type: type[M],
        prepare: Callable[[], Awaitable[Work[M]]],
    ) -> M:
        """The same, for work that must first be prepared with other services."""
        claim = Claim.of(request, caller)
        async with self.turn(market_id):
            response = await self.database.read(
                lambda sql: Answers(sql, answers, [claim]).recall(claim, response_type)
            )
            if response is None:
                work = await prepare()
                response = await self.database.write(once(answers, claim, response_type, work))
        self.changes.notify()
        self.news.set()
        return response
