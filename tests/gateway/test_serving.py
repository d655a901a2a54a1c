"""The gateway as a server: its limits, and the rights with which it calls the services."""

import pytest

from feedermarket.client import PermissionDeniedError
from feedermarket.core.errors import InputError
from feedermarket_services.gateway.guards import MAX_BODY_BYTES
from feedermarket_services.gateway.serving import running
from feedermarket_services.gateway.settings import GatewaySettings
from tests.support.gateway import http_client, running_gateway
from tests.support.services import running_services, sqlite_in


@pytest.fixture(scope="module")
def services(tmp_path_factory):
    with running_services(sqlite_in(tmp_path_factory.mktemp("services"))) as services:
        yield services


def test_a_borrowed_client_has_its_own_rights_and_closes_nothing(services):
    with services.client.with_token(services.token_for("observer")) as observer:
        assert observer.whoami().role == "observer"
        with pytest.raises(PermissionDeniedError):
            observer.list_tokens()
    assert services.client.whoami().role == "operator"


def test_requests_are_limited_in_size_and_rate(services):
    with running_gateway(services, requests_per_second=0.4) as url, http_client(url) as http:
        assert http.get("/health").text == "healthy\n"
        assert http.post("/health", content=bytes(MAX_BODY_BYTES + 1)).status_code == 413
        refusal = http.get("/health")
    assert refusal.status_code == 429
    assert int(refusal.headers["retry-after"]) >= 1


def test_plain_text_stays_on_loopback(services):
    with pytest.raises(InputError, match="--allow-insecure"):
        services.run(running(GatewaySettings("0.0.0.0:0")).__aenter__())
