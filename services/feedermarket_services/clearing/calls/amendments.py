"""The calls by which the operator puts a market right, and the notices that tell of it."""

from collections import defaultdict

import sqlalchemy as sa

from feedermarket.api.convert import from_message, to_message
from feedermarket.api.records import MarketTerms
from feedermarket.api.terms import DayAheadTerms
from feedermarket.api.v1 import bids_pb2, market_pb2
from feedermarket.api.v1 import clearing_pb2 as pb
from feedermarket.client.plans import call, keyed
from feedermarket.core.errors import InputError, Problem, listed
from feedermarket.core.horizon import Instant
from feedermarket.core.schema import Model, peek
from feedermarket.core.series import over
from feedermarket_services import clock
from feedermarket_services.access import Caller
from feedermarket_services.clearing import markets, notices, runs, tables
from feedermarket_services.clearing.calls.base import Calls, reason_in
from feedermarket_services.clearing.notices import board_of
from feedermarket_services.database import Work
from feedermarket_services.paging import page_of


class _Gate(Model):
    gate_close_time: Instant | None = None


class AmendmentCalls(Calls):
    async def correct_bids(
        self, request: pb.CorrectBidsRequest, caller: Caller
    ) -> pb.CorrectBidsResponse:
        corrections = request.corrections
        corrections.reason, market_id = reason_in(corrections), corrections.market_id

        async def prepare() -> Work[pb.CorrectBidsResponse]:
            market = await self._undecided(market_id)
            key = request.idempotency_key
            fields = {"corrections": corrections, "account": caller.account}
            receipts = (
                await self.peers.execute(keyed(bids_pb2.CorrectBookRequest, key, **fields))
            ).revisions

            def record(connection: sa.Connection) -> pb.CorrectBidsResponse:
                told = defaultdict(list)
                for own in receipts:
                    done = "excluded" if own.withdrawn else "corrected"
                    told[own.participant, done].append(own.bid_id)
                board = board_of(connection, market, caller.account)
                for (participant, done), ids in told.items():
                    text = f"the operator {done} the bid for {listed(ids, 100)}"
                    board.tell(participant, f"bid_{done}", text, corrections.reason)
                return pb.CorrectBidsResponse(revisions=receipts)

            return record

        return await self.act_once(market_id, request, caller, pb.CorrectBidsResponse, prepare)

    async def relax_market(
        self, request: pb.RelaxMarketRequest, caller: Caller
    ) -> pb.RelaxMarketResponse:
        reason = reason_in(request)

        def record(connection: sa.Connection) -> pb.RelaxMarketResponse:
            market = markets.lock_undecided(connection, request.market_id)
            stored = markets.find(connection, request.market_id).terms
            opened = from_message(MarketTerms, market_pb2.MarketTerms.FromString(stored))
            _relax(market, opened, request)
            text = market.last_resort or "the market is to clear on the terms that it opened with"
            board_of(connection, market, caller.account).tell_everyone(
                "market_relaxed", text, reason
            )
            return pb.RelaxMarketResponse(market=markets.amend(connection, market))

        return await self.write_once(
            request.market_id, request, caller, pb.RelaxMarketResponse, record
        )

    async def reopen_gate(
        self, request: pb.ReopenGateRequest, caller: Caller
    ) -> pb.ReopenGateResponse:
        reason = reason_in(request)

        async def prepare() -> Work[pb.ReopenGateResponse]:
            market = await self._undecided(request.market_id)
            gate = _Gate.parse({"gate_close_time": request.gate_close_time or None})
            until = gate.gate_close_time
            if until and until <= clock.now():
                raise InputError([Problem("gate_close_time", "has passed")])
            fields = {"market_id": request.market_id, "gate_close_time": until}
            await self.peers.execute(call(bids_pb2.ReopenBookRequest, **fields))
            market.terms.ClearField("gate_close_time")
            market.terms.MergeFrom(to_message(market_pb2.MarketTerms, gate_close_time=until))

            def record(connection: sa.Connection) -> pb.ReopenGateResponse:
                end = until.isoformat() if until else "the operator closes the gate"
                text = f"bids are taken until {end}"
                board_of(connection, market, caller.account).tell_everyone(
                    "gate_reopened", text, reason
                )
                return pb.ReopenGateResponse(market=markets.amend(connection, market, state="open"))

            return record

        return await self.act_once(
            request.market_id, request, caller, pb.ReopenGateResponse, prepare
        )

    async def cancel_market(
        self, request: pb.CancelMarketRequest, caller: Caller
    ) -> pb.CancelMarketResponse:
        reason, market_id = reason_in(request), request.market_id

        def record(connection: sa.Connection) -> pb.Market:
            market = markets.describe(connection, markets.find(connection, market_id, lock=True))
            return (
                market
                if market.state == "cancelled"
                else cancel(connection, market, reason, caller)
            )

        async with self.turn(market_id):
            await self.peers.execute(
                call(bids_pb2.CloseBookRequest, market_id=market_id, cancelled=True)
            )
            market = await self.database.write(record)
        self.changes.notify()
        self.news.set()
        return pb.CancelMarketResponse(market=market)

    async def list_notices(
        self, request: pb.ListNoticesRequest, caller: Caller
    ) -> pb.ListNoticesResponse:
        query = notices.listing(request, sees_all=caller.is_trusted)
        page = await self.database.read(page_of(query, tables.notices.c.position, request.page))
        return pb.ListNoticesResponse(
            notices=page.bodies(pb.Notice), next_page_token=page.next_token
        )

    async def resolve_notice(
        self, request: pb.ResolveNoticeRequest, _: Caller
    ) -> pb.ResolveNoticeResponse:
        notice = await self.database.write(lambda sql: notices.resolve(sql, request.notice_id))
        self.news.set()
        return pb.ResolveNoticeResponse(notice=notice)

    async def _undecided(self, market_id: str) -> pb.Market:
        return await self.database.read(lambda sql: markets.lock_undecided(sql, market_id))


def cancel(connection: sa.Connection, market: pb.Market, reason: str, caller: Caller) -> pb.Market:
    """Record that a market is cancelled, stop its runs, and tell everyone."""
    market.cancel_reason = market.cancel_reason or reason
    market_id, board = market.terms.id, board_of(connection, market, caller.account)
    unended = tables.runs.c.market_id == market_id, tables.runs.c.state.in_(runs.UNENDED)
    runs.change(connection, *unended, state="cancelled")
    text = "the market is cancelled"
    text += ", so its awards no longer hold and nothing is billed" * bool(market.clearing_run_id)
    if market.superseded_by:
        text += (
            f"; market {market.superseded_by!r} takes its place, with those of its bids that fit"
        )
    board.tell_everyone("market_cancelled", text, reason)
    board.lapse(notices.open_by_kind(connection))
    cancelled = markets.amend(connection, market, state="cancelled")
    for other in _days_in_the_hours_of(connection, market):
        if not _days_in_the_hours_of(connection, other):
            board_of(connection, other, caller.account).lapse(["same_hours"])
    return cancelled


def _days_in_the_hours_of(connection: sa.Connection, market: pb.Market) -> list[pb.Market]:
    rows = markets.overlapping(connection, from_message(MarketTerms, market.terms), "day_ahead")
    return [markets.describe(connection, row) for row in rows]


def _relax(market: pb.Market, opened: MarketTerms, request: pb.RelaxMarketRequest) -> None:
    if not opened.day_ahead:
        raise InputError(f"market {opened.id!r} is an auction, which has no policy and no loads")
    first, terms = peek(opened.day_ahead, "utilization"), market.terms.day_ahead
    if request.HasField("utilization"):
        terms.utilization.CopyFrom(request.utilization)
    if request.HasField("curtails_load"):
        market.curtails_load = request.curtails_load
    policy = peek(from_message(DayAheadTerms, terms), "utilization")
    (beta, epsilon), (first_beta, first_epsilon) = (
        (over(own.beta, terms.periods), over(own.epsilon, terms.periods)) for own in (policy, first)
    )
    is_asked, was_asked = (beta > 0) & (epsilon < 1), (first_beta > 0) & (first_epsilon < 1)
    if (is_asked & ((beta > first_beta) | (epsilon < first_epsilon))).any():
        raise InputError(
            [Problem("utilization", "is stricter than the policy that the market opened with")]
        )
    given_up = []
    if (was_asked & ((beta < first_beta) | (epsilon > first_epsilon))).any():
        given_up.append(f"the utilization policy is {'relaxed' if is_asked.any() else 'dropped'}")
    if market.curtails_load:
        given_up.append("fixed loads may be curtailed at their shedding cost")
    market.ClearField("last_resort")
    if given_up:
        market.last_resort = ", and ".join(given_up)
