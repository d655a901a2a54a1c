"""Each kind of resource: its place in the paper's index sets, its energy and its deviation."""

from typing import Any, assert_never

import pyomo.environ as pyo

from feedermarket.dayahead.engine import PeriodProblem
from feedermarket.dayahead.resources import PeriodResource
from feedermarket.dayahead.resources.base import Reserve
from feedermarket.dayahead.resources.dispatchable import FlexibleLoad, Generator
from feedermarket.dayahead.resources.storage import Storage
from feedermarket.grid.network import network_of
from feedermarket.grid.reference import equations_of

_NO_OFFER = Reserve[float](mw=0.0, price=0.0)


class Parameters:
    """A problem's resources, by kind and by bus."""

    def __init__(self, problem: PeriodProblem) -> None:
        period = problem.model.period
        self.utilization = period.utilization
        self.penalty = problem.penalty
        self.is_penalised = problem.penalty is not None
        self.trade = period.trade

        network, tangent = (
            network_of(period.feeder, period.network_model),
            problem.model.linearisation,
        )
        self.places, point = network.places, tangent.state if tangent else None
        self.network = equations_of(network, period.access, point, period.resources)
        self.shunt_mvar = self.network.shunt_mvar
        self.at_bus: dict[str, list[PeriodResource]] = {bus: [] for bus in self.shunt_mvar}
        self.bidders: dict[str, Generator[float] | FlexibleLoad[float]] = {}
        self.stores: dict[str, Storage[float]] = {}
        self.demand_mw, self.shed_cost, self.spill_cost = {}, {}, {}
        usual = period.curtailment_costs
        for k in period.resources:
            self.at_bus[self.network.node_of(k)].append(k)
            match k.kind:
                case "generator" | "flexible_load":
                    self.bidders[k.id] = k
                case "fixed_load":
                    self.demand_mw[k.id] = k.mw
                    self.shed_cost[k.id] = usual.shed if k.shed_cost is None else k.shed_cost
                case "renewable":
                    self.spill_cost[k.id] = usual.spill if k.spill_cost is None else k.spill_cost
                case "storage":
                    self.stores[k.id] = k
                case _:
                    assert_never(k)

        self.blocks = {
            (k.id, b): block for k in self.bidders.values() for b, block in enumerate(k.blocks)
        }
        # Those that may hold reserve.
        self.holders = holders = self.bidders | self.stores
        self.increase = {k.id: k.reserve_increase or _NO_OFFER for k in holders.values()}
        self.decrease = {k.id: k.reserve_decrease or _NO_OFFER for k in holders.values()}

        self.renewables = list(self.spill_cost)
        # P^DRE: what each uncertain resource would do in each scenario.
        columns = [k.id for k in period.uncertain]
        self.scenarios = [dict(zip(columns, mw, strict=True)) for mw in problem.output_mw.tolist()]
        self.cap_mw = {
            k: max(output_mw[k] for output_mw in self.scenarios) for k in self.renewables
        }
        if problem.cap_mw is not None:
            self.cap_mw = dict(zip(self.renewables, map(float, problem.cap_mw), strict=True))


def energy_mw(model: pyo.Block, unit: PeriodResource) -> Any:
    """A resource's scheduled output or consumption, as a magnitude; a store's net output."""
    match unit.kind:
        case "generator" | "flexible_load":
            return sum(model.block_mw[unit.id, b] for b in range(len(unit.blocks)))
        case "fixed_load":
            return unit.mw
        case "renewable":
            return model.renewable_mw[unit.id]
        case "storage":
            return model.discharge_mw[unit.id] - model.charge_mw[unit.id]
        case _:
            assert_never(unit)


def deviation_mw(
    scenario: pyo.Block, schedule: pyo.Block, k: PeriodResource, output_mw: dict[str, float]
) -> Any:
    """ΔE: what a resource injects in a scenario beyond its schedule."""
    match k.kind:
        case "generator" | "flexible_load" | "storage":
            return k.sign * (scenario.increase_mw[k.id] - scenario.decrease_mw[k.id])
        case "fixed_load":
            return k.mw - output_mw.get(k.id, k.mw) + scenario.shed_mw[k.id]
        case "renewable":
            return output_mw[k.id] - schedule.renewable_mw[k.id] - scenario.spill_mw[k.id]
        case _:
            assert_never(k)
