"""The day-ahead market against a general solver."""

import math
import tempfile
from pathlib import Path
from statistics import median

from benchmarks import baseline, scaling
from benchmarks.examples import cleared, run_on
from benchmarks.measure import in_fresh_process, peak_mb, print_table, timed
from feedermarket.dayahead import fast
from feedermarket.dayahead.period import day_periods
from feedermarket.dayahead.uncertainty.sampling import Draw
from feedermarket.examples import load_example
from feedermarket.formats.tables.writing import format_csv

_GIVEN = 200


def run():
    full = baseline.measured()
    print_table("Day-ahead market", ("Work", "Target", "Measured", "Met"), _rows(full))

    milp = in_fresh_process(baseline.solve_in_full, "big_m", full.seconds)
    found = f"gap {milp.mip_gap:.2%}" if math.isfinite(milp.cost) else "no feasible schedule found"
    print(f"\nThe paper's big-M MILP, limited to B: {milp.status} in {milp.seconds:.0f} s, {found}")


def _rows(full):
    b = full.seconds
    seconds, added_mb, cost = cold_median(baseline.SAMPLES)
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
        "gap ≤ 0.01% within B / 20",
        f"{gap:.4%} in B / {b / day.seconds:.1f} ({day.seconds:.1f} s)",
        gap <= 1e-4 and day.seconds <= b / 20,
    )

    full_seconds, cpu_seconds = _on_given_scenarios()
    yield (
        f"`clear --scenarios` on `day123`, N = {_GIVEN}: its CPU time for each uncertain hour",
        f"150 × faster than the full LP at N = {_GIVEN}",
        f"{full_seconds / cpu_seconds:.0f} × ({cpu_seconds:.2f} s against {full_seconds:.1f} s)",
        full_seconds / cpu_seconds >= 150,
    )

    day = cleared("day123", "linear", "--method", "paper", "--samples", 500)
    yield (
        "All of `day123`, `paper`, (5, 5, 1500), N = 500, two cores",
        "within B / 3",
        f"B / {b / day.seconds:.1f} ({day.seconds:.1f} s)",
        day.seconds <= b / 3,
    )

    more_seconds, more_mb, _ = cold_median(10 * baseline.SAMPLES)
    yield (
        "That sample problem with ten times the scenarios",
        "at most 10 × the time and the memory",
        f"{more_seconds / seconds:.1f} × the time, {more_mb / added_mb:.1f} × the memory added "
        f"({more_mb:.0f} MB)",
        more_seconds <= 10 * seconds and more_mb <= 10 * added_mb,
    )

    pool_one, pool_two, one, two = scaling.seconds_on_one_and_two(load_example("day123"))
    yield (
        "Two Celery workers against one, on `day123`",
        "at least 1.7 ×",
        f"{one / two:.2f} × ({two:.1f} s against {one:.1f} s); a local pool gives "
        f"{pool_one / pool_two:.2f} × ({pool_two:.1f} s against {pool_one:.1f} s)",
        one / two >= 1.7,
    )


def _on_given_scenarios():
    """HiGHS's seconds on one hour's full LP, and the command's CPU seconds an uncertain hour."""
    case = load_example("day123").model_copy(update={"network_model": "linear"})
    periods = day_periods(case)
    rows = (
        (period.number, number, *output_mw)
        for period in periods
        for number, output_mw in enumerate(
            period.distribution.sample(Draw(seed=(0,), size=_GIVEN)).tolist(), 1
        )
    )
    sites = (unit.id for unit in periods[0].uncertain)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scenarios.csv")
        path.write_bytes(format_csv(("period", "scenario", *sites), rows))
        day = run_on("clear", case, "--scenarios", path, workers=1)
    full = in_fresh_process(baseline.solve_in_full, "order_statistic", math.inf, _GIVEN)
    return full.seconds, day.cpu_seconds / sum(not p.distribution.is_certain for p in periods)


def cold_median(samples):
    runs = [in_fresh_process(_solve_cold, samples) for _ in range(5)]
    return tuple(map(median, zip(*runs, strict=True)))


def _solve_cold(samples):
    """From the case to the prices, as the first solve of its process."""
    problem = baseline.problem(samples)
    before_mb = peak_mb()
    seconds, solution = timed(lambda: fast.FastSolver(problem.posed()).solve())
    return seconds, peak_mb() - before_mb, solution.cost
