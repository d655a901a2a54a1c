"""Explanations of published prices. Participants may ask, so the work is bounded."""

import asyncio

from feedermarket.api.convert import to_message
from feedermarket.api.status import NotFoundError
from feedermarket.api.v1 import clearing_pb2 as pb
from feedermarket_services.caching import Cache
from feedermarket_services.clearing import markets, runs
from feedermarket_services.clearing.kinds import kind_of
from feedermarket_services.clearing.sources import Explain
from feedermarket_services.database import Database

# Reading a run back costs far more than a question about it, and a published run never changes.
_RUNS_KEPT = 4


class Explainer:
    def __init__(self, database: Database) -> None:
        self._database = database
        # One question at a time leaves the other threads to the market's own calls.
        self._turn = asyncio.Lock()
        self._recent = Cache[Explain](_RUNS_KEPT, lambda _: 1)

    async def answer(self, request: pb.ExplainPriceRequest) -> pb.ExplainPriceResponse:
        market = await self._database.read(lambda sql: markets.get(sql, request.market_id))
        if not (run_id := market.clearing_run_id):
            raise NotFoundError(f"market {request.market_id!r} has no published clearing")
        async with self._turn:
            explain = await self._recent.get(run_id, lambda: self._read(run_id))
            explanation = await asyncio.to_thread(
                explain,
                request.bus,
                request.period,
                participant=request.participant,
                phases=request.phases or None,
                connection=request.connection or None,
            )
        return to_message(pb.ExplainPriceResponse, explanation=explanation)

    async def _read(self, run_id: str) -> Explain:
        inputs = await self._database.read(lambda sql: runs.inputs_of(sql, run_id))
        parts = await self._database.read(lambda sql: runs.parts_without_statements(sql, run_id))
        return await asyncio.to_thread(kind_of(inputs).explainer, inputs, parts)
