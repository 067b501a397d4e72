"""Chen and Liu 2019. The figures called PAPER are their Table II, as printed."""

from statistics import mean

from lab import Lab, Panel, plot, table

HEURISTICS = [f"{method}-{order}" for method in ("greedy", "repl1", "repl2") for order in ("max", "min")]
RADII = ["1,2", "2,4", "4,6", "5,10"]
CASES = [("1,2", budget) for budget in range(0, 401, 50)] + [(radii, 50) for radii in RADII[1:]]
PAPER = {
    "wiki-Vote": [
        (4821, 4812, 7035, 7047, 4821, 4812),
        (4702, 4702, 6975, 6996, 4747, 4744),
        (4645, 4651, 6924, 6944, 4694, 4694),
        (4592, 4601, 6872, 6894, 4643, 4644),
        (4542, 4551, 6815, 6843, 4612, 4594),
        (4491, 4501, 6763, 6793, 4576, 4544),
        (4441, 4451, 6710, 6743, 4526, 4494),
        (4390, 4401, 6658, 6693, 4476, 4444),
        (4340, 4351, 6608, 6642, 44226, 4394),
        (4690, 4694, 6071, 6405, 4687, 4685),
        (4689, 4690, 5515, 5818, 4686, 4688),
        (4689, 4693, 5323, 5537, 4684, 4685),
    ],
    "soc-sign-bitcoinotc": [
        (2715, 3205, 3650, 5655, 2725, 3205),
        (1672, 2651, 1020, 3723, 1202, 1523),
        (910, 2571, 634, 3110, 857, 1136),
        (715, 2199, 472, 2580, 695, 952),
        (538, 1908, 378, 2196, 567, 796),
        (406, 1797, 307, 1830, 475, 666),
        (328, 1695, 257, 1536, 408, 573),
        (256, 1509, 207, 1257, 345, 505),
        (189, 1331, 157, 1018, 303, 455),
        (109, 218, 1271, 1503, 137, 222),
        (22, 35, 337, 261, 76, 95),
        (17, 25, 275, 165, 30, 34),
    ],
    "cit-HepTh": [
        (8892, 8327, 23005, 22784, 8892, 8327),
        (8055, 7959, 22324, 22447, 8542, 7898),
        (7812, 7631, 21938, 22289, 8362, 7692),
        (7640, 7468, 21624, 22057, 8205, 7555),
        (7497, 7303, 21278, 21691, 8081, 7442),
        (7348, 7151, 20946, 21410, 7967, 7330),
        (7202, 7042, 20621, 21152, 7873, 7224),
        (7083, 6907, 20328, 20851, 7782, 7152),
        (6991, 6815, 20031, 20531, 7682, 7076),
        (5766, 5243, 22547, 22793, 6107, 5426),
        (5396, 4624, 20826, 21201, 5363, 4645),
        (5381, 4574, 19405, 19872, 5349, 4620),
    ],
}


def first_tier(lab: Lab, file: str, algorithm: str, radii: str, budget: int, flags: str = "") -> float:
    """The mean, over the file's graphs, of the members with the first radius."""
    run = lab.run(f"analyze brokers --algorithm {algorithm} --radii {radii} --budgets {budget} {flags}", file)
    return mean(float(len(record["teams"][0]["nodes"])) for record in run.all("brokers"))


def run(lab: Lab) -> None:
    for name, printed in PAPER.items():
        rows = []
        for (radii, budget), sizes in zip(CASES, printed, strict=True):
            default, *ours = (first_tier(lab, lab.file(name), one, radii, budget) for one in ["search", *HEURISTICS])
            rows.append(
                [radii, budget, *(f"{a:,.0f} ({b:,})" for a, b in zip(ours, sizes, strict=True)), f"**{default:,.0f}**"]
            )
        table(f"brokers-{name}", ["Radii", "d", *(f"`{one}`" for one in HEURISTICS), "Default"], rows)

    algorithms, budgets, panels = ["search", "stdp", *HEURISTICS], range(0, 51, 10), []
    models = [(model, model, "") for model in ["barabasi-albert", "erdos-renyi", "small-world"]]
    for title, model, flags in [
        *models,
        ("barabasi-albert reversed", "barabasi-albert", "--columns time,dst,src,graph"),
    ]:
        file = lab.generate(f"{model}.csv", f"{model} --graphs 10")
        by_budget = {one: [first_tier(lab, file, one, "1,2", d, flags) for d in budgets] for one in algorithms}
        by_radii = {one: [first_tier(lab, file, one, radii, 10, flags) for radii in RADII] for one in algorithms}
        panels.append(Panel(f"{title}, radii 1,2", "d", "members of the first radius", budgets, by_budget))
        panels.append(Panel(f"{title}, d = 10", "radii", "", RADII, by_radii))
    plot("brokers-2-4", panels, 2)
