"""The auction by phase, on loops and with controls, replayed in OpenDSS and pandapower."""

import csv
from functools import cache
from itertools import product

import numpy as np
import pytest

from feedermarket import import_feeder
from feedermarket.access.aggregator import Portfolio
from feedermarket.access.auction import Auction
from feedermarket.access.clearing import clear_auction
from feedermarket.access.metering import Profile, check_profiles
from feedermarket.access.operating import operate_portfolio
from feedermarket.access.results import AuctionResult
from feedermarket.api.auctions import access_bid_id
from feedermarket.api.outcomes import join, split
from feedermarket.core.errors import InfeasibleError, InputError
from feedermarket.coupling import sold_access, utility_range
from feedermarket.dayahead.clearing import clear
from feedermarket.dayahead.options import Options
from feedermarket.examples import load_auction, load_example
from feedermarket.explain.auction import explain_auction
from feedermarket.formats.markets.auctions import read_cleared_auction, read_profiles, write_auction
from feedermarket.grid.places import Place, Places
from feedermarket.grid.sold_access import q_ratio_of
from feedermarket.report import write_report
from tests.support.markets import small_markets
from tests.support.markets.auctions import DIRECTIONS, HORIZON, auction, bid
from tests.support.markets.circuits import EXAMPLE, OpenDss, with_phases

HOUR = 12


@cache
def example(hour=HOUR):
    market = load_auction("phases12").period(hour)
    return market, clear_auction(market)


def on(feeder, bids, **fields):
    model = "three_phase" if feeder.has_phases else "ac"
    return auction(*bids, **{"feeder": feeder, "network_model": model} | fields)


def ranges_mva(market, period):
    """Each thing that may vary: where it is, and its two ends."""
    mix = complex(1, q_ratio_of(market.power_factor))
    ends = [(a, -a.withdrawal_mw * mix, a.injection_mw * mix) for a in period.awards]
    for item in market.utility_range:
        ends += [(item, item.min_mw, item.max_mw), (item, 1j * item.min_mvar, 1j * item.max_mvar)]
    return [(where, low, high) for where, low, high in ends if low or high]


def worst_in_opendss(path, market, period, others=()):
    """In multiples of 0.0001 pu or 0.1%: what the two plain corners miss, and the worst excess.

    Corners are each near limit's by finite differences, random ones, and flips of the worst.
    """
    feeder, ends = market.feeder, ranges_mva(market, period)
    dss = OpenDss(path).set_positions(feeder, period.taps, period.capacitors)
    low_pu, high_pu = market.voltage_limits.min_pu, market.voltage_limits.max_pu

    def excess(shares):
        own = [
            (at, complex(low + s * (high - low)))
            for (at, low, high), s in zip(ends, shares, strict=True)
        ]
        dss.set_power(feeder, [*own, *others]).solve(controls=False)
        pu = np.array(list(dss.voltages_pu(feeder).values()))
        return np.r_[(pu - high_pu) / 1e-4, (low_pu - pu) / 1e-4, (dss.loading(feeder) - 1) / 1e-3]

    flips = np.eye(len(ends))
    middle = excess(0.5 + 0 * flips[0])
    slopes = np.array([excess(0.5 + flip / 2) - middle for flip in flips])
    near = np.argsort(-middle - np.abs(slopes).sum(axis=0))[:12]
    random = np.random.default_rng(0).integers(2, size=(15, len(ends)))
    corners = np.unique(np.vstack([slopes.T[near] > 0, random]), axis=0)
    best = max(corners, key=lambda corner: excess(corner).max())
    found = np.max([excess(own) for own in (*corners, *np.abs(best - flips))], axis=0)
    plain = np.maximum(excess(0 * best), excess(0 * best + 1))
    return (found - plain)[found > -1].max(initial=0), found.max()


def test_the_examples_worst_use_is_a_mixed_one_and_just_reaches_a_limit():
    market, result = example()
    missed, worst = worst_in_opendss(EXAMPLE, market, result.periods[0])
    assert worst == pytest.approx(0, abs=0.3)
    assert missed > 10
    assert result.warnings == ()


@pytest.mark.parametrize(
    ("name", "power_factor"),
    [("delta", 1), ("delta-wye", 1), ("centre-tapped", -0.9), ("explicit-neutral", 0.95)],
)
def test_no_use_of_access_at_random_places_breaks_a_limit(tmp_path, name, power_factor):
    path, feeder = with_phases(tmp_path, name)
    rng, kv = np.random.default_rng(3), {bus.id: bus.kv for bus in feeder.buses}
    places = [place for place in Places(feeder).all if place.bus != feeder.substation]
    bids = [
        bid(f"p{n}", 3 if kv[at.bus] > 1 else 0.1, rng.uniform(20, 90), DIRECTIONS[n % 2])
        | at._asdict()
        for n, at in enumerate(places[k] for k in rng.integers(len(places), size=12))
    ]
    terms = {"voltage_limits": {"min_pu": 0.93, "max_pu": 1.06}, "power_factor": power_factor}
    market = on(feeder, bids, **terms, operator_cost={"linear": 2, "quadratic": 10})
    [period] = clear_auction(market).periods
    assert worst_in_opendss(path, market, period)[1] == pytest.approx(0, abs=0.5)
    assert all(award.payment <= award.value + 1e-9 for award in period.awards)


def test_every_corner_holds_on_a_loop_with_two_sources(tmp_path):
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    for number in range(5):
        pp.create_bus(net, 20, name=str(number), min_vm_pu=0.97, max_vm_pu=1.03)
    pp.create_ext_grid(net, 0, vm_pu=1.01)
    pp.create_ext_grid(net, 4, vm_pu=1.0)
    for one, other, km in (0, 1, 4), (1, 2, 6), (1, 3, 3), (2, 3, 2), (3, 4, 9):
        pp.create_line_from_parameters(
            net, one, other, km, 0.4, 0.35, 10, 0.035 if one == 2 else 0.2
        )
    pp.to_json(net, path := str(tmp_path / "net.json"))
    feeder = import_feeder(path, meshed=True).feeder
    names = [bus.id for bus in feeder.buses]
    bids = [bid("p", 9, 40 + 9 * n, way, names[n]) for n in (1, 2, 3) for way in DIRECTIONS]
    market = on(feeder, bids, power_factor=0.95, operator_cost={"linear": 1, "quadratic": 8})
    [period] = clear_auction(market).periods
    ends, loading = ranges_mva(market, period), {}
    for where, *_ in ends:
        pp.create_sgen(net, names.index(where.bus), 0)
    for corner in product((1, 2), repeat=len(ends)):
        mva = np.array([own[end] for own, end in zip(ends, corner, strict=True)])
        net.sgen.p_mw, net.sgen.q_mvar = mva.real, mva.imag
        pp.runpp(net, numba=False)
        assert net.res_bus.vm_pu.between(0.97 - 1e-4, 1.03 + 1e-4).all()
        loading[corner] = net.res_line.loading_percent[3]
        assert net.res_line.loading_percent.max() <= 100.05
    # The tie is at its rating when its two ends pull apart.
    assert max(loading.values()) == pytest.approx(100, abs=0.05)
    assert len(set(max(loading, key=loading.get))) == 2


@pytest.mark.parametrize(("model", "withheld"), [("linear", 0.0015), ("ac", 0.0001)])
def test_a_rating_in_mva_is_sold_as_it_is_stated(model, withheld):
    line = {"max_mva": 1, "r_pu": 1e-6, "x_pu": 1e-6}
    own = [{"bus": "1", "min_mw": 0, "max_mw": 0, "min_mvar": -0.6, "max_mvar": 0}]
    market = auction(bid("p", 2, 50), line=line, utility_range=own, network_model=model)
    [award] = clear_auction(market).periods[0].awards
    assert 0.8 * (1 - 2 * withheld) <= award.injection_mw <= 0.8 * (1 + 1e-4)


def test_a_balanced_circuit_has_the_radial_paths_prices(tmp_path):
    script = """New Circuit.c basekv=10 bus1=0 pu=1 r1=1e-6 x1=1e-6 r0=1e-6 x0=1e-6
    New Line.one bus1=0 bus2=1 r1=2 x1=2 r0=5 x0=6 c1=0 c0=0 normamps=9000
    New Line.two like=one bus1=1 bus2=2
    Set voltagebases=[10]
    Calcv"""
    _, wired = with_phases(tmp_path, script)
    bids = [bid("p", 2, 40 + 30 * int(bus), way, bus) for bus in "12" for way in DIRECTIONS]
    terms = {"voltage_limits": {"min_pu": 0.95, "max_pu": 1.05}, "power_factor": 0.95}
    terms["operator_cost"] = {"linear": 2, "quadratic": 30}
    balanced = import_feeder(tmp_path / "circuit.dss").feeder
    one, other = (clear_auction(on(own, bids, **terms)).periods[0] for own in (wired, balanced))
    assert one.surplus == pytest.approx(other.surplus, rel=1e-3)
    for name in "injection_price", "withdrawal_price":
        assert getattr(one, name) == pytest.approx(getattr(other, name), rel=2e-3, abs=1e-2)


def test_a_buss_phases_share_its_operating_cost(tmp_path):
    _, feeder = with_phases(tmp_path, "looped")
    bids = [bid("p", 0.01, 90, bus="a") | {"phases": phase} for phase in "abc"]
    result = clear_auction(on(feeder, bids, operator_cost={"linear": 2, "quadratic": 100}))
    assert list(result.periods[0].phase_injection_price["a"].values()) == pytest.approx([5] * 7)
    assert result.operator_cost == pytest.approx(2 * 0.03 + 100 * 0.03**2 / 2)


def regulated(model, lowest_mw):
    """The relay holds bus 1 at 1 pu, and bus 2 lies 0.02 pu lower for each MW that it draws."""
    data = auction(buses=3, band=(0.95, 1.05)).feeder.model_dump(mode="json") | {"base_mva": 1}
    for branch, r_pu in zip(data["branches"], (1e-6, 0.02), strict=True):
        branch.update(r_pu=r_pu, x_pu=0)
    sensor = {"bus": "1"}
    data["regulators"] = [
        {"id": data["branches"][0]["id"], "target_pu": 1, "band_pu": 0.016, "sensor": sensor}
    ]
    own = [{"bus": "2", "min_mw": lowest_mw, "max_mw": 0}]
    bids = [bid("p", 9, 50, "withdrawal", "2")]
    return auction(*bids, feeder=data, utility_range=own, network_model=model)


@pytest.mark.parametrize("model", ["linear", "ac"])
def test_a_relay_is_overruled_only_when_the_utilitys_range_needs_it(model):
    for lowest_mw, is_raised in (-1, False), (-3, True):
        [period] = clear_auction(regulated(model, lowest_mw)).periods
        [tap] = period.taps.values()
        assert (tap > 1) == is_raised
        drawn_mw = period.awards[0].withdrawal_mw - lowest_mw
        exact_mw = (tap**2 - 0.95**2) / 0.04 if model == "linear" else 0.95 * (tap - 0.95) / 0.02
        assert drawn_mw == pytest.approx(exact_mw, rel=2e-3)
    with pytest.raises(InfeasibleError):
        clear_auction(regulated(model, -6))


@pytest.mark.parametrize("model", ["linear", "ac"])
def test_a_day_finds_room_for_access_that_was_sold_at_a_raised_tap(model):
    market = regulated(model, -3)
    sold = clear_auction(market)
    case = small_markets.market(small_markets.load("town", 3, bus="2"), buses=3)
    terms = {"start": market.start, "feeder": market.feeder, "network_model": model}
    case = case.parse(vars(case) | terms | {"access": sold_access(sold, market)})
    [day] = clear(case, Options(samples=10, replications=2)).periods
    assert day.taps["line-1"] >= sold.periods[0].taps["line-1"] > 1
    with pytest.raises(InputError, match="the feeder's regulators have no 'line-1'"):
        case.parse(vars(case) | {"feeder": auction(buses=3).feeder})


def test_every_award_is_paid_for_and_explained_at_its_own_price():
    market, result = example()
    [period] = result.periods
    lines = {(s.account, x.resource, x.item): x for s in result.statements for x in s.lines}
    for award in period.awards:
        prices = [period.price_at(award, way) for way in DIRECTIONS]
        assert award.payment == pytest.approx(
            np.dot(prices, [award.injection_mw, award.withdrawal_mw])
        )
        assert award.payment <= award.value + 1e-9
    line = lines["depot", "village (b)", "withdrawal_access"]
    assert float(line.price) == pytest.approx(period.phase_withdrawal_price["village"]["b"])
    assert "mill" not in period.phase_withdrawal_price
    assert period.delta_withdrawal_price["mill"]["abc"] == period.withdrawal_price["mill"]
    for place in Place("village", "a"), Place("ridge", "ca", "delta"), Place("mill"):
        asked = {"phases": place.phases, "connection": place.connection}
        for way in explain_auction(market, result, place.bus, 1, **asked).prices:
            assert way.price == period.price_at(place, way.product)
            total = way.parts["operating_cost"] + sum(own.contribution for own in way.limits)
            assert total == pytest.approx(way.price)
            assert not any(own.approximate for own in way.limits)
            assert all(
                own.price == pytest.approx(own.bus_price, abs=1e-3) for own in way.marginal_offers
            )


def test_a_result_by_phase_is_stored_sent_and_reported(tmp_path):
    market, result = example()
    assert join(AuctionResult, list(split(result))) == result
    write_auction(tmp_path, market, result)
    assert read_cleared_auction(tmp_path) == (market, result)
    write_report(tmp_path, market, result)
    with (tmp_path / "auction-awards.csv").open(encoding="utf-8-sig") as file:
        for row in csv.DictReader(file):
            paid = sum(float(row[f"{way}_mw"]) * float(row[f"{way}_price"]) for way in DIRECTIONS)
            assert float(row["payment"]) == pytest.approx(paid)


def test_meters_are_held_to_the_access_on_their_own_phases(tmp_path):
    (path := tmp_path / "metered.csv").write_text(
        "period,participant,bus,Phase,connection,injection_mw\n"
        "1,depot,village,B,wye,-0.05\n1,depot,village,c,,-0.05\n1,coldstore,mill,,,-0.1\n"
    )
    _, result = example()
    [breach] = check_profiles(result, read_profiles(path, 1)).breaches
    assert (breach.bus, breach.phases, breach.limit_mw) == ("village", "c", 0)
    with pytest.raises(InputError, match="bus farm has only c"):
        check_profiles(result, [Profile(participant="p", bus="farm", phases="a", injection_mw=0)])


def test_an_aggregator_operates_within_the_access_on_its_phase():
    market, result = example()
    portfolio = Portfolio.parse(
        HORIZON | {"start": market.start, "aggregators": market.aggregators}
    )
    held = {"rooftops": sold_access(result, portfolio, "rooftops").buses}
    won = {a.bus: a.injection_mw for a in result.periods[0].awards if a.participant == "rooftops"}
    done = {outcome.bus: outcome.injection_mw for outcome in operate_portfolio(portfolio, held)}
    assert done == pytest.approx(won, abs=1e-6)
    assert any(won.values())


# At hour 5 the access fills the mill's transformer, whose current the day moves only by voltage.
@pytest.mark.parametrize("hour", [HOUR, 5])
def test_a_day_keeps_the_limits_for_any_use_of_access_sold_by_phase(hour):
    market, sold = example(hour)
    case = load_example("phases12")
    units = tuple(unit for unit in case.resources if unit.kind != "storage")
    case = case.model_copy(update={"resources": units}).period(hour)
    assert ("ridge", "ca", "delta") in [
        (r.bus, r.phases, r.connection) for r in utility_range(case, case)
    ]
    case = case.model_copy(update={"access": sold_access(sold, case)})
    [day] = clear(case, Options(samples=10, replications=2)).periods
    own = [(k, k.sold_mw(day.awards[k.id]) * complex(1, k.q_ratio)) for k in case.resources]
    period = sold.periods[0].model_copy(update={"taps": day.taps, "capacitors": day.capacitors})
    market = market.model_copy(update={"utility_range": ()})
    assert worst_in_opendss(EXAMPLE, market, period, own)[1] <= 1


def test_a_balanced_feeder_warns_of_phases_and_takes_them_at_the_bus():
    bids = [bid("p", 1, 50) | {"phases": phase} for phase in "ab"]
    result = clear_auction(auction(*bids, line={"max_mw": 1}))
    assert [award.injection_mw for award in result.periods[0].awards] == pytest.approx([0.5, 0.5])
    assert "--phases" in result.warnings[0]
    assert not check_profiles(result, [Profile(participant="p", bus="1", injection_mw=1)]).breaches


def test_a_connection_that_the_bus_lacks_is_refused_and_each_has_its_own_bid_id():
    data = vars(example()[0]) | {"bids": [bid("p", 1, 9, bus="mill") | {"phases": "a"}]}
    with pytest.raises(InputError, match=r"bids\[0\].connection: must be delta"):
        Auction.parse(data)
    assert access_bid_id("p", "7", "injection", "AC", "Delta") == "p/7/injection/ca/delta"
    assert access_bid_id("p", "7", "injection", "", "wye") == "p/7/injection"
