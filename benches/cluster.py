#!/usr/bin/env python3
"""Measures a cluster on this machine beside the single engine, and prints the table of docs/scaling.md."""

import contextlib
import os
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from speed import DAY, PROGRAM, forum_file, generate, head, metrics, peak_memory, race, replay

PORT = 27_100


def cluster(processes: int) -> str:
    return "--cluster " + ",".join(f"127.0.0.1:{PORT + index}" for index in range(processes))


@contextlib.contextmanager
def start(arguments: str, index: int) -> Iterator[subprocess.Popen[bytes]]:
    command = [str(PROGRAM), *arguments.split(), "--listen", f"127.0.0.1:{PORT + 100 + index}", "--log-level", "error"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            yield process
        finally:
            process.kill()


def run(path: Path, flags: str, processes: int) -> list[dict[str, float]]:
    """Each process's metrics and peak MB, once the file's last tick is out. With no processes it is the single engine."""
    with contextlib.ExitStack() as stack:
        spread = cluster(processes) if processes else ""
        started = [stack.enter_context(start(f"peer {spread} --index {at}", at)) for at in range(1, processes)]
        first = stack.enter_context(start(f"run {flags} --analyses none --lateness 0s {spread}", 0))
        assert first.stdin and first.stdout
        # The file ends with an event of a graph of its own, and then one that closes its tick.
        stack.enter_context(subprocess.Popen(["cat", path], stdout=first.stdin))
        next(line for line in first.stdout if line.startswith(b'{"type":"window","graph":"last"'))
        return [
            {**metrics(f"http://127.0.0.1:{PORT + 100 + at}", "tiestream_cluster_"), "peak": peak_memory(process.pid)}
            for at, process in enumerate([first, *started])
        ]


def stream(events: int, slide: int) -> Path:
    path = generate(Path("rows.csv"), f"forum --events {events} --start {12_001 * DAY}")
    with path.open() as rows, open("stream.csv", "w") as out:
        out.write(f"graph,{next(rows)}")
        for row in rows:
            out.write(f"default,{row}")
        end = int(row.split(",")[0])
        out.write(f"last,{end},a,b\nlast,{end + slide},a,b\n")
    return Path(out.name)


def main() -> None:
    forum = f"{head(forum_file(), 4_000_000)} --window 7d"
    engines = ["", cluster(1), f"{cluster(1)} --workers 2"]
    single, one, two = race(3, *(partial(replay, f"{forum} {flags}") for flags in engines))
    print(f"4 million events, 7d by 1d: {single:.1f} s, one worker {one:.1f} s ({single / one:.3f}), two {two:.1f} s")
    for events, flags, slide in [
        (2_000_000, "--window 7d --slide 1d", DAY),
        (20_000_000, "--window 2000d --slide 20d", 20 * DAY),
    ]:
        path = stream(events, slide)
        (alone,) = run(path, flags, 0)
        each = run(path, flags, 4)
        total = {
            name: sum(process[name] for process in each) for name in ["edges", "messages_total", "sent_bytes_total"]
        }
        peaks = ", ".join(f"{process['peak']:.0f}" for process in each)
        print(
            f"{events:,} events, {flags}, 4 processes, {total['edges']:,.0f} edges at the end: for each event "
            f"{total['messages_total'] / events:.1f} messages and {total['sent_bytes_total'] / events:.0f} bytes; "
            f"{each[0]['exchanges_total']:.0f} exchanges in {each[0]['tiestream_tick_duration_seconds_count']:.0f} ticks; "
            f"peaks of {peaks} MB against {alone['peak']:.0f}",
            flush=True,
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
