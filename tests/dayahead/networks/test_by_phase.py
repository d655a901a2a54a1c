"""Days on feeders with phases, replayed in OpenDSS."""

import pytest
from pytest import approx

from feedermarket import (
    Case,
    InputError,
    Options,
    Scenarios,
    clear,
    import_feeder,
    load_example,
    settle,
)
from feedermarket.grid.connection import figure_at
from tests.support.markets.circuits import CIRCUITS, EXAMPLE, OpenDss, with_phases
from tests.support.markets.random_cases import random_scenarios
from tests.support.markets.real_networks import case_by_phase
from tests.support.markets.small_markets import (
    flexible_load,
    generator,
    load,
    market,
    outcomes,
    unrounded_total,
)

BALANCED = """\
New Circuit.even basekv=12.47 bus1=0 pu=1 r1=0 x1=1e-7 r0=0 x0=1e-7
New Linecode.wire r1=1.555009 x1=3.110018 r0=3 x0=8 c1=0 c0=0
New Line.line-1 bus1=0 bus2=1 linecode=wire normamps=60
New Line.line-2 bus1=1 bus2=2 linecode=wire
New Line.line-3 bus1=2 bus2=3 linecode=wire
Set voltagebases=[12.47]
Calcv
"""


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    """Two cases on each circuit, one of them with a battery over three hours."""
    found = []
    for number, name in enumerate(CIRCUITS):
        path, feeder = with_phases(tmp_path_factory.mktemp("circuit"), name)
        for seed, periods in (number, 1), (20 + number, 3):
            case = case_by_phase(feeder, seed, periods)
            scenarios = random_scenarios(case, seed)
            found.append((path, case, scenarios, clear(case, scenarios=scenarios)))
    return found


def example_hours(first, count=1, **fields):
    def cut(value):
        if isinstance(value, dict):
            return {key: cut(item) for key, item in value.items()}
        if isinstance(value, tuple) and len(value) == 24:
            return value[first : first + count]
        return tuple(map(cut, value)) if isinstance(value, tuple) else value

    case = load_example("phases12")
    return Case.parse(cut(case.model_dump()) | {"periods": count, "feeder": case.feeder, **fields})


def test_schedules_hold_in_opendss_and_buy_their_losses(days):
    for path, case, _, result in days:
        engine = OpenDss(path)
        for period in result.periods:
            engine.assert_holds(case, period)
    assert (
        sum(bool(period.binding_limits) for *_, result in days for period in result.periods) >= 10
    )


def test_the_check_with_relays_finds_what_opendsss_controls_do(days):
    for path, case, _, result in (day for day in days if day[1].feeder.regulators):
        for period in result.periods:
            voltages = (
                OpenDss(path).replay(case, period, controls=True).voltages_pu(case.feeder).values()
            )
            report = period.ac_check.schedule_with_relays
            found = report.lowest_voltage_pu, report.highest_voltage_pu
            assert found == approx((min(voltages), max(voltages)), abs=1e-5)


def test_a_buss_price_is_the_mean_of_its_phases_and_parts_add_up(days):
    for period in (period for *_, result in days for period in result.periods):
        for bus, by_phase in period.phase_dlmp.items():
            assert period.dlmp[bus] == approx(sum(by_phase.values()) / len(by_phase))
            parts = {
                phase: sum(vars(own).values())
                for phase, own in period.phase_dlmp_parts[bus].items()
            }
            assert parts == approx(by_phase)


def test_each_award_is_settled_at_its_own_connection_and_no_bidder_loses(days):
    for _, case, _, result in days:
        assert sum(statement.total for statement in result.statements) == 0
        for unit in case.resources:
            [statement] = (own for own in result.statements if own.account == unit.participant)
            for line in (line for line in statement.lines if line.item == "energy"):
                price = figure_at(result.periods[line.period - 1], "dlmp", unit)
                assert float(line.price) == approx(price, abs=1e-6)
            if unit.kind in ("generator", "flexible_load"):
                assert unrounded_total(result, unit.id) >= _offered(unit, statement, result) - 1e-4
            elif unit.kind == "storage":
                assert unrounded_total(result, unit.id) >= -1e-4


def _offered(unit, statement, result):
    """What it asked for its energy, and for the reserve that it is expected to deploy."""
    asked = (
        unit.sign * unit.blocks[0].price * sum(p.awards[unit.id].energy_mw for p in result.periods)
    )
    selling, buying = (unit.reserve_increase, unit.reserve_decrease)[:: unit.sign]
    prices = {"balancing_sold": selling.price, "balancing_bought": buying.price}
    return asked + sum(
        float(line.quantity) * prices.get(line.item, 0) for line in statement.lines if line.period
    )


def test_meters_that_read_a_scenario_settle_within_the_limits(days):
    for _, case, scenarios, result in days[::3]:
        metered = Scenarios(
            sites=scenarios.sites, output_mw=[own[:1] for own in scenarios.output_mw]
        )
        settlement = settle(case, result, metered)
        assert not settlement.warnings
        assert sum(statement.total for statement in settlement.statements) == 0
        assert settlement.periods[0].phase_balancing_price.keys() == result.periods[0].dlmp.keys()


def test_the_engines_agree(days):
    for _, case, scenarios, result in days[0], days[-2]:
        other = clear(case, Options(engine="reference"), scenarios=scenarios)
        assert other.expected_cost == approx(result.expected_cost, rel=1e-3)
        for bus, by_phase in result.periods[0].phase_dlmp.items():
            assert other.periods[0].phase_dlmp[bus] == approx(by_phase, rel=0.01)


def test_the_engines_agree_beside_sold_access():
    sold = [{"bus": "lane", "injection_mw": 0.1, "withdrawal_mw": 0.05}]
    case = example_hours(12, access={"power_factor": 0.98, "buses": sold})
    scenarios = random_scenarios(case, 0, 2)
    fast, other = (
        clear(case, Options(engine=e), scenarios=scenarios) for e in ("fast", "reference")
    )
    assert fast.headroom_cost > 0.1
    assert other.expected_cost == approx(fast.expected_cost, rel=2e-3)


@pytest.mark.parametrize("limit", ["voltage_min", "forward_amps"])
def test_a_balanced_circuit_has_the_radial_paths_prices_on_every_phase(tmp_path, limit):
    town = (load(phase, 0.2, bus="2", q_ratio=0.3, phases=phase) for phase in "abc")
    resources = *town, flexible_load("mill", 2, 70, bus="3")
    band = {"min_pu": 0.97 if limit == "voltage_min" else 0.9, "max_pu": 1.05}
    line = {} if limit == "voltage_min" else {"max_amps": 60}
    radial = market(
        *resources,
        generator("gas", 0.2, 40),
        buses=4,
        line=line,
        network_model="ac",
        voltage_limits=band,
    )
    phased = {"feeder": with_phases(tmp_path, BALANCED)[1], "network_model": "three_phase"}
    [one], [other] = (
        clear(c, scenarios=outcomes()).periods for c in (radial, Case.parse(vars(radial) | phased))
    )
    assert (
        {own.kind for own in one.binding_limits}
        == {own.kind for own in other.binding_limits}
        == {limit}
    )
    assert other.expected_cost == approx(one.expected_cost, rel=1e-4)
    for bus, price in one.dlmp.items():
        assert other.phase_dlmp[bus] == approx(dict.fromkeys("abc", price), rel=3e-3)


@pytest.mark.parametrize("hour", [12, 18])
def test_prices_by_phase_lie_between_finite_differences(hour):
    """With the controls fixed, since a tap that moves makes the cost jump."""
    case = example_hours(hour)
    fixed = {"feeder": case.feeder.model_copy(update={"regulators": (), "capacitors": ()})}
    case = Case.parse(vars(case) | fixed | {"resources": case.resources[:-1]})
    scenarios, step_mw = random_scenarios(case, 0, 4), 0.002
    [period] = clear(case, scenarios=scenarios).periods
    assert period.binding_limits
    for bus, phases, connection in [
        *(("village", phase, "wye") for phase in "abc"),
        ("ridge", "ca", "delta"),
        ("mill", "ab", "delta"),
        ("houses", "b", "wye"),
    ]:
        where, slopes = {"bus": bus, "phases": phases, "connection": connection}, []
        for sign, probe in (
            (-1, generator("probe", step_mw, -900, **where)),
            (1, flexible_load("probe", step_mw, 900, **where)),
        ):
            probed = Case.parse(vars(case) | {"resources": [*case.resources, probe]})
            slopes.append(
                sign
                * (clear(probed, scenarios=scenarios).expected_cost - period.expected_cost)
                / step_mw
                + 900 * sign
            )
        price = figure_at(period, "dlmp", probed.resources[-1])
        assert (
            min(slopes) - 0.01 * abs(price) - 0.2 <= price <= max(slopes) + 0.01 * abs(price) + 0.2
        )


def test_the_example_is_certified_and_holds():
    case = example_hours(11, 3)
    result = clear(case, Options(samples=40, replications=3))
    assert result.certificate.gap < 0.005 * abs(result.expected_cost)
    assert result.ac_check.scenarios.near_share == 1
    for period in result.periods:
        OpenDss(EXAMPLE).assert_holds(case, period)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"bus": "farm", "phases": "a"}, "phases: bus farm has only c"),
        ({"bus": "farm", "connection": "delta"}, "delta needs two phases or three, not c alone"),
        (
            {"bus": "mill", "phases": "ab"},
            "must be delta on 2 or 3 phases: bus mill has no neutral",
        ),
        ({"bus": "mill", "connection": "wye"}, "must be delta"),
        ({"bus": "hill", "phases": "aab"}, "must be some of a, b and c"),
        ({"bus": "Farm.3"}, "there is a bus 'farm', whose phases go under `phases`"),
        ({"bus": "hill", "phases": 1}, "must be some of a, b and c"),
    ],
)
def test_a_connection_that_the_bus_lacks_is_refused(where, message):
    with pytest.raises(InputError, match=message):
        example_hours(0, resources=[load("x", 0.1, **where)])


def test_phases_may_be_spelt_in_any_order_and_case():
    [unit] = example_hours(
        0, resources=[load("x", 0.1, bus="ridge", phases="AC", connection="Delta")]
    ).resources
    assert (unit.phases, unit.connection) == ("ca", "delta")


def test_the_model_must_suit_the_feeder():
    with pytest.raises(InputError, match="must be three_phase, since the feeder has phases"):
        example_hours(0, network_model="ac")
    with pytest.raises(InputError, match="three_phase needs a feeder with phases"):
        market(network_model="three_phase")


def test_a_balanced_feeder_warns_that_it_says_nothing_of_single_phases():
    pytest.importorskip("dss")
    [warning] = clear(market(load("x", 0.1, phases="a")), scenarios=outcomes()).warnings
    assert "spread over all; use `feeder import --phases`" in warning
    feeder = import_feeder(EXAMPLE).feeder
    case = market(load("x", 0.1, bus="farm"), feeder=feeder, network_model="ac")
    [warning] = clear(case, scenarios=outcomes()).warnings
    assert "nothing of single phases" in warning


def test_a_source_that_is_set_to_the_upper_limit_may_still_take_export(tmp_path):
    script = BALANCED.replace("pu=1 ", "pu=1.05 ").replace("x1=1e-7", "x1=1e-3")
    _, feeder = with_phases(tmp_path, script)
    case = market(
        generator("plant", 1, 0, bus="0", q_ratio=0.5),
        load("town", 0.1),
        feeder=feeder,
        network_model="three_phase",
        voltage_limits={"min_pu": 0.95, "max_pu": 1.05},
        export_limit_mw=5,
    )
    assert clear(case, scenarios=outcomes()).periods[0].awards["plant"].energy_mw == approx(1)
