"""The dashboard of a history: that every part shows the same tick, with the API's figures."""

import itertools
import random
import re
from datetime import UTC, datetime, timedelta
from urllib.parse import urlencode

import pytest
from conftest import IN_BROWSER, ask, drawn, saved, saved_rows, tab_to, tiestream, until
from playwright.sync_api import expect

START = datetime(2024, 1, 1, tzinfo=UTC)
pytestmark = IN_BROWSER


def iso(hours):
    return (START + timedelta(hours=hours)).strftime("%Y-%m-%dT%H:%M:%SZ")


def explore(start, tmp_path, rows, flags):
    (tmp_path / "in.csv").write_text("\n".join(["src,dst,time", *(f"{a},{b},{iso(at)}" for a, b, at in rows)]))
    server = start(f"explore {tmp_path}/in.csv {flags}")
    until(lambda: ask(server, "status")["has_ended"])
    return server


@pytest.fixture
def office(start, tmp_path):
    """Four teams of ten talk mostly among themselves for 30 days. On the 25th, a0 starts to talk to everybody."""
    chance, people = random.Random(1), [f"{team}{at}" for team in "abcd" for at in range(10)]
    (tmp_path / "people.csv").write_text("\n".join(["id,team", *(f"{it},team {it[0]}" for it in people)]))
    rows = []
    for hour in range(30 * 24):
        for one in chance.sample(people, 12):
            others = [it for it in people if it != one and (it[0] == one[0] or chance.random() < 0.01)]
            rows.append((one, chance.choice(others), hour + 0.5))
        rows += [("a0", other, hour + 0.5) for other in chance.sample(people[1:], 4 * (hour >= 24 * 24))]
    return explore(start, tmp_path, rows, f"--window 1d --slide 6h --nodes {tmp_path}/people.csv --group-by team")


def shows(page, tick):
    expect(page.locator("#caption")).to_have_attribute("data-at", tick)
    until_then = tick.replace("T", " ").removesuffix(":00Z").removesuffix(" 00:00")
    expect(page.locator("#when")).to_contain_text(f"to {until_then} UTC")


def test_any_way_to_a_time_shows_one_tick_and_a_step_is_one_tick(start, page, tmp_path):
    hours = [hour for hour in range(6200) if not 3000 <= hour < 3500]
    server = explore(start, tmp_path, [("a", f"n{hour % 50}", hour + 0.5) for hour in hours], "--window 1d --slide 1h")
    seconds = int(START.timestamp())
    for at, hour in [(iso(1001), 1001), (iso(1002)[:-1], 1002), (seconds + 3600 * 1003 + 99, 1003)]:
        page.goto(f"{server.url}/#at={at}")
        shows(page, iso(hour))
    for _ in range(3):
        page.click("#later")
    shows(page, iso(1006))
    page.fill("#time", "2024-01-02 14:30")
    page.press("#time", "Enter")
    shows(page, iso(38))
    for at, says in [("2023-01-01", "has no tick as early as"), ("soon", "is no time"), (iso(3200), "no tie")]:
        page.goto(f"{server.url}/#at={at}")
        expect(page.locator("#why-empty")).to_contain_text(says)
        assert drawn(page, "places") == []

    box, places = page.locator("#scrub").bounding_box(), []
    page.mouse.move(box["x"] + 0.45 * box["width"], box["y"] + 5)
    page.mouse.down()
    for percent in range(46, 60):
        page.mouse.move(box["x"] + percent * box["width"] / 100, box["y"] + 5)
        expect(page.locator("#scrub")).to_have_attribute("aria-valuenow", str(percent))
        places.append(page.url)
    assert places == sorted(set(places))


def test_every_figure_is_the_apis_in_random_states(office, page):
    chance = random.Random(2)
    for _ in range(25):
        at, node = iso(chance.uniform(6, 720)), chance.choice(["", "", "a0", "c3"])
        label, weight = chance.choice(["strong", "weak", "all"]), chance.choice([0, 0, 2])
        role = "" if node else chance.choice(["", "", "spanner", "broker"])
        page.goto(
            f"{office.url}/#" + urlencode({"at": at, "node": node, "labels": label, "weight": weight, "role": role})
        )
        tick = ask(office, "graphs/default/windows", at=at, limit=5000)["windows"][-1]
        shows(page, tick["window_end"])
        churn, share = (
            tick["turned_strong"] + tick["turned_weak"],
            int(100 * tick["strong_edges"] / tick["edges"] + 0.5),
        )
        figures = [f"{tick['events']:,}", f"{tick['edges']}", f"{share}%", f"{churn}"]
        expect(page.locator("#figures dd")).to_have_text(figures)
        size = f"{tick['edges']} ties among {tick['nodes']} nodes, {tick['strong_edges']} of them strong."
        expect(page.locator("#caption")).to_contain_text(size)

        holders = {it: ask(office, "graphs/default/roles", role=it, at=at) for it in ["spanner", "broker", "effector"]}
        around = {node} if node else role and {it["node"] for it in holders[role]["nodes"]}
        ties = ask(office, "graphs/default/ties", at=at, limit=5000)["ties"]
        passing = {(it["a"], it["b"]) for it in ties if label in (it["label"], "all") and it["weight"] >= weight}
        own = {ends for ends in passing if around == "" or around & set(ends)}
        expect(page.locator("#caption")).to_contain_text(re.compile(rf"(Drawn: {len(own)}|has no) "))
        rows = {tuple(sorted([row["a"], row["b"]])) for row in saved_rows(page)}
        assert own <= rows <= (passing if node else own)
        lines = [it for it in drawn(page, "lines") if it["kind"] != "left" or label != "strong"]
        assert {tuple(sorted([it["source"], it["target"]])) for it in lines} == rows
        if node:
            listed = ask(office, f"graphs/default/nodes/{node}/ties", at=at, limit=12)["ties"]
            texts = [f"{it['node']}{it['label']} · {it['weight']:g}" for it in listed]
            expect(page.locator("#ties .go")).to_have_text(texts)
        for name, found in {} if node else holders.items():
            expect(page.locator(f"#{name}s .go")).to_have_text([it["node"] + it["why"] for it in found["nodes"][:12]])
            expect(page.locator(f"#{name}s-note")).to_have_text(found["says"])


def test_more_ties_than_are_drawn_are_all_saved_and_the_caption_says_so(start, page, tmp_path):
    server = explore(start, tmp_path, [(a, b, 0.5) for a, b in itertools.combinations(range(120), 2)], "--window 1d")
    page.goto(f"{server.url}/#labels=all")
    expect(page.locator("#caption")).to_contain_text("Drawn: 6,000 of the 7,140 ties. CSV saves them all.")
    assert len(saved_rows(page)) == 7140


def test_folding_heeds_the_filters_and_an_open_community_follows_its_member(office, page):
    page.goto(f"{office.url}/#at={iso(240)}&fold=yes")
    expect(page.locator("#caption")).to_contain_text("communities")
    names, rows = set(page.locator("#communities .go").all_text_contents()), saved_rows(page)
    assert {row[end] for row in rows for end in ["community_a", "community_b"]} <= names
    page.select_option("#labels", "strong")
    expect(page.locator("#caption")).to_contain_text("strong ties between them")
    assert sum(int(row["ties"]) for row in saved_rows(page)) == sum(int(row["strong_ties"]) for row in rows)
    page.click("#communities .go")
    hub = page.url.partition("community=")[2]
    for hour in range(246, 300, 6):
        page.click("#later")
        shows(page, iso(hour))
        members = [dot["id"] for dot in drawn(page, "places")]
        assert hub in members and sum(it[0] == hub[0] for it in members) > 5


def test_an_effectors_cascade_says_why_it_may_be_smaller_than_its_credit(start, page, tmp_path):
    tiestream("generate forum --events 3000 --output in", tmp_path)
    page.goto(start(f"explore {tmp_path}/in --window 1d").url)
    page.locator("#effectors .go").first.click()
    page.get_by_role("button", name="Effector: its cascade").click()
    expect(page.locator("#reasons-note")).to_contain_text("What it accounts for can be more")


def test_a_png_has_the_date_and_the_legend(office, page):
    page.goto(f"{office.url}/#at={iso(240)}")
    shows(page, iso(240))
    page.evaluate("""() => {
        const [own, canvas] = [CanvasRenderingContext2D.prototype.fillText, CanvasRenderingContext2D.prototype];
        window.written = "";
        canvas.fillText = function (...given) {
            if (!this.canvas.isConnected) window.written += given[0];
            own.apply(this, given);
        };
    }""")
    assert int.from_bytes(saved(page, "png")[20:24]) > page.locator("#drawing").bounding_box()["height"]
    assert all(text in page.evaluate("written") for text in ["As of 2024-01-11 UTC", "team a", "Strong"])


@pytest.mark.parametrize(("width", "height"), [(932, 400), (390, 800)])
def test_a_phone_has_a_picture_and_a_finger_scrolls_past_it(width, height, office, page):
    page.set_viewport_size({"width": width, "height": height})
    page.goto(f"{office.url}/#at={iso(240)}")
    shows(page, iso(240))
    assert page.locator("#drawing").bounding_box()["height"] >= 250
    assert min(page.locator("#later").bounding_box()[side] for side in ["width", "height"]) >= 40
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    touch = page.context.new_cdp_session(page)
    for part in ["#scrub", "#drawing"]:
        page.locator(part).evaluate("it => it.scrollIntoView({block: 'center'})")
        box, before = page.locator(part).bounding_box(), page.evaluate("scrollY")
        x, y, by = box["x"] + 20, box["y"] + box["height"] / 2, 12 if before > 50 else -12
        for step, kind in enumerate(["touchStart", *["touchMove"] * 6, "touchEnd"]):
            points = [] if kind == "touchEnd" else [{"x": x, "y": y + by * step}]
            touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        until(lambda before=before: page.evaluate("scrollY") != before)
    assert page.url.endswith(iso(240))


def test_a_finding_is_listed_marked_and_shown_before_and_after(office, page):
    found = ask(office, "graphs/default/findings")["findings"]
    page.goto(office.url)
    expect(page.locator("#findings .name")).to_have_text([it["text"] for it in found[:4]])
    expect(page.locator("#marks button")).to_have_count(len({it["window_end"] for it in found}))
    page.goto(f"{office.url}/#node=a0")
    it = next(it for it in found if "a0" in it["nodes"])
    tab_to(page, page.locator("#own-findings .go").first)
    page.keyboard.press("Enter")
    expect(page.locator("#finding-text")).to_have_text(it["text"])
    for side, at in [("before", it["since"]), ("after", it["window_end"])]:
        page.select_option("#side", side)
        expect(page.locator("#caption")).to_have_attribute("data-at", at)
        ties = [(a, ask(office, f"graphs/default/nodes/{a}/ties", at=at)["ties"]) for a in it["nodes"]]
        weights = {frozenset([a, tie["node"]]): tie["weight"] for a, own in ties for tie in own}
        rows = {frozenset([row["a"], row["b"]]): float(row[f"weight_{side}"]) for row in saved_rows(page)}
        assert {ends: weight for ends, weight in rows.items() if weight} == weights


def test_the_matrix_a_pairs_connectors_and_its_trend_are_the_apis(office, page):
    def pair(at):
        pairs = ask(office, "graphs/default/groups", at=at)["pairs"]
        return next((it for it in pairs if (it["a"], it["b"]) == ("team a", "team b")), {"weight": 0})

    page.goto(f"{office.url}/#at={iso(696)}")
    page.click("#show-groups")
    tab_to(page, page.get_by_role("button", name=f"team a and team b: weight {pair(iso(696))['weight']:g}"))
    page.keyboard.press("Enter")
    expect(page.locator("#connectors .name")).to_have_text([it["node"] for it in pair(iso(696))["connectors"]])
    expect(page.locator("#trend-note")).to_have_text(re.compile(r"The highest is .*\d\.$"))
    points = page.locator("#trend circle").evaluate_all("all => all.map(it => [it.dataset.at, +it.dataset.weight])")
    assert len(points) > 20 and all(pair(at)["weight"] == weight for at, weight in points)


def test_a_finding_stops_play_and_the_keyboard_keeps_its_place_through_time(office, page):
    page.goto(f"{office.url}/#at={iso(24)}")
    page.click("#play")
    page.locator("#spanners .go").first.focus()
    page.wait_for_url(lambda url: "2024-01-03" in url)
    expect(page.locator("#spanners .go").first).to_be_focused()
    page.locator("#findings .go").first.click()
    expect(page.locator("#play")).to_have_text("Play")
    expect(page.locator("#finding-text")).to_be_visible()
    page.goto(f"{office.url}/#at=2020-01-01")
    page.press("#offers button", "Enter")
    expect(page.locator("#scrub")).to_be_focused()


def test_an_address_that_asks_for_something_far_or_absent_is_answered(office, page):
    last = ask(office, "graphs/default/nodes/a0/ties", at=iso(696))["ties"][20:]
    other = next(it["node"] for it in last if it["label"] == "weak")
    for address, part, says in [
        (f"node=a0&why=weak&other={other}", ".why", "Making this tie"),
        ("show=groups&a=foo&b=team a", "#connectors-note", "foo has no tie in this window."),
        ("node=a0&why=reach&other=a0", "#reach-note", "A path needs two nodes"),
    ]:
        page.goto(f"{office.url}/#at={iso(696)}&{address}")
        expect(page.locator(part)).to_contain_text(says)
