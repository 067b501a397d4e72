#!/usr/bin/env python3
"""What `--keep` costs, as ratios within one run. Name parts of it, or none for all. See docs/history.md."""

import contextlib
import json
import os
import random
import re
import shutil
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path

from speed import DAY, PROGRAM, ROOT, forum_file, get, head, metrics, race

EVENTS = 10_000_000
ROUNDS = 9
KEEP = "--keep all"


def clear() -> None:
    shutil.rmtree("state", ignore_errors=True)


def command(arguments: str) -> list[str]:
    return [str(PROGRAM), *arguments.split(), "--state-dir", "state"]


def run(arguments: str, events: Path) -> float:
    """Returns the peak memory in MB."""
    with events.open() as lines:
        timed = ["time", "-f", "%M", "-o", "peak", *command(arguments), "--log-level", "error"]
        subprocess.run(timed, stdin=lines, stdout=subprocess.DEVNULL, check=True)
    return int(Path("peak").read_text()) * 1024 / 1e6


def disk() -> int:
    return sum(path.stat().st_size for path in Path("state/history").iterdir())


def compare(name: str, work: Callable[[str], float], events: int, rounds: int = ROUNDS) -> None:
    """`work` takes flags and returns seconds. The rate is the median of the rounds' ratios, which take turns to go first."""
    ratios, size = [], 0
    for turn in range(rounds):
        seconds = {}
        for flags in [KEEP, ""] if turn % 2 else ["", KEEP]:
            clear()
            seconds[flags] = work(flags)
            size = disk() if flags else size
        ratios.append(seconds[""] / seconds[KEEP])
    spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
    print(f"{name}: {statistics.median(ratios):.2f} of the rate ({spread}), {size / events:.1f} bytes an event")


def timed(arguments: str, events: Path, flags: str) -> float:
    return race(1, partial(run, f"{arguments} {flags}", events))[0]


@cache
def live() -> str:
    return f"run --window 7d --idle never --listen 127.0.0.1:{free_port()}"


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


def rates() -> None:
    forum, replay = forum_file(), f"replay {forum_file()} --window 7d"
    compare("run on a pipe", partial(timed, f"{live()} --analyses none", forum), EVENTS)
    compare("replay", partial(timed, f"{replay} --analyses none", forum), EVENTS)
    compare("replay with the usual analyses", partial(timed, replay, forum), EVENTS, rounds=3)


def ticks() -> None:
    fewer = head(forum_file(), 2_000_000)
    compare("a tick each second", partial(timed, f"{live()} --slide 1s --analyses none", fewer), 2_000_000, rounds=3)


def real() -> None:
    for name, shape in [("sx-mathoverflow", "30d"), ("email-Eu-core-temporal", "7d"), ("CollegeMsg", "7d")]:
        events = Path(os.environ["TIESTREAM_DATA"]) / f"{name}.txt.gz"
        sizes = []
        for analyses in ["none", "all"]:
            clear()
            replay = command(f"replay {events} --window {shape} --analyses {analyses} {KEEP}")
            log = subprocess.run(
                replay, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, check=True
            ).stderr
            sizes.append(disk() / int(re.findall(r"used=(\d+)", log)[0]))
        print(f"{name}, {shape} by 1d: {sizes[0]:.1f} bytes an event, and {sizes[1]:.1f} with the usual analyses")


def memory() -> None:
    for count in [2_500_000, EVENTS]:
        events = head(forum_file(), count)
        peaks = []
        for flags in ["", KEEP]:
            clear()
            peaks.append(run(f"{live()} --analyses none {flags}", events))
        plain, kept = peaks
        print(f"{count:,} events: at most {kept:.0f} MB, and {plain:.0f} MB without it")


@contextlib.contextmanager
def serving(arguments: list[str]) -> Iterator[str]:
    address = f"127.0.0.1:{free_port()}"
    with subprocess.Popen([*arguments, "--listen", address, "--log-level", "error"], stdin=subprocess.PIPE) as process:
        try:
            while True:
                with contextlib.suppress(OSError):
                    get(f"http://{address}/readyz")
                    break
                time.sleep(0.01)
            yield f"http://{address}"
        finally:
            process.terminate()


def pictures() -> None:
    clear()
    run(f"replay {forum_file()} --window 7d --analyses none {KEEP}", forum_file())
    daemon = f"run --window 7d --idle never --analyses none --state-dir state --output /dev/null {KEEP}"
    with serving([str(PROGRAM), *daemon.split()]) as url:
        url += "/v1/graphs/default"
        ends = [window["window_end"] for window in json.loads(get(f"{url}/windows?limit=5000"))["windows"]]
        times = race(1, *(partial(get, f"{url}/picture?at={end}") for end in random.Random(1).sample(ends, 50)))
    print(f"the pictures of 50 random ticks: median {statistics.median(times):.2f} s, at most {max(times):.2f} s")


def kafka() -> None:
    port, script, count = free_port(), ROOT / "deploy/kafka.sh", 5_000_000
    ports = {"KAFKA_PORT": str(port), "KAFKA_CONTROLLER_PORT": str(free_port())}
    environment = {**os.environ, **ports, "KAFKA_DATA": str(Path("broker").resolve())}
    topic = f"kafka://127.0.0.1:{port}"
    last_tick = int(head(forum_file(), count).read_text().split()[-1]) // DAY * DAY

    def backlog(flags: str) -> float:
        output = f"{topic}/out-{time.monotonic_ns()}"
        daemon = f"run --window 7d --idle never --analyses none --input {topic}/in --output {output} {flags}"
        with serving(command(daemon)) as url:
            started = time.perf_counter()
            while metrics(url)["last_tick_timestamp_seconds"] < last_tick - DAY:
                time.sleep(0.05)
        return time.perf_counter() - started

    with subprocess.Popen([script, "start"], env=environment, stdout=subprocess.DEVNULL) as broker:
        try:
            subprocess.run([script, "topics", "--list"], env=environment, capture_output=True, check=True)
            subprocess.run(
                [PROGRAM, "generate", "forum", "--events", str(count), "--output", f"{topic}/in"], check=True
            )
            compare("a Kafka backlog, exactly once", backlog, count)
        finally:
            broker.kill()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for part in [rates, ticks, real, memory, pictures, kafka]:
            if part.__name__ in sys.argv or len(sys.argv) == 1:
                part()
