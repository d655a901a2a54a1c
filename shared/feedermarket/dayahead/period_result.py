"""A cleared period's arrays, as the result that is published."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from feedermarket.core.plain_data import by_id, records, tidy
from feedermarket.dayahead.ac.audit import Audit
from feedermarket.dayahead.certificate.bounds import Certified
from feedermarket.dayahead.period import Period
from feedermarket.dayahead.period_model import PeriodModel
from feedermarket.dayahead.pricing.candidate import Candidate
from feedermarket.dayahead.pricing.prices import penalty_parts, price_parts
from feedermarket.dayahead.resources import Resource
from feedermarket.dayahead.results import BindingLimit, PeriodResult
from feedermarket.dayahead.settlement.expected import Expectation
from feedermarket.grid.network import Network
from feedermarket.numerics.tolerances import NEGLIGIBLE_PRICE


def period_result(
    period: Period,
    certified: Certified,
    expectation: Expectation,
    audit: Audit,
    headroom_cost: float | None,
    linked: Mapping[str, Mapping[str, float]],
) -> PeriodResult:
    candidate, schedule = certified.candidate, certified.candidate.schedule
    model = PeriodModel(period, candidate.linearisation)
    network, state = model.limits.network, audit.state
    places = network.places
    parts = price_parts(network, candidate.prices)
    if candidate.linearisation:
        parts["loss"] = candidate.dlmp - sum(parts.values())
    most_increase_mw, most_decrease_mw = expectation.most_deployed_mw
    awards = records(
        (unit.id for unit in period.resources),
        energy_mw=schedule.energy_mw,
        reserve_increase_mw=schedule.reserve_increase_mw,
        reserve_decrease_mw=schedule.reserve_decrease_mw,
        max_deployed_increase_mw=most_increase_mw,
        max_deployed_decrease_mw=most_decrease_mw,
    )
    return PeriodResult(
        period=period.number,
        start=period.start,
        expected_cost=certified.expected_cost,
        sample_cost=candidate.cost,
        samples=expectation.size,
        wholesale_price=period.trade.wholesale_price,
        import_mw=tidy(schedule.import_mw),
        export_mw=tidy(schedule.export_mw),
        balancing_purchase_mw=tidy(expectation.trades.wholesale.purchase_mw),
        balancing_sale_mw=tidy(expectation.trades.wholesale.sale_mw),
        trade_limits=period.trade.binding_limits(
            schedule.position_mw, float(candidate.prices.balance), candidate.scenario_prices.balance
        ),
        required_renewable_mw=candidate.required_mw,
        utilization_price=tidy(candidate.utilization_price),
        **places.published("dlmp", candidate.dlmp),
        **places.published("dlmp_parts", parts),
        **places.published("reactive_price", candidate.reactive_price),
        balancing_price=by_id(network.buses, expectation.price[: len(network.buses)]),
        awards={name: {**award, **linked.get(name, {})} for name, award in awards.items()},
        flows=network.flows(state),
        source_mw=network.source_mw(state),
        **places.voltages(network.voltage_pu(state)),
        **network.controls.published(network.positions(state)),
        binding_limits=list(_binding_limits(network, candidate)),
        ac_check=audit.findings,
        headroom_cost=headroom_cost,
        certificate=certified.certificate,
        penalty_part=penalty_parts(model, candidate.scenario_prices),
        price_floor=period.price_floor,
        price_cap=period.price_cap,
    )


def linked_awards(
    periods: Sequence[Period], candidates: Sequence[Candidate], linked: Sequence[Resource]
) -> list[dict[str, dict[str, float]]]:
    """By period and resource: the fields of an award that depend on the whole day."""
    found: list[dict[str, dict[str, float]]] = [{} for _ in periods]
    is_linked = [unit.is_linked(unit) for unit in periods[0].resources]
    energy_mw = np.array([candidate.schedule.energy_mw[is_linked] for candidate in candidates])
    values = np.array([candidate.stored_energy_value for candidate in candidates])
    for place, unit in enumerate(linked):
        series = unit.award_series(energy_mw[:, place], periods[0].hours, values[:, place])
        for name, figures in series.items():
            for awards, figure in zip(found, tidy(figures), strict=True):
                awards.setdefault(unit.id, {})[name] = figure
    return found


def _binding_limits(network: Network, candidate: Candidate) -> Iterator[BindingLimit]:
    prices = candidate.prices
    in_schedule = candidate.schedule_prices.limits > NEGLIGIBLE_PRICE
    in_scenarios = candidate.scenario_prices.limits > NEGLIGIBLE_PRICE
    for place, (row, price) in enumerate(zip(prices.rows, prices.limits, strict=True)):
        if price > NEGLIGIBLE_PRICE:
            yield BindingLimit(
                **network.limits[row].fields,
                shadow_price=price * network.scale[row],
                in_schedule=bool(in_schedule[place]),
                scenario_share=in_scenarios[:, place].mean(),
            )
