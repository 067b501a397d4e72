"""People who must not be named. Every byte that is written is searched for them."""

import contextlib
import json
import random
import re
import shutil
import signal
import subprocess
import urllib.parse

import pyarrow
import pyarrow.parquet
import pytest
from confluent_kafka import Consumer, KafkaError, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic
from conftest import PROGRAM, background, fetch, free_port, kafka, tiestream, until

KEY = "k3y-0f-m0re-than-sixteen-bytes"
PEOPLE = [f"zq{number:02}@corp.example" for number in range(24)]
GONE = PEOPLE[0]
START = 1_700_000_040
ZSTD = b"\x28\xb5\x2f\xfd"
# What must not be found: under `--exclude` one person's id and name, and under `--pseudonyms` anyone's, and the key.
SECRETS = {
    "--exclude gone": [b"zq00", b"Xname00"],
    "--pseudonyms key": [b"zq", b"corp.example", b"Xname", KEY.encode()],
}
WINDOW = "--window 10m --slide 1m"
DESCRIBED = "--nodes people.csv --group-by team"


def mails(count=900):
    """The first person is the busiest, adopts items, and is all of the graph `side`."""
    draw = random.Random(3)
    for second in range(count):
        people = list(dict.fromkeys(draw.choices(PEOPLE, range(24, 0, -1), k=4) + PEOPLE[-2:]))[: draw.randint(2, 4)]
        mail = {"src": people[0], "dst": people[1:], "time": START + second, "item": draw.choice(["", "", "jazz"])}
        yield {**mail, "graph": "main"}
        if second % 50 == 0:
            yield {"src": GONE, "dst": [PEOPLE[1]], "time": START + second, "item": "", "graph": "side"}


def as_lines(rows):
    return "".join(json.dumps(row) + "\n" for row in rows)


def without(rows, gone=GONE):
    """The oracle: the same mails, as if that person had never been."""
    rows = [{**row, "dst": [it for it in row["dst"] if it != gone]} for row in rows if row["src"] != gone]
    return [row for row in rows if row["dst"] or row["item"]]


@pytest.fixture
def folder(tmp_path):
    """The inputs. All that is written goes into `out`."""
    rows = [row for row in mails() if row["graph"] == "main"]
    bad = [f'{{"src":"{GONE}","dst":"{PEOPLE[1]}","time":"{GONE}"}}', f'{{"who":"{GONE}"}}', f"{GONE} and so on"]
    loop = {"src": GONE, "dst": [GONE.upper().replace("ZQ00", "zq00"), GONE], "time": START + 900, "graph": "main"}
    files = {
        "mail.jsonl": as_lines(rows),
        "dirty.jsonl": as_lines([*rows, loop]) + "\n".join(bad),
        "gone": f"{GONE}\n{GONE.upper().replace('ZQ00', 'zq00')}\n",
        "key": KEY,
        "people.csv": "id,name,team,boss\n"
        + "".join(f"{it},Xname{at:02},t{at % 3},{GONE}\n" for at, it in enumerate(PEOPLE[:-1])),
        "active": "\n".join(PEOPLE[:5]),
        "teams": "".join(f"{it},c{at % 2}\n" for at, it in enumerate(PEOPLE[:-1])),
        "candidates": "".join(f"{PEOPLE[20]},{it},0.5\n" for it in PEOPLE[:20]),
        "friends": f"{GONE},{PEOPLE[1]}\n{PEOPLE[2]},{PEOPLE[1]}\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "out").mkdir()
    return tmp_path


def written(folder):
    """Each file's bytes, and a Parquet file's values too, since those are compressed."""
    for path in (it for it in folder.rglob("*") if it.is_file()):
        yield path.read_bytes()
        if path.suffix == ".parquet":
            yield str(pyarrow.parquet.read_table(path).to_pylist()).encode()


def found(secrets, *texts):
    """The places of the secrets. A pseudonym is random, so it may spell a short one."""
    whole = b"\n".join(it if isinstance(it, bytes) else it.encode() for it in texts)
    whole = re.sub(rb"_[0-9A-Za-z]{10}", b"_", whole)
    return [whole[max(0, at - 60) : at + 60] for secret in secrets if (at := whole.find(secret)) >= 0]


COMMANDS = [
    "inspect dirty.jsonl",
    "inspect dirty.jsonl --output-format table",
    f"replay dirty.jsonl {WINDOW} --on-error skip --analyses all,groups --records all --state-dir out/state",
    f"replay mail.jsonl {WINDOW} --analyses all,groups --records all --ties all --output out/tables/",
    f"replay mail.jsonl {WINDOW} --output-format csv --set spanners.communities=teams --log-level trace",
    f"replay mail.jsonl {WINDOW} --analyses none --cluster 127.0.0.1:PORT --workers 2 --state-dir out/cluster",
    "replay dirty.jsonl",
    "replay dirty.jsonl --columns src=who,dst=whom",
    f"run {WINDOW} --listen off --analyses all,groups --state-dir out/live",
    "analyze ties mail.jsonl --truth friends --records all",
    f"analyze ties mail.jsonl --node {PEOPLE[1]}",
    "analyze spanners mail.jsonl --communities teams",
    "analyze brokers mail.jsonl",
    "analyze effectors mail.jsonl --active active --show-tree",
    "analyze links mail.jsonl --candidates candidates --min-weight 9",
    f"analyze links mail.jsonl --node {PEOPLE[21]}",
    f"analyze reach mail.jsonl --node {PEOPLE[1]} --to {PEOPLE[9]}",
    "analyze reach mail.jsonl --node zq77",
    "analyze groups mail.jsonl --group-by boss --records all",
    "analyze changes mail.jsonl --window 1m --false-alarms 100",
    "compare mail.jsonl --at 2023-11-14T22:20:00Z --window 5m --graph main",
    "compare mail.jsonl --at 2023-11-14T22:20:00Z --window 5m --output out/compared/",
    "report dirty.jsonl --on-error skip",
    "report mail.jsonl --output out/report.html",
    "export mail.jsonl --output out/graph.graphml",
    "export mail.jsonl --output out/graph.gexf",
]
FAILING = (
    "replay dirty.jsonl",
    "replay dirty.jsonl --columns src=who,dst=whom",
    "analyze reach mail.jsonl --node zq77",
)


@pytest.mark.parametrize("flag", SECRETS)
def test_no_command_writes_them(flag, folder):
    for command in COMMANDS:
        described = "--nodes people.csv" if "--group-by" in command else DESCRIBED
        words = f"{command.replace('PORT', str(free_port()))} {described} {flag}"
        done = tiestream(words, folder, int(command in FAILING), (folder / "dirty.jsonl").read_text())
        assert not found(SECRETS[flag], done.stdout, done.stderr, *written(folder / "out")), command
    plain = tiestream(COMMANDS[2].replace("out/state", "plain") + f" {DESCRIBED}", folder)
    assert len(found(SECRETS["--exclude gone"], plain.stdout)) == 2
    assert found([b"zq00"], plain.stderr) and found([b"zq00"], *written(folder / "plain"))


@pytest.mark.parametrize("flag", SECRETS)
def test_no_route_serves_them(flag, folder, start, monkeypatch):
    monkeypatch.chdir(folder)
    daemon = start(f"explore dirty.jsonl --on-error skip {WINDOW} {DESCRIBED} {flag}")
    until(lambda: json.loads(fetch(f"{daemon.url}/v1/status"))["has_ended"])
    node = json.loads(fetch(f"{daemon.url}/v1/graphs/main/nodes"))["nodes"][0]["node"]
    assert node in PEOPLE or node in tiestream(["pseudonym", "--pseudonyms", "key", *PEOPLE]).stdout.split()
    wanted = urllib.parse.urlencode({"nodes": json.dumps([*PEOPLE, node]), "ever": "true", "reasons": "true"})
    paths = [*json.loads(fetch(f"{daemon.url}/v1/openapi.json"))["paths"], "/metrics", "/v1/attributes?"]
    urls = [it.format(graph="main", id=node) + ("" if "?" in it else f"?{wanted}") for it in paths]
    replies = [reply for url in urls if (reply := fetch(daemon.url + url))]
    assert len(replies) > 18 and not found(
        SECRETS[flag], *replies, *written(folder / "out"), (folder / "0.log").read_text()
    )


def test_a_dead_letter_has_no_excluded_id_and_needs_asking_for_under_pseudonyms(folder):
    text = f'src,dst,time\n{PEOPLE[1]},{PEOPLE[2]},1\n{PEOPLE[1]},"{GONE};x@y",soon\n{PEOPLE[1]},{PEOPLE[2]},late\n'
    command = "replay - --on-error skip --dead-letter - --records skipped"
    letters = tiestream(f"{command} --exclude gone", folder, text=text).records
    assert [it["input"] for it in letters] == ["", f"{PEOPLE[1]},{PEOPLE[2]},late"] and '"late"' in letters[1]["cause"]
    assert "output.allow_raw_dead_letters=true" in tiestream(f"{command} --pseudonyms key", folder, 2, text).stderr
    allowed = tiestream(f"{command} --pseudonyms key --set output.allow_raw_dead_letters=true", folder, text=text)
    assert GONE in allowed.records[0]["input"] and not found([b"zq"], allowed.stderr)


def ties(command, folder, **options):
    return {
        (it["a"], it["b"], it["weight"]) for it in tiestream(command, folder, **options).records if it["type"] == "tie"
    }


def test_the_other_recipients_keep_their_ties_in_every_format(folder):
    rows = [{name: row[name] for name in ("src", "dst", "time", "item")} for row in mails() if row["graph"] == "main"]
    cells = "".join(f"{it['src']},{';'.join(it['dst'])},{it['time']},{it['item']}\n" for it in rows)
    (folder / "cells.csv").write_text("src,dst,time,item\n" + cells)
    (folder / "lists.jsonl").write_text(as_lines(rows))
    pyarrow.parquet.write_table(pyarrow.Table.from_pylist(rows), folder / "lists.parquet")
    expected = tiestream(f"replay - {WINDOW}", text=as_lines(without(rows))).stdout
    assert '"type":"effectors"' in expected
    for name in ["cells.csv", "lists.jsonl", "lists.parquet"]:
        done = tiestream(f"replay {name} {WINDOW} --exclude gone", folder)
        assert done.stdout == expected and "of excluded ids" in done.stderr
        assert "for --exclude" in tiestream(f"inspect {name} --where dst!={GONE}", folder).stdout
        assert "--exclude" not in tiestream(f"inspect {name} --where src!={GONE} --where dst!=", folder).stdout
    (folder / "pairs.csv").write_text("user,item\n1,2\n2,1\n3,1\n3,3\n")
    for listed, kept in [("2", 2), ("src:3", 2), ("#x\n9", 4)]:
        (folder / "gone").write_text(listed)
        assert len(ties("analyze ties pairs.csv --columns src,dst --bipartite --exclude gone", folder)) == kept
    (folder / "upper").write_text(GONE.upper())
    assert "differs only in case" in tiestream("analyze ties cells.csv --exclude upper", folder).stderr
    assert "zq00" not in tiestream("analyze ties cells.csv --exclude upper --fold-ids", folder).stdout
    assert "no event has an id of --exclude" in tiestream("analyze ties cells.csv --exclude gone", folder).stderr
    assert (
        "names an id that --exclude" in tiestream("analyze reach cells.csv --node 9 --exclude gone", folder, 2).stderr
    )


def test_circulars_are_warned_of_and_left_out(folder):
    rows = [{"src": PEOPLE[at % 7], "dst": [PEOPLE[7 + at % 5]] * 2, "time": START + at} for at in range(93)]
    rows = [{**row, "dst": row["dst"][: 1 + at % 2]} for at, row in enumerate(rows)]
    circulars = [{"src": GONE, "dst": PEOPLE[1 : 21 + at % 2], "time": START + 100 + at} for at in range(7)]
    text = as_lines(rows + circulars)
    warning = "7% of the first 100 rows have 20 recipients or more, and make 51% of the contacts"
    assert tiestream("report - --analyses none", text=text).stderr.count(warning) == 1
    assert "recipients" not in tiestream("analyze ties mail.jsonl", folder).stderr
    # One who is named twice is one recipient.
    for most, kept in [(1, rows), (19, rows), (20, rows + circulars[::2])]:
        assert ties(f"analyze ties - --max-recipients {most}", None, text=text) == ties(
            "analyze ties -", None, text=as_lines(kept)
        )


def test_pseudonyms_keep_the_graph_and_belong_to_one_key(folder):
    given = tiestream("pseudonym --pseudonyms key --fold-ids", folder, text="\r\n".join(PEOPLE).upper()).stdout.split()
    names = dict(zip(PEOPLE, given, strict=True))
    plain = {(*sorted([names[a], names[b]]), weight) for a, b, weight in ties("analyze ties mail.jsonl", folder)}
    assert ties("analyze ties mail.jsonl --pseudonyms key", folder) == plain
    groups = [
        tiestream(f"analyze groups mail.jsonl {DESCRIBED} {flag}", folder).records[0]["groups"]
        for flag in ("", "--pseudonyms key")
    ]
    assert groups[0] == groups[1] and len(groups[0]) == 4
    by_id, by_pseudonym = (
        tiestream(f"analyze reach mail.jsonl --pseudonyms key --fold-ids --node {it}", folder)
        for it in (GONE, given[0])
    )
    assert by_id.stdout == by_pseudonym.stdout and by_id.records[0]["reached"] == 23

    (folder / "other").write_text(KEY + "2")
    (folder / "short").write_text("secret")
    run = f"run {WINDOW} --listen off --state-dir state --set state.allow_new_reading=true"
    tiestream(f"{run} --pseudonyms key", folder, text=as_lines(mails(100)))
    for flag in ["--pseudonyms other", ""]:
        assert "--pseudonyms (a key with the fingerprint" in tiestream(f"{run} {flag}", folder, 2, "").stderr
    assert "could be guessed" in tiestream(f"{run} --pseudonyms short", folder, 2, "").stderr
    assert KEY not in tiestream(f"{run} --pseudonyms {KEY}", folder, 2, "").stderr
    assert "would destroy it" in tiestream("replay mail.jsonl --pseudonyms key --output key", folder, 2).stderr


@pytest.mark.parametrize("flag", SECRETS)
@pytest.mark.parametrize(
    "boss", ["zq{:02}@corp.example", "ZQ{:02}@corp.example", "Boss <zq{:02}@corp.example>", "Xname{:02}"]
)
def test_a_group_that_is_a_person_is_not_named_and_keeps_its_members(flag, boss, folder):
    rows = "".join(f"{it},Xname{at:02},{boss.format(at % 3)}\n" for at, it in enumerate(PEOPLE))
    (folder / "people.csv").write_text("employee,name,boss\n" + rows)
    done = tiestream(f"analyze groups mail.jsonl --nodes people.csv --group-by boss --fold-ids {flag}", folder)
    assert not found([*SECRETS[flag], b"ZQ00"], done.stdout, done.stderr)
    assert [it["size"] for it in done.records[0]["groups"]] == [8, 8, 7 if "exclude" in flag else 8]


def test_an_id_in_place_of_the_list_is_told_to_be_no_file(folder):
    assert "--exclude takes a file of ids" in tiestream("replay - --exclude 454", folder, 1, "").stderr


def test_ids_are_erased_in_any_case_that_folds_and_a_miss_is_told(folder):
    text = f"src,dst,time\nZQ00@corp.example,bo,{START}\ncy,bo,{START}\n"
    run = f"run {WINDOW} --listen off --state-dir out --exclude list"
    (folder / "list").write_text(GONE)
    for flags, words, is_kept in [("", "has none of its ids", True), ("--fold-ids", "erased 1 node", False)]:
        shutil.rmtree(folder / "out")
        tiestream(f"replay - {WINDOW} --state-dir out", folder, text=text)
        log = tiestream(f"{run} {flags}", folder, text="").stderr
        assert (
            words in log
            and ("differs only in case" in log) == bool(found([b"ZQ00"], *written(folder / "out"))) == is_kept
        )


def test_a_list_that_a_stream_leaves_whole_does_not_bring_them_back(folder):
    (folder / "list").write_text("ann")
    done = tiestream("run --listen off --ties all --exclude list", folder, text="src,dst,time\nbo,cy,1\nbo,di;ann,2\n")
    assert '"b":"cy"' in done.stdout and "ann" not in (done.stdout + done.stderr).replace("spanner", "")


def strong_set(records):
    """What a reader holds after these records."""
    held = set()
    for it in records:
        if it["type"] == "reset":
            held = {tie for tie in held if tie[0] != it["graph"]}
        elif it["type"] == "tie":
            (held.add if it["label"] == "strong" else held.discard)((it["graph"], it["a"], it["b"]))
    return held


def summaries(records, after):
    windows = (it for it in records if it["type"] == "window" and it["window_end"] > after)
    return [[it[name] for name in ("graph", "window_end", "events", "nodes", "edges")] for it in windows]


@contextlib.contextmanager
def daemon(folder, arguments):
    """It is killed at the end. Its output and its log are in the files `records` and `log`."""
    with (folder / "records").open("w") as records, (folder / "log").open("w") as log:
        command = [PROGRAM, "run", *f"{WINDOW} --listen off --idle never --lateness 0s {arguments}".split()]
        with subprocess.Popen(command, cwd=folder, stdin=subprocess.PIPE, stdout=records, stderr=log) as process:
            try:
                yield process
            finally:
                process.kill()


def until_logged(folder, words, process):
    until(lambda: words in (folder / "log").read_text() or process.poll() is not None)
    assert words in (folder / "log").read_text()


@pytest.mark.parametrize(("processes", "flags"), [(0, "--weight sum"), (0, "--pseudonyms key"), (2, "")])
def test_a_restart_erases_them_at_once_and_readers_agree(processes, flags, folder):
    rows = list(mails(1200))
    before, after = rows[:700], rows[700:]
    gone = tiestream(f"pseudonym --pseudonyms key {GONE}", folder).stdout.strip() if "key" in flags else GONE

    @contextlib.contextmanager
    def settings():
        cluster = "--cluster " + ",".join(f"127.0.0.1:{free_port()}" for _ in range(processes)) if processes else ""
        with background(
            f"{PROGRAM} peer {cluster} --index 1 --listen off --state-dir out/peer" if processes else "true", cwd=folder
        ):
            yield f"{flags} {cluster} --every 2m --verify --state-dir out/state"

    def run(rows, more=""):
        with settings() as given:
            return tiestream(
                f"run {WINDOW} --listen off --idle never --lateness 0s {given} {more}", folder, text=as_lines(rows)
            ).records

    def holders():
        return [
            path.name for path in (folder / "out").rglob("*") if path.is_file() and gone.encode() in path.read_bytes()
        ]

    records = run(before[:300]) + run(before[300:])
    (folder / "out/state/checkpoint.damaged").write_bytes((folder / "out/state/checkpoint").read_bytes())
    assert len(holders()) >= 3 and {graph for graph, *ends in strong_set(records) if gone in ends} == {"main", "side"}
    with settings() as given, daemon(folder, f"{given} --exclude gone") as process:
        until_logged(folder, "has replaced all others", process)
        assert "erased 1 node" in (folder / "log").read_text()
        assert holders() == []
    later = [json.loads(line) for line in (folder / "records").read_text().splitlines()]
    assert gone not in str(strong_set(records + later))
    later += run(after, "--exclude gone")
    assert gone not in json.dumps(later) + (folder / "log").read_text() and holders() == []
    assert {"spanners", "links"} <= {it["type"] for it in later}

    closed = max(it["window_end"] for it in records)
    expected = tiestream(f"replay - {WINDOW} --analyses none", text=as_lines(without(rows))).records
    assert summaries(later, closed) == summaries(expected, closed) != []
    assert len(strong_set(records + later)) == [it for it in later if it["type"] == "window"][-1]["strong_edges"]


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with kafka(tmp_path_factory.mktemp("kafka")) as environment:
        yield f"127.0.0.1:{environment['KAFKA_PORT']}"


class Topics:
    """The topics of one test. Each has one partition."""

    def __init__(self, broker, name):
        self.client, self.name = {"bootstrap.servers": broker}, name
        admin = AdminClient(self.client)
        for created in admin.create_topics(
            [NewTopic(f"{name}-{it}", 1) for it in ("in", "out", "ties", "jobs")]
        ).values():
            created.result()
        self.flags = " ".join(
            f"--{flag} kafka://{broker}/{name}-{topic}"
            for flag, topic in [("input", "in"), ("output", "out"), ("current-ties", "ties")]
        )
        self.jobs = f"--jobs kafka://{broker}/{name}-jobs"

    def send(self, rows):
        producer = Producer(self.client)
        for row in rows:
            producer.produce(f"{self.name}-in", row if isinstance(row, str) else json.dumps(row))
        assert producer.flush(60) == 0

    def messages(self, topic):
        consumer = Consumer({**self.client, "group.id": "tests", "enable.partition.eof": True, "fetch.wait.max.ms": 5})
        with contextlib.closing(consumer):
            consumer.assign([TopicPartition(f"{self.name}-{topic}", 0, 0)])
            found = []
            while not (error := (message := consumer.poll(60)).error()):
                found.append((message.key() or b"", message.value() or b""))
            assert error.code() == KafkaError._PARTITION_EOF
            return found

    def records(self):
        return [json.loads(value) for _, value in self.messages("out")]

    def until_tick_of(self, row, process):
        minute = (row["time"] - 1) // 60 * 60
        stamp = f"2023-11-14T{minute // 3600 % 24}:{minute // 60 % 60:02}:00Z"
        until(lambda: process.poll() is not None or any(it["window_end"] >= stamp for it in self.records()))


def stop(process, folder):
    process.send_signal(signal.SIGTERM)
    assert process.wait(60) == 0, (folder / "log").read_text()


@pytest.mark.parametrize("state", ["--state-dir out/state", "--state-dir out/state --sharding partition", ""])
def test_a_daemon_on_kafka_erases_them_and_can_still_rebuild(state, broker, folder):
    topics = Topics(broker, f"erase{len(state)}")
    rows = list(mails(1500))
    parts = [(rows[:700], state), (rows[700:1100], f"{state} --exclude gone")]
    # The last start has no checkpoint, and so checks what it reads again against what was committed.
    parts.append((rows[1100:], parts[1][1].replace("out/state", "out/empty")))
    for number, (part, flags) in enumerate(parts):
        topics.send(part)
        with daemon(folder, f"{topics.flags} {flags} --analyses spanners") as process:
            topics.until_tick_of(part[-1], process)
            stop(process, folder)
        records = topics.records()
        current = {tuple(json.loads(key)) for key, value in dict(topics.messages("ties")).items() if value}
        assert (GONE in str(current)) == (number == 0)
        assert current == strong_set(records)
        if number == 0:
            count, closed = len(records), max(it["window_end"] for it in records)
        else:
            assert not found(
                [b"zq00"], json.dumps(records[count:]), (folder / "log").read_text(), *written(folder / "out")
            )
    expected = tiestream(f"replay - {WINDOW} --analyses none", text=as_lines(without(rows))).records
    assert summaries(records, closed) == summaries(expected, closed)[:-1] != []


def test_no_topic_and_no_job_has_a_real_id_and_workers_count_groups_alike(broker, folder):
    topics = Topics(broker, "hidden")
    rows = list(mails(700))
    topics.send([*rows[:50], f'{{"src":"{GONE}","time":1}}', f"{GONE} and so on", *rows[50:]])
    settings = f"--pseudonyms key {DESCRIBED} --analyses groups,links --set links.node={PEOPLE[20]} --set links.candidates=candidates"
    worker = background(f"{PROGRAM} worker {topics.jobs} --listen off 2>out/worker.log", cwd=folder)
    with worker, daemon(folder, f"{topics.flags} {topics.jobs} {settings} --state-dir out/state") as process:
        until(lambda: process.poll() is not None or {"groups", "links"} <= {it["type"] for it in topics.records()})
        stop(process, folder)
    texts = [part for topic in ("out", "ties", "jobs") for message in topics.messages(topic) for part in message]
    unpacked = []
    for job in (value for _, value in topics.messages("jobs")):
        for frame in re.finditer(re.escape(ZSTD), job):
            stream = pyarrow.CompressedInputStream(pyarrow.BufferReader(job[frame.start() :]), "zstd")
            unpacked.append(b"")
            # Other bytes follow a frame.
            with contextlib.suppress(OSError):
                while byte := stream.read(1):
                    unpacked[-1] += byte
    assert any(b'"by_node"' in it for it in unpacked) and any(b"jazz" in it for it in unpacked)
    assert not found(
        SECRETS["--pseudonyms key"], *texts, *unpacked, (folder / "log").read_text(), *written(folder / "out")
    )
    here = tiestream(f"replay - {WINDOW} {settings}", folder, text=as_lines(rows)).records
    there = [it for it in topics.records() if it["type"] == "groups"]
    assert all(it in here for it in there) and any(pair["strong_ties"] for pair in there[0]["pairs"])
