"""The page in a real browser. Each state leaves a screenshot in the test's temporary folder."""

import os
import re
import shutil
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect, sync_playwright

from ate.station.access_policy import AccessPolicy
from ate.station.web import serving

pytestmark = pytest.mark.slow  # a browser takes seconds to start

GREY = "rgb(212, 212, 212)"


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        (pytest.fail if os.environ.get("ATE_NO_SKIP") == "1" else pytest.skip)("chromium is not on PATH")
    expect.set_options(timeout=20_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


class Screen:
    def __init__(self, page, controller, server, folder):
        self.page, self.controller, self.server, self.folder = page, controller, server, folder
        self.one, self.two = (page.locator(".site").nth(n) for n in (0, 1))

    def scan(self, serial):
        self.page.keyboard.type(f"{serial}\n")

    def shows(self, selector, text):
        expect(self.page.locator(selector)).to_contain_text(text, use_inner_text=True)
        expect(self.page.locator(selector)).to_be_visible()

    def shot(self, name):
        self.page.screenshot(path=self.folder / f"{name}.png")


@pytest.fixture
def screen(browser, open_lot, tmp_path, request):
    controller, policy = (
        open_lot(lot="<b>A17", operator="Kim", **getattr(request, "param", {})),
        AccessPolicy("127.0.0.1", 0, "0123456789abcdef"),
    )
    with policy.listen() as listener, ExitStack() as server, browser.new_context() as context:
        url, problems = server.enter_context(serving(controller, policy, listener)), []
        page = context.new_page()
        page.on("pageerror", lambda error: problems.append(error))
        page.on("console", lambda note: "Content Security" in note.text and problems.append(note.text))
        page.on("request", lambda sent: sent.url.startswith(url.split("#")[0]) or problems.append(sent.url))
        page.goto(url)
        expect(page.locator("#prompt")).to_have_text(re.compile("^Serial for (site 1|tray 1, socket 1)$"))
        yield Screen(page, controller, server, tmp_path)
        assert problems == []


def test_two_sites_from_the_keyboard(screen):
    page, controller, one, two = screen.page, screen.controller, screen.one, screen.two
    screen.shows("#simulated", "SIMULATED")
    screen.shows("#facts", "Lot <b>A17")
    screen.shows("#notes", "Results are in")
    expect(page.locator("#partial")).to_be_hidden()
    controller.hold()
    screen.scan("<b>=1+1")
    screen.scan("BAD")
    for site in (one, two):
        expect(site.locator("progress")).to_have_attribute("value", "2")
    screen.scan("C")
    screen.shows("#message", "NOT STARTED: no site is free")
    screen.shot("testing")
    controller.let_go()
    controller.settled()
    page.reload()
    expect(one.locator("p")).to_have_text(["<b>=1+1", "✓ PASS", "", "Bin 1 · Pass", ""])
    expect(two.locator(".word")).to_have_text("✗ FAIL")
    screen.shows("#final", "50.0 % 1 of 2")
    screen.shows("#failures", "VCU × 1")
    screen.shot("verdicts")

    one.click()
    expect(one.locator(".next")).to_be_visible()
    page.keyboard.press("ArrowDown")
    screen.shows("#prompt", "site 2")
    screen.scan("BAD")
    screen.shows("#message", "RETEST? BAD was tested before: FAIL")
    expect(two).to_have_css("background-color", GREY)
    screen.shot("retest")
    assert controller.view()["sites"][1]["state"] == "fail"
    controller.hold()
    page.keyboard.press("Enter")
    expect(two).to_contain_text("attempt 2")
    expect(two).not_to_contain_text("FAIL")

    page.keyboard.press("Escape")
    expect(two.locator(".verdict")).to_contain_text("NOT TESTED DO NOT SHIP Bin 9")
    assert controller.session.sim.live() == []
    screen.shot("stopped")
    page.click("#carry-on")
    screen.shows("#prompt", "Serial for site 1")
    expect(page.locator("#serial")).to_be_focused()

    screen.server.close()
    screen.shows("#lost", "NO CONNECTION")
    for site in (one, two):
        expect(site).to_have_css("background-color", GREY)
    screen.shot("lost")


def test_an_unreachable_source_is_a_danger_while_the_other_site_waits(screen):
    controller = screen.controller
    controller.hold()
    screen.scan("A")
    controller.until(lambda view: view["sites"][0]["done"])
    source = controller.session.sim.live()[0]
    controller.cut(source)
    controller.let_go()
    screen.shows("#dangers", f"DANGER: {source} could not be reached")
    expect(screen.one).to_contain_text("DO NOT SHIP")
    screen.shot("danger")
    screen.page.keyboard.press("F2")
    expect(screen.page.locator("#dangers")).to_be_hidden()
    screen.shows("#prompt", "Serial for site 2")
    screen.page.click("#stop")
    screen.shows("#phase", "STOPPED")
    screen.page.goto(screen.page.url + "wrong")
    screen.shows("#lost", "Wrong token")


@pytest.mark.parametrize("screen", [{"only": ["IDD", "VCU"]}], indirect=True)
def test_a_partial_pass_does_not_look_like_a_good_chip(screen):
    screen.shows("#partial", "Partial run")
    screen.scan("A")
    screen.scan("BAD")
    expect(screen.one.locator(".verdict")).to_contain_text("PARTIAL DO NOT SHIP Bin 9")
    expect(screen.one).not_to_contain_text("PASS")
    expect(screen.two.locator(".verdict")).to_contain_text("FAIL Bin 2")
    screen.shot("partial")


def test_the_page_leads_through_the_setups(browser, open_lot, tmp_path):
    controller, policy = open_lot(bench="starter", sites=1), AccessPolicy("127.0.0.1", 0, None)
    with (
        policy.listen() as listener,
        serving(controller, policy, listener) as url,
        browser.new_page() as page,
    ):
        page.goto(url)
        expect(page.locator("#prompt")).to_contain_text("Serial")
        screen = Screen(page, controller, None, tmp_path)
        screen.scan("A")
        setups = len(controller.session.job.tour.hookups)
        for number in range(1, setups + 1):
            screen.shows("#leads-title", f"Set-up {number} of {setups}. Every source is off.")
            expect(page.locator("#picture svg")).to_be_visible()
            assert controller.session.sim.live() == []
            screen.shot(f"leads{number}")
            page.keyboard.press("Enter")
        expect(screen.one).to_contain_text("PASS")


with_trays = pytest.mark.parametrize("screen", [{"bench": "tray"}], indirect=True)
LAPTOP, NARROW = {"width": 1366, "height": 768}, {"width": 420, "height": 800}


def overflow(page):
    """By how many pixels the page is wider and higher than its window."""
    return page.evaluate(
        "[document.documentElement.scrollWidth - innerWidth, document.documentElement.scrollHeight - innerHeight]"
    )


@with_trays
def test_a_tray_is_loaded_started_and_read(screen):
    page, controller = screen.page, screen.controller
    page.set_viewport_size(LAPTOP)
    tray = page.locator(".tray").first
    sockets = tray.locator(".socket")
    expect(tray.locator(".number")).to_have_text([str(number) for number in range(1, 17)])
    screen.scan("<b>=1+1")
    screen.scan("WRONG")
    page.keyboard.press("Delete")
    screen.scan("<b>=1+1")
    screen.shows("#message", "SCAN NOT TAKEN: <b>=1+1 is already in tray 1, socket 1")
    screen.scan("OPEN")
    screen.shows("#message", "<b>=1+1 was not taken. Check that OPEN is in socket 4.")
    sockets.nth(1).click()
    screen.scan("BAD")
    screen.shows("#prompt", "socket 5")
    expect(sockets.nth(4)).to_contain_text("NEXT")
    screen.shot("loading")
    for number in range(5, 17):
        screen.scan(f"A17-2026-{number:04}")
    screen.scan("")
    screen.shows("#prompt", "start tray 1")
    page.keyboard.type("HALF")
    page.keyboard.press("F4")
    screen.shows("#message", "still in the box")
    assert controller.view()["trays"][0]["stage"] == "loading"

    page.fill("#serial", "")
    controller.hold()
    page.keyboard.press("F4")
    expect(tray.locator(".status")).to_have_text("TESTING. Do not touch")
    expect(tray.locator("progress")).not_to_have_attribute("value", "0")
    expect(tray.locator("button:visible")).to_have_count(0)
    sockets.first.click()
    screen.scan("B")
    screen.shows("#prompt", "tray 2, socket 2")
    expect(tray).not_to_contain_text(re.compile("PASS|FAIL"))
    screen.shot("testing")

    controller.let_go()
    controller.settled()
    page.reload()
    expect(sockets.nth(0)).to_contain_text(re.compile(r"✓ PASS.*Bin 1\s+<b>=1\+1"))
    expect(sockets.nth(1)).to_contain_text(re.compile(r"✗ FAIL.*Bin 2\s+BAD\s+VCU"))
    expect(sockets.nth(2)).to_contain_text("not scanned")
    expect(sockets.nth(3)).to_contain_text("Reseat the chip")
    expect(tray.locator(".status")).to_have_text("✓ PASS 13 ✗ FAIL 2")
    screen.shot("verdicts")
    assert overflow(page) == [0, 0]
    page.set_viewport_size(NARROW)
    screen.shot("narrow")
    assert overflow(page)[0] == 0
    page.set_viewport_size(LAPTOP)

    page.keyboard.press("ArrowUp")
    page.keyboard.press("ArrowRight")
    screen.shows("#prompt", "tray 1, socket 2")
    screen.scan("BAD")
    screen.shows("#message", "RETEST? BAD was tested before: FAIL, bin 2. Sort the other chips first")
    expect(sockets.first).to_have_css("background-color", GREY)
    screen.shot("retest")
    page.keyboard.press("Enter")
    expect(tray.locator(".status")).to_have_text("Loading: 1 of 16 scanned")
    expect(tray).not_to_contain_text(re.compile("PASS|FAIL"))


@with_trays
def test_a_stopped_tray_its_notices_and_a_lost_server(screen):
    page, controller = screen.page, screen.controller
    page.set_viewport_size(LAPTOP)
    tray = page.locator(".tray").first
    controller.hold()
    for number in range(16):
        screen.scan(f"A{number}")
    screen.shows("#prompt", "start tray 1")
    tray.locator(".start").click()
    controller.until(lambda view: view["trays"][0]["progress"])
    controller.say("<i>Look at the fixture")
    screen.shows("#notices", "<i>Look at the fixture")
    page.keyboard.press("Escape")
    expect(tray.locator(".socket").last).to_contain_text(re.compile("NOT TESTED.*DO NOT SHIP", re.DOTALL))
    screen.shot("stopped")
    page.keyboard.press("F2")
    screen.shows("#prompt", "Serial for tray 2")
    tray.locator(".clear").click()
    screen.shows("#prompt", "Serial for tray 1, socket 1")
    expect(tray).not_to_contain_text("NOT TESTED")
    expect(page.locator("#serial")).to_be_focused()
    screen.server.close()
    expect(tray.locator(".socket").first).to_have_css("background-color", GREY)
