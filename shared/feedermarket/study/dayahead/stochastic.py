"""Fig. 8: stochastic against deterministic clearing, with no policy.

The deterministic schedule is cleared on the common sample's mean. Both schedules are then balanced
in the same unseen batches. The batches are independent, so a t interval on their differences holds.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from feedermarket.dayahead.certificate.validation import Trial, ValidationTask
from feedermarket.dayahead.period import Period
from feedermarket.dayahead.sample_task import SampleTask
from feedermarket.study.dayahead.point import PointTask
from feedermarket.study.dayahead.subject import DaySubject, without_policy
from feedermarket.study.finding import SOLVED, Chart, NotApplicableError, Outcome, Row

_UNSEEN_BATCHES = 20
_ALL = "all"
_WAYS = "stochastic", "deterministic"

# For each way: the schedule on the common sample, and then on each unseen batch.
Pair = Sequence[Sequence[Trial]]


def run(day: DaySubject) -> Outcome:
    periods = [
        without_policy(period) for period in day.in_scope if not period.distribution.is_certain
    ]
    if not periods:
        day.renewable_period()  # Having none is the better reason.
        where = f"period {day.chosen}" if day.chosen else "every period"
        raise NotApplicableError(f"renewable output is certain in {where}")
    tasks = [PointTask(sample=sample) for period in periods for sample in _samples(day, period)]
    points = iter(day.runner.run("stochastic and deterministic", tasks))
    rows: dict[int, Row] = {}
    checks = []
    for period in periods:
        both = {way: next(points) for way in _WAYS}
        faults = [f"{way} {point.status}" for way, point in both.items() if not point.cleared]
        rows[period.number] = {"period": period.number, "status": "; ".join(faults) or SOLVED}
        draws = [day.draw(period, batch) for batch in range(1 + _UNSEEN_BATCHES)]
        checks += [
            ValidationTask.of(period, point.cleared.candidate, draws)
            for point in both.values()
            if point.cleared and not faults
        ]
    tried = [reply.trials for reply in day.runner.run("unseen scenarios", checks)]
    pairs = list(zip(tried[::2], tried[1::2], strict=True))
    confidence = day.options.confidence
    for check, pair in zip(checks[::2], pairs, strict=True):
        rows[check.period.number] |= _compared([pair], confidence)
    if not pairs:
        return Outcome(list(rows.values()), "No period has both schedules.")
    total = {"period": _ALL, "status": SOLVED} | _compared(pairs, confidence)
    summary = _summary(list(rows.values()), total, day)
    return Outcome([*rows.values(), total], summary, _charts(confidence, day.units.money_unit))


def _samples(day: DaySubject, period: Period) -> tuple[SampleTask, SampleTask]:
    draw = day.draw(period)
    mean_mw = period.distribution.sample(draw).mean(axis=0, keepdims=True)
    at_mean = period.altered(outcomes_mw=mean_mw)
    return (
        SampleTask(period=period, options=day.options, draw=draw),
        SampleTask(period=at_mean, options=day.options),
    )


def _compared(pairs: Sequence[Pair], confidence: float) -> Row:
    """Some periods together. A saving is the deterministic cost less the stochastic."""
    costs = np.sum([[[trial.cost for trial in way] for way in pair] for pair in pairs], axis=0)
    on_sample, *savings = (costs[1] - costs[0]).tolist()
    t = stdtrit(len(savings) - 1, (1 + confidence) / 2)
    saving = float(np.mean(savings))
    margin = float(t * np.std(savings, ddof=1) / math.sqrt(len(savings)))
    row: Row = {f"{way}_cost": float(costs[k, 1:].mean()) for k, way in enumerate(_WAYS)}
    row |= {"saving": saving, "saving_margin": margin, "saving_on_sample": on_sample}
    for k, way in enumerate(_WAYS):
        unseen = Trial.pooled(trial for pair in pairs for trial in pair[k][1:])
        row[f"{way}_unbalanced_percent"] = 100 * unseen.unbalanced / unseen.size
    return row


def _summary(rows: Sequence[Row], total: Row, day: DaySubject) -> str:
    solved = [row for row in rows if "saving" in row]
    clear = [row["saving"] for row in solved if abs(row["saving"]) > row["saving_margin"] + 1e-6]
    cheaper = sum(saving > 0 for saving in clear)
    saving, margin = total["saving"], total["saving_margin"]
    return (
        f"On {_UNSEEN_BATCHES * day.samples:,} unseen scenarios a period, stochastic clearing "
        f"saves {day.units.money(saving, 3)} in all "
        f"({100 * day.options.confidence:g}% interval "
        f"{saving - margin:z,.3f} to {saving + margin:z,.3f}). Periods in which it is cheaper: "
        f"{cheaper}; dearer: {len(clear) - cheaper}; not told apart: {len(solved) - len(clear)}."
    )


def _charts(confidence: float, unit: str) -> list[Chart]:
    costs = {f"{way}_cost": way.capitalize() for way in _WAYS}
    return [
        Chart(
            "Cost on unseen scenarios",
            "period",
            "Period",
            costs,
            f"Cost ({unit})",
            kind="bars",
            without=_ALL,
        ),
        Chart(
            f"Saving from stochastic clearing, with its {100 * confidence:g}% interval",
            "period",
            "Period",
            {"saving": "Saving"},
            f"Saving ({unit})",
            kind="points",
            margin="saving_margin",
            without=_ALL,
        ),
    ]
