"""The utilization policy (22), in the paper's big-M form and in the one row that equals it."""

import math
from fractions import Fraction
from typing import Literal, get_args

import pyomo.environ as pyo

from feedermarket.core.errors import InputError
from feedermarket.dayahead.reference.kinds import Parameters

Form = Literal["order_statistic", "big_m"]


def constraint_utilization(
    model: pyo.Block, market: Parameters, required_mw: float | None, form: Form
) -> None:
    """(22): the scheduled total covers β of the output in all but ⌊Nε⌋ scenarios."""
    if form not in get_args(Form):
        raise InputError(f"form must be one of {', '.join(get_args(Form))}, not {form!r}")
    model.renewable_total_mw = pyo.Var()
    model.renewable_total = pyo.Constraint(
        expr=model.renewable_total_mw == sum(model.renewable_mw.values())
    )
    if required_mw is not None:
        _constraint_least_total(model, required_mw)
    elif form == "big_m":
        _constraint_big_m(model, market)
    else:
        _constraint_order_statistic(model, market)


def _constraint_big_m(model: pyo.Block, market: Parameters) -> None:
    """(23)–(25). A scenario's own need is the least M that frees the schedule from it."""
    need_mw = _need_mw(market)
    scenarios = range(len(need_mw))
    model.excused = pyo.Var(scenarios, within=pyo.Binary)  # (25)
    model.utilization = pyo.Constraint(  # (23)
        [w for w in scenarios if need_mw[w] > 0],
        rule=lambda _, w: model.renewable_total_mw + need_mw[w] * model.excused[w] >= need_mw[w],
    )
    model.few_excused = pyo.Constraint(  # (24)
        expr=sum(model.excused.values()) <= _most_excused(market)
    )


def _constraint_order_statistic(model: pyo.Block, market: Parameters) -> None:
    """Excusing the neediest scenarios is always best, which leaves the (N − ⌊Nε⌋)-th least need."""
    need_mw = sorted(_need_mw(market))
    covered = len(need_mw) - _most_excused(market)
    _constraint_least_total(model, need_mw[covered - 1] if covered else 0.0)


def _constraint_least_total(model: pyo.Block, least_mw: float) -> None:
    # A policy that asks for nothing has no row, and so no price.
    model.utilization = pyo.Constraint(
        expr=model.renewable_total_mw >= least_mw if least_mw > 0 else pyo.Constraint.Skip
    )


def fix_binaries(model: pyo.Block, market: Parameters) -> None:
    """Turn the big-M form into the LP whose duals are the prices.

    Many sets of binaries are optimal. One that leaves an excuse unused can put a price on a
    scenario that the schedule happens to cover exactly, so take the set that excuses the neediest.
    """
    need_mw = _need_mw(market)
    neediest_first = sorted(model.excused, key=lambda w: -need_mw[w])
    excused = set(neediest_first[: _most_excused(market)])
    for w, binary in model.excused.items():
        binary.domain = pyo.UnitInterval
        binary.fix(int(w in excused))
    for w in excused.intersection(model.utilization):
        model.utilization[w].deactivate()
    model.few_excused.deactivate()


def _need_mw(market: Parameters) -> list[float]:
    beta, renewables = market.utilization.beta, market.renewables
    return [beta * math.fsum(output_mw[k] for k in renewables) for output_mw in market.scenarios]


def _most_excused(market: Parameters) -> int:
    """⌊Nε⌋, with ε read as the fraction that was meant: in floats, 100 × 0.29 is below 29."""
    epsilon = Fraction(market.utilization.epsilon).limit_denominator(10**12)
    return math.floor(len(market.scenarios) * epsilon)
