"""Every route in the console's table: as each role, signed out, forged, and with a rival's ids."""

from contextlib import ExitStack
from datetime import date
from itertools import product

import pytest

from feedermarket.formats.markets.offer_tables import offers_csv
from feedermarket_services.gateway import console as pages
from tests.support.console import running_console
from tests.support.markets.small_markets import load
from tests.support.services import QUICK, SMALL_DAY_READINGS, small_auction, small_day

ROLES = ("operator", "participant", "iso", "observer")
ALL, BIDDERS = " ".join(ROLES), "operator participant"
ACCOUNTS = f"{BIDDERS} iso"
OPEN = {"GET /static/{name}", "GET /sign-in", "POST /sign-in", "POST /sign-out"}
# Stated apart from the console's own table, so that opening a page takes two deliberate lines.
EXPECTED = {
    **{f"GET /{path}": ALL for path in ("", "markets", "prices", "prices/pulse", "why")},
    **{f"GET /{path}": BIDDERS for path in ("market", "bid", "upload", "bids.csv", "awards")},
    **{f"GET /{path}": ACCOUNTS for path in ("statement", "invoices", "invoice", "invoice.csv")},
    **{f"GET /{path}": "operator" for path in ("run", "run/pulse", "run/report")},
    **dict.fromkeys(["GET /resources", "POST /bid/withdraw"], "participant"),
    **dict.fromkeys(["POST /bid", "POST /upload"], BIDDERS),
    **{f"POST /market/{verb}": "operator" for verb in ("close", "try", "clear", "settle")},
    **{f"POST /market/{verb}": "operator" for verb in ("relax", "curtail", "reopen", "cancel")},
    **{f"POST /{path}": "operator" for path in ("bid/exclude", "notice/resolve")},
    **dict.fromkeys(["POST /run/publish", "POST /run/cancel"], "operator"),
}
ROUTES = [
    f"{method} {route.path}"
    for route in pages.application(None).routes
    for method in route.methods - {"HEAD"}
]
every_route = pytest.mark.parametrize("route", [own for own in ROUTES if own not in OPEN])

MARKUP = "<i>&'\"/../x"
DAY = small_day()
CASE = DAY.parse(vars(DAY) | {"resources": [*DAY.resources, load(MARKUP, 0.1, participant="town")]})
DONE = f"done{MARKUP}"
TELLTALES = ("sunny", "sun-a", "sun-c", "of dso", "for dso")


@pytest.fixture(scope="module")
def console(tmp_path_factory):
    with running_console(tmp_path_factory.mktemp("console")) as console:
        client = console.services.client
        for market in (DONE, "open"):
            client.load_case(market, CASE, feeder_id="feeder")
        for market in ("sold", "selling"):
            client.load_auction(market, small_auction(), feeder_id="auctioned")
        for market, options in (("sold", None), (DONE, QUICK)):
            client.close_gate(market)
            client.publish(client.clear(market, options).id)
        client.submit_meter_readings(DONE, SMALL_DAY_READINGS)
        client.publish(client.settle(DONE).id)
        client.issue_invoices(date(2026, 7, 1), date(2026, 7, 1))
        rivals = CASE.resources[0]
        client.put_standing_bids("feeder", [rivals.model_copy(update={"forecast_mw": 1.0})])
        client.correct_bids("open", [rivals], reason="sun-c was mistyped")
        client.correct_bids("open", CASE.resources[-1:], reason=MARKUP)
        yield console


@pytest.fixture(scope="module")
def tokens(console):
    return {role: console.services.token_for(role, "town") for role in ROLES}


@pytest.fixture(scope="module")
def visitors(console, tokens):
    with ExitStack() as stack:
        yield {role: stack.enter_context(console.visitor(tokens[role])) for role in ROLES}


def send(visitor, route, query, **body):
    method, path = route.split()
    return visitor.get(path, **query) if method == "GET" else visitor.post(path, **body, **query)


def own_query(console, route, role):
    """What makes each page show something. An action gets nothing that it could act on."""
    if route.startswith("POST"):
        return {"market": "none", "run": "none", "notice": 999}
    client = console.services.client
    account = "wholesale" if role == "iso" else "town"
    [invoice] = [own for own in client.list_invoices() if own.account == account]
    query = {"market": DONE, "id": MARKUP, "bus": "2", "period": 1, "number": invoice.number}
    query |= {"run": client.get_market(DONE).clearing_run_id}
    return query | ({"participant": "town"} if role == "operator" else {})


def test_every_route_has_an_expectation():
    assert sorted(ROUTES) == sorted([*EXPECTED, *OPEN])


@every_route
def test_only_the_expected_roles_are_served_and_safely(console, visitors, tokens, route):
    for role, visitor in visitors.items():
        reply = send(visitor, route, own_query(console, route, role))
        if role not in EXPECTED[route].split():
            assert reply.status_code == 403, role
        else:
            assert reply.status_code in ((200,) if route.startswith("GET") else (404, 422)), role
        assert not any(token in f"{reply.headers} {reply.text}" for token in tokens.values())
        policy = reply.headers["content-security-policy"]
        assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy
        assert reply.headers["cache-control"] == "no-store"
        if "html" in reply.headers["content-type"]:
            assert "<i>&" not in reply.text


@every_route
def test_one_who_is_signed_out_is_sent_to_sign_in(console, route):
    with console.visitor() as stranger:
        reply = send(stranger, route, {"market": DONE})
    assert (reply.status_code, reply.text) == (303, "")
    assert reply.headers["location"].startswith("/sign-in")


@pytest.mark.parametrize("route", [own for own in ROUTES if own.startswith("POST")])
def test_a_forged_form_is_refused(visitors, route):
    path = route.split()[1]
    visitor = visitors[EXPECTED.get(route, "operator").split()[0]]
    for header in ({"origin": "http://127.0.0.1:1"}, {"sec-fetch-site": "same-site"}):
        reply = visitor.http.post(path, data={"proof": visitor.proof}, headers=header)
        assert reply.status_code == 403
    for proof in ("", "é", visitors["observer"].proof) if path != "/sign-in" else ():
        assert visitor.post(path, {"proof": proof}).status_code == 403
    assert visitor.get("/markets").status_code == 200


def queries_about_the_rival(console):
    client = console.services.client
    [invoice] = client.list_invoices("sunny")
    fixed = {"bus": "2", "period": 1, "run": client.get_market(DONE).clearing_run_id, "notice": 1}
    fixed |= {"from": "2026-07-01", "to": "2026-07-01", "role": "participant", "account": "sunny"}
    books = [({"market": name}, "sun-c") for name in (DONE, "open")]
    books += [({"market": name}, "sunny/2/injection") for name in ("sold", "selling")]
    books += [({"feeder": "feeder"}, "sun-c")]
    named = {"participant": "sunny", "resource": "sun-c", "number": invoice.number}
    for (book, bid_id), more in product(books, (named, {})):
        yield fixed | book | {"id": bid_id} | more


@every_route
def test_a_participant_neither_reads_nor_changes_what_is_anothers(console, visitors, route):
    def state():
        client = console.services.client
        books = [client.list_bids(market, history=True) for market in ("open", "selling")]
        return books, client.list_standing_bids("feeder"), client.list_markets()

    before = state()
    form = {"capacity_mw": "2", "forecast_mw": "0", "sigma_mw": "0", "participant": "sunny"}
    form |= {"reason": "mine", "sure": "on", "period_minutes": "720"}
    files = {"file": ("bids.csv", offers_csv(CASE.resources[:1]))}
    for query in queries_about_the_rival(console):
        reply = send(visitors["participant"], route, query, form=form, files=files)
        assert reply.status_code < 500
        # A refusal may quote what was asked.
        quoted = "" if reply.is_success else f"{query} {files}"
        told = [word for word in TELLTALES if word in reply.text and word not in quoted]
        assert told == [], query
        assert reply.is_client_error or route.startswith("GET")
    assert state() == before


@pytest.mark.parametrize(
    "path", ["/market", "/bid", "/bids.csv", "/awards", "/statement", "/invoice"]
)
def test_the_same_queries_show_the_rival_its_own(console, path):
    with console.signed_in("participant", "sunny") as rival:
        replies = (rival.get(path, **query) for query in queries_about_the_rival(console))
        assert any(own.is_success and own.text.count("sun") > 1 for own in replies)


@pytest.mark.parametrize("path", ["/prices", "/why", "/market", "/bid", "/awards", "/statement"])
def test_an_auction_has_the_same_pages(visitors, path):
    query = {"market": "sold", "id": "town/2/withdrawal", "bus": "2", "period": 2}
    assert visitors["participant"].get(path, **query).status_code == 200
