"""One question about all events together or, with `window=` and `at=`, about one window, as `tiestream analyze` asks it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pyarrow

from . import _native
from ._values import Events, Moment, Tables, as_networkx, run

if TYPE_CHECKING:
    import networkx


def ties(events: Events, **options: Any) -> pyarrow.Table:
    """Every tie, heaviest first: its ends `a` and `b`, its `weight`, and its `label`, which is strong or weak.

    `weight="sum"` adds up a column of weights, where the default counts contacts.
    """
    return run("ties", events, options)["tie"]


def spanners(events: Events, **options: Any) -> pyarrow.Table:
    """The `k` nodes that hold the graph together, each with the groups that it `cuts_off` or the `share` that it carries.

    The column `algorithm` says which it went by: `search` where a few nodes cut off real groups, and otherwise `timed`.
    """
    return run("spanners", events, options)["spanners"]


def brokers(events: Events, **options: Any) -> pyarrow.Table:
    """A small team that reaches everyone, with a row for each member.

    `size=10` asks for the team of that size that reaches most, and `coverage=0.9` for the smallest that reaches that share.
    `in_order=True` counts only paths on which each contact is later than the last.
    """
    return run("brokers", events, options)["brokers"]


def effectors(events: Events, **options: Any) -> pyarrow.Table:
    """From whom each of the most adopted items plausibly spread. The events need a column `item`, or pass `active=[ids]`."""
    return run("effectors", events, options)["effectors"]


def links(events: Events, **options: Any) -> pyarrow.Table:
    """The likely new links that would bring a `node` closest to everyone, with a row for each `candidate`."""
    return run("links", events, options)["links"]


def reach(events: Events, node: object, **options: Any) -> pyarrow.Table:
    """Whom `node` could have reached in the order of the contacts, with each one's earliest `arrival`, `via` and `steps`.

    `backward=True` asks who could have reached it, and `within="2d"` limits the wait at each step. With `to=`, the rows
    are the contacts of one path: `src`, `dst` and `time`.
    """
    return reach_table(run("reach", events, {**options, "node": node}), options)


def reach_table(tables: Tables, options: Mapping[str, Any]) -> pyarrow.Table:
    return tables["reach" if options.get("to") is None else "reach_path"]


def groups(events: Events, *, table: str = "pairs", **options: Any) -> pyarrow.Table:
    """Each two groups `a` and `b` that are in contact, with their `ties`, their `weight` and its `expected_weight`.

    `nodes=people, group_by="department"` gives the groups, which are otherwise the communities. `table="groups"` has a
    row for each group instead, and `table="connectors"` one for each node that carries much of a pair's weight.
    """
    name = groups_table(table)
    return run("groups", events, options)[name]


def groups_table(table: str) -> str:
    if table not in ("pairs", "groups", "connectors"):
        raise _native.OptionError(f"there is no table {table!r}: choose from pairs, groups, connectors")
    return table if table == "groups" else f"group_{table}"


def changes(events: Events, **options: Any) -> pyarrow.Table:
    """What differed from its own past, from one `window` to the next: a row for each finding, with its `kind` and `text`.

    The first six windows only show what is usual. A lower `false_alarms` than 0.5 keeps only the larger changes.
    """
    return run("changes", events, options)["finding"]


def compare(events: Events, at: Moment, *, table: str = "differences", **options: Any) -> pyarrow.Table:
    """How the `window` after `at` differs from the one before: each row's `kind`, `nodes`, and contacts `before` and `after`.

    `table="sizes"` has a row with the sizes of the two windows instead.
    """
    names = {"differences": "difference", "sizes": "comparison"}
    if table not in names:
        raise _native.OptionError(f"there is no table {table!r}: choose from {', '.join(names)}")
    return run("compare", events, {**options, "at": at})[names[table]]


def to_networkx(events: Events, *, graph: str | None = None, **options: Any) -> networkx.Graph[str]:
    """All events as one labelled graph or, with `window=`, the last window.

    Edges have a `weight` and a `label`, and nodes have their counts of ties, their community and their roles.
    """
    for name in ("ties", "records", "dead_letter", "every", "speed", "memory"):
        if options.get(name) is not None:
            raise _native.OptionError(f"to_networkx has no option {name}: it is for the records of `replay`")
    is_whole = options.get("window", "all") == "all"
    # One window can afford the search that `ties` makes.
    settings = {"ties.effort": 60 if is_whole else 0, **options.get("set", {})}
    return as_networkx(run("window", events, {"window": "all", **options, "set": settings}), graph)
