"""The dashboard in headless Chromium."""

import csv
import shutil

import pytest
from conftest import tiestream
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
    ties = page.locator("#ties .go")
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


@pytest.fixture
def story(tmp_path):
    """Bob is closest to Ann in January and to the markup in February. Fourteen others call him once."""
    days = {"ann": ["01-01", "01-01", "01-02", "02-01"], MARKUP: ["01-02", "02-01", "02-01", "02-02"]}
    rows = [f"bob,{other},2024-{day}" for other, dates in days.items() for day in dates]
    rows += [f"=x{number},bob,2024-02-02" for number in range(14)]
    (tmp_path / "calls.csv").write_text("\n".join(["src,dst,time", *rows]))
    (tmp_path / "people.csv").write_text(f"id,name,<b>team\nbob,Robert <i>,{MARKUP}\nann,,sales\n")
    return f"{tmp_path}/calls.csv --nodes {tmp_path}/people.csv --window 7d"


def watch(page):
    troubles = []
    page.on("pageerror", lambda error: troubles.append(error))
    page.on("dialog", lambda dialog: troubles.append(dialog.message))
    return troubles


def tab_to(page, target):
    expect(target).to_be_visible()
    for _ in range(100):
        if target.evaluate("element => element === document.activeElement"):
            return
        page.keyboard.press("Tab")
    pytest.fail("the keyboard cannot reach it")


def test_history_is_explored_by_keyboard_and_markup_stays_text(story, start, page):
    troubles = watch(page)
    page.goto(start(f"explore {story} --set spanners.k=1").url)
    expect(page.locator("#caption")).to_contain_text("16 ties among 17 nodes")
    expect(page.locator("#groups")).to_contain_text(MARKUP)
    tab_to(page, page.locator("#scrub"))
    page.keyboard.press("Home")
    page.keyboard.press("ArrowRight")
    expect(page.locator("#when")).to_have_text("2023-12-27 to 2024-01-03 UTC")
    expect(page.locator("#caption")).to_contain_text("2 ties among 3 nodes")

    tab_to(page, page.locator("#query"))
    page.keyboard.type("robert")
    page.keyboard.press("Enter")
    expect(page.locator("#node")).to_have_text("Robert <i>")
    expect(page.locator("#about")).to_have_text(f"bob · <b>team: {MARKUP}")
    expect(page.locator("#ties .go")).to_have_text(["annstrong · 3", f"{MARKUP}weak · 1"])
    expect(page.locator("#story .go").first).to_have_text("ann4 contacts, strong in 1 spell from 2024-01-02")
    expect(page.locator("#story-roles")).to_contain_text("As spanner")
    tab_to(page, page.get_by_role("button", name="Show more of 16"))
    page.keyboard.press("Enter")
    expect(page.locator("#story .go")).to_have_count(16)

    tab_to(page, page.get_by_role("button", name=f"Why is the tie with {MARKUP} weak?"))
    page.keyboard.press("Enter")
    why = f"Robert <i> is strongly tied to ann (3), who has no tie with {MARKUP}."
    expect(page.locator(".why")).to_contain_text(why)
    page.reload()
    expect(page.locator(".why")).to_contain_text(why)
    page.get_by_role("button", name="Spanner: who depends on it").press("Enter")
    expect(page.locator("#reasons-note")).to_contain_text("it cuts off 1 node.")
    assert page.locator("img, b, bdi i").count() == 0 and troubles == []


def test_the_picture_plays_keeps_its_places_filters_folds_and_is_saved(story, start, page):
    def places():
        found = page.evaluate("import('./stage.js').then(({ drawing }) => drawing.places())")
        return {dot["id"]: (dot["x"], dot["y"]) for dot in found}

    def saved(kind):
        with page.expect_download() as download:
            page.click(f"#{kind}")
        return download.value.path().read_bytes()

    troubles = watch(page)
    page.goto(start(f"explore {story}").url + "/#at=2024-01-02T00:00:00Z")
    expect(page.locator("#caption")).to_have_attribute("data-at", "2024-01-02T00:00:00Z")
    saved("png")
    before = places()
    page.click("#later")
    expect(page.locator("#caption")).to_have_attribute("data-at", "2024-01-03T00:00:00Z")
    assert saved("png").startswith(b"\x89PNG") and before.items() < places().items()
    page.click("#play")
    expect(page.locator("#caption")).to_have_attribute("data-at", "2024-02-03T00:00:00Z")
    page.select_option("#labels", "weak")
    expect(page.locator("#play")).to_have_text("Play")
    with page.expect_response(lambda response: "min_weight=1" in response.url):
        page.fill("#weight", "1")
        page.press("#weight", "Enter")
    rows = list(csv.DictReader(saved("csv").decode().splitlines()))
    assert {row["label"] for row in rows} == {"weak"} and "'=x0" in {row["a"] for row in rows}
    page.click("#fold")
    page.click("#communities .go")
    expect(page.locator("#fold")).to_have_text("All communities")
    expect(page.locator("#caption")).not_to_contain_text("Each circle")
    assert page.url.partition("community=")[2].isdigit() and troubles == []


def test_a_report_is_one_page_in_which_markup_stays_text(story, page, tmp_path):
    tiestream(f"report {story} --output {tmp_path}/report.html")
    troubles, requests = watch(page), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("body")).to_contain_text(f"{MARKUP} and Robert <i>")
    assert page.locator(".plots svg").count() == 4 and page.locator(".picture circle, .picture .spanner").count() == 17
    assert page.locator("img, b, script").count() == 0 and troubles == [] and len(requests) == 1
