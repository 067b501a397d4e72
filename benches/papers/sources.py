"""How many of the sources of planted cascades the effectors are. See docs/effectors.md."""

import itertools
import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from statistics import mean

import networkx
from lab import Lab, table

ITEMS, SOURCES, SEEDS = 30, 3, range(3)
SMALLEST, LARGEST = 10, 300
ALGORITHMS = ["timed", "dp", "search"]
DELAYS: dict[str, Callable[[random.Random], float]] = {
    "exponential": lambda rng: rng.expovariate(1 / 600),
    "log-normal": lambda rng: rng.lognormvariate(5.7, 1.5),
    "Pareto": lambda rng: 100 * rng.paretovariate(1.2),
}


@dataclass(frozen=True)
class Trial:
    graph: str
    delay: str
    is_uneven: bool
    noise: float
    hidden: float


TRIALS = [
    *(
        Trial(graph, "exponential", False, noise, hidden)
        for graph in ("ca-GrQc", "CollegeMsg")
        for noise, hidden in ((0, 0), (0.3, 0), (0.3, 0.2))
    ),
    Trial("ca-GrQc", "log-normal", True, 0.3, 0),
    Trial("ca-GrQc", "Pareto", True, 0.3, 0),
    Trial("soc-sign-bitcoinotc", "log-normal", True, 0.3, 0),
    Trial("CollegeMsg", "Pareto", True, 0.3, 0),
]


def cascades(graph: networkx.Graph, trial: Trial, rng: random.Random) -> Iterator[tuple[list[str], dict[str, float]]]:
    """Each item's sources, and when its adopters are seen to adopt."""
    degrees = [degree for _, degree in graph.degree]
    # A little above the chance at which an outbreak can just keep going.
    usual = 1.36 * sum(degrees) / sum(degree * (degree - 1) for degree in degrees)
    arcs = [(tail, head) for tail in graph for head in graph[tail]]
    chances = {arc: usual * (rng.lognormvariate(-0.5, 1) if trial.is_uneven else 1) for arc in arcs}
    starters = [node for node, degree in graph.degree if degree >= 3]

    def outbreak(source: str, taken: dict[str, float]) -> dict[str, float]:
        fired = networkx.DiGraph()
        fired.add_node(source)
        waiting = [source]
        while waiting and len(fired) <= LARGEST:
            tail = waiting.pop()
            for head in graph[tail]:
                if head not in taken and rng.random() < chances[tail, head]:
                    waiting += [] if head in fired else [head]
                    fired.add_edge(tail, head, weight=1 + DELAYS[trial.delay](rng))
        start = rng.uniform(10_000, 16_000)
        return {
            node: start + time for node, time in networkx.shortest_path_length(fired, source, None, "weight").items()
        }

    for _ in range(ITEMS):
        sources: list[str] = []
        times: dict[str, float] = {}
        while len(sources) < SOURCES:
            source = rng.choice(starters)
            if source not in times and SMALLEST <= len(reached := outbreak(source, times)) <= LARGEST:
                sources.append(source)
                times |= reached
        last = max(times.values())
        noise = {node: rng.uniform(8_000, last) for node in rng.sample(list(graph), int(trial.noise * len(times)))}
        yield (
            sources,
            noise | {node: time for node, time in times.items() if node in sources or rng.random() >= trial.hidden},
        )


def shares_found(lab: Lab, trial: Trial, seed: int) -> list[float]:
    pairs = (line.replace(",", " ").split()[:2] for line in lab.lines(trial.graph) if line[0] != "#")
    graph = networkx.Graph((a, b) for a, b in pairs if a != b)
    planted = list(cascades(graph, trial, random.Random(seed)))
    adoptions = (f"{time:.0f},{node},,{item}" for item, (_, seen) in enumerate(planted) for node, time in seen.items())
    rows = itertools.chain(["time,src,dst,item"], (f"0,{a},{b}," for a, b in graph.edges), adoptions)
    file = lab.write(f"planted-{TRIALS.index(trial)}-{seed}.csv", rows)
    earliest = (set(sorted(seen, key=seen.__getitem__)[:SOURCES]) & set(sources) for sources, seen in planted)
    shares = []
    for algorithm in ALGORITHMS:
        run = lab.run(
            f"analyze effectors --time-unit s -k {SOURCES} --most-adopted {ITEMS} --algorithm {algorithm}", file
        )
        found = sum(len(set(one["effectors"]) & set(planted[int(one["item"])][0])) for one in run.records)
        shares.append(found / (ITEMS * SOURCES))
    return [*shares, sum(map(len, earliest)) / (ITEMS * SOURCES)]


def run(lab: Lab) -> None:
    rows = []
    for trial in TRIALS:
        by_algorithm = zip(*(shares_found(lab, trial, seed) for seed in SEEDS), strict=True)
        setting = [trial.graph, trial.delay, "uneven" if trial.is_uneven else "even", trial.noise, trial.hidden]
        rows.append([*setting, *(f"{mean(shares):.2f}" for shares in by_algorithm)])
    table(
        "sources",
        ["Graph", "Delays", "Chances", "Noise", "Hidden", *(f"`{one}`" for one in ALGORITHMS), "Earliest"],
        rows,
    )
