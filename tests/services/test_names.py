"""A client finds a service whose name comes back, though its last channel would not look again."""

import gc
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

import psutil
import pytest
from prometheus_client import REGISTRY

from feedermarket.client import AsyncClient, Client, UnavailableError, transport
from tests.support.broker import eventually
from tests.support.names import name_server
from tests.support.services import running_services, sqlite_in

# Nothing listens here on a service's port.
FORMER_HOST = "127.0.0.2"


@pytest.fixture(scope="module")
def services(tmp_path_factory):
    with running_services(sqlite_in(tmp_path_factory.mktemp("names"))) as running:
        yield running


@pytest.fixture
def names(monkeypatch):
    monkeypatch.setenv("no_grpc_proxy", "peer.test.")
    monkeypatch.setattr(transport, "_LEAST_CHANNEL_LIFE_S", 0)
    with name_server() as server:
        yield server


@pytest.fixture(params=[Client, AsyncClient])
def whoami(request, services, names):
    """One try at a call to the bids service, by a name."""
    port = services.addresses.bids.rpartition(":")[2]
    addresses = replace(services.addresses, bids=names.target(port))
    options = {"token": services.operator_token, "allow_insecure": True, "patience_s": 0}
    if request.param is Client:
        with Client(addresses, **options) as client:
            yield client.whoami
        return

    async def create():
        return AsyncClient(addresses, **options)

    client = services.run(create())
    yield lambda: services.run(client.whoami())
    services.run(client.close())


@pytest.mark.parametrize("meanwhile", [None, FORMER_HOST], ids=["unknown", "moved"])
def test_the_very_next_try_finds_a_service_that_is_back(names, whoami, meanwhile):
    names.host = meanwhile
    for _ in range(3):
        with pytest.raises(UnavailableError):
            whoami()
    names.host = "127.0.0.1"
    assert whoami().account == "operator"


def test_a_channel_that_works_is_kept(names, whoami):
    names.host = "127.0.0.1"
    for _ in range(5):
        whoami()
    assert names.questions < 5


def test_replaced_channels_do_not_pile_up(names, whoami):
    def held_after(tries):
        for _ in range(tries):
            with suppress(UnavailableError):
                whoami()
        gc.collect()
        return psutil.Process().num_fds() + psutil.Process().num_threads()

    names.host = FORMER_HOST
    before = held_after(5)
    assert held_after(100) < before + 20
    assert names.questions >= 105


def test_closing_a_client_ends_a_subscription_on_a_channel_that_was_replaced(services, names):
    def subscribers():
        labels = {"method": "WatchPublications"}
        return REGISTRY.get_sample_value("feedermarket_open_streams", labels) or 0

    client, before = services.client_with(services.operator_token), subscribers()
    listening = ThreadPoolExecutor(1).submit(next, client.watch_publications())
    eventually(lambda: subscribers() == before + 1)
    client._wire._routes["prices"].broken = True  # As when a proxy refuses one call.
    assert client.list_publications() == []
    gc.collect()
    assert not listening.done()
    client.close()
    assert "closed" in str(listening.exception(30))
