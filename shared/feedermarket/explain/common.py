"""What the explanations of both markets share."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from operator import attrgetter

import numpy as np

from feedermarket.access.results import PricedLimit
from feedermarket.core.arrays import Floats, Indices
from feedermarket.core.errors import InputError, Problem
from feedermarket.core.plain_data import tidy
from feedermarket.dayahead.results import BindingLimit
from feedermarket.explain.faces import whole_limits
from feedermarket.explain.records import LimitContribution, MarginalOffer
from feedermarket.grid.ac_report import NetworkModel
from feedermarket.grid.connection import connection_faults, figure_at, read_phases, spell_connection
from feedermarket.grid.feeder import Feeder
from feedermarket.grid.network import Network
from feedermarket.grid.places import Place
from feedermarket.numerics.tolerances import NEGLIGIBLE_PRICE, SOLVER_TOLERANCE, WATT_MW

_CONNECTIONS = "wye", "delta"


def check_question(feeder: Feeder, periods: int, asked: Place, period: int) -> Place:
    """The place that is asked about, in the spelling that results have."""
    bus, phases, connection = asked
    problems = []
    try:
        phases = None if phases is None else read_phases(phases)
    except ValueError as error:
        problems.append(Problem("phases", str(error)))
    if connection is not None and (connection := spell_connection(connection)) not in _CONNECTIONS:
        problems.append(Problem("connection", f"must be wye or delta, not {connection!r:.40}"))
    place = Place(bus, phases, connection)
    if (known := next((own for own in feeder.buses if own.id == bus), None)) is None:
        problems.append(Problem("bus", f"the feeder has no bus {bus!r:.202}"))
    elif not problems:
        faults = connection_faults(known, place._asdict())
        problems += (Problem(str(key), fault) for (key,), fault in faults)
    if not 1 <= period <= periods:
        problems.append(Problem("period", f"must be from 1 to {periods}, not {period}"))
    if problems:
        raise InputError(problems)
    return place


def port_prices(result: object, name: str, bus: str) -> dict[str, dict[str, float]]:
    """The fields of an `ExplainedPrice` that hold a bus's published prices by phase."""
    return {
        f"{way}_prices": getattr(result, f"{way}_{name}").get(bus, {}) for way in ("phase", "delta")
    }


def parts_at(result: object, name: str, place: Place) -> dict[str, float]:
    """The published parts of the price at a place."""
    parts = vars(getattr(result, name)[place.bus])
    return {part: figure_at(result, name, place, attrgetter(part)) for part in parts}


def priced_rows(
    network: Network, limits: Collection[BindingLimit | PricedLimit]
) -> tuple[Indices, Floats]:
    """Published limits as the network's rows, and the prices of those rows."""
    row_of = {limit: row for row, limit in enumerate(network.limits)}
    named = [limit.limit for limit in limits]
    if lost := [limit for limit in named if limit not in row_of]:
        raise InputError(f"the result prices {lost[0]}, which the feeder lacks; clear again")
    rows = np.array([row_of[limit] for limit in named], dtype=np.intp)
    return rows, np.array([limit.shadow_price for limit in limits]) / network.scale[rows]


def contributions(
    limits: Sequence[BindingLimit | PricedLimit],
    amounts: Floats,
    parts: Mapping[str, float],
    network_model: NetworkModel,
    participant: str,
) -> list[LimitContribution]:
    """The limits that reach a place, from each one's price times its response there.

    A result does not keep the AC tangents that it was priced on, so under `ac` the responses are
    estimates, which are fitted to the published parts.
    """
    found = []
    is_voltage = np.array([x.limit.is_voltage for x in limits], dtype=bool)
    for part, among in ("congestion", ~is_voltage), ("voltage", is_voltage):
        own = amounts[among]
        is_estimate = network_model != "linear" and abs(own.sum() - parts[part]) > NEGLIGIBLE_PRICE
        if is_estimate:
            own = _fitted(own, parts[part])
        reaches = np.abs(own) > SOLVER_TOLERANCE
        shared = {"part": part, "approximate": bool(is_estimate and reaches.sum() > 1)}
        for position, amount in zip(np.flatnonzero(among)[reaches], own[reaches], strict=True):
            fields = vars(limits[position]) | shared
            if participant:
                del fields["shadow_price"]
            found.append(LimitContribution(**fields, contribution=tidy(amount)))
    return sorted(whole_limits(found), key=lambda limit: -abs(limit.contribution))


def _fitted(amounts: Floats, total: float) -> Floats:
    """Made to add up. That is scaling where they agree in sign, and stays sound if they cancel."""
    weights = np.abs(amounts) if amounts.any() else np.ones_like(amounts)
    fitted: Floats = amounts + (total - amounts.sum()) * weights / weights.sum()
    return fitted


def is_partial(accepted_mw: float, offered_mw: float) -> bool:
    return bool(WATT_MW < accepted_mw < offered_mw - WATT_MW)


def shown(
    offers: Iterable[MarginalOffer], participant: str, bus: str, price: float
) -> list[MarginalOffer]:
    """All the offers, or a participant's own, with the most telling first."""
    visible = (offer for offer in offers if participant in ("", offer.participant))
    return sorted(visible, key=lambda offer: (offer.bus != bus, abs(offer.bus_price - price)))
