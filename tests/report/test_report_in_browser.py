"""Each kind of report, opened from a file in a headless browser."""

import csv

import pytest
from selenium.webdriver import Keys
from selenium.webdriver.support.select import Select

from feedermarket.access.clearing import clear_auction
from feedermarket.dayahead.case import Case
from feedermarket.dayahead.clearing import clear
from feedermarket.report import write_report
from tests.support.browser import chromium
from tests.support.markets.auctions import auction, bid
from tests.support.markets.small_markets import backup, battery, load, market, outcomes

PLOTS = "[...document.querySelectorAll('.plot')]"
MAP = f"{PLOTS}.find(plot => plot.data.some(trace => trace.name == 'Substation'))"
BUSES = f"{MAP}.data.findIndex(trace => trace.marker?.colorbar)"
MARKUP = '=<a href="x">a</a></script><b>&amp;%{x}'


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def texts(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map(node => node.textContent)"
    return browser.run(script, selector)


def mapped_prices(browser):
    return browser.run(f"return {MAP}.data[{BUSES}].marker.color")


def marked_branches(browser):
    flows = f"{MAP}.data.filter(trace => trace.name == 'Flow limit binds')"
    return browser.run(f"return {flows}.flatMap(trace => trace.text).filter(Boolean)")


@pytest.mark.parametrize(
    ("kind", "field", "facts"),
    [
        ("day", "dlmp", ["Expected cost", "Gap", "Utilization policy", "AC check", "Warnings"]),
        ("settled", "balancing_price", ["Actual cost", "Renewable", "Load", "AC check", "Warn"]),
        ("sold", "injection_price", ["Surplus", "Operator's surplus", "AC check", "Warnings"]),
    ],
)
def test_a_report_opens_offline_and_follows_the_period(
    browser, kind, field, facts, request, tmp_path
):
    market, result = request.getfixturevalue(kind)
    first, second = (list(getattr(period, field).values()) for period in result.periods)
    browser.open(write_report(tmp_path, market, result))
    labels = texts(browser, "section:first-of-type dt")
    assert all(map(str.startswith, labels, facts)) and len(labels) == len(facts)
    for title in texts(browser, ".xtitle, .ytitle, .cbtitle text"):
        assert title in ("Bus", "Account") or "(" in title
    assert len(texts(browser, ".xtitle")) == len(texts(browser, ".ytitle")) >= 6

    # It opens where prices separate most.
    assert mapped_prices(browser) == pytest.approx(second, abs=1e-3)
    assert marked_branches(browser) == ["the MW limit of branch line-1"] * (kind != "settled")
    browser.driver.find_element("id", "period").send_keys(Keys.LEFT)
    browser.wait_for("document.body.dataset.drawn == 1")
    assert texts(browser, "nav output") == ["1 of 2: 2026-07-01 12:00 to 13:00"]
    assert mapped_prices(browser) == pytest.approx(first, abs=1e-3)
    assert first != second
    assert marked_branches(browser) == []
    assert browser.problems() == []

    # An address that needs no network, and which only the policy can refuse.
    attempt = "return fetch('data:,x').then(() => 'fetched', () => 'refused')"
    assert browser.run(attempt) == "refused"
    assert "Content Security Policy" in " ".join(browser.problems())


def test_names_stay_text(browser, tmp_path):
    data = market(load("town", 3, participant="<b>x</b>"), backup(MARKUP), name=MARKUP).model_dump()
    data["feeder"]["buses"][1]["id"] = MARKUP
    data["feeder"]["branches"][0].update({"id": MARKUP, "to": MARKUP, "max_mw": 1})
    for unit in data["resources"]:
        unit["bus"] = MARKUP
    case = Case.parse(data)
    browser.open(write_report(tmp_path, case, clear(case, scenarios=outcomes())))
    assert texts(browser, "title, h1")[:2] == [MARKUP, MARKUP]
    assert f"MW limit of branch {MARKUP}" in texts(browser, "td")
    assert MARKUP in texts(browser, ".xtick text")
    assert MARKUP in texts(browser, ".textpoint text")
    assert "<b>x</b>" in texts(browser, ".ytick text")
    browser.run(f"Plotly.Fx.hover({MAP}, [{{curveNumber: {BUSES}, pointNumber: 1}}])")
    browser.wait_for("document.querySelector('.hovertext')")
    assert texts(browser, ".hovertext text") == [f"Bus {MARKUP}: 50.00"]
    assert texts(browser, "svg a, td *, h1 *") == []
    assert browser.problems() == []
    with (tmp_path / "awards.csv").open(encoding="utf-8-sig") as file:
        assert {row["bus"] for row in csv.DictReader(file)} == {f"'{MARKUP}"}


def plotted(browser, title):
    """A figure's series by name."""
    script = """
        const h3 = [...document.querySelectorAll('h3')].find(h => h.textContent == arguments[0])
        return h3.closest('figure').querySelector('.plot').data.map(t => [t.name, t.y])"""
    return {name: pytest.approx(y) for name, y in browser.run(script, title)}


def test_a_linked_day_and_its_settlement_are_plotted(browser, linked, failed, tmp_path):
    browser.open(write_report(tmp_path, *linked))
    assert plotted(browser, "Supply and demand") == {
        "Import": [1.5, 0],
        "Generators": [0, 0.69],
        "Stores, discharging": [0, 0.81],
        "Fixed loads": [-0.5, -0.5],
        "Stores, charging": [-1, 0],
        "Export": [0, -1],
    }
    export = plotted(browser, "Export against its limit")
    assert (export["Export"], export["Export limit"]) == ([0, 1], [1, 1, 1])
    assert browser.problems() == []

    browser.open(write_report(tmp_path, *failed))
    assert plotted(browser, "Uninstructed deviations") == {"hydro": [0, -0.69]}
    assert plotted(browser, "Deviations from the schedule")["Balancing purchase"] == [0, 0.69]
    assert any("2 resources (battery, town)" in text for text in texts(browser, "p"))
    assert browser.problems() == []


def test_each_of_many_stores_is_in_the_menu_of_one_light_figure(browser, tmp_path):
    def day(count):
        small = (battery(f"b{n}", capacity_mwh=0.45) for n in range(count - 1))
        terms = {"periods": 2, "wholesale_price": [20, 80], "export_limit_mw": 1000}
        case = market(battery("z", participant=MARKUP[:31]), *small, **terms)
        return write_report(tmp_path / str(count), case, clear(case, scenarios=outcomes(2)))

    title, page = "Each store's energy against its price", day(40)
    assert page.stat().st_size - day(2).stat().st_size < 38 * 400
    browser.open(page)
    assert plotted(browser, title)["Stored"] == [0, 0.45, 0]
    assert plotted(browser, "All stores together")["Stored"] == [0, 39 * 0.45 + 0.9, 0]
    menu = Select(browser.driver.find_element("tag name", "select"))
    assert texts(browser, "option")[38:] == [
        "b38, of b38 at bus 1",
        f"z, of {MARKUP[:31]} at bus 1",
    ]
    menu.select_by_index(39)
    browser.wait_for("document.querySelector('figure:has(select) .plot').layout.uirevision == 40")
    assert plotted(browser, title) == {
        "Stored": [0, 0.9, 0],
        "Lower bound": [None, 0, 0],
        "Bounds": [None, 2, 2],
        "DLMP": [20, 80, 80],
        "Value of stored energy": [72, 72, 72],
    }
    assert browser.problems() == []


def lone_bus_for_a_week():
    case = market(load("town", 1, bus="0"), buses=1, periods=14, period_minutes=720)
    return case, clear(case, scenarios=outcomes(14))


def day_with_no_bids():
    case = market()
    return case, clear(case, scenarios=outcomes())


def auction_with_no_bids():
    return auction(), clear_auction(auction())


def crowded_auction_on_a_map():
    feeder = market().feeder.model_dump()
    for number, bus in enumerate(feeder["buses"]):
        bus.update(x=number, y=2 * number)
    sale = auction(*(bid(f"<i>{n}</i>", 0.1, 10 + n) for n in range(25)), feeder=feeder)
    return sale, clear_auction(sale)


@pytest.mark.parametrize(
    ("build", "shown"),
    [
        (lone_bus_for_a_week, "the mean over the scenarios given"),
        (day_with_no_bids, "Not certified"),
        (auction_with_no_bids, "Nobody bid."),
        (crowded_auction_on_a_map, "(18 others)"),
    ],
)
def test_unusual_markets_have_reports_too(browser, build, shown, tmp_path):
    browser.open(write_report(tmp_path, *build()))
    assert any(shown in text for text in texts(browser, "dd, p, .legendtext"))
    assert browser.problems() == []


def choose(browser, phase):
    menu = Select(browser.driver.find_element("tag name", "select"))
    browser.run("delete document.body.dataset.drawn")
    menu.select_by_visible_text(f"Phase {phase}")
    browser.wait_for("document.body.dataset.drawn")


def test_the_map_shows_a_phase_at_a_time(browser, phased, phases_settled, tmp_path):
    def mapped():
        buses = browser.run(f"return {MAP}.data[{BUSES}].text")
        return dict(zip(buses, mapped_prices(browser), strict=True))

    browser.open(write_report(tmp_path, *phased))
    period = phased[1].periods[int(browser.run("return document.body.dataset.drawn")) - 1]
    trunk = "grid", "cross", "mill", "hill", "boost", "village"
    for phase, others in ("c", ("ridge", "farm")), ("b", ("lane",)), ("a", ("ridge",)):
        choose(browser, phase)
        prices = {bus: period.phase_dlmp[bus][phase] for bus in (*trunk, *others)}
        if phase == "b":  # It feeds the service, whose legs are a and b.
            prices |= {bus: period.dlmp[bus] for bus in ("pole", "houses")}
        assert mapped() == pytest.approx(prices, abs=1e-3)
        full = ["the current limit of branch farm on phase c"] * (phase == "c")
        assert marked_branches(browser) == full
        heatmap = f"{PLOTS}.find(plot => plot.data[0]?.type == 'heatmap').data[0].x"
        assert set(browser.run(f"return {heatmap}")) == prices.keys()
    periods = phased[1].periods
    own = [period.phase_dlmp["ridge"]["c"] for period in (*periods, periods[-1])]
    assert plotted(browser, "Each store's energy against its price")["DLMP"] == [
        round(price, 2) for price in own
    ]
    assert plotted(browser, "Taps")["reg_a"] == [p.taps["reg_a"] for p in (*periods, periods[-1])]
    assert browser.problems() == []

    browser.open(write_report(tmp_path / "settled", *phases_settled))
    assert mapped().keys() == {*trunk, "ridge"}
    assert browser.problems() == []


def test_the_map_has_every_loop_and_source(browser, looped, tmp_path):
    browser.open(write_report(tmp_path, *looped))
    names = browser.run(f"return {MAP}.data.map(trace => trace.name)")
    assert {"Closes a loop", "Substation", "Other source"} < set(names)
    lines = f"{MAP}.data.filter(trace => trace.mode == 'lines' && trace.line.width < 2)"
    assert browser.run(f"return {lines}.flatMap(trace => trace.x)").count(None) == 3
    assert list(plotted(browser, "What each source takes")) == ["Bus 0", "Bus 2"]
    assert browser.problems() == []


def test_a_report_fits_a_phone(browser, sold, tmp_path):
    screen = {"width": 390, "height": 844, "deviceScaleFactor": 1, "mobile": True}
    browser.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    try:
        browser.open(write_report(tmp_path, *sold))
        assert browser.run("return document.documentElement.scrollWidth") == 390
        assert browser.run("return document.getElementById('period').offsetWidth") > 300
        assert min(browser.run(f"return {PLOTS}.map(plot => plot._fullLayout._size.w)")) > 240
        assert "Nothing trades at its price" in texts(browser, ".legendtext")
        assert browser.problems() == []
    finally:
        browser.driver.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
