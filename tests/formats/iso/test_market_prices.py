"""From a series to a market's periods, a case and the command line."""

import json
import random
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from click.testing import CliRunner

from feedermarket.core.errors import InputError
from feedermarket.core.horizon import Horizon
from feedermarket.formats.iso import read_prices
from feedermarket.formats.iso.market import read_wholesale_prices
from feedermarket.formats.markets.cases import read_case
from feedermarket_cli.main import cli
from tests.support.files import price_files as files
from tests.support.files.price_files import AUTUMN, SPRING, SUMMER, price
from tests.support.manual import block

START = datetime(2025, 7, 15, 4, tzinfo=UTC)


def horizon(start=START, minutes=60, periods=3):
    return Horizon(start=start, period_minutes=minutes, periods=periods)


def test_resampling_agrees_with_a_mean_over_minutes(read):
    rng = random.Random(1)
    for _ in range(30):
        rows, by_minute = ["start,minutes,price"], []
        while len(by_minute) < 600:
            minutes, value = rng.choice((5, 15, 30, 60)), rng.uniform(-50, 200)
            rows.append(f"{START + timedelta(minutes=len(by_minute))},{minutes},{value}")
            by_minute += [value] * minutes
        late, length = rng.randrange(60), rng.choice((5, 20, 45, 60, 120))
        right = np.reshape(by_minute[late : late + 4 * length], (4, length)).mean(axis=1)
        periods = horizon(START + timedelta(minutes=late), length, 4)
        assert read("\n".join(rows)).on(periods) == pytest.approx(right, abs=1e-10)


def test_a_period_inside_an_interval_has_its_very_price(read):
    series = read(f"start,minutes,price\n{START},60,0.1")
    assert series.on(horizon(minutes=5, periods=12)) == (0.1,) * 12


def test_the_first_whole_day(read):
    assert read(files.nyiso_csv(SPRING)).first_whole_day(15).periods == 92
    late_start = files.nyiso_csv(AUTUMN - timedelta(1)).replace("00:00,HUB,7", "00:00,X,9")
    day = read(late_start + files.nyiso_csv(AUTUMN)).first_whole_day()
    assert (day.start.isoformat(), day.periods) == ("2025-11-02T00:00:00-04:00", 25)
    assert read(read(files.nyiso_csv(AUTUMN)).to_csv(labelled=True)).first_whole_day() == day
    with pytest.raises(InputError, match="no whole day"):
        read(late_start).first_whole_day()


def test_only_a_gap_inside_the_horizon_matters(saved):
    series = read_prices(saved(files.nyiso_csv(SUMMER).replace("03:00,HUB,7", "03:00,X,9")), "HUB")
    assert series.on(horizon()) == (price(0), price(1), price(2))
    with pytest.raises(InputError) as caught:
        series.on(horizon(periods=25))
    inside, beyond = (problem.message for problem in caught.value.problems)
    assert (
        inside
        == "no price from 2025-07-15T07:00:00Z (2025-07-15 03:00 EDT) to 2025-07-15T08:00:00Z"
    )
    assert "the prices run from 2025-07-15T04:00:00Z" in beyond


def test_prices_by_period_are_put_in_order_and_never_filled_in(saved):
    path = saved("price,period\n-5.5,2\n30,1\n")
    assert read_wholesale_prices(path, horizon(periods=2)) == ((30, -5.5), "")
    with pytest.raises(InputError) as caught:
        read_wholesale_prices(saved("period,price\n1,\n1,30\n4,30\n"), horizon())
    found = sorted(problem.where for problem in caught.value.problems)
    assert found == ["periods 2, 3", "row 2, column price", "row 3", "row 4, column period"]


@pytest.mark.parametrize(
    "text",
    [
        "period,price\n,EUR/MWh\n1,30",
        "period,price,currency\n1,30,EUR",
        f"start,minutes,price\n,,€/MWh\n{START},60,30",
    ],
)
def test_a_currency_counts_wherever_a_table_names_it(saved, text):
    hour = horizon(periods=1)
    assert read_wholesale_prices(saved(text), hour) == ((30,), "EUR")
    with pytest.raises(InputError, match="is in EUR, not USD"):
        read_wholesale_prices(saved(text), hour.model_copy(update={"currency": "USD"}))


@pytest.mark.parametrize(
    "text", ["period,price,unit\n1,3,ct/kWh", f"start,minutes,price,unit\n{START},60,3,ct/kWh"]
)
def test_a_column_that_says_per_kwh_is_not_passed_over(saved, text):
    with pytest.raises(InputError, match="column unit: says ct/kWh"):
        read_wholesale_prices(saved(text), horizon(periods=1))


@pytest.mark.parametrize("kwh", ["kWh", "K Wh", "kW-h"])
def test_an_entsoe_export_that_was_converted_to_cents_per_kwh(read, kwh):
    text = f"MTU (UTC),Day-ahead Price (EUR ct/{kwh})\n15/07/2025 04:00 - 15/07/2025 05:00,1.23"
    assert read(text).on(horizon(periods=1)) == (12.3,)


@pytest.fixture
def case_with(tmp_path, saved):
    (tmp_path / "case.yaml").write_text(block("docs/reference/case-format.md", "yaml"))
    fields = read_case(tmp_path / "case.yaml").model_dump(mode="json", exclude_none=True)
    saved(files.ercot_json(AUTUMN))

    def read(link, **changes):
        changes = {"start": "2025-11-02T01:00:00-05:00", "wholesale_price": link} | changes
        (tmp_path / "case.json").write_text(json.dumps(fields | changes))
        return read_case(tmp_path / "case.json")

    return read


def test_a_case_names_its_price_file(case_with):
    link = {"file": "download", "location": "HUB", "currency": "usd"}
    assert case_with(link).wholesale_price == (price(1), price(2))


@pytest.mark.parametrize(
    ("link", "changes", "message"),
    [
        ({"location": "HUB", "currency": "EUR"}, {}, "is in USD, not EUR"),
        (
            {"location": "HUB"},
            {"start": "2025-11-01T23:00:00-05:00"},
            "no price from 2025-11-02T04",
        ),
        ({"location": "HUB"}, {"currency": "EUR"}, "is in USD, not EUR"),
        ({"location": "HUB", "currency": "USD"}, {"currency": "EUR"}, "is in USD, not EUR"),
        ({"location": "HUB"}, {"start": "soon"}, "start: must be a time"),
        ({"place": "HUB"}, {}, "wholesale_price: place: unknown key"),
    ],
)
def test_a_cases_price_fault_is_reported_once(case_with, link, changes, message):
    with pytest.raises(InputError, match=message) as caught:
        case_with({"file": "download"} | link, **changes)
    assert len(caught.value.problems) == 1


def test_iso_import(saved):
    def run(*flags):
        return CliRunner().invoke(cli, ["iso", "import", str(path), "--location", "hub", *flags])

    path = saved(files.nyiso_csv(AUTUMN) + files.nyiso_csv(SUMMER))
    assert run().exit_code == 2
    assert "no price from 2025-07-16T04:00:00Z" in run().stderr
    result = run("--day", "2025-11-02")
    assert result.stdout.startswith(
        "start,minutes,price\n2025-11-02T04:00:00Z,60,-3.75\n2025-11-02T05:00:00Z,60,-1.25\n"
    )
    assert result.stderr == "NYISO HUB, in USD/MWh: 25 intervals\n"
