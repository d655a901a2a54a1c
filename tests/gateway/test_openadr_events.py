"""What OpenADR's events hold, against hand calculations and the gRPC answers."""

import random
import uuid
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import openadr3
import pytest

from feedermarket.api.records import ResourceChange
from feedermarket.examples import load_example
from feedermarket_services import clock
from feedermarket_services.gateway.openadr import PREFIX, catalogue
from feedermarket_services.prices import store
from tests.support.gateway import running_gateway
from tests.support.markets.phase_days import on_phases
from tests.support.markets.small_markets import battery, generator, load, market
from tests.support.openadr import device, publish, timeline
from tests.support.services import (
    QUICK,
    access_bid,
    running_services,
    small_auction,
    small_day,
    sqlite_in,
)

NOON = datetime(2026, 7, 1, 16, tzinfo=UTC)
HOUR = timedelta(hours=1)
LIMITS = "IMPORT_CAPACITY_LIMIT", "EXPORT_CAPACITY_LIMIT"


@pytest.fixture(scope="module")
def services(tmp_path_factory):
    with running_services(sqlite_in(tmp_path_factory.mktemp("services"))) as services:
        yield services


@pytest.fixture(scope="module")
def url(services):
    with running_gateway(services) as url:
        yield url


class Feeder:
    """One test's markets, on a feeder of its own."""

    def __init__(self, services, url):
        self.id, self.operator = uuid.uuid4().hex, services.client
        self._services, self._url, self._count = services, url, 0

    def publish(self, case, **terms):
        self._count += 1
        market_id, is_day = f"{self.id}/{self._count}", hasattr(case, "resources")
        opener = self.operator.load_case if is_day else self.operator.load_auction
        opener(market_id, case, feeder_id=self.id, **terms)
        publish(self.operator, market_id, QUICK if is_day else None)
        return market_id

    def sell(self, start, minutes, periods, *bids, **fields):
        horizon = {"start": start, "period_minutes": minutes, "periods": periods}
        return self.publish(small_auction(**horizon, bids=bids, **fields))

    def events(self, account, url=None, **query):
        with device(
            url or self._url, account, self._services.token_for("participant", account)
        ) as http:
            own = [one for one in http.get("/programs").json() if self.id in one["programName"]]
            replies = [http.get("/events", params={"programID": one["id"], **query}) for one in own]
        return [event for reply in replies for event in reply.raise_for_status().json()]


@pytest.fixture
def feeder(services, url):
    return Feeder(services, url)


def exporting(mw, participant="fleet", bus="2", **place):
    return access_bid(participant, bus, "injection", (mw, 30)) | place


def test_an_independent_client_reads_the_grpc_prices_and_limits(services, url, feeder, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    day, auction = feeder.publish(small_day(currency="EUR")), feeder.publish(small_auction())
    for account, sign in ("sunny", -1), ("town", 1):
        token = openadr3.fetch_token(
            url + PREFIX, account, services.token_for("participant", account)
        )
        with openadr3.create_ven_client(url + PREFIX, token) as ven:
            programs = [one.id for one in ven.programs() if feeder.id in one.program_name]
            events = [event for one in programs for event in ven.events(programID=one)]
            assert all(ven.event(event.id) == event for event in events)
        read = {
            (*event.targets, interval.interval_period.period, payload.type): float(*payload.values)
            for event in events
            for interval in event.resolved_intervals()
            for payload in interval.payloads
        }
        expected = {}
        for period in feeder.operator.get_awards(day, account):
            for resource, award in period.awards.items():
                key = resource, (period.start, period.start + HOUR)
                price = period.prices[resource].dlmp / 1000
                expected[*key, "PRICE"] = expected[*key, "EXPORT_PRICE"] = price
                expected[*key, "DISPATCH_SETPOINT"] = sign * award.energy_mw * 1000
        for period in feeder.operator.get_access_awards(auction, account):
            for award in period.awards:
                key = f"bus:{award.bus}", (period.start, period.start + HOUR)
                expected[*key, "IMPORT_CAPACITY_LIMIT"] = award.withdrawal_mw * 1000
                expected[*key, "EXPORT_CAPACITY_LIMIT"] = award.injection_mw * 1000
        assert len(expected) >= 14
        assert read == pytest.approx(expected, abs=1e-9)
        units = {
            (one.payload_type, one.units, one.currency)
            for event in events
            for one in event.payload_descriptors
        }
        powers = {(name, "KW", None) for name in (*LIMITS, "DISPATCH_SETPOINT")}
        assert units == {("PRICE", "KWH", "EUR"), ("EXPORT_PRICE", "KWH", "EUR"), *powers}


def test_consumption_is_positive_and_a_price_is_the_one_settled_at(feeder):
    units = load("town", 3), battery(participant="town"), generator("gas", 1, 50)
    day = feeder.publish(market(*units, periods=2, wholesale_price=[-20, 200]), price_cap=150)
    # The direction of an award does not rest on a registration that is still there.
    retired = ResourceChange(id="gas", start=NOON - HOUR, retired=True)
    feeder.operator.change_resource(feeder.id, retired)

    def rows(account, target):
        events = feeder.events(account, targets=target)
        assert not any("currency" in one for one in events[0]["payloadDescriptors"])
        assert events[0]["eventName"] == f"{target} in {day}"
        return [row[2:] for row in timeline(events, "PRICE", "DISPATCH_SETPOINT")]

    assert rows("town", "town") == [(-0.02, 3000), (0.15, 3000)]
    assert rows("town", "battery") == [(-0.02, 1000), (0.15, -810)]
    assert rows("gas", "gas") == [(-0.02, 0), (0.15, -1000)]


def test_a_resource_has_the_price_of_its_own_phase(feeder):
    day = feeder.publish(on_phases())
    (period,) = feeder.operator.get_prices(day)
    ((*_, price),) = timeline(feeder.events("town"), "PRICE")
    assert price * 1000 == pytest.approx(period.phase_dlmp["village"]["a"], abs=1e-9)
    assert price * 1000 != pytest.approx(period.dlmp["village"], abs=0.1)


@pytest.mark.parametrize(("start", "hours"), [("03-29T00:00+01:00", 23), ("10-25T00:00+02:00", 25)])
def test_a_day_on_which_the_clocks_change_has_no_gap(feeder, start, hours):
    horizon = {"start": f"2026-{start}", "periods": hours, "timezone": "Europe/Berlin"}
    day = feeder.publish(market(load("town", 1), wholesale_price=[*range(hours)], **horizon))
    assert timeline(feeder.events("town"), "PRICE") == [
        (period.start, period.start + HOUR, pytest.approx(hour / 1000))
        for hour, period in enumerate(feeder.operator.get_prices(day))
    ]


def test_access_adds_up_until_an_auction_is_cancelled(feeder):
    long = feeder.sell(NOON, 180, 1, exporting(0.3))
    importing = access_bid("fleet", "2", "withdrawal", (0.05, [30, 1]))
    feeder.sell(NOON + 2.5 * HOUR, 60, 2, exporting([0.1, 0.2]), importing)
    later = [(3, 3.5, 50, 100), (3.5, 4.5, 0, 200)]

    def rows(events):
        return [
            ((start - NOON) / HOUR, (end - NOON) / HOUR, *limits)
            for start, end, *limits in timeline(events, *LIMITS)
        ]

    before = feeder.events("fleet")
    assert rows(before) == [(0, 2.5, 0, 300), (2.5, 3, 50, 400), *later]
    feeder.operator.cancel_market(long, reason="sold in error")
    after = feeder.events("fleet")
    assert rows(after) == [(2.5, 3.5, 50, 100), later[1]]
    assert not {event["id"] for event in before} & {event["id"] for event in after}


def test_an_auction_that_is_sat_out_leaves_limits_of_zero(feeder):
    for hour, bidder in enumerate(["other", "fleet", "other", "fleet"]):
        feeder.sell(NOON + hour * HOUR, 60, 1, exporting(0.1, bidder))
    assert timeline(feeder.events("fleet"), *LIMITS) == [
        (NOON + hour * HOUR, NOON + (hour + 1) * HOUR, 0, kw)
        for hour, kw in [(1, 100), (2, 0), (3, 100)]
    ]


def test_access_adds_up_by_place_however_that_is_spelt(feeder):
    phases = {"feeder": load_example("phases12").feeder, "network_model": "three_phase"}
    for spelling in {}, {"phases": "cba", "connection": "wye"}:
        bids = exporting(0.01, bus="cross", **spelling), exporting(0.002, bus="cross", phases="b")
        feeder.sell(NOON, 60, 1, *bids, **phases)
    events = feeder.events("fleet")
    limits = {one["targets"][0]: timeline([one], *LIMITS)[0][2:] for one in events}
    assert limits == {"bus:cross": (0, 20), "bus:cross:b:wye": (0, 4)}


def test_a_superseded_market_gives_way_to_its_successor(feeder):
    operator, first = feeder.operator, feeder.publish(market(load("town", 1)))
    assert timeline(feeder.events("town"), "PRICE") == [(NOON, NOON + HOUR, 0.03)]
    changes = {"id": f"{first} again", "supersedes": first}
    terms = operator.get_market(first).terms.model_copy(update=changes)
    operator.open_market(terms, reason="the wrong day's prices")
    assert feeder.events("town") == []
    operator.set_wholesale_prices(terms.id, 40)
    publish(operator, terms.id, QUICK)
    events = feeder.events("town")
    assert timeline(events, "PRICE", "DISPATCH_SETPOINT") == [(NOON, NOON + HOUR, 0.04, 1000)]


def test_an_award_published_without_its_price_is_given_none(feeder, monkeypatch):
    monkeypatch.setattr(store, "bids_in", lambda *_: {"town": {"town": None}})
    feeder.publish(market(load("town", 1)))
    (event,) = feeder.events("town")
    assert event["intervals"][0]["payloads"] == [{"type": "DISPATCH_SETPOINT", "values": [1000]}]


def test_pages_and_filters_over_many_markets(services, feeder, monkeypatch):
    targets, bids = ["bus:1", "bus:2"], [exporting(0.1, bus=bus) for bus in "12"]
    for hour in range(4):
        feeder.sell(NOON + hour * HOUR, 60, 1, *bids)
    monkeypatch.setattr(clock, "now", lambda: NOON + 2 * HOUR)
    monkeypatch.setattr(catalogue, "ENDED_SPANS", 1)

    def listed(**query):
        events = feeder.events("fleet", **query)
        return [((timeline([one])[0][0] - NOON) / HOUR, *one["targets"]) for one in events]

    every = [(hour, target) for hour in (3, 2, 1) for target in targets]
    assert listed() == listed(active=False, targets=[*targets, "bus:1", "absent"]) == every
    assert listed(active="True") == every[:4]
    assert listed(targets="bus:2", skip=1) == every[3::2]
    for skip, limit in (0, 0), (0, 3), (3, 2), (5, 50), (6, 1):
        assert listed(skip=skip, limit=limit) == every[skip : skip + limit]
    # A gateway that has just started lists the markets, and gives the same ids.
    monkeypatch.setattr(catalogue, "_FEW_MARKETS", 2)
    with running_gateway(services) as restarted:
        assert feeder.events("fleet", restarted) == feeder.events("fleet")


def test_ids_longer_than_a_target_stay_apart(feeder):
    units = [load("é/ " * 60 + end, 1, participant="town") for end in "ab"]
    feeder.publish(market(*units))
    targets = {event["targets"][0] for event in feeder.events("town")}
    assert len(targets) == 2
    assert all(len(feeder.events("town", targets=target)) == 1 for target in targets)


@pytest.mark.parametrize("seed", range(20))
def test_spans_hold_each_minute_of_each_auction_once(seed):
    rng, minute = random.Random(seed), timedelta(minutes=1)
    auctions = [
        catalogue.Market(
            *(str(number), "feeder", "auction", None, NOON),
            start=NOON + 5 * rng.randrange(40) * minute,
            period=rng.choice([5, 15, 20, 60]) * minute,
            periods=rng.randint(1, 4),
        )
        for number in range(rng.randint(1, 5))
    ]

    def minutes(start, end):
        return (start + step * minute for step in range((end - start) // minute))

    served = [
        (time, auction.id, auction.period_at(start))
        for span in catalogue.Program(auctions).spans(NOON)
        for start, end in pairwise(span.edges)
        for time in minutes(start, end)
        for auction in span.markets
    ]
    sold = [
        (time, auction.id, step // (auction.period // minute))
        for auction in auctions
        for step, time in enumerate(minutes(auction.start, auction.end))
    ]
    assert sorted(served) == sorted(sold)
