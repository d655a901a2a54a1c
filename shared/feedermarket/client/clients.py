"""The blocking client and the asyncio client, which drive the same operations."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from copy import copy
from functools import wraps
from pathlib import Path
from typing import Any, Generic, ParamSpec, Self, TypeVar, overload

import grpc

from feedermarket.api.convert import from_message
from feedermarket.api.methods import Addresses
from feedermarket.api.publications import Publication
from feedermarket.api.v1.prices_pb2 import WatchPublicationsRequest
from feedermarket.client.operations import (
    bids,
    cases,
    clearing,
    identity,
    invoices,
    network,
    operating,
    prices,
    replay,
)
from feedermarket.client.plans import Call, Plan
from feedermarket.client.transport import Transport

P = ParamSpec("P")
T = TypeVar("T")


class _Method(Generic[P, T]):
    """A plan as a method: it blocks on a `Client`, and is awaited on an `AsyncClient`."""

    def __init__(self, plan: Callable[P, Plan[T]]) -> None:
        self._plan = plan
        self.__doc__ = plan.__doc__

    @overload
    def __get__(self, client: "Client", owner: type) -> Callable[P, T]: ...
    @overload
    def __get__(
        self, client: "AsyncClient", owner: type
    ) -> Callable[P, Coroutine[Any, Any, T]]: ...
    def __get__(self, client: Any, owner: type) -> Any:
        @wraps(self._plan)
        def method(*args: P.args, **kwargs: P.kwargs) -> Any:
            return client.execute(self._plan(*args, **kwargs))

        return method


class _Operations:
    _flavour: Any

    def __init__(
        self,
        addresses: Addresses | None = None,
        *,
        token: str | None = None,
        ca_file: Path | str | None = None,
        allow_insecure: bool = False,
        timeout_s: float = 120.0,
        patience_s: float = 20.0,
    ) -> None:
        self._timeout_s = timeout_s
        self._wire = Transport(
            self._flavour, addresses or Addresses(), token, ca_file, allow_insecure, patience_s
        )

    def with_token(self, token: str) -> Self:
        """A client with another token, on this one's connections and for as long as they last."""
        borrower = copy(self)
        borrower._wire = self._wire.with_token(token)
        return borrower

    put_feeder = _Method(network.put_feeder)
    get_feeder = _Method(network.get_feeder)
    get_feeder_map = _Method(network.get_feeder_map)
    list_feeders = _Method(network.list_feeders)
    put_forecast = _Method(network.put_forecast)
    get_forecast = _Method(network.get_forecast)
    put_outages = _Method(network.put_outages)
    withdraw_outages = _Method(network.withdraw_outages)
    list_outages = _Method(network.list_outages)

    register_participants = _Method(bids.register_participants)
    list_participants = _Method(bids.list_participants)
    register_resources = _Method(bids.register_resources)
    list_resources = _Method(bids.list_resources)
    change_resource = _Method(bids.change_resource)
    list_resource_changes = _Method(bids.list_resource_changes)
    submit_bids = _Method(bids.submit_bids)
    withdraw_bids = _Method(bids.withdraw_bids)
    list_bids = _Method(bids.list_bids)
    list_missing_bids = _Method(bids.list_missing_bids)
    put_standing_bids = _Method(bids.put_standing_bids)
    withdraw_standing_bids = _Method(bids.withdraw_standing_bids)
    list_standing_bids = _Method(bids.list_standing_bids)

    issue_token = _Method(identity.issue_token)
    list_tokens = _Method(identity.list_tokens)
    revoke_token = _Method(identity.revoke_token)
    whoami = _Method(identity.whoami)

    open_market = _Method(clearing.open_market)
    get_market = _Method(clearing.get_market)
    list_markets = _Method(clearing.list_markets)
    set_wholesale_prices = _Method(clearing.set_wholesale_prices)
    close_gate = _Method(clearing.close_gate)
    start_clearing = _Method(clearing.start_clearing)
    submit_meter_readings = _Method(clearing.submit_meter_readings)
    submit_profiles = _Method(clearing.submit_profiles)
    start_settlement = _Method(clearing.start_settlement)
    wait = _Method(clearing.wait)
    clear = _Method(clearing.clear)
    settle = _Method(clearing.settle)
    publish = _Method(clearing.publish)
    get_run = _Method(clearing.get_run)
    list_runs = _Method(clearing.list_runs)
    cancel_run = _Method(clearing.cancel_run)
    get_run_inputs = _Method(clearing.get_run_inputs)
    get_run_outcome = _Method(clearing.get_run_outcome)
    explain = _Method(clearing.explain)
    get_case = _Method(clearing.get_case)
    get_auction = _Method(clearing.get_auction)
    get_frozen_run = _Method(replay.get_frozen_run)

    correct_bids = _Method(operating.correct_bids)
    exclude_bids = _Method(operating.exclude_bids)
    relax_policy = _Method(operating.relax_policy)
    allow_curtailment = _Method(operating.allow_curtailment)
    reopen_gate = _Method(operating.reopen_gate)
    cancel_market = _Method(operating.cancel_market)
    list_notices = _Method(operating.list_notices)
    resolve_notice = _Method(operating.resolve_notice)
    put_calendar = _Method(operating.put_calendar)
    list_calendars = _Method(operating.list_calendars)
    get_workload = _Method(operating.get_workload)

    get_publication = _Method(prices.get_publication)
    list_publications = _Method(prices.list_publications)
    get_prices = _Method(prices.get_prices)
    get_balancing_prices = _Method(prices.get_balancing_prices)
    get_awards = _Method(prices.get_awards)
    get_access_prices = _Method(prices.get_access_prices)
    get_access_awards = _Method(prices.get_access_awards)
    get_breaches = _Method(prices.get_breaches)
    get_statement = _Method(prices.get_statement)
    get_corrections = _Method(prices.get_corrections)
    get_result = _Method(prices.get_result)
    get_settlement = _Method(prices.get_settlement)
    get_auction_result = _Method(prices.get_auction_result)
    draft_invoices = _Method(invoices.draft_invoices)
    issue_invoices = _Method(invoices.issue_invoices)
    list_invoices = _Method(invoices.list_invoices)

    load_case = _Method(cases.load_case)
    load_auction = _Method(cases.load_auction)


class Client(_Operations):
    """The four services, for code that blocks. Threads may share one.

    Each call has a deadline of `timeout_s`. A service that cannot be reached, or that asks for a
    slower rate, is tried again for `patience_s`, which is safe because every call is idempotent.

    TLS is used if there is a `ca_file` of certificates to trust. Without one it is still used
    beyond loopback, trusting the public authorities, unless `allow_insecure` is set.
    """

    _flavour = grpc

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        for channel in self._wire.release():
            channel.close()

    def watch_publications(self, market_id: str = "", cursor: str = "") -> Iterator[Publication]:
        """Every publication after a cursor, past and future, with no gap or repeat."""
        for response in self._stream(WatchPublicationsRequest(market_id=market_id, cursor=cursor)):
            yield from_message(Publication, response.publication)

    def execute(self, plan: Plan[T]) -> T:
        """Make the calls that a plan asks for, and return its result."""
        response = None
        while True:
            try:
                call = plan.send(response)
            except StopIteration as stop:
                result: T = stop.value
                return result
            response = self._make(call)

    def _make(self, call: Call) -> Any:
        if call.on_response:
            for response in self._stream(call.requests[0], call.timeout_s):
                call.on_response(response)
            return None
        attempts = self._wire.attempts(call.requests[0], self._timeout_s)
        while True:
            try:
                return self._wire.send(attempts, *call.requests)
            except grpc.RpcError as failure:
                time.sleep(attempts.pause_s(failure))

    def _stream(self, request: Any, timeout_s: float | None = None) -> Iterator[Any]:
        attempts = self._wire.attempts(request, timeout_s)
        while True:
            responses = self._wire.send(attempts, request)
            try:
                if responses.initial_metadata():
                    attempts.answered()
                for response in responses:
                    request.cursor = response.cursor
                    yield response
                return
            except grpc.RpcError as failure:
                time.sleep(attempts.pause_s(failure))
            finally:
                responses.cancel()


class AsyncClient(_Operations):
    """`Client` for asyncio. Create it inside the event loop that will use it."""

    _flavour = grpc.aio

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        for channel in self._wire.release():
            await channel.close()

    async def watch_publications(
        self, market_id: str = "", cursor: str = ""
    ) -> AsyncIterator[Publication]:
        """Every publication after a cursor, past and future, with no gap or repeat."""
        request = WatchPublicationsRequest(market_id=market_id, cursor=cursor)
        async for response in self._stream(request):
            yield from_message(Publication, response.publication)

    async def execute(self, plan: Plan[T]) -> T:
        """Make the calls that a plan asks for, and return its result."""
        response = None
        while True:
            try:
                call = plan.send(response)
            except StopIteration as stop:
                result: T = stop.value
                return result
            response = await self._make(call)

    async def _make(self, call: Call) -> Any:
        if call.on_response:
            async for response in self._stream(call.requests[0], call.timeout_s):
                call.on_response(response)
            return None
        attempts = self._wire.attempts(call.requests[0], self._timeout_s)
        while True:
            try:
                return await self._wire.send(attempts, *call.requests)
            except grpc.RpcError as failure:
                await asyncio.sleep(attempts.pause_s(failure))

    async def _stream(self, request: Any, timeout_s: float | None = None) -> AsyncIterator[Any]:
        attempts = self._wire.attempts(request, timeout_s)
        while True:
            responses = self._wire.send(attempts, request)
            try:
                if await responses.initial_metadata():
                    attempts.answered()
                async for response in responses:
                    request.cursor = response.cursor
                    yield response
                return
            except grpc.RpcError as failure:
                await asyncio.sleep(attempts.pause_s(failure))
            finally:
                responses.cancel()
