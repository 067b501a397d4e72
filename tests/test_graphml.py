"""GraphML, as NetworkX reads it."""

import json
import subprocess

import networkx
from conftest import PROGRAM, credited


def run(arguments, text=None):
    return subprocess.run([PROGRAM, *arguments.split()], input=text, capture_output=True, text=True, check=False)


def records(arguments, text):
    return [json.loads(line) for line in run(arguments, text).stdout.splitlines()]


def test_networkx_reads_the_same_labels_and_analyses():
    events = run("generate --events 3000").stdout.replace("amber-0", "<é & \\\"x'\\n>")
    graph = networkx.parse_graphml(run("export -", events).stdout)
    ties = [record for record in records("analyze ties -", events) if record["type"] == "tie"]
    assert len(ties) == graph.number_of_edges() > 300
    assert all(graph.edges[tie["a"], tie["b"]] == {"weight": tie["weight"], "label": tie["label"]} for tie in ties)

    def attribute(name):
        return networkx.get_node_attributes(graph, name)

    spanners = records("analyze spanners -", events)[0]["nodes"]
    assert attribute("spanner_rank") == {one["node"]: rank for rank, one in enumerate(spanners, 1)}
    teams = records("analyze brokers -", events)[0]["teams"]
    assert attribute("broker_radius") == {node: team["radius"] for team in teams for node in team["nodes"]}
    effectors = {(node, one["item"]) for one in records("analyze effectors -", events) for node in credited(one)}
    assert effectors
    assert {(node, item) for node, items in attribute("effector_of").items() for item in json.loads(items)} == effectors
    links = {one["node"]: [link["node"] for link in one["links"]] for one in records("analyze links -", events)}
    assert {node: json.loads(ids) for node, ids in attribute("recommended").items()} == links


def test_a_window_and_a_graph_can_be_chosen():
    events = "graph,src,dst,time\ng,a,b,1\ng,b,c\x01,90000\nh,x,y,90001\n"
    assert "--graph" in run("export -", events).stderr
    graph = networkx.parse_graphml(run("export - --graph g --window 1h", events).stdout)
    assert (list(graph.edges), graph.graph["window_end"]) == ([("b", "c\\u{1}")], "1970-01-02T01:01:00Z")
