"""Two feeders run for 14 days with no operator's command, while their services are killed.

Each publication is held against the library's own result for a case that is written out here.
"""

import json
from collections import Counter, defaultdict
from contextlib import suppress
from datetime import date, timedelta
from itertools import cycle

import pytest

from feedermarket import Case, Scenarios, clear, settle
from feedermarket.api.methods import SERVICES
from feedermarket.client import NotFoundError
from feedermarket_cli.stack import running_stack
from tests.support import elm
from tests.support.broker import eventually
from tests.support.elm import drop, farm, table, town, turbine

FIRST = date(2030, 10, 20)
DAYS = [FIRST + timedelta(days) for days in range(14)]
FORGOTTEN, OVERLOADED, LATE, CORRECTED, LONG = DAYS[2], DAYS[4], DAYS[9], DAYS[1], DAYS[7]
POLICY = {"utilization": {"beta": 0.5, "epsilon": 0.2}}
TRADE = {"balancing_purchase": {"mw": 1, "price": 200}, "balancing_sale": {"mw": 1, "price": 0}}


def calendar_of(feeder, **fields):
    files = {name: f"{feeder}/{name}-{{day}}.csv" for name in ("meter_file", "purchase_file")}
    files["forecast_file"] = f"{feeder}/forecast-{{day}}.json"
    files["wholesale_prices"] = {"file": f"{feeder}/prices-{{day}}.csv"}
    rules = {"day_ahead": elm.RULES | POLICY | TRADE, "price_floor": -100, "price_cap": 1000}
    return elm.calendar(feeder, FIRST, last_day=DAYS[-1], **files, **rules, **fields)


# Berlin's clocks go back on 27 October. Lagos has no such change, and its gate is never earlier.
ELM = calendar_of("elm", currency="EUR", trial_minutes=0)
OAK = calendar_of("oak", currency="NGN", timezone="Africa/Lagos", period_minutes=480)
CALENDARS = ELM, OAK


def hours(calendar, day):
    horizon = calendar.horizon(day)
    return [horizon.period_start(period).hour for period in range(horizon.periods)]


def prices(calendar, day):
    return [30 + day.day + hour for hour in hours(calendar, day)]


def sun_mw(calendar, day):
    return [0.5 * (8 <= hour < 12) for hour in hours(calendar, day)]


def readings(calendar, day, *, corrected=False):
    return {"roof": [(0.4 if corrected else 0.9) * mw for mw in sun_mw(calendar, day)]}


def farms_bid(calendar, day):
    """What is in the book, whoever put it there."""
    if (calendar, day) == (OAK, OVERLOADED):
        return farm(3.9)
    return farm(0.2 + (day - timedelta((calendar, day) == (ELM, FORGOTTEN))).day / 100)


def expected_case(calendar, day):
    sun = sun_mw(calendar, day)
    roof = elm.ROOF.model_copy(
        update={"forecast_mw": tuple(sun), "sigma_mw": tuple(mw / 5 for mw in sun)}
    )
    units, rules = [turbine(), roof, town(2), farms_bid(calendar, day)], elm.RULES | TRADE
    if (calendar, day) == (OAK, OVERLOADED):
        units[2:] = (unit.curtailable(500) for unit in units[2:])
    else:
        rules |= POLICY
    given = {"feeder": elm.FEEDER, "wholesale_price": prices(calendar, day), "resources": units}
    return Case.parse(
        vars(calendar.horizon(day)) | rules | given | {"price_floor": -100, "price_cap": 1000}
    )


class Fortnight:
    """Plays everyone but the operator, who only reads."""

    def __init__(self, stack, client, clock):
        self.stack, self.client, self.clock = stack, client, clock
        self.victims = cycle([*SERVICES, "clearing"])
        self.invoices = []
        for calendar in CALENDARS:
            elm.set_up(client, calendar.feeder_id)
            client.put_standing_bids(calendar.feeder_id, [turbine(), elm.ROOF, town(2)])
            client.put_calendar(calendar)
        self.secret = client.issue_token("participant", "grower").secret

    def deliver(self, calendar, name, day, text):
        suffix = "json" if name == "forecast" else "csv"
        drop(self.stack.exchange / calendar.feeder_id / f"{name}-{day}.{suffix}", text)

    def until(self, calendar, day, *states):
        def is_there():
            with suppress(NotFoundError):
                return self.client.get_market(calendar.market_id(day)).state in states

        eventually(is_there)

    def needs(self, calendar, day, kind):
        eventually(
            lambda: (
                kind
                in [
                    n.kind
                    for n in self.client.list_notices(calendar.market_id(day), only_open=True)
                ]
            )
        )

    def kill_one(self):
        child = self.stack.processes.children[next(self.victims)]
        child.kill()
        child.start()

    def live_the_eve_of(self, day):
        for calendar in CALENDARS:
            self.until(calendar, day, "open")
            if (calendar, day) != (ELM, FORGOTTEN):
                with self.stack.client(self.secret) as grower:
                    grower.submit_bids(calendar.market_id(day), [farms_bid(calendar, day)])
            sun = sun_mw(calendar, day)
            site = {"id": "roof", "forecast_mw": sun, "sigma_mw": [mw / 5 for mw in sun]}
            self.deliver(calendar, "forecast", day, json.dumps({"sites": [site]}))
            if (calendar, day) != (ELM, LATE):
                self.deliver(calendar, "prices", day, table(price=prices(calendar, day)))
            self.deliver(calendar, "meter_file", day, table(**readings(calendar, day)))
        if day == OVERLOADED:
            self.clock.set(OAK.gate(day) - timedelta(minutes=5))
            self.needs(OAK, day, "trial_failed")
        self.clock.set(OAK.gate(day))
        if day.day % 2:
            # While the gates close, the next days open, and two earlier ones settle.
            eventually(lambda: self.client.list_runs(OAK.market_id(day)))
            self.kill_one()
        if day == OVERLOADED:
            self.needs(OAK, day, "cannot_clear")
            self.clock.set(OAK.gate(day) + timedelta(hours=2))
            self.kill_one()
        if day == LATE:
            self.needs(ELM, day, "late_prices")
            self.deliver(ELM, "prices", day, table(price=prices(ELM, day)))
            self.clock.set(OAK.gate(day) + timedelta(hours=3))
        for calendar in CALENDARS:
            self.until(calendar, day, "cleared")

    def bill(self, first, last):
        for calendar in CALENDARS:
            self.until(calendar, last, "settled")
        self.invoices += self.client.issue_invoices(first, last)

    def run(self):
        for day in DAYS:
            self.live_the_eve_of(day)
            if day == DAYS[8]:
                self.bill(DAYS[0], DAYS[6])
                self.deliver(
                    ELM, "meter_file", CORRECTED, table(**readings(ELM, CORRECTED, corrected=True))
                )
        self.clock.set(OAK.horizon(DAYS[-1]).end)
        self.bill(DAYS[7], DAYS[-1])


@pytest.fixture(scope="module")
def fortnight(tmp_path_factory):
    data = tmp_path_factory.mktemp("fortnight")
    clock = elm.Clock(data / "clock", OAK.gate(FIRST) - timedelta(hours=5))
    with (
        running_stack(workers=1, data=data, flags=[f"--clock-file={clock.path}"]) as stack,
        stack.client() as client,
    ):
        (fortnight := Fortnight(stack, client, clock)).run()
        yield fortnight


@pytest.mark.parametrize("calendar", CALENDARS, ids=lambda calendar: calendar.feeder_id)
def test_every_day_is_published_once_as_if_nothing_had_been_killed(fortnight, calendar):
    client = fortnight.client
    assert [market.terms.id for market in client.list_markets(calendar.feeder_id)] == [
        *map(calendar.market_id, DAYS)
    ]
    for day in DAYS:
        market, case = calendar.market_id(day), expected_case(calendar, day)
        assert client.get_result(market) == (result := clear(case, calendar.options))
        is_corrected = (calendar, day) == (ELM, CORRECTED)
        metered = Scenarios.single(readings(calendar, day, corrected=is_corrected), case.periods)
        assert client.get_settlement(market) == settle(case, result, metered)
        stages = [own.stage for own in client.list_publications(market)]
        assert stages == ["clearing", "settlement"] + ["settlement"] * is_corrected
        purchase = fortnight.stack.exchange / calendar.feeder_id / f"purchase_file-{day}.csv"
        bought_mw = [float(row.split(",")[2]) for row in purchase.read_text().splitlines()[1:]]
        assert bought_mw == pytest.approx([period.import_mw for period in result.periods], abs=1e-6)
    assert len(client.get_prices(ELM.market_id(LONG))) == 25


def test_the_last_resort_is_published_as_such_and_is_all_that_still_needs_a_person(fortnight):
    client, overloaded = fortnight.client, OAK.market_id(OVERLOADED)
    marked = {
        own.market_id: own.last_resort for own in client.list_publications() if own.last_resort
    }
    assert marked == {
        overloaded: "the utilization policy is dropped, and fixed loads may be curtailed at their "
        "shedding cost"
    }
    eventually(
        lambda: (
            {(n.market_id, n.kind) for n in client.list_notices(only_open=True)}
            == {(overloaded, "last_resort")}
        )
    )
    with fortnight.stack.client(fortnight.secret) as grower:
        assert [(own.market_id, own.kind) for own in grower.list_notices()] == [
            (ELM.market_id(FORGOTTEN), "bid_missed"),
            (overloaded, "check_bid"),
            *[(overloaded, "market_relaxed")] * 2,
        ]


def test_the_invoices_tie_out(fortnight):
    client, billed = fortnight.client, defaultdict(int)
    for invoice in fortnight.invoices:
        assert invoice.total == sum(line.amount for line in invoice.lines)
        billed[invoice.account, invoice.role, invoice.currency] += invoice.total
    assert len(billed) == 2 * 4
    for calendar in CALENDARS:
        totals = Counter()
        for day in DAYS:
            for own in client.get_settlement(calendar.market_id(day)).statements:
                totals[own.account, own.role, calendar.currency] += own.total
        dso = totals.pop(("dso", "dso", calendar.currency))
        assert {key: billed[key] for key in totals} == totals
        assert dso == -sum(totals.values())
    carried = {
        (own.account, own.first_day, line.day, line.version)
        for own in fortnight.invoices
        for line in own.lines
        if line.item == "correction"
    }
    assert {("hillside", DAYS[7], CORRECTED, 2)} <= carried
    assert client.list_invoices() == fortnight.invoices
    assert client.issue_invoices(DAYS[0], DAYS[-1]) == []
    [draft] = client.draft_invoices(DAYS[0], DAYS[-1], "grower", feeder_id="elm")
    assert (
        sum(line.statement_total for line in draft.lines) == billed["grower", "participant", "EUR"]
    )
    assert (len(draft.lines), draft.total) == (14, 0)
