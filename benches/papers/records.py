"""Spanners and brokers against the best known answers to public instances. See docs/spanners.md and docs/brokers.md."""

from statistics import geometric_mean

import networkx
from lab import Lab, Run, table


def instances(lab: Lab, kind: str) -> list[tuple[str, list[int]]]:
    """Each instance's name, with the numbers that are known of it. The last is the best answer."""
    rows = map(str.split, (lab.data / "benchmarks" / kind / "best.tsv").read_text().splitlines()[1:])
    return [(f"benchmarks/{kind}/{file.removesuffix('.txt.gz')}", list(map(int, numbers))) for file, *numbers in rows]


def connected_pairs(lab: Lab, name: str, found: Run) -> int:
    graph = networkx.Graph(line.split() for line in lab.lines(name))
    graph.remove_nodes_from(spanner["node"] for spanner in found.one("spanners")["nodes"])
    return sum(len(piece) * (len(piece) - 1) // 2 for piece in networkx.connected_components(graph))


def spanners(lab: Lab) -> None:
    rows = []
    for flags in ["--algorithm greedy", "--algorithm search", "--time-limit 20s"]:
        ratios, seconds = [], []
        for name, (k, best) in instances(lab, "spanners"):
            found = lab.run(f"analyze spanners -k {k} {flags}", lab.file(name), threads=0)
            ratios.append(connected_pairs(lab, name, found) / best)
            seconds.append(found.seconds)
        rows.append([f"`{flags}`", f"{geometric_mean(ratios):.3f}", f"{max(ratios):.2f}", f"{max(seconds):.1f} s"])
    table("records-spanners", ["", "Geometric mean", "Worst", "Longest run"], rows)


def team_size(lab: Lab, name: str, found: Run) -> int:
    team = found.one("brokers")["teams"][0]["nodes"]
    assert networkx.is_dominating_set(networkx.Graph(line.split() for line in lab.lines(name)), team)
    return len(team)


def brokers(lab: Lab) -> None:
    rows = []
    for name, (best,) in instances(lab, "brokers"):
        question = "analyze brokers --undirected --budgets 0"
        runs = [lab.run(f"{question} {flags}", lab.file(name), threads=0) for flags in ["", "--time-limit 30s"]]
        above = [f"{team_size(lab, name, one) / best - 1:.2%}" for one in runs]
        rows.append([name.rpartition("/")[2], f"{best:,}", f"{above[0]} in {runs[0].seconds:.1f} s", above[1]])
    table("records-brokers", ["Instance", "Fontan's", "Default", "`--time-limit 30s`"], rows)
