"""Headless Chromium, kept off the network."""

import shutil
from contextlib import contextmanager

import pytest


@contextmanager
def chromium():
    webdriver = pytest.importorskip("selenium.webdriver")
    # Given no driver's path, Selenium would try to download one.
    if not (driver := shutil.which("chromedriver")):
        pytest.skip("needs Chromium and chromedriver")
    options = webdriver.ChromeOptions()
    for flag in ("headless", "no-sandbox", "disable-dev-shm-usage", "disable-gpu", "window-size=1240,1000"):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


def wait_until(browser, expression):
    from selenium.webdriver.support.wait import WebDriverWait

    def holds(_):
        assert [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"] == []
        return browser.execute_script(f"return {expression}")

    WebDriverWait(browser, 280, poll_frequency=0.1).until(holds)
    holds(browser)


def open_page(browser, path):
    browser.get(path.as_uri())
    wait_until(browser, "document.body.dataset.state === 'drawn'")
