"""A calendar's steps, one at a time, on a clock that the tests move."""

import threading
from datetime import date, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from itertools import count

import pytest
from prometheus_client import REGISTRY

from feedermarket.client import Registration, ResourceChange, StateError
from tests.services.grid_days import FEW
from tests.support import elm
from tests.support.broker import eventually
from tests.support.elm import drop, farm, table, town, turbine
from tests.support.files.price_files import entsoe_document, entsoe_series
from tests.support.services import refused, running_services, sqlite_in
from tests.support.services_postgres import new_database

# Four periods a day, on a clock that never changes.
QUICK = {"timezone": "UTC", "period_minutes": 360, "trial_minutes": 0}
WEEKS = count()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("calendars")


@pytest.fixture(scope="module")
def clock(folder):
    return elm.Clock(folder / "clock", "2030-01-01T00:00Z")


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def services(request, folder, clock):
    url = sqlite_in(folder)
    if request.param == "postgresql":
        url = new_database(request.getfixturevalue("postgres_server"))
    with running_services(url, clock_file=clock.path, exchange_folder=folder) as running:
        yield running


class Day:
    """The first day of a new feeder's calendar. The clock starts at noon, two days before."""

    def __init__(self, client, clock, feeder):
        self.client, self.clock, self.feeder = client, clock, feeder
        self.date = date(2030, 1, 7) + timedelta(weeks=next(WEEKS))
        self.id = self.id_of(0)
        self.at(-2, "12:00")
        elm.set_up(client, feeder)
        client.put_standing_bids(feeder, [town(2), farm()])

    def id_of(self, days):
        return f"{self.feeder}-{self.date + timedelta(days)}"

    def at(self, days, time):
        self.clock.set(f"{self.date + timedelta(days)}T{time}Z")

    def begin(self, days=1, prices=30, **fields):
        last_day = self.date + timedelta(days - 1)
        self.client.put_calendar(
            elm.calendar(self.feeder, self.date, **QUICK | fields, last_day=last_day)
        )
        self.reaches("open")
        if prices:
            self.client.set_wholesale_prices(self.id, prices)

    def states(self):
        return [market.state for market in self.client.list_markets(self.feeder)]

    def reaches(self, *states):
        eventually(lambda: self.states() == list(states))

    def needs(self, *kinds):
        """The texts of its open notices, once they are of just these kinds."""

        def texts():
            found = {
                own.kind: own.text for own in self.client.list_notices(self.id, only_open=True)
            }
            return [found] if sorted(found) == sorted(kinds) else None

        return eventually(texts)[0]


@pytest.fixture
def day(client, clock, name):
    yield Day(client, clock, name)
    # Or each later move of the clock would set its days to clear, settle and complain.
    for market in client.list_markets(name):
        if market.state not in ("settled", "cancelled"):
            client.cancel_market(market.terms.id, reason="the test is over")


def bids(client, market):
    return {own.bid_id: (own.source, own.bid.offer) for own in client.list_bids(market)}


def test_a_standing_bid_follows_the_clock_and_yields_to_a_bid_for_the_day(services, client, day):
    day.begin(price_cap=100)
    hillside = services.client_as("participant", "hillside")
    hourly = [1] * 3 + [2] * 15 + [3] * 6
    hillside.put_standing_bids(day.feeder, [turbine(hourly)])
    assert bids(hillside, day.id) == {"turbine": ("standing", turbine([1.5, 2, 2, 3]))}
    assert "refuses it: blocks[0].price: 200.0 is above the cap" in str(
        refused(hillside.put_standing_bids, day.feeder, [turbine(price=200)])
    )
    assert "has 7 values for 24" in str(
        refused(hillside.put_standing_bids, day.feeder, [turbine([1] * 7)])
    )
    hillside.withdraw_standing_bids(day.feeder, "turbine")
    assert bids(hillside, day.id) == {}
    hillside.submit_bids(day.id, [turbine(0.5)])
    hillside.put_standing_bids(day.feeder, [turbine(2)])
    assert bids(hillside, day.id) == {"turbine": (None, turbine(0.5))}
    assert [own.bid.offer for own in hillside.list_standing_bids(day.feeder)] == [turbine(2)]


@pytest.mark.parametrize(
    ("first", "hours"),
    [("2031-03-30", [0, 1, *range(3, 24)]), ("2031-10-26", [0, 1, 2, *range(2, 24)])],
)
def test_a_day_of_23_or_25_hours_takes_its_figures_by_the_clock(client, clock, name, first, hours):
    clock.set(datetime.fromisoformat(f"{first}T12:00Z") - timedelta(2))
    elm.set_up(client, name)
    client.put_standing_bids(name, [town([hour / 10 for hour in range(24)])])
    rules = elm.RULES | {"shed_cost": [500 + hour for hour in range(24)]}
    client.put_calendar(elm.calendar(name, first, last_day=first, day_ahead=rules, trial_minutes=0))
    [market] = eventually(lambda: client.list_markets(name))
    assert market.terms.day_ahead.shed_cost == tuple(500 + hour for hour in hours)
    [bid] = client.list_bids(market.terms.id)
    assert bid.bid.offer.mw == tuple(hour / 10 for hour in hours)
    client.cancel_market(market.terms.id, reason="the test is over")


def test_a_default_bid_follows_the_correction_of_the_bid_that_it_repeats(client, day):
    client.withdraw_standing_bids(day.feeder, "farm")
    day.begin(days=2, prices=None)
    client.submit_bids(day.id, [farm(2.5)])
    day.at(-1, "11:00")
    day.reaches("closed", "open")
    assert bids(client, day.id_of(1))["farm"] == ("default", farm(2.5))
    client.correct_bids(day.id, [farm(0.25)], reason="a slipped point")
    assert bids(client, day.id_of(1))["farm"] == ("default", farm(0.25))
    missing = {own.resource.id: own.has_default for own in client.list_missing_bids(day.id_of(1))}
    assert missing == {"turbine": False, "roof": False, "farm": True}


def test_a_standing_bid_that_no_longer_fits_says_why_and_a_sold_load_keeps_a_default(client, day):
    client.put_standing_bids(day.feeder, [turbine(2)])
    day.begin(days=2)
    smaller = Registration.parse(vars(elm.RESOURCES[0]) | {"capacity_mw": 1})
    client.register_resources(day.feeder, [smaller])
    sale = ResourceChange(
        id="farm", start=f"{day.date + timedelta(1)}T00:00Z", participant="retailer"
    )
    client.change_resource(day.feeder, sale)
    day.at(-1, "11:00")
    day.reaches("cleared", "open")
    assert bids(client, day.id_of(1))["farm"] == ("default", farm(participant="retailer"))
    missing = client.list_missing_bids(day.id_of(1))[0]
    assert missing.fault == "blocks: 2 MW is above the registered capacity, 1 MW"


def test_a_trial_before_the_gate_warns_the_operator_and_the_bidder(services, client, day):
    day.begin(trial_minutes=60)
    grower, hillside = (services.client_as("participant", n) for n in ("grower", "hillside"))
    client.clear(day.id, FEW, trial=True)  # The operator's own, of earlier bids.
    grower.submit_bids(day.id, [farm(2.5)])
    day.at(-1, "10:00")
    assert "the bids that load it are farm" in day.needs("trial_failed")["trial_failed"]
    assert REGISTRY.get_sample_value("feedermarket_calendar_pass_timestamp_seconds")
    eventually(
        lambda: REGISTRY.get_sample_value("feedermarket_open_notices", {"kind": "trial_failed"})
    )
    assert [own.kind for own in grower.list_notices(day.id)] == ["check_bid"]
    [reminder] = hillside.list_notices(day.id)
    assert reminder.text.endswith("for turbine, roof")
    grower.submit_bids(day.id, [farm(0.25)])
    day.at(-1, "11:00")
    day.reaches("cleared")
    day.needs()


def test_a_day_that_cannot_clear_waits_for_a_person_and_then_goes_on(client, day):
    day.begin()
    client.submit_bids(day.id, [farm(2.5)])
    day.at(-1, "12:59")
    day.needs("cannot_clear")
    client.correct_bids(day.id, [farm(0.25)], reason="a slipped point")
    day.reaches("cleared")
    day.needs()
    assert client.get_publication(day.id).last_resort is None


@pytest.mark.parametrize(("review", "state"), [("always", "closed"), ("until_deadline", "cleared")])
def test_publishing_waits_for_review(client, day, review, state):
    day.begin(review=review)
    day.at(-1, "11:00")
    day.needs("awaits_review")
    day.at(-1, "13:00")
    day.needs(*["awaits_review", "overdue"] * (review == "always"))
    assert day.states() == [state]
    [run] = client.list_runs(day.id)
    client.publish(run.id)
    day.needs()


def test_a_feeder_with_a_calendar_refuses_a_second_market_for_its_hours(client, day, folder):
    day.begin(days=3, purchase_file=f"{day.feeder}/{{day:%Y%m%d}}.csv")

    def terms(days, **fields):
        horizon = {
            "start": f"{day.date + timedelta(days)}T00:00Z",
            "period_minutes": 360,
            "periods": 4,
        }
        return elm.terms(f"{day.feeder}-other", day.feeder, horizon, **fields)

    for days, words in (0, "is for the same hours"), (2, "will open"):
        with pytest.raises(StateError, match=words):
            client.open_market(terms(days))
    client.open_market(new := terms(0, supersedes=day.id, standing_bids=True), reason="other terms")
    client.close_gate(new.id)
    day.reaches("cancelled", "cleared")
    purchase = folder / day.feeder / f"{day.date:%Y%m%d}.csv"
    assert (
        eventually(purchase.exists) and purchase.read_text().count(",360,2.200000,30.000000") == 4
    )
    client.cancel_market(new.id, reason="an emergency")
    [alert] = eventually(lambda: client.list_notices(new.id, only_open=True))
    assert alert.kind == "purchase_void"
    assert not client.resolve_notice(alert.id).is_open
    client.put_calendar(elm.calendar(day.feeder, day.date, **QUICK, last_day=day.date))


def test_superseding_a_day_whose_purchase_has_gone_tells_the_operator(client, day, folder):
    day.begin(purchase_file=f"{day.feeder}/{{day}}.csv", meter_file=f"{day.feeder}/m-{{day}}.csv")
    day.at(-1, "11:00")
    eventually((folder / day.feeder / f"{day.date}.csv").exists)
    # A later step's notice shows that the calendar has recorded the purchase.
    day.at(4, "00:00")
    day.needs("cannot_settle")
    terms = client.get_market(day.id).terms
    again = terms.model_copy(update={"id": f"{day.id}-2", "supersedes": day.id})
    client.open_market(again, reason="a wrong price")
    day.needs("purchase_void")
    client.cancel_market(again.id, reason="the test is over")


def test_superseding_a_day_keeps_prices_that_were_corrected_by_hand(client, day, folder):
    drop(folder / day.feeder / f"{day.date}.csv", table(price=[3000] * 4))
    day.begin(prices=None, wholesale_prices={"file": f"{day.feeder}/{{day}}.csv"})
    eventually(lambda: client.get_market(day.id).wholesale_price)
    client.set_wholesale_prices(day.id, 30)
    terms = client.get_market(day.id).terms
    again = terms.model_copy(update={"id": f"{day.id}-2", "supersedes": day.id})
    client.open_market(again, reason="other terms")
    day.at(-1, "11:00")
    eventually(lambda: client.get_market(again.id).clearing_run_id)
    assert client.get_market(again.id).wholesale_price == 30
    client.cancel_market(again.id, reason="the test is over")


def test_days_that_were_missed_are_caught_up_once(services, client, day, folder):
    for days in range(3):
        drop(
            folder / day.feeder / f"{day.date + timedelta(days)}.csv", table(price=[30 + days] * 4)
        )
    day.begin(days=3, prices=None, wholesale_prices={"file": f"{day.feeder}/{{day}}.csv"})
    services.stop("clearing")
    day.at(2, "01:00")
    services.start("clearing")
    day.reaches("settled", "settled", "cleared")
    assert [len(client.list_runs(day.id_of(days))) for days in range(3)] == [2, 2, 1]
    assert client.get_statement(day.id_of(1), "retailer").total == -2 * 24 * 31


def test_bad_and_late_files_raise_notices_that_lapse(client, day, folder):
    files = {
        "forecast_file": f"{day.feeder}/f-{{day}}.yaml",
        "meter_file": f"{day.feeder}/m-{{day}}.csv",
    }
    forecast, meter = (folder / name.format(day=day.date) for name in files.values())
    client.put_standing_bids(day.feeder, [elm.ROOF])
    day.begin(**files)
    drop(forecast, "sites: [{id: roof, forecast_mw: 600, sigma_mw: 0.1}]")
    day.at(-1, "11:00")
    assert "is it in kW?" in day.needs("bad_forecast")["bad_forecast"]
    drop(forecast, "sites: [{id: roof, forecast_mw: 0.6, sigma_mw: 0.1}]")
    day.at(-1, "11:01")
    day.reaches("cleared")
    drop(meter, table(town=[2] * 4))
    day.at(4, "00:00")
    day.needs("cannot_settle")
    drop(meter, table(roof=[500] * 4))
    day.at(4, "00:01")
    day.needs("cannot_settle", "bad_readings")
    client.submit_meter_readings(day.id, {"roof": 0.5})
    meter.unlink()
    day.at(4, "00:02")
    day.reaches("settled")
    day.needs()


def test_prices_are_fetched_and_the_purchase_posted_until_each_gets_through(
    client, day, monkeypatch
):
    monkeypatch.setenv("FEEDERMARKET_ENTSOE_KEY", "a-synthetic-key")
    monkeypatch.setenv("FEEDERMARKET_PURCHASE_TOKEN", "secret")
    posts, is_up = [], {"GET": False, "POST": False}
    # The publisher's two days, in summer or winter. The hour from midnight UTC costs 1.
    start = datetime.fromisoformat(f"{day.date - timedelta(1)}T22:00Z")
    document = entsoe_document(entsoe_series(start, 60, 49, {n + 1: n - 1 for n in range(49)}))

    class Counterparty(BaseHTTPRequestHandler):
        def do_GET(self):
            self.answer(200 if is_up["GET"] else 404, document.encode())

        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            if is_up["POST"]:
                posts.append((self.headers["Authorization"], self.headers["Idempotency-Key"], body))
            self.answer(204 if is_up["POST"] else 503, b"")

        def answer(self, status, body):
            self.send_response(status)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Counterparty) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/"
        source = {"publisher": "entsoe", "location": "BE", "url": url}
        try:
            day.begin(prices=None, wholesale_prices=source, purchase_url=url)
            day.at(-1, "11:00")
            assert "status 404" in day.needs("late_prices")["late_prices"]
            is_up["GET"] = True
            day.at(-1, "11:10")
            assert "status 503" in day.needs("purchase_unsent")["purchase_unsent"]
            is_up["POST"] = True
            day.at(-1, "11:11")
            day.needs()
        finally:
            server.shutdown()
    [(authorization, key, body)] = posts
    assert (authorization, key) == ("Bearer secret", client.get_market(day.id).clearing_run_id)
    assert body.decode().splitlines()[1] == f"{day.date}T00:00:00Z,360,2.200000,3.500000"


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"purchase_file": "../{day}.csv"}, "within the exchange folder"),
        ({"forecast_file": "/etc/{day}"}, "within the exchange folder"),
        ({"meter_file": "meter.csv"}, "must have {day} in it"),
        ({"meter_file": "{day}-{date}.csv"}, "no field but {day}"),
        ({"purchase_url": "ftp://127.0.0.1/x"}, "must be https://"),
        ({"period_minutes": 120}, "must divide every day"),
        ({"timezone": "Australia/Lord_Howe"}, "has 1470"),
        ({"last_day": "01/02/2030"}, "must be a date such as"),
        ({"last_day": "31.12.2029"}, "is before first_day"),
        ({"gate_time": "25:00"}, "time of day"),
        ({"day_ahead": elm.RULES | {"shed_cost": [1, 2]}}, "has 2 values for 24 periods"),
        ({"day_ahead": elm.RULES | {"period_minutes": 15}}, "belongs beside day_ahead"),
    ],
)
def test_a_mistaken_calendar_is_refused(client, fields, words):
    faults = refused(lambda: client.put_calendar(elm.calendar("any", "2030-01-01", **fields)))
    assert words in str(faults)
