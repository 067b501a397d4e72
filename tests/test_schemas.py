"""Topics as Confluent's own serializers write them, on a real broker, with Apicurio as the registry."""

import base64
import contextlib
import datetime
import http.server
import importlib
import io
import json
import random
import re
import resource
import ssl
import subprocess
import sys
import threading
import uuid
from urllib.parse import unquote

import fastavro
import grpc_tools
import pytest
from confluent_kafka import Producer
from confluent_kafka.schema_registry import (
    Schema,
    SchemaReference,
    SchemaRegistryClient,
)
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from conftest import PROGRAM, ROOT, background, fetch, free_port, kafka, until

WINDOW = ["--window", "1h", "--slide", "10m", "--weight", "sum"]
COLUMNS = ["--columns", "src=sender.id,dst=to,time=sent,weight=minutes"]


def invent():
    """Calls and mails to one or more people. The last half has a field more."""
    chance, start = random.Random(1), datetime.datetime(2024, 3, 1, tzinfo=datetime.UTC)
    names = [f"{name}{at}" for name in ["ann", "björn", "李"] for at in range(6)]
    for at in range(400):
        sender, *to = chance.sample(names, chance.randint(2, 4))
        sent = start + datetime.timedelta(milliseconds=at * 45_001)
        event = {"sender": {"id": sender}, "to": to, "sent": sent, "minutes": chance.randint(1, 90) / 4}
        yield event | {"kind": chance.choice(["CALL", "MAIL"])} | ({"note": "x"} if at >= 200 else {})


EVENTS = list(invent())
PERSON = {"type": "record", "name": "org.Person", "fields": [{"name": "id", "type": "string"}]}
PROTO = """syntax = "proto3"; package {package};
import "google/protobuf/timestamp.proto"; import "person.proto";
message Other {{ int32 x = 1; }}
message Log {{
  enum Kind {{ CALL = 0; MAIL = 1; }}
  map<string, string> tags = 1;
  message Contact {{
    org.Person sender = 1; repeated string to = 2; google.protobuf.Timestamp sent = 3; double minutes = 4;
    Kind kind = 5; {more}
  }}
}}"""


def avro_schema(is_later, person=PERSON):
    """The later one has its fields in another order, and counts time in another unit."""
    unit = "timestamp-micros" if is_later else "timestamp-millis"
    fields = {
        "sender": person,
        "to": {"type": "array", "items": "string"},
        "sent": {"type": "long", "logicalType": unit},
        "minutes": ["null", "double"],
        "kind": {"type": "enum", "name": "Kind", "symbols": ["CALL", "MAIL"]},
    }
    if is_later:
        fields = {"note": "string", **dict(reversed(fields.items()))}
    return {"type": "record", "name": "Contact", "fields": [{"name": n, "type": t} for n, t in fields.items()]}


def bare_avro(event):
    written = io.BytesIO()
    fastavro.schemaless_writer(written, avro_schema(False), event)
    return written.getvalue()


def plain(event):
    return event | {"sent": event["sent"].isoformat()}


class Topics:
    def __init__(self, port):
        self.address = f"127.0.0.1:{port}"
        self.producer = Producer({"bootstrap.servers": self.address, "message.max.bytes": 5_000_000})

    def fill(self, write, events=EVENTS):
        """`write` gives an event's value, or all that `produce` takes."""
        topic = f"topic-{uuid.uuid4()}"
        for event in events:
            message = write(event, SerializationContext(topic, MessageField.VALUE))
            self.producer.produce(topic, **(message if isinstance(message, dict) else {"value": message}))
        assert self.producer.flush(60) == 0
        return f"kafka://{self.address}/{topic}"


def tiestream(*arguments, status=0, **options):
    done = subprocess.run([PROGRAM, *arguments], capture_output=True, text=True, check=False, timeout=120, **options)
    assert done.returncode == status, done.stderr
    return done


def replay(topic, *flags):
    return tiestream("replay", topic, *WINDOW, *flags).stdout


@pytest.fixture(scope="module")
def topics(tmp_path_factory):
    with kafka(tmp_path_factory.mktemp("kafka")) as environment:
        topics = Topics(environment["KAFKA_PORT"])
        yield topics
        topics.producer.close()


@pytest.fixture(scope="module")
def registry():
    jars = list(ROOT.glob("target/registry/*-runner.jar"))
    assert jars, "run .ci/run once, which fetches the registry"
    port = free_port()
    url = f"http://127.0.0.1:{port}/apis/ccompat/v7"
    command = f"java -XX:TieredStopAtLevel=1 -Dquarkus.http.host=127.0.0.1 -Dquarkus.http.port={port} -jar {jars[0]}"
    with background(command, stdout=subprocess.DEVNULL):
        until(lambda: fetch(f"{url}/subjects"))
        yield url


@pytest.fixture
def client(registry, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    return SchemaRegistryClient({"url": registry})


@pytest.fixture(scope="module")
def as_json(topics):
    return topics.fill(lambda event, _: json.dumps(plain(event)))


@pytest.fixture(scope="module")
def expected(as_json):
    records = replay(as_json, *COLUMNS)
    assert records.count('"type":"tie"') > 100
    return records


@pytest.fixture(scope="module")
def protos(tmp_path_factory):
    """A folder of sources and descriptor sets, and a function that makes a message of an event."""
    folder = tmp_path_factory.mktemp("protos")
    (folder / "person.proto").write_text('syntax = "proto3"; package org; message Person { string id = 1; }')
    (folder / "first.proto").write_text(PROTO.format(package="first", more=""))
    (folder / "later.proto").write_text(PROTO.format(package="later", more="optional string note = 9;"))
    for name in ["person", "first", "later"]:
        includes = ["-I.", f"-I{grpc_tools.__path__[0]}/_proto", "--include_imports"]
        outputs = ["--python_out=.", f"--descriptor_set_out={name}.desc"]
        command = [sys.executable, "-m", "grpc_tools.protoc", *includes, *outputs, f"{name}.proto"]
        subprocess.run(command, cwd=folder, check=True)
    sys.path.insert(0, str(folder))
    kinds = [importlib.import_module(f"{name}_pb2").Log.Contact for name in ["first", "later"]]
    return folder, lambda event: kinds["note" in event](**event)


def avro_writer(client):
    client.register_schema("person", Schema(json.dumps(PERSON), "AVRO"))
    references = [SchemaReference("org.Person", "person", 1)]
    schemas = [Schema(json.dumps(avro_schema(later, "org.Person")), "AVRO", references) for later in [False, True]]
    serializers = [AvroSerializer(client, schema) for schema in schemas]
    return lambda event, context: serializers["note" in event](event, context)


def protobuf_writer(client, protos):
    messages = [protos[1](event) for event in [EVENTS[0], EVENTS[-1]]]
    serializers = [ProtobufSerializer(type(message), client) for message in messages]
    return lambda event, context: serializers["note" in event](protos[1](event), context)


def json_writer(client):
    common = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "Contact", "type": "object"}
    schemas = [common | {"required": [name]} for name in ["to", "note"]]
    serializers = [JSONSerializer(json.dumps(schema), client) for schema in schemas]
    return lambda event, context: serializers["note" in event](plain(event), context)


@pytest.mark.parametrize("language", ["Avro", "Protobuf", "JSON"])
def test_a_changing_schema_gives_the_records_of_json(language, topics, registry, client, protos, as_json, expected):
    writers = {"Avro": avro_writer, "Protobuf": lambda client: protobuf_writer(client, protos), "JSON": json_writer}
    topic = topics.fill(writers[language](client))
    assert len(client.get_versions(topic.rsplit("/")[-1] + "-value")) == 2
    flags = ["--schema-registry", registry]
    assert replay(topic, *flags, *COLUMNS) == expected

    calls = replay(as_json, *COLUMNS, "--where", "kind=CALL")
    assert calls not in ("", expected)
    assert replay(topic, *flags, *COLUMNS, "--where", "kind=CALL") == calls
    program = 'select(.kind == "CALL") | {src: .sender.id, dst: .to[], time: .sent, weight: .minutes}'
    assert replay(topic, *flags, "--jq", program) == calls

    shown = json.loads(tiestream("inspect", topic, *flags, *COLUMNS).stdout)
    assert language in shown["read_as"]
    assert shown["first_events"][0]["src"] == EVENTS[0]["sender"]["id"]
    assert (shown["offsets"], shown["offsets_read"], shown["bad_rows"]) == (400, 400, 0)
    if language != "JSON":
        assert "pass --schema-registry" in tiestream("replay", topic, "--on-error", "fail", status=1).stderr


def test_roles_come_from_a_key_with_a_schema_and_from_headers(topics, registry, client, expected):
    key = AvroSerializer(client, json.dumps(PERSON))

    def write(event, context):
        sender = key(event["sender"], SerializationContext(context.topic, MessageField.KEY))
        headers, time = {"length": str(event["minutes"])}, round(event["sent"].timestamp() * 1000)
        return {"key": sender, "value": json.dumps({"to": event["to"]}), "headers": headers, "timestamp": time}

    topic = topics.fill(write)
    for sender in ["@key", "@key.id"]:
        columns = f"src={sender},dst=to,time=@timestamp,weight=@header.length"
        assert replay(topic, "--schema-registry", registry, "--columns", columns) == expected


def test_bare_messages_are_read_by_a_file(topics, protos, expected, tmp_path):
    (tmp_path / "contact.avsc").write_text(json.dumps(avro_schema(False)))
    avro = topics.fill(lambda event, _: bare_avro(event))
    assert replay(avro, "--schema", tmp_path / "contact.avsc", *COLUMNS) == expected
    protobuf = topics.fill(lambda event, _: protos[1](event).SerializeToString())
    for name in ["first.proto", "later.desc"]:
        assert replay(protobuf, "--schema", protos[0] / name, "--schema-message", "Contact", *COLUMNS) == expected
    for topic in [avro, protobuf]:
        assert "--schema" in tiestream("replay", topic, "--on-error", "fail", status=1).stderr


@contextlib.contextmanager
def guarded_registry(authorization, failures=0, certificate=None):
    """What Apicurio lacks: logins, TLS, GUIDs and an outage. Every id is the first Avro schema's."""
    asked = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            if len(asked) <= failures:
                status, body = [(503, {}), (500, {"error_code": 50001})][len(asked) % 2]
            elif self.headers["Authorization"] != authorization:
                status, body = 401, {"error_code": 401, "message": "Unauthorized"}
            elif re.fullmatch(rf"/schemas/(ids/7|guids/{uuid.UUID(int=7)})(\?.*)?", self.path):
                status, body = 200, {"schema": json.dumps(avro_schema(False))}
            else:
                status, body = 404, {"error_code": 40403, "message": "Schema not found"}
            self.send_response(status)
            self.end_headers()
            self.wfile.write(json.dumps(body).encode())

    with serving(Handler, certificate) as url:
        yield url, asked


@contextlib.contextmanager
def serving(handler, certificate=None):
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(*certificate)
            context.load_verify_locations(certificate[0])
            context.verify_mode = ssl.CERT_REQUIRED
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"{'https' if certificate else 'http'}://127.0.0.1:{server.server_port}"
        server.shutdown()


PREFIX = b"\0\0\0\0\7"


@pytest.fixture(scope="module")
def framed(topics):
    """The three ways to name a schema, in turn."""

    def write(event, _):
        name = [None, PREFIX, b"\1" + uuid.UUID(int=7).bytes][len(event["to"]) - 1]
        value = bare_avro(event)
        return {"value": value, "headers": {"__value_schema_id": name}} if name else PREFIX + value

    return topics.fill(write)


@pytest.mark.parametrize(
    ("authorization", "settings"),
    [
        ("Basic " + base64.b64encode(b"key:p@ss:word").decode(), ["username=key", "password=p@ss:word"]),
        ("Bearer abc", ["token=abc"]),
        ("Bearer abc", ["token_command=echo abc"]),
    ],
)
def test_a_registry_is_logged_in_to_and_waited_for(authorization, settings, framed, expected):
    with guarded_registry(authorization, failures=3) as (url, asked):
        flags = ["--schema-registry", url, *COLUMNS]
        assert replay(framed, *flags, *(f"--set=registry.{setting}" for setting in settings)) == expected
        assert len(asked) > 3
        assert "registry.username" in tiestream("replay", framed, *flags, status=2).stderr


def test_a_registry_is_reached_over_tls_with_our_certificate(framed, expected, tmp_path):
    command = "openssl req -x509 -newkey rsa:2048 -nodes -keyout key -out cert -subj /CN=registry -addext"
    subprocess.run([*command.split(), "subjectAltName=IP:127.0.0.1"], cwd=tmp_path, check=True, capture_output=True)
    files = {"ca_file": "cert", "cert_file": "cert", "key_file": "key"}
    with guarded_registry(None, certificate=(tmp_path / "cert", tmp_path / "key")) as (url, _):
        settings = [f"--set=registry.{key}={tmp_path / name}" for key, name in files.items()]
        assert replay(framed, "--schema-registry", url, *COLUMNS, *settings) == expected


def test_a_schema_and_its_references_come_from_the_topics_own_context(topics, expected):
    """As Confluent Cloud has it, after schema linking. The default context has another schema 7."""
    topic = topics.fill(lambda event, _: PREFIX + bare_avro(event))
    older = [{"name": "org.Person", "subject": "person", "version": 1}]
    references = [older[0] | {"version": 2}, {"name": "org.Unused", "subject": "unused", "version": 1}]
    answers = {
        f"/schemas/ids/7?subject={topic.rsplit('/')[-1]}-value": {
            "subject": ":.linked:calls-value",
            "schema": json.dumps(avro_schema(False, "org.Person")),
            "references": references,
            "ruleSet": {"domainRules": [{"type": "ENCRYPT", "tags": ["PII"]}]},
        },
        "/subjects/:.linked:person/versions/2?deleted=true": {"schema": json.dumps(PERSON)},
        "/subjects/:.linked:unused/versions/1?deleted=true": {"schema": '"int"', "references": older},
    }

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200 if self.headers["target-sr-cluster"] == "lsrc-1" else 401)
            self.end_headers()
            self.wfile.write(json.dumps(answers.get(unquote(self.path), {"schema": '"int"'})).encode())

    with serving(Handler) as url:
        command = ["replay", topic, *WINDOW, *COLUMNS, "--schema-registry", url]
        done = tiestream(*command, "--set", "registry.headers=target-sr-cluster=lsrc-1, Other=x")
        assert done.stdout == expected
        assert "a rule that encrypts" in done.stderr and "versions 2 and 1 of org.Person" in done.stderr
        assert "registry.headers" in tiestream(*command, status=2).stderr
        assert "NAME=VALUE" in tiestream(*command, "--set", "registry.headers=no name", status=2).stderr


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def test_hostile_lengths_and_nesting_are_dead_letters_within_a_gigabyte(topics, tmp_path):
    fields = [("src", "string"), ("dst", "string"), ("nothings", {"type": "array", "items": "null"})]
    fields = [{"name": name, "type": kind} for name, kind in [*fields, ("next", ["null", "Chain"])]]
    (tmp_path / "avro").write_text(json.dumps({"type": "record", "name": "Chain", "fields": fields}))
    pair = b"\2a\2b"
    avro = [varint(1 << 61), pair + varint(1 << 61) + b"\0\0", (pair + b"\0\2") * 100_000, pair + b"\0\0"]
    (tmp_path / "proto").write_text(
        'syntax = "proto3"; message Chain { string src = 1; string dst = 2; Chain next = 3; }'
    )
    nested = pair = b"\x0a\1a\x12\1b"
    for _ in range(20_000):
        nested = pair + b"\x1a" + varint(len(nested)) + nested
    protobuf = [b"\x0a" + varint(1 << 62), b"\x4b" * 500_000, nested, pair]

    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30))

    for schema, messages in [("avro", avro), ("proto", protobuf)]:
        topic, letters = topics.fill(lambda message, _: message, messages), tmp_path / f"{schema}.jsonl"
        flags = ["--schema", tmp_path / schema, "--dead-letter", letters, "--jq", "."]
        records = tiestream("replay", topic, *flags, preexec_fn=cap).stdout
        assert [json.loads(line)["position"] for line in letters.read_text().splitlines()] == [0, 1, 2]
        assert '"edges":1' in records
