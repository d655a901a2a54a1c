"""Why a DLMP is what it is."""

from collections.abc import Iterator

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.core.plain_data import tidy
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.problem.limit_rows import LimitRows
from feedermarket.dayahead.problem.offers import Book
from feedermarket.dayahead.results import DayResult, PeriodResult
from feedermarket.explain import common
from feedermarket.explain.records import (
    ExplainedPrice,
    Explanation,
    LimitContribution,
    MarginalOffer,
)
from feedermarket.grid.radial.tree import Tree

# A schedule this near a limit is at it: in pu, and as a share of a rating.
_AT_LIMIT = {"linear": (1e-7, 1e-6), "ac": (1e-4, 1e-3)}


def explain_day(
    case: Case, result: DayResult, bus: str, period: int, *, participant: str = ""
) -> Explanation:
    """Explain a bus's DLMP in a period, counted from 1, to the operator or to a participant."""
    common.check_question(case.feeder, case.periods, bus, period)
    single, cleared = case.period(period - 1), result.periods[period - 1]
    price = cleared.dlmp[bus]
    explained = ExplainedPrice(
        product="energy",
        price=price,
        parts=vars(cleared.dlmp_parts[bus]),
        limits=_limits(single, cleared, bus, participant),
        marginal_offers=common.shown(_marginal_offers(single, cleared), participant, bus, price),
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
    case: Case, cleared: PeriodResult, bus: str, participant: str
) -> list[LimitContribution]:
    """Under `ac`, the tangent at the published flows stands in for the one that set the prices."""
    if not cleared.binding_limits:
        return []
    network = LimitRows(case).network
    state = _state(network.tree, cleared)
    if case.network_model == "ac":
        network = network.tangent_at(state)
    rows, prices = common.priced_rows(network, cleared.binding_limits)
    per_mw, _ = network.sensitivity(rows)
    amounts = -prices * per_mw[:, network.tree.index[bus]]
    # A limit that the schedule reaches may have all its price in the scenarios.
    reached = network.excess_of(state) > -network.allowance(*_AT_LIMIT[case.network_model])
    limits = [
        limit.model_copy(update={"in_schedule": True}) if reached[row] else limit
        for limit, row in zip(cleared.binding_limits, rows, strict=True)
    ]
    parts = vars(cleared.dlmp_parts[bus])
    return common.contributions(limits, amounts, parts, case.network_model, participant)


def _state(tree: Tree, cleared: PeriodResult) -> Floats:
    """(P, Q, V) by bus, from the published flows and voltages."""
    state = np.zeros((3, tree.size))
    for bus, branch in tree.branch.items():
        flow = cleared.flows[branch.id]
        state[:2, bus] = tree.direction[bus] * np.array([flow.mw, flow.mvar])
    state[2] = [cleared.voltage_pu[bus] ** 2 for bus in tree.index]
    return state


def _marginal_offers(case: Case, cleared: PeriodResult) -> Iterator[MarginalOffer]:
    """A partly accepted block has no reduced cost, so what is left of its DLMP is the reserve's."""
    book = Book.of(case)
    blocks = book.blocks
    accepted = book.fill_blocks(np.array([cleared.awards[u.id].energy_mw for u in case.resources]))
    for owner, offered_mw, accepted_mw, price in zip(
        blocks.owner, blocks.mw, accepted, blocks.sign * blocks.cost, strict=True
    ):
        if common.is_partial(accepted_mw, offered_mw):
            unit = case.resources[owner]
            dlmp = cleared.dlmp[unit.bus]
            reactive_term = -unit.q_ratio * cleared.reactive_price[unit.bus]
            has_reserve = owner in book.reserve_owner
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
