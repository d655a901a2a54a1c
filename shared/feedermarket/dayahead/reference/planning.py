"""The planning stage: what is scheduled before renewable output is known."""

from typing import Any

import pyomo.environ as pyo

from feedermarket.dayahead.reference.kinds import Parameters, energy_mw


def variable_blocks(model: pyo.Block, market: Parameters) -> None:
    """(2), (3): each block clears between nothing and its size."""
    model.block_mw = pyo.Var(
        list(market.blocks), bounds=lambda _, k, b: (0, market.blocks[k, b].mw)
    )


def variable_reserve(model: pyo.Block, market: Parameters) -> None:
    """(8)–(11): no more reserve is held than was offered."""
    model.reserve_increase_mw = pyo.Var(
        list(market.holders), bounds=lambda _, k: (0, market.increase[k].mw)
    )
    model.reserve_decrease_mw = pyo.Var(
        list(market.holders), bounds=lambda _, k: (0, market.decrease[k].mw)
    )


def variable_renewables(model: pyo.Block, market: Parameters) -> None:
    """(12): a renewable is scheduled up to its highest output in any scenario, or a given cap."""
    model.renewable_mw = pyo.Var(market.renewables, bounds=lambda _, k: (0, market.cap_mw[k]))


def variable_stores(model: pyo.Block, market: Parameters) -> None:
    """A store charges and discharges within its power, and shares the period between the two."""
    stores = market.stores
    model.charge_mw = pyo.Var(list(stores), bounds=lambda _, k: (0, stores[k].charge_mw))
    model.discharge_mw = pyo.Var(list(stores), bounds=lambda _, k: (0, stores[k].discharge_mw))
    model.shared_time = pyo.Constraint(
        [k for k, store in stores.items() if store.charge_mw and store.discharge_mw],
        rule=lambda _, k: (
            model.charge_mw[k] / stores[k].charge_mw
            + model.discharge_mw[k] / stores[k].discharge_mw
            <= 1
        ),
    )


def constraint_reserve_beside_energy(model: pyo.Block, market: Parameters) -> None:
    """(4)–(7): reserve fits between the energy award and the ends of the resource's range."""
    least_mw = {k: -store.charge_mw for k, store in market.stores.items()}
    most_mw = {k: store.discharge_mw for k, store in market.stores.items()}
    for k, unit in market.bidders.items():
        least_mw[k], most_mw[k] = 0, sum(block.mw for block in unit.blocks)

    def headroom(_: pyo.Block, k: str) -> Any:  # (4), (6)
        return energy_mw(model, market.holders[k]) + model.reserve_increase_mw[k] <= most_mw[k]

    def footroom(_: pyo.Block, k: str) -> Any:  # (5), (7)
        return energy_mw(model, market.holders[k]) - model.reserve_decrease_mw[k] >= least_mw[k]

    model.headroom = pyo.Constraint(list(market.holders), rule=headroom)
    model.footroom = pyo.Constraint(list(market.holders), rule=footroom)


def constraint_power_balance(model: pyo.Block, market: Parameters) -> None:
    """(13)–(16): what a bus's resources inject flows out of it, at the substation too.

    One more MW or Mvar of load would raise a right-hand side by 1, so the duals are the prices.
    """

    def active(_: pyo.Block, n: str) -> Any:  # (13), (15)
        injection = sum(k.sign * energy_mw(model, k) for k in market.at_bus[n])
        return injection - model.net_outflow_mw[n] == 0

    def reactive(_: pyo.Block, n: str) -> Any:  # (14), (16)
        injection = sum(k.q_ratio * k.sign * energy_mw(model, k) for k in market.at_bus[n])
        return injection + market.shunt_mvar[n] - model.net_outflow_mvar[n] == 0

    model.active_balance = pyo.Constraint(list(market.at_bus), rule=active)
    model.reactive_balance = pyo.Constraint(list(market.at_bus), rule=reactive)


def constraint_export_limit(model: pyo.Block, market: Parameters) -> None:
    """(21): the DSO sells at the substation only up to its limit, which in the paper is 0."""
    model.export_mw = pyo.Var(bounds=(0, market.trade.export_limit_mw))
    model.no_export = pyo.Constraint(expr=model.purchase_mw + model.export_mw >= 0)


def expression_cost(model: pyo.Block, market: Parameters) -> None:
    """(1), first term: the purchase, plus offers, less bids, plus any price of holding reserve."""
    blocks = sum(
        market.bidders[k].sign * block.price * model.block_mw[k, b]
        for (k, b), block in market.blocks.items()
    )
    holding = sum(
        market.increase[k].capacity_price * model.reserve_increase_mw[k]
        + market.decrease[k].capacity_price * model.reserve_decrease_mw[k]
        for k in market.holders
    )
    wear = sum(unit.discharge_price * model.discharge_mw[k] for k, unit in market.stores.items())
    trade, bought_mw = market.trade, model.purchase_mw + model.export_mw
    purchase = trade.wholesale_price * bought_mw - trade.export_price * model.export_mw
    model.hourly_cost = pyo.Expression(expr=purchase + blocks + holding + wear)
