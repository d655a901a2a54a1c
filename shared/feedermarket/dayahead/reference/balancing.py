"""The balancing stage: what is done in one scenario, once renewable output is known."""

from typing import Any

import pyomo.environ as pyo

from feedermarket.dayahead.reference.kinds import Parameters, deviation_mw


def variable_spill_and_shed(
    scenario: pyo.Block, market: Parameters, output_mw: dict[str, float]
) -> None:
    """(32), (33): spill at most what is produced, and shed at most the scenario's load."""
    scenario.spill_mw = pyo.Var(market.renewables, bounds=lambda _, k: (0, output_mw[k]))
    scenario.shed_mw = pyo.Var(
        list(market.demand_mw), bounds=lambda _, k: (0, output_mw.get(k, market.demand_mw[k]))
    )


def variable_deployment(scenario: pyo.Block, market: Parameters) -> None:
    """The reserve deployed, as a rise or fall in a resource's own output or consumption."""
    scenario.increase_mw = pyo.Var(list(market.holders), within=pyo.NonNegativeReals)
    scenario.decrease_mw = pyo.Var(list(market.holders), within=pyo.NonNegativeReals)


def constraint_power_balance(
    scenario: pyo.Block, schedule: pyo.Block, market: Parameters, output_mw: dict[str, float]
) -> None:
    """(26), (27): a bus's net outflow is the schedule's plus its resources' deviations.

    The paper's equations leave out the scenario's inflow.
    """

    def active(_: pyo.Block, n: str) -> Any:  # (26)
        deviation = sum(deviation_mw(scenario, schedule, k, output_mw) for k in market.at_bus[n])
        return schedule.net_outflow_mw[n] + deviation - scenario.net_outflow_mw[n] == 0

    def reactive(_: pyo.Block, n: str) -> Any:  # (27)
        deviation = sum(
            k.q_ratio * deviation_mw(scenario, schedule, k, output_mw) for k in market.at_bus[n]
        )
        return schedule.net_outflow_mvar[n] + deviation - scenario.net_outflow_mvar[n] == 0

    scenario.active_balance = pyo.Constraint(list(market.at_bus), rule=active)
    scenario.reactive_balance = pyo.Constraint(list(market.at_bus), rule=reactive)


def constraint_purchase(scenario: pyo.Block, schedule: pyo.Block, market: Parameters) -> None:
    """The substation delivers the day-ahead purchase, but for balancing trade and any penalty."""
    purchase, sale = market.trade.balancing_purchase, market.trade.balancing_sale
    scenario.bought_mw = pyo.Var(bounds=(0, purchase.mw if purchase else 0))
    scenario.sold_mw = pyo.Var(bounds=(0, sale.mw if sale else 0))
    taken_mw = schedule.purchase_mw + scenario.bought_mw - scenario.sold_mw
    if sale:
        scenario.export_limit = pyo.Constraint(expr=taken_mw >= -market.trade.export_limit_mw)
    missed_mw = 0
    if market.is_penalised:
        scenario.shortage_mw = pyo.Var(within=pyo.NonNegativeReals)
        scenario.surplus_mw = pyo.Var(within=pyo.NonNegativeReals)
        missed_mw = scenario.shortage_mw - scenario.surplus_mw
    scenario.purchase = pyo.Constraint(expr=scenario.import_mw == taken_mw + missed_mw)


def constraint_deployment_within_reserve(
    scenario: pyo.Block, schedule: pyo.Block, market: Parameters
) -> None:
    """(34)–(37): no more reserve is deployed than is held."""
    scenario.increase_within_reserve = pyo.Constraint(
        list(market.holders),
        rule=lambda _, k: scenario.increase_mw[k] <= schedule.reserve_increase_mw[k],
    )
    scenario.decrease_within_reserve = pyo.Constraint(
        list(market.holders),
        rule=lambda _, k: scenario.decrease_mw[k] <= schedule.reserve_decrease_mw[k],
    )


def expression_cost(scenario: pyo.Block, market: Parameters) -> None:
    """(1), second term: reserve deployed, spillage, shedding, trade and any penalty."""
    cost = sum(
        unit.sign * market.increase[k].price * scenario.increase_mw[k]
        - unit.sign * market.decrease[k].price * scenario.decrease_mw[k]
        for k, unit in market.holders.items()
    )
    cost += sum(price * scenario.spill_mw[k] for k, price in market.spill_cost.items())
    cost += sum(price * scenario.shed_mw[k] for k, price in market.shed_cost.items())
    if purchase := market.trade.balancing_purchase:
        cost += purchase.price * scenario.bought_mw
    if sale := market.trade.balancing_sale:
        cost -= sale.price * scenario.sold_mw
    if market.is_penalised:
        missed_mw = scenario.shortage_mw + scenario.surplus_mw + sum(scenario.relief_mw.values())
        cost += market.penalty * missed_mw
    scenario.hourly_cost = pyo.Expression(expr=cost)
