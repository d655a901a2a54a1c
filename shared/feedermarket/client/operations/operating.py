"""Operations that put a market right, and those that let it run itself."""

from collections.abc import Iterable
from datetime import datetime

from feedermarket.access.auction import AccessBid
from feedermarket.api.calendar import Calendar
from feedermarket.api.convert import from_message
from feedermarket.api.records import BidRevision, Market, Notice
from feedermarket.api.runs import Workload
from feedermarket.api.v1 import clearing_pb2 as pb
from feedermarket.client.operations.bids import bid_message, receipts_in
from feedermarket.client.plans import Plan, call, keyed, listed
from feedermarket.core.series import Figure
from feedermarket.dayahead.resources import Resource


def correct_bids(
    market_id: str, offers: Iterable[Resource | AccessBid], *, reason: str, key: str | None = None
) -> Plan[list[BidRevision]]:
    """Replace or add bids, after the gate too. Their owners are told the reason."""
    corrections = {"market_id": market_id, "bids": map(bid_message, offers), "reason": reason}
    return receipts_in((yield from keyed(pb.CorrectBidsRequest, key, corrections=corrections)))


def exclude_bids(
    market_id: str, *bid_ids: str, reason: str, key: str | None = None
) -> Plan[list[BidRevision]]:
    """Take bids out of a market, after the gate too. Their owners are told the reason."""
    corrections = {"market_id": market_id, "excluded_ids": bid_ids, "reason": reason}
    return receipts_in((yield from keyed(pb.CorrectBidsRequest, key, corrections=corrections)))


def relax_policy(
    market_id: str,
    beta: Figure = 0.0,
    epsilon: Figure = 1.0,
    *,
    reason: str,
    key: str | None = None,
) -> Plan[Market]:
    """Weaken a day-ahead market's utilization policy; by default, drop it."""
    fields = {"utilization": {"beta": beta, "epsilon": epsilon}, "reason": reason}
    response = yield from keyed(pb.RelaxMarketRequest, key, market_id=market_id, **fields)
    return from_message(Market, response.market)


def allow_curtailment(
    market_id: str, allowed: bool = True, *, reason: str, key: str | None = None
) -> Plan[Market]:
    """Let a day-ahead market's schedule curtail fixed loads at their shedding cost."""
    fields = {"market_id": market_id, "curtails_load": allowed, "reason": reason}
    response = yield from keyed(pb.RelaxMarketRequest, key, **fields)
    return from_message(Market, response.market)


def reopen_gate(
    market_id: str, until: datetime | None = None, *, reason: str, key: str | None = None
) -> Plan[Market]:
    """Take bids again, until a time or until the gate is closed by hand."""
    fields = {"market_id": market_id, "gate_close_time": until, "reason": reason}
    response = yield from keyed(pb.ReopenGateRequest, key, **fields)
    return from_message(Market, response.market)


def cancel_market(market_id: str, *, reason: str) -> Plan[Market]:
    """Cancel a market for good. Nothing of it is billed, and what has been is reversed."""
    response = yield from call(pb.CancelMarketRequest, market_id=market_id, reason=reason)
    return from_message(Market, response.market)


def list_notices(
    market_id: str = "", participant: str = "", *, only_open: bool = False, after_id: int = 0
) -> Plan[list[Notice]]:
    """The notices that the caller may read, oldest first. The open ones need the operator."""
    fields = {"participant": participant, "only_open": only_open, "after_id": after_id}
    return listed(Notice, pb.ListNoticesRequest, "notices", market_id=market_id, **fields)


def resolve_notice(notice_id: int) -> Plan[Notice]:
    """Mark a notice as dealt with."""
    response = yield from call(pb.ResolveNoticeRequest, notice_id=notice_id)
    return from_message(Notice, response.notice)


def put_calendar(calendar: Calendar, *, key: str | None = None) -> Plan[int]:
    """Set or replace a feeder's calendar. Returns its version."""
    return int((yield from keyed(pb.PutCalendarRequest, key, calendar=calendar)).version)


def list_calendars() -> Plan[list[Calendar]]:
    """Each feeder's calendar."""
    return listed(Calendar, pb.ListCalendarsRequest, "calendars")


def get_workload() -> Plan[Workload]:
    """How many workers there are, and how many runs and tasks wait for them."""
    return from_message(Workload, (yield from call(pb.GetWorkloadRequest)).workload)
