"""A few days of a market, for a newcomer to look around in the console."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from feedermarket.client import Client, Run
from feedermarket.core.horizon import at_offset
from feedermarket.core.series import over
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.options import Options
from feedermarket.dayahead.resources.storage import Storage
from feedermarket_cli.demo import demo_case, unseen_output
from feedermarket_cli.output import say

_FEEDER = "ieee33"
_GATE = time(11)
_LEAST_TIME_TO_BID = timedelta(hours=3)
# Each day's wholesale prices against the example's. The last day is open, and the rest are cleared.
_PRICE_LEVELS = 0.9, 1.1, 1.0, 1.05
_SETTLED_DAYS = 2


def stage_days(operator: Client, options: Options) -> str:
    """Returns a participant that has an invoice, and has yet to bid its battery in the open day."""
    example = demo_case()
    zone = ZoneInfo(str(example.timezone))
    soonest = datetime.now(zone) + _LEAST_TIME_TO_BID
    gate = datetime.combine(soonest.date() + timedelta(soonest.time() > _GATE), _GATE, zone)
    days = [gate.date() + timedelta(1 - back) for back in reversed(range(len(_PRICE_LEVELS)))]
    *cleared, coming = _cases_on(example, days)
    # Together, since for much of a linked day's run only one process has work.
    runs = [_start_clearing(operator, case, options) for case in cleared]
    for number, (case, run) in enumerate(zip(cleared, runs, strict=True)):
        say(f"Clearing {'and settling ' * (number < _SETTLED_DAYS)}{case.name}")
        operator.publish(operator.wait(run.id).id)
        if number < _SETTLED_DAYS:
            operator.submit_meter_readings(case.name, unseen_output(case, options.seed + number))
            operator.publish(operator.settle(case.name).id)
    operator.issue_invoices(days[0], days[_SETTLED_DAYS - 1])
    operator.load_case(coming.name, coming, feeder_id=_FEEDER, gate_close_time=at_offset(gate))
    battery = next(unit for unit in coming.resources if isinstance(unit, Storage))
    operator.withdraw_bids(coming.name, battery.id)
    return battery.participant


def _start_clearing(operator: Client, case: Case, options: Options) -> Run:
    operator.load_case(case.name, case, feeder_id=_FEEDER)
    operator.close_gate(case.name)
    return operator.start_clearing(case.name, options)


def _cases_on(example: Case, days: Sequence[date]) -> Iterator[Case]:
    """Under the linear model, which is done soonest."""
    case = None
    for day, price_level in zip(days, _PRICE_LEVELS, strict=True):
        midnight = at_offset(datetime.combine(day, time(), example.zone))
        prices = over(example.wholesale_price, example.periods) * price_level
        changes = {
            "name": f"{_FEEDER}-{day}",
            # The example outlasts a day of 23 hours, and markets that overlap are not both billed.
            "start": max(midnight, case.end) if case else midnight,
            "network_model": "linear",
            "wholesale_price": prices.round(2).tolist(),
        }
        yield (case := Case.parse(vars(example) | changes))
