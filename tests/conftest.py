"""Driving the debug build, which `cargo test` leaves behind."""

import contextlib
import csv
import json
import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import time
import urllib.error
import urllib.parse
import urllib.request
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

ROOT = Path(__file__).parent.parent
PROGRAM = ROOT / "target" / "debug" / "tiestream"
PATIENCE = float(os.environ.get("TIESTREAM_PATIENCE", "90"))
LOOPBACK = urllib.request.build_opener(urllib.request.ProxyHandler({}))
DATA = Path(os.environ.get("TIESTREAM_DATA", ""))
with_data = pytest.mark.skipif("TIESTREAM_DATA" not in os.environ, reason="needs the public data in TIESTREAM_DATA")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Only the lack of that data is a reason to leave a test out."""
    report = yield
    if report.skipped and "TIESTREAM_DATA" in os.environ:
        report.outcome = "failed"
    return report


def tiestream(arguments, folder=None, code=0, text=None):
    """Runs the program to its end. The result has its `records` too."""
    words = shlex.split(arguments) if isinstance(arguments, str) else arguments
    done = subprocess.run([PROGRAM, *words], cwd=folder, input=text, capture_output=True, text=True, check=False)
    assert code is None or done.returncode == code, done.stderr
    done.records = [json.loads(line) for line in done.stdout.split("\n") if line.startswith("{")]
    return done


def credited(spread):
    """The effectors of a record that get the role."""
    return {it["node"] for it in spread["sources"] if it["accounts_for"] >= 1 and spread["better_than_nobody"]}


def fetch(url):
    """The body, or None unless the reply is 200."""
    try:
        with LOOPBACK.open(url) as reply:
            return reply.read().decode()
    except urllib.error.URLError:
        return None


def ask(server, path, **query):
    body = fetch(f"{server.url}/v1/{path}?{urllib.parse.urlencode(query)}")
    return body and json.loads(body)


def refusal(server, path, **query):
    with pytest.raises(urllib.error.HTTPError) as raised:
        LOOPBACK.open(f"{server.url}/v1/{path}?{urllib.parse.urlencode(query)}")
    with raised.value as reply:
        return json.load(reply)["error"]


def metric(server, series):
    return float(re.search(rf"^tiestream_{re.escape(series)} (\S+)", fetch(f"{server.url}/metrics"), re.MULTILINE)[1])


def until(condition):
    """The deadline only turns a hang into a failure."""
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextlib.contextmanager
def background(command, **options):
    with subprocess.Popen(["bash", "-c", command], start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


@contextlib.contextmanager
def kafka(folder, settings=lambda port, controller_port: []):
    """Starts a broker as the manual says, and yields the environment that points the manual's script at it."""
    ports = {"KAFKA_PORT": str(free_port()), "KAFKA_CONTROLLER_PORT": str(free_port())}
    environment = {**os.environ, **ports, "KAFKA_DATA": str(folder)}
    command = shlex.join(["deploy/kafka.sh", "start", *settings(*ports.values())])
    with background(command, cwd=ROOT, env=environment, stderr=subprocess.DEVNULL):
        subprocess.run(
            ["deploy/kafka.sh", "topics", "--list"], cwd=ROOT, env=environment, capture_output=True, check=True
        )
        yield environment


class Daemon:
    def __init__(self, log, arguments):
        command = [PROGRAM, *arguments.split(), *([] if "--listen" in arguments else ["--listen", "127.0.0.1:0"])]
        self.log = log
        with log.open("w") as errors:
            self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=errors)
        self.url = until(lambda: re.search(r"listening on (\S+)\n", log.read_text()))[1]

    def send(self, *lines):
        self.process.stdin.write("".join(f"{line}\n" for line in lines).encode())
        self.process.stdin.flush()


@pytest.fixture
def start(tmp_path):
    """Starts daemons, and kills them after the test."""
    daemons = []

    def one(arguments):
        daemons.append(Daemon(tmp_path / f"{len(daemons)}.log", arguments))
        return daemons[-1]

    yield one
    for daemon in daemons:
        daemon.process.kill()
        daemon.process.wait()
        with contextlib.suppress(BrokenPipeError):
            daemon.process.stdin.close()


@pytest.fixture
def page():
    """A page in headless Chromium. A script's error or a dialog fails the test."""
    # Chromium resolves no name, so that its own background requests stay on this machine too.
    flags = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]
    expect.set_options(timeout=1000 * PATIENCE)
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        page, troubles = browser.new_page(has_touch=True), []
        page.set_default_timeout(1000 * PATIENCE)
        page.on("pageerror", lambda error: troubles.append(error))
        page.on("dialog", lambda dialog: troubles.append(dialog.message))
        yield page
        browser.close()
    assert troubles == []


# Chromium's renderer can crash, rarely. Only that earns one more try.
IN_BROWSER = pytest.mark.flaky(reruns=1, only_rerun="(Target|Page) crashed")


def saved(page, kind):
    with page.expect_download() as download:
        page.click(f"#{kind}")
    return download.value.path().read_bytes()


def saved_rows(page):
    return list(csv.DictReader(saved(page, "csv").decode().splitlines()))


def drawn(page, what):
    """The picture's `places` or `lines`, once it is there."""
    expect(page.locator("#stage")).to_have_attribute("aria-busy", "false")
    return page.evaluate(f"import('./stage.js').then(({{ drawing }}) => drawing.{what}())")


def tab_to(page, target):
    expect(target).to_be_visible()
    for _ in range(200):
        if target.evaluate("element => element === document.activeElement"):
            return
        page.keyboard.press("Tab")
    pytest.fail("the keyboard cannot reach it")
