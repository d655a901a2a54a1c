"""The two-stage program (1)–(37). Numbers in brackets are the paper's equations.

Scenario ω's components are in `model.scenario[ω]`, and on a linked day all of period t's are in
`model.period[t]`. Indices are the case's ids.

    Paper                 First stage                   Second stage
    P^DA, Q               import_mw, import_mvar        the same names
    P_nm, Q_nm, V_n       flow_mw, flow_mvar, voltage_squared
    P^g, P^d              block_mw
    P̄^DRE                 renewable_mw
    P^RU, P^DRU           reserve_increase_mw           increase_mw
    P^RD, P^DRD           reserve_decrease_mw           decrease_mw
    p^Spill, p^Shed                                     spill_mw, shed_mw
    z_ω                   excused
    γ                     the resource's q_ratio

The paper writes generators and flexible loads apart. Here a resource's `sign`, +1 for a generator
and -1 for a load, makes one equation serve both.
"""

import pyomo.environ as pyo

from feedermarket.dayahead.engine import DayProblem, PeriodProblem
from feedermarket.dayahead.reference import ac_terms, balancing, linking, planning, policy
from feedermarket.dayahead.reference.kinds import Parameters
from feedermarket.dayahead.reference.policy import Form
from feedermarket.dayahead.resources.dispatchable import Dispatchable
from feedermarket.dayahead.resources.storage import Storage


def day_model(day: DayProblem, form: Form) -> tuple[pyo.ConcreteModel, list[pyo.Block]]:
    """The model, and each period's block. A period that nothing links is the model itself."""
    model = pyo.ConcreteModel("day_ahead")
    blocks = [model]
    if day.linked:
        model.period = pyo.Block(range(len(day.periods)))
        blocks = list(model.period.values())
    for block, problem in zip(blocks, day.periods, strict=True):
        build_period(block, problem, form)
    if day.linked:
        hours = day.periods[0].model.period.hours
        stores = [k for k in day.linked if isinstance(k, Storage)]
        linking.constraint_stored_energy(model, stores, hours)
        if day.with_cuts:
            linking.constraint_one_way_cuts(model, stores, hours)
        linking.constraint_ramps(
            model, [k for k in day.linked if isinstance(k, Dispatchable)], hours
        )
    model.expected_cost = pyo.Objective(expr=sum(block.cost for block in blocks))
    return model, blocks


def build_period(model: pyo.Block, problem: PeriodProblem, form: Form) -> None:
    market, period, tangent = Parameters(problem), problem.model.period, problem.model.linearisation
    network = market.network
    margin, further = (tangent.margin, tangent.schedule_margin) if tangent else (None, None)

    planning.variable_blocks(model, market)  # (2), (3)
    planning.variable_reserve(model, market)  # (8)–(11)
    planning.variable_renewables(model, market)  # (12)
    planning.variable_stores(model, market)
    network.variable_power_flow(model)
    ac_terms.expression_purchase(model, market, tangent)
    ac_terms.constraint_damping(model, market, problem.damping)
    planning.constraint_reserve_beside_energy(model, market)  # (4)–(7)
    planning.constraint_power_balance(model, market)  # (13)–(16)
    network.constraint_limits(model, margin, further, soft=False)  # (17)–(20)
    planning.constraint_export_limit(model, market)  # (21)
    policy.constraint_utilization(model, market, problem.required_mw, form)  # (22)–(25)
    planning.expression_cost(model, market)  # (1), first term
    if problem.kept:
        linking.constraint_kept(model, period, problem.kept)

    model.scenario = pyo.Block(range(len(problem.output_mw)))
    for index, scenario in model.scenario.items():
        output_mw = market.scenarios[index]
        balancing.variable_spill_and_shed(scenario, market, output_mw)  # (32), (33)
        balancing.variable_deployment(scenario, market)
        network.variable_power_flow(scenario)
        balancing.constraint_power_balance(scenario, model, market, output_mw)  # (26), (27)
        balancing.constraint_purchase(scenario, model, market)
        network.constraint_limits(scenario, margin, soft=market.is_penalised)  # (28)–(31)
        balancing.constraint_deployment_within_reserve(scenario, model, market)  # (34)–(37)
        balancing.expression_cost(scenario, market)  # (1), second term

    expression_expected_cost(model, period.hours)  # (1), (40)


def expression_expected_cost(model: pyo.Block, hours: float) -> None:
    """(1), (40): the schedule's cost plus the mean cost of balancing it, in money per period."""
    scenarios = model.scenario.values()
    balancing_cost = sum(scenario.hourly_cost for scenario in scenarios) / len(model.scenario)
    model.cost = pyo.Expression(
        expr=hours * (model.hourly_cost + balancing_cost + model.damping_cost)
    )
