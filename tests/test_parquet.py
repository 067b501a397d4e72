"""Parquet files as Arrow writes them."""

import json
import random
import subprocess
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pandas
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
from conftest import PROGRAM

WHEN = datetime(2024, 3, 21, 14, 30, 0, 250000, UTC)
PLAIN = {"src": ["Zoë"], "dst": ["bob"], "time": [WHEN], "weight": [1.5]}
EVENT = ("Zoë", "bob", "2024-03-21T14:30:00.25Z", 1.5)


def run(*arguments):
    return subprocess.run([PROGRAM, *arguments], capture_output=True, text=True, check=False)


@pytest.fixture
def read(tmp_path):
    def events(columns, *flags, **writing):
        pq.write_table(pa.table(columns), tmp_path / "in", **writing)
        done = run("inspect", tmp_path / "in", "--weight", "sum", *flags)
        assert done.returncode == 0, done.stderr
        found = json.loads(done.stdout)["first_events"]
        return [(event["src"], event["dst"], event["time"], event.get("weight")) for event in found]

    return events


@pytest.mark.parametrize("compression", ["none", "snappy", "gzip", "zstd", "lz4", "brotli"])
def test_every_compression(read, compression):
    assert read(PLAIN, compression=compression) == [EVENT]


@pytest.mark.parametrize(
    "change",
    [{"time": pa.array([WHEN], pa.timestamp(unit, zone))} for unit in ("ms", "us", "ns") for zone in (None, "Japan")]
    + [{"time": [WHEN.timestamp()]}, {"time": [WHEN.isoformat()]}, {"weight": [Decimal("1.50")]}]
    + [{"src": pa.array(["Zoë"]).dictionary_encode()}, {"dst": [b"bob"]}, {"dst": [{"id": "bob"}]}, {"other": [[1]]}],
)
def test_every_type(read, change):
    assert read(PLAIN | change) == [EVENT]


def test_lists_numbers_and_old_timestamps(read):
    assert read(PLAIN, use_deprecated_int96_timestamps=True) == [EVENT]
    big = {"src": pa.array([2**64 - 1], pa.uint64()), "dst": [[7, 8]]}
    assert [event[:2] for event in read(PLAIN | big)] == [(str(2**64 - 1), "7"), (str(2**64 - 1), "8")]


def test_a_time_without_a_zone_is_in_the_given_one(read):
    local = {"time": [datetime(2024, 3, 21, 15, 30, 0, 250000)]}
    assert read(PLAIN | local, "--timezone", "Europe/Paris") == [EVENT]


def test_a_folder_of_parts_replays_as_the_same_text_does(tmp_path):
    chance = random.Random(1)
    rows = [{"src": chance.randrange(50), "dst": chance.randrange(50), "time": 97 * at} for at in range(9000)]
    (tmp_path / "all.jsonl").write_text("\n".join(map(json.dumps, rows)))
    (tmp_path / "parts").mkdir()
    for part in range(3):
        pq.write_table(pa.Table.from_pylist(rows[part::3]), tmp_path / f"parts/{part}.parquet", row_group_size=1000)
    text, parts = (run("replay", tmp_path / name, "--analyses", "none") for name in ("all.jsonl", "parts"))
    assert text.stdout and parts.stdout == text.stdout


def test_damage_is_an_error_and_never_a_crash(tmp_path):
    pq.write_table(pa.table(PLAIN), tmp_path / "in", store_schema=False)
    whole, chance = (tmp_path / "in").read_bytes(), random.Random(1)
    for _ in range(300):
        damaged = bytearray(whole)
        damaged[chance.randrange(len(whole))] = chance.randrange(256)
        (tmp_path / "in").write_bytes(damaged)
        done = run("inspect", tmp_path / "in")
        assert done.returncode in (0, 1) and "panicked" not in done.stderr, done.stderr
    (tmp_path / "in").write_bytes(whole[:-20])
    assert "damaged" in run("replay", tmp_path / "in").stderr


def test_a_compression_bomb_is_refused(tmp_path):
    pq.write_table(pa.table(PLAIN | {"src": ["a" * 70_000_000]}), tmp_path / "in", compression="zstd")
    assert "limits.expansion" in run("replay", tmp_path / "in").stderr


def test_plain_columns_read_as_text_does_and_a_late_null_stops_the_file(tmp_path):
    count = 20_000
    columns = {"src": [at % 97 for at in range(count)], "dst": [f"n{at % 89}" for at in range(count)]}
    columns |= {"time": [1_700_000_000 + 7 * at for at in range(count)]}
    rows = zip(*columns.values(), strict=True)
    (tmp_path / "text").write_text("src,dst,time\n" + "".join(f"{a},{b},{time}\n" for a, b, time in rows))
    expected = run("replay", tmp_path / "text", "--analyses", "none").stdout
    for kind in [pa.int32(), pa.int64(), pa.timestamp("s", "UTC"), pa.timestamp("s")]:
        table = pa.table(columns | {"time": pa.array(columns["time"], kind)})
        pq.write_table(table, tmp_path / "in", row_group_size=6000)
        assert expected and run("replay", tmp_path / "in", "--analyses", "none").stdout == expected
    columns["src"][19_000] = None
    pq.write_table(pa.table(columns), tmp_path / "in", row_group_size=6000)
    done = run("replay", tmp_path / "in")
    assert (done.returncode, done.stdout) == (1, "") and "line 19001" in done.stderr


@pytest.mark.parametrize("other", [{}, {"nested": [{"a": 1}] * 6}])
@pytest.mark.parametrize(
    "flags", [["--where", "kind=call"], ["--where", "line!=0,2"], ["--jq", 'select(.kind == "call")']]
)
def test_rows_are_chosen_by_the_short_way_and_the_long(flags, other, tmp_path):
    columns = {"src": list("abcdef"), "dst": ["z"] * 6, "time": [WHEN] * 6, "line": [0, 1, 2] * 2}
    pq.write_table(pa.table(columns | {"kind": ["mail", "call", None] * 2} | other), tmp_path / "in")
    found = json.loads(run("inspect", tmp_path / "in", *flags).stdout)
    assert ([event["src"] for event in found["first_events"]], found["passed_over"]) == (["b", "e"], 4)


@pytest.mark.parametrize("write", [pq.write_table, pyarrow.feather.write_feather])
def test_dates_times_of_day_lengths_and_periods_mean_what_they_do_in_arrow(write, tmp_path):
    def inspect(columns, *flags):
        write(pa.table({"src": ["a"], "dst": ["b"]} | columns), tmp_path / "in")
        return run("inspect", tmp_path / "in", "--weight", "sum", *flags)

    def first(columns, *flags):
        return json.loads(inspect(columns, *flags).stdout)["first_events"][0]

    def refusal(columns):
        assert inspect(columns).returncode == 0
        return run("replay", tmp_path / "in").stderr

    day, clock = WHEN.date(), WHEN.time()
    clocks = [[clock], [str(clock)], pa.array([clock], pa.time64("ns")), pa.array([clock], pa.time32("ms"))]
    for date in [day, str(day)]:
        for values in clocks:
            assert first({"date": [date], "time": values})["time"] == EVENT[2]
            assert "--columns clock=hour" in inspect({"date": [date], "hour": values}).stderr
            assert first({"date": [date], "hour": values}, "--columns", "clock=hour")["time"] == EVENT[2]
    assert first({"date": [datetime(2024, 3, 21)], "time": [clock]})["time"] == EVENT[2]
    assert first({"time": [WHEN], "day": [day]}, "--where", "day=2024-03-21")["src"] == "a"
    for unit in ["s", "ms", "us", "ns"]:
        assert first({"time": [WHEN], "duration": pa.array([timedelta(minutes=2)], pa.duration(unit))})["weight"] == 120
    assert first({"time": [WHEN], "src": pa.array([Decimal(7)], pa.decimal128(9, 2))})["src"] == "7.00"
    assert "add the two up" in refusal({"date": [day], "time": [timedelta(hours=1)]})
    periods = pa.Table.from_pandas(pandas.DataFrame({"time": pandas.period_range("2024-03-21", periods=1)}))
    assert "to_timestamp" in refusal({"time": periods["time"]})
