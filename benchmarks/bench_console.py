"""The console's page of prices for the largest example, from the stack that `up` starts."""

from benchmarks.measure import print_table
from feedermarket.dayahead.options import Options
from feedermarket.examples import load_example
from feedermarket_cli.stack import running_stack
from tests.support.browser import chromium

EXAMPLE, TARGET_S = "day1197", 2.0
# Seconds from the click on its link, by the browser's clock. The map is the first figure.
_WATCH = """
window.drawn = new Promise((done) => new MutationObserver(() => {
  if (!window.map && document.querySelector(".plot .point")) window.map = performance.now();
  if (document.body?.dataset.drawn) done(performance.now());
}).observe(document, {subtree: true, childList: true, attributeFilter: ["data-drawn"]}));
"""
_READ = """
const all = await window.drawn;
const [{responseEnd}] = performance.getEntriesByType("navigation");
return [responseEnd, window.map, all].map((ms) => ms / 1000);
"""


def run():
    with running_stack(workers=2, gateway_ports=[0]) as stack, stack.client() as operator:
        operator.load_case(EXAMPLE, load_example(EXAMPLE))
        operator.close_gate(EXAMPLE)
        # The page's size depends on the buses and periods alone.
        quick = Options(samples=5, iterations=1, replications=2, validation_samples=10)
        operator.publish(operator.clear(EXAMPLE, quick).id)
        with chromium() as browser:
            driver = browser.driver
            driver.execute_cdp_cmd("Page.addScriptToEvaluateOnNewDocument", {"source": _WATCH})
            driver.get(f"{stack.gateway_url}/markets")
            token = operator.issue_token("observer", "reader").secret
            driver.find_element("name", "token").send_keys(f"{token}\n")
            browser.wait_for("location.pathname == '/markets'")
            print_table(
                f"The price page of {EXAMPLE} in Chromium (target: its map within {TARGET_S:g} s)",
                ["visit", "page received, s", "map drawn, s", "all figures, s", "meets target"],
                (_visit(browser, stack, name) for name in ("first after signing in", "later")),
            )


def _visit(browser, stack, name):
    browser.driver.get(f"{stack.gateway_url}/prices?market={EXAMPLE}")
    received_s, map_s, all_s = browser.run(_READ)
    return name, f"{received_s:.2f}", f"{map_s:.2f}", f"{all_s:.2f}", map_s <= TARGET_S
