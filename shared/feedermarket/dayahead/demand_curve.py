"""The DSO's bid to the ISO: what the feeder buys at each wholesale price.

On fixed scenarios the optimal cost is concave in the wholesale price, with the purchase as its
slope. Each clearing therefore gives a tangent. The curve steps down where neighbouring tangents
cross, and the next price tried is the crossing at which the curve could be most wrong.

The ISO takes each period's step on its own. So stores and ramped resources keep their schedule at
the case's own prices, and whichever steps are taken, the day can be followed.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

from feedermarket.core.errors import InputError
from feedermarket.core.horizon import Instant
from feedermarket.core.schema import MAX_MAGNITUDE, Model
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.certificate.paired_gap import first_candidates
from feedermarket.dayahead.clearing import given_outcomes
from feedermarket.dayahead.options import DEFAULT_OPTIONS, Options
from feedermarket.dayahead.period import day_periods
from feedermarket.dayahead.sample_task import SampleTask, clear_samples
from feedermarket.dayahead.uncertainty.scenarios import Scenarios
from feedermarket.execution.tasks import Executor, InlineExecutor, OnProgress, Runner, Task
from feedermarket.numerics.tolerances import NEGLIGIBLE_PRICE, WATT_MW

MAX_STEPS = 200


class Step(Model):
    """Buy `mw` in all if the price is above the last step's and at most this one's.

    A negative `mw` is a sale.
    """

    price: float
    mw: float


class DemandCurve(Model):
    """Steps in rising price and falling MW. The last is at the price cap."""

    period: int
    start: Instant
    minutes: int
    steps: tuple[Step, ...]


@dataclass(frozen=True)
class _Tangent:
    price: float
    mw: float
    hourly_cost: float

    def crossing(self, dearer: Self) -> float:
        own, other = (t.hourly_cost - t.price * t.mw for t in (self, dearer))
        return min(max((other - own) / (self.mw - dearer.mw), self.price), dearer.price)

    def doubt(self, dearer: Self) -> float:
        """The most that the one step between two tangents can cost in an hour."""
        if self.mw - dearer.mw <= WATT_MW:
            return 0.0
        price, width = self.crossing(dearer), dearer.price - self.price
        return (self.mw - dearer.mw) * (price - self.price) * (dearer.price - price) / width


class CurveTask(Task[DemandCurve]):
    sample: SampleTask
    floor: float
    cap: float
    steps: int

    def run(self) -> DemandCurve:
        period = self.sample.period
        expected = min(max(period.trade.wholesale_price, self.floor), self.cap)
        tangents = [self._clear(price) for price in sorted({self.floor, expected, self.cap})]
        for _ in range(3 * self.steps):
            low, high = max(pairwise(tangents), key=lambda pair: pair[0].doubt(pair[1]))
            if low.doubt(high) < NEGLIGIBLE_PRICE or len(self._steps(tangents)) >= self.steps:
                break
            tangents.insert(tangents.index(high), self._clear(low.crossing(high)))
        return DemandCurve(
            period=period.number,
            start=period.start,
            minutes=period.minutes,
            steps=self._steps(tangents),
        )

    def _clear(self, price: float) -> _Tangent:
        period = self.sample.period
        priced = period.altered(trade=period.trade.at_price(price))
        candidate = self.sample.model_copy(update={"period": priced}).run()
        return _Tangent(price, candidate.schedule.position_mw, candidate.cost / period.hours)

    def _steps(self, tangents: list[_Tangent]) -> list[Step]:
        """Under `ac` a purchase can rise by the iteration's tolerance, and is then passed over."""
        steps, level = [], tangents[0]
        for tangent in tangents[1:]:
            if level.mw - tangent.mw > WATT_MW:
                steps.append(Step(price=round(level.crossing(tangent), 6), mw=round(level.mw, 9)))
                level = tangent
        steps.append(Step(price=self.cap, mw=round(level.mw, 9)))
        return [steps[0], *(step for last, step in pairwise(steps) if step.price > last.price)]


def demand_curves(
    case: Case,
    options: Options = DEFAULT_OPTIONS,
    *,
    floor: float = -100.0,
    cap: float = 1000.0,
    steps: int = 10,
    scenarios: Scenarios | None = None,
    history: Scenarios | None = None,
    executor: Executor | None = None,
    on_progress: OnProgress | None = None,
) -> list[DemandCurve]:
    """Each period's curve between two prices, in at most so many steps.

    It is cleared on the scenarios that `clear` uses by default, and at the case's own wholesale
    price it buys what `clear` buys.
    """
    if not -MAX_MAGNITUDE <= floor < cap <= MAX_MAGNITUDE:
        raise InputError(f"the price floor, {floor:g}, must lie below the cap, {cap:g}")
    if not 3 <= steps <= MAX_STEPS:
        raise InputError(f"a curve may have 3 to {MAX_STEPS} steps, not {steps}")
    runner, linked = Runner(executor or InlineExecutor(), on_progress), case.linked
    periods = day_periods(case, given_outcomes(case, scenarios, history))
    samples = [SampleTask(period=period, options=options, hard=True) for period in periods]
    if scenarios is None:
        candidates = first_candidates(periods, options, runner, linked)
    else:
        candidates = clear_samples(runner, "the linked day", samples, linked) if linked else []
    if candidates:
        samples = [
            SampleTask.again(period, options, own, kept=own.schedule if linked else None)
            for period, own in zip(periods, candidates, strict=True)
        ]
    tasks = [CurveTask(sample=sample, floor=floor, cap=cap, steps=steps) for sample in samples]
    return runner.run("demand curves", tasks)
