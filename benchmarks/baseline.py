"""The baseline: HiGHS alone, on one core, on the reference model of one hour of `day123`."""

import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import highspy

from benchmarks.measure import in_fresh_process, timed
from feedermarket.dayahead.one_period import sample_problem
from feedermarket.dayahead.options import Options
from feedermarket.examples import load_example

HOUR = 11
SAMPLES = 500


@dataclass(frozen=True)
class Solved:
    seconds: float
    status: str
    cost: float
    mip_gap: float


def problem(samples=SAMPLES):
    return sample_problem(load_example("day123"), HOUR, Options(samples=samples))


def solve_in_full(form, time_limit_s=float("inf"), samples=SAMPLES):
    from feedermarket.dayahead.reference import build_model

    return solve_model(build_model(problem(samples), form), time_limit_s)


@cache
def measured():
    """B, once for all the benchmarks of a run."""
    full = in_fresh_process(solve_in_full, "order_statistic")
    print(f"\nB = {full.seconds:.1f} s: the full LP in HiGHS ({full.status}, cost {full.cost:.6f})")
    return full


def solve_model(model, time_limit_s):
    """Only the solver is timed: not building the model, nor reading it."""
    from feedermarket.dayahead.reference.export import write_file

    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, "time_limit": time_limit_s}.items():
        highs.setOptionValue(name, value)
    with tempfile.TemporaryDirectory() as folder:
        write_file(model, path := Path(folder, "model.lp"))
        highs.readModel(str(path))
    seconds, _ = timed(highs.run)
    info, status = highs.getInfo(), highs.modelStatusToString(highs.getModelStatus())
    return Solved(seconds, status, info.objective_function_value, info.mip_gap)
