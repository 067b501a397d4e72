#!/usr/bin/env python3
"""What answers in the order of the contacts cost, as ratios within one run. See docs/benchmarks.md."""

import statistics
import subprocess
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from rounds import DAILY, PROGRAM, write_streams

QUIET = ["--ties", "none", "--analyses"]


def medians(*commands: Sequence[object], runs: int = 3) -> list[float]:
    """The seconds of runs that alternate."""

    def seconds(arguments: Sequence[object]) -> float:
        started = time.perf_counter()
        subprocess.run(
            [PROGRAM, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True
        )
        return time.perf_counter() - started

    times = [[seconds(command) for command in commands] for _ in range(runs)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for stream in write_streams(Path(folder)):
            replay = ["replay", stream, *DAILY, *QUIET, "spanners", "--set"]
            search, timed, auto = medians(
                *([*replay, f"spanners.algorithm={it}"] for it in ("search", "timed", "auto"))
            )
            print(f"{stream.name}: timed takes {timed / search:.2f} times as long as search, auto {auto / search:.2f}")
        small, large = (Path(folder) / name for name in ("small.csv", "large.csv"))
        for file, events in [(small, "1000000"), (large, "10000000")]:
            subprocess.run([PROGRAM, "generate", "forum", "--events", events, "--output", file], check=True)
        few, many = medians(*(["analyze", "spanners", file, "--algorithm", "timed"] for file in (small, large)))
        print(f"timed takes {many / few:.1f} times as long on ten times the contacts: {many:.1f} s")
        reach, window, parse = medians(
            ["analyze", "reach", large, "--node", "92"], ["replay", large, *QUIET, "none"], ["inspect", large]
        )
        print(f"reach takes {reach:.2f} s: {reach / window:.2f} times a replay, and {reach / parse:.2f} times inspect")


if __name__ == "__main__":
    main()
