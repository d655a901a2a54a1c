"""A device's view of the gateway, with every reply checked against the standard's schemas."""

import os
import re
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path

import yaml
from openapi_schema_validator import OAS30Validator, oas30_format_checker

from feedermarket_services.gateway.openadr import PREFIX
from tests.support.gateway import http_client

# The path of the OpenADR Alliance's OpenAPI document for 3.1.0, which is not ours to ship.
DOCUMENT_PATH = os.environ.get("OPENADR_DOCUMENT")


@cache
def document():
    return yaml.safe_load(Path(DOCUMENT_PATH).read_bytes())


def validate(body, schema):
    schema = schema | {"components": document()["components"]}
    OAS30Validator(schema, format_checker=oas30_format_checker).validate(body)


def check_reply(reply):
    """Against its operation's schema for its status. Any other reply must be a problem."""
    reply.read()
    assert reply.headers["content-type"] == "application/json"
    if reply.is_error:
        assert reply.json()["status"] == reply.status_code
        assert reply.json()["detail"]
    if not DOCUMENT_PATH:
        return
    path = reply.url.path.removeprefix(PREFIX)
    if reply.is_error:
        validate(reply.json(), {"$ref": "#/components/schemas/problem"})
        if path == "/auth/token" and reply.status_code in (400, 401):
            validate(reply.json(), {"$ref": "#/components/schemas/authError"})
        return
    (item,) = (
        item
        for template, item in document()["paths"].items()
        if re.fullmatch(re.sub(r"{\w+}", "[^/]+", template), path)
    )
    described = item[reply.request.method.lower()]["responses"][str(reply.status_code)]
    validate(reply.json(), described["content"]["application/json"]["schema"])


@contextmanager
def device(url, account=None, secret=None):
    """Signed in, if it is given an account."""
    # There is no TLS here, and loading the authorities' certificates is slow.
    with http_client(url + PREFIX, event_hooks={"response": [check_reply]}, verify=False) as http:
        if account:
            reply = http.post("/auth/token", data=credentials(account, secret)).raise_for_status()
            http.headers["authorization"] = f"Bearer {reply.json()['access_token']}"
        yield http


def credentials(account, secret):
    return {"grant_type": "client_credentials", "client_id": account, "client_secret": secret}


def publish(client, market_id, options=None):
    client.close_gate(market_id)
    client.publish(client.clear(market_id, options).id)


def timeline(events, *payload_types):
    """The start, end and values of every interval of some events, in time order."""
    rows = []
    for interval in (interval for event in events for interval in event["intervals"]):
        period = interval["intervalPeriod"]
        hours, minutes = re.fullmatch(r"PT(?:(\d+)H)?(?:(\d+)M)?", period["duration"]).groups(0)
        start = datetime.fromisoformat(period["start"])
        end = start + timedelta(hours=int(hours), minutes=int(minutes))
        values = {payload["type"]: payload["values"][0] for payload in interval["payloads"]}
        rows.append((start, end, *(values[name] for name in payload_types)))
    return sorted(rows)
