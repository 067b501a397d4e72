"""Findings and comparisons, on generated companies in which a change is planted, and on a real stream."""

import bisect
import collections
import gzip
import itertools
import json
import random
import re
import shutil
from datetime import datetime

import duckdb
import pytest
from conftest import DATA, PROGRAM, ROOT, background, fetch, free_port, kafka, tiestream, until, with_data
from test_privacy import Topics

DAY, WEEK = 86_400, 7 * 86_400
START = 2818 * WEEK  # 2024-01-04
CHANGE = 20
WEEKLY = "--window 7d --slide 7d --analyses changes --ties none"
STRICT = f"{WEEKLY} --set changes.false_alarms=0.02"
GROUPS = "--nodes people.csv --group-by team"


def team(name, size=12):
    return [f"{name}{at:02}" for at in range(size)]


def within(members, count, rng):
    return [rng.sample(members, 2) for _ in range(count)]


def between(one, other, count, rng):
    return [rng.sample([rng.choice(one), rng.choice(other)], 2) for _ in range(count)]


def company(plant=lambda is_after, contacts, rng: contacts, weeks=30):
    """Five teams in a ring. `plant` may change each week's contacts."""
    rng, rows = random.Random(1), []
    for week in range(weeks):
        contacts = []
        for one, other in zip("abcde", "bcdea", strict=True):
            contacts += within(team(one), 400, rng) + between(team(one)[:3], team(other)[:3], 30, rng)
        rows += [(START + week * WEEK + rng.randrange(WEEK), *it) for it in plant(week >= CHANGE, contacts, rng)]
    return [f"{a},{b},{time}" for time, a, b in sorted(rows)]


def saved(folder, rows):
    (folder / "in.csv").write_text("\n".join(["src,dst,time", *rows, ""]))
    people = [f"{node},{node.upper()} <b>,{name}" for name in "abcde" for node in team(name)]
    (folder / "people.csv").write_text("\n".join(["id,name,team", *people, ""]))
    return folder


def findings(command, folder, **options):
    return [it for it in tiestream(command, folder, **options).records if it["type"] == "finding"]


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def silence(is_after, contacts, rng):
    return [it for it in contacts if not is_after or it[0] != "c07"]


def split(is_after, contacts, rng):
    if not is_after:
        return contacts
    return [(a, b) for a, b in contacts if a[0] + b[0] != "cc" or (a < "c06") == (b < "c06")]


def merge(is_after, contacts, rng):
    if not is_after:
        return contacts
    return [(a, b) for a, b in contacts if a[0] + b[0] not in ("aa", "cc")] + within(team("a") + team("c"), 800, rng)


def bridge(is_after, contacts, rng):
    """A sixth team hangs on one member of the ring, and then on another."""
    contacts = contacts + within(team("f"), 400, rng)
    return contacts + between(["d09" if is_after else "b09"], team("f"), 12, rng)


def part(is_after, contacts, rng):
    return [(a, b) for a, b in contacts if not is_after or {a[0], b[0]} != {"a", "b"}]


def join(is_after, contacts, rng):
    return contacts + between(team("a")[:3], team("b")[:3], 170 * is_after, rng)


def meet(is_after, contacts, rng):
    return contacts + between(team("a")[:3], team("c")[:3], 60 * is_after, rng)


def befriend(is_after, contacts, rng):
    return contacts + within(["a07", "c07"], 40 * is_after, rng)


PLANTS = [
    (befriend, "", "tie_grew", "The tie of a07 and c07 has grown: 40 contacts"),
    (
        meet,
        GROUPS,
        "groups_joined",
        "Between a and c, traffic has risen: 60 contacts since 2024-05-23, against under 1",
    ),
    (meet, "", "groups_joined", r"Between community \d+ and community \d+, traffic has risen"),
    (silence, "", "went_silent", "c07 has gone silent: no contact sent since 2024-05-23, against"),
    (silence, GROUPS, "went_silent", "C07 <b> has gone silent"),
    (split, "", "community_split", r"Community \d+ has split into \d+ \(6 nodes\) and \d+ \(6 nodes\): no contact"),
    (merge, "", "community_merged", r"Communities \d+ \(12 nodes\) and \d+ \(12 nodes\) have merged into \d+"),
    (bridge, "--set changes.false_alarms=0.5", "new_spanner", "d09 has become a spanner"),
    (part, GROUPS, "groups_parted", "Between a and b, traffic has fallen: no contact since 2024-05-23"),
    (part, "", "groups_parted", r"Between community \d+ and community \d+, traffic has fallen"),
    (join, GROUPS, "groups_joined", "Between a and b, traffic has risen"),
]


@pytest.mark.parametrize(("plant", "flags", "kind", "text"), PLANTS)
def test_what_is_planted_is_told_once_and_soon(plant, flags, kind, text, tmp_path):
    found = findings(f"replay in.csv {STRICT} {flags}", saved(tmp_path, company(plant)))
    # Who holds a ring together changes with the ring.
    found = [it for it in found if plant in (bridge, silence) or it["kind"] != "new_spanner"]
    [finding] = [it for it in found if it["kind"] == kind]
    assert re.match(text, finding["text"]), finding
    assert CHANGE < (seconds(finding["window_end"]) - START) / WEEK <= CHANGE + 3
    # A merger halves the old ties, and the bridge moves from one node to another.
    assert len(found) == 1 or plant == bridge or (plant == merge and len(found) <= 3), found
    if kind.startswith("groups"):
        assert len(finding["nodes"]) == 3 and set(finding["nodes"]) <= {*team("a")[:3], *team("b")[:3], *team("c")[:3]}


def test_a_steady_company_has_no_findings_and_nobody_gets_them_unasked(tmp_path):
    saved(tmp_path, company(weeks=100))
    assert findings(f"replay in.csv {WEEKLY} --set changes.false_alarms=0.002", tmp_path) == []
    saved(tmp_path, company(silence))
    assert (
        findings("replay in.csv --window 7d", tmp_path)
        == findings("replay in.csv --window 7d --analyses all", tmp_path)
        == []
    )


@pytest.mark.parametrize(
    "shape", ["--window 7d --every 1d", "--window 3d --every 7d --slide 1d", "--window all --slide 1d --every 7d"]
)
@pytest.mark.parametrize("direction", ["", "--undirected"])
def test_each_contact_counts_once_whether_rounds_overlap_or_not(shape, direction, tmp_path):
    def burst(is_after, contacts, rng):
        return contacts + [("c07", "c08")] * (700 * is_after)

    rows = company(burst)
    flags = f"{shape} {direction} --analyses changes --ties none --set changes.false_alarms=0.01"
    [finding] = findings(f"replay in.csv {flags}", saved(tmp_path, rows))
    times = [int(row[8:]) for row in rows if row[:7] in ("c07,c08", "c08,c07")]
    count = sum(seconds(finding["since"]) <= time < seconds(finding["window_end"]) for time in times)
    assert (finding["kind"], finding["nodes"], finding["observed"]) == ("tie_grew", ["c07", "c08"], count)


def office(hours, leaves_at):
    """Nobody sends at night or at the weekend but a night shift and a robot, and some work four days."""
    rng, rows = random.Random(1), []
    for hour in range(hours):
        day = hour // 24 % 7
        for node in range(60):
            is_at_work = 9 <= (hour - 12 * (node < 5)) % 24 < 17 and day < 5 and day != node - 10
            is_busy = (is_at_work and (node != 30 or hour < leaves_at)) or (node == 59 and day < 6)
            for _ in range(rng.randrange(7) * is_busy):
                rows.append(
                    (START + 3600 * hour + rng.randrange(3600), node, node // 6 * 6 + (node + rng.randrange(1, 6)) % 6)
                )
    return [f"n{a},n{b},{time}" for time, a, b in sorted(rows)]


def test_hourly_rounds_learn_nights_and_weekends_and_outlast_an_empty_window(tmp_path):
    hours = 5 * 168
    saved(tmp_path, office(hours, 4 * 168))
    found = findings("replay in.csv --window 1h --slide 1h --analyses changes --ties none", tmp_path)
    assert len(found) < 0.05 * hours
    last_week = [it for it in found if seconds(it["window_end"]) > START + 4 * WEEK]
    [left] = [it for it in last_week if "n30" in it["nodes"]]
    assert left["kind"] == "went_silent" and seconds(left["window_end"]) < START + 4 * WEEK + DAY
    assert len(last_week) <= 3


def several(is_after, contacts, rng):
    return join(is_after, split(is_after, silence(is_after, contacts, rng), rng), rng)


def cut(rows, *days):
    """The end of the input closes a tick, so each part ends with a day."""
    times = [int(row[8:]) for row in rows]
    cuts = [0, *(bisect.bisect_left(times, START + day * DAY) for day in days), None]
    return ["\n".join(["src,dst,time", *rows[start:end], ""]) for start, end in itertools.pairwise(cuts)]


DAILY = "--window 7d --slide 1d --every 1d --analyses all,changes --ties none --set spanners.effort=50"
DAEMON = f"run {DAILY} --listen off --set window.idle=never"


def test_a_daemon_on_a_backlog_finds_what_a_replay_finds_across_restarts_too(tmp_path):
    rows = company(several)
    expected = findings(f"replay in.csv {DAILY}", saved(tmp_path, rows))
    assert len({it["id"] for it in expected}) == len(expected) >= 3
    assert findings(DAEMON, tmp_path, text=cut(rows)[0]) == expected
    parts = cut(rows, 70, 7 * CHANGE + 1, 7 * CHANGE + 9)
    assert [it for text in parts for it in findings(f"{DAEMON} --state-dir state", tmp_path, text=text)] == expected


def test_a_daemon_goes_on_from_the_first_stored_memories(tmp_path):
    shutil.copytree(ROOT / "tests/fixtures/memories-1", tmp_path / "state")
    done = tiestream(f"{DAEMON} --state-dir state", tmp_path, text=cut(company(several), 7 * CHANGE + 1)[1])
    assert "memory" not in done.stderr and {"spanners", "brokers", "links"} <= {it["type"] for it in done.records}
    # Only the stored past knows that c07 used to write, and since when it has not.
    [silent] = [it for it in done.records if it.get("kind") == "went_silent" and it["nodes"] == ["c07"]]
    assert seconds(silent["since"]) == START + CHANGE * WEEK
    # The joining was told before the checkpoint, and the split was not.
    assert {"community_split", "groups_joined"} & {it.get("kind") for it in done.records} == {"community_split"}


def test_a_cluster_finds_them_too(tmp_path):
    flags = "--window 7d --every 1d --analyses changes --ties none"
    expected = findings(f"replay in.csv {flags}", saved(tmp_path, company(silence)))
    cluster = f"--cluster 127.0.0.1:{free_port()},127.0.0.1:{free_port()}"
    with background(f"{PROGRAM} peer {cluster} --index 1 --listen off"):
        assert findings(f"replay in.csv {flags} {cluster}", tmp_path) == expected != []


@pytest.fixture
def broker(tmp_path):
    with kafka(tmp_path / "kafka") as environment:
        yield f"127.0.0.1:{environment['KAFKA_PORT']}"


def test_on_kafka_with_workers_that_are_away_and_a_kill_the_findings_are_a_replays(broker, start, tmp_path):
    rows = company(lambda is_after, contacts, rng: split(is_after, silence(is_after, contacts, rng), rng))
    flags = "--window 7d --slide 7d --analyses spanners,changes --ties none --set changes.false_alarms=0.02"
    expected = findings(f"replay in.csv {flags}", saved(tmp_path, rows))
    assert [it["kind"] for it in expected] == ["went_silent", "community_split"]
    topics = Topics(broker, "changes")
    events = [{"src": a, "dst": b, "time": int(time)} for a, b, time in (row.split(",") for row in rows)]
    cut = bisect.bisect_left([it["time"] for it in events], seconds(expected[0]["window_end"]) + DAY)
    for count, part in enumerate([events[:cut], events[cut:]], 1):
        topics.send(part)
        daemon = start(f"run {flags} {topics.flags} {topics.jobs} --idle never --state-dir {tmp_path}/state")
        until(lambda: 'checkpoints_total{outcome="written"} 0' not in fetch(f"{daemon.url}/metrics"))  # noqa: B023
        assert [it for it in topics.records() if it["type"] == "finding"] == expected[:count]
        daemon.process.kill()
        daemon.process.wait()


def test_the_metric_and_the_api_have_the_findings_and_a_crash_repeats_none(start, tmp_path):
    rows = company(silence)
    flags = f"run {STRICT} --lateness 0s --set window.idle=never --state-dir {tmp_path}/state --output {tmp_path}/out"
    cut = bisect.bisect_left([int(row[8:]) for row in rows], START + (CHANGE + 1) * WEEK + DAY)
    daemon = start(flags)
    assert 'tiestream_findings_total{kind="tie_grew"} 0' in fetch(f"{daemon.url}/metrics")
    daemon.send("src,dst,time", *rows[:cut])
    metrics = until(lambda: 'kind="went_silent"} 1' in (text := fetch(f"{daemon.url}/metrics")) and text)
    assert "c07" not in metrics
    # It is saved at once, though state.every has not passed.
    until(lambda: 'tiestream_checkpoints_total{outcome="written"} 0' not in fetch(f"{daemon.url}/metrics"))
    served = json.loads(fetch(f"{daemon.url}/v1/graphs/default/changes"))["changes"]
    assert [it["nodes"] for it in served] == [["c07"]]
    daemon.process.kill()
    daemon.process.wait()

    daemon = start(flags)
    assert json.loads(until(lambda: fetch(f"{daemon.url}/v1/graphs/default/changes")))["changes"] == served
    # Three weeks are lost with the crash.
    daemon.send("src,dst,time", *rows[cut + 3 * 2150 :])
    daemon.process.stdin.close()
    assert daemon.process.wait() == 0
    written = [json.loads(line) for line in (tmp_path / "out").read_text().splitlines()]
    assert [it for it in written if it["type"] in ("finding", "skipped")] == served


def test_every_way_in_gives_the_same_findings(start, tmp_path):
    saved(tmp_path, company(split))
    expected = findings("replay in.csv --window 7d --analyses changes", tmp_path)
    assert findings("analyze changes in.csv --window 7d", tmp_path) == expected
    [finding] = [it for it in expected if it["kind"] == "community_split"]
    report = " ".join(tiestream("report in.csv --window 7d", tmp_path).stdout.split())
    assert report.startswith("in.csv WHAT CHANGED.") and f"{finding['window_end'][:10]} {finding['text']}" in report
    assert f"Of {len(expected)} finding" in report
    assert "WHAT CHANGED" not in tiestream("report in.csv --window 7d --analyses spanners", tmp_path).stdout

    explorer = start(f"explore {tmp_path}/in.csv --window 7d --analyses changes")
    url = f"{explorer.url}/v1/graphs/default"
    until(lambda: expected[-1]["window_end"] <= json.loads(fetch(url) or "{}").get("window_end", ""))
    assert finding in json.loads(until(lambda: fetch(f"{url}/changes?at={finding['window_end']}")))["changes"]

    tiestream("analyze changes in.csv --window 7d --output found.csv", tmp_path)
    tiestream("replay in.csv --window 7d --analyses changes --output out/", tmp_path)
    for table in ["found.csv", "out/finding.parquet"]:
        assert duckdb.sql(f"select text from '{tmp_path}/{table}'").fetchall() == [(it["text"],) for it in expected]


def test_a_report_gives_the_turnover_of_whole_windows(tmp_path):
    saved(tmp_path, company(weeks=4))
    strong = collections.defaultdict(set)
    for tie in tiestream("replay in.csv --window 7d --ties strong --records tie", tmp_path).records:
        strong[(seconds(tie["window_end"]) - START) / WEEK].add((tie["a"], tie["b"]))
    share = sum(len(strong[at] - strong[at + 1]) for at in [1, 2, 3]) / sum(len(strong[at]) for at in [1, 2, 3])
    report = " ".join(tiestream("report in.csv --window 7d", tmp_path).stdout.split())
    assert f"Of a window's strong ties, {share:.0%} are weak or gone 7d later." in report
    assert "In 4 windows of 7d, too little is learned" in report


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("replay in.csv --window all --analyses changes", "changes needs rounds to compare"),
        ("replay in.csv --analyses changes --set changes.false_alarms=0", "write a number above 0"),
        ("replay in.csv --analyses changes --output-format csv", "pass --records finding"),
        ("analyze changes in.csv --window all", "give one such as 7d"),
        ("export in.csv --window 7d --analyses changes", "one window has no past"),
        ("compare in.csv --at 2030-01-01 --window 7d", "no contacts from 2029-12-25 to 2030-01-01"),
        ("compare in.csv --at 2024-01-11 --window all", "need a length"),
    ],
)
def test_what_cannot_be_answered_is_refused_with_the_cure(command, message, tmp_path):
    done = tiestream(command, saved(tmp_path, company(weeks=2)), code=None)
    assert done.returncode != 0 and message in done.stderr, done.stderr


def test_a_comparison_has_each_kind_in_words_on_a_page_and_in_tables(tmp_path):
    def several(is_after, contacts, rng):
        for plant in (split, bridge, part):
            contacts = plant(is_after, contacts, rng)
        contacts += within(["e03", "e04"], 99, rng) + [("new", "e01"), ("e02", "b07")] if is_after else [("old", "e01")]
        return [it for it in contacts if not is_after or "d05" not in it or rng.random() < 0.1]

    rows = company(several)
    command = f"compare in.csv --at 2024-05-23 --window 28d {GROUPS} --set spanners.k=1"
    sizes, *differences = tiestream(f"{command} --output-format jsonl", saved(tmp_path, rows)).records
    offsets = [(int(row.split(",")[2]) - START) // (4 * WEEK) for row in rows]
    assert (sizes["events_before"], sizes["events_after"]) == (offsets.count(4), offsets.count(5))
    first = {it["kind"]: " ".join(it["nodes"] + it["groups"]) for it in reversed(differences)}
    expected = {
        "came": "new",
        "left": "old",
        "rose": "e0[34]",
        "fell": "d05",
        "tie_grew": "e03 e04",
        "tie_formed": ".+",
    }
    expected |= {"tie_faded": ".+", "groups_parted": "a b", "new_spanner": "d09", "former_spanner": "b09"}
    for kind, nodes in {**expected, "community_split": "(c.. ?){6}"}.items():
        assert re.fullmatch(nodes, first[kind]), kind

    words = tiestream(command, tmp_path).stdout
    assert "CAME. 1 node had no contact before.\n  new  from 0 to 4 contacts\n" in words and "D05 <b>" in words
    assert words.count("\n") < 45
    tiestream(f"{command} --output page.html", tmp_path)
    assert "D05 &#60;b&#62;" in (page := (tmp_path / "page.html").read_text()) and "<b>" not in page
    for output, table in [("all.csv", "all.csv"), ("out/", "out/difference.parquet")]:
        tiestream(f"{command} --output {output}", tmp_path)
        listed = duckdb.sql(f"select kind, before, after from '{tmp_path}/{table}'").fetchall()
        assert listed == [(it["kind"], it["before"], it["after"]) for it in differences]
    about_groups = tiestream(f"{command} --set groups.connectors=0", tmp_path).stdout
    assert "a and b" in about_groups and not re.search(r"\b[a-fA-F]\d\d\b", about_groups)


def test_spanners_that_only_a_search_has_swapped_are_no_difference(tmp_path):
    tiestream("generate --output in.csv", tmp_path)
    found = tiestream("compare in.csv --at 2024-01-02 --output-format jsonl", tmp_path).records
    assert {it.get("kind") for it in found} == {None, "tie_formed", "tie_faded"}


def test_a_night_that_both_windows_have_is_no_gap(tmp_path):
    rows = [f"a{hour},b{hour},2024-03-0{day}T{hour:02}:00:00Z" for day in (4, 5) for hour in range(8, 17)]
    assert "no contact" not in tiestream("compare in.csv --at 2024-03-05 --window 1d", saved(tmp_path, rows)).stderr


@with_data
def test_rounds_that_are_full_are_warned_of():
    command = f"analyze changes {DATA}/highschool2013.csv.gz --window 1h --undirected"
    assert [tiestream(f"{command} -k {k}").stderr.count("have reached changes.k") for k in (2, 1000)] == [1, 0]


def test_a_comparison_goes_by_the_calendar_and_says_where_the_events_end(tmp_path):
    saved(tmp_path, company(weeks=14))
    done = tiestream(
        "compare in.csv --at 2024-03-15T10:00 --window 2mo --timezone Europe/Berlin --output-format jsonl", tmp_path
    )
    assert [done.records[0][it] for it in ("start", "at", "window_end")] == [
        "2024-01-15T09:00:00Z",
        "2024-03-15T09:00:00Z",
        "2024-05-15T08:00:00Z",
    ]
    assert "the second window has no contact after 2024-04-11" in done.stderr


@with_data
def test_on_a_real_stream_every_count_is_that_of_the_events(tmp_path):
    path = next(DATA.glob("CollegeMsg*"))
    with gzip.open(path, "rt") as lines:
        events = [(a, b, int(time)) for a, b, time in map(str.split, lines)]
    found = findings(f"replay {path} {WEEKLY}", tmp_path)
    counted = [it for it in found if it["kind"] in ("went_silent", "surged", "tie_faded", "tie_grew")]
    assert len(counted) > 30 and max(collections.Counter(it["window_end"] for it in found).values()) <= 10
    for finding in counted:
        start, end, nodes = seconds(finding["since"]), seconds(finding["window_end"]), finding["nodes"]
        own = [time for a, b, time in events if start <= time < end and nodes in ([a], sorted([a, b])) and a != b]
        assert finding["observed"] == len(own), finding
    for one, other in itertools.pairwise(found):
        assert one["window_end"] < other["window_end"] or one["surprise"] >= other["surprise"]
