"""A day's steps once its clearing is published: the purchase, the readings and settlement."""

import asyncio
from datetime import timedelta
from functools import partial
from pathlib import Path

from feedermarket.api.convert import from_message, to_message
from feedermarket.api.outcomes import join
from feedermarket.api.records import Market
from feedermarket.api.runs import DayAheadInputs
from feedermarket.api.v1 import clearing_pb2 as pb
from feedermarket.core.errors import InputError
from feedermarket.core.schema import peek
from feedermarket.dayahead.results import DayResult
from feedermarket.dayahead.uncertainty.scenarios import Scenarios
from feedermarket.formats.iso.bids import purchase_csv
from feedermarket.formats.markets.scenarios import read_some_metered
from feedermarket_services.clearing import runs
from feedermarket_services.clearing.calendar import exchange
from feedermarket_services.clearing.calendar.day import Day, ending_of, is_calendars
from feedermarket_services.clearing.calendar.days import CALENDAR, MISSED, PURCHASE_WAYS
from feedermarket_services.clearing.metering import readings_version
from feedermarket_services.clearing.notices import Board

# After delivery: when readings count as late, and how long their file is watched for corrections.
READINGS_DUE, CORRECTIONS_DUE = timedelta(days=3), timedelta(days=90)


class After:
    def __init__(self, day: Day, market: Market) -> None:
        self._day, self._market, self._end = day, market, market.terms.horizon.end

    async def step(self) -> int | None:
        """Returns the version of the readings that is settled, if nothing is left to do."""
        day = self._day
        with day.troubled_by("purchase_unsent", "the purchase has not been sent: "):
            await self._send_purchase()
        if day.now < self._end:
            return None
        if pattern := day.calendar.meter_file:
            with day.troubled_by("bad_readings"):
                await day.take("readings", pattern, self._read, self._submit)
        with day.troubled_by("cannot_settle"):
            settled = await self._settle()
            return None if day.troubles else settled
        return None

    async def _send_purchase(self) -> None:
        day, run_id = self._day, self._market.clearing_run_id
        for way in PURCHASE_WAYS:
            if not (target := getattr(day.calendar, way)) or way in day.taken:
                continue
            if day.now >= self._end:
                text = f"the day ended before its purchase could go to {target}"
                alert = partial(Board.alert, kind="purchase_missed", text=text)
                await day.remember(way, MISSED, alert)
                continue
            purchase = await asyncio.to_thread(self._purchase)
            if way == "purchase_file":
                await asyncio.to_thread(exchange.write_purchase, day.path(target), purchase)
            else:
                await asyncio.to_thread(exchange.post_purchase, target, purchase, run_id)
            await day.remember(way, run_id)

    def _purchase(self) -> str:
        read, run_id = self._day.desk.database.read_blocking, self._market.clearing_run_id
        result = join(DayResult, read(lambda sql: runs.parts_without_statements(sql, run_id)))
        return purchase_csv(result, peek(self._market.terms.horizon, "export_price"))

    def _read(self, path: Path) -> Scenarios:
        read, run_id = self._day.desk.database.read_blocking, self._market.clearing_run_id
        inputs = read(lambda sql: runs.inputs_of(sql, run_id))
        return read_some_metered(path, from_message(DayAheadInputs, inputs.day_ahead).case())

    async def _submit(self, metered: Scenarios) -> None:
        readings = [{"id": name, "output_mw": mw} for name, mw in metered.series().items()]
        request = to_message(
            pb.SubmitMeterReadingsRequest, market_id=self._day.market_id, readings=readings
        )
        await self._day.desk.submit_meter_readings(request, CALENDAR)

    async def _settle(self) -> int | None:
        day = self._day
        version = await day.desk.database.read(lambda sql: readings_version(sql, day.market_id))
        tries = [
            run
            for run in await day.runs("settlement")
            if run.versions["meter_readings"] == str(version)
        ]
        if any(run.publication for run in tries):
            return version
        tries = list(filter(is_calendars, tries))
        if not day.wants_a_run(tries):
            if (last := tries[-1]).state == "succeeded":
                await day.publish(last)
            elif last.state not in runs.UNENDED:
                day.troubles["cannot_settle"] = ending_of(last)
        elif not (await self._start(version)) and day.now >= self._end + READINGS_DUE:
            day.troubles["cannot_settle"] = "the meter readings are late, or lack some renewable's"
        return None

    async def _start(self, version: int) -> bool:
        """False if the readings are not all in."""
        day = self._day
        if (day.calendar.meter_file and not version) or day.taken.get("too_few") == str(version):
            return False
        try:
            await day.desk.start_settlement(
                pb.StartSettlementRequest(market_id=day.market_id), CALENDAR
            )
        except InputError:
            await day.remember("too_few", str(version))
            return False
        return True
