"""A daemon's past against its own output: through restarts, damage, a full disk and erasure."""

import itertools
import json
import shutil
import signal
import subprocess
from datetime import datetime, timedelta

import pytest
import zstandard
from conftest import PROGRAM, ROOT, ask, background, metric, refusal, tiestream, until

SHAPE = "--window 6h --slide 1h"
LIVE = f"run {SHAPE} --lateness 0s --idle never"


@pytest.fixture(scope="module")
def lines():
    """They span 33 hours. Items are left out, since theirs are named after nodes."""
    return [line for line in tiestream("generate --events 6100").stdout.splitlines() if "item" not in line][:6000]


def written(path):
    text = path.read_text() if path.exists() else ""
    return [json.loads(line) for line in text[: text.rfind("\n") + 1].splitlines()]


def folded(records):
    """Each tick's record and strong set, as a reader of the output has them when it first sees that tick."""
    strong, ticks = set(), {}
    for record in records:
        if record["type"] == "reset":
            strong.clear()
        elif record["type"] == "tie":
            (strong.add if record["label"] == "strong" else strong.discard)((record["a"], record["b"]))
        elif record["type"] == "window":
            ticks.setdefault(record["window_end"], (record, set(strong)))
    return ticks


def strong_at(server, at):
    ties = ask(server, "graphs/default/ties", at=at, limit=5000)["ties"]
    return {(tie["a"], tie["b"]) for tie in ties if tie["label"] == "strong"}


def check(server, ticks):
    assert ticks
    for end, (record, strong) in ticks.items():
        assert ask(server, "graphs/default", at=end) == record
        assert strong_at(server, end) == strong


def timeline(server):
    return ask(server, "graphs/default/windows", limit=5000) or {"windows": [], "gaps": []}


def feed(daemon, lines):
    """Returns once all ticks before the last event are served."""
    daemon.send(*lines)
    hour = json.loads(lines[-1])["time"][:13]
    until(lambda: (ask(daemon, "graphs/default") or {}).get("window_end", "").startswith(hour))


def stop(daemon):
    daemon.process.send_signal(signal.SIGTERM)
    assert daemon.process.wait() == 0


def parts(state, ending="events"):
    return sorted((state / "history").glob(f"*.{ending}"))


def test_past_ticks_and_answers_are_those_written_through_stops_and_a_kill(lines, start, tmp_path):
    flags = f"{LIVE} --state-dir {tmp_path}/state --keep 30d --output {tmp_path}/out --set analyses.backlog=4"
    for third, portion in enumerate([lines[:2000], lines[2000:4000]]):
        daemon = start(flags)
        feed(daemon, portion)
        if third == 0:
            stop(daemon)
    last = timeline(daemon)["windows"][-1]["window_end"]

    def is_committed():
        explorer = start(f"explore --state-dir {tmp_path}/state --analyses none")
        rounds = [ask(explorer, f"graphs/default/{kind}") or {} for kind in ["spanners", "brokers", "links"]]
        is_whole = all(it.get("window_end") == "2024-01-01T18:00:00Z" for it in rounds)
        return is_whole and timeline(explorer)["windows"][-1]["window_end"] == last

    until(is_committed)
    daemon.process.kill()
    daemon.process.wait()
    daemon = start(flags)
    feed(daemon, lines[4000:])
    stop(daemon)
    records = written(tmp_path / "out")
    ticks = folded(records)
    for server in [start(flags), start(f"explore --state-dir {tmp_path}/state")]:
        until(lambda server=server: timeline(server)["windows"])
        assert [tick["window_end"] for tick in timeline(server)["windows"]] == sorted(ticks)
        assert all(gap["until"] is None for gap in timeline(server)["gaps"]) and ask(server, "status")["has_past"]
        check(server, ticks)
        # After the kill, ticks and rounds were written a second time, without the events that it had lost.
        for kind in ["spanners", "brokers"]:
            for hour in ["06", "12", "18"]:
                record = next(it for it in records if (it["type"], it["window_end"][11:13]) == (kind, hour))
                assert ask(server, f"graphs/default/{kind}", at=f"2024-01-01T{hour}:59:00Z") == record
        links = [it for it in records if (it["type"], it["window_end"]) == ("links", "2024-01-01T06:00:00Z")]
        assert ask(server, "graphs/default/links", at="2024-01-01T09:00:00Z", limit=5000)["links"] == links != []
        spanner = next(it for it in records if it["type"] == "spanners")["nodes"][0]["node"]
        assert ask(server, f"graphs/default/nodes/{spanner}/reasons", at="2024-01-01T08:00:00Z")["total"] > 0
        path = f"graphs/default/nodes/{spanner}/history"
        until(lambda server=server, path=path: ask(server, path)["roles_pending"] == 0)
        story = ask(server, path)
        assert (story["roles"][0]["window_end"], story["roles"][0]["spanner_rank"]) == ("2024-01-01T06:00:00Z", 1)
        for end, (_, strong) in ticks.items():
            spells = [
                (it["node"], spell) for it in story["ties"] for spell in it["spells"] if spell["label"] == "strong"
            ]
            found = {other for other, spell in spells if spell["from"] <= end < spell["until"]}
            assert found == {a if b == spanner else b for a, b in strong if spanner in (a, b)}


def test_without_keep_the_timeline_survives_and_a_kept_past_is_left_alone(lines, start, tmp_path):
    flags = f"{LIVE} --state-dir {tmp_path}/state --analyses none"
    daemon = start(flags)
    feed(daemon, lines[:1000])
    before = timeline(daemon)
    stop(daemon)
    daemon = start(flags)
    assert until(lambda: ask(daemon, "graphs/default/windows")) == before and not parts(tmp_path / "state")
    assert "--keep" in refusal(daemon, "graphs/default/ties", at=before["windows"][0]["window_end"])
    stop(daemon)
    assert "keeps no past" in tiestream(f"explore --state-dir {tmp_path}/state", code=2).stderr
    for more, portion in [("--keep 1d", lines[1000:2000]), ("", lines[2000:])]:
        daemon = start(f"{flags} {more}")
        feed(daemon, portion)
        stop(daemon)
    daemon = start(flags)
    assert until(lambda: ask(daemon, "graphs/default/ties", at="2024-01-01T09:00:00Z"))["total"] > 0
    assert len(timeline(daemon)["windows"]) == 33 and "without --keep" in daemon.log.read_text()


def test_a_replay_fills_a_past_that_a_daemon_goes_on_with(lines, start, tmp_path):
    cut = next(at for at, line in enumerate(lines) if "2024-01-02T00" in line)
    (tmp_path / "in").write_text("\n".join(lines[:cut]))
    replay = f"replay in {SHAPE} --state-dir state --keep all --output out --analyses spanners,changes"
    tiestream(replay, tmp_path)
    daemon = start(f"{LIVE} --state-dir {tmp_path}/state --keep all --output {tmp_path}/out --analyses none")
    feed(daemon, lines[cut:])
    until(lambda: len(folded(written(tmp_path / "out"))) == 33)
    check(daemon, folded(written(tmp_path / "out")))
    spanners = next(it for it in written(tmp_path / "out") if it["type"] == "spanners")
    assert ask(daemon, "graphs/default/spanners", at=spanners["window_end"]) == spanners
    assert timeline(daemon)["gaps"] == []
    stop(daemon)
    for name in ["checkpoint", "checkpoint.previous"]:
        (tmp_path / "state" / name).unlink()
    assert "keeps a past already" in tiestream(replay, tmp_path, code=2).stderr
    assert "was written with --window 6h" in tiestream("run --state-dir state --listen off", tmp_path, 2, "").stderr
    assert 'kept with "6h"' in tiestream("explore --state-dir state --window 1d", tmp_path, code=2).stderr


def test_findings_are_listed_as_written_or_as_a_replay_would_write_them(start, tmp_path):
    steady = [f"n{at % 9},n{(at + 1) % 9},{1_700_006_400 + at * 864}" for at in range(2000)]
    surge = [f"n1,x{at % 3},{1_700_006_400 + 15 * 86_400 + at * 200}" for at in range(1500)]
    (tmp_path / "in").write_text("\n".join(["src,dst,time", *steady, *surge]))
    flags = "--window 1d --slide 1d --analyses changes"
    found = tiestream(f"replay in {flags} --records finding --state-dir state --keep all", tmp_path).records
    newest_first = sorted(found, key=lambda it: it["window_end"], reverse=True)
    assert found
    for server in [start(f"explore --state-dir {tmp_path}/state"), start(f"explore {tmp_path}/in {flags}")]:
        until(lambda server=server: ask(server, "status")["has_ended"])
        assert ask(server, "graphs/default/findings")["findings"] == newest_first
        assert ask(server, "graphs/default/findings", node="n1")["findings"] == [
            it for it in newest_first if "n1" in it["nodes"]
        ]
        first = [it for it in found if it["window_end"] == found[0]["window_end"]]
        assert ask(server, "graphs/default/findings", at=found[0]["window_end"])["findings"] == first
        assert ask(server, "graphs/default/changes", at=found[0]["window_end"])["changes"] == first


def test_old_parts_go_by_time_and_by_size(start, tmp_path):
    tiestream("generate forum --events 400000 --output in", tmp_path)
    replay = "replay in --window 1d --analyses none --records window"
    for name, bound in [("time", "--keep 2d"), ("size", "--keep all --set limits.history=1MiB")]:
        done = tiestream(f"{replay} --state-dir {name} {bound}", tmp_path)
        assert done.stderr.count("keeps less than --keep asks for") == (name == "size")
        ends = [it["window_end"] for it in done.records]
        server = start(f"explore --state-dir {tmp_path}/{name}")
        kept = [tick["window_end"] for tick in timeline(server)["windows"]]
        assert kept == ends[-len(kept) :] and ask(server, "graphs/default/ties", at=kept[0])["total"] > 0
        assert "the first tick that is kept" in refusal(server, "graphs/default", at=ends[0])
        size = sum(path.stat().st_size for path in (tmp_path / name / "history").iterdir())
        assert 48 <= len(kept) <= 73 if name == "time" else 1 << 17 < size <= 1 << 20, (len(kept), size)


@pytest.mark.parametrize("command", ["replay in", "run --input - --idle never --listen off --lateness 1000d"])
@pytest.mark.parametrize("days", [range(1000), [*range(3), *range(990, 1000)]], ids=["steady", "silent"])
def test_old_parts_go_however_far_time_jumps(command, days, start, tmp_path):
    """So few events are one batch. Held back by the lateness, they close all their ticks at once."""
    events = "src,dst,time\n" + "".join(f"a{day},b{day},{1_600_000_000 + day * 86_400}\n" for day in days)
    (tmp_path / "in").write_text(events)
    flags = "--window 7d --analyses none --records window --state-dir state --keep 28d"
    ends = [it["window_end"] for it in tiestream(f"{command} {flags}", tmp_path, text=events).records]
    kept = [tick["window_end"] for tick in timeline(start(f"explore --state-dir {tmp_path}/state"))["windows"]]
    ages = {end: (datetime.fromisoformat(ends[-1]) - datetime.fromisoformat(end)).days for end in ends}
    assert {end for end in ends if ages[end] <= 28} <= set(kept) <= {end for end in ends if ages[end] <= 28 + 7}
    assert len(parts(tmp_path / "state")) <= 7


@pytest.mark.parametrize("harm", ["events", "ticks", "lost"])
def test_damage_costs_one_part_and_is_shown_as_a_gap(harm, lines, start, tmp_path):
    flags = f"{LIVE} --state-dir {tmp_path}/state --keep 30d --output {tmp_path}/out --analyses none"
    for first in range(0, 6000, 2000):
        daemon = start(flags)
        feed(daemon, lines[first : first + 2000])
        stop(daemon)
    middle = parts(tmp_path / "state", "ticks" if harm == "lost" else harm)[1]
    damaged = bytearray(middle.read_bytes())
    damaged[-20] ^= 1
    middle.unlink() if harm == "lost" else middle.write_bytes(damaged)
    daemon, ticks = start(flags), folded(written(tmp_path / "out"))
    until(lambda: timeline(daemon)["windows"])
    served = {end for end in ticks if ask(daemon, "graphs/default/ties", at=end)}
    [gap] = timeline(daemon)["gaps"]
    assert set(ticks) - served == {end for end in ticks if gap["from"] <= end < gap["until"]} != set()
    assert gap["from"] > "2024-01-01T11" and gap["until"] <= "2024-01-01T23"
    assert f"a gap from {gap['from']} until" in refusal(daemon, "graphs/default/picture", at=gap["from"])
    assert metric(daemon, 'history_faults_total{cause="damaged"}') == (harm != "lost")
    check(daemon, {end: ticks[end] for end in served})


def test_a_replay_fails_with_its_history_and_the_time_after_that_is_a_gap(start, tmp_path):
    rows = [f"{number * 7919 % 1000003},{number},{number}" for number in range(1, 300_000)]
    (tmp_path / "in.csv").write_text("\n".join(["src,dst,time", *rows]))
    replay = "replay in.csv --window all --slide 1h --analyses none --records window --state-dir state --keep all"
    assert "cannot write the history" in tiestream(f"{replay} --set limits.history=1MiB", tmp_path, code=1).stderr
    server = start(f"explore --state-dir {tmp_path}/state")
    assert "gap" in refusal(server, "graphs/default/ties", at="1970-01-04T11:00:00Z")


def test_a_start_spares_strange_files_and_unreadable_parts_and_does_without_a_lost_mark(lines, start, tmp_path):
    (tmp_path / "in").write_text("\n".join(lines))
    ticks = folded(tiestream(f"replay in {SHAPE} --analyses none --state-dir state --keep all", tmp_path).records)
    folder = tmp_path / "state/history"
    (folder / "2024.bak").mkdir()
    (folder / "00000001.ticks.bak").write_text("an operator's copy")
    # Reading a folder fails for root too.
    (folder / "00000000.ticks").mkdir()
    (folder / "committed").write_bytes(b"\1" * 20)
    before = set(folder.iterdir())
    check(start(f"explore --state-dir {tmp_path}/state"), ticks)
    for path in set(folder.parent.iterdir()) - {folder}:
        path.unlink()
    daemon = start(f"{LIVE} --state-dir {tmp_path}/state --keep all")
    until(lambda: timeline(daemon)["windows"])
    check(daemon, ticks)
    log = daemon.log.read_text()
    assert set(folder.iterdir()) == before and "cannot be read" in log and "no checkpoint goes with it" in log


def test_the_summaries_of_an_abandoned_run_do_not_hide_a_new_past(lines, start, tmp_path):
    daemon = start(f"{LIVE} --state-dir {tmp_path}/state --analyses none")
    feed(daemon, lines[:2000])
    stop(daemon)
    for path in (tmp_path / "state").iterdir():
        path.is_dir() or path.unlink()
    (tmp_path / "in").write_text("\n".join(lines))
    ticks = folded(tiestream(f"replay in {SHAPE} --analyses none --state-dir state --keep all", tmp_path).records)
    check(start(f"explore --state-dir {tmp_path}/state"), ticks)


def test_a_full_disk_costs_only_history(lines, tmp_path):
    """A limit on the size of files stands in for it. The output is a pipe, which has none."""
    flags = f"{LIVE} --analyses none --listen off"
    limited = f"trap '' XFSZ; ulimit -f 8; exec {PROGRAM} {flags} --state-dir state --keep 30d"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with background(limited, cwd=tmp_path, text=True, **pipes) as daemon:
        out, log = daemon.communicate("\n".join(lines))
    assert out == tiestream(flags, text="\n".join(lines)).stdout
    assert log.count("the history has a gap from now on") == 1 and "File too large" in log


def test_a_folder_that_is_lost_under_a_daemon_is_a_gap_until_the_next_try(lines, start, tmp_path):
    daemon = start(f"{LIVE} --state-dir {tmp_path}/state --keep 30d --output {tmp_path}/out --analyses none")
    feed(daemon, lines[:2000])
    shutil.rmtree(tmp_path / "state/history")
    feed(daemon, lines[2000:3000])
    assert metric(daemon, 'history_faults_total{cause="unwritten"}') == 1
    first = json.loads(lines[2999])["time"]
    times = (datetime.fromisoformat(first) + timedelta(hours=hour) for hour in itertools.count(1))

    def is_kept_again():
        feed(daemon, [json.dumps({"src": "a", "dst": "b", "time": next(times).isoformat()})])
        return "being kept again" in daemon.log.read_text()

    until(is_kept_again)
    last = ask(daemon, "graphs/default")["window_end"]
    check(daemon, {last: until(lambda: folded(written(tmp_path / "out")).get(last))})
    assert ask(daemon, "graphs/default/ties", at="2024-01-01T14:00:00Z") is None


def contents(state):
    """All that the history's frames hold."""
    for path in [*parts(state), *parts(state, "ticks")]:
        rest = path.read_bytes()[16:]
        while rest:
            end = 29 + int.from_bytes(rest[13:21], "little")
            yield zstandard.ZstdDecompressor().decompressobj(read_across_frames=True).decompress(rest[29:end])
            rest = rest[end:]


def test_exclude_erases_from_the_past_and_pseudonyms_hold_in_it(lines, start, tmp_path):
    (tmp_path / "in").write_text("\n".join(lines))
    (tmp_path / "key").write_text("a key that is long enough for this test")
    replay = f"replay in {SHAPE} --keep all --analyses all,changes"
    tiestream(f"{replay} --state-dir hidden --pseudonyms key", tmp_path)
    assert not any(b"amber" in content for content in contents(tmp_path / "hidden"))
    records = tiestream(f"{replay} --state-dir state", tmp_path).records
    first = next(it for it in records if it["type"] == "spanners")
    gone = first["nodes"][0]["node"]
    (tmp_path / "gone").write_text(gone)
    assert any(gone.encode() in content for content in contents(tmp_path / "state"))
    assert "start its daemon" in tiestream("explore --state-dir state --exclude gone", tmp_path, code=2).stderr
    full = f"trap '' XFSZ; ulimit -f 8; exec {PROGRAM} {LIVE} --state-dir state --keep all --exclude gone --listen off"
    refused = subprocess.run(["bash", "-c", full], cwd=tmp_path, input="", capture_output=True, text=True, check=False)
    assert refused.returncode == 1 and "make room" in refused.stderr
    daemon = start(f"{LIVE} --state-dir {tmp_path}/state --keep all --exclude {tmp_path}/gone")
    until(lambda: "has replaced all others" in daemon.log.read_text())
    assert not any(gone.encode() in content for content in contents(tmp_path / "state"))
    for end, (_, strong) in folded(records).items():
        assert strong_at(daemon, end) == {tie for tie in strong if gone not in tie}
    assert "no spanners" in refusal(daemon, "graphs/default/spanners", at=first["window_end"])
    links = [it for it in records if it["type"] == "links" and it["window_end"] == first["window_end"]]
    others = [it for it in links if f'"{gone}"' not in json.dumps(it)]
    assert ask(daemon, "graphs/default/links", at=first["window_end"], limit=5000)["links"] == others != links
    assert timeline(daemon)["gaps"] == []


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("run --keep 1d", "pass --state-dir"),
        ("run --keep soon --state-dir s", "write a length"),
        ("run --keep 1d --state-dir s --cluster 127.0.0.1:7100", "leave out --keep or --cluster"),
        ("replay in --keep 1d --state-dir s --window all", "give a --slide"),
        ("explore", "name either"),
        ("explore in --state-dir s", "name either"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(flags, cause, tmp_path):
    assert cause in tiestream(flags, tmp_path, code=2).stderr and not (tmp_path / "s").exists()


def test_the_stored_format_opens_and_a_daemon_goes_on_with_it(start, tmp_path):
    shutil.copytree(ROOT / "tests/fixtures/history-1/state", tmp_path / "state")
    records = written(ROOT / "tests/fixtures/history-1/output.jsonl")
    flags = "--window 2d --slide 1d --weight sum --lateness 0s --idle never --keep all"
    daemon = start(f"run {flags} --state-dir {tmp_path}/state")
    daemon.send('{"src": "a", "dst": "b", "time": "2024-01-22T00:00:00Z", "weight": 1}')
    until(lambda: len(parts(tmp_path / "state")) == 3)
    for server in [daemon, start(f"explore --state-dir {ROOT}/tests/fixtures/history-1/state")]:
        check(server, folded(records))
        assert all(gap["until"] is None for gap in timeline(server)["gaps"])
        findings = [it for it in records if it["type"] == "finding"]
        assert sorted(ask(server, "graphs/default/findings")["findings"], key=str) == sorted(findings, key=str) != []
        for record in [it for it in records if it["type"] in ("spanners", "brokers")]:
            assert record.items() <= ask(server, f"graphs/default/{record['type']}", at=record["window_end"]).items()
