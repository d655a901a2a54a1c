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
        list(market.bidders), bounds=lambda _, k: (0, market.increase[k].mw)
    )
    model.reserve_decrease_mw = pyo.Var(
        list(market.bidders), bounds=lambda _, k: (0, market.decrease[k].mw)
    )


def variable_renewables(model: pyo.Block, market: Parameters) -> None:
    """(12): a renewable is scheduled up to its highest output in any scenario, or a given cap."""
    model.renewable_mw = pyo.Var(market.renewables, bounds=lambda _, k: (0, market.cap_mw[k]))


def constraint_reserve_beside_energy(model: pyo.Block, market: Parameters) -> None:
    """(4)–(7): reserve fits between the energy award and the resource's size, or zero."""

    def headroom(_: pyo.Block, k: str) -> Any:  # (4), (6)
        unit = market.bidders[k]
        size_mw = sum(block.mw for block in unit.blocks)
        return energy_mw(model, unit) + model.reserve_increase_mw[k] <= size_mw

    def footroom(_: pyo.Block, k: str) -> Any:  # (5), (7)
        return energy_mw(model, market.bidders[k]) - model.reserve_decrease_mw[k] >= 0

    model.headroom = pyo.Constraint(list(market.bidders), rule=headroom)
    model.footroom = pyo.Constraint(list(market.bidders), rule=footroom)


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


def constraint_no_export(model: pyo.Block) -> None:
    """(21): the DSO buys at the substation, and never sells."""
    model.no_export = pyo.Constraint(expr=model.purchase_mw >= 0)


def expression_cost(model: pyo.Block, market: Parameters) -> None:
    """(1), first term: the purchase, plus offers, less bids, plus any price of holding reserve."""
    blocks = sum(
        market.bidders[k].sign * block.price * model.block_mw[k, b]
        for (k, b), block in market.blocks.items()
    )
    holding = sum(
        market.increase[k].capacity_price * model.reserve_increase_mw[k]
        + market.decrease[k].capacity_price * model.reserve_decrease_mw[k]
        for k in market.bidders
    )
    purchase = market.trade.wholesale_price * model.purchase_mw
    model.hourly_cost = pyo.Expression(expr=purchase + blocks + holding)
