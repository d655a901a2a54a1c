"""Every RPC in the descriptors, against every role and against another participant's ids."""

from datetime import date
from itertools import product

import grpc
import pytest
from google.protobuf.message_factory import GetMessageClass

from feedermarket.access.metering import Profile
from feedermarket.api.convert import to_message
from feedermarket.api.methods import SERVICES
from feedermarket.api.tokens import new_token
from feedermarket.api.v1 import bids_pb2
from feedermarket.client import NotFoundError, Participant, PermissionDeniedError
from feedermarket_services import access
from tests.support.services import QUICK, SMALL_DAY_READINGS, refused, small_auction, small_day

Code = grpc.StatusCode
ROLES = ("operator", "participant", "iso", "observer", "service")
PUBLIC = "operator participant iso observer"
# Stated apart from the services' own rules, so that opening a call takes two deliberate lines.
EXPECTED = {
    "PutFeeder": "operator",
    "GetFeeder": "operator service",
    "GetFeederMap": PUBLIC,
    "ListFeeders": "operator service",
    "PutOutages": "operator",
    "ListOutages": "operator service",
    "PutForecast": "operator service",
    "GetForecast": "operator service",
    "RegisterParticipants": "operator",
    "ListParticipants": "operator service",
    "RegisterResources": "operator",
    "ListResources": "operator participant service",
    "ChangeResource": "operator",
    "ListResourceChanges": "operator",
    "PutStandingBids": "operator participant",
    "ListStandingBids": "operator participant",
    "ListMissingBids": "operator participant service",
    "CorrectBook": "service",
    "ReopenBook": "service",
    "SubmitBids": "operator participant",
    "WithdrawBids": "operator participant",
    "ListBids": "operator participant service",
    "OpenBook": "service",
    "CloseBook": "service",
    "IssueToken": "operator",
    "ListTokens": "operator",
    "RevokeToken": "operator",
    "GetCaller": PUBLIC,
    "SyncTokens": "service",
    "OpenMarket": "operator",
    "GetMarket": f"{PUBLIC} service",
    "ListMarkets": f"{PUBLIC} service",
    "SetWholesalePrices": "operator iso",
    "CloseGate": "operator",
    "StartClearing": "operator",
    "SubmitMeterReadings": "operator",
    "StartSettlement": "operator",
    "GetRun": "operator",
    "ListRuns": "operator",
    "WatchRun": "operator",
    "CancelRun": "operator",
    "GetRunInputs": "operator",
    "ListRunParts": "operator",
    "PublishRun": "operator",
    "ExplainPrice": "operator participant",
    "CorrectBids": "operator",
    "RelaxMarket": "operator",
    "ReopenGate": "operator",
    "CancelMarket": "operator",
    "ListNotices": PUBLIC,
    "ResolveNotice": "operator",
    "PutCalendar": "operator",
    "ListCalendars": "operator",
    "GetWorkload": "operator",
    "Publish": "service",
    "DraftInvoices": "operator participant iso",
    "IssueInvoices": "operator",
    "ListInvoices": "operator participant iso",
    "GetPublication": PUBLIC,
    "ListPublications": PUBLIC,
    "WatchPublications": PUBLIC,
    "ListPrices": PUBLIC,
    "ListBalancingPrices": PUBLIC,
    "ListAwards": "operator participant",
    "ListAccessPrices": PUBLIC,
    "ListAccessAwards": "operator participant",
    "ListBreaches": "operator participant",
    "GetStatement": "operator participant iso",
    "ListCorrections": "operator participant iso",
    "ListPublicationParts": "operator",
}
METHODS = [(name, method) for name, service in SERVICES.items() for method in service.methods]
every_rpc = pytest.mark.parametrize("rpc", METHODS, ids=lambda rpc: rpc[1].name)

CASE = small_day()
RIVALS_BID = CASE.resources[0]
AUCTION = small_auction()
RIVALS_ACCESS = AUCTION.bids[0]
# What would show that an answer holds something of the rival "sunny", or of the DSO.
TELLTALES = (b"sunny", b"sun-a", b"sun-c", b"\x03dso")


def send(services, rpc, token, request=None):
    """A call's status and the bytes that came back, as a client in any language would see them."""
    name, method = rpc
    body = request.SerializeToString() if request else b""
    metadata = [("authorization", f"Bearer {token}")] if token else []
    with services.channel(name, token="") as channel:
        stub = channel.unary_stream(f"/{SERVICES[name].full_name}/{method.name}")
        try:
            return Code.OK, next(stub(body, metadata=metadata, timeout=20))
        except grpc.RpcError as failure:
            return failure.code(), failure.details().encode()


@pytest.fixture(scope="module")
def run(services):
    """The clearing of the market "done", which is settled twice. "open" still takes bids.

    So does the auction "selling", and "sold" is settled.
    """
    client = services.client
    for market in ("done", "open"):
        client.load_case(market, CASE, feeder_id="feeder")
    client.close_gate("done")
    client.publish((cleared := client.clear("done", QUICK)).id)
    for readings in (SMALL_DAY_READINGS, {"sun-c": [0.2, 0.3]}):
        client.submit_meter_readings("done", readings)
        client.publish(client.settle("done").id)
    for market in ("sold", "selling"):
        client.load_auction(market, AUCTION, feeder_id="auctioned")
    client.close_gate("sold")
    client.publish(client.clear("sold").id)
    client.submit_profiles("sold", [Profile(participant="sunny", bus="2", injection_mw=9)])
    client.publish(client.settle("sold").id)
    client.put_standing_bids("feeder", [RIVALS_BID.model_copy(update={"forecast_mw": 1.0})])
    client.correct_bids("open", [RIVALS_BID], reason="sun-c was mistyped")
    client.withdraw_bids("open", "sun-a")
    client.issue_invoices(date(2026, 7, 1), date(2026, 7, 1))
    return cleared


@pytest.fixture(scope="module")
def tokens(services, run):
    return {role: services.token_for(role, "town") for role in ROLES}


@pytest.fixture(scope="module")
def rival(services, run):
    return services.client.issue_token("participant", "sunny")


def test_every_rpc_has_a_rule_and_an_expectation():
    names = [method.name for _, method in METHODS]
    assert sorted(names) == sorted(access.RULES) == sorted(EXPECTED)


def test_an_rpc_without_a_rule_is_denied_to_all(services, tokens, monkeypatch):
    monkeypatch.delitem(access.RULES, "ListMarkets")
    rpc = ("clearing", SERVICES["clearing"].methods_by_name["ListMarkets"])
    assert {send(services, rpc, token)[0] for token in tokens.values()} == {Code.PERMISSION_DENIED}


@every_rpc
def test_only_the_expected_roles_may_call(services, tokens, rpc):
    codes = {role: send(services, rpc, token)[0] for role, token in tokens.items()}
    admitted = {role for role, code in codes.items() if code is not Code.PERMISSION_DENIED}
    assert admitted == set(EXPECTED[rpc[1].name].split())
    assert {codes[role] for role in admitted} <= {Code.OK, Code.NOT_FOUND, Code.INVALID_ARGUMENT}
    for stranger in ("", new_token()):
        assert send(services, rpc, stranger)[0] is Code.UNAUTHENTICATED


def requests_about_the_rival(method, run, rival):
    """The requests that name the rival's things, or leave them unnamed, in every combination."""
    disguised = RIVALS_BID.model_copy(update={"participant": "town"})
    choices = {
        "market_id": ["done", "sold"] + ([] if method.server_streaming else ["open", "selling"]),
        "publication": [{"market_id": "done"}, {"market_id": "sold"}],
        "feeder_id": ["feeder"],
        "run_id": [run.id],
        "bus": ["2"],
        "phases": [None],
        "connection": [None],
        "period": [1, 2],
        "token_id": [rival.token.id],
        "participant": ["sunny", ""],
        "account": ["sunny", "dso", "wholesale", ""],
        "role": ["participant", "dso", "wholesale", ""],
        "history": [True, False],
        "only_open": [True, False],
        "after_id": [0],
        "version": [0],
        "first_day": ["2026-07-01"],
        "last_day": ["2026-07-01"],
        **dict.fromkeys(["time", "start", "end"], (None,)),
        "bid_ids": [[RIVALS_BID.id], ["sunny/2/injection"]],
        "bids": [
            [{"resource": RIVALS_BID}],
            [{"resource": disguised}],
            [{"access": RIVALS_ACCESS}],
        ],
    }
    fields = set(method.input_type.fields_by_name)
    if "participant" not in EXPECTED[method.name].split():
        choices.pop("history")  # Of another type in calls that are refused whatever they say.
    else:
        untried = fields - set(choices) - {"page", "page_token", "cursor", "idempotency_key"}
        assert not untried, "say how each new field could name another participant's things"
    named = sorted(fields & set(choices))
    for values in product(*(choices[field] for field in named)):
        yield to_message(
            GetMessageClass(method.input_type), **dict(zip(named, values, strict=True))
        )


@every_rpc
def test_a_participant_neither_reads_nor_changes_what_is_anothers(
    services, tokens, run, rival, rpc
):
    def rivals_state():
        client = services.client
        books = [client.list_bids(market, "sunny", history=True) for market in ("open", "selling")]
        return books, client.list_tokens("sunny"), client.list_standing_bids("feeder", "sunny")

    before = rivals_state()
    for request in requests_about_the_rival(rpc[1], run, rival):
        code, answer = send(services, rpc, tokens["participant"], request)
        assert code not in (Code.INTERNAL, Code.UNKNOWN, Code.UNAUTHENTICATED)
        # A refusal may quote the request.
        quoted = b"" if code is Code.OK else request.SerializeToString()
        assert [word for word in TELLTALES if word in answer and word not in quoted] == [], request
        if getattr(request, "role", "") in ("dso", "wholesale"):
            assert code is Code.PERMISSION_DENIED
    assert rivals_state() == before


@pytest.mark.parametrize(
    "name",
    [
        "ListResources",
        "ListBids",
        "ListAwards",
        "GetStatement",
        "ListCorrections",
        "ListStandingBids",
        "ListNotices",
    ],
)
def test_the_same_requests_show_the_rival_its_own(services, run, rival, name):
    [rpc] = [rpc for rpc in METHODS if rpc[1].name == name]
    requests = requests_about_the_rival(rpc[1], run, rival)
    answers = [send(services, rpc, rival.secret, request) for request in requests]
    assert any(code is Code.OK and b"sun-c" in answer for code, answer in answers)


@pytest.mark.parametrize(
    "name",
    [
        "ListAccessAwards",
        "ListBreaches",
        "ExplainPrice",
        "ListMissingBids",
        "DraftInvoices",
        "ListInvoices",
    ],
)
def test_the_same_requests_show_the_rival_its_own_account(services, run, rival, name):
    [rpc] = [rpc for rpc in METHODS if rpc[1].name == name]
    requests = requests_about_the_rival(rpc[1], run, rival)
    answers = [send(services, rpc, rival.secret, request) for request in requests]
    assert any(code is Code.OK and b"sunny" in answer for code, answer in answers)


def test_a_party_that_names_no_one_gets_its_own(services, client, run):
    town, iso = services.client_as("participant", "town"), services.client_as("iso")
    assert town.list_bids("done") == client.list_bids("done", "town")
    assert town.list_resources("feeder") == client.list_resources("feeder", "town")
    assert town.get_awards("done") == client.get_awards("done", "town")
    assert town.get_statement("done") == client.get_statement("done", "town")
    assert town.get_prices("done") == client.get_prices("done")
    assert iso.get_statement("done") == client.get_statement("done", "wholesale", role="wholesale")
    assert [entry.account for entry in iso.get_corrections("done")] == ["wholesale"]
    with pytest.raises(PermissionDeniedError):
        iso.get_statement("done", "town")


def test_a_rivals_id_is_refused_like_one_that_does_not_exist(services, run):
    town = services.client_as("participant", "town")

    def refusals(resource_id):
        bid = RIVALS_BID.model_copy(update={"id": resource_id, "participant": "town", "bus": "1"})
        faults = (
            refused(town.submit_bids, "open", [bid]),
            refused(town.withdraw_bids, "open", bid.id),
        )
        return repr(faults).replace(resource_id, "ID")

    assert refusals("sun-c") == refusals("sun-z")


@pytest.mark.parametrize("account", ["dso", "operator"])
def test_a_participant_gains_nothing_by_its_name(services, client, run, name, account):
    client.register_participants([Participant(id=account)])
    namesake = services.client_as("participant", account)
    with pytest.raises(NotFoundError):
        namesake.get_statement("done")
    client.submit_bids("open", [RIVALS_BID])
    client.withdraw_bids("open", RIVALS_BID.id, key=name)
    assert refused(namesake.withdraw_bids, "open", RIVALS_BID.id, key=name)
    client.submit_bids("open", [RIVALS_BID])


def test_bytes_that_are_no_request_are_refused(services):
    with services.channel("bids") as channel, pytest.raises(grpc.RpcError) as caught:
        service = bids_pb2.DESCRIPTOR.services_by_name["BidsService"].full_name
        channel.unary_unary(f"/{service}/SubmitBids")(b"\xff\xff", timeout=10)
    assert caught.value.code() is Code.INVALID_ARGUMENT
