"""Two markets whose every figure can be worked out on paper.

In the first, a town takes 3 MW behind a line of 1 MW. Wholesale power costs 30 and the town's gas
unit 50, so the line is full and the DLMPs are 30 and 50. Solar output is 0.4, 0.8 or 1.2 MW, and
the policy schedules 0.9 × 1.2 = 1.08 MW of it, which leaves 0.92 MW to gas. Gas then balances by
+0.68, +0.28 and -0.12 MW at 60, 60 and 42, for 17.52 on average. One more MW of scheduled solar
would save 50 and cost (60 + 60 + 42) / 3 = 54, so the policy's price is 4.
"""

from decimal import Decimal

import pytest

from feedermarket.dayahead.clearing import clear
from feedermarket.dayahead.options import Options
from feedermarket.dayahead.settlement.metered import settle
from tests.support.markets.small_markets import (
    backup,
    flexible_load,
    generator,
    load,
    market,
    outcomes,
    solar,
    statement,
    totals,
    unrounded_total,
)

SUN = outcomes(pv=[0.4, 0.8, 1.2])


def congested_town(gas=None, **fields):
    return market(
        load("town", 3),
        gas or backup(),
        solar("pv"),
        line={"max_mw": 1},
        utilization={"beta": 0.9, "epsilon": 0},
        **fields,
    )


@pytest.fixture(scope="module", params=["fast", "reference"])
def options(request):
    return Options(engine=request.param)


@pytest.fixture(scope="module")
def result(options):
    return clear(congested_town(), options, scenarios=SUN)


def test_the_schedule(result):
    (period,) = result.periods
    assert result.expected_cost == pytest.approx(30 * 1 + 50 * 0.92 + 17.52)
    assert (period.import_mw, period.required_renewable_mw) == pytest.approx((1, 1.08))
    energy_mw = {name: award.energy_mw for name, award in period.awards.items()}
    assert energy_mw == pytest.approx({"town": 3, "gas": 0.92, "pv": 1.08})
    assert period.voltage_pu == pytest.approx({"0": 1, "1": (1 - 2 * 0.01 * 1) ** 0.5})


def test_all_free_reserve_that_fits_is_awarded(result):
    gas = result.periods[0].awards["gas"]
    assert (gas.reserve_increase_mw, gas.reserve_decrease_mw) == pytest.approx((1, 0.92))
    assert (gas.max_deployed_increase_mw, gas.max_deployed_decrease_mw) == pytest.approx(
        (0.68, 0.12)
    )


def test_the_prices(result):
    (period,) = result.periods
    assert period.dlmp == pytest.approx({"0": 30, "1": 50})
    parts = period.dlmp_parts["1"].model_dump()
    assert parts == pytest.approx({"energy": 30, "congestion": 20, "voltage": 0, "loss": 0})
    assert period.reactive_price == pytest.approx({"0": 0, "1": 0})
    assert period.utilization_price == pytest.approx(4)
    assert period.balancing_price["1"] == pytest.approx(54)
    (limit,) = period.binding_limits
    assert (limit.kind, limit.element) == ("forward_mw", "line-1")
    assert limit.shadow_price == pytest.approx(20)


def test_the_expected_statements(result):
    assert totals(result) == {
        "gas": "63.52",  # 50 × 0.92 + 17.52
        "pv": "36.48",  # 50 × 1.08 − 17.52
        "town": "-150.00",
        "wholesale": "30.00",
        "dso": "20.00",  # The line's rent.
    }
    lines = [(line.quantity, line.price, line.amount) for line in statement(result, "gas").lines]
    assert (Decimal("0.92"), 50, 46) in lines
    (policy,) = statement(result, "pv").notes
    assert abs(policy.amount) == Decimal("4.32")  # 4 × 1.08


def test_a_quarter_hour_has_the_same_prices_and_a_quarter_of_the_money(options):
    result = clear(congested_town(period_minutes=15), options, scenarios=SUN)
    (period,) = result.periods
    assert result.expected_cost == pytest.approx(93.52 / 4)
    assert (period.dlmp["1"], period.balancing_price["1"]) == pytest.approx((50, 54))
    assert period.utilization_price == pytest.approx(4)
    quarters = {"gas": "15.88", "pv": "9.12", "town": "-37.50", "wholesale": "7.50", "dso": "5.00"}
    assert totals(result) == quarters


def test_a_capacity_price_is_recovered_through_the_balancing_price(options):
    # Only the worst scenario needs the last MW held, so its price rises by 3 × 2.
    gas = backup(reserve_increase={"mw": 1, "price": 60, "capacity_price": 2})
    result = clear(congested_town(gas), options, scenarios=SUN)
    (period,) = result.periods
    assert period.awards["gas"].reserve_increase_mw == pytest.approx(0.68)
    assert result.expected_cost == pytest.approx(93.52 + 2 * 0.68)
    assert period.utilization_price == pytest.approx(6)
    assert totals(result)["gas"] == "64.88"  # 63.52 + 2 × 0.68


@pytest.mark.parametrize(
    ("metered_mw", "price", "gas_mw", "shed_mw", "spill_mw"),
    [
        (0.00, 500, 1.00, 0.08, 0),
        (0.08, 60, 1.00, 0, 0),  # Any price from 60 to 500 is valid.
        (0.50, 60, 0.58, 0, 0),
        (1.08, 50, 0, 0, 0),  # Any from 42 to 60.
        (1.20, 42, -0.12, 0, 0),
        (2.00, 42, -0.92, 0, 0),  # Any from -5 to 42.
        (2.20, -5, -0.92, 0, 0.2),
    ],
)
def test_real_time_settles_at_the_valid_price_nearest_the_dlmp(
    result, metered_mw, price, gas_mw, shed_mw, spill_mw
):
    settled = settle(congested_town(), result, outcomes(pv=[metered_mw]))
    (period,) = settled.periods
    assert period.balancing_price["1"] == pytest.approx(price)
    assert period.deliveries["gas"].deviation_mw == pytest.approx(gas_mw, abs=1e-9)
    assert period.deliveries["town"].shed_mw == pytest.approx(shed_mw, abs=1e-9)
    assert period.deliveries["pv"].spill_mw == pytest.approx(spill_mw, abs=1e-9)
    assert period.deliveries["pv"].energy_mw == pytest.approx(metered_mw - spill_mw, abs=1e-9)
    balancing_cost = (60 if gas_mw > 0 else 42) * gas_mw + 500 * shed_mw + 5 * spill_mw
    assert settled.cost == pytest.approx(76 + balancing_cost)
    assert totals(settled) == {
        "gas": f"{46 + price * gas_mw:.2f}",
        "pv": f"{54 + price * (metered_mw - spill_mw - 1.08):.2f}",
        "town": f"{-150 + price * shed_mw:.2f}",
        "wholesale": "30.00",
        "dso": "20.00",
    }


@pytest.mark.parametrize(
    ("metered_mw", "price", "paid"), [(0.5, 55, "-12.50"), (1.5, 20, "-50.00")]
)
def test_a_flexible_load_is_paid_to_decrease_and_pays_to_increase(options, metered_mw, price, paid):
    # It buys 1 MW at 40, then sells 0.5 MW back at 55 or buys 0.5 MW more at 20.
    pump = flexible_load(
        "pump",
        1,
        100,
        reserve_increase={"mw": 1, "price": 20},
        reserve_decrease={"mw": 1, "price": 55},
    )
    pump["blocks"].append({"mw": 1, "price": 10})
    case = market(load("town", 1), pump, solar("pv"), wholesale_price=40)
    result = clear(case, options, scenarios=outcomes(pv=[1.0]))
    settled = settle(case, result, outcomes(pv=[metered_mw]))
    assert settled.periods[0].balancing_price["1"] == pytest.approx(price)
    assert settled.periods[0].deliveries["pump"].energy_mw == pytest.approx(metered_mw)
    assert totals(settled)["pump"] == paid


def test_what_no_action_can_balance_is_charged_and_reported():
    case = market(flexible_load("pump", 1, 40), solar("pv"), imbalance_cost=2000)
    result = clear(case, scenarios=outcomes(pv=[1.0]))
    settled = settle(case, result, outcomes(pv=[0.75]))
    assert list(settled.periods[0].unbalanced_limits.values()) == pytest.approx([0.25])
    assert settled.cost == pytest.approx(-40 + 2000 * 0.25)
    assert settled.warnings
    assert sum(item.total for item in settled.statements) == 0


def weak_line(**fields):
    """The second market. Each MW drawn, with its 0.5 Mvar, lowers v² by 2(0.01 + 0.5 × 0.02).

    So only (1 − 0.95²) / 0.04 = 2.4375 MW can be imported, and gas makes the other 0.5625 MW. Its
    extra cost of 20 prices the limit at 500 per pu², which is 10 per MW and 20 per Mvar.
    """
    town, gas = load("town", 3, q_ratio=0.5), generator("gas", 3, 50, q_ratio=0.5)
    return market(town, gas, band=(0.95, 1.05), **fields)


def test_a_voltage_limit_prices_active_and_reactive_power(options):
    result = clear(weak_line(), options, scenarios=outcomes())
    (period,) = result.periods
    assert period.voltage_pu["1"] == pytest.approx(0.95)
    assert (period.dlmp["1"], period.reactive_price["1"]) == pytest.approx((40, 20))
    parts = period.dlmp_parts["1"].model_dump()
    assert parts == pytest.approx({"energy": 30, "congestion": 0, "voltage": 10, "loss": 0})
    (limit,) = period.binding_limits
    assert (limit.kind, limit.shadow_price) == ("voltage_min", pytest.approx(500))
    assert unrounded_total(result, "gas") == pytest.approx(50 * 0.5625)
    assert unrounded_total(result, "town") == pytest.approx(-50 * 3)


def test_the_papers_rule_pays_the_generator_less_than_its_offer(options):
    result = clear(weak_line(settlement="energy_only"), options, scenarios=outcomes())
    assert unrounded_total(result, "gas") == pytest.approx(40 * 0.5625)
