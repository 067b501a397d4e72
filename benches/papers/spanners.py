"""Rezvani, Liang, Xu and Liu 2015."""

import math

from lab import Lab, Panel, Run, plot, table

STRUCTURAL = ["search", "greedy", "ap-bicc", "bicc", "icc", "pagerank", "two-step", "path-count"]
KS = [5, 10, 20, 30, 40, 50]
LIMIT = 30


def find(lab: Lab, file: str, algorithm: str, k: int, flags: str = "") -> Run:
    return lab.run(f"analyze spanners --algorithm {algorithm} -k {k} {flags}", file, limit=LIMIT)


def planted(lab: Lab) -> None:
    file = lab.generate("cliques.csv", "cliques")
    nodes = sorted({node for row in (lab.folder / file).read_text().split()[1:] for node in row.split(",")[1:]})
    cliques = (f"{node},{node.replace('spanner-', 'c').split('-')[0]}" for node in nodes)
    flags = f"--communities {lab.write('cliques.communities', cliques)}"
    count = sum(node.startswith("spanner") for node in nodes)
    ks, rows = [2, 5, 10, count], []
    for algorithm in [*STRUCTURAL, "his", "max-d"]:
        runs = [find(lab, file, algorithm, k, flags) for k in ks]
        hits = [sum(one["node"].startswith("spanner") for one in run.one("spanners")["nodes"]) for run in runs]
        rows.append(
            [f"`{algorithm}`", *(f"{hit / k:.0%}" for hit, k in zip(hits, ks, strict=True)), f"{runs[-1].seconds:.2f}"]
        )
    table("spanners-5", ["Algorithm", *(f"k = {k}" for k in ks), "Seconds"], rows)


def series(lab: Lab, name: str, algorithm: str) -> list[tuple[float, float]]:
    """The separated pairs and the seconds for each k. What is out of time once is not tried again."""
    found: list[tuple[float, float]] = []
    for k in KS:
        run = find(lab, lab.file(name), algorithm, k)
        if not run.records:
            break
        found.append((run.one("spanners")["separated_pairs"], run.seconds))
    return found + [(math.nan, math.nan)] * (len(KS) - len(found))


def run(lab: Lab) -> None:
    planted(lab)
    results = {name: {one: series(lab, name, one) for one in STRUCTURAL} for name in ["ca-GrQc", "soc-Epinions1"]}
    panels = [
        Panel(name, "k", label, KS, {one: [point[at] for point in points] for one, points in lines.items()}, scale)
        for at, (label, scale) in enumerate([("separated pairs", "linear"), ("seconds, with reading", "log")])
        for name, lines in results.items()
    ]
    plot("spanners-6-7", panels, 2)

    def cell(pairs: float, seconds: float) -> str:
        return f"over {LIMIT} s" if math.isnan(pairs) else f"{pairs:,} in {seconds:.2f} s"

    rows = [[f"`{one}`", *(cell(*lines[one][-1]) for lines in results.values())] for one in STRUCTURAL]
    table("spanners-6-7", ["k = 50", *results], rows)
