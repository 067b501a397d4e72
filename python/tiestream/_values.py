"""Python's values as the engine takes them."""

from __future__ import annotations

import contextlib
import csv
import datetime
import decimal
import math
import os
import re
import sys
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, cast

import pyarrow

from . import _native

if TYPE_CHECKING:
    import networkx
    import pandas


class ArrowStream(Protocol):
    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


FileName: TypeAlias = "str | os.PathLike[str]"
Events: TypeAlias = "ArrowStream | pandas.DataFrame | networkx.Graph[Any] | FileName | Sequence[FileName]"
Moment: TypeAlias = datetime.date | str | float
Tables: TypeAlias = "dict[str, pyarrow.Table]"

# The options that name a file, and that file's header. They may be given its rows instead.
FILES = {
    "active": ["node"],
    "communities": ["node", "community"],
    "candidates": ["node", "candidate", "probability"],
    "truth": ["src", "dst"],
    "exclude": ["node"],
}


class InputWarning(UserWarning):
    """The input was read by the rules, but perhaps not as it was meant."""


def is_instance(value: object, module: str, name: str) -> bool:
    """Imports nothing: a value cannot be of a module that is not loaded."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def is_missing(value: object) -> bool:
    """None, NaN, and pandas' NA and NaT."""
    pandas = sys.modules.get("pandas")
    is_nan = (isinstance(value, float) or is_instance(value, "numpy", "floating")) and math.isnan(cast(float, value))
    return value is None or is_nan or (pandas is not None and (value is pandas.NA or value is pandas.NaT))


def text(value: object) -> str:
    """As the engine spells the same value in a column."""
    if isinstance(value, bool) or is_instance(value, "numpy", "bool_"):
        return str(value).lower()
    if isinstance(value, datetime.timedelta):
        return f"{value // datetime.timedelta(milliseconds=1)}ms"
    if isinstance(value, datetime.datetime) and value.tzinfo:
        return value.astimezone(datetime.timezone.utc).isoformat().replace("+00:00", "Z")
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, bytes):
        words = value.decode(errors="surrogateescape")
        return value.hex() if re.search("[\\x00-\\x1f\\x7f-\\x9f\\udc80-\\udcff]", words) else words
    if isinstance(value, decimal.Decimal):
        return format(value, "f")
    if isinstance(value, float) or is_instance(value, "numpy", "floating"):
        return repr(float(str(value))).removesuffix(".0")
    return str(value).encode(errors="backslashreplace").decode()


def texts(value: object) -> list[str]:
    if isinstance(value, Mapping):
        return [f"{key}={one}" for key, given in value.items() for one in texts(given)]
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [text(one) for one in value]
    return [text(value)]


def condition(field: str, values: object) -> str:
    spellings = texts(values)
    if any("," in spelling for spelling in spellings):
        raise _native.OptionError(
            f"where cannot compare {field} with a value that has a comma: filter the frame, or use jq"
        )
    return f"{field}={','.join(spellings)}"


def rows_of(given: Any, name: str) -> Iterator[list[str]]:
    """The rows for one of the FILES."""
    header = FILES[name]
    is_single = len(header) == 1
    if set(header) <= {str(label) for label in getattr(given, "column_names", getattr(given, "columns", []))}:
        given = given.select(header) if hasattr(given, "select") else given[header]
    if is_instance(given, "pandas", "DataFrame"):
        rows = given.itertuples(index=False)
    elif is_instance(given, "polars", "DataFrame"):
        rows = given.iter_rows()
    elif isinstance(given, pyarrow.Table):
        rows = zip(*(values.to_pylist() for values in given.columns), strict=True)
    elif is_single:
        rows = ([node] for node in given)
    else:
        is_by_node = isinstance(given, Mapping) or (name == "communities" and is_instance(given, "pandas", "Series"))
        rows = given.items() if is_by_node else given
    for row in rows:
        if isinstance(row, str) or not isinstance(row, Iterable):
            raise _native.OptionError(f"{name} takes rows of {', '.join(header)}, and {row!r} is no row")
        yield ["" if is_missing(cell) else text(cell) for cell in row]


def lists_groups(nodes: Any) -> bool:
    """Whether it maps ids to nothing but their groups."""
    if isinstance(nodes, Mapping):
        return not all(isinstance(it, Mapping) for it in nodes.values())
    return is_instance(nodes, "pandas", "Series")


def described(given: Any, options: Mapping[str, Any]) -> list[list[str]]:
    """The header and the rows for `nodes`: a table, or a mapping from each id to its group or to its attributes."""
    if is_instance(given, "pandas", "Series"):
        given = given.to_dict()
    if isinstance(given, Mapping):
        column = options.get("group_by")
        rows = [{"id": node, **(it if isinstance(it, Mapping) else {column: it})} for node, it in given.items()]
        header = list({name: None for row in rows for name in row})
    else:
        table = source(given)[0]
        if not isinstance(table, pyarrow.Table):
            raise _native.OptionError("nodes takes one file, a data frame, or a mapping by id")
        rows, header = table.to_pylist(), table.column_names
    return [header, *(["" if is_missing(row.get(name)) else text(row[name]) for name in header] for row in rows)]


def tables_in(options: Mapping[str, Any]) -> list[str]:
    """The options that name a file, but are given its rows."""
    return [name for name in (*FILES, "nodes") if not isinstance(options.get(name), str | os.PathLike | None)]


def with_files(options: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The same options, with each of those written to a file in the folder."""
    if lists_groups(options.get("nodes")) and options.get("group_by") is None:
        options = {**options, "group_by": "group"}
    for name in tables_in(options):
        given = options[name]
        rows = described(given, options) if name == "nodes" else [FILES[name], *rows_of(given, name)]
        with (folder / name).open("w", newline="", encoding="utf-8") as file:
            # A list to exclude has no header, since any word may be an id.
            csv.writer(file, quoting=csv.QUOTE_ALL).writerows(rows[1:] if name == "exclude" else rows)
    return {**options, **{name: folder / name for name in tables_in(options)}}


@contextlib.contextmanager
def spelled(options: Mapping[str, Any]) -> Iterator[list[tuple[str, list[str]]]]:
    """The options as text, for the length of a call. The engine's warnings follow it."""
    given = {**options, **options.get("set", {})}
    given.pop("set", None)
    if isinstance(given.get("where"), Mapping):
        given["where"] = [condition(field, values) for field, values in given["where"].items()]
    with contextlib.ExitStack() as stack:
        if tables_in(given):
            given = with_files(given, Path(stack.enter_context(tempfile.TemporaryDirectory())))
        try:
            yield [(name.rstrip("_"), texts(value)) for name, value in given.items() if value is not None]
        finally:
            for warning in _native.take_warnings():
                warnings.warn(warning, InputWarning, stacklevel=5)


def column_of_text(values: Iterable[object]) -> pyarrow.Array:
    return pyarrow.array([None if is_missing(value) else text(value) for value in values], "string")


def column(values: Any) -> pyarrow.Array:
    if str(getattr(values, "dtype", "")).startswith("period"):
        values = values.dt.to_timestamp()
    try:
        array = pyarrow.array(values, from_pandas=True)
    except (pyarrow.ArrowException, OverflowError, TypeError, UnicodeError):
        # Ids are text anyway, so a mixture of numbers and words is no fault.
        return column_of_text(values)
    # Arrow takes the first value's type and zone for all.
    if pyarrow.types.is_temporal(array.type) and getattr(values, "dtype", object) == object:
        kinds = {(type(value), getattr(value, "tzinfo", None) is None) for value in values if not is_missing(value)}
        if len(kinds) > 1:
            return column_of_text(values)
    return array


def from_polars(frame: Any) -> Any:
    """Polars exports an object as its address, and has types that Arrow lacks."""
    for name, kind in frame.schema.items():
        if str(kind) == "Object":
            frame = frame.with_columns(sys.modules["polars"].Series(name, column_of_text(frame[name])))
        elif str(kind) in ("Int128", "UInt128"):
            frame = frame.with_columns(frame[name].cast(str))
    return frame


def validated(table: pyarrow.Table) -> pyarrow.Table:
    """Arrow's C interface checks nothing, and the engine trusts that text is UTF-8 and that offsets fit."""
    for name, values in zip(table.column_names, table.columns, strict=True):
        try:
            values.validate(full=not pyarrow.types.is_primitive(values.type))
        except pyarrow.ArrowInvalid as error:
            raise _native.InputError(f"the column {name} is not valid Arrow ({error}): mend it, or drop it") from None
    return table


def from_networkx(graph: networkx.Graph[Any]) -> tuple[pyarrow.Table, dict[str, Any]]:
    edges = list(graph.edges(data=True))
    names = {key for *_, data in edges for key in data if isinstance(key, str)} - {"src", "dst"}
    columns = {
        name: pyarrow.array([str(edge[end]) for edge in edges], "string") for end, name in enumerate(("src", "dst"))
    }
    columns |= {name: column([data.get(name) for *_, data in edges]) for name in sorted(names)}
    if len({str(node) for node in graph}) < len(graph):
        raise _native.InputError("two nodes are spelled alike, and ids are text: relabel one")
    implied = {"split": "none", "undirected": not graph.is_directed()}
    return pyarrow.table(columns), implied | ({"weight": "sum"} if "weight" in names else {})


def source(events: Any) -> tuple[pyarrow.Table | list[str], dict[str, Any]]:
    """A table or paths, and the options that the events imply."""
    if isinstance(events, str | os.PathLike):
        events = [events]
    if is_instance(events, "networkx", "Graph"):
        return from_networkx(events)
    if is_instance(events, "pandas", "DataFrame"):
        is_indexed = any(events.index.names) or is_instance(events.index, "pandas", "DatetimeIndex")
        frame = events.reset_index(allow_duplicates=True) if is_indexed else events
        names = [str(name) for name in frame.columns]
        return validated(pyarrow.Table.from_arrays([column(values) for _, values in frame.items()], names)), {}
    if is_instance(events, "polars", "LazyFrame"):
        events = events.collect()
    if is_instance(events, "polars", "DataFrame"):
        events = from_polars(events)
    if hasattr(events, "__arrow_c_stream__"):
        return validated(pyarrow.RecordBatchReader.from_stream(events).read_all()), {}
    if (
        isinstance(events, Iterable)
        and (paths := list(events))
        and all(isinstance(it, str | os.PathLike) for it in paths)
    ):
        return [os.path.expanduser(path) for path in paths], {}
    raise TypeError("events must be a data frame, an Arrow stream, a NetworkX graph, a path or a list of paths")


def run(command: str, events: Any, options: Mapping[str, Any]) -> Tables:
    data, implied = source(events)
    with spelled({**implied, **options}) as flags:
        return _native.run(command, data, flags)


def as_networkx(tables: Tables, name: str | None) -> networkx.Graph[str]:
    import networkx
    import pyarrow.compute

    names = sorted(tables["node"]["graph"].unique().to_pylist())
    if name is None and len(names) > 1 or name is not None and name not in names:
        raise _native.OptionError(f"name one of the window's graphs with graph=, such as {names[:5]}")
    name = name or next(iter(names), "default")
    graph: networkx.Graph[str] = networkx.Graph(name=name)
    nodes, ties = (tables[kind].filter(pyarrow.compute.field("graph") == name) for kind in ("node", "tie"))
    graph.graph["window_end"] = nodes["window_end"][0].as_py() if nodes.num_rows else None
    shared = ["graph", "window_end"]
    graph.add_nodes_from((row.pop("node"), row) for row in nodes.drop_columns(shared).to_pylist())
    graph.add_edges_from((row.pop("a"), row.pop("b"), row) for row in ties.drop_columns(shared).to_pylist())
    return graph
