"""Why a DLMP is what it is."""

import numpy as np

from feedermarket.core.price_limits import settled_prices
from feedermarket.dayahead.ac.linearising import AcPeriod
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.period import Period
from feedermarket.dayahead.period_model import PeriodModel
from feedermarket.dayahead.results import DayResult, PeriodResult
from feedermarket.explain import common
from feedermarket.explain.marginal_offers import marginal_offers
from feedermarket.explain.records import ExplainedPrice, Explanation, LimitContribution
from feedermarket.grid.connection import figure_at
from feedermarket.grid.places import Place
from feedermarket.numerics.tolerances import BROKEN, Leeway

# A schedule this near a limit is at it. The lossless model's flows are exact but for rounding.
_AT_LIMIT = Leeway(1e-7, 1e-6)


def explain_day(
    case: Case,
    result: DayResult,
    bus: str,
    period: int,
    *,
    participant: str = "",
    phases: str | None = None,
    connection: str | None = None,
) -> Explanation:
    """Explain a bus's DLMP in a period, counted from 1, to the operator or to a participant.

    With `phases` or `connection`, it is the price of what is connected so.
    """
    place = common.check_question(case.feeder, case.periods, Place(bus, phases, connection), period)
    model, cleared = PeriodModel(Period.of(case, period - 1)), result.periods[period - 1]
    price, offers = figure_at(cleared, "dlmp", place), marginal_offers(case, result, model)
    parts = common.parts_at(cleared, "dlmp_parts", place)
    settled, _ = settled_prices(cleared, price, 0.0, 0.0)
    explained = ExplainedPrice(
        product="energy",
        price=price,
        parts=parts,
        limits=_limits(model, cleared, place, parts, participant),
        marginal_offers=common.shown(offers, participant, bus, price),
        **common.port_prices(cleared, "dlmp", bus),
    )
    return Explanation(
        **place._asdict(),
        period=period,
        start=cleared.start,
        network_model=result.network_model,
        participant=participant,
        prices=[explained],
        wholesale_price=cleared.wholesale_price,
        reactive_price=figure_at(cleared, "reactive_price", place),
        utilization_price=cleared.utilization_price,
        penalty_part=cleared.penalty_part.get(bus),
        settled_price=None if settled == price else settled,
        export_price=model.period.trade.export_price,
        position_mw=None if participant else cleared.position_mw,
        trade_limits=() if participant else cleared.trade_limits,
    )


def _limits(
    model: PeriodModel,
    cleared: PeriodResult,
    place: Place,
    parts: dict[str, float],
    participant: str,
) -> list[LimitContribution]:
    """The tangent at the published schedule stands in for the one that set the prices."""
    if not cleared.binding_limits:
        return []
    network, network_model = model.limits.network, model.period.network_model
    injection_mw = np.array([u.sold_mw(cleared.awards[u.id]) for u in model.period.resources])
    excess = model.limits.excess(injection_mw)
    if network_model != "linear":
        ac = AcPeriod(model, network.controls.read(cleared.taps, cleared.capacitors))
        point = ac.toward(injection_mw, None)
        network, excess = network.tangent_at(point.state), point.excess
    rows, prices = common.priced_rows(network, cleared.binding_limits)
    per_mw, _ = network.sensitivity(rows)
    amounts = -prices * per_mw[:, network.places.index(place)]
    # A limit that the schedule reaches may have all its price in the scenarios.
    reached = excess > -network.allowance(_AT_LIMIT if network_model == "linear" else BROKEN)
    limits = [
        limit.model_copy(update={"in_schedule": True}) if reached[row] else limit
        for limit, row in zip(cleared.binding_limits, rows, strict=True)
    ]
    return common.contributions(limits, amounts, parts, network_model, participant)
