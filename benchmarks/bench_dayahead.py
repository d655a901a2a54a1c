"""The day-ahead market against a general solver."""

import math
from statistics import median

from benchmarks import baseline, scaling
from benchmarks.examples import cleared
from benchmarks.measure import in_fresh_process, peak_mb, print_table, timed
from feedermarket.dayahead import fast
from feedermarket.examples import load_example


def run():
    full = baseline.measured()
    print_table("Day-ahead market", ("Work", "Target", "Measured", "Met"), _rows(full))

    milp = in_fresh_process(baseline.solve_in_full, "big_m", full.seconds)
    found = f"gap {milp.mip_gap:.2%}" if math.isfinite(milp.cost) else "no feasible schedule found"
    print(f"\nThe paper's big-M MILP, limited to B: {milp.status} in {milp.seconds:.0f} s, {found}")
    print_table(
        "PROJECTION, not a measurement: `day123` on more workers, from its task times on one",
        ("Workers", "Seconds", "Speed-up", "What limits it"),
        scaling.projection(load_example("day123"), (8, 32, 128)),
    )


def _rows(full):
    b = full.seconds
    seconds, added_mb, cost = _cold_median(baseline.SAMPLES)
    yield (
        "The same sample problem, cold, one core",
        "500 × faster than B, same optimum",
        f"{b / seconds:.0f} × ({seconds:.3f} s); costs differ by {abs(cost - full.cost):.0e}",
        b / seconds >= 500 and abs(cost - full.cost) < 1e-4,
    )

    day = cleared("day123", "linear")
    gap = day.result["certificate"]["relative_gap"]
    yield (
        "All of `day123`, default certificate, two cores, whole process",
        "gap ≤ 0.01% within B / 8",
        f"{gap:.4%} in B / {b / day.seconds:.1f} ({day.seconds:.1f} s)",
        gap <= 1e-4 and day.seconds <= b / 8,
    )

    day = cleared("day123", "linear", "--method", "paper", "--samples", 500)
    yield (
        "All of `day123`, `paper`, (5, 5, 1500), N = 500, two cores",
        "within B / 3",
        f"B / {b / day.seconds:.1f} ({day.seconds:.1f} s)",
        day.seconds <= b / 3,
    )

    more_seconds, more_mb, _ = _cold_median(10 * baseline.SAMPLES)
    yield (
        "That sample problem with ten times the scenarios",
        "at most 10 × the time and the memory",
        f"{more_seconds / seconds:.1f} × the time, {more_mb / added_mb:.1f} × the memory added "
        f"({more_mb:.0f} MB)",
        more_seconds <= 10 * seconds and more_mb <= 10 * added_mb,
    )

    one, two = scaling.seconds_on_celery(load_example("day123"), 1, 2)
    yield (
        "Two Celery workers against one, on `day123`",
        "at least 1.7 ×",
        f"{one / two:.2f} × ({two:.1f} s against {one:.1f} s)",
        one / two >= 1.7,
    )

    day = cleared("day1197", "linear")
    assert max(period["samples"] for period in day.result["periods"]) == 100
    gap = day.result["certificate"]["relative_gap"]
    yield (
        "All of `day1197`, N = 100, certified, two cores",
        "gap ≤ 0.5% within 4 B, under 2 GB a process",
        f"{gap:.3%} in {day.seconds / b:.1f} B ({day.seconds:.0f} s), {day.peak_mb:.0f} MB",
        gap <= 5e-3 and day.seconds <= 4 * b and day.peak_mb < 2000,
    )


def _cold_median(samples):
    runs = [in_fresh_process(_solve_cold, samples) for _ in range(5)]
    return tuple(map(median, zip(*runs, strict=True)))


def _solve_cold(samples):
    """From the case to the prices, as the first solve of its process."""
    problem = baseline.problem(samples)
    before_mb = peak_mb()
    seconds, solution = timed(lambda: fast.FastSolver(problem.posed()).solve())
    return seconds, peak_mb() - before_mb, solution.cost
