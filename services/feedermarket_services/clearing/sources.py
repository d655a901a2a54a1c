"""What a run's inputs are made from."""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from feedermarket.access.metering import Profile
from feedermarket.api.records import MarketTerms, MeterReading
from feedermarket.api.v1 import bids_pb2, grid_pb2
from feedermarket.api.v1 import clearing_pb2 as pb
from feedermarket.core.errors import InputError, Problem
from feedermarket.core.schema import CheckedModel, Fault, duplicate_ids
from feedermarket.explain.records import Explanation
from feedermarket.grid.outages import Outage
from feedermarket_services.buses import Buses


@dataclass
class Gathered:
    """A market's inputs as they stand. Each kind of market adds its own to the common ones."""

    market: pb.Market
    terms: MarketTerms
    feeder: grid_pb2.Feeder
    book: list[bids_pb2.BidRevision]
    outages: list[Outage]
    is_trial: bool
    # For the resources that are now registered below their bids.
    deratings: list[Outage] = field(default_factory=list)
    # By input, a mark that changes with it. An input that is as usual has none.
    versions: dict[str, object] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    # By participant: what it should know of how its bids were taken.
    remarks: list[tuple[str, str]] = field(default_factory=list)

    def mark(self, name: str, content: Iterable[object]) -> None:
        """Give an input that has no version of its own a digest for one, unless it is empty."""
        if texts := [*map(str, content)]:
            self.versions[name] = hashlib.sha256(json.dumps(texts).encode()).hexdigest()[:12]


# Makes a clearing's inputs, checked and with every default written out.
Freeze = Callable[[pb.StartClearingRequest], pb.RunInputs]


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
