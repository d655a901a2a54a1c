"""Balance and settle a cleared day against metered renewable output."""

from collections.abc import Iterator

import numpy as np

from feedermarket.core.errors import InputError, Problem
from feedermarket.core.plain_data import by_id, records
from feedermarket.core.schema import Model
from feedermarket.dayahead.ac.linearising import AcPeriod
from feedermarket.dayahead.ac.metered import model_for_readings
from feedermarket.dayahead.case import Case, digest
from feedermarket.dayahead.period import Period, day_periods
from feedermarket.dayahead.period_model import PeriodModel
from feedermarket.dayahead.pricing.prices import nearest_balancing_prices
from feedermarket.dayahead.pricing.ties import share_actions
from feedermarket.dayahead.problem.schedule import Schedule
from feedermarket.dayahead.results import DayResult, PeriodResult, SettledPeriod, Settlement
from feedermarket.dayahead.settlement.readings import checked_readings
from feedermarket.dayahead.settlement.statements import statements
from feedermarket.dayahead.settlement.trades import BalancingTrades
from feedermarket.dayahead.uncertainty.scenarios import Scenarios
from feedermarket.execution.tasks import Executor, InlineExecutor, OnProgress, Runner, Task
from feedermarket.numerics.tolerances import MISSED_MW


class Metered(Model):
    period: SettledPeriod
    trades: BalancingTrades


class MeterTask(Task[Metered]):
    """Balance one period's published schedule on what the meters read."""

    # Its one outcome is the readings.
    period: Period
    result: PeriodResult

    def run(self) -> Metered:
        schedule, output_mw = self._schedule(), self.period.distribution.sample(None)
        model = PeriodModel(self.period)
        ac = AcPeriod(model)
        if self.period.network_model == "ac":
            model = model_for_readings(ac, schedule, output_mw)
        offers, limits = model.offers, model.limits
        buses = list(limits.network.buses)
        balanced = model.balance(schedule, output_mw)
        [action_mw] = share_actions(model, schedule, output_mw, balanced.action_mw)
        [deviation_mw] = offers.deviation_mw(schedule, output_mw, action_mw[None])
        dlmp = np.array([self.result.dlmp[bus] for bus in buses])
        reactive = np.array([self.result.reactive_price[bus] for bus in buses])
        price, reactive_price = nearest_balancing_prices(
            model, balanced, output_mw[0], action_mw, (dlmp, reactive)
        )
        increase_mw, decrease_mw = offers.split_reserves(action_mw[offers.reserves])
        missing_mw = balanced.missing_mw[0]
        missing = zip(missing_mw.names(limits.network), missing_mw.table, strict=True)
        period = SettledPeriod(
            period=self.result.period,
            start=self.result.start,
            cost=balanced.expected_cost * self.period.hours,
            balancing_price=by_id(buses, price),
            balancing_reactive_price=by_id(buses, reactive_price),
            deliveries=records(
                (unit.id for unit in self.period.resources),
                energy_mw=schedule.energy_mw + offers.sign * deviation_mw,
                deviation_mw=deviation_mw,
                increase_mw=increase_mw,
                decrease_mw=decrease_mw,
                spill_mw=offers.by_resource(
                    offers.actions.owner[offers.spills], action_mw[offers.spills]
                ),
                shed_mw=offers.by_resource(
                    offers.actions.owner[offers.sheds], action_mw[offers.sheds]
                ),
            ),
            ac_check=ac.check.report(
                ac.extremes(offers.injection_mw(schedule) + deviation_mw).state
            ),
            unbalanced_limits={name: mw for name, mw in missing if mw > MISSED_MW},
        )
        trades = BalancingTrades.of(limits, deviation_mw[None], price[None], reactive_price[None])
        return Metered(period=period, trades=trades)

    def _schedule(self) -> Schedule:
        awards = [self.result.awards[unit.id] for unit in self.period.resources]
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
    day = day_periods(case, metered)
    _check(case, result, metered)
    tasks = [MeterTask(period=p, result=r) for p, r in zip(day, result.periods, strict=True)]
    replies = Runner(executor or InlineExecutor(), on_progress).run("balancing", tasks)
    periods = [reply.period for reply in replies]
    return Settlement(
        name=case.name,
        cost=sum(period.cost for period in periods),
        warnings=[warning for period in periods for warning in _warnings(case, period)],
        periods=periods,
        statements=statements(
            case,
            [(t.period, t.result, reply.trades) for t, reply in zip(tasks, replies, strict=True)],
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
