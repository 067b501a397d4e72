#!/usr/bin/env python3
"""How still the rounds' answers hold, how good they are, and how fast beside `BASELINE`. See docs/benchmarks.md."""

import gzip
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import igraph

PROGRAM = os.environ.get("BENCHMARKED", "target/release/tiestream")
DAILY = ["--window", "28d", "--slide", "1d", "--every", "1d"]
BY_SEARCH = ["--set", "spanners.algorithm=search"]
DAY = 86_400
# So many of a stream's windows are given to `analyze` and to igraph.
SAMPLED = 60

Record = dict[str, Any]


def write_streams(folder: Path) -> list[Path]:
    """Each in order of time. Of sx-mathoverflow, the year 2012."""
    whole = range(2**62)
    spans = {"CollegeMsg": whole, "email-Eu-core-temporal": whole, "sx-mathoverflow": range(15_340 * DAY, 15_706 * DAY)}
    for name, span in spans.items():
        with gzip.open(Path(os.environ["TIESTREAM_DATA"]) / f"{name}.txt.gz", "rt") as lines:
            rows = sorted((int(at), a, b) for a, b, at in map(str.split, lines) if a != b and int(at) in span)
        (folder / name).write_text("src,dst,time\n" + "".join(f"{a},{b},{at}\n" for at, a, b in rows))
    return [folder / name for name in spans]


def records(*arguments: str | Path) -> dict[str, list[Record]]:
    printed = subprocess.run([PROGRAM, *arguments], capture_output=True, text=True, check=True).stdout
    by_type = defaultdict(list)
    for record in map(json.loads, printed.splitlines()):
        by_type[record["type"]].append(record)
    return by_type


@cache
def analyze(question: str, stream: Path, end: str) -> dict[str, list[Record]]:
    return records("analyze", *question.split(), stream, "--window", "28d", "--at", end)


def kept(answers: list[set[Any]]) -> float:
    return statistics.mean(len(one & other) / len(one | other) for one, other in pairwise(answers) if one and other)


def sampled(answers: list[Record]) -> list[Record]:
    step = len(answers) // SAMPLED
    return answers[step // 2 :: step]


def beside_analyze(stream: Path, answers: list[Record], field: str) -> float:
    """The sum of a field over some rounds, divided by that of `analyze` for the same windows."""
    kind = answers[0]["type"]
    some = sampled(answers)
    with ThreadPoolExecutor(2) as pool:
        asked = list(
            pool.map(lambda one: analyze(" ".join([kind, *BY_SEARCH]), stream, one["window_end"])[kind][0], some)
        )
    return float(sum(one[field] for one in some) / sum(one[field] for one in asked))


def communities(stream: Path, found: dict[str, list[Record]]) -> tuple[float, float]:
    """The share of nodes that keep their community's name, and modularity over that of igraph's Leiden from nothing."""
    names: dict[str, dict[str, str]] = defaultdict(dict)
    for node in found["node"]:
        names[node["window_end"]][node["node"]] = node["community"]
    both = [[one[node] == other[node] for node in one.keys() & other.keys()] for one, other in pairwise(names.values())]
    ours = theirs = 0.0
    for end in (one["window_end"] for one in sampled(found["spanners"]) if one["nodes"]):
        ties = analyze("ties --ties all", stream, end)["tie"]
        graph = igraph.Graph.TupleList((tie["a"], tie["b"]) for tie in ties)
        numbers = {name: number for number, name in enumerate(set(names[end].values()))}
        ours += graph.modularity([numbers[names[end][node]] for node in graph.vs["name"]])
        theirs += graph.modularity(graph.community_leiden("modularity"))
    return statistics.mean(statistics.mean(same) for same in both if same), ours / theirs


def quality(stream: Path, memory: str) -> dict[str, float]:
    wanted = "spanners,brokers,effectors,links,link_report,node"
    found = records("replay", stream, *DAILY, "--memory", memory, "--records", wanted)
    cuts = records("replay", stream, *DAILY, "--memory", memory, "--records", "spanners", *BY_SEARCH)["spanners"]
    algorithms = [one["algorithm"] for one in found["spanners"] if one["nodes"]]
    links: dict[str, set[tuple[str, str]]] = defaultdict(set)
    for one in found["links"]:
        links[one["window_end"]].update((one["node"], link["node"]) for link in one["links"])
    names_kept, modularity = communities(stream, found)
    formed = sum(one["accepted"] for one in found["link_report"])
    return {
        "spanners kept": kept([{node["node"] for node in one["nodes"]} for one in found["spanners"]]),
        "rounds that took timed": algorithms.count("timed") / len(algorithms),
        "rounds that changed the algorithm": statistics.mean(one != other for one, other in pairwise(algorithms)),
        "spanners kept, by search": kept([{node["node"] for node in one["nodes"]} for one in cuts]),
        "pairs separated, over analyze's": beside_analyze(stream, cuts, "separated_pairs"),
        "brokers of radius 2 kept": kept([set(one["teams"][1]["nodes"]) for one in found["brokers"]]),
        "the team's size, over analyze's": beside_analyze(stream, found["brokers"], "size"),
        "nodes whose community keeps its name": names_kept,
        "modularity, over igraph's": modularity,
        "effectors kept": kept([set(one["effectors"]) for one in found["effectors"]]),
        "links kept": kept(list(links.values())),
        "links' chances, over links formed": sum(one["expected"] for one in found["link_report"]) / formed,
        "links formed": formed,
    }


def speed(stream: Path, flags: list[str], runs: int) -> str:
    """Medians of runs that alternate."""

    def seconds(program: str) -> float:
        started = time.perf_counter()
        subprocess.run(
            [program, "replay", stream, *flags], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True
        )
        return time.perf_counter() - started

    times = [[seconds(program) for program in (os.environ["BASELINE"], PROGRAM)] for _ in range(runs)]
    before, now = (statistics.median(column) for column in zip(*times, strict=True))
    return f"{stream.name}: {now:.2f} s, the baseline {before:.2f} s, {before / now:.2f} times as fast"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        streams = write_streams(Path(folder))
        if "speed" not in sys.argv:
            figures = [[quality(stream, memory) for memory in ("on", "off")] for stream in streams]
            print("With the memory (and without):", ", ".join(stream.name for stream in streams))
            for row in figures[0][0]:
                print(row, *(f"{on[row]:.3f} ({off[row]:.3f})" for on, off in figures), sep=" | ")
        if "quality" not in sys.argv:
            forum = Path(folder) / "forum.csv"
            subprocess.run([PROGRAM, "generate", "forum", "--events", "10000000", "--output", forum], check=True)
            for stream in streams:
                print(speed(stream, DAILY, 5))
            print(speed(forum, ["--window", "7d", "--slide", "1d"], 3))


if __name__ == "__main__":
    main()
