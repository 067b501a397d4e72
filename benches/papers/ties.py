"""Oettershagen, Konstantinidis and Italiano 2022. The figures called PAPER are theirs."""

from lab import Lab, Panel, Run, plot, table

METHODS = {
    "default": "",
    "ExactW": "--algorithm exact --time-limit 5m",
    "Pricing": "--algorithm recompute",
    "ExactNw": "--algorithm exact --time-limit 2m --weight unit",
    "Matching": "--algorithm matching",
    "HighDeg": "--algorithm high-degree",
}
ENRON = "enron-first-contacts"
# Nodes, events, edges, wedges and triangles.
PAPER_SIZES = {
    "malawi": (86, 102_293, 347, 2_254, 441),
    "primaryschool": (242, 125_773, 8_317, 337_504, 103_760),
    ENRON: (87_101, 1_147_126, 298_607, 45_595_540, 1_234_257),
}
# The percentage of strong edges, and the mean weak and strong weights.
PAPER_LABELS = {
    "malawi": {
        "ExactW": "30.83 / 23.87 / 902.46",
        "Pricing": "29.97 / 24.40 / 926.58",
        "ExactNw": "37.75 / 218.08 / 421.27",
        "Matching": "27.38 / 255.33 / 399.48",
        "HighDeg": "36.31 / 242.84 / 385.92",
    },
    "primaryschool": {
        "ExactW": "27.17 / 2.73 / 20.48",
        "Pricing": "21.94 / 6.58 / 45.50",
        "ExactNw": "27.83 / 3.34 / 18.49",
        "Matching": "18.99 / 9.32 / 39.88",
        "HighDeg": "27.35 / 6.19 / 38.84",
    },
    ENRON: {"Pricing": "2.75 / 3.69 / 9.33", "Matching": "3.28 / 3.77 / 6.01", "HighDeg": "4.61 / 3.76 / 5.50"},
}
# Seconds of DynAppr and STCtime, on the paper's Enron and on its StackOverflow.
PAPER_TIMES = {
    ENRON: {"1h": "265 / 89", "1d": "306 / 1,606", "7d": "352 / 20,871"},
    "sx-mathoverflow": {"1h": "170 / 2,299", "1d": "971 / out of time", "7d": "16,462 / out of time"},
}
STREAM_LIMIT = 30


def label(lab: Lab, name: str, flags: str) -> Run:
    return lab.run(f"analyze ties --ties none {flags}", lab.file(name))


def weak_weight(run: Run) -> str:
    window = run.one("window")
    is_proved = window["weak_weight"] == window["lower_bound"]
    return f"{window['weak_weight']:,}" + ("" if is_proved else f" (at least {window['lower_bound']:,})")


def static(lab: Lab) -> None:
    runs = {
        name: {method: label(lab, name, flags) for method, flags in METHODS.items() if method in paper or not flags}
        for name, paper in PAPER_LABELS.items()
    }
    fields = ["nodes", "events", "edges", "wedges", "triangles"]
    sizes = [
        [
            name,
            *(
                f"{runs[name]['default'].one('window')[field]:,} ({size:,})"
                for field, size in zip(fields, paper, strict=True)
            ),
        ]
        for name, paper in PAPER_SIZES.items()
    ]
    table("ties-1", ["Data", *map(str.capitalize, fields)], sizes)
    rows = []
    for name, by_method in runs.items():
        for method, run in by_method.items():
            found, window = run.one("measures"), run.one("window")
            ours = f"{100 * found['strong_share']:.2f} / {found['mean_weak_weight']:.2f} / {found['mean_strong_weight']:.2f}"
            is_cut_short = method.startswith("Exact") and window["weak_weight"] > window["lower_bound"]
            paper = PAPER_LABELS[name].get(method, "")
            rows.append(
                [
                    name,
                    method + " (at its time limit)" * is_cut_short,
                    paper,
                    ours,
                    f"{found['top_precision']:.4f}",
                    found["top_recall"],
                ]
            )
    table("ties-2", ["Data", "Method", "Paper", "Ours", "Precision", "Recall"], rows)

    def panel(measure: str, scale: str) -> Panel:
        lines = {
            m: [by[m].one("measures")[f"top_{measure}"] if m in by else float("nan") for by in runs.values()]
            for m in METHODS
        }
        return Panel(
            f"The 100 heaviest edges: {measure}", "", measure, ["malawi", "primaryschool", "enron"], lines, scale
        )

    plot("ties-3", [panel("precision", "log"), panel("recall", "linear")], 2)


def streams(lab: Lab) -> None:
    def seconds(name: str, window: str, algorithm: str) -> str:
        flags = f"--window {window} --slide 1s --ties none --analyses none --set ties.algorithm={algorithm}"
        run = lab.run(f"replay {flags} --output /dev/null", lab.file(name), limit=STREAM_LIMIT)
        return f"{run.seconds:.2f}" if run.seconds < STREAM_LIMIT else f"over {STREAM_LIMIT}"

    rows = [
        [name, window, paper, *(seconds(name, window, algorithm) for algorithm in ["dynappr", "recompute", "refined"])]
        for name, by_window in PAPER_TIMES.items()
        for window, paper in by_window.items()
    ]
    table("ties-times", ["Data", "Window", "Paper: DynAppr / STCtime", "`dynappr`", "`recompute`", "Default"], rows)


def optima(lab: Lab) -> None:
    rows = []
    for name in ["malawi", "primaryschool", "highschool2013", "workplace2015", "CollegeMsg"]:
        exact, efforts = label(lab, name, METHODS["ExactW"]), [label(lab, name, f"--effort {n}") for n in (0, 60, 500)]
        cells = [f"{run.one('window')['weak_weight']:,} in {run.seconds:.2f} s" for run in efforts]
        rows.append([name, f"{weak_weight(exact)} in {exact.seconds:.1f} s", *cells])
    table(
        "ties-optima",
        ["Data", "`exact`", "Effort 0, as in a stream", "Effort 60, the default", "Effort 500, the highest"],
        rows,
    )


def friendships(lab: Lab) -> None:
    truth = lab.file("highschool2013-friendship")
    rows = [
        [method, one["method"], one["picked"], one["matched"], f"{one['precision']:.1%}", f"{one['recall']:.1%}"]
        for method in ["default", "Pricing", "HighDeg"]
        for one in lab.run(
            f"analyze ties --ties none {METHODS[method]}", lab.file("highschool2013"), "--truth", truth
        ).all("truth")
    ]
    table("ties-friends", ["Labels", "Picks", "Edges", "Friendships among them", "Precision", "Recall"], rows)


def run(lab: Lab) -> None:
    static(lab)
    streams(lab)
    optima(lab)
    friendships(lab)
