"""The Python package, from a wheel of this checkout."""

import contextlib
import datetime
import inspect
import os
import re
import signal
import subprocess
import sys
import threading
import uuid
import venv
from pathlib import Path

import duckdb
import nbclient
import nbformat
import networkx
import pandas
import polars
import pyarrow
import pyarrow.parquet
import pytest
from conftest import DATA, ROOT, until, with_data
from conftest import tiestream as command
from test_changes import company, saved, silence

CALLS = pandas.DataFrame(
    {
        "caller": ["007", "007", "+4915", "x"],
        "callee": ["+4915", "+4915", "x", "y"],
        "time": pandas.date_range("2024-03-21", periods=4, freq="h"),
    }
)


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    """A clean environment outside the checkout, with the wheel installed."""
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run([ROOT / ".ci/wheel", folder], check=True)
    (wheel,) = folder.glob("*.whl")
    assert "-abi3-" in wheel.name
    venv.create(folder / "env")
    python = folder / "env/bin/python"
    wanted = [wheel, f"pyarrow=={pyarrow.__version__}", f"pandas=={pandas.__version__}"]
    subprocess.run(
        [sys.executable, "-m", "pip", "--python", python, "install", "--quiet", "--no-compile", *wanted], check=True
    )
    return python


@pytest.fixture(scope="module")
def package(python, tmp_path_factory):
    """A folder that holds that package alone."""
    folder = tmp_path_factory.mktemp("package")
    (folder / "tiestream").symlink_to(next(python.parent.parent.glob("lib/*/site-packages/tiestream")))
    return folder


@pytest.fixture(scope="module")
def tiestream(package):
    sys.path.insert(0, str(package))
    import tiestream

    return tiestream


def promised_names(owner, path):
    """Each public name under a module or a class, and each parameter with its place."""
    for name in getattr(owner, "__all__", None) or [name for name in vars(owner) if not name.startswith("_")]:
        yield f"{path}.{name}"
        value = getattr(owner, name)
        if inspect.isfunction(value):
            parameters = enumerate(inspect.signature(value).parameters)
            yield from (f"{path}.{name} {place} {parameter}" for place, parameter in parameters)
        elif inspect.isclass(value):
            yield from promised_names(value, f"{path}.{name}")
            yield from (f"{path}.{name}.{field}" for field in inspect.get_annotations(value))


def test_nothing_promised_is_gone_and_nothing_new_is_unlisted(tiestream):
    promised = set((ROOT / "tests/promised-python.txt").read_text().splitlines())
    assert set(promised_names(tiestream, "tiestream")) == promised


def test_reach_of_a_frame_and_of_an_engine(tiestream):
    engine = tiestream.Engine(window="1d")
    engine.extend(CALLS)
    engine.advance()
    for reach in [engine.reach, lambda node, **options: tiestream.reach(CALLS, node, **options)]:
        assert reach("007").select(["node", "via", "steps"]).to_pydict() == {
            "node": ["+4915", "x", "y"],
            "via": ["007", "+4915", "x"],
            "steps": [1, 2, 3],
        }
        assert reach("y", backward=True, min_weight=1)["node"].to_pylist() == ["x", "+4915", "007"]
        path = reach("007", to="y", within=datetime.timedelta(hours=1))
        assert [time.hour for time in path["time"].to_pylist()] == [1, 2, 3]
    assert tiestream.brokers(CALLS, in_order=True)["reached_in_order"][0].as_py() == 4


def test_findings_and_comparisons_of_a_frame_are_the_programs(tiestream, tmp_path):
    saved(tmp_path, company(silence))
    frame = pandas.read_csv(tmp_path / "in.csv")
    expected = [it["text"] for it in command("analyze changes in.csv --window 7d", tmp_path).records]
    assert any(text.startswith("c07 has gone silent") for text in expected)
    assert tiestream.changes(frame, window="7d")["text"].to_pylist() == expected
    assert tiestream.replay(frame, window="7d", analyses="changes").findings["text"].to_pylist() == expected

    sizes, *expected = command("compare in.csv --at 2024-05-23 --window 28d --output-format jsonl", tmp_path).records
    at = pandas.Timestamp("2024-05-23", tz="UTC")
    found = tiestream.compare(frame, at, window="28d").to_pylist()
    assert [(it["kind"], it["nodes"]) for it in found] == [(it["kind"], it["nodes"]) for it in expected] != []
    assert tiestream.compare(frame, at, window="28d", table="sizes")["events_after"][0].as_py() == sizes["events_after"]


def test_groups_exclusion_and_pseudonyms_of_a_frame_and_of_an_engine(tiestream, tmp_path):
    teams = {"007": "spies", "+4915": "phones", "x": "letters", "y": "letters"}
    people = pandas.DataFrame({"id": list(teams), "name": list("ABCD"), "team": list(teams.values())})
    for nodes in [people, people.set_index("id"), polars.from_pandas(people), teams, people.set_index("id")["team"]]:
        engine = tiestream.Engine(window="1mo", timezone="Asia/Tokyo", nodes=nodes, group_by="team")
        engine.extend(CALLS)
        assert engine.advance().windows["window_end"][0].as_py().isoformat() == "2024-03-31T15:00:00+00:00"
        for pairs in [engine.groups(), tiestream.groups(CALLS, nodes=nodes, group_by="team")]:
            rows = pairs.select(["a", "b", "weight"]).to_pydict()
            assert rows == {"a": ["phones", "letters"], "b": ["spies", "phones"], "weight": [2, 1]}
        assert engine.groups(table="groups")["size"].to_pylist() == [2, 1, 1]
    for nodes in [teams, people.set_index("id")["team"]]:
        assert tiestream.groups(CALLS, nodes=nodes)["a"].to_pylist() == ["phones", "letters"]
    with pytest.raises(tiestream.OptionError, match="did you mean group_by"):
        tiestream.groups(CALLS, groupby="team")
    node = tiestream.to_networkx(CALLS, nodes=people, group_by="team").nodes["007"]
    assert (node["name"], node["group"]) == ("A", "spies")

    (tmp_path / "key").write_text("a key of sixteen bytes")
    hidden = command("pseudonym --pseudonyms key +4915 x y", tmp_path).stdout.split()
    engine = tiestream.Engine(window="1d", exclude=["007"], pseudonyms=tmp_path / "key")
    assert [engine.add(*row) for row in CALLS.itertuples(index=False)] == [False, False, True, True]
    engine.advance()
    for found in [engine.ties(), tiestream.ties(CALLS, exclude={"007"}, pseudonyms=tmp_path / "key")]:
        assert {*found["a"].to_pylist(), *found["b"].to_pylist()} == set(hidden)
    assert engine.reach("+4915")["node"].to_pylist() == hidden[1:]


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_manuals_examples_run_in_a_clean_environment(page, python, tmp_path):
    command("generate --output calls.csv", tmp_path)
    examples = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    code = "\n".join(example for example in examples if "networkx" not in example)
    assert subprocess.run(
        [python, "-I", "-W", "error", "-c", code], cwd=tmp_path, check=True, capture_output=True
    ).stdout


def test_it_needs_neither_kafka_nor_openssl():
    tree = subprocess.run(
        ["cargo", "tree", "--locked", "-p", "tiestream-python", "--all-features"],
        cwd=ROOT,
        check=True,
        capture_output=True,
        text=True,
    )
    assert "pyo3" in tree.stdout and not re.search("rdkafka|openssl", tree.stdout)


@with_data
@pytest.mark.parametrize(
    ("name", "window", "every", "read"),
    [
        ("CollegeMsg.txt.gz", "7d", "70d", {"sep": " ", "names": ["src", "dst", "time"]}),
        ("workplace2015.dat.gz", "1d", "7d", {"sep": " ", "names": ["time", "src", "dst"]}),
        ("soc-sign-bitcoinotc.csv.gz", "30d", "900d", {"names": ["src", "dst", "rating", "time"], "dtype": str}),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_results_equal_the_command_lines(name, window, every, read, tiestream, tmp_path):
    command(f"replay {DATA / name} --window {window} --every {every} --output {tmp_path}/")
    frame = pandas.read_csv(DATA / name, **read)
    for events in (DATA / name, frame, polars.from_pandas(frame)):
        found = tiestream.replay(events, window=window, every=every)
        for table in ("window", "tie", "spanners", "brokers", "effectors", "links"):
            assert (
                found.tables[table].to_pylist() == pyarrow.parquet.read_table(tmp_path / f"{table}.parquet").to_pylist()
            )
        assert min(len(found.windows), len(found.ties), len(found.spanners), len(found.links)) > 0


@pytest.mark.parametrize("question", ["ties", "spanners", "brokers", "effectors", "links"])
def test_each_question_is_answered_as_on_the_command_line_and_by_an_engine(question, tiestream, tmp_path):
    command("generate --events 3000 --output in.csv", tmp_path)
    command(f"analyze {question} in.csv --output out.parquet", tmp_path)
    expected = pyarrow.parquet.read_table(tmp_path / "out.parquet").to_pylist()
    assert getattr(tiestream, question)(duckdb.sql(f"from '{tmp_path}/in.csv'")).to_pylist() == expected
    engine = tiestream.Engine(window="all", set={"ties.effort": 60})
    assert engine.extend(tmp_path / "in.csv") == 3000
    engine.advance()
    assert getattr(engine, question)().to_pylist() == expected


def test_an_engine_takes_events_as_they_come(tiestream):
    engine = tiestream.Engine(window=datetime.timedelta(hours=2), slide="1h")
    ties = []
    for call in CALLS.itertuples():
        ties += engine.advance(call.time).ties.to_pylist()
        assert engine.add(call.caller, call.callee, call.time)
    ties += engine.advance().ties.to_pylist()
    assert ties == tiestream.replay(CALLS.set_index("time"), window="2h", slide="1h").ties.to_pylist()
    assert not engine.add("a", "b", "2020-01-01") and not engine.add("a", "a", "2030-01-01")
    assert sorted(engine.to_networkx()) == ["+4915", "x", "y"]


def test_networkx_goes_in_and_comes_out(tiestream):
    karate = networkx.karate_club_graph()
    graph = tiestream.to_networkx(karate)
    assert networkx.utils.edges_equal(
        networkx.relabel_nodes(graph, int).edges(data="weight"), karate.edges(data="weight")
    )
    assert {label for *_, label in graph.edges(data="label")} == {"strong", "weak"}
    assert tiestream.spanners(karate, k=1, communities=dict(karate.nodes(data="club")))["node"].to_pylist() == ["0"]
    replay = tiestream.replay(CALLS, window="2h", slide="1h", ties="all")
    for end in replay.windows["window_end"].to_pylist():
        expected = [(tie["a"], tie["b"], tie["label"]) for tie in replay.ties.to_pylist() if tie["window_end"] == end]
        assert networkx.utils.edges_equal(replay.to_networkx(end).edges(data="label"), expected)
    assert not replay.to_networkx("2025-01-01")


def test_errors_and_warnings_have_the_programs_words(tiestream):
    with pytest.raises(tiestream.OptionError, match='no option "windw".*window'):
        tiestream.replay(CALLS, windw="1d")
    with pytest.raises(tiestream.InputError, match="the data frame, line 2: there is no dst"):
        tiestream.ties(pandas.DataFrame({"src": ["a", 7], "dst": [7, None]}))
    with pytest.raises(FileNotFoundError, match="missing.csv"):
        tiestream.ties("missing.csv")
    with pytest.raises(tiestream.OptionError, match="this build has no Kafka"):
        tiestream.replay(CALLS, dead_letter="kafka://127.0.0.1:1/x")
    with pytest.warns(tiestream.InputWarning, match="two nodes") as caught:
        tiestream.ties(polars.DataFrame({"src": ["Ann"], "dst": ["ann"]}))
    assert caught[0].filename == __file__


def test_other_threads_run_and_ctrl_c_works(tiestream):
    def is_writer(task):
        with contextlib.suppress(OSError):
            return (task / "comm").read_text() == "writer\n"

    def interrupt():
        until(lambda: any(map(is_writer, Path("/proc/self/task").iterdir())))
        os.kill(os.getpid(), signal.SIGINT)

    # A shell's background job starts with this signal ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        # Left alone, this takes two minutes.
        tiestream.replay(CALLS, speed=90)
    assert len(tiestream.ties(CALLS)) == 3


def test_the_notebook_draws_its_pictures(package, monkeypatch, tmp_path):
    monkeypatch.setenv("PYTHONPATH", str(package))
    notebook = nbformat.read(ROOT / "python/tour.ipynb", 4)
    nbclient.execute(notebook, cwd=tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2


def pairs(table):
    return sorted(zip(table["a"].to_pylist(), table["b"].to_pylist(), strict=True))


def test_an_id_is_the_same_node_in_every_type(tiestream):
    names = [uuid.UUID(int=number) for number in (1, 2)]
    frame = polars.DataFrame({"src": names, "dst": [uuid.UUID(int=2), uuid.UUID(int=1)]})
    frame = frame.with_columns(unused=polars.lit(1, polars.Int128))
    assert pairs(tiestream.ties(frame)) == [tuple(map(str, names))]
    frame = pandas.DataFrame(
        {"src": [2, 2.0, "x"], "dst": ["x", "x", b"2"], "cut": pandas.Series(["\ud83d"] * 3, dtype=object)}
    )
    assert pairs(tiestream.ties(frame)) == [("2", "x")]
    views = pyarrow.array([["b"], ["b", "c"]], pyarrow.list_view(pyarrow.string()))
    runs = pyarrow.RunEndEncodedArray.from_arrays([1, 3], ["x", "a"]).slice(1)
    assert pairs(tiestream.ties(pyarrow.table({"src": runs, "dst": views}))) == [("a", "b"), ("a", "c")]
    engine = tiestream.Engine(window="1h")
    engine.add(1.0, b"\xff\0", 0)
    for gap in [float("nan"), pandas.NA]:
        with pytest.raises(tiestream.InputError):
            engine.add(1, gap, 0)
    engine.advance()
    assert pairs(engine.ties()) == [("1", "ff00")]
    broken = pyarrow.array([b"\xe9a"]).view(pyarrow.string())
    with pytest.raises(tiestream.InputError, match="column src is not valid"):
        tiestream.ties(pyarrow.table({"src": broken, "dst": ["b"]}))


def test_periods_intervals_and_mixed_times_keep_their_meaning(tiestream):
    def last_end(times):
        frame = pandas.DataFrame({"src": "a", "dst": "b", "time": times})
        windows = tiestream.replay(frame, window="1h", slide="1h", timezone="Asia/Tokyo", analyses="none").windows
        return windows["window_end"][-1].as_py().isoformat()

    naive = datetime.datetime.fromisoformat("2024-03-21T10:10")
    assert last_end(pandas.period_range("2024-03-21", periods=2)) == "2024-03-21T16:00:00+00:00"
    assert last_end([naive.date(), naive]) == "2024-03-21T02:00:00+00:00"
    assert last_end([naive, naive.replace(tzinfo=datetime.UTC)]) == "2024-03-21T11:00:00+00:00"
    query = duckdb.sql("select 'a' src, 'b' dst, interval '1 day 2 seconds' duration")
    assert tiestream.ties(query, weight="sum")["weight"].to_pylist() == [86_402]


def test_options_take_frames_and_compare_values_as_the_columns_have_them(tiestream):
    chain = pandas.DataFrame({"src": ["ann", "bob"], "dst": ["bob", "cat"], "line": [1.0, 2.0]})
    teams = {"community": ["red", "red", "blue"], "node": ["ann", "bob", "cat"]}
    series = pandas.Series(teams["community"], teams["node"])
    for given in [pandas.DataFrame(teams), polars.DataFrame(teams), pyarrow.table(teams), series]:
        assert sorted(tiestream.spanners(chain, k=1, communities=given)["communities"][0].as_py()) == ["blue", "red"]
    with pytest.raises(tiestream.OptionError, match="is no row"):
        tiestream.spanners(chain, communities=teams["community"])
    assert pairs(tiestream.ties(chain, where={"line": 1.0})) == [("ann", "bob")]
    with pytest.raises(tiestream.OptionError, match="comma"):
        tiestream.ties(chain, where={"src": "Smith, Ann"})


def test_two_kinds_of_node_are_asked_about_and_kept_apart(tiestream):
    ratings = pandas.DataFrame({"user_id": [1, 2, 3, 1, 2, 3], "item_id": [2, 3, 1, 3, 1, 1], "time": range(1, 7)})
    with pytest.raises(ValueError, match="bipartite"):
        tiestream.ties(ratings)
    engine = tiestream.Engine(window="1d", bipartite=True, columns="src=user_id,dst=item_id")
    assert engine.extend(ratings) == 6 and engine.add("1", "1", 7)
    assert engine.advance().windows["nodes"].to_pylist() == [6]


def test_every_keyword_works_or_is_refused(tiestream):
    engine = tiestream.Engine(window="1d", from_="2024-01-01T01:00:00Z", until="2024-01-01T02:00:00Z", on_error="skip")
    times = [f"2024-01-01T0{hour}:00:00Z" for hour in range(3)]
    assert [engine.add("a", "b", time) for time in [*times, "soon"]] == [False, True, False, False]
    assert engine.extend(pandas.DataFrame({"src": "c", "dst": "d", "time": times})) == 1
    assert engine.advance().windows["events"].to_pylist() == [2]
    for options in [{"speed": 2}, {"every": "1d"}, {"dead_letter": "x"}, {"records": "all"}, {"schema_message": "M"}]:
        with pytest.raises(tiestream.OptionError):
            tiestream.Engine(**options)
    for refused in [
        lambda: tiestream.Engine(where="src=a").add("b", "c", 0),
        lambda: tiestream.Engine(set={"window.lateness": "1s"}),
        lambda: engine.ties(until=times[1]),
        lambda: engine.ties(effort=60),
        lambda: engine.spanners(weight="unit"),
        lambda: engine.effectors(influence="weight"),
        lambda: tiestream.spanners(CALLS, records="node"),
        lambda: tiestream.ties(CALLS, set={"analyses.memory": "off"}),
        lambda: tiestream.to_networkx(CALLS, dead_letter="x"),
    ]:
        with pytest.raises(tiestream.OptionError):
            refused()
