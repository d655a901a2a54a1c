"""Trade, stores and deviations in the tables and the terminal, against hand calculations."""

from pytest import approx

from feedermarket.dayahead.clearing import clear
from feedermarket.report import data_frames, write_report
from feedermarket.report.binding import binding_rows
from feedermarket_cli.summary import print_day, print_settlement
from tests.support.markets.small_markets import generator, load, market, outcomes, solar


def words(capsys):
    return " ".join(capsys.readouterr().out.split())


def test_a_days_tables(linked):
    frames = data_frames(*linked)
    assert list(frames["periods"].position_mw) == approx([1.5, -1])
    assert list(frames["periods"].export_price) == [20, 80]
    awards = frames["awards"].set_index("resource").loc[:, "charge_mw":"stored_mwh"]
    assert list(awards.loc["battery"].to_numpy().flat) == approx([1, 0, 0.9, 0, 0.81, 0])
    assert awards.loc["hydro"].isna().all(axis=None)
    [limit] = frames["limits"].itertuples()
    assert (limit.period, limit.kind, limit.element) == (2, "export_limit_mw", "0")
    assert (limit.shadow_price, limit.in_schedule) == (approx(40), True)


def test_a_settlements_tables(failed):
    frames = data_frames(*failed)
    assert list(frames["periods"].balancing_purchase_mw) == approx([0, 0.69])
    last = frames["deliveries"].query("period == 2").set_index("resource")
    assert dict(last.uninstructed_mw) == approx({"battery": 0, "hydro": -0.69, "town": 0})
    assert list(last.index[last.unmetered]) == ["battery", "town"]


def test_a_days_summary(linked, capsys):
    print_day(*linked)
    text = words(capsys)
    assert "13:00 80.00 40.00 40.00 0.000 1.000 -52.40" in text
    assert "1.500 MWh imported, 1.000 MWh exported" in text
    assert "1 store: 1.000 MWh charged, 0.810 MWh discharged, 0.000 MWh held at the end" in text
    assert "export limit, 1 MW (`export_limit_mw`) 2 40.00 per MWh" in text


def test_a_settlements_summary(failed, capsys):
    print_settlement(failed[0], failed[1].model_copy(update={"advice": ("raise a limit",)}))
    text = words(capsys)
    assert "deviations: 0.690 MWh short and 0.000 MWh over, by 1 resource" in text
    assert "Balancing trade: 0.690 MWh bought for 69.00" in text
    assert "2 resources (battery, town)" in text
    assert "hydro hydro 0.690 0.000 -69.00 6.90" in text
    assert "Advice: raise a limit" in text


def test_the_default_export_limit_binds_and_the_advice_names_it(capsys, tmp_path):
    case = market(load("town", 1), solar("sun"))
    result = clear(case, scenarios=outcomes(sun=[2]))
    print_day(case, result)
    [advice] = result.advice
    for text in words(capsys), write_report(tmp_path, case, result).read_text("utf-8"):
        assert "export limit, 0 MW (`export_limit_mw`)" in text
        assert f"Advice: {advice}" in text


def test_limits_on_trade_come_before_those_that_bind_longer():
    # Behind the full line gas at 50 sets the price. In period 2 hydro has nowhere to sell.
    units = load("town", 3), generator("gas", 3, 50), generator("hydro", [0, 2], 5, bus="0")
    case = market(*units, line={"max_mw": 1}, periods=2)
    assert binding_rows(case, clear(case, scenarios=outcomes(2)).periods) == [
        ("export limit, 0 MW (`export_limit_mw`)", "2", "25.00 per MWh"),
        ("MW limit of branch line-1", "1, 2", "45.00 per MWh"),
    ]
