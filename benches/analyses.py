#!/usr/bin/env python3
"""Times the analyses beside igraph and NetworKit, in one run. See docs/benchmarks.md."""

import gzip
import os
import re
import subprocess
import timeit
from collections.abc import Callable
from pathlib import Path

import igraph
import networkit


def best_of(runs: int, work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, number=1, repeat=runs))


def main() -> None:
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


if __name__ == "__main__":
    main()
