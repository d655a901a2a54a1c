"""Why a DLMP is what it is."""

from collections.abc import Iterator

import numpy as np

from feedermarket.core.plain_data import tidy
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.period import Period
from feedermarket.dayahead.period_model import PeriodModel
from feedermarket.dayahead.results import DayResult, PeriodResult
from feedermarket.explain import common
from feedermarket.explain.records import (
    ExplainedPrice,
    Explanation,
    LimitContribution,
    MarginalOffer,
)
from feedermarket.numerics.tolerances import BROKEN, Leeway

# A schedule this near a limit is at it. The lossless model's flows are exact but for rounding.
_AT_LIMIT = {"linear": Leeway(1e-7, 1e-6), "ac": BROKEN}


def explain_day(
    case: Case, result: DayResult, bus: str, period: int, *, participant: str = ""
) -> Explanation:
    """Explain a bus's DLMP in a period, counted from 1, to the operator or to a participant."""
    common.check_question(case.feeder, case.periods, bus, period)
    model, cleared = PeriodModel(Period.of(case, period - 1)), result.periods[period - 1]
    price = cleared.dlmp[bus]
    explained = ExplainedPrice(
        product="energy",
        price=price,
        parts=vars(cleared.dlmp_parts[bus]),
        limits=_limits(model, cleared, bus, participant),
        marginal_offers=common.shown(_marginal_offers(model, cleared), participant, bus, price),
    )
    return Explanation(
        bus=bus,
        period=period,
        start=cleared.start,
        network_model=result.network_model,
        participant=participant,
        prices=[explained],
        wholesale_price=cleared.wholesale_price,
        reactive_price=cleared.reactive_price[bus],
        utilization_price=cleared.utilization_price,
    )


def _limits(
    model: PeriodModel, cleared: PeriodResult, bus: str, participant: str
) -> list[LimitContribution]:
    """Under `ac`, the tangent at the published flows stands in for the one that set the prices."""
    if not cleared.binding_limits:
        return []
    network, network_model = model.limits.network, model.period.network_model
    voltage_pu = np.array([cleared.voltage_pu[name] for name in network.buses])
    state = network.published_state(cleared.flows, voltage_pu)
    if network_model == "ac":
        network = network.tangent_at(state)
    rows, prices = common.priced_rows(network, cleared.binding_limits)
    per_mw, _ = network.sensitivity(rows)
    amounts = -prices * per_mw[:, network.buses[bus]]
    # A limit that the schedule reaches may have all its price in the scenarios.
    reached = network.excess(state) > -network.allowance(_AT_LIMIT[network_model])
    limits = [
        limit.model_copy(update={"in_schedule": True}) if reached[row] else limit
        for limit, row in zip(cleared.binding_limits, rows, strict=True)
    ]
    parts = vars(cleared.dlmp_parts[bus])
    return common.contributions(limits, amounts, parts, network_model, participant)


def _marginal_offers(model: PeriodModel, cleared: PeriodResult) -> Iterator[MarginalOffer]:
    """A partly accepted block has no reduced cost, so what is left of its DLMP is the reserve's."""
    offers, resources = model.offers, model.period.resources
    blocks = offers.blocks
    accepted = offers.fill_blocks(np.array([cleared.awards[u.id].energy_mw for u in resources]))
    for owner, offered_mw, accepted_mw, price in zip(
        blocks.owner, blocks.mw, accepted, blocks.sign * blocks.cost, strict=True
    ):
        if common.is_partial(accepted_mw, offered_mw):
            unit = resources[owner]
            dlmp = cleared.dlmp[unit.bus]
            reactive_term = -unit.q_ratio * cleared.reactive_price[unit.bus]
            has_reserve = owner in offers.reserve_owner
            yield MarginalOffer(
                participant=unit.participant,
                resource=unit.id,
                kind=unit.kind,
                bus=unit.bus,
                offered_mw=offered_mw,
                accepted_mw=tidy(accepted_mw),
                price=price,
                reactive_term=tidy(reactive_term),
                reserve_term=tidy(dlmp - price - reactive_term) if has_reserve else 0.0,
                bus_price=dlmp,
            )
