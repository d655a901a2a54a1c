"""What a run's inputs are made from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from feedermarket.access.metering import Profile
from feedermarket.api.records import MeterReading
from feedermarket.api.v1 import bids_pb2, grid_pb2
from feedermarket.api.v1 import clearing_pb2 as pb
from feedermarket.client import AsyncClient
from feedermarket.core.errors import InputError, Problem
from feedermarket.core.schema import CheckedModel, Fault, duplicate_ids
from feedermarket.explain.records import Explanation
from feedermarket_services.buses import Buses
from feedermarket_services.database import Database


@dataclass(frozen=True)
class ClosedMarket:
    """What every kind of market has at its gate, and where to find the rest."""

    market: pb.Market
    feeder: grid_pb2.Feeder
    book: Sequence[bids_pb2.BidRevision]
    database: Database
    peers: AsyncClient


@dataclass(frozen=True)
class Frozen:
    """A clearing's inputs, the versions of those that are particular to its kind, and its seed."""

    inputs: pb.RunInputs
    versions: dict[str, object]
    seed: int | None = None


class Readings(CheckedModel):
    """A `SubmitMeterReadingsRequest`, which is also the form in which readings are stored."""

    market_id: str = ""
    readings: tuple[MeterReading, ...] = ()
    profiles: tuple[Profile, ...] = ()
    idempotency_key: str = ""

    @classmethod
    def cross_check(cls, data: object) -> Iterator[Fault]:
        return duplicate_ids(data, "readings")

    def corrected(self, new: "Readings", buses: Buses) -> "Readings":
        """These, with each new series in place of the old one of the same meter."""

        def meter(profile: Profile) -> tuple[str, ...]:
            return profile.participant, profile.bus, *buses.connection_of(profile).values()

        first: dict[object, int] = {}
        if twice := [
            Problem(f"profiles[{index}]", f"has the participant and bus of profiles[{earlier}]")
            for index, profile in enumerate(new.profiles)
            if (earlier := first.setdefault(meter(profile), index)) != index
        ]:
            raise InputError(twice)
        readings = {one.id: one for one in (*self.readings, *new.readings)}
        profiles = {meter(one): one for one in (*self.profiles, *new.profiles)}
        return Readings(readings=readings.values(), profiles=profiles.values())


class Explain(Protocol):
    """Answers for one clearing: to a participant, or with none named, to the operator."""

    def __call__(
        self, bus: str, period: int, *, participant: str, phases: str | None, connection: str | None
    ) -> Explanation: ...


def off_feeder(field: str, items: Sequence[Any], feeder: grid_pb2.Feeder) -> Iterator[Problem]:
    """A fault for each item of a list whose bus, phases or connection the feeder lacks."""
    buses = Buses.of(feeder)
    for index, item in enumerate(items):
        yield from buses.placing_problems(f"{field}[{index}]", item)
