"""What programs may rely on. A line of promised.txt is never changed or removed, and a new name needs a new line."""

import json
import os
import re
import subprocess

import jsonschema
import pytest
from conftest import PROGRAM, ROOT, fetch, until

SCHEMA = json.loads((ROOT / "docs/records.schema.json").read_text())


def run(arguments, folder=None, text=b""):
    command, environment = [PROGRAM, *arguments.split()], {**os.environ, "COLUMNS": "110"}
    return subprocess.run(command, cwd=folder, env=environment, input=text, capture_output=True, check=False)


def commands_and_flags(command=""):
    text = run(f"{command} --help").stdout.decode()
    for flag in re.findall(r"^ {2,6}(?:-\w, )?(--[\w-]+|-\w)", text, re.MULTILINE):
        yield f"flag {command.strip() or 'tiestream'} {flag}"
    yield from (f"model {name}" for name in re.findall(r"^ +- ([\w-]+):", text, re.MULTILINE) if "generate" in command)
    listed = text.partition("Commands:\n")[2].partition("\n\n")[0]
    for name in set(re.findall(r"^  (\S+)", listed, re.MULTILINE)) - {"help"}:
        yield from commands_and_flags(f"{command} {name}")


def keys_and_choices():
    for section, body in re.findall(r"^\[(\w+)\]\n((?:.+\n)+)", run("check-config").stdout.decode(), re.MULTILINE):
        for name in re.findall(r"^(?:# )?(\w+) =", body, re.MULTILINE):
            yield f"key {section}.{name}"
            listed = run(f"check-config --set {section}.{name}=?").stderr.decode().partition("choose from ")[2]
            yield from (f"choice {section}.{name} {choice}" for choice in re.findall(r"[\w-]+", listed))


def routes_and_metrics(daemon):
    daemon.send("src,dst,time", "a,b,1", "b,c,2")
    # A graph's gauges appear one by one.
    gauges = re.findall(r"tiestream_graph_\w+\{", (ROOT / "tests/promised.txt").read_text())
    until(lambda: all(gauge in fetch(f"{daemon.url}/metrics") for gauge in gauges))
    metrics = fetch(f"{daemon.url}/metrics")
    for name, labels in re.findall(r"^(tiestream_\w+)(\{.*\})? ", metrics, re.MULTILINE):
        if not name.endswith(("_bucket", "_sum")):
            yield f"metric {name}{re.sub(r'(version)=.*[^}]', 'version', labels)}"
    described = json.loads(fetch(f"{daemon.url}/v1/openapi.json"))
    yield from (f"route {path}" for path in described["paths"])
    yield from (
        f"route {path}"
        for path in ["/", "/metrics", "/healthz", "/readyz", "/v1/openapi.json"]
        if fetch(daemon.url + path)
    )


def fields(value, path):
    if isinstance(value, list):
        for entry in value:
            yield from fields(entry, path)
    elif isinstance(value, dict):
        for name, inner in value.items():
            yield f"{path}.{name}"
            yield from fields(inner, f"{path}.{name}")


def described_fields(schema, path):
    for name, inner in schema.get("items", schema).get("properties", {}).items():
        yield f"{path}.{name}"
        yield from described_fields(inner, f"{path}.{name}")


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    """Real output with every type of record, and every field but those of a split record."""
    folder = tmp_path_factory.mktemp("records")
    (folder / "pairs").write_text("amber-00,amber-01\namber-01,amber-02\n")
    (folder / "one").write_text("src,dst,time,weight,item,graph\na,b,1,2,jazz,g\n")
    run("generate --output events", folder)
    commands = [
        "replay events --every 12h --set spanners.communities=pairs --set effectors.show_tree=true --state-dir state",
        "run --state-dir state --ties strong --listen off",
        "replay events --ties none --analyses brokers --set brokers.algorithm=tree",
        "analyze ties events --truth pairs --records all",
        "analyze effectors one --algorithm early",
        "analyze ties events --node amber-00",
        "analyze spanners events -k 1 --algorithm pagerank",
        "analyze spanners events --algorithm timed",
        "analyze reach events --node amber-00 --to amber-09 --within 1d",
        "analyze groups events",
        "demo --records finding",
        "compare events --at 2024-01-02 --window 1d --output-format jsonl",
        "inspect one --weight sum",
    ]
    outputs = [run(command, folder).stdout for command in commands]
    outputs.append(
        run(
            "replay - --on-error skip --dead-letter - --output /dev/null", folder, b"src,dst,time\na,b,1\nb,,2\n"
        ).stdout
    )
    return [json.loads(line) for output in outputs for line in output.splitlines()]


def written_fields(records):
    return {field for record in records for field in fields(record, record["type"])}


def test_real_records_fit_the_schema_and_it_has_just_their_fields(records):
    jsonschema.Draft202012Validator.check_schema(SCHEMA)
    validator = jsonschema.Draft202012Validator(SCHEMA)
    for record in records:
        validator.validate(record)
    assert not validator.is_valid(
        {"type": "tie", "graph": "g", "window_end": None, "a": "x", "b": 7, "weight": 1, "label": "weak"}
    )
    own = {field for field in written_fields(records) if field.split(".")[1] not in SCHEMA["properties"]}
    # These come only from Kafka. The tests against the broker read them.
    own.update(["dead_letter.input_base64", "dead_letter.truncated", "inspection.offsets", "inspection.offsets_read"])
    assert own == {field for kind, schema in SCHEMA["$defs"].items() for field in described_fields(schema, kind)}


def test_nothing_promised_is_gone_and_nothing_new_is_unlisted(records, start):
    header = run("analyze ties - --output-format csv", text=b"a b\n").stdout.decode().split("\n")[0]
    present = {
        *commands_and_flags(),
        *keys_and_choices(),
        *routes_and_metrics(start("run --window 1h --slide 1s --lateness 0s")),
        *(f"field {field}" for field in written_fields(records)),
        *(f"column {place:02} {name}" for place, name in enumerate(header.split(","))),
    }
    promised = set((ROOT / "tests/promised.txt").read_text().splitlines())
    assert not promised - present, "a promise is broken:\n" + "\n".join(sorted(promised - present))
    assert not present - promised, "add these to tests/promised.txt:\n" + "\n".join(sorted(present - promised))
