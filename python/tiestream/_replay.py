"""A window that slides over history."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pyarrow

from ._values import Events, Moment, Tables, as_networkx, run, source

if TYPE_CHECKING:
    import networkx


class Results:
    """The tables of some ticks. Each row has its `graph`, and its tick as `window_end`.

    Attributes:
        windows: A summary of the window at each tick at which it changed.
        ties: The ties that joined or left the strong set. With `ties="all"`, every tie at each tick.
        spanners, brokers, effectors, links: The analyses, which run once for each window's length unless `every=` is given.
        nodes: The nodes at each tick, only with `records="all"` or a list that has "node".
        findings: What changed, only if `analyses=` names "changes".
        tables: All tables by the names of their records, such as `group_pairs`, `link_report` and `skipped`.
    """

    def __init__(self, tables: Tables) -> None:
        self.tables = tables
        self.windows: pyarrow.Table = tables["window"]
        self.ties: pyarrow.Table = tables["tie"]
        self.nodes: pyarrow.Table = tables["node"]
        self.spanners: pyarrow.Table = tables["spanners"]
        self.brokers: pyarrow.Table = tables["brokers"]
        self.effectors: pyarrow.Table = tables["effectors"]
        self.links: pyarrow.Table = tables["links"]
        self.findings: pyarrow.Table = tables["finding"]

    def __repr__(self) -> str:
        names = ("windows", "ties", "nodes", "spanners", "brokers", "effectors", "links", "findings")
        return (
            f"<{type(self).__name__} with rows: {', '.join(f'{name} {len(getattr(self, name)):,}' for name in names)}>"
        )


class Replay(Results):
    """What `replay` returns."""

    def __init__(self, events: Events, options: dict[str, Any]) -> None:
        self._events, implied = source(events)
        self._options = {**implied, **options}
        super().__init__(run("replay", self._events, self._options))

    def to_networkx(self, at: Moment | None = None, *, graph: str | None = None) -> networkx.Graph[str]:
        """The window at the last tick, or at the last one up to `at`. It replays the events that far again.

        Edges have a `weight` and a `label`, and nodes have their counts of ties, their community and their roles.
        """
        if at is None and self.windows.num_rows and self._options.get("until") is not None:
            at = self.windows["window_end"][-1].as_py()
        options = self._options if at is None else {**self._options, "until": at}
        return as_networkx(run("window", self._events, options), graph)


def replay(events: Events, **options: Any) -> Replay:
    """Slides a window over the events in order of time, labels its ties at each tick, and analyses it at intervals.

    Args:
        events: A data frame, an Arrow stream, or paths. The columns for sender, recipient and time are detected.
        **options: The flags of `tiestream replay`, such as `window="7d"`, `slide="1d"`, `analyses="none"` or
            `columns={"src": "caller", "dst": "callee", "time": "start"}`.

    Raises:
        InputError: A row is bad, or the columns are unclear. The message names the place and the cure.
        OptionError: An option is unknown, or makes no sense.
    """
    return Replay(events, options)
