"""A day's steps until its clearing is published."""

import asyncio
from collections import defaultdict
from datetime import datetime, timedelta
from typing import Any

from feedermarket.api.calendar import PriceSource
from feedermarket.api.convert import to_message
from feedermarket.api.records import Forecast, Market, MissingBid
from feedermarket.api.v1 import clearing_pb2 as pb
from feedermarket.core.errors import listed
from feedermarket.core.schema import peek
from feedermarket.core.series import over
from feedermarket.formats.iso.market import read_wholesale_prices
from feedermarket.formats.markets.submissions import read_forecast
from feedermarket_services.clearing import freezing, runs
from feedermarket_services.clearing.calendar import exchange
from feedermarket_services.clearing.calendar.day import (
    Day,
    ending_of,
    failure_of,
    is_calendars,
    is_infeasible,
)
from feedermarket_services.clearing.calendar.days import CALENDAR, FORECAST, PRICES
from feedermarket_services.clearing.notices import Board

_FETCH_AGAIN_AFTER = timedelta(minutes=10)

# By market: when its publisher was last asked, and the answer to come.
Fetches = dict[str, tuple[datetime, asyncio.Task[tuple[float, ...]]]]


class Ahead:
    def __init__(self, day: Day, market: Market, fetches: Fetches) -> None:
        self._day, self._market, self._fetches = day, market, fetches
        self._horizon, calendar = market.terms.horizon, day.calendar
        self._gate = market.terms.gate_close_time or calendar.gate(day.date)
        self._is_overdue = day.now >= self._gate + timedelta(minutes=calendar.deadline_minutes)
        self._has_prices, self._is_fetching = market.wholesale_price is not None, False

    async def step(self) -> None:
        day, trial_minutes = self._day, self._day.calendar.trial_minutes
        if self._is_overdue:
            day.troubles["overdue"] = "the day is past its deadline, and is not published"
        with day.troubled_by("bad_prices"):
            await self._take_prices()
        with day.troubled_by("bad_forecast"):
            await self._take_forecast()
        if self._market.state != "open":
            await self._after_the_gate()
        elif trial_minutes and day.now >= self._gate - timedelta(minutes=trial_minutes):
            await self._chase("bid_missing", f"before the gate at {self._gate.isoformat()}")
            with day.troubled_by("trial_failed", "the trial clearing cannot start: "):
                await self._try_out()
        if self._market.state == "open":
            # Until the gate, a file that holds many days may well lack this one.
            day.troubles.pop("bad_prices", None)

    async def _take_prices(self) -> None:
        day, source, horizon = self._day, self._day.calendar.wholesale_prices, self._horizon
        if source and source.file:
            await day.take(
                PRICES,
                source.file,
                lambda path: (
                    read_wholesale_prices(path, horizon, source.location, source.options).prices
                ),
                self._set_prices,
            )
        elif source and not self._has_prices and self._market.state != "open":
            await self._fetch(source)

    async def _fetch(self, source: PriceSource) -> None:
        """Apart from the pass, which a slow publisher would hold up for every feeder."""
        day = self._day
        asked_at, answer = self._fetches.get(day.market_id, (day.now, None))
        has_failed = answer and answer.done() and answer.exception()
        if answer is None or (has_failed and asked_at + _FETCH_AGAIN_AFTER <= day.now):
            answer = asyncio.create_task(asyncio.to_thread(exchange.fetch, source, self._horizon))
            answer.add_done_callback(lambda _: day.desk.news.set())
            self._fetches[day.market_id] = day.now, answer
        self._is_fetching = not answer.done()
        if answer.done():
            await self._set_prices(answer.result())

    async def _set_prices(self, prices: tuple[float, ...]) -> None:
        fields = {"market_id": self._day.market_id, "wholesale_price": prices}
        await self._day.desk.set_wholesale_prices(
            to_message(pb.SetWholesalePricesRequest, **fields), CALENDAR
        )
        self._has_prices = True

    async def _take_forecast(self) -> None:
        day = self._day

        async def put(forecast: Forecast) -> None:
            await day.desk.peers.put_forecast(day.market_id, forecast)

        if pattern := day.calendar.forecast_file:
            await day.take(FORECAST, pattern, lambda path: read_forecast(path, self._horizon), put)

    async def _chase(self, kind: str, when: str) -> None:
        """Tell owners, once, of the bids that they have not made."""
        if kind in self._day.taken:
            return
        missing = await self._day.desk.peers.list_missing_bids(self._day.market_id)
        by_owner = defaultdict(list)
        for own in missing:
            by_owner[own.resource.participant].append(_missing_in_words(own))
        loads = [
            m.resource.id for m in missing if m.resource.kind == "fixed_load" and not m.has_default
        ]

        def tell(board: Board) -> None:
            for owner, named in by_owner.items():
                board.tell(owner, kind, f"no bid came {when} for {listed(named, 100)}")
            if loads:
                board.alert(
                    "load_without_bid",
                    f"these fixed loads have no bid and no default: {listed(loads, 100)}",
                )
            else:
                board.lapse(["load_without_bid"])

        await self._day.remember(kind, "told", tell)

    async def _try_out(self) -> None:
        day = self._day
        trials = [run for run in await day.runs("clearing") if run.trial]
        # An earlier one of the operator's does not replace it, but a later one may clear its alarm.
        if not any(map(is_calendars, trials)):
            await self._start(trial=True)
        elif (last := trials[-1]).state == "failed":
            day.troubles["trial_failed"] = f"the trial clearing failed: {ending_of(last)}"
            await self._warn_owners(last)

    async def _warn_owners(self, trial: Any) -> None:
        """Each hears of its own bids alone, and not of the limit, which would tell of others'."""
        day = self._day
        if day.taken.get("warned") == trial.id:
            return
        named = {bid for shortfall in failure_of(trial).shortfalls for bid in shortfall.bids}
        inputs = await day.desk.database.read(lambda sql: runs.inputs_of(sql, trial.id))
        by_owner = defaultdict(list)
        for unit in inputs.day_ahead.resources:
            if unit.id in named:
                by_owner[unit.participant].append(unit.id)

        def tell(board: Board) -> None:
            for owner, ids in by_owner.items():
                text = f"the day cannot clear as it stands; please check the bid for {listed(ids)}"
                board.tell(owner, "check_bid", text)

        await day.remember("warned", trial.id, tell)

    async def _after_the_gate(self) -> None:
        day, source = self._day, self._day.calendar.wholesale_prices
        await self._chase("bid_missed", "before the gate")
        if not self._has_prices:
            fault = day.troubles.pop("bad_prices", "")
            is_due = day.now >= self._gate + timedelta(minutes=source.due_minutes if source else 0)
            if is_due and (self._is_overdue or not self._is_fetching):
                day.troubles["late_prices"] = ": ".join(
                    filter(None, ["the wholesale prices have not come", fault])
                )
            return
        # A file that cannot be read may be a correction, so it is waited for while there is time.
        if self._is_overdue or not day.troubles.keys() & {"bad_prices", "bad_forecast"}:
            with day.troubled_by("cannot_clear"):
                await self._clear()

    async def _clear(self) -> None:
        day, desk = self._day, self._day.desk
        own = [run for run in await day.runs("clearing") if is_calendars(run) and not run.trial]
        if own and own[-1].state in runs.UNENDED:
            return
        if own:
            async with desk.turn(day.market_id):
                gathered, _ = await freezing.gather(desk.database, desk.peers, day.market_id)
            own = [run for run in own if not freezing.changed_since(run, gathered)]
        if day.wants_a_run(own):
            await self._start(trial=False)
        elif (last := own[-1]).state == "succeeded":
            review = day.calendar.review
            if review == "always" or (review == "until_deadline" and not self._is_overdue):
                day.troubles["awaits_review"] = f"run {last.id} waits to be reviewed and published"
            else:
                await day.publish(last)
        else:
            day.troubles["cannot_clear"] = ending_of(last)
            if self._is_overdue and is_infeasible(last):
                await self._take_last_resort(last)

    async def _start(self, *, trial: bool) -> None:
        fields = {"market_id": self._day.market_id, "options": self._day.calendar.options}
        request = to_message(pb.StartClearingRequest, trial=trial, **fields)
        await self._day.desk.start_clearing(request, CALENDAR)

    async def _take_last_resort(self, failed: Any) -> None:
        """The policy goes first, and then load. If that is not enough, only a person can go on."""
        policy, periods = peek(self._horizon, "utilization"), self._horizon.periods
        has_policy = ((over(policy.beta, periods) > 0) & (over(policy.epsilon, periods) < 1)).any()
        if self._market.curtails_load and not has_policy:
            return
        step = (
            {"utilization": {"beta": 0.0, "epsilon": 1.0}}
            if has_policy
            else {"curtails_load": True}
        )
        reason = "the last resort, since the day had not cleared by its deadline"
        request = to_message(
            pb.RelaxMarketRequest, market_id=self._day.market_id, reason=reason, **step
        )
        # The notice first, so that a crash between the two leaves no last resort untold.
        text = f"the last resort applies, since run {failed.id} found {failure_of(failed).message}"
        await self._day.on_board(lambda board: board.alert("last_resort", text))
        await self._day.desk.relax_market(request, CALENDAR)


def _missing_in_words(missing: MissingBid) -> str:
    remarks = ["its last bid stands in"] * missing.has_default
    remarks += [f"its standing bid is refused: {missing.fault}"] * bool(missing.fault)
    return missing.resource.id + (f" ({'; '.join(remarks)})" if remarks else "")
