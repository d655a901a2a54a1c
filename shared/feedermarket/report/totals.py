"""A day's totals of trade, storage and deviations, which the page and the terminal share."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal

from feedermarket.core.errors import listed
from feedermarket.core.money import Statement
from feedermarket.core.phrases import counted
from feedermarket.dayahead.results import DayResult, SettledPeriod, Settlement
from feedermarket.report.labels import Units

_MOST_NAMED = 3
_DEVIATION_ITEMS = "uninstructed_deviation", "uninstructed_reactive", "deviation_penalty"


@dataclass
class Deviation:
    """What one resource injected short of its instructions and over them, and the money for it."""

    resource: str
    participant: str
    short_mwh: float = 0.0
    over_mwh: float = 0.0
    received: Decimal = Decimal(0)
    penalty: Decimal = Decimal(0)


def uninstructed(settlement: Settlement) -> list[Deviation]:
    """The resources that did not follow their instructions, the furthest from them first."""
    found: dict[str, Deviation] = {}
    for statement in settlement.statements:
        for line in statement.lines if statement.role == "participant" else ():
            if line.item in _DEVIATION_ITEMS:
                own = found.setdefault(line.resource, Deviation(line.resource, statement.account))
                if line.item == "deviation_penalty":
                    own.penalty -= line.amount
                else:
                    own.received += line.amount
                if line.item == "uninstructed_deviation":
                    own.short_mwh += max(-float(line.quantity), 0)
                    own.over_mwh += max(float(line.quantity), 0)
    return sorted(found.values(), key=lambda own: -(own.short_mwh + own.over_mwh))


def deviation_columns(units: Units) -> tuple[str, ...]:
    energies = (f"{side} {units.energy_unit}" for side in ("Short", "Over"))
    amounts = (f"{item} {units.currency or ''}".rstrip() for item in ("Received", "Penalty"))
    return "Resource", "Participant", *energies, *amounts


def uninstructed_total(deviations: list[Deviation], units: Units) -> str:
    if not deviations:
        return "none"
    short, over = sum(d.short_mwh for d in deviations), sum(d.over_mwh for d in deviations)
    return (
        f"{units.energy(short)} short and {units.energy(over)} over, "
        f"by {counted(len(deviations), 'resource')}"
    )


def unmetered_note(settlement: Settlement) -> str:
    """Empty if every resource has a reading."""
    if not (names := settlement.unmetered):
        return ""
    return (
        f"No reading, so taken to have done as instructed: {counted(len(names), 'resource')} "
        f"({listed(names, _MOST_NAMED)})"
    )


def balancing_trade(statements: Iterable[Statement], units: Units) -> str:
    """What the DSO bought and sold at the substation after the schedule. Empty if nothing."""
    mwh, amount = defaultdict[str, float](float), defaultdict[str, Decimal](Decimal)
    for line in (line for s in statements if s.role == "wholesale" for line in s.lines):
        mwh[line.item] += abs(float(line.quantity))
        amount[line.item] += line.amount
    sides = ("balancing_purchase", "bought", 1), ("balancing_sale", "sold", -1)
    return ", and ".join(
        f"{units.energy(mwh[item])} {verb} for {units.money(sign * amount[item])}"
        for item, verb, sign in sides
        if mwh[item]
    )


def curtailed_mw(period: SettledPeriod) -> tuple[float, float]:
    """The output that is spilled, and the load that is shed."""
    deliveries = period.deliveries.values()
    return sum(own.spill_mw for own in deliveries), sum(own.shed_mw for own in deliveries)


def storage_total(result: DayResult, units: Units) -> str:
    """What the stores are scheduled to do. Empty if there are none."""
    stores = [name for name, a in result.periods[0].awards.items() if a.stored_mwh is not None]
    if not stores:
        return ""
    by_period = [[period.awards[name] for name in stores] for period in result.periods]
    awards, hours = [a for own in by_period for a in own], result.period_minutes / 60
    charged_mwh = hours * sum(award.charge_mw or 0 for award in awards)
    discharged_mwh = hours * sum(award.discharge_mw or 0 for award in awards)
    held_mwh = sum(award.stored_mwh or 0 for award in by_period[-1])
    return (
        f"{counted(len(stores), 'store')}: {units.energy(charged_mwh)} charged, "
        f"{units.energy(discharged_mwh)} discharged, {units.energy(held_mwh)} held at the end"
    )
