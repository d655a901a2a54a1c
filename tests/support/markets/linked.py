"""Independent checks on a linked day, and the random days that they are made on."""

from functools import cache
from itertools import islice, product

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import linprog

from feedermarket import Case, InfeasibleError, Options, clear
from feedermarket.core.series import over
from feedermarket.dayahead.period import day_periods
from feedermarket.dayahead.reference.model import day_model
from feedermarket.dayahead.sample_task import LinkedDayTask, SampleTask
from tests.support.markets.random_cases import random_day, random_scenarios

DAY_SEEDS = range(40)


def cleared_random_days(count=None):
    """The case, scenarios and result of each seed that has a feasible outcome, or of the first."""
    cleared = list(islice(filter(None, map(_cleared_day, DAY_SEEDS)), count))
    assert len(cleared) >= (count or 0.7 * len(DAY_SEEDS))
    return cleared


@cache
def _cleared_day(seed):
    case = random_day(seed)
    scenarios = random_scenarios(case, seed, samples=5)
    try:
        return case, scenarios, clear(case, scenarios=scenarios)
    except InfeasibleError:
        return None


def day_task(case, scenarios):
    periods = day_periods(case, scenarios)
    tasks = [SampleTask(period=period, options=Options(), hard=True) for period in periods]
    return LinkedDayTask(periods=tasks, linked=case.linked)


def mixed_integer_optimum(case, scenarios):
    """With a binary for each store's direction in each period. None if there is no schedule."""
    model, blocks = day_model(day_task(case, scenarios).problem(), "order_statistic")
    for block in blocks:
        block.charges = pyo.Var(list(block.charge_mw), within=pyo.Binary)
        block.one_way = pyo.ConstraintList()
        for k, charges in block.charges.items():
            block.one_way.add(block.charge_mw[k] <= block.charge_mw[k].ub * charges)
            block.one_way.add(block.discharge_mw[k] <= block.discharge_mw[k].ub * (1 - charges))
    options = {"threads": 1, "mip_rel_gap": 0.0, "mip_feasibility_tolerance": 1e-9}
    found = pyo.SolverFactory("highs").solve(model, load_solutions=False, options=options)
    if found.solver.termination_condition != pyo.TerminationCondition.optimal:
        return None
    model.solutions.load_from(found)
    return pyo.value(model.expected_cost)


def awarded(result, name, field):
    return np.array([getattr(period.awards[name], field) for period in result.periods])


def calls(result, name, rng):
    """Calls on a resource's reserve by period: the extremes in turn, then some at random."""
    increase, decrease = (
        awarded(result, name, f"reserve_{w}_mw") for w in ("increase", "decrease")
    )
    periods = len(increase)
    alternating = np.arange(periods) % 2
    patterns = product((0, 1), repeat=periods) if periods <= 5 else [alternating, 1 - alternating]
    shares = [np.zeros(periods), np.ones(periods), *patterns, *rng.random((20, periods))]
    yield np.zeros(periods)
    for share in map(np.array, shares):
        yield share * increase - (1 - share) * decrease


def assert_links_can_be_followed(case, result, tolerance=1e-7):
    """Run each store and ramped unit from its awards alone, as its owner would."""
    rng, hours = np.random.default_rng(0), case.period_hours
    for unit in case.linked:
        for number, called_mw in enumerate(calls(result, unit.id, rng)):
            if unit.kind == "storage":
                stored_mwh = _run_store(unit, case, result, called_mw, tolerance)
                if number == 0:
                    published = awarded(result, unit.id, "stored_mwh")
                    np.testing.assert_allclose(stored_mwh, published, atol=tolerance)
                    final_mwh = unit.initial_mwh if unit.final_mwh is None else unit.final_mwh
                    assert stored_mwh[-1] >= final_mwh - tolerance
                continue
            mw = awarded(result, unit.id, "energy_mw") + called_mw
            size_mw = sum(over(block.mw, case.periods) for block in unit.blocks)
            assert (mw >= -tolerance).all()
            assert (mw <= size_mw + tolerance).all()
            steps = np.diff(mw, prepend=mw[0] if unit.initial_mw is None else unit.initial_mw)
            for sign, ramp in (1, unit.ramp_up_mw_per_hour), (-1, unit.ramp_down_mw_per_hour):
                assert ramp is None or (sign * steps).max() <= hours * ramp + tolerance


def _run_store(store, case, result, called_mw, tolerance):
    charge, discharge = (awarded(result, store.id, key) for key in ("charge_mw", "discharge_mw"))
    assert not (charge * discharge).any()
    np.testing.assert_array_equal(awarded(result, store.id, "energy_mw"), charge + discharge)
    own = {
        key: over(getattr(store, key), case.periods)
        for key in ("charge_mw", "discharge_mw", "use_mw", "min_mwh", "capacity_mwh")
    }
    stored_mwh = [store.initial_mwh]
    for t, net_mw in enumerate(discharge - charge + called_mw):
        assert -own["charge_mw"][t] - tolerance <= net_mw <= own["discharge_mw"][t] + tolerance
        lost_mw = (
            net_mw / store.discharge_efficiency if net_mw > 0 else net_mw * store.charge_efficiency
        )
        stored_mwh.append(stored_mwh[-1] - case.period_hours * (lost_mw + own["use_mw"][t]))
        assert own["min_mwh"][t] - tolerance <= stored_mwh[-1] <= own["capacity_mwh"][t] + tolerance
    return stored_mwh[1:]


def store_profits(store, case, result, price, balancing_price):
    """What a store expects from its awards, and the most that it could at those prices.

    The prices are its own, with reactive power: by period, and by period and scenario.
    """
    count, hours = case.periods, case.period_hours

    def each(figure):
        return over(figure, count)

    worth, offered_mw = [], []
    for sign, reserve in (1, store.reserve_increase), (-1, store.reserve_decrease):
        offered_mw.append(each(reserve.mw if reserve else 0.0))
        margins = [sign * (b - (reserve.price if reserve else 0)) for b in balancing_price]
        option = np.array([np.maximum(margin, 0).mean() for margin in margins])
        worth.append(option - each(reserve.capacity_price if reserve else 0.0))
    gain = hours * np.concatenate([-price, price - each(store.discharge_price), *worth])

    one, none = np.eye(count), np.zeros((count, count))
    total = hours * np.tri(count)
    drawn = total / store.discharge_efficiency
    stored = np.hstack([total * store.charge_efficiency, -drawn, none, none])
    start_mwh = store.initial_mwh - total @ each(store.use_mw)
    final_mwh = store.initial_mwh if store.final_mwh is None else store.final_mwh
    charge_mw, discharge_mw = each(store.charge_mw), each(store.discharge_mw)
    rows = [
        (np.hstack([none, none, drawn, none]) - stored, start_mwh - each(store.min_mwh)),
        (np.hstack([none, none, none, drawn]) + stored, each(store.capacity_mwh) - start_mwh),
        (-stored[-1:], start_mwh[-1:] - final_mwh),
        (np.hstack([-one, one, one, none]), discharge_mw),
        (np.hstack([one, -one, none, one]), charge_mw),
        (np.hstack([one * discharge_mw, one * charge_mw, none, none]), charge_mw * discharge_mw),
    ]
    matrix, most = map(np.concatenate, zip(*rows, strict=True))
    upper = np.concatenate([charge_mw, discharge_mw, *offered_mw])
    best = linprog(-gain, matrix, most, bounds=[(0, mw) for mw in upper])
    fields = "charge_mw", "discharge_mw", "reserve_increase_mw", "reserve_decrease_mw"
    own = np.concatenate([awarded(result, store.id, field) for field in fields])
    return gain @ own, -best.fun


def deterministic(case):
    """With nothing uncertain, no reserve, balancing trade or policy, and only the MW limits."""
    data = case.model_dump(mode="json", exclude_none=True, exclude={"utilization"})
    for key in "balancing_purchase", "balancing_sale":
        data.pop(key, None)
    for bus in data["feeder"]["buses"]:
        bus |= {"v_min_pu": 0, "v_max_pu": 10}
    for branch in data["feeder"]["branches"]:
        branch.pop("max_mvar", None)
    for unit in data["resources"]:
        for key in "reserve_increase", "reserve_decrease", "sigma_mw":
            unit.pop(key, None)
        unit |= {"sigma_mw": 0} if unit["kind"] == "renewable" else {}
    return Case.parse(data | {"network_model": "linear"})
