"""Reruns the five papers' experiments and our own, and rewrites their tables and plots in docs."""

import argparse
import subprocess
from pathlib import Path

import brokers
import chances
import effectors
import links
import records
import sources
import spanners
import ties
from lab import ROOT, Lab

PAPERS = {
    "ties": ties.run,
    "brokers": brokers.run,
    "spanners": spanners.run,
    "effectors": effectors.run,
    "links": links.run,
    "sources": sources.run,
    "chances": chances.run,
    "spanner-records": records.spanners,
    "broker-records": records.brokers,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of data sets")
    parser.add_argument("--only", choices=PAPERS, action="append", help="one group of experiments; it may be repeated")
    parser.add_argument("--program", type=Path, help="a build with the feature exact; otherwise one is made")
    parser.add_argument("--resume", action="store_true", help="keep the results of the runs that were made last time")
    arguments = parser.parse_args()
    if not arguments.program:
        subprocess.run(["cargo", "build", "--release", "--locked", "--features", "exact"], cwd=ROOT, check=True)
    program = arguments.program or ROOT / "target/release/tiestream"
    lab = Lab(program.resolve(), arguments.data.resolve(), arguments.resume)
    for paper in arguments.only or PAPERS:
        PAPERS[paper](lab)


main()
