"""The Pyomo model's own behaviour: its two forms, its files and its refusals."""

from dataclasses import replace

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

from feedermarket.core.errors import InputError, SolverError
from feedermarket.dayahead import reference
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.engine import SampleProblem
from feedermarket.dayahead.reference import solving
from tests.support.markets.random_cases import random_problem

FORMS = ["order_statistic", "big_m"]
AWKWARD_IDS = ["a b", "a_b", "a-b", "1e5", "é", "ü", "x: <= 3 \\*", "a,b]'", "L" * 200, "L" * 199]


@pytest.fixture(scope="module")
def problem():
    return random_problem(1, buses=10, renewables=3, beta=0.9, epsilon=0.25, congestion=0.5)


def with_awkward_ids(problem):
    data = problem.case.model_dump()
    name = dict(zip(map(str, range(10)), AWKWARD_IDS, strict=True))
    feeder = data["feeder"]
    feeder["substation"] = name[feeder["substation"]]
    for bus in feeder["buses"]:
        bus["id"] = name[bus["id"]]
    for branch, awkward in zip(feeder["branches"], AWKWARD_IDS, strict=False):
        branch.update({"id": awkward, "from": name[branch["from"]], "to": name[branch["to"]]})
    for unit, awkward in zip(data["resources"][::-1], AWKWARD_IDS, strict=False):
        unit["id"] = awkward
    for unit in data["resources"]:
        unit["bus"] = name[unit["bus"]]
    return SampleProblem(Case.parse(data), output_mw=problem.output_mw)


def optimum_of_file(path):
    highs = highspy.Highs()
    for option, value in {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0}.items():
        highs.setOptionValue(option, value)
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue()


@pytest.mark.parametrize(("form", "binaries"), [("order_statistic", 0), ("big_m", 8)])
def test_only_the_big_m_form_has_a_binary_for_each_scenario(problem, form, binaries):
    variables = reference.build_model(problem, form).component_data_objects(pyo.Var)
    assert sum(variable.is_binary() for variable in variables) == binaries


@pytest.mark.parametrize("suffix", [".lp", ".mps", ".LP"])
@pytest.mark.parametrize("form", FORMS)
def test_a_written_file_has_the_same_optimum_whatever_the_ids(problem, tmp_path, suffix, form):
    path = tmp_path / f"model{suffix}"
    reference.write_model(with_awkward_ids(problem), path, form)
    assert optimum_of_file(path) == pytest.approx(reference.solve(problem).cost, abs=1e-5)
    assert max(map(len, path.read_text(encoding="ascii").split())) <= 255


def test_a_written_file_names_things_by_id(problem, tmp_path):
    reference.write_model(problem, tmp_path / "model.lp")
    assert "scenario(7).flow_mw(line_3)" in (tmp_path / "model.lp").read_text()


@pytest.mark.parametrize(
    ("name", "message"), [("model.txt", r"\.lp or \.mps"), ("no/model.lp", "cannot be written")]
)
def test_a_bad_path_is_refused(problem, tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        reference.write_model(problem, tmp_path / name)


def test_another_pyomo_interface_gives_the_same_optimum(problem):
    other = reference.solve(problem, solver="appsi_highs", form="big_m")
    default = reference.solve(problem)
    assert other.cost == pytest.approx(default.cost)
    np.testing.assert_allclose(other.dlmp, default.dlmp, atol=1e-6)


def test_an_unknown_solver_is_refused(problem):
    with pytest.raises(InputError, match="'simplex-9000' is not a solver"):
        reference.solve(problem, solver="simplex-9000")


def test_a_solver_that_is_not_installed_is_refused(problem):
    if pyo.SolverFactory("xpress_direct").available(exception_flag=False):
        pytest.skip("Xpress is installed")
    with pytest.raises(InputError, match="not installed"):
        reference.solve(problem, solver="xpress_direct")


def test_a_solver_that_stops_early_gives_no_prices(problem, monkeypatch):
    monkeypatch.setitem(solving._HIGHS_OPTIONS, "simplex_iteration_limit", 1)
    with pytest.raises(SolverError, match="stopped"):
        reference.solve(problem)


def test_an_unknown_form_and_a_case_of_many_periods_are_refused(problem):
    with pytest.raises(InputError, match="order_statistic, big_m"):
        reference.build_model(problem, "bigM")
    with pytest.raises(InputError, match="one period"):
        reference.build_model(replace(problem, case=problem.case.model_copy(update={"periods": 2})))
