"""The dashboard's main paths, and the report's page, in headless Chromium."""

import itertools

import pytest
from conftest import IN_BROWSER, ask, drawn, saved, saved_rows, tab_to, tiestream
from playwright.sync_api import expect

MARKUP = "<img src=x onerror=alert(1)>"
SIDES = [("left", "right"), ("top", "bottom")]
pytestmark = IN_BROWSER


def test_a_node_is_found_followed_and_shown_as_text(start, page):
    daemon = start("run --window 1h --slide 1s --every 1s --lateness 0s")
    daemon.send("src,dst,time", "ann,bob,1", "ann,bob,1", f"bob,{MARKUP},1", "x,y,2")
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(daemon.url)
    expect(page.locator("#caption")).to_contain_text("ties among")

    page.fill("#search-query", "nobody")
    expect(page.locator("#search-note")).to_have_text("No node matches.")
    page.fill("#search-query", "bo")
    page.click("#search-matches button")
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
    assert all(url.startswith(daemon.url) for url in requests)


def test_an_answer_that_is_older_than_the_window_shows_its_own_date(start, page):
    daemon = start("run --window 1h --slide 1s --every 1m --lateness 0s --idle never")
    daemon.send("src,dst,time", "ann,bob,1", "bob,cat,2", "x,y,100", "x,y,101")
    page.goto(daemon.url)
    expect(page.locator("#status")).to_contain_text("1970-01-01 00:01:41 UTC")
    for analysis in ["spanners", "brokers", "effectors"]:
        expect(page.locator(f"#{analysis}-date")).to_have_text("As of 1970-01-01 00:01 UTC")


@pytest.fixture
def story(tmp_path):
    """Bob is closest to Ann in January and to the markup in February. Fourteen others call him once."""
    days = {"ann": ["01-01", "01-01", "01-02", "02-01"], MARKUP: ["01-02", "02-01", "02-01", "02-02"]}
    rows = [f"bob,{other},2024-{day}" for other, dates in days.items() for day in dates]
    rows += [f"=x{number},bob,2024-02-02" for number in range(14)]
    (tmp_path / "calls.csv").write_text("\n".join(["src,dst,time", *rows]))
    (tmp_path / "people.csv").write_text(f"id,name,<b>team\nbob,Robert <i>,{MARKUP}\nann,,sales\n")
    return f"{tmp_path}/calls.csv --nodes {tmp_path}/people.csv --window 7d"


def test_history_is_explored_by_keyboard_and_markup_stays_text(story, start, page):
    page.goto(start(f"explore {story} --set spanners.k=1").url)
    expect(page.locator("#caption")).to_contain_text("16 ties among 17 nodes")
    expect(page.locator("#legend")).to_contain_text(MARKUP)
    tab_to(page, page.locator("#scrub"))
    page.keyboard.press("Home")
    page.keyboard.press("ArrowRight")
    expect(page.locator("#when")).to_have_text("2023-12-27 to 2024-01-03 UTC")
    expect(page.locator("#caption")).to_contain_text("2 ties among 3 nodes")

    tab_to(page, page.locator("#search-query"))
    page.keyboard.type("robert")
    page.keyboard.press("Enter")
    expect(page.locator("#node")).to_have_text("Robert <i>")
    expect(page.locator("#about")).to_have_text(f"bob · <b>team: {MARKUP}")
    expect(page.locator("#ties .go")).to_have_text(["annstrong · 3", f"{MARKUP}weak · 1"])
    expect(page.locator("#story .go").first).to_have_text("ann4 contacts, first strong 2024-01-02")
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
    assert page.locator("img, b, bdi i").count() == 0


def test_the_picture_plays_keeps_its_places_filters_folds_and_is_saved(story, start, page):
    def places():
        return {dot["id"]: (dot["x"], dot["y"]) for dot in drawn(page, "places")}

    page.goto(start(f"explore {story}").url + "/#at=2024-01-02T00:00:00Z")
    expect(page.locator("#caption")).to_have_attribute("data-at", "2024-01-02T00:00:00Z")
    saved(page, "png")
    before = places()
    page.click("#later")
    expect(page.locator("#caption")).to_have_attribute("data-at", "2024-01-03T00:00:00Z")
    assert saved(page, "png").startswith(b"\x89PNG") and before.items() < places().items()
    page.click("#play")
    expect(page.locator("#caption")).to_have_attribute("data-at", "2024-02-03T00:00:00Z")
    page.select_option("#labels", "weak")
    expect(page.locator("#play")).to_have_text("Play")
    with page.expect_response(lambda response: "min_weight=1" in response.url):
        page.fill("#weight", "1")
        page.press("#weight", "Enter")
    rows = saved_rows(page)
    assert {row["label"] for row in rows} == {"weak"} and "'=x0" in {row["a"] for row in rows}
    page.click("#fold")
    page.click("#communities .go")
    expect(page.locator("#fold")).to_have_text("All communities")
    expect(page.locator("#caption")).to_contain_text("within the community of")
    assert "community=" in page.url


def test_a_report_is_one_page_in_which_markup_stays_text(story, page, tmp_path):
    tiestream(f"report {story} --output {tmp_path}/report.html")
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("body")).to_contain_text(f"{MARKUP} and Robert <i>")
    assert page.locator(".plots svg").count() == 4 and page.locator(".picture circle, .picture .spanner").count() == 17
    assert page.locator("img, b, script").count() == 0 and len(requests) == 1


def test_a_reports_names_do_not_overprint_and_a_time_in_a_gap_is_explained(page, tmp_path):
    hubs = [f"a spanner with a long name {hub}" for hub in range(10)]
    rows = [f"{a},{b},2024-01-01" for a, b in itertools.combinations(hubs, 2)]
    rows += [f"{hub},{at} {leaf},2024-01-01" for at, hub in enumerate(hubs) for leaf in range(12)]
    (tmp_path / "in.csv").write_text("\n".join(["src,dst,time", *rows, "x,y,2024-03-01"]))
    tiestream("report in.csv --window 30d --slide 1d --at 2024-01-20 --output report.html", tmp_path)
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("body")).to_contain_text("so it is the one at 2024-01-20")
    boxes = page.locator(".picture text").evaluate_all("all => all.map(it => it.getBoundingClientRect().toJSON())")
    assert len(boxes) > 3
    for one, other in itertools.combinations(boxes, 2):
        assert any(one[far] <= other[near] or other[far] <= one[near] for near, far in SIDES)


def explore(start, tmp_path, rows, flags="", header="src,dst,time"):
    (tmp_path / "in.csv").write_text("\n".join([header, *rows]))
    return start(f"explore {tmp_path}/in.csv --window 7d {flags}")


def test_a_search_opens_the_one_that_was_meant(start, page, tmp_path):
    names = {"a": "Anna Smith", "j": "José Núñez", **{f"n{at}": f"Joanna Smith{at or ''}" for at in range(20)}}
    (tmp_path / "people.csv").write_text("\n".join(["id,name", *map(",".join, names.items())]))
    rows = [f"{a},{b},2024-01-01" for a, b in [("a", "j"), *itertools.combinations(list(names)[2:], 2)]]
    page.goto(explore(start, tmp_path, rows, f"--nodes {tmp_path}/people.csv").url)
    for words, node in [("Anna Smith", "a"), ("jose", "j"), ("anna smith ", "a"), ("nunez José", "j")]:
        page.fill("#search-query", words)
        page.press("#search-query", "Enter")
        expect(page.locator("#node")).to_have_text(names[node])


def test_a_reason_names_a_close_call_and_opens_in_sight(start, page, tmp_path):
    rows = ["bob,ann,2024-01-01"] * 10 + ["bob,cat,2024-01-01"] * 9 + [f"bob,x{at},2024-01-02" for at in range(14)]
    server = explore(start, tmp_path, rows)
    page.set_viewport_size({"width": 1000, "height": 620})
    page.goto(f"{server.url}/#node=bob&why=weak&other=cat")
    expect(page.locator(".why")).to_contain_text("close call")
    page.goto(f"{server.url}/#node=bob&why=weak&other=x0")
    expect(page.locator(".why")).to_contain_text("Making this tie (1)")
    expect(page.locator(".why")).not_to_contain_text("close call")
    page.goto(f"{server.url}/#node=ann")
    page.locator("#links .link").last.click()
    expect(page.locator("#links .why")).to_have_text("The two have 1 neighbour in common: bob.")
    expect(page.locator("#links .why")).to_be_in_viewport(ratio=0.9)


def test_dots_right_to_left_names_long_names_and_small_weights_are_shown_as_they_are(start, page, tmp_path):
    long = "somebody.with.a.long.address"
    ties = [("..", "שרה", 5), ("..", "דוד", 0.001), ("..", long, 1), (".", "x", 7)]
    rows = [f"{a},{b},2024-01-0{day},{weight},.." for a, b, weight in ties for day in (1, 3)]
    server = explore(start, tmp_path, [*rows, "p,q,2024-01-01,1,g"], "--weight sum", "src,dst,time,weight,graph")
    page.goto(f"{server.url}/#graph=..&node=..&why=weak&other=דוד&at=2024-01-02")
    expect(page.locator("#ties .go")).to_have_text(["שרהstrong · 5", f"{long}weak · 1", "דודweak · 0.001"])
    first, second = (page.locator(".why bdi", has_text=name).bounding_box() for name in ["שרה", "דוד"])
    assert (first["y"], first["x"]) < (second["y"], second["x"])
    assert page.locator("#story .name", has_text=long).evaluate("it => it.scrollWidth <= it.clientWidth")
    expect(page.locator("#story-note")).not_to_contain_text("dark")
    page.goto(f"{server.url}/#graph=..&node=.&at=2024-01-02")
    expect(page.locator("#ties .go")).to_have_text(["xstrong · 7"])


def test_whom_a_node_could_reach_and_the_path_to_another_by_keyboard(start, page, tmp_path):
    rows = ["early,cat,2024-01-01T08:00", "ann,bob,2024-01-01T09:00", "bob,cat,2024-01-01T10:00"]
    server = explore(start, tmp_path, rows, "--slide 1d")
    page.goto(f"{server.url}/#node=ann")
    tab_to(page, page.locator("#reach-button"))
    page.keyboard.press("Enter")
    expect(page.locator("#reach-note")).to_contain_text("ann could have reached 2 nodes")
    assert ask(server, "graphs/default/nodes/ann/reach")["reached"] == 2
    expect(page.locator("#caption")).to_contain_text("could have reached")
    assert {(it["source"], it["target"]) for it in drawn(page, "lines")} == {("ann", "bob"), ("bob", "cat")}
    tab_to(page, page.locator("#target-query"))
    page.keyboard.type("cat")
    page.keyboard.press("Enter")
    expect(page.locator("#reach .go")).to_have_text(["ann → bob2024-01-01 09:00", "bob → cat2024-01-01 10:00"])
    page.fill("#target-query", "early")
    page.keyboard.press("Enter")
    expect(page.locator("#reach-note")).to_contain_text("Nothing could have passed from ann to early")
