"""Tables and summaries on feeders with phases, loops and sources."""

import pytest
from pytest import approx

from feedermarket.dayahead.clearing import clear
from feedermarket.grid.ac_report import AcReport
from feedermarket.report import data_frames, write_report
from feedermarket.report.network.phases import PhaseViews
from feedermarket.report.wording import relay_findings
from feedermarket_cli.summary import print_day, print_settlement
from tests.support.markets.circuits import EXAMPLE, OpenDss, with_phases
from tests.support.markets.small_markets import load, market, outcomes


def test_voltages_and_loading_are_opendsss_own(phased):
    case, result = phased
    frames, engine = data_frames(*phased), OpenDss(EXAMPLE).replay(case, result.periods[1])
    voltages = frames["phase-voltages"].query("period == 2").set_index(["bus", "phases"])
    assert dict(voltages.voltage_pu) == approx(engine.voltages_pu(case.feeder), abs=1e-6)
    loading = frames["loading"].query("period == 2").set_index(["branch", "phase"])
    engine.circuit.SetActiveElement("line.main")
    amps = engine.circuit.ActiveCktElement.CurrentsMagAng[::2].reshape(2, 3).max(axis=0)
    assert list(loading.loc["main"].loading) == approx(amps / 140, abs=1e-5)
    assert tuple(loading.loc["farm", "c"])[2:] == (25, "A", approx(1, abs=1e-3))
    taps = frames["controls"].query("period == 2 and kind == 'regulator'").set_index("control")
    assert dict(taps.tap) == approx(engine.taps(case.feeder))


def test_an_award_has_the_price_that_its_statement_has(phased):
    frames = data_frames(*phased)
    awards = frames["awards"].set_index(["period", "resource"])
    lines = frames["statements"].query("item == 'energy' and role == 'participant'")
    assert len(lines) >= 10
    for line in lines.itertuples():
        assert awards.dlmp[line.period, line.resource] == approx(float(line.price), abs=1e-4)
    prices = frames["phase-prices"].set_index(["period", "bus", "phases", "connection"])
    assert awards.dlmp[2, "pumps"] == prices.dlmp[2, "village", "a", "wye"]
    assert list(prices.dlmp) == approx(
        list(prices.energy + prices.congestion + prices.voltage + prices.loss), abs=1e-6
    )
    limits = frames["limits"].query("element == 'farm' and kind == 'forward_amps'")
    assert set(zip(limits.phase, limits.per, strict=True)) == {("c", "A·h")}


def test_a_plain_feeder_gains_no_table_and_either_kind_replaces_the_other(day, phased, tmp_path):
    plain = {"periods", "prices", "awards", "flows", "voltages", "limits", "accounts", "statements"}
    assert data_frames(*day).keys() == plain
    for cleared in day, phased, day:
        write_report(tmp_path, *cleared)
    assert not list(tmp_path.glob("*-2.csv"))
    assert b"phases" not in (tmp_path / "awards.csv").read_bytes()


def test_two_like_sources_take_half_each(looped, capsys):
    assert list(data_frames(*looped)["sources"].mw) == approx([1, 1], abs=1e-3)
    print_day(*looped)
    assert "Net intake: 1.000 MWh at bus 0, 1.000 MWh at bus 2" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("circuit", "services"),
    [("centre-tapped", {"x": "c", "y": "c"}), ("open-wye", {}), ("delta", {})],
)
def test_a_service_stands_on_the_phase_that_feeds_it(circuit, services, tmp_path):
    assert PhaseViews(with_phases(tmp_path, circuit)[1]).services == services


def test_the_summaries_speak_of_phases_and_controls(phased, phases_settled, capsys):
    periods = phased[1].periods
    print_day(*phased)
    text = " ".join(capsys.readouterr().out.split())
    lowest = min(price for own in periods[1].phase_dlmp.values() for price in own.values())
    assert lowest < min(periods[1].dlmp.values())
    taps = [tap for period in periods for tap in period.taps.values()]
    for words in (
        f"13:00 40.00 {lowest:.2f} ",
        "with the controls held as published: within the limits",
        "With the controls left to their relays, the schedule",
        "current limit of branch farm on phase c 1, 2",
        f"Taps of 3 regulators: {min(taps):g} to {max(taps):g} pu",
    ):
        assert words in text
    print_settlement(*phases_settled)
    assert "Taps of 3 regulators" in capsys.readouterr().out


def test_what_the_relays_break_is_said(phased):
    broken = AcReport(profiles=20, unsolved=0, breaking_share=0.15, near_share=1, worst_breach="it")
    both = {"schedule_with_relays": broken, "scenarios_with_relays": broken}
    assert list(relay_findings(phased[1].ac_check.model_copy(update=both))) == [
        "With the controls left to their relays, the schedule breaks it",
        "Of 20 balanced scenarios left to the relays, 3 break a limit; the worst breaks it",
    ]


def test_loading_is_of_the_rating_that_an_outage_leaves():
    outage = {"branch": "line-1", "max_mva": 2, "start": "2026-07-01T13:00:00-04:00"}
    case = market(load("town", 1), line={"max_mva": 4}, periods=2, outages=[outage])
    loading = data_frames(case, clear(case, scenarios=outcomes(2)))["loading"]
    assert list(loading.rating) == [4, 2]
    assert list(loading.loading) == approx([1 / 4, 1 / 2], rel=0.02)
