#!/usr/bin/env python3
"""Times tiestream beside its peers and its limits, and prints the first table of docs/benchmarks.md."""

import argparse
import contextlib
import gzip
import itertools
import json
import os
import random
import re
import statistics
import subprocess
import tempfile
import time
import urllib.request
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path

import duckdb
import raphtory

ROOT = Path(__file__).parent.parent
PROGRAM = Path(os.environ.get("BENCHMARKED", ROOT / "target/release/tiestream")).resolve()
DAY = 86_400
# A name's text, and its entry in an index that is at least half full.
NAME_BYTES = 24 + 50
REAL_STREAMS = [
    "CollegeMsg.txt.gz --window 7d",
    "email-Eu-core-temporal.txt.gz --window 30d",
    "enron-first-contacts.derived.txt.gz --window 30d",
    "highschool2013.csv.gz --window 1d --columns time,src,dst",
    "malawi.csv.gz --window 1d",
    "primaryschool.csv.gz --window 1h",
    "soc-sign-bitcoinotc.csv.gz --window 90d",
    "sx-mathoverflow.txt.gz --window 30d",
    "workplace2015.dat.gz --window 7d --columns time,src,dst",
]
READ = "read_csv(?, delim = ' ', header = false, columns = {'a': 'int', 'b': 'int', 't': 'bigint'})"
# Panes are aggregated first, which is fastest.
COUNT_PAIRS = """
    with panes as (
        select least(a, b) a, greatest(a, b) b, (t // {slide})::int as pane, count(*)::int n
        from {events} where a <> b group by all),
    pairs as (select pane + k::int tick, a, b, sum(n) n from panes, range(1, {panes} + 1) r(k) group by all)
    select tick, count(*), sum(n) from pairs group by tick"""

Row = tuple[str, str, str, str]
"""The work, our result, the peer or limit, and how the two compare."""


def replay(arguments: str, program: Path = PROGRAM) -> float:
    """Replays with the records going to /dev/null, and returns the peak memory in MB."""
    with tempfile.NamedTemporaryFile("r") as peak:
        command = ["time", "-f", "%M", "-o", peak.name, *replay_command(arguments, program)]
        subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
        return int(peak.read()) * 1024 / 1e6


def replay_command(arguments: str, program: Path) -> list[str]:
    return [str(program), "replay", "--set", "analyses.run=none", *arguments.split(), "--log-level", "error"]


def get(url: str) -> bytes:
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as reply:
        return bytes(reply.read())


def metrics(url: str, prefix: str = "tiestream_") -> dict[str, float]:
    """A daemon's series, by their names without the prefix."""
    series = re.findall(rf"^(?:{prefix})?(\S+) (\S+)$", get(f"{url}/metrics").decode(), re.MULTILINE)
    return {name: float(value) for name, value in series}


def peak_memory(pid: int) -> float:
    """In MB."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) * 1024 / 1e6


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


@cache
def stream_file(model: str) -> Path:
    """Ten million lines of `src dst time`, in whole seconds."""
    rows, stream = generate(Path("rows.csv"), f"{model} --events 10000000"), Path(f"{model}.txt").resolve()
    with rows.open() as lines, stream.open("w") as out:
        cells = (row.strip().split(",") for row in itertools.islice(lines, 1, None))
        out.writelines(f"{src} {dst} {when.partition('.')[0]}\n" for when, src, dst in cells)
    return stream


def forum_file() -> Path:
    return stream_file("forum")


@cache
def schools_file() -> Path:
    """The same, of 53 copies of highschool2013 under other ids."""
    with gzip.open(Path(os.environ["TIESTREAM_DATA"]) / "highschool2013.csv.gz", "rt") as lines:
        rows = [[int(cell) for cell in line.split()[:3]] for line in lines]
    with open("schools.txt", "w") as out:
        out.writelines(f"{a + at} {b + at} {when}\n" for when, a, b in rows for at in range(0, 530_000, 10_000))
    return Path(out.name).resolve()


def head(path: Path, lines: int) -> Path:
    with path.open() as whole, open(f"head-{lines}.txt", "w") as part:
        part.writelines(itertools.islice(whole, lines))
    return Path(part.name)


def counts() -> Iterator[Row]:
    for work, path, slide, panes in [
        ("10 million forum events, 7d by 1d", forum_file(), DAY, 7),
        ("10 million office events, 7d by 1d", stream_file("office"), DAY, 7),
        ("10 million events of copies of highschool2013, 1d by 1h", schools_file(), 3600, 24),
    ]:
        labelled = f"{path} --window {slide * panes}s --slide {slide}s"
        query = COUNT_PAIRS.format(events=READ, slide=slide, panes=panes)
        ours, count = race(5, partial(replay, labelled), partial(sql, query, path))
        peer = f"DuckDB only counts the pairs in {count:.1f} s"
        yield f"`replay` of {work}", f"{ours:.1f} s", peer, f"{count / ours:.2f} times as fast"
        (whole,) = race(1, partial(replay, f"{labelled} --analyses all"))
        work = "the same with the four usual analyses, which is the default"
        yield work, f"{whole:.1f} s", "the labels alone", f"{whole / ours:.1f} times the time"


def variants() -> dict[str, str]:
    """The arguments of other replays, by what they are. The first is the one that they are held to."""
    forum = forum_file()
    for name, kind in [("forum.jsonl", "text"), ("forum.parquet", "int")]:
        sql(f"copy (select a::{kind} src, b::{kind} dst, t as time from {READ} order by t) to '{name}'", forum)
    sql(f"copy (select * from {READ} order by hash(a, b, t)) to 'shuffled.txt' (delimiter ' ', header false)", forum)
    graphs = generate(Path("graphs.csv"), "forum --events 2000000 --graphs 200")
    return {
        "the first row again": f"{forum} --window 7d",
        "as JSON Lines": "forum.jsonl --window 7d",
        "as Parquet": "forum.parquet --window 7d",
        "shuffled": "shuffled.txt --window 7d",
        "1d by 1h": f"{forum} --window 1d",
        "30d by 1d": f"{forum} --window 30d",
        "a tenth of the events": f"{head(forum, 1_000_000)} --window 7d",
        "a fifth, 7d by 1s": f"{head(forum, 2_000_000)} --window 7d --slide 1s",
        "a fifth, in 200 graphs": f"{graphs} --window 7d",
    }


def measure_replays(rounds: int, replays: list[tuple[str, Path]]) -> list[tuple[float, float]]:
    """The median seconds and MB of each, given its arguments and its program."""
    peaks: list[list[float]] = [[] for _ in replays]

    def run(at: int) -> None:
        peaks[at].append(replay(*replays[at]))

    times = race(rounds, *(partial(run, at) for at in range(len(replays))))
    return list(zip(times, map(statistics.median, peaks), strict=True))


def shapes() -> Iterator[Row]:
    works = variants()
    found = measure_replays(3, [(arguments, PROGRAM) for arguments in works.values()])
    for work, (took, peak) in zip(works, found, strict=True):
        yield work, f"{took:.1f} s in {peak:.0f} MB", "", f"{took / found[0][0]:.2f} times the time"


def baseline() -> Iterator[Row]:
    """Whether a change has helped or harmed, beside the build that `BASELINE` names."""
    if "BASELINE" not in os.environ:
        return
    other = Path(os.environ["BASELINE"])
    works = variants() | {
        "office": f"{stream_file('office')} --window 7d",
        "copies of highschool2013": f"{schools_file()} --window 1d",
        "a hub": f"{generate(Path('hub.csv'), 'hub --events 1000000')} --window 10h --slide 1s",
        "one thread of a cluster": f"{head(forum_file(), 2_000_000)} --window 7d --cluster 127.0.0.1:29464",
    }
    for work, arguments in works.items():
        (ours, peak), (theirs, their_peak) = measure_replays(3, [(arguments, PROGRAM), (arguments, other)])
        compared = f"{theirs / ours:.2f} times as fast, in {peak / their_peak:.2f} of the memory"
        yield work, f"{ours:.2f} s in {peak:.0f} MB", "the baseline", compared
    for stream in REAL_STREAMS:
        (weight, flips), (their_weight, their_flips) = (label_sums(stream, program) for program in [PROGRAM, other])
        compared = f"{weight / their_weight:.4f} of the strong weight, {flips / their_flips:.3f} of the flips"
        yield stream, "", "the baseline", compared


def label_sums(stream: str, program: Path) -> tuple[float, int]:
    """The strong weight and the flips, over all ticks."""
    command = replay_command(f"{os.environ['TIESTREAM_DATA']}/{stream}", program)
    lines = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.splitlines()
    windows = [json.loads(line) for line in lines if line.startswith(b'{"type":"window"')]
    return sum(window["strong_weight"] for window in windows), len(lines) - len(windows)


def hub() -> Iterator[Row]:
    hubs = [generate(Path(f"hub-{count}.csv"), f"hub --events {count}") for count in (100_000, 1_000_000)]
    small, large = race(
        3,
        *(partial(replay, f"{hub} --window {size} --slide 1s") for hub, size in zip(hubs, ["1h", "10h"], strict=True)),
    )
    work = "one account that contacts everyone: a million events of `generate hub`, 10h by 1s"
    yield (
        work,
        f"{large:.1f} s",
        f"a tenth of the events and the window in {small:.2f} s",
        f"{large / small:.1f} times the time",
    )


def meeting(pairs: Iterable[tuple[int, int]]) -> int:
    """Writes a stream in which these pairs all come in one tick, and leave in another. Returns how many they are."""
    lines = [f"p{a} p{b} {DAY + 4000}\n" for a, b in pairs]
    Path("meeting.txt").write_text("".join([f"x y {DAY}\n", *lines, f"x y {3 * DAY}\n"]))
    return len(lines)


def dense() -> Iterator[Row]:
    def clique(first: int, size: int) -> Iterator[tuple[int, int]]:
        return itertools.combinations(range(first, first + size), 2)

    def measure(flags: str) -> tuple[float, float]:
        return measure_replays(1, [(f"meeting.txt --columns src,dst,time --window 1d {flags}", PROGRAM)])[0]

    chance = random.Random(1)
    followers = ((500 + at // 10, chance.randrange(500)) for at in range(1_000_000))
    for shape, pairs in [
        ("a clique of 500", clique(0, 500)),
        ("a clique of 2,000", clique(0, 2000)),
        ("four cliques of 500 that overlap by half", {pair for at in range(4) for pair in clique(250 * at, 500)}),
        ("a clique of 1,000 that lacks one tie in a hundred", (p for p in clique(0, 1000) if chance.random() > 0.01)),
        ("a clique of 500 with 100,000 followers", itertools.chain(clique(0, 500), followers)),
    ]:
        count = meeting(pairs)
        ways = {"sweeps": "", "indexes": "--slide 1m"}
        if count < 200_000:
            ways["a cluster of two threads"] = "--cluster 127.0.0.1:29464 --workers 2"
        found = {way: measure(flags) for way, flags in ways.items()}
        meeting((chance.randrange(count // 10), count + chance.randrange(count // 10)) for _ in range(count))
        seconds, peak = measure("")
        ours = "; ".join(f"{way} {took:.1f} s in {memory:.0f} MB" for way, (took, memory) in found.items())
        beside = f"{count:,} random ties, {seconds:.1f} s in {peak:.0f} MB"
        yield f"{shape}, in one tick", ours, beside, f"{found['sweeps'][1] / peak:.1f} times the memory"


def threads() -> Iterator[Row]:
    forum = forum_file()
    process = subprocess.Popen(replay_command(f"{forum} --window 7d", PROGRAM), stdout=subprocess.DEVNULL)
    latest = {}
    while process.poll() is None:
        for task in Path(f"/proc/{process.pid}/task").glob("*"):
            with contextlib.suppress(OSError):
                name = "ingest" if task.name == str(process.pid) else (task / "comm").read_text().strip()
                latest[name, task.name] = int((task / "schedstat").read_text().split()[0])
        time.sleep(0.02)
    stages = ["check", "source", "ingest", "tick", "writer"]
    each = [sum(nanos for (name, _), nanos in latest.items() if name == stage) / 10_000_000 for stage in stages]
    spent = ", ".join(f"{stage} {nanos:.0f}" for stage, nanos in zip(stages, each, strict=True))
    yield "the first row's processor time, in ns an event", spent, "", ""


def windows() -> Iterator[Row]:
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


def seconds() -> Iterator[Row]:
    forum = forum_file()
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

    def __init__(self, slide: str) -> None:
        flags = f"--window 2000d --slide {slide} --analyses spanners --state-dir state-{slide}"
        flags += " --set state.every=1d --set daemon.stop_timeout=5m"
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
            series = metrics(self.url)
            if sum(value for name, value in series.items() if re.match(prefix, name)) >= least:
                return series
            time.sleep(0.01)


def large() -> Iterator[Row]:
    events = 20_000_000
    text = generate(Path("large.csv"), f"forum --events {events} --start {12_001 * DAY}").read_bytes()
    yield from large_window(text, events, "20d")
    yield next(large_window(text, events, "1d"))


def large_window(text: bytes, events: int, slide: str) -> Iterator[Row]:
    last, rows_read = 500_000, "events_(skipped_)?total"
    earlier = text.rsplit(b"\n", last + 1)[0] + b"\n"
    later, daemon = text[len(earlier) :], Daemon(slide)
    daemon.send(earlier)
    daemon.metrics_once(rows_read, events - last)

    def ingest() -> None:
        daemon.send(later)
        daemon.metrics_once(rows_read, events)

    (ingestion,) = race(1, ingest)
    held = daemon.metrics_once('graph_events{graph="default"}', 1)
    resident, edges, nodes = held["process_resident_memory_bytes"], held["edges"], held['graph_nodes{graph="default"}']
    each = (resident - 8 * held["held_events"] - NAME_BYTES * nodes) / edges
    rest = f"less 8 bytes for each of {held['held_events'] / 1e6:.1f} million events, and {NAME_BYTES} for {nodes / 1e6:.1f} million names"
    work = f"memory at {edges / 1e6:.1f} million edges, 2000d by {slide}"
    memory = work, f"{resident / 1e6:,.0f} MB", rest, f"{each:.0f} bytes an edge"

    daemon.send(f"{14_000 * DAY + 10},a,b\n".encode())
    daemon.metrics_once("analyses_total", 1)
    daemon.process.terminate()
    pauses = daemon.metrics_once('pause_duration_seconds_count{cause="checkpoint"}', 1)
    daemon.process.wait()
    yield memory
    for cause in ["checkpoint", "snapshot"]:
        pause = pauses[f'pause_duration_seconds_sum{{cause="{cause}"}}']
        limit = f"500,000 events take {ingestion:.2f} s there"
        yield f"the pause for a {cause} of those", f"{pause:.2f} s", limit, f"{pause / ingestion:.2f} times the time"


def frames() -> Iterator[Row]:
    """It needs `pip install .`."""
    import tiestream

    forum = forum_file()
    frame = duckdb.execute(f"select a src, b dst, t as time from {READ}", [str(forum)]).df()

    ours, text = race(
        3, *(partial(tiestream.replay, events, window="7d", analyses="none") for events in [frame, forum])
    )
    work = "a pandas frame of 10 million forum events, 7d by 1d"
    yield work, f"{ours:.1f} s", f"the text file takes {text:.1f} s", f"{ours / text:.2f} times the time"
    (theirs,) = race(1, lambda: raphtory.Graph().load_edges(frame, time="time", src="src", dst="dst"))
    yield "the same", "", f"Raphtory only loads it in {theirs:.0f} s", f"{theirs / ours:.1f} times as fast"


def explore() -> Iterator[Row]:
    command = [str(PROGRAM), "explore", str(forum_file()), "--window", "7d", "--listen", "127.0.0.1:0"]
    with contextlib.ExitStack() as stack:
        process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        stack.callback(process.terminate)
        assert process.stdout
        log = "".join(itertools.takewhile(lambda line: "done: read=" not in line, process.stdout))
        url = re.findall(r"http://[\d.:]+", log)[0] + "/v1/graphs/default"
        ticks = [window["window_end"] for window in json.loads(get(f"{url}/windows?limit=1000"))["windows"]]
        chosen = random.Random(1).sample(ticks, 25)
        times = race(1, *(partial(get, f"{url}/picture?at={tick}") for tick in chosen))
        peak = peak_memory(process.pid)
    spent = f"median {statistics.median(times):.2f} s, at most {max(times):.2f} s, in {peak:.0f} MB"
    yield "`explore` of the first row: the pictures of 25 random ticks, with communities", spent, "", ""


def kafka() -> Iterator[Row]:
    printed = subprocess.run(
        ["cargo", "bench", "--bench", "kafka"], cwd=ROOT, stdout=subprocess.PIPE, text=True, check=True
    ).stdout
    rounds = re.findall(r"(?m)^backlog: (\d+) events a second in (\d+) MB; a bare consumer (\d+)", printed)
    rate, memory, bare = (statistics.median(map(int, figures)) for figures in zip(*rounds, strict=True))
    peer, peer_memory = max(
        (int(a), int(b)) for a, b in re.findall(r"streams: (\d+) events a second in (\d+)", printed)
    )
    work, ours = "a Kafka backlog of 5 million, exactly once", f"{rate:,} a second in {memory} MB"
    compared = f"{rate / peer:.1f} times as fast, in {memory / peer_memory:.2f} of the memory"
    yield work, ours, f"Kafka Streams only counts the pairs of {peer:,} in {peer_memory} MB", compared
    share = statistics.median(int(ours) / int(theirs) for ours, _, theirs in rounds)
    yield "the same", "", f"a bare consumer reads {bare:,}", f"{share:.2f} of the rate"
    for name, variant in [
        ("where", "with `--where`"),
        ("avro", "as Avro"),
        ("protobuf", "as Protobuf"),
        ("graphs", "in 200 graphs, with dates for times"),
    ]:
        its_rate = statistics.median(map(int, re.findall(rf"^{name}: (\d+) events", printed, re.MULTILINE)))
        yield f"the same {variant}", f"{its_rate:,} a second", "plain JSON", f"{its_rate / rate:.2f} of the rate"
    yield "from a tick to its committed record, at 50,000 events a second", printed.split(": ")[-1].strip(), "", ""


PARTS = {
    part.__name__: part
    for part in [counts, shapes, threads, hub, dense, windows, seconds, large, frames, explore, kafka, baseline]
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="BENCHMARKED and BASELINE may name builds.")
    parser.add_argument("--only", choices=PARTS, action="append", help="one part; it may be repeated")
    arguments = parser.parse_args()
    if "BENCHMARKED" not in os.environ:
        subprocess.run(["cargo", "build", "--release", "--locked"], cwd=ROOT, check=True)
    processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(f"{len(processor)} cores of {processor[0]}; DuckDB {version('duckdb')}, Raphtory {version('raphtory')}\n")
    print("| Work | tiestream | Beside | So |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for part in arguments.only or PARTS:
            for row in PARTS[part]():
                print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
