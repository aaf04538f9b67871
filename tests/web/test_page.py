"""The page in a real browser."""

import os
import signal
from itertools import combinations

import pytest
from selenium.webdriver import Keys

from support.browser import DESKTOP, PHONE, chromium
from support.services import eventually

MARKUP = "<b>x</b><img src=x>"
BRIGHTEST = """((canvas) => canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data
    .reduce((most, value, index) => (index % 4 ? most : Math.max(most, value)), 0)
)(document.querySelector(arguments[0]))"""
CONTROLS = """[...document.querySelectorAll("a, button:enabled, select, input")]
    .filter((control) => control.checkVisibility())"""
# Five events that last to the right edge, or began before the left one.
CROWDED = """import("./static/waterfall.js").then(({ Waterfall }) => {
    const waterfall = new Waterfall(), at = (s) => new Date(1e3 * s).toISOString();
    document.querySelector("main").prepend(waterfall.screen);
    const events = [[29, 30], [28.5, 30], [28, 30], [9, 16], [8.5, 15]].map(([from, to], id) =>
        ({ id, label: "smoke alarm", state: "finished", start_utc: at(from), end_utc: at(to) }));
    const picture = { start_utc: at(0), column_s: 1, bands_hz: [100, 9000], levels: btoa("x".repeat(60)) };
    waterfall.show(picture, events);
    const tags = [...document.querySelectorAll(".tag")].filter((tag) => tag.style.visibility == "visible");
    return [waterfall.screen.getBoundingClientRect(), tags.map((tag) => tag.getBoundingClientRect())];
})"""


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


def test_tags_that_crowd_together_stay_whole_and_apart(browser, site):
    browser.pose_as(PHONE)
    browser.open(f"{site.url}/#models")
    frame, tags = browser.ask(CROWDED)
    assert len(tags) == 5
    for tag in tags:
        assert frame["left"] <= tag["left"] < tag["right"] <= frame["right"]
        assert frame["top"] <= tag["top"] < tag["bottom"] <= frame["bottom"]
    for a, b in combinations(tags, 2):
        assert any(p["right"] <= q["left"] or p["bottom"] <= q["top"] for p, q in [(a, b), (b, a)])


@pytest.mark.parametrize(("view", "part"), [("models", ".versions li"), ("history?source=tape", ".heat")])
def test_tab_reaches_every_control_and_shows_where_it_is(browser, site, view, part):
    browser.open(f"{site.url}/#{view}")
    browser.wait_for(part)
    browser.wait_for(".event, .lessons")
    unreached = set(browser.ask(CONTROLS))
    for _ in range(len(unreached) + 10):
        browser.press(Keys.TAB)
        if browser.ask("getComputedStyle(document.activeElement).outlineStyle") == "solid":
            unreached.discard(browser.driver.switch_to.active_element)
    assert [control.get_attribute("outerHTML") for control in unreached] == []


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
