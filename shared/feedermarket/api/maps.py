"""The public part of a feeder: where its buses are, and which are joined."""

from typing import Self

from feedermarket.core.schema import Model
from feedermarket.grid.equipment import Source
from feedermarket.grid.feeder import Branch, Bus, Feeder


class MapBus(Model):
    id: str
    x: float | None = None
    y: float | None = None


class MapLink(Model):
    from_bus: str
    to_bus: str


class FeederMap(Model):
    """A feeder's buses and their links, with no impedance, rating or load."""

    substation: str
    buses: tuple[MapBus, ...]
    links: tuple[MapLink, ...]
    other_sources: tuple[str, ...]

    @classmethod
    def of(cls, feeder: Feeder) -> Self:
        # Parallel circuits are one link, or the map would tell which are doubled.
        pairs = {frozenset(span[1:]): span for span in feeder.spans}.values()
        return cls(
            substation=feeder.substation,
            buses=[MapBus(id=bus.id, x=bus.x, y=bus.y) for bus in feeder.buses],
            links=[MapLink(from_bus=span.from_bus, to_bus=span.to_bus) for span in pairs],
            other_sources=[own.bus for own in feeder.all_sources if own.bus != feeder.substation],
        )


def outline_of(chart: FeederMap) -> Feeder:
    """A balanced feeder of that shape, for drawing alone: its electrical figures mean nothing."""
    return Feeder.model_construct(
        base_mva=1.0,
        substation=chart.substation,
        substation_voltage_pu=1.0,
        buses=tuple(
            Bus.model_construct(**vars(bus), kv=1.0, v_min_pu=1.0, v_max_pu=1.0)
            for bus in chart.buses
        ),
        branches=tuple(
            Branch.model_construct(id=str(number), **vars(link), r_pu=0.0, x_pu=0.0)
            for number, link in enumerate(chart.links)
        ),
        sources=tuple(Source(bus=bus) for bus in chart.other_sources),
    )
