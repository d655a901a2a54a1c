"""The days that `demo --serve` leaves, on a case small enough to clear at once."""

from datetime import UTC, date, datetime, timedelta
from itertools import pairwise

import pytest

from feedermarket.dayahead.resources.storage import Storage
from feedermarket_cli import demo_days
from tests.support.console import running_console, words
from tests.support.markets.small_markets import load, market
from tests.support.services import QUICK, small_day


def test_the_participant_has_an_invoice_and_a_battery_to_bid(tmp_path, monkeypatch):
    sizes = {"charge_mw": 0.2, "discharge_mw": 0.2, "capacity_mwh": 0.8, "initial_mwh": 0.4}
    day = small_day(timezone="America/New_York")
    battery = Storage(id="battery", participant="storeco", bus="1", **sizes)
    case = day.parse(vars(day) | {"resources": [*day.resources, battery]})
    monkeypatch.setattr(demo_days, "demo_case", lambda: case)
    with running_console(tmp_path) as console:
        operator = console.services.client
        participant = demo_days.stage_days(operator, QUICK)
        markets = operator.list_markets()
        assert [own.state for own in markets] == ["settled", "settled", "cleared", "open"]
        assert (
            datetime.now(UTC) < markets[-1].terms.gate_close_time < markets[-1].terms.horizon.start
        )
        [invoice] = operator.list_invoices(participant)
        with console.signed_in("participant", participant) as visitor:
            assert "You have not bid for battery" in words(visitor.get("/"))
            assert f"Invoice {invoice.number}" in words(visitor.get("/invoices"))


@pytest.mark.parametrize("change_of_clocks", [date(2027, 3, 14), date(2027, 11, 7)])
def test_no_two_days_overlap_when_the_clocks_change(change_of_clocks):
    example = market(load("town", 1), periods=24, timezone="America/New_York")
    days = [change_of_clocks + timedelta(later) for later in range(4)]
    cases = list(demo_days._cases_on(example, days))
    assert [case.start.date() for case in cases] == days
    assert all(one.end <= following.start for one, following in pairwise(cases))
