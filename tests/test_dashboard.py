"""The dashboard in headless Chromium."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

MARKUP = "<img src=x onerror=alert(1)>"
# Chromium resolves no name, so that its own background requests stay on this machine too.
OFFLINE = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"

expect.set_options(timeout=60_000)
# Chromium's renderer can crash, rarely. Only that earns one more try.
pytestmark = pytest.mark.flaky(reruns=1, only_rerun="(Target|Page) crashed")


@pytest.fixture
def page():
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=[OFFLINE, "--no-proxy-server"])
        yield browser.new_page()
        browser.close()


def test_a_node_is_found_followed_and_shown_as_text(start, page):
    daemon = start("run --window 1h --slide 1s --every 1s --lateness 0s")
    daemon.send("src,dst,time", "ann,bob,1", "ann,bob,1", f"bob,{MARKUP},1", "x,y,2")
    requests, troubles = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: troubles.append(error))
    page.on("dialog", lambda dialog: troubles.append(dialog.message))
    page.goto(daemon.url)
    expect(page.locator("#caption")).to_contain_text("ties among")

    page.fill("#query", "nobody")
    expect(page.locator("#matches")).to_be_visible()
    assert "No node" in page.locator("#matches").evaluate("list => getComputedStyle(list, '::after').content")
    page.fill("#query", "bo")
    page.click("#matches button")
    ties = page.locator("#ties button")
    expect(ties).to_have_text(["annstrong · 2", f"{MARKUP}weak · 1"])
    daemon.send(*[f"bob,{MARKUP},600"] * 9, "x,y,601")
    expect(ties).to_have_text([f"{MARKUP}strong · 10", "annweak · 2"])
    ties.first.click()
    expect(page.locator("#node")).to_have_text(MARKUP)
    expect(page.locator("#links bdi")).to_contain_text(["ann"])
    page.reload()
    expect(page.locator("#node")).to_have_text(MARKUP)
    page.go_back()
    expect(page.locator("#node")).to_have_text("bob")
    assert page.locator("img").count() == 0
    assert troubles == []
    assert all(url.startswith(daemon.url) for url in requests)


def test_a_token_unlocks_the_page(start, page):
    daemon = start("run --window 1h --slide 1s --lateness 0s --set http.token=s3cr3t")
    daemon.send("src,dst,time", "ann,bob,1", "x,y,2")
    page.goto(daemon.url)
    page.fill("#token", "s3cr3t")
    page.press("#token", "Enter")
    expect(page.locator("#caption")).to_contain_text("ties among")


def test_an_answer_that_is_older_than_the_window_shows_its_own_date(start, page):
    daemon = start("run --window 1h --slide 1s --every 1m --lateness 0s --idle never")
    daemon.send("src,dst,time", "ann,bob,1", "bob,cat,2", "x,y,100", "x,y,101")
    page.goto(daemon.url)
    expect(page.locator("#status")).to_contain_text("1970-01-01 00:01:41 UTC")
    for analysis in ["spanners", "brokers", "effectors"]:
        expect(page.locator(f"#{analysis}-date")).to_have_text("As of 1970-01-01 00:01:00 UTC")
