"""All that the clearing service needs to know of a kind of market."""

from collections.abc import Callable, Sequence
from typing import Protocol

import sqlalchemy as sa

from feedermarket.api.outcomes import Outcome
from feedermarket.api.records import MarketTerms
from feedermarket.api.v1 import clearing_pb2 as pb
from feedermarket.api.v1 import grid_pb2, market_pb2
from feedermarket.api.v1.results_pb2 import OutcomePart
from feedermarket.client import AsyncClient
from feedermarket.execution.tasks import Executor, OnProgress
from feedermarket_services.clearing import auction, dayahead
from feedermarket_services.clearing.sources import Explain, Freeze, Gathered, Readings
from feedermarket_services.database import Database


class Kind(Protocol):
    def check_terms(
        self, sql: sa.Connection, terms: MarketTerms, feeder: grid_pb2.Feeder, /
    ) -> None:
        """Refuse terms on which no clearing could start."""

    async def gather(self, gathered: Gathered, database: Database, peers: AsyncClient, /) -> Freeze:
        """Add the inputs that are particular to this kind, with their versions."""

    def check_readings(self, cleared: pb.RunInputs, new: Readings, /) -> None:
        """Raise `InputError` unless these could be some of a cleared market's readings."""

    def settlement_inputs(self, cleared: pb.RunInputs, readings: Readings, /) -> pb.RunInputs:
        """A clearing's inputs with all the readings so far, if they are enough."""

    def owners(self, inputs: pb.RunInputs, /) -> dict[str, str]:
        """Each bid's participant."""

    def explainer(self, cleared: pb.RunInputs, parts: Sequence[OutcomePart], /) -> Explain:
        """What explains the prices of a clearing with these inputs and this outcome."""

    def compute(
        self,
        frozen: pb.RunInputs,
        cleared_parts: Callable[[], Sequence[OutcomePart]],
        executor: Executor,
        on_progress: OnProgress,
        /,
    ) -> Outcome:
        """A run's outcome. A settlement asks for that of its clearing."""


_KINDS: dict[str | None, Kind] = {"day_ahead": dayahead, "auction": auction}


def kind_of(message: market_pb2.MarketTerms | pb.RunInputs) -> Kind:
    return _KINDS[message.WhichOneof("kind")]
