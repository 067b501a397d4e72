"""The dashboard of a daemon, from each of its states to the next."""

import json
import re
import signal

from conftest import IN_BROWSER, ask, drawn, free_port, metric, tiestream, until
from playwright.sync_api import expect

LIVE = "run --window 1h --slide 1m --lateness 0s --idle never"
pytestmark = IN_BROWSER


def send(daemon, *events):
    daemon.send(*(json.dumps(dict(zip(["graph", "src", "dst", "time"], it.split(), strict=True))) for it in events))


def is_in(page, state):
    expect(page.locator("body")).to_have_attribute("data-state", state)


def stop(daemon):
    daemon.process.terminate()
    daemon.process.wait()


def test_a_restart_shows_the_restored_window_of_each_graph_with_its_new_legend(start, page, tmp_path):
    flags = f"run --window 1d --lateness 0s --idle never --state-dir {tmp_path}/state --listen 127.0.0.1:{free_port()}"
    for team in ["sales", "legal"]:
        (tmp_path / team).write_text(f"id,team\nann,{team}\nbob,{team}\n")
    daemon = start(f"{flags} --nodes {tmp_path}/sales --group-by team")
    send(daemon, *["a ann bob 1"] * 500, "b x y 2", "b v w 3", "b v w 7200")
    page.goto(daemon.url)
    expect(page.locator("#legend")).to_contain_text("sales")
    stop(daemon)
    is_in(page, "unreachable")
    expect(page.locator("#content")).to_be_hidden()
    start(f"{flags} --nodes {tmp_path}/legal --group-by team")
    expect(page.locator("#caption")).to_contain_text("As of 1970-01-01 02:00 UTC. 1 tie among 2 nodes")
    expect(page.locator("#legend")).to_contain_text("legal")
    expect(page.locator("#status")).to_contain_text("· 0 events a second")
    page.select_option("#graphs", "b")
    expect(page.locator("#caption")).to_contain_text("2 ties among 4 nodes")
    assert {dot["id"] for dot in drawn(page, "places")} == set("xyvw")


def test_a_quiet_graph_is_empty_and_the_others_are_offered(start, page):
    daemon = start(LIVE)
    send(daemon, "a ann bob 1", "b x y 2", "b x y 61")
    page.goto(daemon.url)
    is_in(page, "tick")
    send(daemon, "b x y 2000", "b x y 3700", "b x y 3800")
    expect(page.locator("#why-empty")).to_have_text(
        "The graph a has had no tie in its window since 1970-01-01 01:01 UTC."
    )
    expect(page.locator("#csv")).to_be_disabled()
    expect(page.locator("#graphs option")).to_have_text(["a (quiet)", "b"])
    assert drawn(page, "places") == []
    page.click("#offers button")
    expect(page.locator("#caption")).to_contain_text("1 tie among 2 nodes")
    send(daemon, "c p q 6000", "c p q 7500", "c p q 7600")
    expect(page.locator("#why-empty")).to_contain_text("The graph b has had no tie in its window since")
    expect(page.locator("#graphs")).to_be_visible()


def test_it_says_what_it_is_waiting_for(start, page):
    daemon = start(f"{LIVE} --every 1h")
    page.goto(daemon.url)
    expect(page.locator("#notice")).to_have_text("No event has come yet.")
    daemon.send("src,dst,time", "ann,ann,1")
    expect(page.locator("#notice")).to_contain_text("No row could be used so far: 1 skipped, most as")
    daemon.send("ann,bob,1")
    expect(page.locator("#notice")).to_contain_text("1 event so far. The first tick is at 1970-01-01 00:01 UTC")
    daemon.send("ann,bob,61")
    expect(page.locator("#spanners-note")).to_contain_text("The next is at 1970-01-01 01:00 UTC")


def test_a_daemon_that_hangs_or_a_proxy_that_fails_takes_the_picture_away(start, page):
    daemon = start(LIVE)
    send(daemon, "a ann bob 1", "a ann bob 61")
    page.goto(daemon.url)
    is_in(page, "tick")
    daemon.process.send_signal(signal.SIGSTOP)
    expect(page.locator("#notice")).to_contain_text("The server has stopped answering.")
    expect(page.locator("#status")).to_have_text("Not connected")
    daemon.process.send_signal(signal.SIGCONT)
    is_in(page, "tick")
    page.route("**/v1/**", lambda route: route.fulfill(status=502, body="<h1>Bad Gateway</h1>"))
    expect(page.locator("#notice")).to_contain_text("something in front of it answers 502")
    expect(page.locator("#content")).to_be_hidden()


def test_a_token_is_answered_and_a_locked_page_shows_nothing(start, page):
    assert "character number 1" in tiestream("run --set http.token=\u201cs3cr3t", code=2, text="").stderr
    flags = f"{LIVE} --listen 127.0.0.1:{free_port()} --set http.token="
    daemon = start(f"{flags}s3cr3t")
    send(daemon, "a ann bob 1", "a ann bob 61")
    page.goto(daemon.url)
    for token, reply in [("wrong", "not accepted"), ("\u201cs3cr3t", "curly quote")]:
        page.fill("#token", token)
        page.press("#token", "Enter")
        expect(page.locator("#refusal")).to_contain_text(reply)
    page.fill("#token", "s3cr3t")
    page.press("#token", "Enter")
    expect(page.locator("#caption")).to_contain_text("1 tie among")
    stop(daemon)
    daemon = start(f"{flags}other")
    is_in(page, "locked")
    stop(daemon)
    is_in(page, "unreachable")
    assert not re.search(r"\bann\b|1 tie", page.locator("body").text_content())


def test_a_daemon_that_keeps_its_past_goes_back_and_returns(start, page, tmp_path):
    keeping, forgetful = start(f"{LIVE} --state-dir {tmp_path}/state --keep 1d"), start(LIVE)
    for daemon in [keeping, forgetful]:
        send(daemon, *(f"a ann n{minute} {60 * minute + 1}" for minute in range(5)))
        until(lambda daemon=daemon: metric(daemon, "events_total") == 5 and ask(daemon, "graphs/a"))
    page.goto(f"{forgetful.url}/#at=1970-01-01T00:02:00Z")
    expect(page.locator("#why-empty")).to_contain_text("start the daemon with --keep")
    page.goto(keeping.url)
    expect(page.locator("#caption")).to_contain_text("4 ties among")
    page.click("#earlier")
    expect(page.locator("#caption")).to_contain_text("As of 1970-01-01 00:03 UTC. 3 ties among")
    send(keeping, "a ann n5 301")
    expect(page.locator("#status")).to_contain_text("00:05 UTC")
    expect(page.locator("#caption")).to_contain_text("3 ties among")
    page.click("#now")
    expect(page.locator("#caption")).to_contain_text("5 ties among")


def test_a_history_that_is_ahead_after_a_crash_is_not_taken_for_the_present(start, page, tmp_path):
    flags = f"{LIVE} --state-dir {tmp_path}/state --keep 1d"
    for minutes, how in [(range(3), signal.SIGTERM), (range(3, 8), signal.SIGKILL)]:
        daemon = start(flags)
        send(daemon, *(f"a ann n{minute} {60 * minute + 1}" for minute in minutes))
        page.goto(daemon.url)
        expect(page.locator("#caption")).to_contain_text(f"{minutes[-1]} ties among")
        daemon.process.send_signal(how)
        daemon.process.wait()
    daemon = start(flags)
    page.goto(daemon.url)
    expect(page.locator("#caption")).to_contain_text("ties among")
    present = ask(daemon, "graphs/a")
    expect(page.locator("#figures dd").nth(1)).to_have_text(str(present["edges"]))
    assert present["window_end"] < ask(daemon, "graphs/a/windows")["windows"][-1]["window_end"]


def test_a_roles_reasons_have_the_date_of_their_round(start, page):
    daemon = start(f"{LIVE} --every 10m")
    send(daemon, "a ann bob 1", "a bob cat 2", "a bob cat 700", "a bob cat 800")
    page.goto(f"{daemon.url}/#node=bob&why=broker")
    expect(page.locator("#reasons-date")).to_have_text("As of 1970-01-01 00:10 UTC")
