"""Balance and settle a cleared day against its meters."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from feedermarket.core.arrays import Floats, Packed
from feedermarket.core.errors import InputError, Problem, in_periods
from feedermarket.core.phrases import amount
from feedermarket.core.plain_data import records, tidy
from feedermarket.core.price_limits import price_warnings
from feedermarket.core.schema import Model
from feedermarket.dayahead.ac.linearising import AcPeriod
from feedermarket.dayahead.case import Case, digest
from feedermarket.dayahead.period import Period, day_periods
from feedermarket.dayahead.pricing.prices import nearest_balancing_prices, penalty_parts
from feedermarket.dayahead.problem.schedule import Schedule
from feedermarket.dayahead.results import DayResult, PeriodResult, SettledPeriod, Settlement
from feedermarket.dayahead.settlement.fixed_purchase import (
    Avoidable,
    avoidable,
    trade_advice,
)
from feedermarket.dayahead.settlement.instructions import Outcome, balance_readings
from feedermarket.dayahead.settlement.readings import checked_readings, implausible_readings
from feedermarket.dayahead.settlement.statements import statements
from feedermarket.dayahead.settlement.trades import BalancingTrades
from feedermarket.dayahead.uncertainty.scenarios import Scenarios
from feedermarket.execution.tasks import Executor, InlineExecutor, OnProgress, Runner, Task
from feedermarket.grid.ac_report import unsafe_warnings
from feedermarket.grid.controls import Controls
from feedermarket.numerics.tolerances import MISSED_MW


class Metered(Model):
    period: SettledPeriod
    trades: BalancingTrades
    avoidable: Avoidable


class MeterTask(Task[Metered]):
    """Balance one period's published schedule on what the meters read."""

    period: Period
    result: PeriodResult
    # By resource; NaN for one that has none.
    reading_mw: Packed

    def run(self) -> Metered:
        schedule = self._schedule()
        positions = Controls(self.period.feeder).read(self.result.taps, self.result.capacitors)
        outcome = balance_readings(self.period, schedule, self.reading_mw, positions)
        model, balanced, deviation_mw = outcome.model, outcome.balanced, outcome.deviation_mw
        offers, network, [action_mw] = model.offers, model.limits.network, balanced.action_mw
        dlmp, reactive = (network.places.read(self.result, k) for k in ("dlmp", "reactive_price"))
        prices = nearest_balancing_prices(model, balanced, outcome.output_mw[0], (dlmp, reactive))
        price, reactive_price = prices.at_places(network)
        called_mw = self._called_mw(outcome, schedule)
        increase_mw, decrease_mw = offers.split_reserves(called_mw)
        unmodelled_mw = called_mw - action_mw[offers.reserves]
        balancing_cost = balanced.cost[0] + offers.actions.cost[offers.reserves] @ unmodelled_mw
        missing_mw, traded = balanced.missing_mw[0], offers.traded(balanced.action_mw)
        missing = zip(missing_mw.names(network), missing_mw.table, strict=True)
        ac, owner = AcPeriod(model), offers.actions.owner
        period = SettledPeriod(
            period=self.result.period,
            start=self.result.start,
            cost=(offers.schedule_cost(schedule) + balancing_cost) * self.period.hours,
            **network.places.published("balancing_price", price),
            **network.places.published("balancing_reactive_price", reactive_price),
            **network.controls.published(ac.check.steering.positions),
            deliveries=records(
                (unit.id for unit in self.period.resources),
                energy_mw=schedule.energy_mw + offers.sign * deviation_mw,
                deviation_mw=deviation_mw,
                increase_mw=increase_mw,
                decrease_mw=decrease_mw,
                spill_mw=offers.by_resource(owner[offers.spills], action_mw[offers.spills]),
                shed_mw=offers.by_resource(owner[offers.sheds], action_mw[offers.sheds]),
                uninstructed_mw=outcome.uninstructed_mw,
            ),
            ac_check=ac.check.report(
                ac.extremes(offers.injection_mw(schedule) + deviation_mw).state
            ),
            unbalanced_limits={name: mw for name, mw in missing if mw > MISSED_MW},
            balancing_purchase_mw=tidy(traded.purchase_mw),
            balancing_sale_mw=tidy(traded.sale_mw),
            penalty_part=penalty_parts(model, prices),
            price_floor=self.period.price_floor,
            price_cap=self.period.price_cap,
        )
        return Metered(
            period=period,
            trades=BalancingTrades.of(
                model, outcome.instructed_mw[None], price[None], reactive_price[None], traded
            ),
            avoidable=avoidable(model, balanced, outcome.output_mw),
        )

    def _called_mw(self, outcome: Outcome, schedule: Schedule) -> Floats:
        """By reserve. The last balancing has no action for a resource held at its reading."""
        offers = outcome.model.offers
        is_held = np.isin(offers.reserve_owner, offers.uncertain)
        told_mw = offers.actions.sign[offers.reserves] * outcome.instructed_mw[offers.reserve_owner]
        told_mw = np.clip(told_mw, 0, offers.held_mw(schedule))
        return np.where(is_held, told_mw, outcome.balanced.action_mw[0, offers.reserves])

    def _schedule(self) -> Schedule:
        units = self.period.resources
        awards = [self.result.awards[unit.id] for unit in units]
        return Schedule(
            import_mw=self.result.import_mw,
            export_mw=self.result.export_mw,
            energy_mw=[u.sign * u.sold_mw(award) for u, award in zip(units, awards, strict=True)],
            reserve_increase_mw=[award.reserve_increase_mw for award in awards],
            reserve_decrease_mw=[award.reserve_decrease_mw for award in awards],
        )


def settle(
    case: Case,
    result: DayResult,
    metered: Scenarios,
    *,
    executor: Executor | None = None,
    on_progress: OnProgress | None = None,
) -> Settlement:
    """Settle the day that `clear` gave for a case.

    `metered` has every renewable's output before any spillage, and may have any other resource:
    a load's consumption, or the net output of anything else.
    """
    metered = checked_readings(case, metered)
    _check(case, result, metered)
    tasks = []
    for period, cleared, [line] in zip(
        day_periods(case), result.periods, metered.output_mw, strict=True
    ):
        read = dict(zip(metered.sites, line, strict=True))
        reading_mw = [read.get(unit.id, np.nan) for unit in period.resources]
        tasks.append(MeterTask(period=period, result=cleared, reading_mw=reading_mw))
    replies = Runner(executor or InlineExecutor(), on_progress).run("balancing", tasks)
    periods = [reply.period for reply in replies]
    traded = [(t.period, t.result, reply.trades) for t, reply in zip(tasks, replies, strict=True)]
    has_reading = set(metered.sites)
    return Settlement(
        name=case.name,
        timezone=case.timezone,
        currency=case.currency,
        cost=sum(period.cost for period in periods),
        warnings=[
            *implausible_readings(case, metered),
            *price_warnings(periods, "balancing_price"),
            *_warnings(case, periods),
        ],
        advice=trade_advice(case, [reply.avoidable for reply in replies]),
        periods=periods,
        statements=statements(case, traded, periods),
        unmetered=[unit.id for unit in tasks[0].period.resources if unit.id not in has_reading],
    )


def _warnings(case: Case, periods: Sequence[SettledPeriod]) -> Iterator[str]:
    missing_mw = defaultdict[str, dict[int, float]](dict)
    for period in periods:
        for name, mw in period.unbalanced_limits.items():
            missing_mw[name][period.period] = mw
    for name, by_period in missing_mw.items():
        most = "up to " * (len(by_period) > 1) + amount(max(by_period.values()), "MW")
        yield (
            f"in {in_periods(by_period)} no action could meet {name}; {most} is missing, "
            f"at {case.imbalance_cost:g} per MWh"
        )
    yield from unsafe_warnings("the outcome", {p.period: p.ac_check for p in periods})


def _check(case: Case, result: DayResult, metered: Scenarios) -> None:
    problems = [
        Problem(f"period {period}", f"has {len(readings)} readings for each site, not one")
        for period, readings in enumerate(metered.output_mw, 1)
        if len(readings) != 1
    ]
    resources, buses = (
        {part.id for part in parts} for parts in (case.resources, case.feeder.buses)
    )
    if digest(case) != result.case_digest:
        advice = "restore the case, or clear it again"
        problems.append(Problem("", f"the result was not cleared from this case; {advice}"))
    elif len(result.periods) != case.periods or any(
        period.awards.keys() != resources
        or not buses == period.dlmp.keys() == period.reactive_price.keys()
        for period in result.periods
    ):
        problems.append(
            Problem("", "the result lacks some periods, resources or buses of the case")
        )
    if problems:
        raise InputError(problems)
