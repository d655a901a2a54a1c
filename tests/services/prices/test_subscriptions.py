"""Subscribers, many or slow."""

import asyncio
from contextlib import ExitStack

import grpc

from feedermarket.api.v1 import prices_pb2 as pb
from feedermarket.api.v1.prices_pb2_grpc import PricesServiceStub
from feedermarket.api.v1.results_pb2 import OutcomePart
from feedermarket.client import AsyncClient
from feedermarket.core.schema import MAX_ID_LENGTH
from feedermarket_services.prices import feed
from tests.support.services import SERVICE_TOKEN, refused


def publish(stub, market_id, number):
    run_id = f"{number}-{market_id}"[:MAX_ID_LENGTH]
    header = pb.PublishHeader(market_id=market_id, stage="settlement", run_id=run_id, parts=1)
    part = OutcomePart(settlement={"name": "empty"})
    requests = [pb.PublishRequest(header=header), pb.PublishRequest(part=part)]
    bearer = [("authorization", f"Bearer {SERVICE_TOKEN}")]
    return stub.Publish(iter(requests), metadata=bearer, timeout=30).publication


def test_a_subscriber_that_reads_nothing_delays_no_one(services, client, name, monkeypatch):
    monkeypatch.setattr(feed, "BATCH", 7)
    market_id = name.ljust(MAX_ID_LENGTH, "x")
    # A window that a few publications fill, after which the server cannot write to this stream.
    narrow = [("grpc.http2.lookahead_bytes", 1024), ("grpc.http2.bdp_probe", 0)]
    with ExitStack() as cleanup:
        own = grpc.insecure_channel(
            services.addresses.prices, [*narrow, ("grpc.enable_http_proxy", 0)]
        )
        stalled = PricesServiceStub(cleanup.enter_context(own)).WatchPublications(
            pb.WatchPublicationsRequest(market_id=market_id),
            metadata=[("authorization", f"Bearer {services.operator_token}")],
            timeout=60,
        )
        stalled.initial_metadata()
        internal = services.channel("prices", token="")
        stub = PricesServiceStub(cleanup.enter_context(internal))
        prompt, cursors = client.watch_publications(market_id), []
        for number in range(40):
            cursors.append(publish(stub, market_id, number).cursor)
            assert next(prompt).cursor == cursors[-1]
        prompt.close()
        assert [next(stalled).cursor for _ in cursors] == cursors


def test_subscribers_who_join_during_publications_each_get_all_once(services, name):
    async def listen(client, delay_s):
        await asyncio.sleep(delay_s)
        news = client.watch_publications(name)
        versions = [(await anext(news)).version for _ in range(20)]
        await news.aclose()
        return versions

    async def listen_and_publish(stub):
        async with AsyncClient(services.addresses, token=services.operator_token) as client:
            listeners = asyncio.gather(*(listen(client, number / 200) for number in range(40)))
            for number in range(20):
                await asyncio.to_thread(publish, stub, name, number)
            return await listeners

    with services.channel("prices", token="") as channel:
        heard = services.run(listen_and_publish(PricesServiceStub(channel)))
    assert heard == [list(range(1, 21))] * 40


def test_a_cursor_from_the_future_is_refused(client):
    faults = refused(next, client.watch_publications(cursor="999999999"))
    assert faults == {"cursor": "is beyond the latest publication"}
