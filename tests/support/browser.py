"""A headless Chromium that opens pages from files, or from loopback."""

import json
import os
import shutil
from contextlib import contextmanager

import pytest
from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

_FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--disable-dev-shm-usage"),
    *("--no-proxy-server", "--window-size=1320,1000"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)


class Browser:
    def __init__(self, driver):
        self.driver = driver
        self.run = driver.execute_script
        self._address = ""

    def open(self, path):
        """Load a page, and wait until its figures are drawn."""
        self.driver.get("about:blank")
        self.problems()
        self._address = path.as_uri()
        self.driver.get(self._address)
        self.wait_for("document.body.dataset.drawn")

    def wait_for(self, expression):
        try:
            WebDriverWait(self.driver, 60, 0.05).until(lambda _: self.run(f"return {expression}"))
        except Exception as error:
            error.add_note(f"{expression}: {self.problems()}")
            raise

    def problems(self):
        """What the console has shown, and all that the page has asked for, since the last call."""
        found = [entry["message"] for entry in self.driver.get_log("browser")]
        for entry in self.driver.get_log("performance"):
            event = json.loads(entry["message"])["message"]
            if event["method"] == "Network.requestWillBeSent":
                address = event["params"]["request"]["url"]
                if address != self._address and not address.startswith("data:"):
                    found.append(f"request for {address}")
        return found


@contextmanager
def chromium():
    """A `Browser`. With none installed the test is skipped, or fails if CI=true."""
    names = "chromium", "chromium-browser", "google-chrome"
    binary, driver_path = (
        next(filter(None, map(shutil.which, names)), None),
        shutil.which("chromedriver"),
    )
    if not (binary and driver_path):
        give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        give_up("needs chromium and chromedriver on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    for flag in _FLAGS:
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # Chromium does not start as root with it on.
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver_path)) as driver:
        yield Browser(driver)
