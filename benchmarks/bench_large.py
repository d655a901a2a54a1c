"""The day-ahead market on the 1,197-bus feeder, where dozens of limits bind in every scenario."""

from benchmarks import baseline, scaling
from benchmarks.examples import cleared
from benchmarks.measure import in_fresh_process, print_table, timed
from feedermarket import Options, clear, load_example


def run():
    rows = _rows(baseline.measured().seconds)
    print_table("A large feeder", ("Work", "Target", "Measured", "Met"), rows)
    print_table(
        "PROJECTION, not a measurement: `day1197` on more workers, from its task times on one",
        ("Workers", "Seconds", "Speed-up over one worker", "Target", "What limits it"),
        (
            (workers, f"{seconds:.1f}", f"{speed_up:.1f} ×", "50 ×" * (workers == 128), limit)
            for workers, seconds, speed_up, limit in scaling.projection(_case(), (8, 32, 128))
        ),
    )


def _rows(b):
    day = cleared("day1197", "linear")
    assert max(period["samples"] for period in day.result["periods"]) == 100
    gap = day.result["certificate"]["relative_gap"]
    yield (
        "All of `day1197`, N = 100, certified, two cores, whole process",
        "gap ≤ 0.02% within B, under 2 GB a process",
        f"{gap:.3%} in {day.seconds / b:.2f} B ({day.seconds:.0f} s), {day.peak_mb:.0f} MB",
        gap <= 2e-4 and day.seconds <= b and day.peak_mb < 2000,
    )

    few, many = (in_fresh_process(_certified_hour_seconds, samples) for samples in (100, 1000))
    yield (
        f"Its hour at {baseline.HOUR}:00 with ten times the scenarios, certified, one core",
        "at most 12 × the time",
        f"{many / few:.1f} × ({many:.0f} s against {few:.1f} s)",
        many <= 12 * few,
    )


def _case():
    return load_example("day1197").model_copy(update={"network_model": "linear"})


def _certified_hour_seconds(samples):
    return timed(clear, _case().period(baseline.HOUR), Options(samples=samples))[0]
