"""The program's scores against igraph's and NetworkX's, on a real graph."""

import gzip
import json
import random
import subprocess
from datetime import datetime
from statistics import mean

import igraph
import networkx
import pytest
import raphtory
from conftest import DATA, PROGRAM, with_data

GRAPH = DATA / "ca-GrQc.txt.gz"

pytestmark = with_data


def analyze(arguments):
    done = subprocess.run([PROGRAM, "analyze", *arguments.split(), GRAPH], capture_output=True, check=True)
    return [json.loads(line) for line in done.stdout.splitlines()]


def spanner_scores(algorithm, k):
    return {entry["node"]: entry["score"] for entry in analyze(f"spanners --algorithm {algorithm} -k {k}")[0]["nodes"]}


@pytest.fixture(scope="module")
def edges():
    with gzip.open(GRAPH, "rt") as lines:
        return [(a, b) for a, b in (line.split() for line in lines if line[0] != "#") if a != b]


@pytest.fixture(scope="module")
def graph(edges):
    return igraph.Graph.TupleList(edges).simplify()


def test_articulation_points(graph):
    ours = {node for node, score in spanner_scores("ap-bicc", graph.vcount()).items() if score > 0}
    assert ours == set(graph.vs[graph.articulation_points()]["name"])


def test_closeness(graph):
    parts = graph.connected_components()
    sizes = parts.sizes()
    shares = [(sizes[part] - 1) / (graph.vcount() - 1) for part in parts.membership]
    theirs = {name: c * share for name, c, share in zip(graph.vs["name"], graph.closeness(), shares, strict=True)}
    assert spanner_scores("icc", 50) == pytest.approx(dict(sorted(theirs.items(), key=lambda entry: -entry[1])[:50]))


@pytest.mark.parametrize(("algorithm", "measure"), [("path-count", "betweenness"), ("pagerank", "pagerank")])
def test_baselines(graph, algorithm, measure):
    theirs = dict(zip(graph.vs["name"], getattr(graph, measure)(), strict=True))
    assert spanner_scores(algorithm, graph.vcount()) == pytest.approx(theirs, rel=1e-5, abs=1e-9)


def check_candidates(edges, recommender, scores_of, tolerance):
    """Each score agrees, and no node that was left out has a higher one."""
    graph = networkx.Graph(edges)
    records = analyze(f"links --recommender {recommender} --most-active 10 -k 20")
    assert len(records) == 10
    for record in records:
        node, ours = record["node"], {link["node"]: link["score"] for link in record["links"]}
        theirs = scores_of(graph, node, list(networkx.non_neighbors(graph, node)))
        assert len(ours) == 20
        assert ours == pytest.approx({other: theirs[other] for other in ours}, abs=tolerance)
        assert max(score for other, score in theirs.items() if other not in ours) <= min(ours.values()) + tolerance


def test_adamic_adar(edges):
    def scores(graph, node, others):
        return {b: score for _, b, score in networkx.adamic_adar_index(graph, [(node, other) for other in others])}

    check_candidates(edges, "adamic-adar", scores, 1e-9)


def test_rooted_pagerank(edges):
    def scores(graph, node, others):
        ranks = networkx.pagerank(graph, personalization={node: 1}, tol=1e-13, max_iter=1000)
        return {other: ranks[other] for other in others}

    # The push stops within a millionth for each arc, and no degree here is above 81.
    check_candidates(edges, "rooted-pagerank", scores, 81e-6)


def test_burts_measures_are_those_of_networkx(edges):
    graph = networkx.Graph(edge for edge in edges if edge[0] != edge[1])
    for algorithm, measure, best in [
        ("constraint", networkx.constraint, min),
        ("effective-size", networkx.effective_size, max),
    ]:
        ours = spanner_scores(algorithm, len(graph))
        some = list(ours)[::25]
        assert {node: ours[node] for node in some} == pytest.approx(measure(graph, some))
        assert some[0] == best(ours, key=ours.get)


def exported(name):
    command = [PROGRAM, "export", "--analyses", "none", "--algorithm", "pricing", GRAPH.parent / name]
    return networkx.parse_graphml(subprocess.run(command, capture_output=True, check=True).stdout)


@pytest.mark.parametrize("name", ["ca-GrQc.txt.gz", "CollegeMsg.txt.gz", "wiki-Vote.txt.gz", "highschool2013.csv.gz"])
def test_the_communities_are_as_modular_as_those_of_igraph(name):
    graph = igraph.Graph.from_networkx(exported(name))
    random.seed(1)
    theirs = mean(graph.community_leiden("modularity", n_iterations=-1).modularity for _ in range(5))
    assert graph.modularity(list(map(int, graph.vs["community"]))) >= 0.99 * theirs


def test_the_communities_of_a_school_are_its_classes():
    found = dict(exported("highschool2013.csv.gz").nodes(data="community"))
    rows = map(str.split, (GRAPH.parent / "highschool2013-metadata.txt").read_text().splitlines())
    classes = {row[0]: row[1] for row in rows}
    names = sorted(set(classes.values()))
    both = [int(community) for community in found.values()], [names.index(classes[node]) for node in found]
    assert round(igraph.compare_communities(*both, method="nmi"), 2) >= 0.87


def test_reach_agrees_with_raphtory(tmp_path):
    # Raphtory lets two contacts of one instant make a path, so each instant keeps one.
    with gzip.open(GRAPH.parent / "CollegeMsg.txt.gz", "rt") as lines:
        contacts = {int(time): (src, dst) for src, dst, time in map(str.split, lines)}
    (tmp_path / "in").write_text("".join(f"{src} {dst} {time}\n" for time, (src, dst) in contacts.items()))
    theirs = raphtory.Graph()
    for time, (src, dst) in contacts.items():
        theirs.add_edge(time, f"n{src}", f"n{dst}")
    for node in ["1", "700", "1624", "1800"]:
        done = subprocess.run(
            [PROGRAM, "analyze", "reach", tmp_path / "in", "--node", node], capture_output=True, check=True
        )
        reached = json.loads(done.stdout)["nodes"]
        ours = {one["node"]: datetime.fromisoformat(one["arrival"]).timestamp() for one in reached}
        for one in reached:
            arrival = ours[one["node"]]
            assert contacts[arrival] == (one["via"], one["node"]) and {**ours, node: 0}[one["via"]] < arrival
        found = raphtory.algorithms.temporally_reachable_nodes(theirs, 1000, 0, [f"n{node}"])
        times = {one.name[1:]: [way["0"] for way in ways["reachable_nodes"]] for one, ways in found.items()}
        arrivals = {name: min(its) for name, its in times.items() if its and name != node}
        assert ours.keys() == arrivals.keys() and len(ours) > 100
        # From 700, Raphtory reaches 442 but overlooks its contact with 144 ten minutes later. Our paths are checked above.
        overlooked = {"144", "121"} if node == "700" else set()
        assert all(ours[name] <= time if name in overlooked else ours[name] == time for name, time in arrivals.items())
