"""Whether the chances of recommended links come true. See docs/links.md."""

from collections import defaultdict
from datetime import datetime
from statistics import mean

from lab import Lab, Record, save, table
from matplotlib.figure import Figure

DAY = 86_400
# Each with its window and the time between runs, in days.
STREAMS = [("CollegeMsg", 28, 7), ("email-Eu-core-temporal", 28, 7), ("sx-mathoverflow", 90, 30)]
KINDS = ["learned", "cubic"]
GROUPS = 5


def later_runs(records: list[Record]) -> list[Record]:
    ends = sorted({record["window_end"] for record in records})
    return [record for record in records if record["window_end"] >= ends[len(ends) // 3]]


def outcomes(lab: Lab, name: str, step: int, offers: list[Record]) -> list[tuple[float, bool]]:
    """Each link's chance and, from the events themselves, whether it formed within `step` days."""
    contacts = defaultdict(list)
    for src, dst, time in (line.split() for line in lab.lines(name)):
        contacts[frozenset((src, dst))].append(int(time))
    last = max(offer["window_end"] for offer in offers)
    found = []
    for offer in (offer for offer in offers if offer["window_end"] < last):
        end = datetime.fromisoformat(offer["window_end"]).timestamp()
        for link in offer["links"]:
            times = contacts.get(frozenset((offer["node"], link["node"])), [])
            found.append((link["probability"], any(end <= time < end + step * DAY for time in times)))
    return sorted(found, key=lambda outcome: outcome[0])


def run(lab: Lab) -> None:
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    rows = []
    for place, (name, window, step) in enumerate(STREAMS, 1):
        axes = figure.add_subplot(1, len(STREAMS), place, title=name, xscale="log", yscale="log")
        axes.set(xlabel="chance given", ylabel="share that formed")
        axes.plot([1e-3, 1], [1e-3, 1], color="grey", linestyle=":", label="perfect")
        for kind, color in zip(KINDS, ("black", "C1"), strict=True):
            stream = f"--window {window}d --slide {step}d --every {step}d --time-unit s --ties none --analyses links"
            replay = lab.run(f"replay {stream} --set links.probability={kind}", lab.file(name))
            reports = later_runs(replay.all("link_report"))
            expected, accepted = (sum(report[field] for report in reports) for field in ("expected", "accepted"))
            reduction = f"{100 * mean(report['reduction'] for report in reports):.4f}%"
            stream = f"{name}, {window}d by {step}d"
            rows.append([stream, f"`{kind}`", round(expected), accepted, f"{expected / accepted:.2f}", reduction])
            links = outcomes(lab, name, step, later_runs(replay.all("links")))
            groups = [links[at * len(links) // GROUPS : (at + 1) * len(links) // GROUPS] for at in range(GROUPS)]
            given, formed = ([mean(link[part] for link in group) for group in groups] for part in (0, 1))
            axes.plot(given, formed, marker="o", color=color, label=kind)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right upper")
    save("chances", figure)
    table("chances", ["Stream", "Chances", "Expected", "Accepted", "Ratio", "Actual reduction"], rows)
