"""What `sample_problem` and the reference model return, which the recorded surface misses."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import feedermarket as fm
from feedermarket.dayahead import reference

PROBLEM = "case output_mw required_mw cap_mw penalty correction damping near"
CORRECTION = "state margin schedule_margin purchase_mw site_purchase"
SOLUTION = """cost schedule dlmp reactive_price utilization_price schedule_limit_price
    balancing_limit_price balancing_energy_price"""
SCHEDULE = "import_mw energy_mw reserve_increase_mw reserve_decrease_mw"
MODEL = """block_mw renewable_mw reserve_increase_mw reserve_decrease_mw import_mw purchase_mw
    flow_mw flow_mvar voltage_squared active_balance reactive_balance limit no_export utilization
    expected_cost"""
SCENARIO = "spill_mw shed_mw increase_mw decrease_mw import_mw flow_mw purchase hourly_cost"


def lacks(record, names):
    return [name for name in names.split() if not hasattr(record, name)]


def morning(network_model="linear"):
    case = fm.load_example("day33").model_copy(update={"network_model": network_model})
    return fm.sample_problem(case, 8, fm.Options(samples=4))


def test_every_field_is_there_with_its_shape():
    problem = morning("ac")
    solution, model = reference.solve(problem), reference.build_model(problem)
    assert lacks(problem, PROBLEM) == lacks(problem.correction, CORRECTION) == []
    assert lacks(solution, SOLUTION) == lacks(solution.schedule, SCHEDULE) == []
    assert lacks(model, MODEL) == lacks(model.scenario[3], SCENARIO) == []

    assert type(problem.case) is fm.Case
    assert problem.case == fm.Case.parse(problem.case.model_dump())
    assert problem.output_mw.shape == (4, len(problem.case.renewables))
    assert problem.correction.state.shape == (3, 33)
    assert problem.correction.margin.shape == (3, 2, 33)
    assert solution.dlmp.shape == solution.reactive_price.shape == (33,)
    assert solution.schedule.energy_mw.shape == (len(problem.case.resources),)
    assert solution.balancing_energy_price.shape == (4,)
    limits = [*solution.schedule_limit_price, *solution.balancing_limit_price]
    assert limits
    assert all(limit == (limit.kind, limit.element) for limit in limits)


def test_an_altered_problem_is_solved_as_altered():
    problem = morning()
    before = reference.solve(problem)
    price = problem.case.wholesale_price + 1e-3
    dearer = replace(problem, case=problem.case.model_copy(update={"wholesale_price": price}))
    assert reference.solve(dearer).cost - before.cost == pytest.approx(
        1e-3 * before.schedule.import_mw, abs=1e-6
    )
    fewer = replace(problem, output_mw=problem.output_mw[:2], penalty=500.0)
    assert np.shape(reference.solve(fewer).balancing_energy_price) == (2,)
    assert isinstance(reference.build_model(fewer), pyo.ConcreteModel)
