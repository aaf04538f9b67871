"""Headless Chromium that can reach nothing but loopback."""

import os
from contextlib import contextmanager, suppress

from selenium import webdriver
from selenium.common import exceptions
from selenium.webdriver.common.by import By
from selenium.webdriver.common.options import BaseOptions

from support.services import DEADLINE_S, eventually, program

FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-dev-shm-usage",
    "--disable-sync",
    "--no-first-run",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--mute-audio",
    "--force-prefers-reduced-motion",  # Without a GPU, smooth scrolling takes a core.
)
DESKTOP, PHONE = (1360, 850), (390, 844)
# The page redraws itself, so an element may be replaced or covered between finding and using it.
PASSING = (
    exceptions.NoSuchElementException,
    exceptions.StaleElementReferenceException,
    exceptions.ElementClickInterceptedException,
    exceptions.ElementNotInteractableException,
)


class Browser:
    """Elements are named by CSS selectors, and every method waits for its element."""

    def __init__(self, driver):
        self.driver = driver

    def open(self, url):
        self.driver.get("about:blank")
        self.driver.get(url)

    def pose_as(self, size, scheme="light", scale=1):
        screen = {"width": size[0], "height": size[1], "deviceScaleFactor": scale, "mobile": size == PHONE}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        self.driver.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": size == PHONE})
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})

    def ask(self, expression, *arguments):
        return self.driver.execute_script(f"return {expression}", *arguments)

    def texts(self, selector):
        """Those of the elements that are there now."""
        return self.ask("[...document.querySelectorAll(arguments[0])].map((e) => e.textContent)", selector)

    def wait_for(self, selector, text="", deadline_s=2 * DEADLINE_S):
        try:
            eventually(lambda: any(text in each for each in self.texts(selector)), deadline_s)
        except AssertionError:
            raise AssertionError(f"no {selector} has {text!r} in:\n{self.texts('body')}") from None

    def click(self, selector):
        self._use(selector, lambda element: element.click())

    def type(self, selector, keys):
        self._use(selector, lambda element: element.send_keys(keys))

    def press(self, keys):
        """Types at whatever has the focus."""
        webdriver.ActionChains(self.driver).send_keys(keys).perform()

    def errors(self):
        """What the console has complained of since the last call."""
        return [line["message"] for line in self.driver.get_log("browser") if line["level"] == "SEVERE"]

    def _use(self, selector, deed):
        def attempt():
            with suppress(*PASSING):
                element = self.driver.find_element(By.CSS_SELECTOR, selector)
                self.ask("arguments[0].scrollIntoView({block: 'center'})", element)
                deed(element)
                return True

        eventually(attempt)


@contextmanager
def chromium(*flags):
    options = webdriver.ChromeOptions()
    options.binary_location = program("chromium", "chromium")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    # Or Selenium reaches its own driver through any proxy. What it recommends instead is for remote drivers.
    BaseOptions.ignore_local_proxy_environment_variables(options)
    for flag in (*FLAGS, *flags, *(["--no-sandbox"] if os.geteuid() == 0 else [])):
        options.add_argument(flag)
    service = webdriver.ChromeService(program("chromedriver", "chromium-driver"))
    with webdriver.Chrome(options, service) as driver:
        browser = Browser(driver)
        browser.pose_as(DESKTOP)
        yield browser
