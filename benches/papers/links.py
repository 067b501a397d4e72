"""Parotsidis, Pitoura and Tsaparas 2016. The figures called PAPER are theirs, on Facebook."""

import json
import random
from statistics import mean

import networkx
from lab import Lab, Run, table

DATA = "sx-mathoverflow"
SAMPLE = 500
COLUMNS = [(recommender, k) for recommender in ("adamic-adar", "rooted-pagerank") for k in (2, 5)]
# Accuracy and reduction in percent, for each of the columns.
PAPER_EXPECTED = {
    "most-probable": ["5.49 / 0.050", "4.81 / 0.107", "3.82 / 0.369", "2.90 / 0.604"],
    "greedy": ["3.99 / 0.130", "3.86 / 0.213", "2.81 / 0.528", "2.21 / 0.779"],
    "top-edges": ["3.99 / 0.130", "3.86 / 0.213", "2.82 / 0.528", "2.22 / 0.779"],
    "d-greedy": ["3.64 / 0.124", "3.64 / 0.209", "1.41 / 0.256", "1.44 / 0.512"],
    "random": ["3.64 / 0.033", "3.62 / 0.081", "1.60 / 0.122", "1.60 / 0.300"],
}
PAPER_ACTUAL = {
    "most-probable": ["21.34 / 0.172", "18.14 / 0.323", "16.49 / 0.264", "14.41 / 0.469"],
    "greedy": ["11.84 / 0.274", "11.10 / 0.446", "8.96 / 0.370", "8.67 / 0.594"],
    "top-edges": ["11.84 / 0.274", "11.10 / 0.446", "8.96 / 0.370", "8.67 / 0.594"],
    "d-greedy": ["6.33 / 0.202", "7.42 / 0.388", "4.34 / 0.215", "5.50 / 0.450"],
    "random": ["1.17 / 0.076", "2.91 / 0.188", "0.97 / 0.108", "2.43 / 0.263"],
}
PAPER_HYBRID = [
    ["8.63 / 0.427", "6.70 / 0.592"],
    ["10.64 / 0.424", "8.14 / 0.580"],
    ["12.47 / 0.416", "9.70 / 0.566"],
    ["14.29 / 0.406", "11.20 / 0.545"],
    ["16.11 / 0.389", "12.73 / 0.513"],
    ["18.14 / 0.323", "14.41 / 0.469"],
]
# The least and the most milliseconds of the paper's four runs.
PAPER_TIMES = {"greedy": "109 to 455", "top-edges": "25 to 99", "d-greedy": "87 to 313"}


def prepare(lab: Lab) -> None:
    """The graph is the largest component of the earlier half of the events. The later half comes a day after."""
    events = sorted((line.split() for line in lab.lines(DATA)), key=lambda event: int(event[2]))
    pairs = [(src, dst) for src, dst, _ in events if src != dst]
    whole = networkx.Graph(pairs[: len(pairs) // 2])
    graph = whole.subgraph(max(networkx.connected_components(whole), key=len)).copy()
    earlier = [f"{a} {b} 0" for a, b in graph.edges]
    lab.write("earlier.txt", earlier)
    lab.write(
        "both.txt", earlier + [f"{a} {b} 86400" for a, b in pairs[len(pairs) // 2 :] if a in graph and b in graph]
    )
    nodes = sorted(graph)
    random.Random(1).shuffle(nodes)
    rich = (node for node in nodes if len(networkx.descendants_at_distance(graph, node, 2)) >= 20)
    chosen = [next(rich) for _ in range(SAMPLE)]
    lab.write("sample.toml", [f"links.node = {json.dumps(chosen)}"])
    lab.write("one.toml", [f"links.node = {json.dumps(chosen[:1])}"])


def recommend(lab: Lab, flags: str, nodes: str = "sample") -> Run:
    return lab.run(f"analyze links earlier.txt --columns src,dst,time --config {nodes}.toml {flags}")


def expected(lab: Lab, algorithm: str, recommender: str, k: int) -> str:
    found = recommend(lab, f"--probability linear --algorithm {algorithm} --recommender {recommender} -k {k}").records
    accuracy, reduction = (
        mean(one["expected_accuracy"] for one in found),
        mean(one["expected_reduction"] / one["distance_sum"] for one in found),
    )
    return f"{100 * accuracy:.2f} / {100 * reduction:.3f}"


def actual(lab: Lab, algorithm: str, recommender: str, k: int, probable: int = 3) -> str:
    settings = {"algorithm": algorithm, "recommender": recommender, "k": k, "probable": probable}
    flags = " ".join(f"--set links.{key}={value}" for key, value in {**settings, "probability": "cubic"}.items())
    stream = "both.txt --columns src,dst,time --window all --slide 1d --every 1d --ties none --analyses links"
    # The paper's algorithms know nothing of an earlier round.
    flags += " --memory off"
    report = lab.run(f"replay {stream} --config sample.toml {flags}").one("link_report")
    return f"{100 * report['accuracy']:.2f} / {100 * report['reduction']:.3f}"


def run(lab: Lab) -> None:
    prepare(lab)
    header = ["Algorithm", *(f"{recommender}, k = {k}" for recommender, k in COLUMNS)]
    for name, measure, paper in [("links-2", expected, PAPER_EXPECTED), ("links-3", actual, PAPER_ACTUAL)]:
        rows = [
            [
                f"`{one}`",
                *(f"{measure(lab, one, *column)} ({cell})" for column, cell in zip(COLUMNS, cells, strict=True)),
            ]
            for one, cells in paper.items()
        ]
        table(name, header, rows)
    recommenders = ["adamic-adar", "rooted-pagerank"]
    rows = [
        [
            str(probable),
            *(
                f"{actual(lab, 'hybrid', one, 5, probable)} ({cell})"
                for one, cell in zip(recommenders, cells, strict=True)
            ),
        ]
        for probable, cells in enumerate(PAPER_HYBRID)
    ]
    table("links-4", ["Likeliest links", *recommenders], rows)

    def milliseconds(flags: str) -> str:
        flags += " --probability cubic"
        return f"{1000 * (recommend(lab, flags).seconds - recommend(lab, flags, 'one').seconds) / (SAMPLE - 1):.1f}"

    rows = [
        [f"`{one}`", paper_time, *(milliseconds(f"--algorithm {one} --recommender {other}") for other in recommenders)]
        for one, paper_time in PAPER_TIMES.items()
    ]
    table("links-5", ["Milliseconds a node", "Paper", *recommenders], rows)
