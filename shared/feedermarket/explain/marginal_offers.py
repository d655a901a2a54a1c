"""A period's partly accepted blocks, and what stands between each one's price and its DLMP."""

from collections.abc import Iterator

import numpy as np

from feedermarket.core.plain_data import tidy
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.period_model import PeriodModel
from feedermarket.dayahead.resources import Resource
from feedermarket.dayahead.resources.storage import Storage
from feedermarket.dayahead.results import DayResult
from feedermarket.explain.common import is_partial
from feedermarket.explain.records import MarginalOffer
from feedermarket.grid.connection import figure_at
from feedermarket.numerics.tolerances import WATT_MW


def marginal_offers(case: Case, result: DayResult, model: PeriodModel) -> Iterator[MarginalOffer]:
    """Such a block has no reduced cost, so the rest of its DLMP is its links' and reserve's."""
    offers, resources, now = model.offers, model.period.resources, model.period.number - 1
    blocks, cleared = offers.blocks, result.periods[now]
    linked = {unit.id: unit for unit in case.linked}
    sold_mw = np.array([unit.sold_mw(cleared.awards[unit.id]) for unit in resources])
    accepted = offers.fill_blocks(offers.sign * sold_mw)
    for block, (owner, offered_mw, accepted_mw, price) in enumerate(
        zip(blocks.owner, blocks.mw, accepted, blocks.sign * blocks.cost, strict=True)
    ):
        if not is_partial(accepted_mw, offered_mw):
            continue
        unit = resources[owner]
        dlmp, has_reserve = figure_at(cleared, "dlmp", unit), owner in offers.reserve_owner
        reactive_term = -unit.q_ratio * figure_at(cleared, "reactive_price", unit)
        rest, link_term = dlmp - price - reactive_term, 0.0
        if isinstance(unit, Storage):
            value = cleared.awards[unit.id].stored_energy_value or 0.0
            if block in offers.store_blocks:
                # The block is the charging that it gives up; its owner thinks of what it takes.
                offered_mw, accepted_mw = -offered_mw, accepted_mw - offered_mw
                link_term = value * unit.charge_efficiency
            else:
                link_term = value / unit.discharge_efficiency
        elif unit.id in linked and _ramp_holds(linked[unit.id], result, now, unit.sign * rest):
            # A result has no price of a ramp, so one that holds also takes the reserve's share.
            link_term = rest
        yield MarginalOffer(
            participant=unit.participant,
            resource=unit.id,
            kind=unit.kind,
            bus=unit.bus,
            phases=unit.phases,
            connection=unit.connection,
            offered_mw=offered_mw,
            accepted_mw=tidy(accepted_mw),
            price=price,
            reactive_term=tidy(reactive_term),
            reserve_term=tidy(rest - link_term) if has_reserve else 0.0,
            link_term=tidy(link_term),
            bus_price=dlmp,
        )


def _ramp_holds(unit: Resource, result: DayResult, now: int, move: float) -> bool:
    """Whether a ramp into or out of period `now`, from 0, stops a move of this sign in energy."""
    awards = [period.awards[unit.id] for period in result.periods]
    for link in unit.links(len(awards), result.period_minutes / 60):
        function = link.function
        # A ramp weighs all blocks alike, so the first may stand for the whole energy.
        decisions_mw = np.zeros((len(awards), len(function.now)))
        decisions_mw[:, [0, -2, -1]] = [
            (a.energy_mw, a.reserve_increase_mw, a.reserve_decrease_mw) for a in awards
        ]
        if link.most:
            is_reached = link.at(decisions_mw) > link.most.figure - WATT_MW
            weights = function.now[0], function.before[0]
            if any(w * move > 0 and at for w, at in zip(weights, is_reached[now:], strict=False)):
                return True
    return False
