"""How power, money and time are labelled for people. Files and JSON keep MW and RFC 3339."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from statistics import median
from typing import Protocol, Self
from zoneinfo import ZoneInfo

from feedermarket.core.phrases import SMALL_MW
from feedermarket.grid.feeder import Feeder

_SMALL_FEEDER_MW = 1
_LOW_VOLTAGE_KV = 1


class Market(Protocol):
    """A case or an auction."""

    @property
    def feeder(self) -> Feeder: ...

    @property
    def currency(self) -> str | None: ...


def cash(amount: float | Decimal) -> str:
    """Money with no currency, for under a heading that states it."""
    return f"{amount:z,.2f}"


@dataclass(frozen=True)
class Units:
    """The units of one market's figures. Prices are per MWh on every feeder, as they are bid."""

    in_kw: bool = False
    currency: str | None = None

    @classmethod
    def of(cls, market: Market) -> Self:
        return cls.for_feeder(market.feeder, market.currency)

    @classmethod
    def for_feeder(cls, feeder: Feeder, currency: str | None = None) -> Self:
        """In kW if its nominal load is small or, where it states none, its voltage is low."""
        if load_mw := sum(abs(bus.nominal_mw) for bus in feeder.buses):
            return cls(load_mw < _SMALL_FEEDER_MW, currency)
        return cls(median(bus.kv for bus in feeder.buses) <= _LOW_VOLTAGE_KV, currency)

    @classmethod
    def for_figures(cls, figures_mw: Iterable[float], currency: str | None = None) -> Self:
        """For a participant, who may not see the feeder: in kW if all its figures are small."""
        return cls(0 < max(map(abs, figures_mw), default=0) < SMALL_MW, currency)

    @property
    def scale(self) -> int:
        """By which MW and MWh are multiplied."""
        return 1000 if self.in_kw else 1

    @property
    def power_unit(self) -> str:
        return "kW" if self.in_kw else "MW"

    @property
    def energy_unit(self) -> str:
        return f"{self.power_unit}h"

    @property
    def money_unit(self) -> str:
        return self.currency or "money"

    @property
    def price_unit(self) -> str:
        return f"{self.money_unit} per MWh"

    @property
    def access_price_unit(self) -> str:
        return f"{self.money_unit} per MW and hour"

    @property
    def in_currency(self) -> str:
        """To end a title: ', in EUR', or nothing if the market states no currency."""
        return f", in {self.currency}" if self.currency else ""

    def figure(self, mw: float, mw_decimals: int = 3) -> str:
        """MW or MWh, for under a heading. What would read as 0 gets more decimals."""
        usual, finest = (2, 3) if self.in_kw else (mw_decimals, max(mw_decimals, 5))
        value = mw * self.scale
        is_lost = round(value, finest) and not round(value, usual)
        return f"{value:z,.{finest if is_lost else usual}f}"

    def power(self, mw: float, mw_decimals: int = 3) -> str:
        return f"{self.figure(mw, mw_decimals)} {self.power_unit}"

    def energy(self, mwh: float) -> str:
        return f"{self.figure(mwh)} {self.energy_unit}"

    def money(self, amount: float | Decimal, decimals: int = 2) -> str:
        return f"{amount:z,.{decimals}f} {self.currency or ''}".rstrip()


def offset_label(instant: datetime) -> str:
    """'UTC', 'UTC+2' or 'UTC-3:30'."""
    sign, hours, minutes = (text := f"{instant:%z}")[0], int(text[1:3]), text[3:5]
    if minutes == "00":
        return f"UTC{sign}{hours}" if hours else "UTC"
    return f"UTC{sign}{hours}:{minutes}"


def clock_label(first: datetime, zone: str | None) -> str:
    """The clock that a market's times are on: its zone, or else the offset of its start."""
    return zone or offset_label(first)


def time_label(instant: datetime, zone: str | None, form: str = "%H:%M") -> str:
    """On the market's clock. A time that it shows twice is followed by its offset."""
    local = instant.astimezone(ZoneInfo(zone)) if zone else instant
    is_repeated = local.replace(fold=1 - local.fold).utcoffset() != local.utcoffset()
    return local.strftime(form) + f" {offset_label(local)}" * is_repeated


def moment_label(instant: datetime, zone: str | None) -> str:
    """In full: '2026-07-01 12:00, Europe/Berlin'."""
    return f"{time_label(instant, zone, '%Y-%m-%d %H:%M')}, {clock_label(instant, zone)}"


def time_labels(starts: Sequence[datetime], zone: str | None) -> list[str]:
    """For the rows of a table, with dates if there are several."""
    form = "%H:%M" if starts[0].date() == starts[-1].date() else "%m-%d %H:%M"
    return [time_label(start, zone, form) for start in starts]
