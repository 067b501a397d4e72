"""Tables, as pandas, Polars and DuckDB load them."""

import csv
import datetime
import json
import signal
import xml.etree.ElementTree

import duckdb
import networkx
import pandas
import polars
import pyarrow.parquet
import pytest
from conftest import tiestream, until

REPLAY = "replay events --every 12h --records all --set effectors.show_tree=true"
LISTS = {"spanners": "nodes", "brokers": "teams", "effectors": "effectors", "links": "links"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")
    events = tiestream("generate").stdout
    (folder / "events").write_text(events.replace("amber-00", "007").replace("amber-01", "+4915"))
    return folder


def rows_of(record):
    """A record's rows, worked out from its JSON alone."""
    kind = record["type"]
    own = {key: value for key, value in record.items() if key != "type" and not isinstance(value, list)}
    entries = record.get(LISTS.get(kind), [])
    if kind == "spanners":
        entries = [{"rank": rank, **entry} for rank, entry in enumerate(entries, 1)]
    elif kind == "brokers":
        entries = [{"radius": team["radius"], **member} for team in entries for member in team["members"]]
    elif kind == "effectors":
        entries = record.get("sources") or [{"node": node} for node in entries]
        for branch in record.get("tree", []):
            yield "effector_tree", {key: record[key] for key in ("graph", "window_end", "item")} | branch
    elif kind == "links":
        entries = [{"candidate" if key == "node" else key: value for key, value in it.items()} for it in entries]
    for entry in entries or [{}]:
        yield kind, own | entry
    for strong in record.get("blocked_by", []):
        yield "blocked_by", {key: value for key, value in own.items() if key not in ("weight", "label")} | strong


def plain(row):
    def value(cell):
        return cell.isoformat().replace("+00:00", "Z") if isinstance(cell, datetime.datetime) else cell

    return {key: value(cell) for key, cell in row.items() if cell is not None and cell != []}


def expected_tables(command, folder):
    tables = {}
    for record in tiestream(command, folder).records:
        for table, row in rows_of(record):
            if table == "tie":
                row = {key: value for key, value in row.items() if not key.startswith("blocking")}
            tables.setdefault(table, []).append(plain(row))
    return tables


@pytest.mark.parametrize(
    "command", [REPLAY, "analyze ties events --node 007", "analyze ties events", "analyze links events --records all"]
)
@pytest.mark.parametrize("ending", ["parquet", "csv", "jsonl"])
def test_every_table_loads_with_no_options_and_has_the_records_rows(command, ending, folder, tmp_path):
    expected = expected_tables(command, folder)
    tiestream(f"{command} --output {tmp_path}/out/ --output-format {ending}", folder)
    assert {path.name for path in (tmp_path / "out").iterdir()} == {f"{table}.{ending}" for table in expected}
    for table, rows in expected.items():
        path = tmp_path / "out" / f"{table}.{ending}"
        frames = [
            pandas.read_json(path, lines=True) if ending == "jsonl" else getattr(pandas, f"read_{ending}")(path),
            getattr(polars, f"read_{ending}".replace("jsonl", "ndjson"))(path),
            duckdb.sql(f"from '{path}'").to_arrow_table(),
        ]
        assert {frame.shape for frame in frames} == {(len(rows), frames[0].shape[1])}, table
        if ending == "parquet":
            for found in (
                pyarrow.Table.from_pandas(frames[0]).to_pylist(),
                frames[1].to_dicts(),
                frames[2].to_pylist(),
            ):
                assert [plain(row) for row in found] == rows, table
        elif ending == "jsonl":
            assert [plain(json.loads(line)) for line in path.read_text().splitlines()] == rows, table
        else:
            for found, row in zip(csv.DictReader(path.read_text().splitlines()), rows, strict=True):
                for key, value in row.items():
                    assert (found[key].removeprefix("'") if isinstance(value, str) else json.loads(found[key])) == value


def test_nodes_agree_with_the_ties_and_the_analyses(folder):
    tables = expected_tables(f"{REPLAY} --ties all", folder)
    nodes = {(row["window_end"], row["node"]): row for row in tables["node"]}
    assert len(nodes) == len(tables["node"]) == sum(window["nodes"] for window in tables["window"])
    sums = {}
    for tie in tables["tie"]:
        for end in "ab":
            before = sums.get((tie["window_end"], tie[end]), (0, 0, 0))
            sums[tie["window_end"], tie[end]] = (
                before[0] + 1,
                before[1] + (tie["label"] == "strong"),
                before[2] + tie["weight"],
            )
    assert sums == {key: (row["ties"], row["strong_ties"], row["weight"]) for key, row in nodes.items()}
    for table, role, field in [("spanners", "spanner_rank", "rank"), ("brokers", "broker_radius", "radius")]:
        # A spanner whose score is 0 does nothing, and has no role.
        given = {(row["window_end"], row["node"]): row[field] for row in tables[table] if row.get("score") != 0}
        assert given == {key: row[role] for key, row in nodes.items() if row[role]}
    assert {end for (end, _), row in nodes.items() if row["analysed"]} == {
        row["window_end"] for row in tables["spanners"]
    }
    assert tables["spanners"][-1]["window_end"] == tables["window"][-1]["window_end"]


def test_one_file_holds_one_table(folder, tmp_path):
    assert tiestream("replay events --records tie --output-format csv", folder).stdout.startswith(
        "graph,window_end,a,b,weight,label\n"
    )
    assert {record["type"] for record in tiestream("replay events --records window,links", folder).records} == {
        "window",
        "links",
    }
    for command, name, column in [
        ("replay events", "out", "label"),
        ("replay events", "windows", "edges"),
        ("replay events --records brokers", "out", "radius"),
        ("analyze spanners events", "out", "cuts_off"),
    ]:
        tiestream(f"{command} --output {tmp_path}/{name}.parquet", folder)
        assert len(pyarrow.parquet.read_table(tmp_path / f"{name}.parquet")[column]) > 0
    assert "folder" in tiestream("replay events --records tie,window --output x.parquet", folder, code=2).stderr
    assert "folder" in tiestream("run --output x.parquet", folder, code=2).stderr


def test_a_failed_replay_leaves_no_table_and_no_input_is_overwritten(folder, tmp_path):
    tiestream(f"replay events --set limits.edges=300 --output {tmp_path}/", folder, code=1)
    assert list(tmp_path.iterdir()) == []
    (tmp_path / "links.csv").write_text("a,b,1700000000\n")
    assert "is an input" in tiestream("replay links.csv --output . --output-format csv", tmp_path, code=2).stderr


def test_a_daemons_files_roll_and_are_always_whole(start, tmp_path):
    daemon = start(
        f"run --window 1m --slide 1s --lateness 0s --idle never --records tie,node --output {tmp_path}/out/ --set output.roll=1s"
    )

    def ties():
        return [
            row["a"]
            for path in sorted(tmp_path.glob("out/tie/*.parquet"))
            for row in polars.read_parquet(path).to_dicts()
        ]

    daemon.send("src,dst,time", "a0,b0,1700000000")
    for step in range(1, 4):
        daemon.send(f"a{step},b{step},{1700000000 + step}")
        until(lambda step=step: len(ties()) == step)
    daemon.process.send_signal(signal.SIGTERM)
    assert daemon.process.wait() == 0
    assert ties() == ["a0", "a1", "a2", "a3"]
    assert not list(tmp_path.glob("out/*/.*"))
    assert duckdb.sql(f"select count(*) from '{tmp_path}/out/node/*.parquet'").fetchall() == [(2 + 4 + 6 + 8,)]


def test_gexf_spells_are_the_replays_ties(folder, tmp_path):
    flags = "--window 6h --slide 2h"
    tiestream(f"export events {flags} --output {tmp_path}/out.gexf", folder)
    expected = {
        (tie["window_end"], tie["a"], tie["b"], tie["label"])
        for tie in tiestream(f"replay events {flags} --ties all --records tie", folder).records
    }
    ticks = {end: datetime.datetime.fromisoformat(end) for end, *_ in expected}
    found = set()
    for edge in xml.etree.ElementTree.parse(tmp_path / "out.gexf").iterfind(".//{*}edge"):
        for spell in edge.iterfind(".//{*}attvalue[@for='tie']"):
            start, end = (datetime.datetime.fromisoformat(spell.get(side)) for side in ("start", "end"))
            found |= {
                (tick, edge.get("source"), edge.get("target"), spell.get("value"))
                for tick, time in ticks.items()
                if start <= time <= end
            }
    assert found == expected
    graph = networkx.read_gexf(tmp_path / "out.gexf")
    assert graph.number_of_edges() == len({(a, b) for _, a, b, _ in expected}) and graph.nodes["007"]["spells"]
    assert "taking --window" in tiestream("export events --output-format gexf", folder).stderr
