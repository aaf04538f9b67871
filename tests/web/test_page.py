"""The page in a real browser."""

import os
import signal

import pytest
from selenium.webdriver import Keys

from support.browser import DESKTOP, PHONE, chromium
from support.services import eventually

MARKUP = "<b>x</b><img src=x>"
BRIGHTEST = """Math.max(...((canvas) => canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height)
    .data.filter((_, index) => index % 4 == 0).slice(0, 99999))(document.querySelector(arguments[0])))"""


@pytest.fixture(scope="module")
def running_browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def browser(running_browser):
    running_browser.pose_as(DESKTOP)
    running_browser.errors()
    yield running_browser
    assert [error for error in running_browser.errors() if "Failed to load resource" not in error] == []


def test_live_draws_the_signal_its_detections_and_every_score(browser, site):
    browser.open(site.url)
    browser.wait_for("[aria-label=room] .box", "beep")
    browser.wait_for("[aria-label=room] .scores .heard", "beep")
    assert browser.texts("[aria-label=room] .scores .name") == ["beep", "hiss", "sweep"]
    assert browser.ask(BRIGHTEST, "[aria-label=room] canvas") > 200
    assert browser.texts("[aria-label=tape] .state") == ["Ended"]
    browser.click("[aria-label=room] [name=save]")
    browser.wait_for("dialog h2", "saved clip")
    assert browser.errors() == []


def test_events_are_played_and_reviewed_by_keyboard_and_a_label_stays_text(browser, site):
    def reviews():
        events = site.http.get("events?source=tape").json()["events"]
        return [(event.get("review"), event.get("review_label")) for event in events]

    browser.open(f"{site.url}/#history?source=tape")
    browser.type(".event .open", Keys.ENTER)
    browser.wait_for("dialog audio")
    browser.press("p")
    eventually(lambda: browser.ask("document.querySelector('audio').currentTime") > 0)
    browser.press("y")
    browser.wait_for(".outcome", "Confirmed")
    browser.press("jn")
    browser.wait_for(".outcome", "nothing of interest")
    browser.press("jlunknown\n")
    browser.wait_for(".outcome", "cannot name a class")
    browser.press(Keys.BACKSPACE * 7 + MARKUP + "\n")
    browser.wait_for(".outcome", MARKUP)
    assert reviews() == [("confirmed", "hiss"), ("rejected", None), ("relabelled", MARKUP)]

    browser.press("k")
    browser.wait_for("dialog h2", "sweep")
    browser.press("u")
    eventually(lambda: reviews()[1] == (None, None))
    browser.press(Keys.ESCAPE)
    eventually(lambda: browser.ask("document.activeElement.className") == "open")
    for selector in (".event .label", ".heat .label", "option"):
        if selector == "option":
            browser.driver.refresh()
        browser.wait_for(selector, MARKUP)
    browser.click("nav [href='#models']")
    browser.wait_for(".lessons .chip", MARKUP)
    assert not browser.texts("main img")


def test_history_filters_pages_and_offers_what_it_shows_for_export(browser, site):
    browser.open(f"{site.url}/#history?source=attic")
    browser.wait_for(".history header", "120 events")
    browser.click(".more")
    eventually(lambda: len(browser.texts(".event")) == 80)
    browser.click(".event [name=no]")
    browser.wait_for(".history header", "119 events")
    browser.type("select[name=review]", "Rej")
    eventually(lambda: len(browser.texts(".event")) == 1)
    assert "review=rejected" in browser.driver.current_url
    assert len(site.http.get(browser.ask("document.querySelector('.exports a').href")).text.splitlines()) == 2


def test_no_view_is_wider_than_a_phone_even_with_a_long_label(browser, site):
    site.http.put(f"events/{site.taped['sweep']['id']}/review", json={"label": "w" * 64})
    browser.pose_as(PHONE, "dark")
    for view, part in [("live", ".event"), ("models", ".lessons .chip"), ("history?source=tape", ".heat")]:
        browser.open(f"{site.url}/#{view}")
        browser.wait_for(part)
        assert browser.ask("document.documentElement.scrollWidth") <= PHONE[0], view
    browser.click(f"[data-id='{site.taped['sweep']['id']}'] .open")
    browser.wait_for("dialog audio")
    assert browser.ask("document.querySelector('dialog').scrollWidth") <= PHONE[0]


def test_the_page_carries_on_when_the_publisher_is_restarted(browser, site):
    browser.open(site.url)
    browser.wait_for("[aria-label=room] .box")
    os.kill(site.pids()["publish"], signal.SIGKILL)
    site.wait_for(lambda: site.metric("sigwatch_node_restarts_total", node="publish"))
    before = set(browser.texts(".latest .facts"))
    site.wait_for(lambda: set(browser.texts(".latest .facts")) - before)
    browser.wait_for("[aria-label=room] .scores .heard", "beep")
    browser.wait_for("#health", "All is well")
