"""Holds the "must not know" table of docs/architecture.md against what each source file names."""

import re
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SOURCE = ROOT / "src"
# Comments, strings and characters, none of which can name a module.
NOT_CODE = re.compile(r'//[^\n]*|\br(#*)".*?"\1|"(?:\\.|[^"\\])*"|\'(?:\\.|[^\'\\])\'', re.DOTALL)
USE = re.compile(r"\buse\s+([\w:{}*,\s]+);")


def module_of(file):
    parts = file.relative_to(SOURCE).with_suffix("").parts
    return parts[:-1] if parts[-1] in ("mod", "lib") else parts


def leaves(tree):
    """The paths in a `use` tree, each with the name that it brings in."""
    stack, path, found = [[]], [], []
    for token in re.findall(r"\w+\s+as\s+\w+|[\w*]+|[{},]", tree + ","):
        if token == "{":
            stack.append(stack[-1] + path)
            path = []
        elif token in ",}":
            if path:
                *parents, last = stack[-1] + path
                whole = parents if last == "self" else [*parents, last.split()[0]]
                found.append((tuple(whole), whole[-1] if last == "self" else last.split()[-1]))
            path = []
            if token == "}":
                stack.pop()
        else:
            path.append(token)
    return found


@cache
def modules():
    """The code of each module, without its tests, which may know anything."""
    found = {}
    for file in sorted(SOURCE.rglob("*.rs")):
        code = NOT_CODE.sub("", file.read_text())
        found[module_of(file)] = re.sub(r"#\[cfg\(test\)\]\nmod \w+ \{\n.*?\n\}\n", "", code, flags=re.DOTALL)
    for_tests = re.compile(r"#\[cfg\((?:test|any\(test, fuzzing\))\)\]\n(?:pub\S* )?mod (\w+);")
    tests = [(*module, name) for module, code in found.items() for name in for_tests.findall(code)]
    return {module: code for module, code in found.items() if not any(within(module, test) for test in tests)}


def within(path, prefix):
    return path[: len(prefix)] == prefix


def imports(code):
    return [leaf for tree in USE.findall(code) for leaf in leaves(tree)]


def resolve(module, path, code=None):
    """Where a path that `module` writes leads, through any re-exports. Another crate's path starts with `::`."""
    head, rest = path[0], path[1:]
    if head in ("crate", "super", "self"):
        start = {"crate": (), "super": module[:-1], "self": module}[head]
        return resolve(start, rest) if rest else start
    if (*module, head) in modules():
        return resolve((*module, head), rest) if rest else (*module, head)
    code = code or modules()[module]
    for target, name in imports(code):
        if name == head and target[0] != head:
            return resolve(module, target + rest, code)
    return ("::", *path) if head in crates() else (*module, *path)


@cache
def crates():
    names = re.findall(r"^([\w-]+) = ", (ROOT / "Cargo.toml").read_text().split("[dependencies]")[1], re.MULTILINE)
    return {"std", *(name.replace("-", "_") for name in names)}


def named(module, code):
    written = [tuple(path.split("::")) for path in re.findall(r"\w+(?:::\w+)+", USE.sub("", code))]
    return {resolve(module, path, code) for path in {*written, *(path for path, _ in imports(code))}}


def as_path(name):
    """`app/format/`, `record.rs` and `engine::Engine` are ours, and `std::fs` and `rdkafka` are other crates'."""
    if "/" in name or name.endswith(".rs"):
        assert (SOURCE / name).exists(), f"the table names {name}, which is not in src/"
        return tuple(name.removesuffix(".rs").strip("/").split("/"))
    *module, item = name.split("::")
    if tuple(module) in modules() and module:
        assert re.search(rf"\bstruct {item}\b", modules()[tuple(module)]), f"the table names {name}, which is no type"
        return (*module, item)
    assert name.split("::")[0] in crates(), f"the table names {name}, which is no dependency"
    return ("::", *name.split("::"))


@cache
def rules():
    """Each part's path, with the paths that it must not name."""
    page = (ROOT / "docs/architecture.md").read_text()
    groups = dict(re.findall(r"^- \*(.+?)\* means (.*)$", page, re.MULTILINE))
    found = {}
    for parts, forbidden in re.findall(
        r"^\| (`[^|]*) \| [^|]* \| ([^|]*) \|$", page.split("## Threads")[0], re.MULTILINE
    ):
        forbidden = re.sub(r"\*(.+?)\*", lambda group: groups[group[1]], forbidden)
        for part in map(as_path, re.findall("`(.*?)`", parts)):
            found[part] = [as_path(name) for name in re.findall("`(.*?)`", forbidden)]
    return found


def breaches(module, code):
    found = set()
    for part, forbidden in rules().items():
        if within(module, part):
            outside = [path for path in named(module, code) if not within(path, part)]
            found |= {path for path in outside for prefix in forbidden if within(path, prefix)}
    return found


def test_no_module_names_what_it_must_not_know():
    assert [(module, path) for module, code in modules().items() for path in sorted(breaches(module, code))] == []


def test_the_table_covers_every_module():
    roots = {(), ("main",), ("app",)}
    assert [module for module in modules().keys() - roots if not any(within(module, part) for part in rules())] == []


@pytest.mark.parametrize(
    ("module", "code"),
    [
        ("ties/refine", "use crate::Time;"),
        ("ties/refine", "use crate::{window::Graph, model::time::{self}};"),
        ("window", "fn f() { super::ties::Labeller::new() }"),
        ("engine/tenant", "use std::time as clock; fn f() { clock::Instant::now() }"),
        ("analysis/links/select", "use super::super::spanners::*;"),
        ("app/pipeline/ingest", "use rdkafka::Message;"),
        ("app/pipeline/ingest", "use crate::Engine as Core;"),
    ],
)
def test_a_breach_is_found_however_it_is_spelled(module, code):
    assert breaches(tuple(module.split("/")), code)


def test_the_top_level_is_small_and_the_program_has_one_gate():
    assert len(list(SOURCE.iterdir())) <= 12
    assert (SOURCE / "lib.rs").read_text().count("#[cfg(") == 1
