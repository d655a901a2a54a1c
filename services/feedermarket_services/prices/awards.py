"""One participant's part of a cleared period: its awards, and the prices at their connections.

A period is indexed once, since every participant asks for its own as soon as it is published.
"""

from collections import defaultdict
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

from feedermarket.api.v1 import prices_pb2 as pb
from feedermarket.api.v1.auction_pb2 import AuctionPeriod
from feedermarket.api.v1.results_pb2 import PeriodResult
from feedermarket.core.price_limits import settled_prices
from feedermarket.grid.connection import figure_at, read_phases
from feedermarket.grid.places import Place
from feedermarket_services.prices.store import Bids, Placing


class AwardIndex:
    def __init__(self, period: PeriodResult) -> None:
        self._period = period
        self._positions = {entry.key: index for index, entry in enumerate(period.awards)}
        self._prices = _prices_in(period)
        self._limits = {field.name: value for field, value in period.ListFields()}
        self._found: dict[Placing, pb.ResourcePrice] = {}

    def of(self, owned: Bids) -> pb.PeriodAwards:
        period = self._period
        answer = pb.PeriodAwards(period=period.period, start=period.start)
        for position in sorted(self._positions[key] for key in owned if key in self._positions):
            entry = period.awards[position]
            answer.awards.append(entry)
            if placing := owned[entry.key]:
                if placing not in self._found:
                    self._found[placing] = _price_at(self._prices, self._limits, *placing)
                answer.prices.add(key=entry.key, value=self._found[placing])
        return answer


class AccessIndex:
    def __init__(self, period: AuctionPeriod) -> None:
        self._period = period
        self._positions = defaultdict[str, list[int]](list)
        for index, award in enumerate(period.awards):
            self._positions[award.participant].append(index)

    def of(self, participant: str) -> pb.AccessAwards:
        period = self._period
        awards = [period.awards[position] for position in self._positions.get(participant, ())]
        return pb.AccessAwards(period=period.period, start=period.start, awards=awards)


def _price_at(
    prices: SimpleNamespace, limits: Mapping[str, Any], place: Place, q_ratio: float
) -> pb.ResourcePrice:
    unlimited = figure_at(prices, "dlmp", place), figure_at(prices, "reactive_price", place)
    dlmp, reactive_price = settled_prices(limits, *unlimited, q_ratio)
    phases = place.phases or "".join(prices.phase_dlmp.get(place.bus, ()))
    return pb.ResourcePrice(
        bus=place.bus,
        phases=read_phases(phases) if phases else None,
        connection=place.connection,
        dlmp=dlmp,
        reactive_price=reactive_price,
    )


def _prices_in(period: PeriodResult) -> SimpleNamespace:
    """The fields that `figure_at` reads. Decoding all would cost far more."""
    fields: dict[str, Any] = {}
    for name in "dlmp", "reactive_price":
        fields[name] = {bus.key: bus.value for bus in getattr(period, name)}
        for by_port in f"phase_{name}", f"delta_{name}":
            fields[by_port] = {
                bus.key: {port.key: port.value for port in bus.value}
                for bus in getattr(period, by_port)
            }
    return SimpleNamespace(**fields)
