"""What a reading passes over is said, advice works, and containers follow their specifications.

The files in `fixtures/doubts` have invented rows. In its `expected.tsv`, `read` wants the record at once, `ask` wants it
from the first flags that are offered, and `name` wants a refusal that names the format, or the record.
"""

import csv
import datetime
import email.utils
import json
import mailbox
import random
import re
import shlex
import shutil
import subprocess
import zipfile

import deltalake
import networkx
import openpyxl
import polars
import pyarrow
import pytest
import scipy
from conftest import DATA, ROOT, tiestream, with_data

FIXTURES = ROOT / "tests/fixtures/doubts"
with (FIXTURES / "expected.tsv").open() as file:
    EXPECTED = list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))
FLAG = re.compile(
    r"--(?:columns|where|time-unit|date-order|from) (?:'[^']*'|[^\s,:]+(?:[,:]\S+)?(?<![,:]))( --bipartite)?|--bipartite"
)
START = datetime.datetime(2024, 3, 13, 9, tzinfo=datetime.UTC)
PAIRS = [
    tuple(pair.split()) for pair in ["ada bo", "bo cy", "ada cy", "cy di", "di ed", "bo ada", "ada bo", "cy bo"] * 3
]
TIMES = [START + datetime.timedelta(minutes=307 * at) for at in range(len(PAIRS))]
CLEAN = {"src": [src for src, _ in PAIRS], "dst": [dst for _, dst in PAIRS], "time": TIMES}


def summary(done):
    """The events, nodes and edges, and the last event's time."""
    assert done.returncode == 0, done.stderr
    (window,) = (record for record in done.records if record["type"] == "window")
    last = window["window_end"] and datetime.datetime.fromisoformat(window["window_end"]) - datetime.timedelta(
        seconds=1
    )
    return [window["events"], window["nodes"], window["edges"], last and last.isoformat().replace("+00:00", "Z")]


def complaints(done):
    return [line for line in done.stderr.splitlines() if " WARN " in line or line.startswith("error")]


def offers(done):
    """The flags in the last complaint, past its list of fields."""
    return [found[0] for found in FLAG.finditer(complaints(done)[-1])]


def analyze(folder, flags="", text=None, code=None, name="in"):
    if text is not None:
        (folder / name).write_text(text)
    return tiestream(f"analyze ties {name} {flags}", folder, code)


def write(folder, ending, columns):
    frame = polars.DataFrame(columns)
    {"csv": frame.write_csv, "jsonl": frame.write_ndjson, "parquet": frame.write_parquet, "arrow": frame.write_ipc}[
        ending
    ](folder / "in")


def convert(done, folder):
    """Runs the line that a refusal gives, and returns the name of what it wrote."""
    line = done.stderr.split("convert it with: ")[1].strip()
    subprocess.run(line, shell=True, cwd=folder, check=True)
    return line.split()[-1]


@pytest.mark.parametrize("row", EXPECTED, ids=lambda row: row["file"])
def test_each_kind_gives_its_graph(row, tmp_path):
    flags = row["flags"].removeprefix("-") and row["flags"]
    folder = shutil.copytree(FIXTURES, tmp_path / "copy")
    done = analyze(folder, flags, name=row["file"])
    if row["outcome"] == "ask":
        done = analyze(folder, offers(done)[0], name=row["file"])
        assert all("values did" in line for line in complaints(done)), "the flag settles it"
    elif row["events"] == "-":
        assert done.returncode == 1 and "No two fields" in done.stderr and not offers(done)
        return
    elif row["outcome"] == "name" and done.returncode:
        done = analyze(folder, name=convert(done, folder))
    expected = [int(row[field]) for field in ("events", "nodes", "edges")]
    assert summary(done) == [*expected, None if row["last_event"] == "-" else row["last_event"]]


def relays():
    draw = random.Random(1).randrange
    return [f"192.0.2.{draw(3)}" for _ in PAIRS], [f"192.0.2.{draw(3)}" for _ in PAIRS]


def later(days):
    return [time + datetime.timedelta(days=days, seconds=at * at) for at, time in enumerate(TIMES)]


NUMBERS = {"src": [at % 5 for at in range(24)], "time": TIMES}
DOUBTFUL = {
    "relays": ({"sender_name": CLEAN["src"], "recipient_name": CLEAN["dst"], "time": TIMES}, 1, "could be the ends"),
    "edited": ({**CLEAN, "edited": later(-3)}, 0, "other times in edited"),
    "interval": ({**CLEAN, "ended_at": later(3)}, 0, "the end in ended_at"),
    "untaken": (
        {"src": CLEAN["src"], "dst": CLEAN["dst"], "seen": TIMES, "noted": later(1)},
        0,
        "times in seen, noted",
    ),
    "unfollow": ({**CLEAN, "event": ["FollowEvent"] * 23 + ["UnfollowEvent"]}, 1, "UnfollowEvent"),
    "down": ({**CLEAN, "state": ["up", "down"] * 12}, 0, "down"),
    "deleted": ({**CLEAN, "is_deleted": [False] * 23 + [True]}, 0, "is_deleted"),
    "placeholder": ({**NUMBERS, "dst": [(at + 1) % 5 if at % 7 else -999 for at in range(24)]}, 1, "-999"),
    "unset": ({**CLEAN, "time": [*TIMES[:-1], START.replace(1, 1, 1, 0)]}, 0, "never set"),
    "ticks": ({**CLEAN, "time": [638466282050000000 + 10**9 * at for at in range(24)]}, 1, "--time-unit ticks"),
    "apple": ({**CLEAN, "time": [732724205000000000 + 10**11 * at for at in range(24)]}, 0, "--time-unit apple"),
    "films": ({"userId": NUMBERS["src"], "movieId": [at % 7 for at in range(24)], "time": TIMES}, 1, "--bipartite"),
}
DOUBTFUL["relays"][0].update(zip(("src_ip", "dst_ip"), relays(), strict=True))


@pytest.mark.parametrize("ending", ["csv", "jsonl", "parquet", "arrow"])
@pytest.mark.parametrize("kind", DOUBTFUL)
def test_a_doubt_is_raised_alike_in_every_format_and_each_flag_settles_it(kind, ending, tmp_path):
    columns, code, words = DOUBTFUL[kind]
    write(tmp_path, ending, columns)
    done = analyze(tmp_path, code=code)
    assert [words in line for line in complaints(done)] == [True], done.stderr
    assert offers(done)
    for flag in offers(done):
        settled = analyze(tmp_path, flag, code=0)
        # Only one of its two answers is in a user's name.
        assert all("values did" in line or kind == "films" for line in complaints(settled)), flag
    assert any(words in doubt for doubt in tiestream("inspect in", tmp_path).records[0]["doubts"])


@pytest.mark.parametrize("ending", ["csv", "jsonl", "parquet"])
def test_what_only_describes_a_row_raises_no_doubt(ending, tmp_path):
    born = {name: datetime.date(1990 + at, 1, 1) for at, name in enumerate(["ada", "bo", "cy", "di", "ed"])}
    extras = {
        "src_name": [name.title() for name in CLEAN["src"]],
        "dst_name": [name.title() for name in CLEAN["dst"]],
        "born": [born[name] for name in CLEAN["src"]],
        "day": [time.date() for time in TIMES],
        "local_time": [time.replace(tzinfo=None) + datetime.timedelta(hours=9) for time in TIMES],
        "exported": [START] * 24,
        "phone": [2025550100 + at for at in range(24)],
        "type": ["call", "text"] * 12,
        "src_port": [at % 3 for at in range(24)],
        "dst_port": [at % 4 for at in range(24)],
    }
    write(tmp_path, ending, CLEAN | extras)
    assert not complaints(analyze(tmp_path, code=0))
    write(tmp_path, ending, {**NUMBERS, "dst": [at % 6 - 4 for at in range(24)]})
    assert not complaints(analyze(tmp_path, code=0))


@with_data
def test_the_real_data_raises_no_doubt():
    doubts = {}
    for path in DATA.glob("*.gz"):
        doubts.update((path.name, doubt) for doubt in tiestream(["inspect", path]).records[0]["doubts"])
    assert list(doubts) == ["soc-sign-bitcoinotc.csv.gz"] and "negative" in doubts["soc-sign-bitcoinotc.csv.gz"]


def test_a_question_is_a_warning_once_columns_are_given_and_in_a_stream(tmp_path):
    name = "adds_and_removes.csv"
    assert "remove" in complaints(analyze(FIXTURES, "--columns time,src,dst", code=0, name=name))[0]
    for name, words in [
        ("adds_and_removes.csv", "remove"),
        ("message_trace.csv", "SenderAddress"),
        ("year_first.csv", "year-first"),
    ]:
        done = tiestream("run --listen off --window 9000d --analyses none", text=(FIXTURES / name).read_text())
        assert sum(words in line for line in complaints(done)) == 1
    assert "time=date_created" in tiestream("replay four_dates.csv", FIXTURES, code=1).stderr


def test_inspect_and_report_show_doubts_and_many_files_tell_one_once(tmp_path):
    shown = tiestream("inspect message_trace.csv --output-format table", FIXTURES).stdout
    assert "  doubt     SenderAddress" in shown and "  try" not in shown
    for day in range(5):
        (tmp_path / f"{day}.csv").write_text((FIXTURES / "start_and_end.csv").read_text().replace("End", "<b>End"))
    done = tiestream("report .", tmp_path)
    assert len(complaints(done)) == 1 and done.stdout.count("A DOUBT") == 1
    tiestream("report 0.csv --output page.html", tmp_path)
    assert "the end in &#60;b&#62;End" in (tmp_path / "page.html").read_text()


def test_what_is_far_down_a_file_is_found(tmp_path):
    rows = "src,dst,time,action\n" + "".join(f"{at % 9},{at % 7},{1700000000 + at},add\n" for at in range(30_000))
    said = "\n".join(complaints(analyze(tmp_path, text=rows.replace("add", "x") + "1,-1,1700090000\n1,2,0\n", code=0)))
    assert not complaints(analyze(tmp_path, text=rows, code=0))
    assert offers(analyze(tmp_path, text=rows * 2, code=0)) == ["--where action=add"]
    assert "action!=remove" in analyze(tmp_path, text=rows + "1,2,1700090000,remove\n", code=1).stderr
    assert all(words in said for words in ('line 30002: "-1"', "line 30003: 1970-01-01"))
    days = "src,dst,time\n" + "a,b,24/03/13\n" * 30_000
    assert "year first" in complaints(analyze(tmp_path, text=days + "a,b,24/03/14\n", code=1))[0]
    assert "year first" in complaints(analyze(tmp_path, text=days, code=0))[0]
    assert not complaints(analyze(tmp_path, text=days + "a,b,25/03/13\n", code=0))
    for day in (21, 22):
        (tmp_path / f"{day}.csv").write_text(f"src,dst,time\na,b,{day}/03/24\n")
    assert not complaints(analyze(tmp_path, name="21.csv 22.csv", code=0))
    assert (
        summary(
            analyze(
                tmp_path,
                offers(analyze(tmp_path, text="a,b,24-03-13\n", flags="--columns src,dst,time"))[0]
                + " --columns src,dst,time",
            )
        )[3]
        == "2024-03-13T00:00:00Z"
    )


def test_local_times_that_daylight_saving_skips_or_repeats(tmp_path):
    for time, words, instant in [
        ("2024-03-31 02:30", "skips", "03-31T01:30"),
        ("2024-10-27 02:30", "repeats", "10-27T00:30"),
    ]:
        done = analyze(tmp_path, "--timezone Europe/Paris", f"src,dst,time\na,b,{time}\n")
        assert words in complaints(done)[0] and summary(done)[3] == f"2024-{instant}:00Z"
        assert not complaints(analyze(tmp_path, "--timezone +01:00"))
    log = analyze(FIXTURES, name="ambiguous_zone.csv", code=1).stderr
    assert "--timezone" in log and "--on-error" not in log


def test_every_reading_that_is_offered_gives_contacts(tmp_path):
    """Random tables of fields that are no ends, with or without two that are, under names that may need care."""
    draw = random.Random(5)
    makers = {
        "id": lambda at: at,
        "parent": lambda at: draw.randrange(at) if at % 2 else None,
        "author": lambda at: f"p{at % 5}",
        "author name": lambda at: f"Person {at % 5}",
        "it's a kind": lambda _: draw.choice(["x", "y"]),
        "in bytes": lambda _: draw.randrange(20),
        "out bytes": lambda _: draw.randrange(20),
        "seen": lambda at: TIMES[at].isoformat(),
    }
    for _ in range(60):
        columns = {name: [makers[name](at) for at in range(24)] for name in draw.sample(list(makers), 6)}
        ends = draw.choice([(), ("one, two", "other"), ("x=y", "z"), ("alpha", "be'ta")])
        columns |= {name: CLEAN[end] for name, end in zip(ends, ("src", "dst"), strict=False)}
        write(tmp_path, draw.choice(["csv", "jsonl"]), columns)
        done = analyze(tmp_path)
        offered = re.search(r"(?:reading is|reading:|check) (--columns .*)", done.stderr)
        if offered:
            assert ends and summary(analyze(tmp_path, offered[1]))[:3] == [24, 5, 5], done.stderr
        else:
            assert done.returncode == 1 and "No two fields pass" in done.stderr, done.stderr
    done = analyze(tmp_path, text="source,target,from,to\na,b,2024-01-01,2024-02-01\nb,c,2024-01-02,2024-03-01\n")
    assert summary(done) == [2, 3, 2, "2024-01-02T00:00:00Z"]


@pytest.mark.parametrize(
    ("row", "below"),
    [
        ("{0},{1},{iso}", "Total,24,24\n"),
        ("{0},{1},{iso}", "5,5,24\n"),
        ("{0},{1},{epoch}", "Totals:,24,24\n" + "# and a long comment, so that the quick way would take it\n"),
        ("{0},{1},{epoch}", "\nSummary\nflows,bytes,packets\n12,10866,114\n" + "13,10866,114\n" * 9),
        ("{0},{1},{epoch}", "Total,3,5133094203\n"),
        ("{0},{1},7", "\nrows,bytes,n\n60,1000,3\n"),
        ("{0},{1},7", "Count,24,\nAverage,4.5,\n"),
        ("{0},{1},7", "Totals:,24 calls,168\n"),
        ("{0},{1},7", "Total,all,168\n"),
        ("{0},{1},7", "Grand total,,168\n"),
        ("{0},{1},7", "\nStatistics\nmean,median,mode\n1,2,3\n"),
        ("{a},{b},7", "\nid,name,age\n1,ada,30\n2,bo,40\n"),
    ],
)
def test_what_is_under_a_table_is_no_contact_and_skipping_is_not_advised(row, below, tmp_path):
    def line(pair, time):
        return row.format(
            *pair, a=ord(pair[0][0]), b=ord(pair[1][0]), iso=time.isoformat(), epoch=int(time.timestamp())
        )

    header = "src,dst,weight" if row.endswith("7") else "src,dst,time"
    text = "\n".join([header, *map(line, PAIRS, TIMES), below])
    assert "--on-error" not in analyze(tmp_path, text=text, code=1).stderr
    assert "--on-error" not in tiestream("inspect in --output-format table", tmp_path).stdout
    assert summary(analyze(tmp_path, "--on-error skip"))[:3] == [24, 5, 5]


def test_rows_that_only_look_odd_are_contacts(tmp_path):
    text = "src,dst,note\nTotal,Shell,x\n\nuser1,user2,x\n\nbob,007\nann,bob,x\n\nSum,ann,\n"
    assert summary(analyze(tmp_path, text=text))[0] == 5
    rows = "src,dst,time\na,b,1700000000\nTotal,b,1700000001\nx\nc,d,1700000002\n"
    assert "--on-error skip" in analyze(tmp_path, text=rows, code=1).stderr
    assert summary(analyze(tmp_path, "--on-error skip"))[0] == 3


@pytest.mark.parametrize("flags", ["", "--on-error skip --columns src,dst"])
@pytest.mark.parametrize("name", ["GraphML", "GEXF", "GML", "Pajek", "Matrix Market"])
def test_a_graph_librarys_file_is_refused_by_name_and_converts(name, flags, tmp_path):
    graph = networkx.karate_club_graph()
    path = tmp_path / "a graph's.txt"
    if name == "Matrix Market":
        with path.open("wb") as file:
            scipy.io.mmwrite(file, networkx.to_numpy_array(graph))
    else:
        getattr(networkx, f"write_{name.lower()}")(graph, path)
    done = analyze(tmp_path, flags, code=1, name=shlex.quote(path.name))
    assert name in done.stderr
    assert summary(analyze(tmp_path, name=convert(done, tmp_path)))[1:3] == [34, 78]


@pytest.mark.parametrize(
    ("text", "events"),
    [
        ('{"src":"1.2.10","dst":"1.3.11"}\n{"src":"a","dst":"b"}\n', 2),
        ("from,to\n1.2.10,1.3.11\n1.2.11,1.3.11\n", 2),
        ("src,dst,time\n" + "a,b,2024-01-01\n" * 30 + "\nc,e,\ne,f,\na,c,2024-01-02 10:00 (NEW)\n", 33),
        (
            "From a Mon Jan  6 09:00:00 2025\nFrom: a@x\nTo: b@x\nDate: 6 Jan 2025 09:00 Z\n\nFrom noon on Fri 22 March 2024 12:00\nwe rest\n",
            1,
        ),
        ("src,dst,airport\n" + "a,b,ADD\nb,c,DEL\nc,a,LHR\n", 3),
        ("src,dst\n" + "1,2\n2,3\n" * 15 + "\nvoicemail,operator\n1,3\n", 32),
        ("2 1\n3 2\n4 3\n5 1\n#\n2 3\n", 5),
        ("subject:3 item:1 1700000000\ndate:5 item:2 1700000001\n", 2),
        ("From -\nDate: 6 Jan 2025 09:00 Z\nFrom: a@x\nTo: b@x\n\nFrom the archive:\nFrom: c@x\nTo: d@x\n", 1),
        (("src,dst\n" + "a,b\n" * 40_000) * 3, 120_000),
        ("People,,Call,\nwho,whom,weight,when\n" + "a,b,1,1700000000\n" * 3, 3),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_only_resembles_a_doubt_is_read(text, events, tmp_path):
    done = analyze(tmp_path, text=text)
    assert summary(done)[0] == events and not complaints(done)


def test_a_folder_of_data_is_no_maildir(tmp_path):
    for name in ("new/a.csv", "tmp/b.csv", "subscriptions.csv"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("src,dst\na,b\n")
    assert summary(analyze(tmp_path, name="."))[0] == 3


def test_a_list_of_senders_has_bounds(tmp_path):
    for people, beside in [([{"n": f"p{at}"} for at in range(1500)], ""), ([{"n": "p"}], "x" * 100_000)]:
        text = json.dumps({"p": people, "m": [{"s": "a" * 30}] * 1500, "note": beside})
        assert "split it" in analyze(tmp_path, "--columns src=m.s,dst=p.n", text, code=1).stderr


def test_other_formats_are_known_by_sight(tmp_path):
    done = analyze(tmp_path, text="1 Ada L\n2 Bo\n3\n#\n1 2 knows well\n2 3\n", code=1)
    assert "TGF" in done.stderr and summary(analyze(tmp_path, name=convert(done, tmp_path)))[:3] == [2, 3, 2]
    for name, text in [
        ("syslog", "Mar  3 09:00:01 gate sshd[7]: Accepted key for ada\n"),
        ("syslog", "<34>1 2024-03-13T09:00:00Z gate su - ID47 - failed\n"),
        ("syslog", "2024-03-13T09:00:00.1+01:00 gate kernel: link is up\n"),
        ("DOT", "digraph G {\n a -> b\n}\n"),
        ("GraphML", "\ufeff<graphml>\n<graph/></graphml>\n"),
        ("TGF", "".join(f"{at} n{at}\n" for at in range(1, 50_000)) + "#\n1 2\n"),
    ]:
        assert name in analyze(tmp_path, "--on-error skip", text, code=1).stderr
    for text in ["graph,src,dst\ng,a,b\n", "# a\n#\n1 2\n", "1 2\n2 3\n#\n3 4\n"]:
        analyze(tmp_path, text=text, code=0)


def test_matrix_market_with_or_without_its_banner(tmp_path):
    for shape, entries in [((30, 30), 100), ((30, 40), 100), ((300, 400), 5000)]:
        matrix = scipy.sparse.random_array(shape, density=entries / shape[0] / shape[1], rng=1)
        pairs = [
            (row, column if shape[0] == shape[1] else -1 - column) for row, column in zip(*matrix.coords, strict=True)
        ]
        graph = networkx.MultiGraph([pair for pair in pairs if pair[0] != pair[1]])
        for field in ("real", "pattern"):
            scipy.io.mmwrite(tmp_path / "in.mtx", matrix, field=field)
            whole = (tmp_path / "in.mtx").read_text()
            for text in (whole, whole.split("\n", 1)[1]):
                assert summary(analyze(tmp_path, text=text))[:2] == [graph.number_of_edges(), len(graph)]
    assert summary(analyze(tmp_path, text="3 2 2\n1 2 5\n2 1 7\n", flags="--columns src,dst,weight"))[0] == 3


def test_a_bipartite_graph_has_a_matching_for_its_labels_and_says_so(tmp_path):
    done = analyze(FIXTURES, "--bipartite", name="users_and_items.csv")
    ties = [tie for tie in done.records if tie["type"] == "tie"]
    assert all(sorted(tie[end][:4] for end in "ab") == ["dst:", "src:"] for tie in ties)
    ends = [tie[end] for tie in ties if tie["label"] == "strong" for end in "ab"]
    assert len(ends) == len(set(ends)) > 0 and "at most one strong tie" in done.stderr
    assert "TWO KINDS OF NODE" in tiestream("report rectangular.mtx", FIXTURES).stdout
    assert summary(analyze(tmp_path, "--bipartite", "user,item,time\n1,1,5\n1,2,6\n"))[:3] == [2, 3, 2]
    assert summary(analyze(tmp_path, "--bipartite", "src,dst\na,a|b\nb,a\nb,b\n"))[:3] == [4, 4, 4]
    assert summary(analyze(tmp_path, text="% bip unweighted\n1 1\n2 1\n"))[:3] == [2, 3, 2]
    run = f"run --listen off --analyses none --state-dir {tmp_path / 'state'}"
    assert tiestream(f"{run} --bipartite", text="1 1 1700000000\n").records[-1]["nodes"] == 2
    assert "--bipartite" in tiestream(run, code=2, text="").stderr


@pytest.mark.parametrize("ending", ["csv", "jsonl", "parquet"])
def test_numbers_are_compared(ending, tmp_path):
    large = 2**60
    for scores, bound in [([-2.5, 0.0, None, 2.0, 10.0, 1e3] * 4, 2), ([large + at for at in range(24)], large + 5)]:
        write(tmp_path, ending, {**CLEAN, "score": scores})
        for sign, test in [("<", "lt"), ("<=", "le"), (">", "gt"), (">=", "ge")]:
            expected = getattr(polars.Series(scores), test)(bound).sum()
            assert summary(analyze(tmp_path, f"--where 'score {sign} {bound}'"))[0] == expected
    assert "--from" in analyze(tmp_path, "--where 'time>2024-01-01'", code=2).stderr
    done = analyze(tmp_path, "--where 'n>2'", "src;dst;n\na;b;1,234\nb;c;2,5\nc;d;many\n")
    assert summary(done)[0] == 1 and '"many" is not a number' in done.stderr


def test_a_sender_may_be_in_a_list_at_any_depth(tmp_path):
    messages = [{"by": src, "at": time.isoformat(), "kind": src} for src, time in zip(CLEAN["src"], TIMES, strict=True)]
    text = json.dumps({"chat": {"people": [{"name": "x"}, {"name": "y"}], "log": [*messages, {"at": 1}]}})
    flags = "--columns src=chat.log.by,dst=chat.people.name,time=chat.log.at --where chat.log.kind!=ada --on-error skip"
    done = analyze(tmp_path, flags, text)
    assert summary(done)[:3] == [30, 5, 6] and "skipped=10" in done.stderr


def message(at, date=None, first=""):
    return (
        f"{first}From: {PAIRS[at][0]}@x\nDate: {date or email.utils.format_datetime(TIMES[at])}\nTo: {PAIRS[at][1]}@x\n"
    )


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_an_mbox_loses_no_message_and_gains_none(end, tmp_path):
    separators = [
        "From ",
        "From",
        "From -",
        "From - Thu, 21 Mar 2024 14:30:00 GMT",
        "From a at x  Thu Mar 21 14:30:00 2024",
    ]
    firsts = [
        "",
        "X-a.b+c: 1\n",
        "Subject : old\n",
        ">From a Thu Mar 21 14:30:00 2024\n",
        "X-Long: " + "x\n " * 3000 + "x\n",
    ]
    body = "\nFrom 10:30 on we meet\nhttp://x\n\nFrom here\nNote: to self\n\n"
    for shift in range(5):
        parts = (
            f"{separators[(at + shift) % 5]}\n{message(at, first=firsts[(at // 5 + 4) % 5])}{body}" for at in range(24)
        )
        done = analyze(tmp_path, text="".join(parts).replace("\n", end))
        assert summary(done) == [24, 5, 5, "2024-03-18T06:41:00Z"] and not complaints(done)
    whole = f"{separators[4]}\n{message(0)}"
    done = analyze(
        tmp_path, "--on-error skip", f"{whole}{whole}\n{separators[3]}\nno headers\n\n{separators[3]}\n{whole}"
    )
    assert "read=5 used=3 skipped=2" in done.stderr


@pytest.mark.parametrize(
    "date",
    [
        "21 Mar 2024 15:30 +0100",
        "Thu, 21 Mar 24 08:30 CST",
        "Mon, 21 Mar 2024 14:30 UT",
        "Thu,\n 21 (of) Mar (the (third) month)\n\t2024 14 : 30 : 00 Z",
        "21 mar 124 14:30:00 -0000",
        "Thu, 21 Mar 2024 2:30:00 PM",
        "Thu, 21 Mar 2024 14:30:00 XYZ",
        "Thu, 21 Mar 2024 14:30:00",
    ],
)
def test_every_legal_date_of_mail(date, tmp_path):
    done = analyze(tmp_path, text=f"From - Mon Jan  6 09:00:00 2025\n{message(0, date)}\n")
    assert summary(done)[3] == "2024-03-21T14:30:00Z" and not complaints(done)


def test_a_fallback_to_the_separators_date_is_said(tmp_path):
    done = analyze(tmp_path, text=f"From a at x  Mon Jan  6 09:00:00 2025\n{message(0, 'soon')}\n" * 2)
    assert summary(done)[3] == "2025-01-06T09:00:00Z" and ['"soon"' in line for line in complaints(done)] == [True]


def test_a_maildir_has_folders_and_housekeeping(tmp_path):
    box = mailbox.Maildir(tmp_path / "in")
    folders = [box, box.add_folder("Sent"), box.add_folder("Lists.Work")]
    for at in range(24):
        folders[at % 3].add(message(at, first="ARC-Seal: " + "x\n " * 3000 + "x\n"))
    (tmp_path / "in/tmp/1711031403.M1P1.x").write_text(message(0))
    (tmp_path / "in/dovecot-uidlist").write_text("3 V1 N2\n1 :a\n")
    (tmp_path / "in/.Sent/cur/1711031404.M1P1.x:2,S").write_text("lost its headers\n")
    with zipfile.ZipFile(tmp_path / "in.zip", "w") as archive:
        for path in (tmp_path / "in").rglob("*"):
            archive.write(path, path.relative_to(tmp_path))
    for name in ("in", "in.zip"):
        done = analyze(tmp_path, "--on-error skip", name=name)
        assert summary(done)[:3] == [24, 5, 5] and "skipped=1" in done.stderr


def test_a_delta_table_is_one_table_by_any_path(tmp_path):
    table = tmp_path / "in"
    old = pyarrow.table({**CLEAN, "day": ["a", "b"] * 12})
    deltalake.write_deltalake(table, old, partition_by="day")
    new = pyarrow.table({**CLEAN, "day": ["a"] * 24, "kind": ["spam", "ham"] * 12, "duration": [2] * 24})
    deltalake.write_deltalake(table, new, mode="append", schema_mode="merge")
    deltalake.DeltaTable(table).delete("src = 'di'")
    rows = polars.from_arrow(deltalake.DeltaTable(table).to_pyarrow_table())
    for pattern, wanted in [("in", rows), ("in/*", rows), ("in/*/*", rows), ("in/day=b", rows.filter(day="b"))]:
        paths = " ".join(str(path) for path in tmp_path.glob(pattern) if path.parent.name != "_delta_log")
        done = analyze(tmp_path, "--where kind!=spam --weight sum", name=paths)
        wanted = wanted.filter(polars.col("kind").ne_missing("spam"))
        window = done.records[-1]
        assert window["events"] == len(wanted)
        assert window["strong_weight"] + window["weak_weight"] == wanted["duration"].fill_null(1).sum()
    assert summary(analyze(tmp_path, "--jq 'select(.kind == null)'"))[0] == rows["kind"].null_count()
    gone = set(map(str, table.rglob("*.parquet"))) - set(deltalake.DeltaTable(table).file_uris())
    assert "no current rows" in analyze(tmp_path, name=gone.pop(), code=1).stderr


def test_merged_cells_hold_for_their_rows_but_make_none(tmp_path):
    book = openpyxl.Workbook()
    sheet = book.active
    for row in [
        ["Calls"],
        ["who", "whom", "when"],
        ["a", "b", 1700000000],
        [None, "c", 1700000001],
        [],
        ["d", "e", 1700000002],
    ]:
        sheet.append(row)
    for cells in ("A1:C1", "A3:A5", "A6:A7", "B6:B7", "C6:C7"):
        sheet.merge_cells(cells)
    book.save(tmp_path / "in")
    ties = [tie["a"] + tie["b"] for tie in analyze(tmp_path).records if tie["type"] == "tie"]
    assert sorted(ties) == ["ab", "ac", "de"] and summary(analyze(tmp_path))[0] == 3


@pytest.mark.parametrize(
    "command",
    [
        "report in.csv --nodes",
        "analyze ties in.csv --truth",
        "analyze spanners in.csv --communities",
        "analyze effectors in.csv --active",
        "analyze links in.csv --candidates",
    ],
)
@pytest.mark.parametrize("start", ['<?xml version="1.0"?>', "\ufeff\n<!DOCTYPE html>", "<graphml>"])
def test_a_side_file_of_xml_is_refused_by_name(command, start, tmp_path):
    (tmp_path / "in.csv").write_text("src,dst,time\na,b,1\nb,c,2\n")
    (tmp_path / "side").write_text(f'{start}\n<node id="a"/>\n')
    assert "side: this is XML" in tiestream(f"{command} side", tmp_path, code=1).stderr
