"""Lappas, Terzi, Gunopulos and Mannila 2010."""

from statistics import mean

from lab import Lab, Panel, plot, table

DATA = "christianity-topics"
ALGORITHMS = ["search", "dp", "out-degree", "sort", "random"]
CHANCES = [0.2, 0.4, 0.6, 0.8, 1.0]
# The means of the columns of the paper's Table 1.
PAPER_MEANS = ["", "156.1", "158.2", "157.8", "171.4"]


def run(lab: Lab) -> None:
    runs = [
        lab.run(f"analyze effectors --most-adopted 15 --show-tree --algorithm {one}", lab.file(DATA)).records
        for one in ALGORITHMS
    ]
    rows = [
        [item[0]["item"], item[0]["active"], *(f"{one['tree_cost']:.1f} / {one['cost']:.1f}" for one in item)]
        for item in zip(*runs, strict=True)
    ]
    means = (" / ".join(f"{mean(one[cost] for one in run):.1f}" for cost in ("tree_cost", "cost")) for run in runs)
    rows += [["mean", "", *means], ["the paper's mean, on DBLP", "", *PAPER_MEANS]]
    table("effectors-1", ["Item", "Active", *(f"`{one}`" for one in ALGORITHMS)], rows)

    trees = {record["item"]: record["tree"] for record in runs[1]}
    adoptions = [row.split(",") for row in lab.lines(DATA)[1:]]
    active = [f"{item},{node},,,{item}" for _, node, _, item in adoptions if item in trees]
    ratios: dict[str, list[float]] = {one: [] for one in ALGORITHMS if one not in ("dp", "random")}
    for chance in CHANCES:
        arcs = [f"{item},{arc['parent']},{arc['node']},{chance}," for item, tree in trees.items() for arc in tree]
        file = lab.write(f"trees-{chance}.csv", ["graph,src,dst,weight,item", *arcs, *active])
        costs = {
            one: [
                record["tree_cost"]
                for record in lab.run(f"analyze effectors --influence weight --algorithm {one}", file).records
            ]
            for one in ["dp", *ratios]
        }
        for one, line in ratios.items():
            line.append(mean(cost / best for cost, best in zip(costs[one], costs["dp"], strict=True) if best > 0))
    plot("effectors-5", [Panel("Trees with one chance on every arc", "p", "cost over that of dp", CHANCES, ratios)], 1)
    table(
        "effectors-5",
        ["p", *map(str, CHANCES)],
        [[f"`{one}`", *(f"{x:.3f}" for x in line)] for one, line in ratios.items()],
    )
