"""`--notify`, against a receiver on loopback."""

import email.utils
import http.server
import json
import shutil
import signal
import threading
import time
import zlib

import pytest
from conftest import ROOT, ask, free_port, metric, tiestream, until

DAY = 86_400
START = 1_700_006_400
FINDINGS = "run --window 1d --slide 1d --lateness 0s --idle never --analyses changes"
TIES = 'run --window 1h --slide 1s --lateness 0s --idle never --analyses none --set notify.when=.type=="tie"'
SECRET = "hooks/T0P-SECRET"


class Receiver(http.server.ThreadingHTTPServer):
    """`answer` gets the number of a request and its post, and returns the status and the headers."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.answer = lambda number, post: (200, {})
        self.requests, self.taken = [], []
        self.url = f"http://127.0.0.1:{self.server_port}/{SECRET}"

    def records(self):
        return [record for post in {post["id"]: post for post in self.taken}.values() for record in post["records"]]


class Handler(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        post = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.requests.append((time.time(), self.path, self.headers, post))
        status, headers = self.server.answer(len(self.server.requests), post)
        self.server.taken.extend([post] if status == 200 else [])
        self.send_response(status)
        for name, value in {"Content-Length": "0", **headers}.items():
            self.send_header(name, value)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def receiver():
    with Receiver() as server:
        threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.02}).start()
        yield server
        server.shutdown()


def surge(who):
    steady = [(START + at * 864, f"n{at % 9}", f"n{(at + 1) % 9}") for at in range(2000)]
    burst = [(START + 15 * DAY + at * 200, who, f"n{at % 3}") for at in range(1500)]
    usual = [(START + at * 8640, who, "n4") for at in range(200)]
    return [json.dumps({"src": src, "dst": dst, "time": time}) for time, src, dst in sorted(steady + burst + usual)]


def pairs(first, count):
    """Each makes one tie at a tick of its own, once the next has come."""
    return [json.dumps({"src": f"a{at}", "dst": f"b{at}", "time": START + at}) for at in range(first, first + count)]


def test_a_content_type_of_ones_own_is_the_only_one(receiver):
    flags = f"--notify {receiver.url} --set notify.headers=content-type=application/x-own"
    tiestream(f"{FINDINGS} {flags} --listen off", text="\n".join(surge("ann")))
    assert receiver.requests[0][2].get_all("Content-Type") == ["application/x-own"]


def test_each_rounds_findings_are_one_post_in_which_ids_stay_text(receiver):
    who = "<!channel> @here [x](http://x.example)"
    receiver.answer = lambda number, post: (503 if number % 2 else 200, {})
    flags = f"--notify {receiver.url} --set http.public_url=https://d.example/ --set notify.headers=X-Key=k3y"
    done = tiestream(f"{FINDINGS} {flags} --listen off --log-level trace", text="\n".join(surge(who)))
    findings = [it for it in done.records if it["type"] == "finding"]
    assert receiver.records() == findings and any(who in it["nodes"] for it in findings)
    assert [post["window_end"] for post in receiver.taken] == sorted({it["window_end"] for it in findings})
    for post in receiver.taken:
        *lines, link = post["text"].split("\n")
        assert post["link"] == f"https://d.example/#graph=default&at={post['window_end'].replace(':', '%3A')}"
        assert link == f"<{post['link']}|Open the dashboard>" and len(lines) == 1 + len(post["records"])
        assert not any(mark in line for line in lines for mark in ["<", "@h", "](", "://", "x.e"])
    assert "has surged" in receiver.taken[0]["text"] and "answers 503" in done.stderr
    _, path, headers, _ = receiver.requests[0]
    assert (path, headers["X-Key"], headers["Content-Type"]) == (f"/{SECRET}", "k3y", "application/json")
    assert "SECRET" not in done.stderr and "k3y" not in done.stderr


def test_a_condition_watches_any_record_and_may_give_the_words(receiver, tmp_path):
    tiestream("generate --output events", tmp_path)
    events = (tmp_path / "events").read_text()
    run = ["run", "--window", "1d", "--idle", "never", "--listen", "off", "--notify", receiver.url, "--set"]
    when = 'select(.type == "spanners") | .nodes[0].node | "\\(.) is the first spanner"'
    done = tiestream([*run, f"notify.when={when}"], text=events)
    rounds = [it for it in done.records if it["type"] == "spanners"]
    assert receiver.records() == rounds != []
    assert receiver.taken[0]["text"].endswith(f"• {rounds[0]['nodes'][0]['node']} is the first spanner")
    receiver.taken.clear()
    done = tiestream([*run, 'notify.when=.a == "amber-00" or (.type == "window" and .nodes[0])'], text=events)
    assert receiver.records() == [it for it in done.records if it.get("a") == "amber-00"] != []
    assert "• The tie of amber-00 and " in receiver.taken[0]["text"]
    assert "notify.when fails on a window record" in done.stderr


@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_is_honoured_and_no_redirection_is_followed(as_date, receiver, start):
    due = []

    def answer(number, _):
        due.append(int(time.time()) + 3 if as_date else time.time() + 2)
        wait = email.utils.formatdate(due[0], usegmt=True) if as_date else "2"
        return [(429, {"Retry-After": wait}), (307, {"Location": "/elsewhere"}), (200, {})][number - 1]

    receiver.answer = answer
    daemon = start(f"{TIES} --notify {receiver.url}")
    daemon.send(*pairs(0, 2))
    until(lambda: metric(daemon, 'notify_posts_total{outcome="sent"}'))
    times, paths, _, posts = zip(*receiver.requests, strict=True)
    assert times[1] >= due[0] and set(paths) == {f"/{SECRET}"} and posts[0] == posts[2]
    assert "no redirection is followed" in daemon.log.read_text()


def test_a_receiver_that_hangs_holds_nothing_up_and_the_oldest_posts_are_dropped(receiver, start, tmp_path):
    is_back = threading.Event()
    receiver.answer = lambda number, post: is_back.wait() and (200, {})
    daemon = start(f"{TIES} --notify {receiver.url} --set limits.posts=5 --state-dir {tmp_path}/state")
    daemon.send(*pairs(0, 2))
    until(lambda: receiver.requests)
    daemon.send(*pairs(2, 29))
    until(lambda: metric(daemon, 'notify_posts_total{outcome="dropped"}') == 25)
    until(lambda: ask(daemon, "graphs/default")["edges"] == 30)
    assert metric(daemon, "notify_waiting_posts") == 5
    is_back.set()
    until(lambda: metric(daemon, "notify_waiting_posts") == 0)
    assert [it["a"] for it in receiver.records()] == ["a0", "a26", "a27", "a28", "a29"]
    assert not list((tmp_path / "state/outbox").iterdir())


def test_a_post_that_is_always_refused_does_not_block_the_next(receiver, start):
    receiver.answer = lambda number, post: (400 if post["records"][0]["a"] == "a0" else 200, {})
    daemon = start(f"{TIES} --notify {receiver.url}")
    daemon.send(*pairs(0, 3))
    assert [it["a"] for it in until(receiver.records)] == ["a1"]
    assert metric(daemon, 'notify_posts_total{outcome="refused"}') == 1


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
def test_posts_outlast_the_process_but_not_an_erasure(how, receiver, start, tmp_path):
    flags = f"{TIES} --state-dir {tmp_path}/state"
    daemon = start(f"{flags} --notify http://127.0.0.1:{free_port()}/{SECRET}")
    daemon.send(*pairs(0, 4))
    until(lambda: metric(daemon, "notify_waiting_posts") == 3 and metric(daemon, "notify_failures_total"))
    daemon.process.send_signal(how)
    daemon.process.wait()
    assert "refused" in daemon.log.read_text() and "SECRET" not in daemon.log.read_text()
    (tmp_path / "gone").write_text("b1\ndefault\nstrong")
    start(f"{flags} --notify {receiver.url} --exclude {tmp_path}/gone")
    until(lambda: len(receiver.taken) >= 2)
    assert [it["a"] for it in receiver.records()][:2] == ["a0", "a2"]


def test_a_post_that_was_cut_is_erased_and_one_that_cannot_be_read_is_kept(receiver, start, tmp_path):
    record = {"type": "spanners", "is_cut": True}
    posts = [{"text": "spanners: nodes ann", "records": [record]}, {"text": "bob", "records": []}]
    body = "\n".join(map(json.dumps, posts))
    header = {"format": 1, "owner": 0, "serial": 1, "checksum": zlib.crc32(body.encode())}
    (tmp_path / "state/outbox/0.ready").mkdir(parents=True)
    (tmp_path / "state/outbox/1.ready").write_text(f"{json.dumps(header)}\n{body}")
    (tmp_path / "gone").write_text("ann")
    flags = f"{TIES} --state-dir {tmp_path}/state --notify {receiver.url} --exclude {tmp_path}/gone"
    assert "0.ready: check its permissions" in tiestream(f"{flags} --listen off".split(), text="", code=1).stderr
    (tmp_path / "state/outbox/0.ready").rmdir()
    start(flags)
    assert until(lambda: receiver.taken) == posts[1:]


def test_stored_posts_are_sent_and_damaged_ones_are_counted(receiver, start, tmp_path):
    shutil.copytree(ROOT / "tests/fixtures/history-1/state/outbox", tmp_path / "state/outbox")
    stored = sorted((tmp_path / "state/outbox").iterdir())
    posts = [json.loads(line) for path in stored for line in path.read_text().splitlines()[1:]]
    stored[0].with_name("0.ready").write_text(stored[0].read_text().replace("finding", "binding"))
    daemon = start(f"{TIES} --state-dir {tmp_path}/state --notify {receiver.url}")
    until(lambda: metric(daemon, 'notify_posts_total{outcome="sent"}') == len(posts))
    assert receiver.taken == posts != [] and metric(daemon, 'notify_posts_total{outcome="dropped"}') == 1


def test_a_cluster_posts_too(receiver):
    flags = f"{FINDINGS} --notify {receiver.url} --listen off --cluster 127.0.0.1:{free_port()} --workers 2"
    done = tiestream(flags, text="\n".join(surge("ann")))
    assert receiver.records() == [it for it in done.records if it["type"] == "finding"] != []


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (f"--notify http://127.0.0.1/{SECRET}", "pass --analyses all,changes"),
        (f"--analyses changes --notify 127.0.0.1/{SECRET}", "starts with http"),
        (f"--analyses changes --notify http://ann:{SECRET[6:]}@127.0.0.1/", "notify.headers"),
        (f"--analyses changes --notify http://127.0.0.1/ --set notify.headers={SECRET}", "NAME=VALUE"),
        (f"--analyses changes --notify http://127.0.0.1:99999/{SECRET}", "up to 65535"),
        (f"--analyses changes --notify http://127.0.0.1/{SECRET} --input kafka://127.0.0.1:1/in", "--state-dir"),
        (f"--notify http://127.0.0.1/{SECRET} --set notify.when=(", "expected"),
    ],
)
def test_wrong_settings_are_refused_without_the_address(flags, cause):
    log = tiestream(f"check-config {flags}", code=2).stderr
    assert cause in log and "SECRET" not in log


def test_check_config_hides_the_address():
    shown = tiestream(f"check-config --analyses changes --notify http://127.0.0.1/{SECRET}").stdout
    assert 'url = "(hidden)"' in shown and SECRET.rpartition("/")[2] not in shown
