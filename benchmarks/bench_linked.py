"""Days that stores link: against the same day without them, HiGHS on the whole LP, and PyPSA."""

import numpy as np

from benchmarks import baseline
from benchmarks.examples import cleared, run_on
from benchmarks.linked_cases import in_quarter_hours, with_batteries
from benchmarks.measure import in_fresh_process, print_table, run_peer, timed
from feedermarket import Options, clear, load_example
from feedermarket.dayahead import fast
from feedermarket.dayahead.period import day_periods
from feedermarket.dayahead.sample_task import LinkedDayTask, SampleTask
from feedermarket.dayahead.uncertainty.sampling import Draw
from feedermarket.execution.worker import use_one_thread
from tests.support.markets.linked import deterministic

_SAMPLES = "--samples", 500


def run():
    b = baseline.measured().seconds
    print_table("Linked days", ("Work", "Target", "Measured", "Met"), _rows(b))
    print_table(
        "Nothing uncertain and no voltage limits, beside PyPSA 1.4; one core, imports aside",
        ("Day", "Cost", "Off PyPSA's by", "Prices within 0.0001", "Ours", "PyPSA"),
        map(_beside_pypsa, ("rural99", "linked33", "day123 with 20 batteries")),
    )


def _rows(b):
    day = cleared("rural99", "ac")
    gap = day.result["certificate"]["relative_gap"]
    yield (
        "All of `rural99` under `ac`, certified, two cores",
        "gap ≤ 0.05% within B",
        f"{gap:.3%} in {day.seconds / b:.2f} B ({day.seconds:.0f} s), {day.peak_mb:.0f} MB",
        gap <= 5e-4 and day.seconds <= b,
    )

    twenty = with_batteries(20)
    alone, linked = (run_on("clear", case, *_SAMPLES) for case in (load_example("day123"), twenty))
    yield _against("`day123` with 20 batteries, against none", linked, alone, 2)
    more = run_on("clear", with_batteries(200), *_SAMPLES)
    yield _against("200 batteries against 20", more, linked, 15)
    finer = run_on("clear", in_quarter_hours(twenty), *_SAMPLES)
    yield _against("96 quarter-hours against 24 hours", finer, linked, 6)

    seconds, cost = in_fresh_process(_solve_cold)
    full = in_fresh_process(_solve_in_full)
    yield (
        "One sample of that day, N = 50, cold, one core",
        "30 × faster than HiGHS on its whole LP",
        f"{full.seconds / seconds:.0f} × ({seconds:.1f} s against {full.seconds:.0f} s, "
        f"{full.status}); costs differ by {abs(cost - full.cost):.0e}",
        full.seconds >= 30 * seconds,
    )


def _against(work, larger, smaller, most):
    ratio, gap = larger.seconds / smaller.seconds, larger.result["certificate"]["relative_gap"]
    times = f"{larger.seconds:.1f} s against {smaller.seconds:.1f} s"
    return work, f"at most {most} ×", f"{ratio:.1f} × ({times}); gap {gap:.4%}", ratio <= most


def _sample_day():
    case, draw = with_batteries(20), Draw(seed=(0,), size=50)
    tasks = [
        SampleTask(
            period=p, options=Options(), draw=None if p.distribution.is_certain else draw, hard=True
        )
        for p in day_periods(case)
    ]
    return LinkedDayTask(periods=tasks, linked=case.linked).problem()


def _solve_cold():
    use_one_thread()
    day = _sample_day()
    seconds, solution = timed(lambda: fast.FastSolver(day).solve())
    return seconds, solution.cost


def _solve_in_full():
    from feedermarket.dayahead.reference.model import day_model

    return baseline.solve_model(day_model(_sample_day(), "order_statistic")[0], time_limit_s=600)


def _beside_pypsa(name):
    case = deterministic(with_batteries(20) if " " in name else load_example(name))
    theirs = run_peer("pypsa==1.4.0", "pypsa_day.py", case.model_dump_json(exclude_none=True))
    seconds, result = in_fresh_process(_clear_alone, case)
    ours = [[period.dlmp[bus.id] for bus in case.feeder.buses] for period in result.periods]
    near = np.abs(np.subtract(ours, theirs["prices"])) <= 1e-4
    return (
        *(
            name,
            f"{result.expected_cost:,.4f}",
            f"{abs(result.expected_cost - theirs['cost']):.0e}",
        ),
        *(f"{near.sum():,} of {near.size:,}", f"{seconds:.1f} s", f"{theirs['seconds']:.1f} s"),
    )


def _clear_alone(case):
    use_one_thread()
    return timed(clear, case)
