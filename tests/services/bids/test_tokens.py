"""Issuing, expiry and revocation, in every service and on open streams."""

import importlib
import logging
import queue
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta

import grpc
import pytest

from feedermarket.api.tokens import new_token, sha256_of
from feedermarket.api.v1 import bids_pb2, identity_pb2
from feedermarket.client import AuthenticationError, ConflictError, Participant, UnavailableError
from feedermarket.client.plans import call
from feedermarket.core.errors import InputError
from feedermarket_services import authentication, metrics, paging
from feedermarket_services.database import Database
from tests.support.broker import eventually
from tests.support.services import refused, running_services, sqlite_in


def one_call_to_each_service(client):
    return client.list_feeders, client.whoami, client.list_markets, client.list_publications


def is_refused(step, reason):
    try:
        step()
    except AuthenticationError as error:
        return reason in str(error)
    return False


def open_streams():
    return metrics.OPEN_STREAMS.labels("WatchPublications")._value.get()


def test_a_token_works_everywhere_at_once_until_it_is_revoked(services, client, name):
    issued = client.issue_token("operator", name)
    deputy = services.client_with(issued.secret)
    for step in one_call_to_each_service(deputy):
        step()
    assert deputy.whoami() == issued.token
    assert issued.token.expire_time - issued.token.create_time == timedelta(days=90)

    revoked = client.revoke_token(issued.token.id)
    assert is_refused(deputy.whoami, "revoked")
    for step in one_call_to_each_service(deputy):
        eventually(lambda step=step: is_refused(step, "revoked"), 5)
    assert revoked.revoke_time
    assert [client.revoke_token(revoked.id)] == [revoked] == client.list_tokens(name)


@pytest.mark.parametrize("reason", ["revoked", "expired"])
def test_a_quiet_stream_ends_with_its_token(services, client, name, reason):
    soon = datetime.now(UTC) + timedelta(seconds=2) if reason == "expired" else None
    issued = client.issue_token("observer", name, expire_time=soon)
    observer, before = services.client_with(issued.secret), open_streams()
    with ThreadPoolExecutor() as pool, closing(observer):
        waiting = pool.submit(next, observer.watch_publications(name))
        if reason == "revoked":
            eventually(lambda: open_streams() > before)
            client.revoke_token(issued.token.id)
        with pytest.raises(AuthenticationError, match=reason):
            waiting.result(10)
        assert is_refused(observer.list_publications, reason)


def test_a_call_opened_before_a_revocation_cannot_act_after_it(services, client, name):
    issued, requests = client.issue_token("operator", name), queue.Queue()
    path = "/feedermarket.api.v1.BidsService/RegisterParticipants"
    metadata = [("authorization", f"Bearer {issued.secret}")]
    with services.channel("bids", token="") as channel:
        stub = channel.stream_unary(path)
        held = stub.future(iter(requests.get, None), metadata=metadata, timeout=20)
        services.client_with(issued.secret).whoami()
        client.revoke_token(issued.token.id)
        request = bids_pb2.RegisterParticipantsRequest(participants=[{"id": name}])
        requests.put(request.SerializeToString())
        requests.put(None)
        assert held.code() is grpc.StatusCode.UNAUTHENTICATED
    assert Participant(id=name) not in client.list_participants()


def test_an_issue_is_checked_and_may_be_repeated(client, name):
    def issue(**changes):
        fields = {"sha256": sha256_of(name), "role": "iso", "account": name} | changes
        return client.execute(call(identity_pb2.IssueTokenRequest, **fields)).token

    assert set(refused(issue, sha256="abc", role="service", account="")) == {
        "sha256",
        "role",
        "account",
    }
    past = datetime.now(UTC)
    assert set(refused(issue, role="participant", expire_time=past)) == {"account", "expire_time"}
    assert issue() == issue()
    with pytest.raises(ConflictError):
        issue(role="operator")


def test_tokens_issued_together_all_reach_the_other_services(services, client, name, monkeypatch):
    monkeypatch.setattr(paging, "MAX_PAGE_ITEMS", 3)
    with ThreadPoolExecutor(8) as pool:
        issued = list(pool.map(lambda _: client.issue_token("observer", name), range(24)))
    assert {token.id for token in client.list_tokens(name)} == {one.token.id for one in issued}
    for one in issued:
        assert services.client_with(one.secret).list_publications(name) == []


def test_no_table_or_log_holds_a_token(services, client, day, caplog):
    caplog.set_level(logging.DEBUG, "feedermarket_services")
    issued = client.issue_token("participant", "gas")
    services.client_with(issued.secret).withdraw_bids(day, "gas")
    client.revoke_token(issued.token.id)
    with pytest.raises(InputError, match="not the token itself"):
        client.revoke_token(issued.secret)
    settings = services.settings("bids")
    tables = importlib.import_module("feedermarket_services.bids.tables").metadata.sorted_tables
    with closing(Database(settings.database_url)) as database:
        rows = database.read_blocking(
            lambda sql: [tuple(row) for table in tables for row in sql.execute(table.select())]
        )
    kept = repr(rows) + caplog.text + repr(issued) + repr(settings)
    assert sha256_of(issued.secret) in kept
    assert f"revoked token {issued.token.id}" in caplog.text
    for secret in (issued.secret, services.operator_token, services.service_token):
        assert secret not in kept


def test_without_the_bids_service_known_tokens_work_for_a_while(services, monkeypatch):
    observer = services.client_as("observer", patience_s=0)
    observer.list_publications()
    services.stop("bids")
    try:
        observer.list_publications()
        monkeypatch.setattr(authentication, "MAX_STALE_S", 0)
        with pytest.raises(UnavailableError, match="cannot check tokens"):
            observer.list_publications()
        monkeypatch.undo()
    finally:
        services.start("bids")


def test_the_first_token_is_replaced_by_a_new_one_and_stays_revoked(tmp_path):
    with running_services(sqlite_in(tmp_path)) as services:
        namesake, second = services.client_as("operator"), new_token()
        services.stop("bids")
        services.start("bids", operator_token=second)
        assert is_refused(services.client.whoami, "revoked")
        assert services.client_with(second).whoami().expire_time is None
        services.stop("bids")
        services.start("bids")
        assert is_refused(services.client.whoami, "revoked")
        assert namesake.whoami().revoke_time is None
        services.stop("bids")
        with pytest.raises(InputError, match="first start needs"):
            services.start("bids", operator_token=None, database_url=f"sqlite:///{tmp_path}/new.db")
