"""Groups against DuckDB, on a school with its classes."""

import json
import re

import duckdb
import networkx
import pytest
from conftest import DATA, fetch, tiestream, until, with_data

SCHOOL = f"{DATA}/highschool2013.csv.gz"
CLASSES = f"--nodes {DATA}/highschool2013-metadata.txt --group-by 2"


MAIL = """src,dst,time
ann,#7,1
ann,#7,2
ann,%8,3
#7,%8,4
%8,cy,5
cy,di,6
ann,zed,7
"""
PEOPLE = """# exported on Monday, by hand
id,name,Department,title
ann,Ann <b>Lee,Sales,boss
#7,Seven,R&D,clerk
%8,,R&D,clerk
cy,Cy,Legal,clerk
di,Di,,clerk
"""


@pytest.fixture
def office(tmp_path):
    (tmp_path / "mail.csv").write_text(MAIL.replace("#7", '"#7"').replace("%8", '"%8"'))
    (tmp_path / "people.csv").write_text(PEOPLE)
    return lambda command, **options: tiestream(f"{command} --nodes people.csv", tmp_path, **options)


def check(found, labels, start=0, end=2**40, min_size=1):
    """Compares one record with SQL on the school's contacts in that time. `labels` are the records of its ties."""
    sql = duckdb.connect()
    sql.execute("create table strong (x int, y int)")
    strong = [sorted(int(it[end]) for end in "ab") for it in labels if it["label"] == "strong"]
    sql.execute("insert into strong select unnest($1), unnest($2)", list(map(list, zip(*strong, strict=True))))
    sql.execute(f"""
        create table ties as select least(i, j) x, greatest(i, j) y, count(*) w
        from read_csv('{SCHOOL}', delim = ' ', header = false, names = ['t', 'i', 'j']) where t >= {start} and t < {end} group by all;
        create table nodes as
        select id, if(count(*) over (partition by class) < {min_size}, '(other)', class) g
        from read_csv('{DATA}/highschool2013-metadata.txt', header = false, names = ['id', 'class'])
        where id in (select x from ties union select y from ties);
        create table arcs as select x, y, w, p.g a, q.g b, (least(x, y), greatest(x, y)) in (select (x, y) from strong) is_strong
        from (select * from ties union all select y, x, w from ties) join nodes p on p.id = x join nodes q on q.id = y;
        create table activity as select a g, sum(w) s from arcs group by a""")
    groups = sql.execute("""
        select a, count(distinct x), coalesce(sum(w) filter (a = b), 0) / 2, coalesce(sum(w) filter (a != b), 0)
        from arcs group by a""")
    assert sorted(tuple(it.values()) for it in found["groups"]) == sorted(groups.fetchall())
    pairs = sql.execute("""
        select a, b, count(*), count(*) filter (is_strong), sum(w), p.s * q.s / (select sum(s) from activity)
        from arcs join activity p on p.g = a join activity q on q.g = b where a < b group by a, b, p.s, q.s order by 5 desc, a, b""")
    pairs = pairs.fetchall()
    assert len(pairs) == found["total_pairs"] > 0
    for pair, (*counts, expected) in zip(found["pairs"], pairs, strict=True):
        assert [pair[name] for name in ["a", "b", "ties", "strong_ties", "weight"]] == counts
        assert pair["expected_weight"] == pytest.approx(expected)
        connectors = sql.execute(
            "select x::text, a, sum(w) / $3 from arcs where (a, b) in (($1, $2), ($2, $1)) group by all order by 3 desc, 1 limit 3",
            [pair["a"], pair["b"], pair["weight"]],
        )
        assert [tuple(it.values()) for it in pair["connectors"]] == connectors.fetchall()


@with_data
def test_the_schools_classes_are_counted_as_duckdb_counts_them():
    effort = "--set ties.effort=0"
    labels = [it for it in tiestream(f"analyze ties {SCHOOL} {effort}").records if it["type"] == "tie"]
    for flags, min_size in [("", 1), ("--undirected --min-size 35", 35)]:
        done = tiestream(f"analyze groups {SCHOOL} {CLASSES} {effort} {flags}")
        check(done.records[0], labels, min_size=min_size)
    assert "(other)" in done.stdout and "lacks" not in done.stderr


@with_data
def test_each_local_day_of_a_replay_is_counted_so_too():
    days = "--window 1d --slide 1d --calendar --timezone Asia/Tokyo --ties strong"
    records = tiestream(f"replay {SCHOOL} {CLASSES} {days} --analyses groups").records
    rounds = [it for it in records if it["type"] == "groups"]
    assert [it["window_end"] for it in rounds] == [f"2013-12-0{day}T15:00:00Z" for day in range(2, 8)]
    for day, found in enumerate(rounds):
        labels = [it for it in records if it["type"] == "tie" and it["window_end"] == found["window_end"]]
        check(found, labels, *(1385910000 + 86400 * (day + later) for later in (0, 1)))


@with_data
def test_without_a_column_the_groups_are_the_communities_of_the_nodes():
    for command in ["analyze groups", "replay --window 2d --slide 2d --analyses groups --on strong"]:
        records = tiestream(f"{command} {SCHOOL} --records groups,node").records
        found = [it for it in records if it["type"] == "groups"][-1]
        nodes = [it for it in records if it["type"] == "node" and it["window_end"] == found["window_end"]]
        assert found["group_by"] is None and all(it["group"] == it["community"] and it["name"] is None for it in nodes)
        seen = [it["group"] for it in nodes if it["strong_ties"] or "strong" not in command]
        assert {it["group"]: it["size"] for it in found["groups"]} == {name: seen.count(name) for name in seen}


@with_data
def test_a_report_says_who_talks_and_can_name_nobody(tmp_path):
    report = f"report {SCHOOL} {CLASSES} --window all"
    (found,) = tiestream(f"analyze groups {SCHOOL} {CLASSES}").records
    text = tiestream(f"{report} --analyses groups").stdout
    heaviest = found["pairs"][0]
    assert re.search(
        rf"WHICH GROUPS TALK[^/]*?\n  {re.escape(heaviest['a'])} and {re.escape(heaviest['b'])} +weight", text
    )
    quietest = min(found["pairs"], key=lambda it: it["weight"] / it["expected_weight"])
    assert f"{quietest['a']} and {quietest['b']}" in text.partition("WHICH HARDLY DO")[2]
    assert "ON WHOM A PAIR DEPENDS" in text

    (tmp_path / "key").write_text("a key of sixteen bytes")
    for output in ["report.txt", "report.html"]:
        for connectors in (3, 0):
            tiestream(f"{report} --pseudonyms key --set groups.connectors={connectors} --output {output}", tmp_path)
            text = (tmp_path / output).read_text()
            assert heaviest["a"] in text and bool(re.search(r"\b_\w{10}\b", text)) == bool(connectors)


def test_nodes_have_their_names_and_groups_and_the_missing_are_warned_of(office, tmp_path):
    expected = {
        "ann": ("Ann <b>Lee", "Sales"),
        "#7": ("Seven", "R&D"),
        "%8": (None, "R&D"),
        "cy": ("Cy", "Legal"),
        "di": ("Di", "(unknown)"),
        "zed": (None, "(unknown)"),
    }
    warning = '--nodes lacks 1 node, such as "zed", whose group is (unknown)'
    for command in ["analyze ties", "analyze brokers", "replay"]:
        done = office(f"{command} mail.csv --group-by department --records node")
        assert {it["node"]: (it["name"], it["group"]) for it in done.records} == expected
        assert done.stderr.count(warning) == 1
    for command in ["inspect", "report", "analyze ties", "analyze groups", "export --output g.graphml"]:
        assert warning in office(f"{command} mail.csv --group-by 3").stderr
    assert warning in office("export mail.csv --group-by 3 --window 2s --output g.gexf").stderr
    graphml, gexf = networkx.read_graphml(tmp_path / "g.graphml"), networkx.read_gexf(tmp_path / "g.gexf")
    assert {node: (it.get("name"), it["group"]) for node, it in graphml.nodes.items()} == expected
    assert all(
        (gexf.nodes[node]["label"], gexf.nodes[node]["group"]) == (name or node, group)
        for node, (name, group) in expected.items()
    )
    assert [it["group"] for it in office("analyze groups mail.csv --group-by title").records[0]["groups"]] == [
        "clerk",
        "(unknown)",
        "boss",
    ]
    assert "one of [name, Department, title]" in office("report mail.csv --group-by team", code=1).stderr
    (tmp_path / "people.csv").write_text("department,staff\nSales,ann\nsales,zed\n")
    assert '"Sales" and "sales" are two groups' in office("analyze groups mail.csv --group-by department").stderr
    assert "pass that as --nodes" in tiestream("report mail.csv --group-by team", tmp_path, code=2).stderr


def test_each_table_has_one_row_for_each_of_its_things(office, tmp_path):
    for connectors in (3, 0):
        office(f"analyze groups mail.csv --group-by department --connectors {connectors} --output {connectors}/")
        tables = {it.stem: duckdb.read_parquet(str(it)) for it in (tmp_path / str(connectors)).iterdir()}
        assert tables["groups"].select("count(*), sum(size), sum(weight_inside)").fetchall() == [(4, 6, 1)]
        assert tables["group_pairs"].select("count(*), sum(weight)").fetchall() == [(4, 6)]
        if connectors:
            assert tables["group_connectors"].columns == ["graph", "window_end", "a", "b", "node", "group", "share"]
            assert len(tables["group_connectors"]) == 9
    shown = office("analyze groups mail.csv --group-by department --output-format table").stdout
    assert re.search(r"R&D +Sales +2 +\d +3 +1.714 +ann 100%, #7 67%, %8 33%", shown), shown


def test_the_api_serves_them(office, start, tmp_path):
    daemon = start(f"explore {tmp_path}/mail.csv --nodes {tmp_path}/people.csv --group-by department --window all")
    until(lambda: json.loads(fetch(f"{daemon.url}/v1/status"))["has_ended"])
    served = json.loads(fetch(f"{daemon.url}/v1/graphs/default/groups"))
    assert served == office("analyze groups mail.csv --group-by department --set ties.effort=0").records[0]
    reasons = json.loads(fetch(f"{daemon.url}/v1/graphs/default/nodes/%258/reasons?role=connector"))
    assert {it["node"] for it in reasons["nodes"]} == {"ann", "cy"}
