"""Explanations by phase and on loops, against the published parts and finite differences."""

import json

import numpy as np
import pytest
from pytest import approx

from feedermarket.core.errors import InputError
from feedermarket.dayahead.clearing import clear
from feedermarket.explain.dayahead import explain_day
from feedermarket.formats.markets.day_results import write_day
from feedermarket.grid.places import Place, Places
from feedermarket.report import data_frames
from feedermarket.report.binding import binding_rows
from tests.explain.test_explanations import assert_adds_up, printed
from tests.support.markets.circuits import EXAMPLE, OpenDss
from tests.support.markets.phase_days import on_phases, ring
from tests.support.markets.small_markets import generator, load, market, outcomes


@pytest.fixture(scope="module")
def day():
    case = on_phases()
    return case, clear(case, scenarios=outcomes())


def explained(day, bus, phases=None, connection=None, **terms):
    [price] = explain_day(*day, bus, 1, phases=phases, connection=connection, **terms).prices
    return price


def test_every_way_to_connect_adds_up(day):
    [cleared] = day[1].periods
    for place in Places(day[0].feeder).all:
        price = explained(day, *place)
        assert_adds_up(price)
        assert price.phase_prices == cleared.phase_dlmp[place.bus]
    assert explained(day, "village", "A").parts == vars(cleared.phase_dlmp_parts["village"]["a"])
    assert explained(day, "village", "ac", "Delta").price == cleared.delta_dlmp["village"]["ca"]
    assert explained(day, "village").price == cleared.dlmp["village"]
    assert explained(day, "farm").price == approx(70)


@pytest.mark.parametrize(
    "where", [("farm", "c", "wye"), ("village", "b", "wye"), ("ridge", "ca", "delta")]
)
def test_a_contribution_is_the_limits_price_times_its_response_in_opendss(day, where):
    case, result = day
    [cleared], engine = result.periods, OpenDss(EXAMPLE)
    awarded = [(u, u.sold_mw(cleared.awards[u.id]) * complex(1, u.q_ratio)) for u in case.resources]
    place = Place(*where)

    def pressure(extra_mw):
        """Each limited quantity, signed so that more is worse."""
        engine.set_power(case.feeder, [*awarded, (place, -extra_mw)])
        engine.set_positions(case.feeder, cleared.taps, cleared.capacitors).solve(controls=False)
        voltages, found = engine.voltages_pu(case.feeder), []
        for limit in cleared.binding_limits:
            if limit.kind == "forward_amps":
                engine.circuit.SetActiveElement(f"line.{limit.element}")
                found.append(max(engine.circuit.ActiveCktElement.CurrentsMagAng[::2]))
            else:
                sign = 1 if limit.kind == "voltage_max" else -1
                found.append(sign * voltages[limit.element, limit.phase] ** 2)
        return np.array(found)

    slopes = (pressure(1e-3) - pressure(-1e-3)) / 2e-3
    expected = {
        limit.limit: limit.shadow_price * slope
        for limit, slope in zip(cleared.binding_limits, slopes, strict=True)
    }
    assert {limit.unit for limit in expected} == {"A", "pu"}
    found = {limit.limit: limit.contribution for limit in explained(day, *where).limits}
    assert found == approx(expected, rel=0.01, abs=0.01)


def test_a_phases_price_is_what_more_load_there_costs(day):
    more = clear(on_phases(load("more", 1e-3, bus="cross", phases="a")), scenarios=outcomes())
    assert more.periods[0].taps == day[1].periods[0].taps
    extra_cost = (more.expected_cost - day[1].expected_cost) / 1e-3
    assert explained(day, "cross", "a").price == approx(extra_cost, rel=0.01)


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        (("farm", "a"), "phases: bus farm has only c"),
        (("farm", None, "delta"), "connection: delta needs two phases"),
        (("mill", "a"), "connection: must be delta on 2 or 3 phases: bus mill has no neutral"),
        (("village", "ax"), "phases: must be some of a, b and c"),
        (("village", "a", "star"), "connection: must be wye or delta, not 'star'"),
    ],
)
def test_a_wrong_connection_is_refused_by_name(day, asked, words):
    with pytest.raises(InputError, match=words):
        explained(day, *asked)


def test_a_participant_sees_no_shadow_price_and_no_rival(day):
    price = explained(day, "village", "a", participant="pumps")
    assert price.limits and {limit.shadow_price for limit in price.limits} == {None}
    assert [(offer.resource, offer.phases) for offer in price.marginal_offers] == [("pumps", "a")]


def test_the_command(day, tmp_path):
    write_day(tmp_path, *day)
    by_phase = day[1].periods[0].phase_dlmp["village"]
    assert "By phase: a {a:.2f}, b {b:.2f}, c {c:.2f}.".format(**by_phase) in printed(
        tmp_path, "--bus village --period 1"
    )
    text = printed(tmp_path, "--bus farm --period 1 --phases c")
    assert "at bus farm on phase c in period 1" in text
    assert "the current limit of branch farm on phase c" in text
    flags = "--bus ridge --period 1 --phases ac --connection delta --json"
    whole = json.loads(printed(tmp_path, flags))
    assert (whole["phases"], whole["connection"]) == ("ca", "delta")


def test_on_a_loop_a_limit_reaches_a_bus_by_the_share_that_crosses_it():
    # Two thirds of a MW for bus 1 cross the full line, and one third of a MW for bus 2.
    case = ring()
    day = case, clear(case, scenarios=outcomes())
    for bus, amount in ("1", 20), ("2", 10):
        [limit] = explained(day, bus, "a").limits
        assert (limit.shadow_price, limit.contribution) == approx((30, amount), rel=1e-3)


def test_a_polygons_faces_are_one_limit():
    # Gas gives MW alone and the condenser mostly Mvar, so together they reach a corner.
    def cleared(max_mva):
        units = load("town", 3, q_ratio=0.5), generator("gas", 3, 50)
        condenser = generator("condenser", 1, 150, q_ratio=10)
        case = market(*units, condenser, line={"max_mva": max_mva})
        return case, clear(case, scenarios=outcomes())

    day = case, result = cleared(1)
    assert len(result.periods[0].binding_limits) == 2
    saving = (result.expected_cost - cleared(1.001)[1].expected_cost) / 0.001
    [limit] = explained(day, "1").limits
    assert (limit.face, limit.contribution) == approx((0, 20))
    # A face's price is for its own distance from the centre, which is 0.12% short of the rating.
    assert (price := limit.shadow_price) == approx(saving, rel=2e-3)
    assert list(data_frames(case, result)["limits"].shadow_price) == approx([price])
    assert binding_rows(case, result.periods) == [
        ("MVA limit of branch line-1", "1", f"{price:.2f} per MVAh")
    ]
