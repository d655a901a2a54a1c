"""Where many outcomes are optimal, the rules choose one: not the input's order, nor its ids."""

from itertools import permutations

import numpy as np
import pytest

from feedermarket.dayahead.case import Case
from feedermarket.dayahead.clearing import clear
from feedermarket.dayahead.options import Options
from feedermarket.dayahead.settlement.metered import settle
from feedermarket.dayahead.uncertainty.scenarios import Scenarios
from tests.support.markets.small_markets import (
    backup,
    cleared_random_cases,
    flexible_load,
    generator,
    load,
    market,
    outcomes,
    solar,
    unrounded_total,
)

each_naming = pytest.mark.parametrize(("small", "large"), list(permutations("ab")))
each_engine = pytest.mark.parametrize("engine", ["fast", "reference"])


def awards(case, scenarios=None, engine="fast", field="energy_mw"):
    result = clear(case, Options(engine=engine), scenarios=scenarios or outcomes())
    return {name: getattr(award, field) for name, award in result.periods[0].awards.items()}


def scaled_backup(name, scale, capacity_price=0.0):
    return generator(
        name,
        scale,
        50,
        reserve_increase={"mw": scale / 4, "price": 60, "capacity_price": capacity_price},
        reserve_decrease={"mw": scale / 4, "price": 42, "capacity_price": capacity_price},
    )


@each_engine
@each_naming
def test_equal_offers_share_pro_rata(engine, small, large):
    offers = generator(small, 1, 50), generator(large, 3, 50)
    case = market(load("town", 3), *offers, line={"max_mw": 1})
    assert awards(case, engine=engine) == pytest.approx({"town": 3, small: 0.5, large: 1.5})


@each_engine
@each_naming
def test_equal_bids_share_pro_rata(engine, small, large):
    case = market(flexible_load(small, 1, 50), flexible_load(large, 4, 50), line={"max_mw": 1})
    assert awards(case, engine=engine) == pytest.approx({small: 0.2, large: 0.8})


@each_naming
def test_only_the_tied_blocks_are_shared(small, large):
    stepped = generator(small, 1, 10)
    stepped["blocks"].append({"mw": 1, "price": 50})
    case = market(load("town", 4), stepped, generator(large, 3, 50), line={"max_mw": 1})
    assert awards(case) == pytest.approx({"town": 4, small: 1.5, large: 1.5})


def test_splitting_an_offer_into_blocks_gains_nothing():
    split = {**generator("split", 0, 0), "blocks": [{"mw": 0.5, "price": 50}] * 4}
    case = market(load("town", 3), split, generator("whole", 2, 50), line={"max_mw": 1})
    assert awards(case) == pytest.approx({"town": 3, "split": 1, "whole": 1})


@each_naming
def test_an_offer_cheaper_by_a_cent_is_not_tied(small, large):
    offers = generator(small, 1, 49.99), generator(large, 3, 50)
    case = market(load("town", 3), *offers, line={"max_mw": 1})
    assert awards(case) == pytest.approx({"town": 3, small: 1, large: 1})


@each_engine
@each_naming
@pytest.mark.parametrize("capacity_price", [0.0, 1.0])
def test_equal_reserve_offers_share_awards_and_pay_pro_rata(engine, small, large, capacity_price):
    offers = scaled_backup(small, 1, capacity_price), scaled_backup(large, 3, capacity_price)
    case = market(load("town", 4), *offers, solar("pv"), line={"max_mw": 1})
    result = clear(case, Options(engine=engine), scenarios=outcomes(pv=[0.6, 1.0, 1.4]))
    little, much = (result.periods[0].awards[name].model_dump() for name in (small, large))
    assert min(little.values()) > 0
    assert much == pytest.approx({field: 3 * mw for field, mw in little.items()})
    assert unrounded_total(result, large) == pytest.approx(3 * unrounded_total(result, small))


@each_naming
def test_real_time_deploys_sheds_and_spills_pro_rata(small, large):
    case = market(
        *(load(f"town-{small}", 1), scaled_backup(f"gas-{small}", 1), solar(f"pv-{small}", 0.5)),
        *(load(f"town-{large}", 3), scaled_backup(f"gas-{large}", 3), solar(f"pv-{large}", 1.5)),
        line={"max_mw": 1},
    )
    result = clear(case, scenarios=outcomes(**{f"pv-{small}": [0.5], f"pv-{large}": [1.5]}))
    for share, kind, field, total_mw in [
        (0.8, "gas", "increase_mw", 0.4),
        (1.2, "gas", "decrease_mw", 0.4),
        (0.2, "town", "shed_mw", 0.6),
        (1.6, "pv", "spill_mw", 0.2),
    ]:
        metered = outcomes(**{f"pv-{small}": [0.5 * share], f"pv-{large}": [1.5 * share]})
        deliveries = settle(case, result, metered).periods[0].deliveries
        shares = [getattr(deliveries[f"{kind}-{name}"], field) for name in (small, large)]
        assert shares == pytest.approx([total_mw / 4, 3 * total_mw / 4]), field


@each_engine
@each_naming
def test_renewables_at_different_buses_share_by_forecast(engine, small, large):
    # The median total, 1.2 MW, is scheduled, and either site could take up to 1.2 MW of it.
    sites = solar(small, 0.3, bus="1"), solar(large, 0.9, bus="2")
    case = market(load("town", 3), backup(), *sites, buses=3, line={"max_mw": 1})
    scenarios = outcomes(**{small: [0.0, 1.2, 0.1], large: [0.8, 0.0, 1.5]})
    energy_mw = awards(case, scenarios, engine)
    assert (energy_mw[small], energy_mw[large]) == pytest.approx((0.3, 0.9))


@each_naming
def test_renewables_come_as_near_to_pro_rata_as_a_limit_allows(small, large):
    sites = solar(small, 0.3, bus="1"), solar(large, 0.9, bus="2")
    data = market(load("town", 3), backup(), *sites, buses=3, line={"max_mw": 1}).model_dump()
    data["feeder"]["branches"][1]["max_mw"] = 0.7
    scenarios = outcomes(**{small: [0.3, 1.2, 1.0], large: [0.5, 0.0, 0.9]})
    energy_mw = awards(Case.parse(data), scenarios)
    assert (energy_mw[small], energy_mw[large]) == pytest.approx((0.5, 0.7))


@each_engine
@each_naming
def test_offers_at_one_price_share_across_buses_where_no_limit_binds(engine, small, large):
    offers = generator(small, 2, 50), generator(large, 3, 50, bus="2")
    case = market(load("town", 3), *offers, buses=3, line={"max_mw": 1})
    assert awards(case, engine=engine) == pytest.approx({"town": 3, small: 0.8, large: 1.2})


def test_order_does_not_decide_a_tie_with_the_wholesale_price_and_a_bid():
    units = load("town", 3), generator("a", 2, 30), generator("b", 3, 30), flexible_load("c", 1, 30)
    first, *others = (awards(market(*order)) for order in permutations(units))
    assert all(other == first for other in others)
    assert first["b"] == pytest.approx(1.5 * first["a"])


def test_the_order_of_the_input_changes_nothing():
    rng = np.random.default_rng(0)

    def shuffled(items):
        return [items[index] for index in rng.permutation(len(items))]

    for case, scenarios, result in cleared_random_cases():
        data = case.model_dump()
        data["resources"] = shuffled(data["resources"])
        for key in ("buses", "branches"):
            data["feeder"][key] = shuffled(data["feeder"][key])
        table = np.array(shuffled(scenarios.output_mw[0]))[:, ::-1]
        reordered = Scenarios(sites=scenarios.sites[::-1], output_mw=[table])
        assert clear(Case.parse(data), scenarios=reordered) == result, case.name


def test_ids_change_no_award():
    for case, scenarios, result in cleared_random_cases():
        data = case.model_dump()
        new_id = {unit.id: f"unit-{99 - index}" for index, unit in enumerate(case.resources)}
        for unit in data["resources"]:
            unit["id"] = new_id[unit["id"]]
        sites = tuple(new_id[site] for site in scenarios.sites)
        renamed = clear(Case.parse(data), scenarios=scenarios.model_copy(update={"sites": sites}))
        for name, award in result.periods[0].awards.items():
            assert renamed.periods[0].awards[new_id[name]].model_dump() == pytest.approx(
                award.model_dump(), abs=1e-5
            ), f"{case.name}, {name}"
