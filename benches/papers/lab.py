"""Running the program, and putting tables and plots on the page."""

import gzip
import hashlib
import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
Record = dict[str, Any]


@dataclass
class Run:
    """A run that was out of time has no records."""

    records: list[Record]
    seconds: float

    def all(self, kind: str) -> list[Record]:
        return [record for record in self.records if record["type"] == kind]

    def one(self, kind: str) -> Record:
        return self.all(kind)[0]


@dataclass
class Panel:
    title: str
    x_label: str
    y_label: str
    xs: Sequence[object]
    lines: Mapping[str, Sequence[float]]
    scale: str = "linear"


class Lab:
    def __init__(self, program: Path, data: Path, resumes: bool) -> None:
        self.program, self.data, self.resumes = program, data, resumes
        self.folder = ROOT / "target/papers"
        self.folder.mkdir(parents=True, exist_ok=True)

    def file(self, name: str) -> str:
        """A data set, by its name without the endings."""
        found = sorted(self.data.glob(f"{name}.*"))
        return (
            str(found[0]) if found else sys.exit(f"{self.data} has no {name}: see docs/papers.md for where to get it")
        )

    def lines(self, name: str) -> list[str]:
        with gzip.open(self.file(name), "rt") as lines:
            return [line.strip() for line in lines]

    def write(self, name: str, lines: Iterable[str]) -> str:
        (self.folder / name).write_text("".join(f"{line}\n" for line in lines))
        return name

    def generate(self, name: str, arguments: str) -> str:
        self.run(f"generate {arguments} --output {name}")
        return name

    def run(
        self, arguments: str, *files: str, limit: float | None = None, keep: int = 100_000, threads: int = 1
    ) -> Run:
        """Keeps the last `keep` records. One analysis thread is what the papers had, and 0 is all cores."""
        words = [*arguments.split(), *files]
        saved = self.folder / f"{hashlib.sha256(repr(words).encode()).hexdigest()[:16]}.json"
        if self.resumes and saved.exists():
            return Run(**json.loads(saved.read_text()))
        print(*words, file=sys.stderr)
        command, environment = (
            [str(self.program), *words, "--log-level", "error"],
            {**os.environ, "RAYON_NUM_THREADS": str(threads)},
        )
        started = time.perf_counter()
        try:
            out = subprocess.run(
                command, cwd=self.folder, env=environment, stdout=subprocess.PIPE, timeout=limit, check=True
            ).stdout
        except subprocess.TimeoutExpired:
            out = b""
        seconds = time.perf_counter() - started
        run = Run([json.loads(line) for line in out.splitlines()[-keep:]], seconds)
        saved.write_text(json.dumps(vars(run)))
        return run


def table(name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Replaces the table that follows the comment with this name."""
    text = "".join(f"| {' | '.join(map(str, row))} |\n" for row in [header, ["---"] * len(header), *rows])
    pages = [page for page in DOCS.glob("*.md") if f"<!-- {name} -->\n" in page.read_text()]
    if len(pages) != 1:
        sys.exit(f"one page in {DOCS} must have the comment <!-- {name} -->")
    pages[0].write_text(re.sub(rf"(<!-- {name} -->\n)(\|.*\n)*", lambda place: place[1] + text, pages[0].read_text()))
    print(text)


def plot(name: str, panels: Sequence[Panel], columns: int) -> None:
    """The first line of each panel is our default, and stands out."""
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(4 * columns + 1.4, 3 * rows), layout="constrained")
    for place, panel in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, place)
        for index, (label, ys) in enumerate(panel.lines.items()):
            color, width = ("black", 2.2) if index == 0 else (f"C{index - 1}", 1.1)
            axes.plot(
                list(map(str, panel.xs)),
                ys,
                label=label,
                color=color,
                linewidth=width,
                marker="os^vD<>x+"[index],
                markersize=4,
            )
        axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label, yscale=panel.scale)
        axes.grid(alpha=0.3)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right upper")
    save(name, figure)


def save(name: str, figure: Figure) -> None:
    figure.savefig(DOCS / "papers" / f"{name}.png", dpi=80, metadata={"Software": None})
