"""Access at a stated risk: by hand, against independent power flows, and from a table."""

import json
from itertools import product

import numpy as np
import pytest

from feedermarket.access.clearing import clear_auction
from feedermarket.access.history import cvar
from feedermarket.access.results import AuctionResult
from feedermarket.api.convert import from_message, to_message
from feedermarket.api.outcomes import join, split
from feedermarket.api.terms import AuctionTerms
from feedermarket.api.v1 import auction_pb2
from feedermarket.core.errors import InfeasibleError, InputError
from feedermarket.examples import load_auction
from feedermarket.formats.markets.auctions import read_auction, read_cleared_auction, write_auction
from feedermarket.formats.markets.histories import read_history
from feedermarket.grid.sold_access import q_ratio_of
from feedermarket.report import write_report
from feedermarket_cli.summary import print_auction
from tests.support.markets.auctions import auction, bid
from tests.support.markets.circuits import EXAMPLE, OpenDss

# Two buses that peak on different days. The line carries 1.0, 0.9, 0.6 and 0.5 MW on the fitted
# days, and 1.1, 0.98, 0.4 and 0.2 on the others. Their range adds up to 1.6.
HISTORY = [
    {"bus": "1", "injection_mw": [-0.9, -0.6, -0.2, -0.5, -0.3, -0.2, -0.1, -0.1]},
    {"bus": "2", "injection_mw": [-0.1, -0.5, -0.7, -0.48, -0.3, -0.2, -0.4, -0.1]},
]


def at_risk(rating=2, **fields):
    feeder = auction(buses=3, line={"max_mw": rating}).feeder.model_dump(mode="json")
    for branch in feeder["branches"]:
        branch.update(r_pu=1e-6, x_pu=1e-6)
    terms = {"feeder": feeder, "utility_history": HISTORY, "risk_level": 0.5} | fields
    return auction(bid("p", 5, 50, "withdrawal"), **terms)


@pytest.mark.parametrize(("level", "mean"), [(0, 9), (0.1, 9), (0.3, 25 / 3), (0.4, 8), (1, 4.4)])
def test_cvar_is_the_mean_of_the_worst_share(level, mean):
    assert cvar(np.array([[2.0, 9, 1, 7, 3]]), level) == pytest.approx([mean])


@pytest.mark.parametrize("model", ["linear", "ac"])
def test_a_line_bears_its_cvar_and_the_gain_is_over_the_range(model):
    result = clear_auction(at_risk(network_model=model))
    risk, [period] = result.risk, result.periods
    assert (risk.withdrawal_mw, risk.gained_withdrawal_mw) == pytest.approx((1.05, 0.65), abs=1e-4)
    assert risk.gained_surplus == pytest.approx(0.65 * 50, abs=1e-2)
    assert period.withdrawal_price["1"] == pytest.approx(50)
    assert (risk.fitted_profiles, risk.held_out_profiles, risk.breaking_share) == (4, 4, 0.5)
    assert result.ac_check.highest_loading == pytest.approx(2.15 / 2, abs=1e-4)
    assert result.warnings == ()


def test_what_is_held_out_is_a_choice_and_too_many_breaches_give_a_warning():
    later, none = (clear_auction(at_risk(held_out=own)).risk for own in ("later", "none"))
    assert (later.withdrawal_mw, later.breaking_share) == pytest.approx((0.95, 0))
    assert (none.withdrawal_mw, none.breaking_share) == (pytest.approx(1.005), None)
    [warning] = clear_auction(at_risk(risk_level=0)).warnings
    assert "25.0% in period 1" in warning


def test_a_history_may_fit_where_its_range_does_not():
    risk = clear_auction(at_risk(1.2)).risk
    assert (risk.range_infeasible_periods, risk.gained_withdrawal_mw) == (1, pytest.approx(0.25))
    with pytest.raises(InfeasibleError, match=r"0\.05 MW"):
        clear_auction(at_risk(0.9))


def test_a_profile_breaks_if_it_does_in_any_period():
    history = [{"bus": "1", "injection_mw": [[-1, -1], [-2, 0], [-1, -1], [0, -2], [0, 0], [0, 0]]}]
    result = clear_auction(at_risk(periods=2, utility_history=history, risk_level=0))
    assert [p.risk.breaking_share for p in result.periods] == pytest.approx([1 / 3, 1 / 3])
    assert result.risk.breaking_share == pytest.approx(2 / 3)


def test_by_phase_the_cvar_and_the_breaking_share_are_those_of_opendss():
    whole, rng = load_auction("phases12").period(18), np.random.default_rng(1)
    shares = rng.uniform(0.5, 0.9, (len(whole.utility_range), 20))
    history = [
        item.model_dump(include={"bus", "phases", "connection"})
        | {"injection_mw": item.min_mw * share, "injection_mvar": item.min_mvar * share}
        for item, share in zip(whole.utility_range, shares, strict=True)
    ]
    changed = {"utility_range": (), "utility_history": history, "risk_level": 0.3}
    market = whole.parse(
        vars(whole) | changed | {"bids": whole.bids[1:3] + whole.bids[5:], "aggregators": ()}
    )
    [period] = clear_auction(market).periods
    feeder, mix = market.feeder, complex(1, q_ratio_of(market.power_factor))
    dss = OpenDss(EXAMPLE).set_positions(feeder, period.taps, period.capacitors)
    ends = [[(a, -a.withdrawal_mw * mix), (a, a.injection_mw * mix)] for a in period.awards]

    def worst(profile):
        found = []
        for use in product(*ends):
            own = [
                (h, complex(h.injection_mw[profile][0], h.injection_mvar[profile][0]))
                for h in market.utility_history
            ]
            dss.set_power(feeder, [*own, *use]).solve(controls=False)
            pu = np.array(list(dss.voltages_pu(feeder).values()))
            found.append(np.r_[pu - 1.05, 0.95 - pu, (dss.loading(feeder) - 1) / 10])
        return np.max(found, axis=0)

    excess = np.array([worst(profile) for profile in range(20)])
    assert np.sort(excess[::2], axis=0)[-3:].mean(axis=0).max() == pytest.approx(0, abs=3e-5)
    assert period.risk.breaking_share == (excess[1::2].max(axis=1) > 1e-4).mean() > 0
    assert period.risk.gained_surplus > 0


def test_it_travels_and_is_stored_and_shown(tmp_path, capsys):
    market = at_risk(held_out="later")
    terms, result = AuctionTerms.of(market), clear_auction(market)
    assert from_message(AuctionTerms, to_message(auction_pb2.AuctionTerms, terms)) == terms
    assert join(AuctionResult, list(split(result))) == result
    write_auction(tmp_path, market, result)
    assert read_cleared_auction(tmp_path) == (market, result)
    print_auction(market, result)
    for text in write_report(tmp_path, market, result).read_text(), capsys.readouterr().out:
        assert "+0.550 MW of withdrawal" in " ".join(text.split())
        assert "Held-out profiles that break a limit" in text


@pytest.mark.parametrize(
    ("fields", "fault"),
    [
        ({"risk_level": 0.95}, "risk_level: must be from 0 to 0.5"),
        ({"risk_level": None}, "risk_level: is required"),
        ({"utility_history": []}, "risk_level: needs a utility_history"),
        ({"utility_range": [{"bus": "1", "min_mw": 0, "max_mw": 0}]}, "give only one"),
        ({"utility_history": [*HISTORY, HISTORY[0]]}, "has a history already"),
        ({"utility_history": [HISTORY[0], {"bus": "2", "injection_mw": [1]}]}, "has 1 profiles"),
        ({"utility_history": [{"bus": "1", "injection_mw": [1]}]}, "needs two profiles"),
        ({"utility_history": [{"bus": "1", "injection_mw": [[1, 2], [1, 2]]}]}, "for 1 periods"),
        ({"utility_history": [{"bus": "1", "injection_mw": [1, "x"]}]}, "profile 2 must be a"),
        ({"utility_history": [{"bus": "9", "injection_mw": [1, 2]}]}, "unknown bus '9'"),
    ],
)
def test_faults_in_a_history_are_named(fields, fault):
    with pytest.raises(InputError, match=fault):
        at_risk(**fields)


TABLE = """\
Day;Period;Bus;Phase;Injection MW;Injection Mvar
mon;1;1;;-0,5;
mon;2;1;;-0,6;
tue;2;1;;-0,8;
tue;1;1;;-0,7;
mon;1;2;A;-1;-0,1
mon;2;2;a;-2;-0,2
tue;1;2;a;-3;-0,3
tue;2;2;a;-4;-0,4
"""


def test_an_auction_reads_its_history_from_a_table(tmp_path):
    (tmp_path / "history.csv").write_text(TABLE)
    data = at_risk(periods=2).model_dump(mode="json") | {"utility_history": "history.csv"}
    (path := tmp_path / "auction.json").write_text(json.dumps(data))
    one, other = read_auction(path).utility_history
    assert (one.injection_mw, one.injection_mvar) == (((-0.5, -0.6), (-0.7, -0.8)), None)
    assert (other.phases, other.injection_mvar) == ("a", ((-0.1, -0.2), (-0.3, -0.4)))


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("tue;2;1;;-0,8;\n", "", "bus 1: has no row for profile tue in period 2"),
        ("tue;2;1", "tue;1;1", "row 5: has the profile, period and bus of row 4"),
        ("tue;2;1", "tue;3;1", "row 4, column Period: must be a whole number from 1 to 2"),
        ("-0,8", "n/a", "row 4, column Injection MW"),
        ("-0,4", "", "row 9, column Injection Mvar: is blank"),
        ("Injection Mvar", "load_mvar", "column load_mvar: is not read"),
        ("Mvar\n", "Mvar\n;;;;kW;Mvar\n", "must be in MW, not kW"),
    ],
)
def test_faults_in_a_table_are_named(tmp_path, old, new, fault):
    (path := tmp_path / "history.csv").write_text(TABLE.replace(old, new))
    with pytest.raises(InputError, match=fault):
        read_history(path, 2)
