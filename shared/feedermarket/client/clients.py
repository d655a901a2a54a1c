"""The blocking client and the asyncio client, which drive the same operations."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterator
from pathlib import Path
from typing import Any, Self, TypeVar

import grpc

from feedermarket.api.convert import from_message
from feedermarket.api.methods import Addresses
from feedermarket.api.publications import Publication
from feedermarket.api.v1.prices_pb2 import WatchPublicationsRequest
from feedermarket.client.operations import (
    bids,
    cases,
    clearing,
    corrections,
    identity,
    network,
    prices,
    replay,
)
from feedermarket.client.plans import Call, Operation, Plan
from feedermarket.client.transport import Transport

T = TypeVar("T")


class _Operations:
    put_feeder = Operation(network.put_feeder)
    get_feeder = Operation(network.get_feeder)
    list_feeders = Operation(network.list_feeders)
    put_forecast = Operation(network.put_forecast)
    get_forecast = Operation(network.get_forecast)

    register_participants = Operation(bids.register_participants)
    list_participants = Operation(bids.list_participants)
    register_resources = Operation(bids.register_resources)
    list_resources = Operation(bids.list_resources)
    submit_bids = Operation(bids.submit_bids)
    withdraw_bids = Operation(bids.withdraw_bids)
    list_bids = Operation(bids.list_bids)

    issue_token = Operation(identity.issue_token)
    list_tokens = Operation(identity.list_tokens)
    revoke_token = Operation(identity.revoke_token)
    whoami = Operation(identity.whoami)

    open_market = Operation(clearing.open_market)
    get_market = Operation(clearing.get_market)
    list_markets = Operation(clearing.list_markets)
    set_wholesale_prices = Operation(clearing.set_wholesale_prices)
    close_gate = Operation(clearing.close_gate)
    start_clearing = Operation(clearing.start_clearing)
    submit_meter_readings = Operation(clearing.submit_meter_readings)
    submit_profiles = Operation(clearing.submit_profiles)
    start_settlement = Operation(clearing.start_settlement)
    wait = Operation(clearing.wait)
    clear = Operation(clearing.clear)
    settle = Operation(clearing.settle)
    publish = Operation(clearing.publish)
    get_run = Operation(clearing.get_run)
    list_runs = Operation(clearing.list_runs)
    cancel_run = Operation(clearing.cancel_run)
    get_run_inputs = Operation(clearing.get_run_inputs)
    get_run_outcome = Operation(clearing.get_run_outcome)
    explain = Operation(clearing.explain)
    get_case = Operation(clearing.get_case)
    get_auction = Operation(clearing.get_auction)
    get_frozen_run = Operation(replay.get_frozen_run)

    get_publication = Operation(prices.get_publication)
    list_publications = Operation(prices.list_publications)
    get_prices = Operation(prices.get_prices)
    get_balancing_prices = Operation(prices.get_balancing_prices)
    get_awards = Operation(prices.get_awards)
    get_access_prices = Operation(prices.get_access_prices)
    get_access_awards = Operation(prices.get_access_awards)
    get_breaches = Operation(prices.get_breaches)
    get_statement = Operation(prices.get_statement)
    get_corrections = Operation(corrections.get_corrections)
    get_result = Operation(prices.get_result)
    get_settlement = Operation(prices.get_settlement)
    get_auction_result = Operation(prices.get_auction_result)

    load_case = Operation(cases.load_case)
    load_auction = Operation(cases.load_auction)


class Client(_Operations):
    """The four services, for code that blocks. Threads may share one.

    Each call has a deadline of `timeout_s`. A service that cannot be reached, or that asks for a
    slower rate, is tried again for `patience_s`, which is safe because every call is idempotent.

    TLS is used if there is a `ca_file` of certificates to trust. Without one it is still used
    beyond loopback, trusting the public authorities, unless `allow_insecure` is set.
    """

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
            grpc, addresses or Addresses(), token, ca_file, allow_insecure, patience_s
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        for channel in self._wire.channels.values():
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
            grpc.aio, addresses or Addresses(), token, ca_file, allow_insecure, patience_s
        )

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        for channel in self._wire.channels.values():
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
