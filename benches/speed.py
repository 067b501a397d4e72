#!/usr/bin/env python3
"""Times tiestream beside its peers and its limits, and prints the first table of docs/benchmarks.md."""

import argparse
import itertools
import os
import re
import statistics
import subprocess
import tempfile
import time
import urllib.request
from collections.abc import Callable, Iterator
from importlib.metadata import version
from pathlib import Path

import duckdb
import raphtory

ROOT = Path(__file__).parent.parent
PROGRAM = Path(os.environ.get("BENCHMARKED", ROOT / "target/release/tiestream")).resolve()
DAY = 86_400
READ = "read_csv(?, delim = ' ', header = false, columns = {'a': 'int', 'b': 'int', 't': 'bigint'})"
# Days are aggregated first, which is fastest.
COUNT_PAIRS = f"""
    with days as (
        select least(a, b) a, greatest(a, b) b, (t // 86400)::int as day, count(*)::int n
        from {READ} where a <> b group by all),
    pairs as (select day + k::int tick, a, b, sum(n) n from days, range(1, 8) r(k) group by all)
    select tick, count(*), sum(n) from pairs group by tick"""

Row = tuple[str, str, str, str]
"""The work, our result, the peer or limit, and how the two compare."""


def replay(arguments: str) -> float:
    """Replays with the records going to /dev/null, and returns the peak memory in MB."""
    with tempfile.NamedTemporaryFile("r") as peak:
        command = [str(PROGRAM), "replay", "--set", "analyses.run=none", *arguments.split(), "--log-level", "error"]
        subprocess.run(["time", "-f", "%M", "-o", peak.name, *command], stdout=subprocess.DEVNULL, check=True)
        return int(peak.read()) * 1024 / 1e6


def race(rounds: int, *contenders: Callable[[], object]) -> list[float]:
    """Each contender's median seconds. They take turns, so that a busy machine slows all alike."""
    timings: list[list[float]] = [[] for _ in contenders]
    for _ in range(rounds):
        for seconds, contender in zip(timings, contenders, strict=True):
            start = time.perf_counter()
            contender()
            seconds.append(time.perf_counter() - start)
    return [statistics.median(seconds) for seconds in timings]


def sql(statement: str, *files: Path) -> None:
    with duckdb.connect(config={"preserve_insertion_order": False}) as connection:
        connection.execute("set enable_progress_bar = false")
        connection.execute(statement, list(map(str, files))).fetchall()


def generate(path: Path, arguments: str) -> Path:
    subprocess.run([PROGRAM, "generate", *arguments.split(), "--output", path], check=True)
    return path


def head(path: Path, lines: int) -> Path:
    with path.open() as whole, open(f"head-{lines}.txt", "w") as part:
        part.writelines(itertools.islice(whole, lines))
    return Path(part.name)


def files(forum: Path) -> Iterator[Row]:
    with forum.open() as lines, open("forum.jsonl", "w") as out:
        out.writelines(f'{{"src":"{src}","dst":"{dst}","time":{when}}}\n' for src, dst, when in map(str.split, lines))
    tenth, peaks = head(forum, 1_000_000), {}

    def timed(name: str, arguments: str) -> Callable[[], None]:
        return lambda: peaks.update({name: replay(arguments)})

    ours, count, scan, json, short, wide = race(
        3,
        timed("whole", f"{forum} --window 7d"),
        lambda: sql(COUNT_PAIRS, forum),
        lambda: sql(f"select sum(a), sum(b), max(t) from {READ}", forum),
        timed("json", "forum.jsonl --window 7d"),
        timed("tenth", f"{tenth} --window 7d"),
        timed("wide", f"{forum} --window 70d"),
    )
    peers = f"DuckDB only counts the pairs in {count:.1f} s, and only scans in {scan:.2f} s"
    yield "`replay` of 10 million forum events, 7d by 1d", f"{ours:.1f} s", peers, f"{count / ours:.2f} times as fast"
    yield "the same as JSON Lines", f"{json:.1f} s", "the first row", f"{json / ours:.2f} times the time"
    memory = f"{ours / short:.1f} times the time, in {peaks['whole']:.0f} MB against {peaks['tenth']:.0f}"
    yield "ten times the events", f"{ours:.1f} s", f"a million in {short:.2f} s", memory
    yield "ten times the window", f"{wide:.1f} s", "the first row", f"{wide / ours:.2f} times the time"
    (analysed,) = race(1, lambda: replay(f"{forum} --window 7d --analyses all"))
    yield (
        "all four analyses, every window",
        f"{analysed:.1f} s",
        "the first row",
        f"{analysed / ours:.1f} times the time",
    )


def windows(_: Path) -> Iterator[Row]:
    data = Path(os.environ["TIESTREAM_DATA"]) / "sx-mathoverflow.txt.gz"
    graph = raphtory.Graph()
    for src, dst, when in duckdb.execute(
        f"select least(a, b), greatest(a, b), t from {READ} where a <> b order by t", [str(data)]
    ).fetchall():
        graph.add_edge(when, src, dst)
    (ours,) = race(5, lambda: replay(f"{data} --window 30d"))
    (theirs,) = race(1, lambda: [window.count_edges() for window in graph.rolling(30 * DAY, DAY)])
    peer = f"Raphtory, already loaded, only counts the edges in {theirs:.1f} s"
    yield "sx-mathoverflow, 30d by 1d", f"{ours:.2f} s", peer, f"{theirs / ours:.0f} times as fast"


def seconds(forum: Path) -> Iterator[Row]:
    flags = "--window 7d --slide 1s"
    part = f"{head(forum, 1_000_000)} {flags}"
    ours, paper = race(3, lambda: replay(part), lambda: replay(f"{part} --set ties.algorithm=dynappr"))
    yield (
        "a million forum events, 7d by 1s",
        f"{ours:.1f} s",
        f"our `dynappr` takes {paper:.1f} s",
        f"{paper / ours:.1f} times as fast",
    )
    long = generate(Path("long.csv"), "forum --events 63500000")
    (whole,) = race(1, lambda: replay(f"{long} {flags}"))
    long.unlink()
    yield (
        "63.5 million, likewise",
        f"{whole:.0f} s",
        "the paper takes 16,462 s for StackOverflow",
        "other data, other hardware",
    )


class Daemon:
    """`run` on a pipe, with a window that holds all that it is sent."""

    def __init__(self) -> None:
        flags = "--window 2000d --analyses spanners --state-dir state --set state.every=1d --set daemon.stop_timeout=5m"
        with open("daemon.log", "w") as log:
            command = [str(PROGRAM), "run", *flags.split(), "--listen", "127.0.0.1:0", "--output", os.devnull]
            self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stderr=log)
        while not (found := re.search(r"listening on (\S+)\n", Path("daemon.log").read_text())):
            time.sleep(0.05)
        self.url = found[1]

    def send(self, lines: bytes) -> None:
        assert self.process.stdin
        self.process.stdin.write(lines)
        self.process.stdin.flush()

    def metrics_once(self, prefix: str, least: float) -> dict[str, float]:
        """All series, once those that start with `prefix` add up to `least`."""
        while True:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"{self.url}/metrics") as reply:
                series = re.findall(r"^(?:tiestream_)?(\S+) (\S+)$", reply.read().decode(), re.MULTILINE)
            if sum(float(value) for name, value in series if re.match(prefix, name)) >= least:
                return {name: float(value) for name, value in series}
            time.sleep(0.01)


def large(_: Path) -> Iterator[Row]:
    events, last, rows_read = 20_000_000, 500_000, "events_(skipped_)?total"
    text = generate(Path("large.csv"), f"forum --events {events} --start {12_001 * DAY}").read_bytes()
    earlier = text.rsplit(b"\n", last + 1)[0] + b"\n"
    later, daemon = text[len(earlier) :], Daemon()
    daemon.send(earlier)
    daemon.metrics_once(rows_read, events - last)

    def ingest() -> None:
        daemon.send(later)
        daemon.metrics_once(rows_read, events)

    (ingestion,) = race(1, ingest)
    held = daemon.metrics_once('graph_events{graph="default"}', 1)
    resident, edges, nodes = held["process_resident_memory_bytes"], held["edges"], held['graph_nodes{graph="default"}']
    each = (resident - 16 * held["held_events"] - 32 * nodes) / edges
    rest = f"less 16 bytes for each of {held['held_events'] / 1e6:.1f} million events, and 32 for {nodes / 1e6:.1f} million names"
    yield f"memory at {edges / 1e6:.1f} million edges", f"{resident / 1e6:,.0f} MB", rest, f"{each:.0f} bytes an edge"

    daemon.send(f"{14_000 * DAY + 10},a,b\n".encode())
    daemon.metrics_once("analyses_total", 1)
    daemon.process.terminate()
    pauses = daemon.metrics_once('pause_duration_seconds_count{cause="checkpoint"}', 1)
    daemon.process.wait()
    for cause in ["checkpoint", "snapshot"]:
        pause = pauses[f'pause_duration_seconds_sum{{cause="{cause}"}}']
        limit = f"500,000 events take {ingestion:.2f} s there"
        yield f"the pause for a {cause} of those", f"{pause:.2f} s", limit, f"{pause / ingestion:.2f} times the time"


def kafka(forum: Path) -> Iterator[Row]:
    command, environment = ["cargo", "bench", "--bench", "kafka"], {**os.environ, "TIESTREAM_EVENTS": str(forum)}
    printed = subprocess.run(command, cwd=ROOT, env=environment, stdout=subprocess.PIPE, text=True, check=True).stdout
    rounds = re.findall(r"backlog: (\d+) events a second in (\d+) MB; a bare consumer (\d+)", printed)
    rate, memory, bare = (statistics.median(map(int, figures)) for figures in zip(*rounds, strict=True))
    peer, peer_memory = max(
        (int(a), int(b)) for a, b in re.findall(r"streams: (\d+) events a second in (\d+)", printed)
    )
    work, ours = "a Kafka backlog of 5 million, exactly once", f"{rate:,} a second in {memory} MB"
    compared = f"{rate / peer:.1f} times as fast, in {memory / peer_memory:.2f} of the memory"
    yield work, ours, f"Kafka Streams only counts the pairs of {peer:,} in {peer_memory} MB", compared
    yield "the same", "", f"a bare consumer reads {bare:,}", f"{rate / bare:.2f} of the rate"
    yield "from a tick to its committed record, at 50,000 events a second", printed.split(": ")[-1].strip(), "", ""


PARTS = {part.__name__: part for part in [files, windows, seconds, large, kafka]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="BENCHMARKED may name a build; otherwise one is made.")
    parser.add_argument("--forum", type=Path, help="10 million lines of `src dst time`, in place of `generate forum`")
    parser.add_argument("--only", choices=PARTS, action="append", help="one part; it may be repeated")
    arguments = parser.parse_args()
    if "BENCHMARKED" not in os.environ:
        subprocess.run(["cargo", "build", "--release", "--locked"], cwd=ROOT, check=True)
    processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(f"{len(processor)} cores of {processor[0]}; DuckDB {version('duckdb')}, Raphtory {version('raphtory')}\n")
    print("| Work | tiestream | Beside | So |\n|---|---|---|---|")
    forum = arguments.forum.resolve() if arguments.forum else None
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        if not forum:
            rows, forum = generate(Path("forum.csv"), "forum --events 10000000"), Path(folder, "forum.txt")
            with rows.open() as lines, forum.open("w") as out:
                out.writelines(
                    f"{src} {dst} {when}\n"
                    for when, src, dst in (row.strip().split(",") for row in itertools.islice(lines, 1, None))
                )
        for part in arguments.only or PARTS:
            for row in PARTS[part](forum):
                print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
