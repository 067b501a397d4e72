#!/usr/bin/env python3
"""What `changes` finds of changes planted in real streams, its false alarms, and its cost. See docs/changes.md."""

import gzip
import os
import random
import resource
import statistics
import subprocess
import tempfile
from collections import Counter, defaultdict
from datetime import datetime
from pathlib import Path

from rounds import PROGRAM, Record, records

WEEK = 7 * 86_400
STREAMS = ["email-Eu-core-temporal", "CollegeMsg", "sx-mathoverflow"]
KINDS = ["new_contacts", "went_silent", "tie_faded", "tie_grew"]
# Each has a row for every 20 seconds that two people face each other.
SENSORS = ["highschool2013.csv", "workplace2015.dat"]

Event = tuple[str, str, int]
Weeks = dict[int, list[Event]]


def read(name: str) -> list[Event]:
    with gzip.open(Path(os.environ["TIESTREAM_DATA"]) / f"{name}.txt.gz", "rt") as lines:
        return [(a, b, int(at)) for a, b, at in map(str.split, lines) if a != b]


def read_sensors(name: str) -> list[Event]:
    with gzip.open(Path(os.environ["TIESTREAM_DATA"]) / f"{name}.gz", "rt") as lines:
        return [(a, b, int(at)) for at, a, b, *_ in map(str.split, lines)]


def findings(events: list[Event], path: Path, *flags: str, window: str = "7d") -> list[Record]:
    path.write_text("src,dst,time\n" + "".join(f"{a},{b},{at}\n" for a, b, at in sorted(events, key=lambda it: it[2])))
    return records("analyze", "changes", path, "--window", window, "--slide", window, *flags)["finding"]


def subject(kind: str, event: Event) -> tuple[str, ...]:
    return tuple(sorted(event[:2])) if kind.startswith("tie") else event[:1]


def plant(kind: str, weeks: Weeks, week: int, taken: set[str], rng: random.Random) -> tuple[str, ...] | None:
    """Someone writes to 25 strangers, a tie gains 40 contacts a week or ten times its own, or a regular subject stops."""
    past = [weeks[earlier] for earlier in range(week - 8, week + 1)]
    if kind == "new_contacts":
        sender = rng.choice(sorted({event[0] for event in past[-2]} - taken))
        ties = {frozenset(event[:2]) for events in past for event in events}
        strangers = sorted(node for node in set().union(*ties) - {sender} if frozenset((sender, node)) not in ties)
        weeks[week] += [(sender, node, week * WEEK + rng.randrange(WEEK)) for node in rng.sample(strangers, 25)]
        return (sender,)
    counts = [Counter(subject(kind, event) for event in events) for events in past]
    if kind == "tie_grew":
        tie = rng.choice(sorted(it for it in counts[-2] if taken.isdisjoint(it)))
        more = max(40, 10 * sum(count[tie] for count in counts) // len(counts))
        for later in range(week, week + 4):
            ends = [rng.sample(tie, 2) for _ in range(more)]
            weeks[later] += [(a, b, later * WEEK + rng.randrange(WEEK)) for a, b in ends]
        return tie
    least = 2 if kind == "tie_faded" else 5
    regular = sorted(it for it in counts[0] if min(count[it] for count in counts) >= least and taken.isdisjoint(it))
    chosen = rng.choice(regular) if regular else None
    for later in range(week, week + 4):
        weeks[later] = [event for event in weeks[later] if subject(kind, event) != chosen]
    return chosen


def planted(events: list[Event], seed: int) -> tuple[list[Event], list[tuple[int, str, tuple[str, ...]]]]:
    """One change in each week around which traffic is at least half of the usual."""
    rng, truth = random.Random(seed), []
    taken: set[str] = set()
    weeks: Weeks = defaultdict(list)
    for event in events:
        weeks[event[2] // WEEK].append(event)
    usual = statistics.median(map(len, weeks.values()))
    for week in sorted(weeks)[12:-4]:
        kind = rng.choice(KINDS)
        is_busy = all(2 * len(weeks[near]) >= usual for near in range(week - 8, week + 3))
        if is_busy and (nodes := plant(kind, weeks, week, taken, rng)):
            taken.update(nodes)
            truth.append((week, kind, nodes))
    return [event for week in weeks.values() for event in week], truth


def quality(name: str, path: Path) -> None:
    events = read(name)
    hits: dict[str, list[bool]] = defaultdict(list)
    for seed in range(6):
        changed, truth = planted(events, seed)
        told = {
            (int(datetime.fromisoformat(it["window_end"]).timestamp()) // WEEK, it["kind"], tuple(it["nodes"]))
            for it in findings(changed, path)
        }
        for week, kind, nodes in truth:
            hits[kind].append(any((week + late, kind, nodes) in told for late in (1, 2, 3)))
    times = [event[2] for event in events]
    rounds = len({time // WEEK for time in times})
    random.Random(1).shuffle(times)
    shuffled = [(a, b, time) for (a, b, _), time in zip(events, times, strict=True)]
    print(name, *(f"{kind} {sum(hits[kind])} of {len(hits[kind])};" for kind in KINDS))
    print(f"  in a round: {len(findings(events, path)) / rounds:.1f} as it is; shuffled, by false_alarms:", end="")
    for rate in ["0.05", "0.5", "5"]:
        print(f" {rate}: {len(findings(shuffled, path, '--false-alarms', rate)) / rounds:.3f}", end="")
    print()


def with_bursts_shuffled(events: list[Event], gap: int) -> list[Event]:
    """A burst is a tie's contacts that are at most `gap` seconds apart. Each moves, as a whole, to the start of another."""
    bursts: list[list[Event]] = []
    latest: dict[frozenset[str], list[Event]] = {}
    for event in sorted(events, key=lambda it: it[2]):
        tie = frozenset(event[:2])
        if tie not in latest or event[2] - latest[tie][-1][2] > gap:
            latest[tie] = []
            bursts.append(latest[tie])
        latest[tie].append(event)
    starts = [burst[0][2] for burst in bursts]
    random.Random(1).shuffle(starts)
    return [(a, b, at - burst[0][2] + start) for burst, start in zip(bursts, starts, strict=True) for a, b, at in burst]


def alarms_of_bursts(name: str, path: Path) -> None:
    is_sensor = name in SENSORS
    events = with_bursts_shuffled(read_sensors(name), 20) if is_sensor else with_bursts_shuffled(read(name), 600)
    seconds, flags = (3600, ["--undirected"]) if is_sensor else (86_400, [])
    rounds = len({at // seconds for _, _, at in events})
    print(f"{name}, with its bursts shuffled, in a round of {seconds} s, by false_alarms:", end="")
    for rate in ["0.01", "0.5"]:
        found = findings(events, path, "--false-alarms", rate, *flags, window=f"{seconds}s")
        print(f" {rate}: {len(found) / rounds:.3f}", end="")
    print()


def processor_seconds(*arguments: str | Path) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([PROGRAM, *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def cost(name: str, path: Path) -> None:
    replay: list[str | Path] = ["replay", path, "--window", "7d", "--analyses"]
    runs = [[processor_seconds(*replay, analyses) for analyses in ("none", "changes")] for _ in range(5)]
    labels, both = map(statistics.median, zip(*runs, strict=True))
    print(
        f"{name}: the labels take {labels:.2f} processor seconds, and changes {both / labels - 1:.2f} times that more"
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "events.csv"
        for name in STREAMS:
            quality(name, path)
            cost(name, path)
        for name in STREAMS[:2] + SENSORS:
            alarms_of_bursts(name, path)
        path.unlink()
        subprocess.run([PROGRAM, "generate", "forum", "--events", "10000000", "--output", path], check=True)
        cost("10 million forum events", path)


if __name__ == "__main__":
    main()
