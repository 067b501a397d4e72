"""Windows by the calendar against pandas, on a stream that crosses both changes of the clock."""

import json
import random

import pandas
import pytest
from conftest import PROGRAM, background, fetch, free_port, tiestream, until


@pytest.fixture(scope="module")
def events():
    """Contacts from February to December, many of them within a second of a whole hour."""
    draw = random.Random(7)
    hours = [1706745600 + 3600 * draw.randrange(24 * 320) for _ in range(5000)]
    times = sorted(hour + draw.choice([-1, 0, draw.randrange(3600)]) for hour in hours)
    return pandas.DataFrame([(*draw.sample(range(12), 2), time) for time in times], columns=["src", "dst", "time"])


def windows(records):
    fields = ["window_start", "window_end", "events", "edges"]
    return [tuple(it[name] for name in fields) for it in records if it["type"] == "window"]


def expected(events, zone, ticks, length):
    """The windows that change, for ticks of that frequency and a length as pandas subtracts it from local dates."""
    times = pandas.to_datetime(events["time"], unit="s", utc=True)
    pairs = events[["src", "dst"]].min(axis=1) * 100 + events[["src", "dst"]].max(axis=1)
    found, last = [], (0, 0)
    for date in pandas.date_range("2024-01-01", "2025-02-01", freq=ticks):
        start, end = (
            it.tz_localize(zone, nonexistent="shift_forward").tz_convert("UTC") for it in (date - length, date)
        )
        held = tuple(times.searchsorted([start, end]))
        if held != last:
            spelled = (it.strftime("%Y-%m-%dT%H:%M:%SZ") for it in (start, end))
            found.append((*spelled, held[1] - held[0], pairs.iloc[held[0] : held[1]].nunique()))
        if (last := held)[1] == len(events):
            return found
    raise AssertionError


SHAPES = [
    ("--window 1mo", "MS", {"months": 1}),
    ("--window 3mo --slide 3mo", "QS", {"months": 3}),
    ("--window 1y --slide 1mo", "MS", {"years": 1}),
    ("--window 1d --slide 1d --calendar", "D", {"days": 1}),
    ("--window 7d --calendar", "D", {"days": 7}),
    ("--window 2w --slide 1w --calendar", "W-MON", {"weeks": 2}),
]


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Santiago", "Asia/Tokyo"])
@pytest.mark.parametrize(("shape", "ticks", "length"), SHAPES)
def test_a_replay_has_the_windows_of_pandas(events, zone, shape, ticks, length):
    done = tiestream(f"replay - {shape} --timezone {zone} --analyses none --verify", text=events.to_csv(index=False))
    assert windows(done.records) == expected(events, zone, ticks, pandas.DateOffset(**length))


@pytest.mark.parametrize(("shape", "ticks", "length"), [SHAPES[0], SHAPES[4]])
@pytest.mark.parametrize("processes", [0, 2])
def test_a_daemon_has_them_across_restarts_and_in_a_cluster(events, shape, ticks, length, processes, start, tmp_path):
    run = f"run {shape} --idle never --lateness 0s --analyses none --state-dir {tmp_path}/state"
    for part in (events[:1000], events[1000:4000], events[4000:]):
        cluster = "--cluster " + ",".join(f"127.0.0.1:{free_port()}" for _ in range(processes)) if processes else ""
        with background(f"{PROGRAM} peer {cluster} --index 1 --listen off" if processes else "true"):
            daemon = start(f"{run} --timezone Europe/Berlin {cluster} --output {tmp_path}/records")
            daemon.send(part.to_csv(index=False))
            stop_after(daemon, len(part))
    records = [json.loads(line) for line in (tmp_path / "records").read_text().splitlines()]
    assert windows(records) == expected(events, "Europe/Berlin", ticks, pandas.DateOffset(**length))[:-1]
    refused = tiestream(f"{run} --timezone Asia/Tokyo --listen off --set state.allow_new_reading=true", code=2, text="")
    assert "--calendar --timezone Europe/Berlin" in refused.stderr


def stop_after(daemon, count):
    """A signal leaves the last tick open, where the end of the input would close it."""
    until(lambda: f"tiestream_events_total {count}\n" in fetch(f"{daemon.url}/metrics"))
    daemon.process.terminate()
    assert daemon.process.wait() == 0


def test_rounds_and_questions_fall_on_local_midnights(events):
    text, zone = events.to_csv(index=False), "--timezone Europe/Berlin"
    days = tiestream(f"replay - --window 1d --calendar {zone} --analyses brokers --every 1mo", text=text).records
    rounds = [it["window_end"] for it in days if it["type"] == "brokers"]
    assert rounds[:3] == ["2024-02-29T23:00:00Z", "2024-03-31T22:00:00Z", "2024-04-30T22:00:00Z"]
    # The day on which the clocks went back had 25 hours.
    day = tiestream(f"analyze ties - --window 1d --calendar {zone} --at 2024-10-28T00:30", text=text).records
    assert windows(day)[0][:2] == ("2024-10-26T22:00:00Z", "2024-10-27T23:00:00Z")
    report = tiestream(f"report - --window 1mo {zone} --analyses none --at 2024-04-15", text=text).stdout
    report = " ".join(report.split())
    assert "A window of 1mo slides over them by 1mo, from 2024-03-01 to 2025-01-01 (Europe/Berlin)" in report
    assert "from 2024-03-01 to 2024-04-01" in report


def test_without_the_flag_ticks_stay_where_they_were():
    done = tiestream("replay - --window 1w --slide 1w --timezone Asia/Tokyo", text="src,dst,time\na,b,1700000000\n")
    assert windows(done.records) == [("2023-11-09T00:00:00Z", "2023-11-16T00:00:00Z", 1, 1)]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--window 1mo --slide 1w", "does not divide a window of 1mo"),
        ("--window 30d --slide 1mo", "does not divide a window of 30d"),
        ("--window 6h --calendar", "a window is whole days"),
        ("--window 5d --slide 5h --calendar", "a slide divides a day"),
        ("--window 7d --every 1mo", "pass --calendar"),
        ("--window 1y --slide 3mo --every 1mo", "a multiple of the slide, which is 3mo"),
        ("--window 1M", "3mo or 1y"),
    ],
)
def test_what_no_calendar_can_cut_is_refused(flags, cause):
    assert cause in tiestream(f"check-config {flags}", code=2).stderr
