"""One participant's part of a cleared period: its awards, and the prices at their connections."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

from feedermarket.api.v1 import prices_pb2 as pb
from feedermarket.api.v1.results_pb2 import PeriodResult
from feedermarket.grid.connection import figure_at, read_phases
from feedermarket.grid.places import Place


def awards_in(period: PeriodResult, owned: Mapping[str, Place | None]) -> pb.PeriodAwards:
    awards = [entry for entry in period.awards if entry.key in owned]
    answer = pb.PeriodAwards(period=period.period, start=period.start, awards=awards)
    prices = _prices_at(period, {place.bus for place in owned.values() if place})
    for entry in awards:
        if place := owned[entry.key]:
            answer.prices.add(key=entry.key, value=_price_at(prices, place))
    return answer


def _price_at(prices: SimpleNamespace, place: Place) -> pb.ResourcePrice:
    phases = place.phases or "".join(prices.phase_dlmp.get(place.bus, ()))
    return pb.ResourcePrice(
        bus=place.bus,
        phases=read_phases(phases) if phases else None,
        connection=place.connection,
        dlmp=figure_at(prices, "dlmp", place),
        reactive_price=figure_at(prices, "reactive_price", place),
    )


def _prices_at(period: PeriodResult, buses: set[str]) -> SimpleNamespace:
    """The fields that `figure_at` reads, for some buses. Decoding all would cost far more."""
    fields: dict[str, Any] = {}
    for name in "dlmp", "reactive_price":
        fields[name] = {bus.key: bus.value for bus in getattr(period, name) if bus.key in buses}
        for by_port in f"phase_{name}", f"delta_{name}":
            fields[by_port] = {
                bus.key: {port.key: port.value for port in bus.value}
                for bus in getattr(period, by_port)
                if bus.key in buses
            }
    return SimpleNamespace(**fields)
