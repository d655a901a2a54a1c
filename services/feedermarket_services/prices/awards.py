"""One participant's part of a cleared period: its awards, and the prices at their connections."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

from feedermarket.api.v1 import prices_pb2 as pb
from feedermarket.api.v1.results_pb2 import PeriodResult
from feedermarket.core.price_limits import settled_prices
from feedermarket.grid.connection import figure_at, read_phases
from feedermarket.grid.places import Place


def awards_in(period: PeriodResult, owned: Mapping[str, pb.ResourcePlace]) -> pb.PeriodAwards:
    awards = [entry for entry in period.awards if entry.key in owned]
    answer = pb.PeriodAwards(period=period.period, start=period.start, awards=awards)
    prices = _prices_at(period, {place.bus for place in owned.values() if place.bus})
    limits = {field.name: value for field, value in period.ListFields()}
    for entry in awards:
        if (place := owned[entry.key]).bus:
            answer.prices.add(key=entry.key, value=_price_at(prices, limits, place))
    return answer


def _price_at(
    prices: SimpleNamespace, limits: Mapping[str, Any], own: pb.ResourcePlace
) -> pb.ResourcePrice:
    place = Place(own.bus, own.phases or None, own.connection or None)
    unlimited = figure_at(prices, "dlmp", place), figure_at(prices, "reactive_price", place)
    dlmp, reactive_price = settled_prices(limits, *unlimited, own.q_ratio)
    phases = place.phases or "".join(prices.phase_dlmp.get(place.bus, ()))
    return pb.ResourcePrice(
        bus=place.bus,
        phases=read_phases(phases) if phases else None,
        connection=place.connection,
        dlmp=dlmp,
        reactive_price=reactive_price,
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
