"""Looking back: past ticks against the replay's, the reasons against NetworkX, and the report."""

import json
import os
import pty
import random
import subprocess

import networkx
import pytest
from conftest import PROGRAM, ask, credited, tiestream, until


@pytest.fixture
def explore(start):
    def whole(arguments):
        server = start(f"explore {arguments}")
        until(lambda: ask(server, "status")["has_ended"])
        return server

    return whole


@pytest.fixture(scope="module")
def events(tmp_path_factory):
    path = tmp_path_factory.mktemp("history") / "events"
    tiestream(f"generate --events 4000 --graphs 2 --output {path}")
    return path


@pytest.mark.parametrize(
    "flags",
    [
        "--window 6h --slide 1h",
        "--window 2h --slide 1m --weight sum --until 2024-01-01T05:00:00Z",
        "--window 4h --slide 2h --weight decay --from 2024-01-01T03:00:00Z",
        "--window all --slide 1h",
        "--window all",
    ],
)
def test_past_ticks_equal_the_replays(flags, events, explore):
    server = explore(f"{events} {flags}")
    ticks = {}
    for record in tiestream(f"replay {events} {flags} --ties all --analyses none").records:
        ticks.setdefault((record["graph"], record["window_end"]), []).append(record)
    graph = max(graph for graph, _ in ticks)
    listed = ask(server, f"graphs/{graph}/windows", limit=5000)["windows"]
    assert [tick["window_end"] for tick in listed] == [end for name, end in ticks if name == graph]
    before = set()
    for tick in listed:
        *ties, window = ticks[graph, tick["window_end"]]
        assert ask(server, f"graphs/{graph}", at=tick["window_end"]) == window
        found = ask(server, f"graphs/{graph}/ties", at=tick["window_end"], limit=5000)["ties"]
        assert sorted(tuple(tie.values()) for tie in found) == sorted(
            (it["a"], it["b"], it["weight"], it["label"]) for it in ties
        )
        strong = {(tie["a"], tie["b"]) for tie in ties if tie["label"] == "strong"}
        assert (tick["turned_strong"], tick["turned_weak"]) == (len(strong - before), len(before - strong))
        drawn = ask(server, f"graphs/{graph}/picture", at=tick["window_end"])["ties"]
        turned = (strong ^ before) & {(tie["a"], tie["b"]) for tie in ties}
        assert flags == "--window all" or {(tie["a"], tie["b"]) for tie in drawn if tie["turned"]} == turned
        before = strong
    assert ask(server, f"graphs/{graph}/ties", at="2000-01-01") is None


@pytest.mark.parametrize("flags", ["", "--on weak --undirected"])
def test_past_analyses_and_roles_equal_those_of_analyze(flags, events, explore):
    def without_communities(record):
        """Only those carry over from the ticks that were asked about before."""
        nodes = [{name: it[name] for name in it if "communities" not in name} for it in record.get("nodes", [])]
        return {**record, "rho": None, "nodes": nodes}

    flags += " --window 6h"
    server = explore(f"{events} {flags} --analyses spanners,brokers")
    rounds = tiestream(f"replay {events} {flags} --analyses spanners --records spanners").records
    ends = sorted({record["window_end"] for record in rounds})
    questions = [f"analyze {kind} {events} {flags} --at {end}" for end in ends for kind in ("spanners", "brokers")]
    found = [record for question in questions for record in tiestream(question).records]
    assert len(found) == 2 * len(rounds)
    for record in found:
        shown = ask(server, f"graphs/{record['graph']}/{record['type']}", at=record["window_end"])
        assert without_communities(shown) == without_communities(record)
    spanners = [record for record in found if record["type"] == "spanners" and record["graph"] == found[0]["graph"]]
    node = spanners[1]["nodes"][0]["node"]
    path = f"graphs/{found[0]['graph']}/nodes/{node}/history"
    until(lambda: ask(server, path)["roles_pending"] == 0)
    ranks = [{it["node"]: rank for rank, it in enumerate(record["nodes"], 1)}.get(node) for record in spanners]
    assert [role["spanner_rank"] for role in ask(server, path)["roles"]] == ranks


@pytest.mark.parametrize("on", ["all", "strong", "weak"])
def test_reasons_are_what_networkx_finds(on, explore, tmp_path):
    tiestream("generate --output events", tmp_path)
    server = explore(f"{tmp_path}/events --window 1d --undirected --set spanners.k=4 --on {on}")

    def of(path, **query):
        return ask(server, f"graphs/default/{path}", at="2024-01-02T00:00:00Z", limit=5000, **query)

    def reasons(node, **query):
        return {entry["node"] for entry in of(f"nodes/{node}/reasons", **query)["nodes"]}

    graph = networkx.Graph((tie["a"], tie["b"]) for tie in of("ties")["ties"] if on in ("all", tie["label"]))
    spanners = [it["node"] for it in of("spanners")["nodes"]]
    pieces = sorted(networkx.connected_components(graph.subgraph(set(graph) - set(spanners))), key=len)
    for spanner in spanners:
        beside = [piece for piece in pieces if piece & set(graph[spanner])]
        found = reasons(spanner, role="spanner")
        if of("spanners")["algorithm"] == "timed":
            assert on == "strong" and found == set(graph[spanner])
            continue
        assert len(found) == sum(map(len, beside[:-1])) and (found or on != "all")
        assert all(piece <= found or not piece & found for piece in beside)
    for team in of("brokers")["teams"]:
        for member in team["members"]:
            assert reasons(member["node"], role="broker") | {member["node"]} == set(
                networkx.ego_graph(graph, member["node"], team["radius"])
            )
    for one, other in [("amber-00", "amber-09"), *list(graph.edges)[:10]]:
        common = set(graph.adj.get(one, ())) & set(graph.adj.get(other, ()))
        assert reasons(one, role="link", other=other) == common
    if on == "all":
        spreads = of("effectors")["effectors"]
        source = spreads[0]["sources"][0]["node"]
        arcs = [[(arc["parent"], arc["node"]) for arc in it["tree"]] for it in spreads if source in credited(it)]
        trees = [tree for tree in map(networkx.DiGraph, arcs) if source in tree]
        below = {node for tree in trees for node in networkx.descendants(tree, source)}
        assert reasons(source, role="effector") == below != set()


def test_a_daemon_gives_the_reasons_of_the_window_that_it_analysed(start):
    daemon = start("run --window 1h --slide 1s --lateness 0s --idle never --every 10s --analyses brokers")
    daemon.send("src,dst,time", "a,b,1", "a,c,2", "a,b,10", "a,later,11", "a,b,12")
    until(lambda: (ask(daemon, "graphs/default/nodes/a/ties") or {}).get("total") == 3)
    [line] = until(lambda: ask(daemon, "graphs/default/roles", role="broker"))["nodes"]
    assert line == {"node": "a", "why": "reaches 3 within 2 steps, 3 of them as the only one"}
    reached = ask(daemon, "graphs/default/nodes/a/reasons", role="broker")["nodes"]
    assert {it["node"]: len(it["ties"]) for it in reached} == {"b": 1, "c": 1}


def test_an_effector_that_explains_nothing_has_no_role(tmp_path):
    tiestream("generate --output events", tmp_path)
    draw = random.Random(1)
    nodes = sorted({json.loads(line)["src"] for line in (tmp_path / "events").read_text().splitlines()})
    with (tmp_path / "events").open("a") as file:
        for node in draw.sample(nodes, 90):
            print(json.dumps({"src": node, "item": "noise", "time": 1704067200 + draw.randrange(170_000)}), file=file)
    found = tiestream("analyze effectors events -k 30 --records effectors,node", tmp_path).records
    spreads = [record for record in found if record["type"] == "effectors"]
    expected = set().union(*map(credited, spreads))
    assert not all(spread["better_than_nobody"] for spread in spreads) and expected
    assert {record["node"] for record in found if record.get("effector")} == expected
    tiestream("export events --analyses effectors --set effectors.k=30 --output out.graphml", tmp_path)
    exported = networkx.read_graphml(tmp_path / "out.graphml").nodes(data="effector")
    assert {node for node, is_effector in exported if is_effector} == expected


def test_it_answers_while_it_reads_and_finds_those_who_have_left(start, explore, tmp_path):
    (tmp_path / "in").write_text("src,dst,time\nann,bob,1700000000\ncat,dan,1800000000\n")
    server = explore(f"{tmp_path}/in --window 1d")
    assert ask(server, "graphs/default/nodes", q="an", ever="true")["nodes"] == [
        {"node": "ann", "degree": 0},
        {"node": "dan", "degree": 1},
    ]
    # The reading stalls once nobody takes its dead letters.
    os.mkfifo(tmp_path / "letters")
    letters = os.open(tmp_path / "letters", os.O_RDWR)
    rows = [f"a,{'b' if at < 9000 else 'a'},{1700000000 + at}\n" for at in range(900_000)]
    (tmp_path / "long").write_text("".join(["src,dst,time\n", *rows]))
    server = start(f"explore {tmp_path}/long --window 1h --dead-letter {tmp_path}/letters")
    assert until(lambda: ask(server, "graphs/default/ties"))["total"] <= 1 and not ask(server, "status")["has_ended"]
    os.close(letters)


def test_a_daemon_keeps_the_summaries_of_its_latest_ticks(start):
    daemon = start("run --window 1m --slide 1s --lateness 0s --idle never --analyses none")
    daemon.send("src,dst,time", *(f"a,n{second % 7},{second}" for second in range(2101)))
    until(lambda: (ask(daemon, "graphs/default") or {}).get("window_end") == "1970-01-01T00:35:00Z")
    found = ask(daemon, "graphs/default/windows", limit=1)
    assert (found["total"], found["windows"][0]["window_end"]) == (2100, "1970-01-01T00:00:01Z")
    assert ask(daemon, "graphs/default/windows", spread=3)["windows"][-1]["window_end"] == "1970-01-01T00:35:00Z"
    assert ask(daemon, "graphs/default", at=200)["events"] == 60
    assert (
        ask(daemon, "graphs/default/ties", at=200) is None and ask(daemon, "graphs/default/ties", at=3000)["total"] == 7
    )


def test_a_report_fits_a_screen_and_has_the_analyses_answers(tmp_path):
    tiestream("generate --output events", tmp_path)
    text = tiestream("report events --set spanners.k=4", tmp_path).stdout
    assert len(text.splitlines()) < 40 and max(map(len, text.splitlines())) < 110
    assert "WHAT WAS READ. " in text and "cuts off a group of" in text and "bridge-" in text and "adopters of" in text
    assert "accounts for about 0 " not in text and "strong ties, 1% are weak or gone 1d later" in text
    assert "taken as one graph" in tiestream("report -", text="a b\nb c\n").stdout
    assert "no events" in tiestream("report -", code=1, text="").stderr


def test_a_report_on_a_few_events_keeps_them_all_and_names_no_idle_spanner():
    chain = "a,b,2024-01-01\nb,c,2024-01-05\nc,d,2024-02-01\nd,e,2024-03-05\n"
    text = " ".join(tiestream("report -", text=chain).stdout.split())
    assert "The window keeps them all" in text and "5 nodes and 4 ties" in text
    assert "Without 1 spanner, 67% of the others' pairs cannot reach each other. c cuts off a group of 2" in text
    text = " ".join(tiestream("report -", text="a b\nb c\nc a\n").stdout.split())
    assert "Nobody was found to cut anyone off. To remove more, set spanners.k. WHO REACHES" in text


@pytest.mark.parametrize(("command", "most"), [("replay", 130), ("analyze ties", 25), ("analyze links", 15)])
def test_a_terminal_gets_the_top_rows_and_is_told_of_the_rest(command, most, tmp_path):
    def shown(flags):
        ours, its = pty.openpty()
        with (
            subprocess.Popen([PROGRAM, *command.split(), "events", *flags], cwd=tmp_path, stdout=its),
            open(ours, "rb") as screen,
        ):
            os.close(its)
            lines = []
            with pytest.raises(OSError):
                while line := screen.readline():
                    lines.append(line.decode())
        return lines

    tiestream("generate --output events", tmp_path)
    brief = shown([])
    assert len(brief) < most and any("--output-format table" in line for line in brief)
    whole = tiestream(f"{command} events --output-format table", tmp_path).stdout.splitlines()
    assert [line.rstrip("\r\n") for line in shown(["--output-format", "table"])] == whole and len(whole) > 3 * most
