"""`iso fetch` against servers on loopback that answer as the publishers' documents say."""

import json
import threading
import time
from datetime import UTC, date, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import pytest
from click.testing import CliRunner

from feedermarket.formats.iso import read_prices
from feedermarket.formats.iso.live import web
from feedermarket_cli.main import cli
from tests.support.files import price_files as files
from tests.support.files.price_files import AUTUMN, SUMMER, zipped

KEY = "not-a-real-key-0123456789"
# PJM serves only the last two years by node.
RECENT = datetime.now(UTC).date() - timedelta(10)
MAINTENANCE = "<!DOCTYPE html><style>p {}</style><p>Back soon"
NO_DATA = files.entsoe_acknowledgement("No matching data found")
SECOND_AUCTION = files.entsoe_xml(SUMMER, files.BELGIUM).replace("position></", "position>2</", 1)


class Handler(BaseHTTPRequestHandler):
    """Gives the server's replies in turn, and then the last one again."""

    def do_GET(self):
        query = dict(parse_qsl(urlsplit(self.path).query))
        seen, replies = self.server.seen, self.server.replies
        seen.append(SimpleNamespace(query=query, headers=self.headers))
        reply = replies[min(len(seen), len(replies)) - 1]
        if callable(reply):
            reply(self)
            return
        status, body, *headers = reply if isinstance(reply, tuple) else (200, reply)
        body = body.encode() if isinstance(body, str) else body
        self.send_response(status)
        for name, value in ({"Content-Length": len(body)} | dict(headers)).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def serve():
    servers = []

    def start(*replies):
        server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        server.replies, server.seen = replies, []
        server.url = f"http://127.0.0.1:{server.server_port}/api"
        server.handle_error = lambda *_: None  # The client may hang up.
        threading.Thread(target=server.serve_forever, args=(0.005,), daemon=True).start()
        servers.append(server)
        return server

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


@pytest.fixture(autouse=True)
def waits(monkeypatch):
    """The pauses that the client asks for, in whole seconds. Its clock stands still."""
    asked = []
    clock = SimpleNamespace(monotonic=lambda: 0.0, sleep=lambda s: asked.append(round(s)))
    monkeypatch.setattr(web, "time", clock)
    return asked


@pytest.fixture
def fetch(caplog):
    def run(server, publisher, *flags, key=KEY):
        location, day = {"pjm": ("7", RECENT), "caiso": ("hub", AUTUMN), "entsoe": ("be", SUMMER)}[
            publisher
        ]
        words = [
            "iso",
            "fetch",
            publisher,
            "--url",
            server.url,
            "--location",
            location,
            "--day",
            day,
        ]
        keys = {"FEEDERMARKET_PJM_KEY": key, "FEEDERMARKET_ENTSOE_KEY": key}
        result = CliRunner().invoke(
            cli, [*map(str, [*words, *flags])], env=keys, catch_exceptions=False
        )
        assert KEY[:12] not in result.output + caplog.text
        return result

    return run


def prices(result):
    assert result.exit_code == 0, result.output
    return [float(line.split(",")[2]) for line in result.stdout.splitlines()[1:]]


def day_of(day, zone):
    return [files.price(n) for n, _, _ in files.hours(day, zone)]


def test_pjm_pages_by_row_and_follows_no_link(serve, fetch, waits, tmp_path):
    items, elsewhere = files.pjm_items(RECENT)[::2], serve("")
    links = [{"rel": "next", "href": elsewhere.url}]
    pages = (
        {"items": items[at : at + 10], "totalRows": len(items), "links": links}
        for at in (0, 10, 20)
    )
    server = serve(*map(json.dumps, pages))
    (tmp_path / "key").write_text(f"{KEY}\r\n", encoding="utf-16")
    result = fetch(server, "pjm", "--key-file", tmp_path / "key", key=None)
    assert prices(result) == day_of(RECENT, files.EASTERN)
    assert [request.query["startRow"] for request in server.seen] == ["1", "11", "21"]
    (_, first, _), *_, (_, last, _) = files.hours(RECENT, files.EASTERN)
    span = f"{first:%Y-%m-%d %H}:00 to {last:%Y-%m-%d %H}:59"
    assert server.seen[0].query["datetime_beginning_utc"] == span
    assert server.seen[0].headers["Ocp-Apim-Subscription-Key"] == KEY
    assert (waits, elsewhere.seen) == ([0, 10, 10], [])


def test_caiso_is_asked_a_month_at_a_time_and_given_the_wait_it_asks(serve, fetch, waits):
    days = [AUTUMN + timedelta(n) for n in range(31)]
    month = zipped({str(day): files.caiso_csv(day) for day in days[:30]})
    server = serve((429, "", ("Retry-After", 17)), month, zipped({"a": files.caiso_xml(days[30])}))
    assert len(prices(fetch(server, "caiso", "--last-day", days[30]))) == 31 * 24 + 1
    assert [(r.query["startdatetime"], r.query["enddatetime"]) for r in server.seen[1:]] == [
        ("20251102T07:00-0000", "20251202T08:00-0000"),
        ("20251202T08:00-0000", "20251203T08:00-0000"),
    ]
    assert waits == [0, 17, 5]


@pytest.mark.parametrize("ending", [[NO_DATA], [(400, NO_DATA)], []])
def test_entsoe_pages_until_nothing_is_new(serve, fetch, ending):
    days = SUMMER, SUMMER + timedelta(1)
    server = serve(*(files.entsoe_xml(day, files.BELGIUM) for day in days), *ending)
    result = fetch(server, "entsoe", "--last-day", days[1])
    assert prices(result) == 2 * day_of(SUMMER, files.BRUSSELS)
    assert "in EUR/MWh" in result.stderr
    assert [request.query["offset"] for request in server.seen] == ["0", "100", "200"]
    query = server.seen[0].query
    assert (query["in_Domain"], query["periodStart"]) == (files.BELGIUM, "202507142200")
    assert server.seen[0].headers["SECURITY_TOKEN"] == KEY


@pytest.mark.parametrize(
    ("publisher", "reply", "status", "requests", "message"),
    [
        ("pjm", '{"items": [], "totalRows": 0}', 2, 1, "has no prices for '7'"),
        ("pjm", '{"items": [], "totalRows": 9}', 1, 1, "only 0 of 9 rows"),
        ("pjm", (400, '{"errors": [{"message": "Bad range"}]}'), 2, 1, "400: Bad range"),
        ("pjm", (401, f"<p>{KEY} is wrong</p>"), 2, 1, "[key] is wrong; check the key"),
        ("pjm", (503, "x" * 185 + KEY), 1, 4, "[key] (4 attempts)"),
        ("pjm", (429, "", ("Retry-After", 3600)), 1, 1, "try later"),
        ("pjm", (200, "{", ("Content-Length", 99)), 1, 4, "cut short"),
        ("pjm", (302, "", ("Location", "/again")), 1, 4, "more than 3 times"),
        ("pjm", "Down for maintenance", 1, 4, "no prices: Down for maintenance"),
        ("caiso", zipped({"e": files.caiso_error(1000, "No data")}), 2, 1, "has no prices"),
        ("caiso", zipped({"e": files.caiso_error(1004, "Too long")}), 2, 1, "1004: Too long"),
        ("caiso", files.caiso_csv(AUTUMN - timedelta(1)), 2, 1, "no price from 2025-11-02T07:00"),
        ("caiso", zipped({"e": files.caiso_error(1010, "System")}), 1, 4, "1010: System (4"),
        *((name, MAINTENANCE, 1, 4, "no prices: Back soon") for name in ("caiso", "entsoe")),
        ("entsoe", SECOND_AUCTION, 2, 2, "only from a second auction"),
        ("entsoe", NO_DATA, 2, 1, "has no prices"),
        ("entsoe", files.entsoe_acknowledgement(f"Bad {KEY}"), 2, 1, "Bad [key]"),
        ("entsoe", (429, ""), 1, 1, "try later"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_error_replies(serve, fetch, publisher, reply, status, requests, message):
    server = serve(reply)
    result = fetch(server, publisher)
    assert (result.exit_code, len(server.seen), result.stdout) == (status, requests, "")
    assert message in result.stderr


@pytest.mark.parametrize(
    "failure",
    [
        *(zipped({"e": files.caiso_error(code, "Busy")}) for code in (1003, 1008, 1010, 1012)),
        *(MAINTENANCE, "<html><p>Back soon</p></html>", "", zipped({}), zipped({"a": "b"})[:50]),
    ],
    ids=range(9),
)
def test_a_passing_failure_under_status_200_is_tried_again(serve, fetch, waits, failure):
    server = serve(failure, failure, zipped({"a": files.caiso_csv(AUTUMN)}))
    assert prices(fetch(server, "caiso")) == day_of(AUTUMN, files.PACIFIC)
    assert waits == [0, 5, 10]


def test_no_request_to_pjm_spans_a_new_year(serve, fetch):
    eve, day = date(RECENT.year - 1, 12, 31), date(RECENT.year, 1, 1)
    items = (files.pjm_items(eve) + files.pjm_items(day))[::2]
    parts = items[:19], items[19:24], items[24:]
    server = serve(*(json.dumps({"items": part, "totalRows": len(part)}) for part in parts))
    assert len(prices(fetch(server, "pjm", "--day", eve, "--last-day", day))) == 48
    assert [request.query["datetime_beginning_utc"] for request in server.seen] == [
        f"{eve} 05:00 to {eve} 23:59",
        f"{day} 00:00 to {day} 04:59",
        f"{day} 05:00 to {day + timedelta(1)} 04:59",
    ]


def test_what_is_fetched_to_a_file_keeps_its_zone_and_currency(serve, fetch, tmp_path):
    fetch(serve(files.entsoe_xml(SUMMER, files.BELGIUM)), "entsoe", "--out", tmp_path / "p.csv")
    day = read_prices(tmp_path / "p.csv").local_day(SUMMER)
    assert (day.timezone, day.currency) == ("Europe/Brussels", "EUR")
    assert day.start == datetime(2025, 7, 14, 22, tzinfo=UTC)


def test_a_redirect_is_followed_only_within_the_host(serve, fetch):
    moved = serve((301, "", ("Location", "/new")), files.pjm_json(RECENT))
    assert prices(fetch(moved, "pjm")) == day_of(RECENT, files.EASTERN)
    elsewhere = serve(files.pjm_json(RECENT))
    result = fetch(serve((307, "", ("Location", elsewhere.url))), "pjm")
    assert "another host" in result.stderr
    assert elsewhere.seen == []


def test_silence_and_a_trickle_both_time_out(serve, fetch, monkeypatch):
    def trickle(handler):
        handler.send_response(200)
        handler.end_headers()
        for _ in range(100):
            handler.wfile.write(b" ")
            time.sleep(0.01)

    monkeypatch.setattr(web.time, "monotonic", time.monotonic)
    for reply in (lambda _: time.sleep(1), trickle):
        result = fetch(serve(reply), "caiso", "--timeout", 0.05)
        assert (result.exit_code, "timed out" in result.stderr) == (1, True)


def test_size_and_requests_are_bounded(serve, fetch, monkeypatch):
    monkeypatch.setattr(web, "MAX_BYTES", 2**20)
    monkeypatch.setattr(web, "MAX_REQUESTS", 5)
    assert "limit of 1 MB" in fetch(serve(" " * 2**21), "caiso").stderr
    assert "over 5 requests" in fetch(serve('{"items": [{}], "totalRows": 99}'), "pjm").stderr


@pytest.mark.parametrize(
    ("publisher", "flags", "key", "message"),
    [
        ("pjm", [], None, "set FEEDERMARKET_PJM_KEY"),
        ("pjm", [], f"{KEY}\nmore", "the key alone"),
        ("pjm", ["--location", "HUB"], KEY, "pnode_id"),
        ("pjm", ["--day", "2015-01-01"], KEY, "731 days"),
        ("entsoe", ["--location", "DE"], KEY, "DE-LU"),
        ("caiso", ["--last-day", "2020-01-01"], KEY, "the last day"),
    ],
)
def test_a_bad_request_is_never_sent(serve, fetch, publisher, flags, key, message):
    server = serve("")
    result = fetch(server, publisher, *flags, key=key)
    assert (result.exit_code, server.seen) == (2, [])
    assert message in result.stderr


def test_only_web_addresses_are_taken(serve, fetch):
    server = serve("")
    for url in (server.url.replace("http", "ftp"), f"{server.url}?a=b", ""):
        assert "must be https://" in fetch(server, "caiso", "--url", url).stderr
    assert server.seen == []
