"""Files as other programs write them. Those in `fixtures/exports` have invented rows, and stand for a kind each."""

import bz2
import csv
import datetime
import gzip
import io
import json
import lzma
import random
import re
import shlex
import struct
import tarfile
import zipfile

import deltalake
import fastavro
import networkx
import openpyxl
import polars
import pyarrow
import pyarrow.feather
import pyarrow.parquet
import pytest
from conftest import ROOT, tiestream

EXPORTS = ROOT / "tests/fixtures/exports"
with (EXPORTS / "expected.tsv").open() as file:
    EXPECTED = list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))
START = datetime.datetime(2024, 3, 21, 14, 30, tzinfo=datetime.UTC)
PAIRS = [("u1", "u2"), ("u2", "u3"), ("u1", "u3"), ("u3", "u4"), ("u4", "u5"), ("u1", "u2")]
ROWS = [{"src": a, "dst": b, "time": START + datetime.timedelta(minutes=at)} for at, (a, b) in enumerate(PAIRS)]
TEXT = "src,dst,time\n" + "".join(f"{row['src']},{row['dst']},{row['time'].isoformat()}\n" for row in ROWS)


def totals(done):
    windows = [record for record in done.records if record["type"] == "window"]
    return [sum(window[field] for window in windows) for field in ("events", "nodes", "edges")]


def ties(text, folder, flags=""):
    (folder / "in").write_text(text)
    done = tiestream(f"analyze ties in {flags}", folder)
    return sorted(f"{tie['a']}~{tie['b']}" for tie in done.records if tie["type"] == "tie"), done.stderr


def is_usual(path, flags=""):
    found = tiestream(f"inspect {shlex.quote(str(path))} {flags}").records
    return sum(file["events"] for file in found) == 6 and found[0]["first_time"] == "2024-03-21T14:30:00Z"


@pytest.mark.parametrize("row", EXPECTED, ids=lambda row: row["file"])
def test_each_kind_gives_its_graph(row):
    flags = "" if row["flags"] == "ask" else row["flags"]
    command = "replay --analyses none" if row["file"] == "first_time_is_null.jsonl" else "analyze ties"
    done = tiestream(f"{command} {row['file']} {flags}", EXPORTS, code=None)
    if row["flags"] == "ask" and done.returncode:
        offered = re.search(r"--(columns|format) [\w=,.]+", done.stderr)[0]
        done = tiestream(f"analyze ties {row['file']} {offered}", EXPORTS)
    assert done.returncode == 0, done.stderr
    for found, field in zip(totals(done), ("events", "nodes", "edges"), strict=True):
        assert not row[field] or found == int(row[field]), field


@pytest.mark.parametrize(
    ("arguments", "first"),
    [
        ("first_time_is_null.jsonl", "2024-03-21T14:30:00Z"),
        ("gephi_timeset_export.csv", "2024-03-21T14:30:00Z"),
        ("gephi_year_timestamp.csv --time-format %Y", "1990-01-01T00:00:00Z"),
        ("gephi_clock_only.csv --columns time=timeinterval --time-format %H:%M:%S%.f", "1970-01-01T09:55:20.037144Z"),
        ("debezium_date_days.jsonl", "2024-03-21T00:00:00Z"),
        ("vpc_flow_nodata.log", "2024-03-21T14:30:00Z"),
        ("asterisk_master.csv", "2024-03-21T14:30:00Z"),
        ("networkx_write_edgelist_two_attrs.txt", "2024-03-21T14:30:00Z"),
        ("mail.mbox", "2024-03-21T14:30:00Z"),
        ("edges.xlsx", "2024-03-21T14:30:00Z"),
    ],
)
def test_times_are_found(arguments, first):
    assert tiestream(f"inspect {arguments}", EXPORTS).records[0]["first_time"] == first
    done = tiestream(f"replay {arguments} --on-error skip --window 3650d --slide 1d --analyses none", EXPORTS)
    assert [done.records[-1][field] for field in ("events", "nodes", "edges")] == [6, 5, 5]


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        ("analyze ties excel_scientific_ids.csv", 0, "has rounded the id"),
        ("replay gephi_year_timestamp.csv", 1, "--time-format %Y"),
        ("replay gephi_clock_only.csv --columns time=timeinterval", 1, "--time-format %H:%M:%S%.f"),
        ("analyze ties eth_transfers.jsonl --weight sum --columns weight=value", 1, "--weight-scale 1e-18"),
        ("analyze ties tweet_source_is_client.jsonl --columns dst=in_reply_to_user_id", 1, "src=author_id"),
        ("analyze ties mail_to_and_cc.jsonl", 0, "--columns dst=to,dst=cc"),
        ("analyze ties paysim.csv --where type=nothing", 1, "no row could be used"),
        ("analyze ties paysim.csv --columns time=type --on-error skip", 1, "no row could be used"),
        ("inspect paysim.csv --columns time=type", 1, "no row could be used"),
    ],
)
def test_what_the_user_must_know_is_said(arguments, code, words):
    done = tiestream(arguments, EXPORTS, code)
    assert words in done.stderr
    assert "try " not in done.stdout


def test_weights_are_scaled():
    done = tiestream(
        "analyze ties eth_transfers.jsonl --weight sum --columns weight=value --weight-scale 1e-18", EXPORTS
    )
    assert sorted(tie["weight"] for tie in done.records if tie["type"] == "tie") == [2, 3, 4, 5, 7]


def test_a_cell_is_cut_only_on_evidence(tmp_path):
    assert ties('from,to\n"Smith, Ann","Lee, Bo"\ncy,"Smith, Ann"\n', tmp_path)[0] == [
        "Lee, Bo~Smith, Ann",
        "Smith, Ann~cy",
    ]
    found, log = ties("from,to\nann,auth0|17\n17,auth0|18\n", tmp_path)
    assert found == ["17~auth0|18", "ann~auth0|17"] and "--split '|'" in log
    assert ties("from,to\nann,b|c\n", tmp_path, "--split |")[0] == ["ann~b", "ann~c"]
    assert ties("from,to\nann,b@x;c@x\n", tmp_path, "--split none")[0] == ["ann~b@x;c@x"]
    assert ties('from,to\na,{b}\nb,"{c,d}"\nd,{}\n', tmp_path)[0] == ["a~b", "b~c", "b~d"]
    assert ties("from,to\nAnn <A@x>,b@x\na@X,B@x\n", tmp_path, "--fold-ids --node A@X")[0] == ["a@x~b@x"]
    assert ties("a,b,,1\nb,,c,2\n", tmp_path, "--columns src,dst,dst,time")[0] == ["a~b", "b~c"]
    late = "from,to,time\n" + "a,b,1700000000\n" * 50_000 + "c,a;b,1700000001\n"
    assert ties(late, tmp_path)[0] == ["a~b", "a~c", "b~c"]


def test_the_order_of_day_and_month_is_settled_by_all_files(tmp_path):
    days = [f"a,b,{day:02}/01/2024 10:00\n" * 8000 for day in range(1, 15)]
    (tmp_path / "one.csv").write_text("src,dst,time\n" + "".join(days))
    (tmp_path / "two.csv").write_text("src,dst,time\n" + days[1])
    found = tiestream(f"inspect {tmp_path}").records
    assert [(file["events"], file["last_time"][:10]) for file in found] == [
        (112_000, "2024-01-14"),
        (8000, "2024-01-02"),
    ]


@pytest.mark.parametrize("ending", ["csv", "jsonl", "parquet", "arrow"])
def test_values_find_the_ends_alike_in_every_format(ending, tmp_path):
    def write(**columns):
        frame = polars.DataFrame({"key": range(100, 106), **columns, "seen": [row["time"] for row in ROWS]})
        {"csv": frame.write_csv, "jsonl": frame.write_ndjson, "parquet": frame.write_parquet, "arrow": frame.write_ipc}[
            ending
        ](tmp_path / "in")

    write(alpha=[a for a, _ in PAIRS], kind=["call"] * 6, beta=[b for _, b in PAIRS])
    done = tiestream("analyze ties in", tmp_path)
    assert totals(done) == [6, 5, 5] and "--columns src=alpha,dst=beta,time=seen" in done.stderr
    write(alpha=[a for a, _ in PAIRS], kind=["call"] * 6, beta=list("xyxyxz"))
    log = tiestream("analyze ties in", tmp_path, code=1).stderr
    assert 'alpha ("u1", "u2")' in log and "--columns src=alpha,dst=beta,time=seen" in log


def test_wide_rows_with_no_header_are_asked_about_unless_plain(tmp_path):
    draw = random.Random(1).randrange
    pupils = [(draw(40), draw(40)) for _ in range(300)]
    (tmp_path / "in").write_text(
        "".join(f"{1700000000 + at} {a} {b} c{a % 4} c{b % 4}\n" for at, (a, b) in enumerate(pupils))
    )
    assert "--columns time,src,dst" in tiestream("analyze ties in", tmp_path).stderr
    (tmp_path / "in").write_text(
        "".join(f"{1700000000 + at} h{a} {draw(50)} h{b} {draw(50)}\n" for at, (a, b) in enumerate(pupils))
    )
    log = tiestream("analyze ties in", tmp_path, code=1).stderr
    assert "--columns time,src,_,dst" in log and "--columns time,src,dst" not in log


def test_nothing_is_guessed_or_offered_without_evidence(tmp_path):
    for text, words in [
        ("".join(f"1;2{at % 2};770;77{at};2024-03-21 14:30:00\n" for at in range(6)), "by position"),
        ("".join(json.dumps({"about": {"x": a, "y": b}}) + "\n" for a, b in PAIRS), "src=about.x,dst=about.y"),
        ('<?xml version="1.0"?>\n<gexf/>\n', "XML"),
    ]:
        (tmp_path / "in").write_text(text)
        assert words in tiestream("analyze ties in", tmp_path, code=1).stderr


def test_networkx_writes_what_is_read(tmp_path):
    graph = networkx.karate_club_graph()
    networkx.set_edge_attributes(graph, START, "time")
    networkx.set_edge_attributes(graph, "it's a, b", "note")
    path = tmp_path / "in"
    for write, flags in [
        (lambda: networkx.write_edgelist(graph, path), ""),
        (lambda: networkx.write_edgelist(graph, path, delimiter=","), ""),
        (lambda: networkx.to_pandas_adjacency(graph).to_csv(path), ""),
        (lambda: networkx.to_pandas_adjacency(graph).to_csv(path, header=False, index=False), "--format matrix"),
        (lambda: networkx.write_adjlist(graph, path), "--format adjacency"),
    ]:
        write()
        assert not flags or flags in tiestream(f"analyze ties {path}", code=1).stderr
        assert totals(tiestream(f"analyze ties {path} {flags}"))[1:] == [34, 78]
    networkx.write_edgelist(graph, path)
    window = tiestream(f"replay {path} --weight sum --window all --analyses none").records[-1]
    assert window["strong_weight"] + window["weak_weight"] == graph.size("weight")


def test_a_matrix_may_have_titles_and_spare_cells(tmp_path):
    assert ties("Who,knows,whom,\n,A,B,C,\na,0,1,0,\nb,0,0,2,\nc,0,0,0,\n", tmp_path)[0] == ["a~b", "b~c"]
    assert ties("a b c\na 0 1 0\nb 0 0 2\nc 0 0 0\n", tmp_path)[0] == ["a~b", "b~c"]
    (tmp_path / "in").write_text("1 2 {'time': 1, 'weight': 2},\n2 3 {'time': 2, 'weight': 2},\n")
    assert "NetworkX" in tiestream("analyze ties in", tmp_path, code=1).stderr


def test_a_web_servers_log_has_its_header_in_a_comment(tmp_path):
    log = "#Version: 1.0\n#Fields: date time s-ip cs-method c-ip\n#Date: x\n2024-03-21 14:30:00 s GET c\n"
    (tmp_path / "in").write_text(log)
    event = tiestream("inspect in", tmp_path).records[0]["first_events"][0]
    assert [event["src"], event["dst"], event["time"]] == ["c", "s", "2024-03-21T14:30:00Z"]


def test_folders_are_columns(tmp_path):
    assert [record["graph"] for record in tiestream("analyze ties hive_tenant --ties none", EXPORTS).records][::2] == [
        "t1",
        "t2",
    ]
    for folder in ("date=2024-03-21/region=n%2Fe", "date=2024-03-22/region=s"):
        (tmp_path / folder).mkdir(parents=True)
        (tmp_path / folder / "part.csv").write_text("src,dst\na,b\n")
    for flags in (
        "--columns graph=region --where region=n/e",
        "--jq 'select(.region!=\"s\") | {src,dst,graph:.region}'",
    ):
        event = tiestream(f"inspect . {flags}", tmp_path).records[0]["first_events"][0]
        assert (event["graph"], event["time"]) == ("n/e", "2024-03-21T00:00:00Z")


def test_tables_with_a_log_are_read_through_it_or_refused(tmp_path):
    table = tmp_path / "delta"
    rows = pyarrow.Table.from_pylist([{**row, "tenant": "a b"} for row in ROWS])
    deltalake.write_deltalake(table, rows, partition_by="tenant")
    deltalake.write_deltalake(table, rows, mode="overwrite")
    deltalake.DeltaTable(table).create_checkpoint()
    (table / "_delta_log" / f"{0:020}.json").unlink()
    deltalake.DeltaTable(table).delete("src = 'u4'")
    window = tiestream(f"analyze ties {tmp_path}").records[-1]
    assert (window["graph"], window["events"]) == ("a b", 5)
    action = {"add": {"path": "x.parquet", "deletionVector": {"pathOrInlineDv": "abc"}}}
    (table / "_delta_log" / f"{3:020}.json").write_text(json.dumps(action))
    assert "deletion vectors" in tiestream(f"analyze ties {table}", code=1).stderr
    for mark, kind in (("metadata/v1.metadata.json", "Iceberg"), (".hoodie/hoodie.properties", "Hudi")):
        (tmp_path / kind / mark).parent.mkdir(parents=True)
        (tmp_path / kind / mark).touch()
        assert f"{kind} table" in tiestream(f"analyze ties {tmp_path / kind}", code=1).stderr


def test_archives_and_compression(tmp_path):
    pyarrow.parquet.write_table(pyarrow.Table.from_pylist(ROWS), tmp_path / "in.parquet")
    for compress in (bz2.compress, lzma.compress, gzip.compress):
        (tmp_path / "in").write_bytes(compress(TEXT[:50].encode()) + compress(TEXT[50:].encode()))
        assert is_usual(tmp_path / "in")
        (tmp_path / "in").write_bytes(compress((tmp_path / "in.parquet").read_bytes()))
        assert is_usual(tmp_path / "in")
    with zipfile.ZipFile(tmp_path / "in.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data/README.txt", "Please cite us")
        archive.writestr("__MACOSX/._x", "\0")
        archive.write(tmp_path / "in.parquet", "data/edges.parquet")
    with tarfile.open(tmp_path / "in.tar.xz", "w:xz") as archive:
        archive.add(tmp_path / "in.zip", "inner.zip")
    for name in ("in.zip", "in.zip/data", "in.tar.xz", "in.tar.xz/inner.zip/data/edges.parquet"):
        assert is_usual(tmp_path / name)
    assert "data/edges.parquet" in tiestream("inspect in.zip/other", tmp_path, code=1).stderr


@pytest.mark.parametrize("codec", ["null", "deflate", "bzip2", "xz"])
def test_avro_files(codec, tmp_path):
    stamp = {"type": "long", "logicalType": "timestamp-millis"}
    fields = [{"name": name, "type": kind} for name, kind in (("src", "string"), ("dst", "string"), ("time", stamp))]
    with (tmp_path / "in").open("wb") as file:
        fastavro.writer(file, {"type": "record", "name": "E", "fields": fields}, ROWS, codec, sync_interval=30)
    assert is_usual(tmp_path / "in")


def test_avro_files_that_bend_the_rules(tmp_path):
    path = tmp_path / "in"
    polars.DataFrame([row | {"time": row["time"].replace(tzinfo=None)} for row in ROWS]).write_avro(path)
    assert is_usual(path)
    kinds = {"src": "string", "dst": "string", "note": "string"}
    kinds |= {name.lower(): {"type": "int", "connect.name": f"io.debezium.time.{name}"} for name in ["Date", "Time"]}
    schema = {"type": "record", "name": "E", "fields": [{"name": name, "type": kind} for name, kind in kinds.items()]}
    rows = [{"src": "a", "dst": "b", "note": note, "date": 19803, "time": 52_200_000} for note in ["x", "cafe", "y"]]
    written = io.BytesIO()
    fastavro.writer(written, schema, rows, sync_marker=b"S" * 16)
    path.write_bytes(written.getvalue().replace(b"cafe", b"caf\xe9"))
    (found,) = tiestream("inspect in", tmp_path).records
    assert (found["events"], found["bad_rows"], found["first_time"]) == (2, 1, "2024-03-21T14:30:00Z")
    path.write_bytes(written.getvalue().replace(b"S" * 16 + b"\6", b"S" * 16 + b"\4"))
    assert "damaged" in tiestream("replay in", tmp_path, code=1).stderr


def test_arrow_files(tmp_path):
    path = tmp_path / "in"
    table = pyarrow.Table.from_pylist(ROWS)
    for compression in ("uncompressed", "lz4", "zstd"):
        pyarrow.feather.write_feather(table, path, compression, chunksize=4)
        assert is_usual(path)
    frame = polars.from_arrow(table).with_columns(polars.col("src").cast(polars.Categorical), polars.concat_list("dst"))
    for write in (frame.write_ipc, frame.write_ipc_stream):
        write(path)
        assert is_usual(path)


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    sheet = book.active
    sheet.title = "Calls"
    sheet["B1"] = "Calls in March"
    for row in [
        [],
        ["From", "To", "Date", "Note"],
        *([row["src"], 447700900123, row["time"].replace(tzinfo=None)] for row in ROWS),
    ]:
        sheet.append([None, *row])
    book.save(tmp_path / "in.xlsx")
    assert is_usual(tmp_path / "in.xlsx")
    assert tiestream("inspect in.xlsx", tmp_path).records[0]["first_events"][0]["dst"] == "447700900123"
    book.create_sheet("People").append(["id", "name"])
    book.save(tmp_path / "in.xlsx")
    assert "'in.xlsx/Calls'" in tiestream("inspect in.xlsx", tmp_path, code=1).stderr
    assert is_usual(tmp_path / "in.xlsx/Calls")


def test_mail_has_copies_folded_lines_and_bodies_that_look_like_mail(tmp_path):
    message = (
        'From: "Smith, Ann" <a@x>\r\nTo: b@x,\r\n =?utf-8?q?C=C3=BD?= <c@x>\r\nBcc: team: d@x;\r\n'
        "Date: Thu, 21 Mar 2024 15:30:00 +0100\r\n\r\nFrom here on\r\nFrom: z@x\r\nTo: y@x\r\n"
    )
    for text in (
        message,
        f"From a@x Thu Mar 21 14:30:00 2024\n{message}\nFrom e@x Thu Mar 21 14:31:00 2024\nFrom: e@x\n\n",
    ):
        assert ties(text, tmp_path)[0] == ["a@x~b@x", "a@x~c@x", "a@x~d@x"]


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize("count", [1, 20_000])
def test_an_array_under_any_key_at_any_size(indent, count, tmp_path):
    rows = [{**row, "time": row["time"].isoformat(), "text": 'a "]} b'} for row in ROWS] * count
    (tmp_path / "in").write_text(
        json.dumps({"name": "x", "ids": [1], "result": {"messages": rows}, "next": None}, indent=indent)
    )
    assert totals(tiestream("analyze ties in", tmp_path)) == [6 * count, 5, 5]


def test_what_expands_without_end_is_refused(tmp_path):
    zeros = b"a,b,1\n" * (12 << 20)
    for name in ("edges.csv", "xl/workbook.xml"):
        with zipfile.ZipFile(tmp_path / "in", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(name, zeros)
        assert "limits.expansion" in tiestream("inspect in", tmp_path, code=1).stderr
    out = io.BytesIO()
    pyarrow.feather.write_feather(pyarrow.table({"src": [7] * 1000, "dst": [8] * 1000}), out, "zstd")
    stated = struct.pack("<q", 8000) + b"\x28\xb5\x2f\xfd"
    assert stated in out.getvalue()
    (tmp_path / "in").write_bytes(out.getvalue().replace(stated, struct.pack("<q", 1 << 50) + stated[8:]))
    assert "limits.expansion" in tiestream("inspect in", tmp_path, code=1).stderr


@pytest.mark.parametrize(
    ("headers", "people", "is_odd"),
    [
        ("From: Doe, John <j@x>\nTo: Roe, Jr, Al <a@x>, b@x", ["j@x", "a@x", "b@x"], False),
        ("From: =?utf-8?q?M=C3=BCller?=, Jan <j@x>\nTo: a@x", ["j@x", "a@x"], False),
        ("From: j@x\nTo: a@x,\n \n b@x\n\t\nCc: c@x", ["j@x", "a@x", "b@x", "c@x"], False),
        ("From: j@x\nTo: a@x\n \nDear all,\nCc: c@x", ["j@x", "a@x"], False),
        ("From: j@x\nResent-Date: 21 Mar 2024 10:00:00 Z\nTo: a@x", ["j@x", "a@x"], False),
        ('From: j@x\nTo: "a b"@x, "c d"@x', ["j@x", '"a b"@x', '"c d"@x'], False),
        ("From: j@x (Jo) <j@x>\nTo: a@x\n <a@x>", ["j@x", "a@x"], False),
        ("From: j@x\nTo: Undisclosed recipients\nCc: undisclosed-recipients:;\nBcc: a@x", ["j@x", "a@x"], False),
        ("From: root\nTo: bob, a@x", ["root", "bob", "a@x"], True),
        ("From: j@x\nTo: <a@x> <b@x>", ["j@x", "a@xb@x"], True),
    ],
)
def test_a_mails_people_are_found_or_doubted(headers, people, is_odd, tmp_path):
    mail = f"From - Thu Mar 21 14:30:00 2024\nDate: 21 Mar 2024 14:30:00 +0000\n{headers}\n\nTo: body@x\n"
    for ending in ["\n", "\r\n"]:
        (tmp_path / "in").write_bytes(2 * mail.replace("\n", ending).encode())
        done = tiestream("analyze ties in", tmp_path)
        ties = {frozenset((it["a"], it["b"])): it["weight"] for it in done.records if it["type"] == "tie"}
        assert ties == {frozenset((people[0], other)): 2 for other in people[1:]}
        assert ("is not one address" in done.stderr) == is_odd


@pytest.mark.parametrize("name", ["edges.xlsx", "edges.feather", "container.avro", "edges.csv.zip", "mail.mbox"])
def test_damage_is_an_error_and_never_a_crash(name, tmp_path):
    whole = (EXPORTS / name).read_bytes()
    draw = random.Random(name).randrange
    for _ in range(150):
        damaged = bytearray(whole)
        damaged[draw(len(whole))] = draw(256)
        (tmp_path / "in").write_bytes(damaged[: draw(len(whole))] if draw(8) == 0 else damaged)
        done = tiestream("inspect in", tmp_path, code=None)
        assert done.returncode in (0, 1) and "panicked" not in done.stderr, done.stderr
