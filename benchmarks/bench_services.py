"""The services under load on loopback, beside a bare gRPC server that does the least it could.

The stack is the one that `up` starts, on SQLite. Every client has its own token and connection, and
all run in this process, so they compete with the services for the machine's cores.
"""

import asyncio
import multiprocessing
import sqlite3
import tempfile
import time
import uuid
from contextlib import AsyncExitStack, contextmanager
from functools import partial
from pathlib import Path

import grpc
import numpy as np

from benchmarks.measure import print_table
from feedermarket.api.convert import to_message
from feedermarket.api.v1 import bids_pb2, prices_pb2
from feedermarket.client import AsyncClient
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.options import Options
from feedermarket.examples import load_example
from feedermarket_cli.stack import running_stack

CLIENTS, SUBSCRIBERS, PERIODS = 50, 500, 24
WARM_UP_S, MEASURED_S = 1.0, 6.0
TARGET_P99_S, TARGET_NEWS_S = 0.25, 1.0
BATCH_CLIENTS, BATCH = 8, 100
TARGET_SHARE, TARGET_BATCH_RATE = 0.6, 5000
MARKET = "load"

_BIDS, _PRICES = "feedermarket.api.v1.BidsService", "feedermarket.api.v1.PricesService"
_OWN_CONNECTION = (("grpc.use_local_subchannel_pool", 1), ("grpc.enable_http_proxy", 0))


def run():
    with (
        tempfile.TemporaryDirectory() as folder,
        running_stack(workers=1, data=Path(folder)) as stack,
        stack.client() as operator,
        _bare_server(folder) as bare,
    ):
        bidders = {
            "bare server: one SQLite commit a call": partial(_stub_bidder, bare),
            "services, generated stubs": partial(_stub_bidder, stack.addresses.bids),
            "services, `AsyncClient`": partial(_client_bidder, stack.addresses),
        }
        tokens = _bid_table(operator, bidders, MARKET, CLIENTS, 1)
        _bid_table(operator, bidders, "batches", BATCH_CLIENTS, BATCH)

        operator.close_gate(MARKET)
        quick = Options(samples=10, replications=2, validation_samples=20)
        run_id = operator.clear(MARKET, quick).id
        with grpc.insecure_channel(bare, _OWN_CONNECTION) as channel:
            announce = partial(channel.unary_unary(f"/{_PRICES}/Publish"), b"")
            bare_s = asyncio.run(_news(bare, tokens, announce))
        news_s = asyncio.run(
            _news(stack.addresses.prices, tokens, lambda: operator.publish(run_id))
        )
        print_table(
            f"{SUBSCRIBERS} subscribers, from the start of the call that publishes "
            f"(target: {TARGET_NEWS_S:.0f} s)",
            ["", "first ms", "median ms", "last ms", "× baseline", "meets target"],
            [
                _news_row("bare server: one event", bare_s, bare_s),
                _news_row("services", news_s, bare_s),
            ],
        )


def _bid_table(operator, bidders, market_id, clients, size):
    """Each client submits `size` bids a call. Returns the clients' tokens."""
    case = _case(clients, size)
    operator.load_case(market_id, case)
    offers = case.resources[-clients * size :]
    batches = [offers[first : first + size] for first in range(0, len(offers), size)]
    tokens = [operator.issue_token("participant", own[0].participant).secret for own in batches]
    loads = {
        name: asyncio.run(_load(partial(bidder, market_id), tokens, batches))
        for name, bidder in bidders.items()
    }
    (baseline, _), *served = loads.values()
    revisions = [own.revision for own in operator.list_bids(market_id, offers[0].participant)]
    assert revisions == [1 + sum(acknowledged[0] for _, acknowledged in served)] * size

    def row(name, seconds):
        rate, share = len(seconds) * size / MEASURED_S, len(seconds) / len(baseline)
        median_s, p99_s = np.quantile(seconds, [0.5, 0.99])
        met = (
            rate >= TARGET_BATCH_RATE
            if size > 1
            else share >= TARGET_SHARE and p99_s < TARGET_P99_S
        )
        times = f"{1000 * median_s:.0f}", f"{1000 * p99_s:.0f}"
        return name, f"{rate:.0f}", f"{share:.2f}", *times, bool(met)

    target = f"{TARGET_SHARE} × the baseline, p99 under {1000 * TARGET_P99_S:.0f} ms"
    if size > 1:
        target = f"{TARGET_BATCH_RATE} a second"
    print_table(
        f"Durable {PERIODS}-period bids from {clients} clients, {size} a call (target: {target})",
        ["", "bids/s", "× baseline", "median ms", "p99 ms", "meets target"],
        (row(name, seconds) for name, (seconds, _) in loads.items()),
    )
    return tokens


def _case(clients, size):
    """`day33`, with generators for each client that offer three blocks priced by the hour."""
    case = load_example("day33").model_dump()
    blocks = [
        {"mw": [0.001] * PERIODS, "price": [base + hour / 4 for hour in range(PERIODS)]}
        for base in (20.0, 40.0, 60.0)
    ]
    terms = {"bus": case["resources"][0]["bus"], "kind": "generator", "blocks": blocks}
    offers = [
        {"id": f"unit-{number}", "participant": f"bidder-{number // size}", **terms}
        for number in range(clients * size)
    ]
    return Case.parse(case | {"resources": [*case["resources"], *offers]})


def _news_row(name, seconds, baseline):
    figures = (f"{1000 * value:.0f}" for value in np.quantile(seconds, [0, 0.5, 1]))
    return name, *figures, f"{max(seconds) / max(baseline):.1f}", max(seconds) < TARGET_NEWS_S


def _bearer(token):
    return (("authorization", f"Bearer {token}"),)


async def _stub_bidder(address, market_id, cleanup, token, offers):
    channel = await cleanup.enter_async_context(grpc.aio.insecure_channel(address, _OWN_CONNECTION))
    stub = channel.unary_unary(f"/{_BIDS}/SubmitBids")
    bids = [{"resource": offer} for offer in offers]
    request = to_message(bids_pb2.SubmitBidsRequest, market_id=market_id, bids=bids)

    async def submit():
        request.idempotency_key = uuid.uuid4().hex
        await stub(request.SerializeToString(), metadata=_bearer(token), timeout=30)

    return submit


async def _client_bidder(addresses, market_id, cleanup, token, offers):
    client = await cleanup.enter_async_context(AsyncClient(addresses, token=token))
    return partial(client.submit_bids, market_id, offers)


async def _load(bidder, tokens, batches):
    """Each client bids again as soon as it is answered. Returns latencies, and counts by client."""
    seconds = []

    async def keep_bidding(submit):
        acknowledged = 0
        while (sent := time.perf_counter()) < start + MEASURED_S:
            await submit()
            acknowledged += 1
            if sent >= start:
                seconds.append(time.perf_counter() - sent)
        return acknowledged

    async with AsyncExitStack() as cleanup:
        clients = [await bidder(cleanup, *pair) for pair in zip(tokens, batches, strict=True)]
        start = time.perf_counter() + WARM_UP_S
        return seconds, await asyncio.gather(*map(keep_bidding, clients))


async def _news(address, tokens, publish):
    """How long after `publish` is called each subscriber has heard of it."""

    async def heard(stream):
        assert await stream.read()
        return time.perf_counter()

    request = prices_pb2.WatchPublicationsRequest(market_id=MARKET).SerializeToString()
    async with AsyncExitStack() as cleanup:
        streams = []
        for number in range(SUBSCRIBERS):
            channel = grpc.aio.insecure_channel(address, _OWN_CONNECTION)
            await cleanup.enter_async_context(channel)
            watch = channel.unary_stream(f"/{_PRICES}/WatchPublications")
            streams.append(watch(request, metadata=_bearer(tokens[number % CLIENTS]), timeout=30))
            await streams[-1].initial_metadata()
        listening = asyncio.gather(*map(heard, streams))
        await asyncio.sleep(0.2)
        start = time.perf_counter()
        await asyncio.to_thread(publish)
        return [moment - start for moment in await listening]


@contextmanager
def _bare_server(folder):
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve_bare, args=(folder, theirs), daemon=True)
    process.start()
    theirs.close()
    try:
        yield f"127.0.0.1:{ours.recv()}"
    finally:
        process.kill()
        process.join()


def _serve_bare(folder, port_pipe):
    """No token, check or revision: it stores each request's bytes durably, and relays one event."""
    database = sqlite3.connect(Path(folder, "bare.db"), isolation_level=None)
    database.executescript("PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; CREATE TABLE t (b)")
    published = asyncio.Event()

    async def submit(request, _):
        database.execute("INSERT INTO t VALUES (?)", [request])
        return b""

    async def publish(*_):
        published.set()
        return b""

    async def watch(_, context):
        await context.send_initial_metadata(())
        await published.wait()
        await context.write(b"news")

    async def serve():
        unary, stream = grpc.unary_unary_rpc_method_handler, grpc.unary_stream_rpc_method_handler
        routes = {
            _BIDS: {"SubmitBids": unary(submit)},
            _PRICES: {"Publish": unary(publish), "WatchPublications": stream(watch)},
        }
        server = grpc.aio.server(
            handlers=[grpc.method_handlers_generic_handler(*route) for route in routes.items()]
        )
        port = server.add_insecure_port("127.0.0.1:0")
        await server.start()
        port_pipe.send(port)
        await server.wait_for_termination()

    asyncio.run(serve())
