"""Who may read what by OpenADR, how a device signs in, and how it is refused."""

import re
from base64 import b64encode
from urllib.parse import quote_plus

import pytest

from feedermarket.api.records import Participant
from feedermarket.client import AuthenticationError
from feedermarket_services.gateway.openadr import PREFIX, application, tokens
from tests.support import openadr
from tests.support.gateway import running_gateway
from tests.support.manual import block
from tests.support.openadr import credentials, device, publish
from tests.support.services import QUICK, running_services, small_auction, small_day, sqlite_in

OPEN = "/auth/server", "/auth/token"
GRANT = {"grant_type": "client_credentials"}
OWN_TARGETS = {"sunny": {"sun-a", "sun-c", "bus:2"}, "town": {"town", "bus:1", "bus:2"}}
ROUTES = [
    (method, route.path_format)
    for route in application(backend=None).routes
    for method in sorted(route.methods - {"HEAD"})
]


@pytest.fixture(scope="module")
def services(tmp_path_factory):
    with running_services(sqlite_in(tmp_path_factory.mktemp("services"))) as services:
        services.client.load_case("day", small_day(), feeder_id="north")
        services.client.load_auction("sale", small_auction(), feeder_id="north")
        publish(services.client, "day", QUICK)
        publish(services.client, "sale")
        yield services


@pytest.fixture(scope="module")
def url(services):
    with running_gateway(services) as url:
        yield url


@pytest.fixture(scope="module")
def sunny(services, url):
    with device(url, "sunny", services.token_for("participant", "sunny")) as http:
        yield http


@pytest.fixture
def stranger(url):
    with device(url) as http:
        yield http


def filled(path, object_id):
    return re.sub(r"{\w+}", object_id, path)


def test_signed_out_only_the_token_endpoints_answer(services, sunny, stranger):
    event_id = sunny.get("/events").json()[0]["id"]
    secret = services.token_for("participant", "sunny")
    for method, path in ROUTES:
        for authorization in "", f"Bearer {secret}":
            headers = {"authorization": authorization}
            reply = stranger.request(method, filled(path, event_id), headers=headers)
            assert reply.status_code == dict(zip(OPEN, (200, 400), strict=True)).get(path, 401)


@pytest.mark.parametrize(
    ("role", "account"),
    [("participant", "town"), ("operator", "sunny"), ("iso", "sunny"), ("observer", "sunny")],
)
def test_no_route_shows_a_rivals_events(services, url, sunny, role, account):
    rivals = sunny.get("/events").json()
    assert {event["targets"][0] for event in rivals} == OWN_TARGETS["sunny"]
    query = {"targets": ["sun-a", "sun-c"], "participant": "sunny"}
    with device(url, account, services.token_for(role, account)) as http:
        for method, path in ROUTES:
            for rival in rivals if path == "/events/{id}" else rivals[:1]:
                reply = http.request(method, filled(path, rival["id"]), params=query)
                if path not in OPEN:
                    assert reply.status_code == (
                        403 if method != "GET" else 404 if "{" in path else 200
                    )
                    assert reply.is_error or reply.json() in ([], {"WEBHOOK": False})
        assert http.get(f"/events/{rivals[0]['id']}").text == http.get("/events/absent").text
        own = {event["targets"][0] for event in http.get("/events").json()}
    assert own == (OWN_TARGETS[account] if role == "participant" else set())


def test_programs_and_events_by_list_and_by_id(sunny):
    programs = sunny.get("/programs").json()
    assert [one["programName"] for one in programs] == ["north day-ahead", "north access"]
    assert sunny.get("/programs?skip=1").json() == programs[1:]
    assert sunny.get("/programs?limit=1").json() == programs[:1]
    targeted = sunny.get("/programs?targets=bus:2&targets=bus:1").json()
    assert targeted == [programs[1] | {"targets": ["bus:2"]}]
    for name in "programs", "events":
        for listed in sunny.get(f"/{name}").json():
            assert sunny.get(f"/{name}/{listed['id']}").json() == listed
    assert sunny.get("/events?programID=absent").json() == []


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/events?limit=51", 400, "limit"),
        ("/events?skip=-1", 400, "skip"),
        ("/programs?skip=first", 400, "skip"),
        ("/events?active=soon", 400, "active"),
        ("/events?programID=a%20b", 400, "programID"),
        ("/events?targets=", 400, "targets"),
        ("/events?targetType=RESOURCE_NAME&targetValues=sun-a", 400, "`targets`"),
        ("/events/a.b", 400, "letters"),
        ("/elsewhere", 404, "Not Found"),
        ("/auth/token", 405, "Not Allowed"),
    ],
)
def test_a_bad_request_is_told_its_fault(sunny, path, status, words):
    reply = sunny.get(path)
    assert reply.status_code == status
    assert words in reply.json()["detail"]


def test_the_manuals_example_reads_a_schedule(services, url, monkeypatch, capsys):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("GATEWAY_URL", url)
    monkeypatch.setenv("SUNNY_TOKEN", services.token_for("participant", "sunny"))
    exec(block("docs/guides/openadr.md", "python"), {})
    printed_kw = [float(line.split()[-1]) for line in capsys.readouterr().out.splitlines()]
    awards = [period.awards["sun-a"] for period in services.client.get_awards("day", "sunny")]
    assert printed_kw == pytest.approx([-1000 * award.energy_mw for award in awards])


def basic(name, secret, encoding="utf-8"):
    return {"authorization": b"Basic " + b64encode(f"{name}:{secret}".encode(encoding))}


def test_credentials_come_in_any_usual_way(services, url, stranger):
    name = "Müller + Söhne: 100%"
    services.client.register_participants([Participant(id=name)])
    secret = services.token_for("participant", name)
    token_url = stranger.get("/auth/server").json()["tokenURL"]
    assert token_url == f"{url}{PREFIX}/auth/token"
    for form, headers in [
        (credentials(name, f"{secret}\n") | {"scope": "read_targets"}, {}),
        (GRANT, basic(name, secret)),
        (GRANT, basic(name, secret, "latin-1")),
        (GRANT | {"client_id": name}, basic(quote_plus(name), quote_plus(secret))),
        (credentials(name, secret), basic(name, secret)),
    ]:
        reply = stranger.post(token_url, data=form, headers=headers)
        assert reply.headers["cache-control"] == "no-store"
        assert secret not in reply.text
        assert tokens.LIFE_S / 2 <= reply.json()["expires_in"] <= tokens.LIFE_S
        access_token = reply.json()["access_token"]
        assert stranger.get(
            "/events", headers={"authorization": f"bearer {access_token}"}
        ).is_success
    with pytest.raises(AuthenticationError):
        services.client_with(access_token).whoami()


def test_bad_credentials_get_oauths_errors(services, stranger):
    secret = services.token_for("participant", "sunny")
    good = credentials("sunny", secret)
    for sent, error in [
        ({"data": credentials("town", secret)}, "invalid_client"),
        ({"data": credentials("sunny", secret[::-1])}, "invalid_client"),
        ({"data": GRANT, "headers": basic("sunny", "short")}, "invalid_client"),
        ({"data": credentials("service", services.service_token)}, "invalid_client"),
        ({"data": good | {"grant_type": "password"}}, "unsupported_grant_type"),
        ({"data": GRANT}, "invalid_request"),
        ({"data": GRANT, "params": good}, "invalid_request"),
        ({"json": good}, "invalid_request"),
        ({"data": good | {"client_id": ["sunny", "town"]}}, "invalid_request"),
        ({"data": good | {"scope": "x" * 20_000}}, "invalid_request"),
        ({"data": good, "headers": basic("town", secret)}, "invalid_request"),
        ({"data": GRANT, "headers": {"authorization": "Basic !"}}, "invalid_request"),
    ]:
        reply = stranger.post("/auth/token", **sent)
        assert reply.json()["error"] == error
        assert reply.status_code == (401 if error == "invalid_client" else 400)
        assert secret not in reply.text


def test_revocation_ends_an_access_token_at_once(services, url, sunny):
    issued = services.client.issue_token("participant", "sunny")
    with device(url, "sunny", issued.secret) as http:
        assert http.get("/events").json()
        services.client.revoke_token(issued.token.id)
        assert [http.get("/events").status_code for _ in range(2)] == [401, 401]
        assert http.post("/auth/token", data=credentials("sunny", issued.secret)).status_code == 401
    assert sunny.get("/events").json()


def test_an_access_token_expires(services, monkeypatch):
    now_s = 0
    monkeypatch.setattr(tokens, "_now", lambda: now_s)
    secret = services.token_for("participant", "sunny")
    with running_gateway(services) as url, device(url, "sunny", secret) as first:
        now_s = tokens.LIFE_S - 1
        with device(url, "sunny", secret) as second:
            assert first.get("/events").status_code == 200
            now_s += 2
            assert [http.get("/events").status_code for http in (first, second)] == [401, 200]


def test_nothing_kept_is_served_while_a_cancellation_could_be_missed(services, sunny, monkeypatch):
    monkeypatch.setattr("feedermarket_services.gateway.serving._PATIENCE_S", 0)
    secret = services.token_for("participant", "sunny")
    with running_gateway(services) as url, device(url, "sunny", secret) as http:
        assert http.get("/events").json()
        services.stop("clearing")
        try:
            reply = http.get("/events")
        finally:
            services.start("clearing")
    assert reply.status_code == 503
    assert services.addresses.clearing not in reply.text


@pytest.mark.skipif(not openadr.DOCUMENT_PATH, reason="OPENADR_DOCUMENT is not set")
def test_every_operation_of_the_standard_gets_a_status_that_it_lists(sunny):
    for path, item in openadr.document()["paths"].items():
        for method in item.keys() - {"parameters"}:
            reply = sunny.request(method, filled(path, "absent"))
            assert str(reply.status_code) in item[method]["responses"], (method, path)
