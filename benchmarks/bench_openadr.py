"""A thousand devices that all poll OpenADR at the moment a day is published, on loopback.

The stack is the one that `up` starts, on SQLite. Every device opens its own connection and asks for
its own resource's events. All run in this process, and so compete with the stack for the cores.
"""

import asyncio
import json
import os
import resource
import time
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import cycle
from urllib.parse import urlencode, urlsplit

import numpy as np
import uvloop

from benchmarks.measure import print_table
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.options import Options
from feedermarket.examples import load_example
from feedermarket_cli.stack import running_stack
from feedermarket_services.gateway.openadr import PREFIX

DEVICES, TARGET_S = 1000, 5.0
RESOURCE_KW = 0.1
# By fleet: how many accounts, resources and tokens its devices have among them.
FLEETS = {
    "an account each": (DEVICES, DEVICES, DEVICES),
    "one aggregator, one token": (1, 200, 1),
    "one aggregator, a token each": (1, 200, DEVICES),
}
# Long enough for an account's allowance of calls to fill again.
_REST_S = 5


@dataclass
class Device:
    resource: str
    account: str
    secret: str = ""
    access_token: str = ""


def run():
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 4 * DEVICES), most_files))
    with running_stack(workers=1, gateway_ports=[0]) as stack, stack.client() as operator:
        print_table(
            f"{DEVICES} devices poll at once, after a publication (target: {TARGET_S:.0f} s)",
            ["devices", "each", "served", "median s", "last s", "load average", "meets target"],
            _rows(operator, urlsplit(stack.gateway_url)),
        )


def _rows(operator, url):
    fleets = {
        name: [
            Device(f"unit-{index}-{n % units}", f"owner-{index}-{n % accounts}")
            for n in range(DEVICES)
        ]
        for index, (name, (accounts, units, _)) in enumerate(FLEETS.items())
    }
    for days, work in enumerate(["signs in and polls", "polls"], 1):
        market_id = f"day-{days}"
        operator.load_case(market_id, _case(fleets, days), feeder_id="feeder")
        if days == 1:
            _issue_tokens(operator, fleets)
        operator.close_gate(market_id)
        run = operator.clear(market_id, Options(samples=5, replications=2, validation_samples=10))
        time.sleep(_REST_S)
        operator.publish(run.id)
        for name, devices in fleets.items():
            seconds, bodies = zip(*uvloop.run(_poll_together(url, devices)), strict=True)
            served = sum(_is_right(*pair, days) for pair in zip(bodies, devices, strict=True))
            figures = (f"{value:.2f}" for value in np.quantile(seconds, [0.5, 1]))
            met = served == DEVICES and max(seconds) < TARGET_S
            yield name, work, served, *figures, f"{os.getloadavg()[0]:.1f}", met


def _case(fleets, days_ahead):
    """`day33` on a day to come, with a small load for each resource."""
    case = load_example("day33").model_dump()
    buses = [unit["bus"] for unit in case["resources"]]
    owners = {one.resource: one.account for devices in fleets.values() for one in devices}
    loads = [
        {"id": unit, "participant": account, "bus": buses[number % len(buses)]}
        | {"kind": "fixed_load", "mw": RESOURCE_KW / 1000}
        for number, (unit, account) in enumerate(owners.items())
    ]
    midnight = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
    start = midnight + timedelta(days_ahead)
    return Case.parse(case | {"start": start, "resources": [*case["resources"], *loads]})


def _issue_tokens(operator, fleets):
    for name, devices in fleets.items():
        holders = devices[: FLEETS[name][2]]
        secrets = [operator.issue_token("participant", one.account).secret for one in holders]
        for device, secret in zip(devices, cycle(secrets)):
            device.secret = secret


def _is_right(events, device, days):
    if not isinstance(events, list) or len(events) != days:
        return False
    setpoints = [
        payload["values"]
        for interval in events[0]["intervals"]
        for payload in interval["payloads"]
        if payload["type"] == "DISPATCH_SETPOINT"
    ]
    return events[0]["targets"] == [device.resource] and setpoints == [[RESOURCE_KW]] * 24


async def _poll_together(url, devices):
    """How long each waited from the common start, and what it was answered."""

    async def poll(device):
        if not device.access_token:
            form = {"client_id": device.account, "client_secret": device.secret}
            body = urlencode(form | {"grant_type": "client_credentials"})
            kind = "content-type: application/x-www-form-urlencoded"
            reply = await _request(url, "POST", "/auth/token", kind, body)
            device.access_token = json.loads(reply).get("access_token", "")
        path = f"/events?active=true&targets={device.resource}"
        reply = await _request(url, "GET", path, f"authorization: Bearer {device.access_token}")
        return time.perf_counter() - start, reply

    start = time.perf_counter()
    async with asyncio.timeout(120):
        replies = await asyncio.gather(*map(poll, devices))
    return [(seconds, json.loads(reply)) for seconds, reply in replies]


async def _request(url, method, path, header, body=""):
    """By hand, since a thousand of a library's clients would cost more than the server does."""
    reader, writer = await asyncio.open_connection(url.hostname, url.port)
    lines = f"{method} {PREFIX}{path} HTTP/1.1", f"host: {url.netloc}", "connection: close", header
    writer.write("\r\n".join([*lines, f"content-length: {len(body)}", "", body]).encode())
    reply = await reader.read()
    writer.close()
    return reply.partition(b"\r\n\r\n")[2]
