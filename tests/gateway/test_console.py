"""What the console's forms do and its pages say, against what the services hold."""

import logging
import re
import uuid
from datetime import UTC, datetime
from unittest.mock import AsyncMock

import pytest
import sqlalchemy as sa

from feedermarket.api.maps import FeederMap, outline_of
from feedermarket.api.tokens import new_token
from feedermarket.api.v1.clearing_pb2 import Market
from feedermarket.api.v1.network_pb2 import GetFeederMapResponse
from feedermarket.client import AsyncClient
from feedermarket.client.operations.cases import registration_of
from feedermarket.core.errors import InfeasibleError, Problem
from feedermarket.dayahead.resources import KINDS
from feedermarket.examples import load_example
from feedermarket.formats.markets.offer_tables import offers_csv
from feedermarket.grid.shape import layout_of
from feedermarket_services.clearing.notices import board_of
from feedermarket_services.gateway.console import published, sessions
from feedermarket_services.gateway.console.bid_form import BidForm
from tests.support.console import Console, faults, running_console, words
from tests.support.gateway import running_gateway
from tests.support.markets.phase_days import on_phases
from tests.support.services import QUICK, held_runs, small_auction, small_day

UNIT = next(unit for unit in small_day().resources if unit.kind == "generator")
BLOCK = {"blocks[0].mw": "0.5", "blocks[0].price": "40\r\n41.5\r\n"}


@pytest.fixture(scope="module")
def console(tmp_path_factory):
    with running_console(tmp_path_factory.mktemp("console")) as console:
        yield console


@pytest.fixture
def client(console):
    return console.services.client


@pytest.fixture
def market(client):
    name = uuid.uuid4().hex
    client.load_case(name, small_day(), price_cap=5000)
    return name


@pytest.fixture
def owner(console, market):
    with console.signed_in("participant", UNIT.participant) as visitor:
        yield visitor


@pytest.fixture(scope="module")
def operator(console):
    with console.signed_in("operator") as visitor:
        yield visitor


def bid_of(client, market):
    return {own.bid_id: own.bid.offer for own in client.list_bids(market)}.get(UNIT.id)


def test_the_cookie_is_not_the_token_and_no_log_has_either(console, caplog):
    token, wrong = console.services.token_for("observer"), new_token()
    with caplog.at_level(logging.DEBUG, "feedermarket_services"), console.visitor() as visitor:
        refusal = visitor.post("/sign-in", {"token": wrong})
        cookie = visitor.post("/sign-in", {"token": f" {token}\n"}).headers["set-cookie"]
        [name] = visitor.http.cookies.values()
    assert refusal.status_code == 401 and wrong not in refusal.text
    assert "HttpOnly" in cookie and "SameSite=lax" in cookie and token not in cookie
    assert "signed in" in caplog.text
    assert not any(secret in caplog.text for secret in (token, wrong, name))


def test_behind_a_proxy_with_tls_the_cookie_is_secure(console):
    with (
        running_gateway(console.services, proxies=("127.0.0.1",)) as url,
        Console(console.services, url).visitor() as visitor,
    ):
        visitor.http.headers["x-forwarded-proto"] = "https"
        reply = visitor.post("/sign-in", {"token": console.services.token_for("observer")})
    assert reply.headers["set-cookie"].startswith("__Host-")
    assert "Secure" in reply.headers["set-cookie"]


@pytest.mark.parametrize("ending", ["signing out", "revocation", "time", "newer sessions"])
def test_a_session_ends(console, client, monkeypatch, ending):
    issued = client.issue_token("observer", "guest")
    with console.visitor(issued.secret) as visitor:
        cookies = dict(visitor.http.cookies)
        if ending == "signing out":
            visitor.post("/sign-out")
        elif ending == "revocation":
            client.revoke_token(issued.token.id)
        elif ending == "time":
            later = sessions.time.time() + sessions.LIFE_S
            monkeypatch.setattr(sessions, "time", type("Clock", (), {"time": lambda: later}))
        else:
            monkeypatch.setattr(sessions, "MOST_SESSIONS", 1)
            with console.visitor(issued.secret):
                pass
        visitor.http.cookies = cookies
        assert visitor.get("/markets").headers["location"] == "/sign-in?next=%2Fmarkets"


@pytest.mark.parametrize("wanted", ["//other.example", "/\\other.example", "https://other.example"])
def test_signing_in_leads_to_no_other_site(console, wanted):
    form = {"token": console.services.operator_token}
    with console.visitor() as visitor:
        assert visitor.post("/sign-in", form, next=wanted).headers["location"] == "/"
        own = "/prices?market=a%2Fb"
        assert visitor.post("/sign-in", form, next=own).headers["location"] == own


def test_guessing_is_throttled_and_locks_out_no_known_token(console):
    services = console.services
    with running_gateway(services) as url:
        own = Console(services, url)
        with own.visitor(services.operator_token) as known, own.visitor() as guesser:
            replies = (guesser.post("/sign-in", {"token": "a guess"}) for _ in range(200))
            assert next(one for one in replies if one.status_code != 401).status_code == 429
            assert known.get("/markets").status_code == 200


def test_a_form_is_a_bid_and_can_be_withdrawn(client, market, owner):
    reply = owner.post("/bid", BLOCK | {"q_ratio": "−0.25"}, market=market, id=UNIT.id)
    assert "revision 2" in words(owner.get(reply.headers["location"]))
    changes = {"blocks": [{"mw": 0.5, "price": [40, 41.5]}], "q_ratio": -0.25}
    identity = UNIT.model_dump(include={"id", "participant", "bus"})
    assert bid_of(client, market) == KINDS["generator"].parse(identity | changes)
    owner.post("/bid/withdraw", market=market, id=UNIT.id)
    assert bid_of(client, market) is None
    assert f"You have not bid for {UNIT.id}" in words(owner.get("/"))


def test_a_form_gives_back_every_kind_of_bid_as_it_was():
    units = [*load_example("linked33").resources, *small_day().resources]
    assert {unit.kind for unit in units} == set(KINDS)
    for unit in units:
        registered = registration_of(unit)
        assert BidForm.of(registered, unit, with_costs=True).offer("") == unit
    for bid in small_auction().bids:
        assert BidForm.of(None, bid, with_costs=False).offer(bid.participant) == bid


def test_a_store_that_is_too_large_is_marked_only_where_it_is():
    store = next(unit for unit in load_example("linked33").resources if unit.kind == "storage")
    texts = {"charge_mw": "0.2", "discharge_mw": "0.1 0.5"}
    form = BidForm(registration_of(store), texts, with_costs=False)
    form.mark([Problem("bids[0] (b).resource.charge_mw or discharge_mw", "0.5 MW is too much")])
    assert [own.name for own in form.groups[0].rows[0] if own.faults] == ["discharge_mw"]


@pytest.mark.parametrize(
    ("name", "text", "fault"),
    [
        ("blocks[0].mw", "1,5", "not a number"),
        ("blocks[0].price", "1 000", "not a number"),
        ("blocks[0].price", "nan", "not a number"),
        ("blocks[0].price", "", "required"),
        ("blocks[0].price", "1 2 3", "3 values for 2 periods"),
        ("blocks[0].price", "5001", "above the cap"),
        ("blocks[0].mw", "0.1 -1", "0"),
        ("q_ratio", "7", "registered"),
    ],
)
def test_a_fault_is_shown_beside_its_field(client, market, owner, name, text, fault):
    reply = owner.post("/bid", BLOCK | {name: text}, market=market, id=UNIT.id)
    assert reply.status_code == 422
    assert list(faults(reply)) == [name] and fault in faults(reply)[name]
    assert f">{text}</textarea>" in reply.text
    assert bid_of(client, market) == UNIT


def test_standing_bids_and_bids_for_access_take_the_same_form(console, client, market, owner):
    owner.post("/bid", BLOCK, feeder=market, id=UNIT.id)
    [standing] = client.list_standing_bids(market)
    assert standing.bid.offer.blocks[0].price == (40, 41.5)
    assert owner.fields(feeder=market, id=UNIT.id)["blocks[0].price"] == "40 41.5"
    client.load_auction("auction", small_auction())
    owner.post("/bid", BLOCK | {"bus": "1", "direction": "withdrawal"}, market="auction")
    [bid] = client.list_bids("auction", UNIT.participant)
    assert bid.bid_id == f"{UNIT.participant}/1/withdrawal"


def test_the_fields_that_a_bid_needs_say_so(client, market, owner):
    def required(**query):
        page = owner.get("/bid", **query).text
        return re.findall(r' name="([^"]*)"[^>]* (?:aria-)?required', page)

    assert required(market=market, id=UNIT.id) == [*BLOCK]
    owner.post(
        "/bid", BLOCK | {"blocks[1].mw": "0.1", "blocks[1].price": "50"}, market=market, id=UNIT.id
    )
    assert required(market=market, id=UNIT.id) == []
    client.load_auction(f"{market}-access", small_auction())
    assert required(market=f"{market}-access") == ["bus", "direction", *BLOCK]


def test_a_table_is_taken_or_its_faults_are_placed(client, market, owner):
    table = owner.get("/bids.csv", market=market).content
    assert table == offers_csv([UNIT], with_costs=False)
    cheaper = UNIT.parse(vars(UNIT) | {"blocks": [{"mw": 0.25, "price": 77}]})
    good = offers_csv([cheaper])
    bad = owner.post("/upload", files={"file": ("a.csv", good.replace(b"77", b"x"))}, market=market)
    assert "row 2, column price" in words(bad) and "/tmp" not in bad.text
    assert "file" in faults(owner.post("/upload", market=market))["upload-file"]
    owner.post("/upload", files={"file": ("../My bids.CSV", good)}, market=market)
    assert bid_of(client, market) == cheaper


def test_the_operator_puts_a_market_right_and_gives_reasons(client, market, operator, owner):
    def act(path, **form):
        query = {"market": market, "id": UNIT.id}
        without = operator.post(path, form, **query)
        assert list(faults(without)) == [f"{path[1:].replace('/', '-')}-reason"]
        assert operator.post(path, form | {"reason": f"for {path}"}, **query).status_code == 303
        return client.get_market(market)

    operator.post("/market/close", market=market)
    act("/bid", **BLOCK)
    assert bid_of(client, market).blocks[0].mw == 0.5
    act("/bid/exclude")
    assert f"No bid from {UNIT.participant}" in words(operator.get("/"))
    assert act("/market/relax", beta="0", epsilon="1").terms.day_ahead.utilization.beta == 0
    assert act("/market/curtail", allowed="yes").curtails_load
    reopened = act("/market/reopen", gate_close_time="2099-01-01T11:00")
    zone = reopened.terms.horizon.start.tzinfo
    assert reopened.terms.gate_close_time == datetime(2099, 1, 1, 11, tzinfo=zone).astimezone(UTC)
    assert "for /bid/exclude" in words(owner.get("/market", market=market))
    assert act("/market/cancel", sure="on").state == "cancelled"
    assert "is cancelled" in words(owner.get("/prices", market=market))


def test_a_trial_runs_once_and_is_counted_while_it_runs(client, market, operator, monkeypatch):
    with held_runs(monkeypatch):
        form = {"samples": "7", "key": "once"}
        [address] = {
            operator.post("/market/try", form, market=market).headers["location"] for _ in "12"
        }
        [run] = client.list_runs(market)
        assert run.trial and client.get_run_inputs(run.id).day_ahead.options.samples == 7
        workload = client.get_workload()
        assert (workload.workers, workload.running_runs + workload.queued_runs) == (None, 1)
        assert "Cancel the run" in words(operator.get(address))
        operator.post("/run/cancel", run=run.id)
    assert client.get_run(run.id).state == "cancelled"


def test_a_failed_run_says_why_and_cannot_be_published(client, operator):
    case = small_day(line={"max_mw": 0.1})
    client.load_case("stuck", case, with_bids=False)
    client.submit_bids("stuck", [unit for unit in case.resources if unit.id == "town"])
    client.close_gate("stuck")
    run = client.start_clearing("stuck", QUICK)
    with pytest.raises(InfeasibleError) as failure:
        client.wait(run.id)
    page = words(operator.get("/run", run=run.id))
    assert failure.value.shortfalls[0].requirement in page and "Publish" not in page
    assert operator.post("/run/publish", run=run.id).status_code == 409


def test_an_open_notice_is_shown_until_it_is_dealt_with(console, client, market, operator):
    engine = sa.create_engine(
        console.services.settings("clearing").database_url, poolclass=sa.NullPool
    )
    with engine.begin() as sql:
        about = Market(terms={"id": market, "feeder_id": market})
        board_of(sql, about, "calendar").alert("late", "The prices are late")
    [notice] = client.list_notices(market, only_open=True)
    assert f"/notice/resolve?notice={notice.id}" in operator.get("/").text
    operator.post("/notice/resolve", notice=notice.id)
    assert notice.text not in operator.get("/").text


def test_a_price_beyond_the_cap_is_pointed_out_to_anyone(console, client):
    client.load_case("capped", small_day(wholesale_price=[900, 20]), with_bids=False, price_cap=100)
    client.submit_bids("capped", [unit for unit in small_day().resources if unit.id == "town"])
    client.close_gate("capped")
    client.publish(client.clear("capped", QUICK).id)
    price = client.get_prices("capped")[0].dlmp["2"]
    with console.signed_in("observer") as observer:
        assert "in period 1: it is above the cap of 100.00" in words(observer.get("/"))
        why = words(observer.get("/why", market="capped", bus="2", period=1))
        assert f"Total {price:,.2f}" in why and "above the cap" in why
        assert "cap of" not in words(observer.get("/why", market="capped", bus="2", period=2))
        assert observer.get("/why", market="capped", bus="9", period=1).status_code == 404


def test_a_last_resort_and_a_penalty_are_pointed_out(console, client, market, monkeypatch):
    """The services' own tests bring them about. Here they are written into what was read."""
    client.close_gate(market)
    client.publish(client.clear(market, QUICK).id)
    marked = client.get_market(market).model_copy(update={"last_resort": "load was curtailed"})
    brief = published._brief

    def with_penalty(record, message):
        return brief(record, message).model_copy(update={"penalty_part": {"1": 50.0}})

    monkeypatch.setattr(published, "_brief", with_penalty)
    monkeypatch.setattr(AsyncClient, "get_market", AsyncMock(return_value=marked))
    with console.signed_in("observer") as observer:
        page = words(observer.get("/prices", market=market))
    assert "Published as a last resort: load was curtailed" in page
    assert "DLMP at bus 1 in periods 1, 2: the penalty" in page


def test_each_phase_has_its_price_and_the_operator_its_statement(console, client, operator):
    client.load_case("phases", on_phases())
    client.close_gate("phases")
    client.publish(client.clear("phases", QUICK).id)
    [period] = client.get_prices("phases")
    ports = [period.dlmp["village"], *period.phase_dlmp["village"].values()]
    with console.signed_in("observer") as observer:
        assert "spread equally over a bus's phases" in words(observer.get("/"))
        why = words(observer.get("/why", market="phases", bus="village", period=1))
    assert "Total " + " ".join(f"{price:,.2f}" for price in ports) in why
    total = client.get_statement("phases", "dso", role="dso").total
    statement = words(operator.get("/statement", market="phases"))
    assert "Statement of dso" in statement and f" {abs(total):,.2f} Expected" in statement


@pytest.mark.parametrize("name", ["day33", "phases12"])
def test_the_public_map_draws_as_the_feeder_does(console, client, name):
    feeder = load_example(name).feeder
    client.put_feeder(name, feeder)
    chart = console.services.client_as("observer").get_feeder_map(name)
    assert chart == FeederMap.of(feeder)
    assert layout_of(outline_of(chart)) == layout_of(feeder)


def test_the_public_map_has_no_number_but_positions():
    def numbers(message):
        for field in message.fields:
            if field.message_type:
                yield from numbers(field.message_type)
            elif field.type != field.TYPE_STRING:
                yield field.name

    assert list(numbers(GetFeederMapResponse.DESCRIPTOR)) == ["x", "y"]
