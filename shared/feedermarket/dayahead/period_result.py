"""A cleared period's arrays, as the result that is published."""

import numpy as np

from feedermarket.core.arrays import Floats
from feedermarket.core.plain_data import by_id, records, tidy
from feedermarket.dayahead.ac.audit import Audit
from feedermarket.dayahead.certificate.bounds import Certified
from feedermarket.dayahead.pricing.prices import price_parts
from feedermarket.dayahead.problem.engine import Candidate
from feedermarket.dayahead.problem.limit_rows import LimitRows
from feedermarket.dayahead.problem.offers import Book
from feedermarket.dayahead.results import BindingLimit, PeriodResult
from feedermarket.dayahead.settlement.expected import Expectation
from feedermarket.dayahead.uncertainty.sampling import Period
from feedermarket.grid.radial.network import Network

_LEAST_PRICE = 1e-7


def period_result(
    period: Period,
    certified: Certified,
    expectation: Expectation,
    audit: Audit,
    headroom_cost: float | None,
) -> PeriodResult:
    case, candidate, schedule = period.case, certified.candidate, certified.candidate.schedule
    book, limits = Book.of(case), LimitRows(case, candidate.correction)
    network, tree = limits.network, limits.network.tree
    buses = list(tree.index)
    prices = candidate.row_prices
    parts = price_parts(network, np.array(candidate.rows), prices)
    if candidate.correction:
        p_mw, q_mvar, squared_pu = audit.state
        parts["loss"] = candidate.dlmp - sum(parts.values())
    else:
        p_mw, q_mvar, squared_pu = network.state(*limits.at_buses(book.sign * schedule.energy_mw))
    most_increase_mw, most_decrease_mw = book.split_reserves(expectation.most_deployed_mw)
    fed = sorted(tree.branch)
    return PeriodResult(
        period=period.number,
        start=case.start,
        expected_cost=certified.expected_cost,
        sample_cost=candidate.cost,
        samples=expectation.size,
        wholesale_price=book.wholesale_price,
        import_mw=tidy(schedule.import_mw),
        required_renewable_mw=candidate.required_mw,
        utilization_price=tidy(candidate.utilization_price),
        dlmp=by_id(buses, candidate.dlmp),
        dlmp_parts=records(buses, **parts),
        reactive_price=by_id(buses, candidate.reactive_price),
        balancing_price=by_id(buses, expectation.price),
        awards=records(
            (unit.id for unit in case.resources),
            energy_mw=schedule.energy_mw,
            reserve_increase_mw=schedule.reserve_increase_mw,
            reserve_decrease_mw=schedule.reserve_decrease_mw,
            max_deployed_increase_mw=most_increase_mw,
            max_deployed_decrease_mw=most_decrease_mw,
        ),
        flows=records(
            (tree.branch[bus].id for bus in fed),
            mw=(tree.direction * p_mw)[fed],
            mvar=(tree.direction * q_mvar)[fed],
        ),
        voltage_pu=by_id(buses, np.sqrt(np.maximum(squared_pu, 0))),
        binding_limits=_binding_limits(network, candidate, prices),
        ac_check=audit.findings,
        headroom_cost=headroom_cost,
        certificate=certified.certificate,
    )


def _binding_limits(network: Network, candidate: Candidate, prices: Floats) -> list[BindingLimit]:
    return [
        BindingLimit(
            kind=limit.kind,
            element=limit.element,
            shadow_price=prices[position] * network.scale[row],
            in_schedule=bool(candidate.schedule_prices[position] > _LEAST_PRICE),
            scenario_share=(candidate.scenario_prices[:, position] > _LEAST_PRICE).mean(),
        )
        for position, row in enumerate(candidate.rows)
        if (limit := network.limits[row]) and prices[position] > _LEAST_PRICE
    ]
