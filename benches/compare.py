#!/usr/bin/env python3
"""Times the tiestream program beside its peers, in one run. See docs/benchmarks.md."""

import argparse
import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import duckdb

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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--forum", type=Path, help="lines of `src dst time` to use instead of a generated forum")
    given: Path | None = parser.parse_args().forum
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        forum = given or generate("forum", 10_000_000, folder)
        ours, theirs = race(lambda: tiestream(f"replay {forum} --window 7d"), lambda: count_pairs(forum))
        print(f"forum, 7d by 1d: replay {ours:.2f} s, DuckDB's count {theirs:.2f} s, {theirs / ours:.2f}x")
        print(f"forum, 7d by 1d: run peaks at {tiestream('run --window 7d --listen off', forum):.0f} MB")

        small, large = (f"{generate('hub', n, folder)} --window {n // 2}s --slide 1s" for n in (100_000, 1_000_000))
        short, long = race(lambda: tiestream(f"replay {small}"), lambda: tiestream(f"replay {large}"))
        print(f"hub: 100,000 events {short:.2f} s, a million {long:.2f} s, {long / short:.1f}x")


if __name__ == "__main__":
    main()
