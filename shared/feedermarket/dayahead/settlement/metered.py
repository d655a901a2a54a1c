"""Balance and settle a cleared day against metered renewable output."""

from collections.abc import Iterator, Sequence

import numpy as np

from feedermarket.core.arrays import Packed
from feedermarket.core.errors import InputError, Problem
from feedermarket.core.plain_data import by_id, records
from feedermarket.core.schema import Model
from feedermarket.dayahead.ac.linearising import Surveyor
from feedermarket.dayahead.ac.metered import solver_for_reading
from feedermarket.dayahead.case import Case, digest
from feedermarket.dayahead.pricing.prices import nearest_balancing_prices
from feedermarket.dayahead.pricing.ties import share_actions
from feedermarket.dayahead.problem.engine import Schedule
from feedermarket.dayahead.results import DayResult, PeriodResult, SettledPeriod, Settlement
from feedermarket.dayahead.settlement.readings import checked_readings
from feedermarket.dayahead.settlement.statements import balancing_trades, statements
from feedermarket.dayahead.uncertainty.scenarios import Scenarios
from feedermarket.execution.tasks import Executor, InlineExecutor, OnProgress, Runner, Task


class Metered(Model):
    period: SettledPeriod
    trades: Packed


class MeterTask(Task[Metered]):
    """Balance one period's published schedule on what the meters read."""

    case: Case
    result: PeriodResult
    # One scenario by renewables.
    output_mw: Packed

    def run(self) -> Metered:
        schedule, output_mw = self._schedule(), self.output_mw
        surveyor = Surveyor(self.case)
        solver = surveyor.lossless
        if self.case.network_model == "ac":
            solver = solver_for_reading(surveyor, schedule, output_mw)
        book, limits, penalty = solver.book, solver.limits, self.case.imbalance_cost
        buses = list(limits.network.tree.index)
        balanced = solver.balancer(penalty).balance(schedule, output_mw)
        [action_mw] = share_actions(book, limits, schedule, output_mw, balanced.action_mw)
        [deviation_mw] = book.deviation_mw(schedule, output_mw, action_mw[None])
        valid = dict(zip(balanced.rows.tolist(), balanced.prices[0].tolist(), strict=True))
        dlmp = np.array([self.result.dlmp[bus] for bus in buses])
        reactive = np.array([self.result.reactive_price[bus] for bus in buses])
        price, reactive_price = nearest_balancing_prices(
            book, limits, schedule, output_mw[0], action_mw, valid, penalty, (dlmp, reactive)
        )
        increase_mw, decrease_mw = book.split_reserves(action_mw[book.reserves])
        missing = zip(balanced.rows, balanced.missing_mw[0], balanced.missed[0], strict=True)
        period = SettledPeriod(
            period=self.result.period,
            start=self.result.start,
            cost=(book.schedule_cost(schedule) + balanced.cost[0]) * book.hours,
            balancing_price=by_id(buses, price),
            balancing_reactive_price=by_id(buses, reactive_price),
            deliveries=records(
                (unit.id for unit in self.case.resources),
                energy_mw=schedule.energy_mw + book.sign * deviation_mw,
                deviation_mw=deviation_mw,
                increase_mw=increase_mw,
                decrease_mw=decrease_mw,
                spill_mw=book.by_resource(book.sites, action_mw[book.spills]),
                shed_mw=book.by_resource(book.actions.owner[book.sheds], action_mw[book.sheds]),
            ),
            ac_check=surveyor.check.report(
                surveyor.extremes(book.sign * schedule.energy_mw + deviation_mw).state
            ),
            unbalanced_limits={
                limits.network.describe(row): mw for row, mw, missed in missing if missed
            },
        )
        trades = balancing_trades(limits, deviation_mw[None], price[None], reactive_price[None])
        return Metered(period=period, trades=trades)

    def _schedule(self) -> Schedule:
        awards = [self.result.awards[unit.id] for unit in self.case.resources]
        return Schedule(
            import_mw=self.result.import_mw,
            energy_mw=[award.energy_mw for award in awards],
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
    """Settle the day that `clear` gave for a case. `metered` is output before any spillage."""
    metered = checked_readings(case, metered)
    singles = [case.period(index) for index in range(case.periods)]
    _check(singles, result, metered)
    tasks = [
        MeterTask(case=one, result=period, output_mw=metered.of(one, index))
        for index, (one, period) in enumerate(zip(singles, result.periods, strict=True))
    ]
    replies = Runner(executor or InlineExecutor(), on_progress).run("balancing", tasks)
    periods = [reply.period for reply in replies]
    return Settlement(
        name=case.name,
        cost=sum(period.cost for period in periods),
        warnings=[warning for period in periods for warning in _warnings(case, period)],
        periods=periods,
        statements=statements(
            [(t.case, t.result, reply.trades) for t, reply in zip(tasks, replies, strict=True)]
        ),
    )


def _warnings(case: Case, period: SettledPeriod) -> Iterator[str]:
    for name, missing_mw in period.unbalanced_limits.items():
        yield (
            f"period {period.period}: no action could meet {name}; {missing_mw:.6g} MW is "
            f"missing, at {case.imbalance_cost:g} per MWh"
        )
    if trouble := period.ac_check.trouble:
        yield f"period {period.period}: under an AC power flow the outcome {trouble}"


def _check(singles: Sequence[Case], result: DayResult, metered: Scenarios) -> None:
    problems = [
        Problem(f"period {period}", f"has {len(readings)} readings for each site, not one")
        for period, readings in enumerate(metered.output_mw, 1)
        if len(readings) != 1
    ]
    resources, buses = (
        {part.id for part in parts} for parts in (singles[0].resources, singles[0].feeder.buses)
    )
    if digest(singles) != result.case_digest:
        advice = "restore the case, or clear it again"
        problems.append(Problem("", f"the result was not cleared from this case; {advice}"))
    elif len(result.periods) != len(singles) or any(
        period.awards.keys() != resources
        or not buses == period.dlmp.keys() == period.reactive_price.keys()
        for period in result.periods
    ):
        problems.append(
            Problem("", "the result lacks some periods, resources or buses of the case")
        )
    if problems:
        raise InputError(problems)
