#!/usr/bin/env python3
"""Prints the tables that compare the algorithms for effectors and for links. See docs/benchmarks.md."""

import gzip
import json
import os
import statistics
import subprocess
from pathlib import Path
from typing import Any

PROGRAM = Path(__file__).parent.parent / "target" / "release" / "tiestream"
DATA = Path(os.environ["TIESTREAM_DATA"])


def records(kind: str, arguments: str, text: str | None = None) -> list[dict[str, Any]]:
    command = [str(PROGRAM), *arguments.split(), "--log-level", "error"]
    lines = subprocess.run(command, input=text, stdout=subprocess.PIPE, text=True, check=True).stdout.splitlines()
    return [record for record in map(json.loads, lines) if record["type"] == kind]


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|")


def effectors() -> None:
    algorithms = ["search", "dp", "sort", "out-degree", "random"]
    command = f"analyze effectors {DATA}/christianity-topics.derived.csv.gz --items 15 --algorithm"
    runs = [records("effectors", f"{command} {algorithm}") for algorithm in algorithms]
    row("Item", "Active", *(f"`{algorithm}`" for algorithm in algorithms))
    row(*["---"] * 7)
    for item in zip(*runs, strict=True):
        row(item[0]["item"], item[0]["active"], *(f"{one['tree_cost']:.1f} / {one['cost']:.1f}" for one in item))
    means = ([statistics.mean(one[cost] for one in run) for cost in ("tree_cost", "cost")] for run in runs)
    row("mean", "", *(f"{tree:.1f} / {graph:.1f}" for tree, graph in means))
    print(f"\nThe largest standard error is {max(one['cost_error'] for run in runs for one in run):.2f}.\n")


def halves(name: str) -> str:
    """The earlier half of the events on one day, and the later half on the next."""
    with gzip.open(DATA / name, "rt") as lines:
        events = sorted((line.split() for line in lines), key=lambda event: int(event[2]))
    return "".join(f"{src} {dst} {86400 * (2 * at // len(events))}\n" for at, (src, dst, _) in enumerate(events))


def links() -> None:
    names = ["sx-mathoverflow", "CollegeMsg"]
    streams = [halves(f"{name}.txt.gz") for name in names]
    command = "replay - --columns src,dst,time --window all --slide 1d --every 1d --ties none --analyses links"
    row("Algorithm", *(f"{name}: {figure}" for name in names for figure in ("accuracy", "reduction")))
    row(*["---"] * 5)
    for algorithm in ["greedy", "exact", "top-edges", "d-greedy", "hybrid", "most-probable", "random"]:
        settings = f"--set links.most_active=500 --set links.algorithm={algorithm}"
        reports = [records("link_report", f"{command} {settings}", stream)[0] for stream in streams]
        row(f"`{algorithm}`", *(f"{report[figure]:.3%}" for report in reports for figure in ("accuracy", "reduction")))


if __name__ == "__main__":
    effectors()
    links()
