"""Cuts and lockstep balancing, against HiGHS alone."""

import numpy as np
import pytest
from pytest import approx

from feedermarket import Options, clear, load_example
from feedermarket.api.convert import from_message, to_message
from feedermarket.api.v1 import dayahead_pb2
from feedermarket.dayahead import fast, reference
from feedermarket.dayahead.balancing import lockstep
from feedermarket.dayahead.balancing.balancer import Balancer
from feedermarket.dayahead.engine import NoFeasibleScheduleError
from feedermarket.dayahead.fast import cuts
from feedermarket.dayahead.problem.by_row import ByRow
from tests.support.markets.newsvendor import newsvendor, true_optimum
from tests.support.markets.optimality import assert_prices_are_optimal
from tests.support.markets.random_cases import SEEDS, random_problem


def congested(seed, samples):
    return random_problem(seed, samples=samples, penalty=500.0, renewables=4, congestion=0.8)


def scheduled(seed, samples=40):
    day = congested(seed, samples).posed()
    return day.periods[0], fast.FastSolver(day).solve().periods[0].schedule


def fresh_balancer(problem):
    return Balancer(problem.model.offers, problem.model.limits, problem.penalty)


@pytest.mark.parametrize("seed", [2, 3, 5])
def test_lockstep_alone_finds_the_costs_that_highs_does(seed, monkeypatch):
    problem, schedule = scheduled(seed, samples=140)
    # The second batch starts from the first one's bases, far from its own.
    batches = problem.output_mw, problem.output_mw[:, ::-1] / 3
    expected = [fresh_balancer(problem).balance(schedule, batch).cost for batch in batches]
    monkeypatch.delattr(Balancer, "_solve_one")
    balancer = fresh_balancer(problem)
    for batch, costs in zip(batches, expected, strict=True):
        assert balancer.balance(schedule, batch, lockstep=True).cost == approx(costs, abs=1e-7)


def test_highs_takes_over_what_lockstep_leaves_unfinished(monkeypatch):
    problem, schedule = scheduled(2)
    monkeypatch.setattr(lockstep, "_MOST_PIVOTS", 1)
    hurried, expected = (
        fresh_balancer(problem).balance(schedule, problem.output_mw, lockstep=own).cost
        for own in (True, False)
    )
    assert hurried == approx(expected, abs=1e-7)


@pytest.mark.parametrize("seed", SEEDS[::2])
def test_cuts_and_partitions_agree_on_a_random_feeder(seed):
    problem, costs = random_problem(seed, penalty=[None, 20.0, 10_000.0][seed % 3]), []
    for decomposition in "partitions", "cuts":
        try:
            costs.append(fast.FastSolver(problem.posed(), decomposition).solve().cost)
        except NoFeasibleScheduleError:
            costs.append(np.inf)
    assert costs[1] == approx(costs[0], abs=1e-6)


@pytest.mark.parametrize("seed", [2, 3, 5])
def test_grouped_cuts_find_the_optimum_and_its_prices(seed, monkeypatch):
    monkeypatch.setattr(cuts, "_MOST_GROUPS", 3)
    problem = congested(seed, samples=10)
    [solution] = fast.FastSolver(problem.posed(), "cuts").solve().periods
    assert solution.cost == approx(reference.solve(problem).cost, abs=1e-6)
    assert_prices_are_optimal(problem, solution)


@pytest.mark.parametrize("seed", [2, 3, 5])
def test_every_round_of_cuts_brackets_the_optimum(seed):
    sample = random_problem(seed, penalty=10_000.0, renewables=4, congestion=0.8)
    [problem], (_, elsewhere) = sample.posed().periods, scheduled(seed, samples=2)
    optimum = reference.solve(sample).cost / problem.model.period.hours
    start = problem.model.balance(elsewhere, problem.output_mw)
    for bounds in fast.bounds_by_cuts(problem, start):
        assert bounds.lower - 1e-6 <= optimum <= bounds.upper + 1e-6
    assert bounds.lower == approx(optimum, abs=1e-6)


def test_a_certificate_by_cuts_holds_the_true_optimum():
    result = clear(newsvendor(0.5, 0.15), Options(decomposition="cuts", samples=200))
    certificate = result.certificate
    assert certificate.lower_bound <= true_optimum(0.5, 0.15) <= certificate.upper_bound
    assert 0 < certificate.relative_gap < 1e-4


def test_cuts_publish_the_day_that_partitions_do():
    case = load_example("day33").period(11)
    days = [
        clear(case, Options(samples=30, replications=3, decomposition=decomposition))
        for decomposition in ("partitions", "cuts")
    ]
    expected, found = (day.periods[0] for day in days)
    assert found.expected_cost == approx(expected.expected_cost, abs=1e-5)
    assert found.dlmp == approx(expected.dlmp, abs=1e-4)
    assert 0.5 < found.certificate.gap / expected.certificate.gap < 2


def test_auto_takes_cuts_only_for_many_prices_that_differ():
    differing = np.random.default_rng(0).uniform(1, 2, (20, 7))
    tables = differing, differing[[0, 1] * 10], differing * (np.arange(7) < 3)
    taken = [fast.takes_cuts("auto", ByRow(np.arange(6), table)) for table in tables]
    assert taken == [True, False, False]


def test_options_stored_before_there_were_cuts_keep_partitions():
    stored = to_message(dayahead_pb2.Options, Options())
    assert from_message(Options, stored).decomposition == "auto"
    stored.ClearField("decomposition")
    assert from_message(Options, stored).decomposition == "partitions"
    exported = Options().model_dump(exclude={"decomposition"}, exclude_none=True)
    assert Options.parse(exported).decomposition == "partitions"
    assert from_message(Options, dayahead_pb2.Options(seed=3)).decomposition == "auto"
