#!/usr/bin/env python3
"""Times the tiestream program beside its peers, in one run. See docs/benchmarks.md."""

import argparse
import gzip
import os
import re
import statistics
import subprocess
import tempfile
import time
import timeit
from collections.abc import Callable
from pathlib import Path

import duckdb
import igraph
import networkit

PROGRAM = Path(__file__).parent.parent / "target" / "release" / "tiestream"
ROUNDS = 5


def tiestream(arguments: str, stdin: Path | None = None) -> float:
    """Runs the program with its records going to /dev/null, and returns its peak memory in MB."""
    with tempfile.NamedTemporaryFile("r") as peak, open(stdin or os.devnull, "rb") as source:
        command = ["time", "-f", "%M", "-o", peak.name, str(PROGRAM), *arguments.split(), "--log-level", "error"]
        subprocess.run(command, stdin=source, stdout=subprocess.DEVNULL, check=True)
        return int(peak.read()) * 1024 / 1e6


def race(*contenders: Callable[[], object]) -> list[float]:
    """Each contender's median seconds. They take turns, so that a busy machine slows all alike."""
    timings: list[list[float]] = [[] for _ in contenders]
    for _ in range(ROUNDS):
        for seconds, contender in zip(timings, contenders, strict=True):
            start = time.perf_counter()
            contender()
            seconds.append(time.perf_counter() - start)
    return [statistics.median(seconds) for seconds in timings]


def count_pairs(events: Path) -> None:
    """The pairs and events of every 7-day window, a day apart. Days are aggregated first, which is fastest."""
    query = """
        with days as (
            select least(a, b) a, greatest(a, b) b, (t // 86400)::int as day, count(*)::int n
            from read_csv(?, delim = ' ', header = false, columns = {'a': 'int', 'b': 'int', 't': 'bigint'})
            where a <> b group by all),
        pairs as (select day + k::int tick, a, b, sum(n) n from days, range(1, 8) r(k) group by all)
        select tick, count(*), sum(n) from pairs group by tick"""
    with duckdb.connect(config={"preserve_insertion_order": False}) as connection:
        connection.execute("set enable_progress_bar = false")
        connection.execute(query, [str(events)]).fetchall()


def generate(model: str, events: int, folder: Path) -> Path:
    """Writes a generated stream as lines of `src dst time`."""
    path = folder / f"{model}-{events}.txt"
    command = [str(PROGRAM), "generate", model, "--events", str(events), "--output-format", "csv"]
    rows = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[1:]
    with path.open("w") as out:
        for row in rows:
            when, src, dst = row.split(",")
            out.write(f"{src} {dst} {when}\n")
    return path


def streams(forum: Path | None) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        events = forum or generate("forum", 10_000_000, folder)
        ours, theirs = race(
            lambda: tiestream(f"replay {events} --window 7d --analyses none"), lambda: count_pairs(events)
        )
        print(f"forum, 7d by 1d: replay {ours:.2f} s, DuckDB's count {theirs:.2f} s, {theirs / ours:.2f}x")
        print(
            f"forum, 7d by 1d: run peaks at {tiestream('run --window 7d --analyses none --listen off', events):.0f} MB"
        )

        small, large = (
            f"{generate('hub', n, folder)} --window {n // 2}s --slide 1s --analyses none" for n in (100_000, 1_000_000)
        )
        short, long = race(lambda: tiestream(f"replay {small}"), lambda: tiestream(f"replay {large}"))
        print(f"hub: 100,000 events {short:.2f} s, a million {long:.2f} s, {long / short:.1f}x")


def best_of(runs: int, work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, number=1, repeat=runs))


def analyses() -> None:
    printed = subprocess.run(
        ["cargo", "bench", "--bench", "analyses"], stdout=subprocess.PIPE, text=True, check=True
    ).stdout
    ours = {name: float(seconds) for name, seconds in re.findall(r"^time (\S+) (\S+)$", printed, re.MULTILINE)}
    with gzip.open(Path(os.environ["TIESTREAM_DATA"]) / "soc-Epinions1.txt.gz", "rt") as lines:
        graph = igraph.Graph.TupleList(line.split() for line in lines if line[0] != "#").simplify()
    kit = networkit.Graph(graph.vcount())
    for a, b in graph.get_edgelist():
        kit.addEdge(a, b)
    searches = best_of(2, lambda: [networkit.distance.BFS(kit, node, storePaths=False).run() for node in range(100)])
    closeness = min(best_of(1, networkit.centrality.TopCloseness(kit, 50, True, level).run) for level in (False, True))
    for name, peer, seconds in [
        ("ap-bicc", "igraph's articulation points", best_of(20, graph.articulation_points)),
        ("icc", "NetworKit's TopCloseness", closeness),
        ("spanners", "100 of NetworKit's searches", searches),
        ("brokers", "100 of NetworKit's searches", searches),
    ]:
        print(f"{name}: {ours[name]:.4f} s, {peer} {seconds:.4f} s, {seconds / ours[name]:.1f}x")
    print(re.sub(r"^time .*\n", "", printed, flags=re.MULTILINE), end="")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["streams", "analyses"])
    parser.add_argument("--forum", type=Path, help="lines of `src dst time` to use instead of a generated forum")
    arguments = parser.parse_args()
    if arguments.part == "streams":
        subprocess.run(["cargo", "build", "--release"], check=True)
        streams(arguments.forum)
    else:
        analyses()


if __name__ == "__main__":
    main()
