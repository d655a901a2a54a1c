"""A service as a server and as a process: health, reflection, settings, tables, signals."""

import importlib
import os
import signal
import subprocess
import sys
from contextlib import closing, contextmanager
from dataclasses import replace

import grpc
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from google.protobuf.message_factory import GetMessageClass
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from feedermarket.api.methods import SERVICES
from feedermarket.client import Client, ServiceError, UnavailableError
from feedermarket.client.plans import Call
from feedermarket.core.errors import FeedermarketError, InputError
from feedermarket_services.access import RULES
from feedermarket_services.database import Database
from feedermarket_services.serving import running
from tests.support.services import free_addresses, secrets_env, small_day


@contextmanager
def bids_process(settings):
    flags = [f"--{name}={address}" for name, address in vars(settings.peers).items()]
    command = [sys.executable, "-m", "feedermarket_cli", "serve", "bids", *flags]
    env = os.environ | secrets_env() | {"FEEDERMARKET_DATABASE_URL": settings.database_url}
    with subprocess.Popen(command, env=env) as process:
        try:
            with grpc.insecure_channel(settings.peers.bids) as channel:
                grpc.channel_ready_future(channel).result(timeout=120)
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize("service", SERVICES)
def test_a_service_is_healthy_and_describes_itself(services, service):
    full_name = SERVICES[service].full_name
    with services.channel(service) as channel:
        for checked in ("", full_name):
            request = health_pb2.HealthCheckRequest(service=checked)
            response = health_pb2_grpc.HealthStub(channel).Check(request, timeout=10)
            assert response.status == response.SERVING
        reflected = ProtoReflectionDescriptorDatabase(channel)
        assert full_name in reflected.get_services()
        assert reflected.FindFileContainingSymbol(full_name).service[0].method


@pytest.mark.parametrize("service", SERVICES)
def test_migrations_give_the_tables_that_the_code_uses(services, service):
    metadata = importlib.import_module(f"feedermarket_services.{service}.tables").metadata
    options = {
        "version_table": f"{service}_alembic_version",
        "include_name": lambda name, kind, _: kind != "table" or name.startswith(service),
    }
    with closing(Database(services.settings(service).database_url)) as database:
        differences = database.read_blocking(
            lambda sql: compare_metadata(MigrationContext.configure(sql, opts=options), metadata)
        )
    assert differences == []


def test_no_empty_request_makes_a_service_fail(services, client):
    peer = services.client_as("service")

    def send(request):
        yield Call([request])

    for method in (method for service in SERVICES.values() for method in service.methods):
        if not method.server_streaming:
            try:
                caller = client if "operator" in RULES[method.name].roles else peer
                caller.execute(send(GetMessageClass(method.input_type)()))
            except ServiceError as error:
                assert error.code is grpc.StatusCode.NOT_FOUND, method.name
            except InputError as error:
                assert error.problems


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"listen": "0.0.0.0:0"}, "not a loopback"),
        ({"listen": None}, "in use"),
        ({"service_token": "secret"}, "at least 32"),
        ({"operator_token": "secret"}, "at least 32"),
        ({"service_token": "secret" * 6, "operator_token": "secret" * 6}, "must differ"),
        ({"tls_cert_file": "TMP/cert.pem"}, "both a certificate and its key"),
        ({"metrics_listen": "9464"}, "must be host:port"),
        ({"database_url": "postgresql://me@/db?host=TMP&password=secret"}, "cannot use the"),
        ({"database_url": "nonsense"}, "cannot be read"),
        ({"database_url": "sqlite://"}, "SQLite file or PostgreSQL"),
        ({"database_url": "sqlite:///TMP/absent/a.db"}, "cannot use the database"),
        ({"database_url": "postgresql://me:secret@/db?host=TMP"}, "cannot use the database"),
    ],
)
def test_bad_settings_are_explained(services, tmp_path, changes, message):
    changes = {
        key: value.replace("TMP", str(tmp_path))
        for key, value in ({"listen": "127.0.0.1:0"} | changes).items()
        if value
    }
    with pytest.raises(FeedermarketError, match=message) as caught:
        services.run(running("bids", replace(services.settings("bids"), **changes)).__aenter__())
    assert "secret" not in str(caught.value)


def test_a_service_that_is_not_there_is_named():
    addresses = free_addresses()
    with Client(addresses, patience_s=0.1) as client, pytest.raises(UnavailableError) as caught:
        client.list_markets()
    assert f"the clearing service at {addresses.clearing} did not answer" in str(caught.value)


def test_acknowledged_bids_outlive_a_kill_and_sigterm_is_a_clean_exit(services, client, name):
    case = small_day()
    services.stop("bids")
    try:
        with bids_process(services.settings("bids")):
            client.load_case(name, case)
        with bids_process(services.settings("bids")) as process:
            assert tuple(entry.bid.resource for entry in client.list_bids(name)) == case.resources
            process.send_signal(signal.SIGTERM)
            assert process.wait(30) == 0
    finally:
        services.start("bids")
