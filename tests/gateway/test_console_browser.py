"""A market day in a real browser, from a participant's bid to its invoice."""

from datetime import date

from selenium.webdriver import ActionChains, Keys

from tests.support.browser import chromium
from tests.support.console import running_console
from tests.support.services import SMALL_DAY_READINGS, small_day

CASE = small_day()
UNIT = next(unit for unit in CASE.resources if unit.kind == "generator")


class Person:
    """Who uses the keyboard for all but figures, on a screen as narrow as a phone's."""

    def __init__(self, browser, url):
        self._browser, self._driver, self._url = browser, browser.driver, url
        screen = {"width": 390, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        self._driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)

    def sign_in(self, token):
        self._driver.get(self._url)
        self.enter("token", token)
        self.press("Sign in")

    def enter(self, name, text):
        field = self._driver.find_element("name", name)
        field.clear()
        field.send_keys(text)

    def press(self, label):
        self._browser.run("window.old = true")
        self._driver.find_element("xpath", f"(//a|//button)[.='{label}']").send_keys(Keys.ENTER)
        self._browser.wait_for("!window.old && document.readyState == 'complete'")
        assert self._browser.run("return document.documentElement.scrollWidth") <= 390

    def click(self, selector, right_px=0, down_px=0):
        """On a figure, this far from the middle of a part of it."""
        self._browser.wait_for("document.body?.dataset.drawn")
        part = self._driver.find_element("css selector", f".plot {selector}")
        self._browser.run("arguments[0].scrollIntoView({block: 'center'})", part)
        pointer = ActionChains(self._driver).move_to_element_with_offset(part, right_px, down_px)
        pointer.pause(0.2).click().perform()

    def reads(self, text):
        self._browser.wait_for(f"document.body?.innerText.includes({text!r})")


def test_a_participant_bids_the_operator_clears_and_the_participant_is_paid(tmp_path):
    with running_console(tmp_path) as (services, url), chromium() as browser:
        client, person, driver = services.client, Person(browser, url), browser.driver
        client.load_case("day", CASE)
        client.withdraw_bids("day", UNIT.id)
        token = services.token_for("participant", UNIT.participant)

        person.sign_in(token)
        person.press("Bid")
        person.press("Bid")
        person.enter("blocks[0].mw", "0.75")
        person.enter("blocks[0].price", "12,5")
        person.press("Submit the bid")
        assert driver.switch_to.active_element.get_attribute("name") == "blocks[0].price"
        person.enter("blocks[0].price", "12.5")
        person.press("Submit the bid")
        person.reads("Accepted")
        person.press("Sign out")

        person.sign_in(services.operator_token)
        waiting = driver.current_window_handle
        driver.get(f"{url}/prices?market=day")
        person.reads("No prices are published yet")
        driver.switch_to.new_window("window")
        Person(browser, url)
        driver.get(url)
        person.press("Open")
        person.press("Close the gate")
        person.enter("samples", "10")
        person.press("Clear")
        person.reads("Expected cost")
        person.press("Publish")
        driver.close()

        # The page that was left open shows the prices by itself, and a bus leads to its reasons.
        driver.switch_to.window(waiting)
        browser.wait_for("document.body?.dataset.drawn")
        period = int(browser.run("return document.body.dataset.drawn"))
        person.click(".trace:has(.textpoint) .point:nth-child(2)")
        person.reads(f"The price (DLMP) at bus 1 in period {period}")
        person.reads(f"{client.get_prices('day')[period - 1].dlmp['1']:,.2f} per MWh")
        driver.back()
        person.click(".hm image", right_px=90, down_px=60)
        person.reads("The price (DLMP) at bus 2 in period 2")
        person.press("Sign out")

        client.submit_meter_readings("day", SMALL_DAY_READINGS)
        client.publish(client.settle("day").id)
        client.issue_invoices(date(2026, 7, 1), date(2026, 7, 1))
        [invoice] = client.list_invoices(UNIT.participant)
        person.sign_in(token)
        person.press("day")
        person.press("Awards")
        # At 12.5 it is below the first hour's wholesale price, and above the second's.
        cells = driver.find_elements("css selector", "td:nth-child(3)")
        assert [cell.text for cell in cells] == ["0.750", "0.000"]
        person.press("Invoices")
        person.press(f"Invoice {invoice.number}")
        person.reads(f"Total to receive: {invoice.total:,.2f}")

        problems = [own for own in browser.problems() if not own.startswith(f"request for {url}/")]
        assert [own for own in problems if "status of 422" not in own] == []
