"""A window that is given events as they come."""

from __future__ import annotations

import shutil
import tempfile
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow

from . import _native
from ._analyses import groups_table, reach_table
from ._replay import Results
from ._values import Events, Moment, Tables, as_networkx, is_missing, source, spelled, text, with_files

if TYPE_CHECKING:
    import networkx


class Engine:
    """Keeps a sliding window. Events may come in any order, and count once `advance` has passed their time.

    It takes the options of `replay`, but for `speed`, `every` and `dead_letter`. Analyses run only when their methods
    are called, on the window at the last tick, and take no option that would shape another window.
    """

    def __init__(self, **options: Any) -> None:
        # Each question reads the options' files again, so those that stand for tables last as long as the engine.
        folder = tempfile.mkdtemp()
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        with spelled(with_files(options, Path(folder))) as flags:
            self._stream = _native.Stream(flags)

    def add(
        self,
        src: object,
        dst: object = None,
        time: Moment | None = None,
        *,
        weight: float | None = None,
        item: object = None,
        graph: str | None = None,
    ) -> bool:
        """Takes one event. Returns False if it cannot count: it is a self-loop, excluded, too old, or out of range."""
        names = ["" if is_missing(name) else text(name) for name in (src, dst, item, graph)]
        return self._stream.add(names, None if is_missing(time) else text(time), None if is_missing(weight) else weight)

    def extend(self, events: Events) -> int:
        """Takes a data frame or files, and returns how many events count."""
        with spelled({}):
            return self._stream.extend(source(events)[0])

    def advance(self, time: Moment | None = None) -> Results:
        """Closes the ticks up to `time`, or to the one after the latest event, and returns their `windows` and `ties`."""
        return Results(self._stream.advance(None if time is None else text(time)))

    def _ask(self, question: str, options: Mapping[str, Any]) -> Tables:
        with spelled(options) as flags:
            return self._stream.ask(question, flags)

    def ties(self, **options: Any) -> pyarrow.Table:
        """Every tie of the window, as `tiestream.ties` lists them."""
        return self._ask("ties", options)["tie"]

    def spanners(self, **options: Any) -> pyarrow.Table:
        """As `tiestream.spanners`."""
        return self._ask("spanners", options)["spanners"]

    def brokers(self, **options: Any) -> pyarrow.Table:
        """As `tiestream.brokers`."""
        return self._ask("brokers", options)["brokers"]

    def effectors(self, **options: Any) -> pyarrow.Table:
        """As `tiestream.effectors`."""
        return self._ask("effectors", options)["effectors"]

    def links(self, **options: Any) -> pyarrow.Table:
        """As `tiestream.links`."""
        return self._ask("links", options)["links"]

    def reach(self, node: object, **options: Any) -> pyarrow.Table:
        """As `tiestream.reach`."""
        return reach_table(self._ask("reach", {**options, "node": node}), options)

    def groups(self, *, table: str = "pairs", **options: Any) -> pyarrow.Table:
        """As `tiestream.groups`, with the `nodes` and `group_by` that the engine was made with."""
        name = groups_table(table)
        return self._ask("groups", options)[name]

    def to_networkx(self, *, graph: str | None = None) -> networkx.Graph[str]:
        """The window, as `Replay.to_networkx` gives it."""
        return as_networkx(self._ask("window", {}), graph)
