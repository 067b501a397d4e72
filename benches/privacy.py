#!/usr/bin/env python3
"""What `--exclude` and `--pseudonyms` cost, as ratios within one run. See docs/benchmarks.md."""

import random
import subprocess
import tempfile
from pathlib import Path

from order import medians
from rounds import PROGRAM


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        events, present, absent, key = (Path(folder) / name for name in ("events.csv", "present", "absent", "key"))
        subprocess.run([PROGRAM, "generate", "forum", "--events", "10000000", "--output", events], check=True)
        with events.open() as rows:
            column = next(rows).split(",").index("src")
            ids = sorted({row.split(",")[column] for row in rows})
        present.write_text("\n".join(random.Random(1).sample(ids, 10_000)))
        # These leave the engine all of its work.
        absent.write_text("\n".join(f"x{number}" for number in range(10_000)))
        key.write_text("a key of sixteen bytes")
        replay = ["replay", events, "--window", "7d", "--analyses", "none"]
        flags = [["--exclude", present], ["--exclude", absent], ["--pseudonyms", key]]
        plain, *others = medians(replay, *([*replay, *flag] for flag in flags), runs=7)
        print(f"{len(ids):,} senders take {plain:.2f} s")
        for name, seconds in zip(["excluding senders", "excluding absent ids", "pseudonyms"], others, strict=True):
            print(f"{name}: {seconds / plain:.2f} times as long")


if __name__ == "__main__":
    main()
