"""A real broker that demands OAUTHBEARER, and ends each session when its token expires."""

import base64
import http.server
import json
import subprocess
import threading
import time
import urllib.parse

import pytest
from confluent_kafka import Consumer, Producer
from conftest import PROGRAM, free_port, kafka, until

LIFE = 5
# RFC 6749, 2.3.1, has both encoded as in a form.
CLIENT, SECRET, ENCODED = "urn:daemon", "a+b c%41é", "urn%3Adaemon:a%2Bb+c%2541%C3%A9"
LOGIN = "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule"
OPTIONS = 'unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="contacts"'


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    """The addresses of an open listener, for the test itself, and of the guarded one."""
    guarded = f"127.0.0.1:{free_port()}"

    def settings(port, controller_port):
        return [
            f"listeners=PLAINTEXT://127.0.0.1:{port},CONTROLLER://127.0.0.1:{controller_port},SASL_PLAINTEXT://{guarded}",
            "listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_PLAINTEXT:SASL_PLAINTEXT",
            "sasl.enabled.mechanisms=OAUTHBEARER",
            "connections.max.reauth.ms=60000",
            f"listener.name.sasl_plaintext.oauthbearer.sasl.jaas.config={LOGIN} required {OPTIONS};",
        ]

    with kafka(tmp_path_factory.mktemp("kafka"), settings) as environment:
        yield f"127.0.0.1:{environment['KAFKA_PORT']}", guarded


class Issuer(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        form = urllib.parse.parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        is_known = self.headers["Authorization"] == "Basic " + base64.b64encode(ENCODED.encode()).decode()
        is_granted = is_known and form["grant_type"] == ["client_credentials"]
        claims = {"sub": "daemon", "scope": form["scope"], "exp": int(time.time()) + LIFE}
        parts = [base64.urlsafe_b64encode(json.dumps(part).encode()).rstrip(b"=") for part in [{"alg": "none"}, claims]]
        self.send_response(200 if is_granted else 401)
        self.end_headers()
        answer = {"access_token": b".".join([*parts, b""]).decode()} if is_granted else {"error": "invalid_client"}
        self.wfile.write(json.dumps(answer).encode())
        self.server.expiries.append(claims["exp"])


@pytest.fixture
def issuer():
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Issuer) as server:
        server.expiries, server.url = [], f"http://127.0.0.1:{server.server_port}/token"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def daemon(broker, tmp_path):
    """Starts one on topics that are named after the test's folder, and returns a function that gives its log."""
    processes, log = [], tmp_path / "log"

    def start(settings):
        settings = ["security.protocol=SASL_PLAINTEXT", "sasl.mechanism=OAUTHBEARER", *settings]
        topic = f"kafka://{broker[1]}/{tmp_path.name}"
        flags = f"--input {topic} --output {topic}-ties --id {tmp_path.name} --window 1m --slide 1s --lateness 0s"
        command = [PROGRAM, "run", *flags.split(), "--listen=127.0.0.1:0", *(f"--set=kafka.{s}" for s in settings)]
        with log.open("w") as errors:
            processes.append(subprocess.Popen(command, stderr=errors))
        return log.read_text

    yield start
    for process in processes:
        process.kill()
        process.wait()


def oidc(issuer, secret=SECRET, scope="contacts"):
    settings = {"method": "oidc", "token.endpoint.url": issuer.url, "client.id": CLIENT}
    settings |= {"client.secret": secret, "scope": scope}
    return [f"sasl.oauthbearer.{key}={value}" for key, value in settings.items()]


def by_command(issuer):
    form = "-d grant_type=client_credentials -d scope=contacts"
    return [f"sasl.oauthbearer.token.command=curl -s --noproxy '*' -u {ENCODED} {form} {issuer.url}"]


@pytest.mark.parametrize("settings", [oidc, by_command])
def test_records_go_on_after_the_first_tokens_have_expired(settings, broker, issuer, daemon, tmp_path):
    producer = Producer({"bootstrap.servers": broker[0]})
    for topic in [tmp_path.name, f"{tmp_path.name}-ties"]:
        producer.list_topics(topic)
    consumer = Consumer({"bootstrap.servers": broker[0], "group.id": "reader", "auto.offset.reset": "earliest"})
    consumer.subscribe([f"{tmp_path.name}-ties"])

    def comes_through(name):
        producer.produce(tmp_path.name, json.dumps({"src": name, "dst": f"{name}'s friend"}))
        producer.flush()
        until(lambda: (message := consumer.poll(0.1)) and name.encode() in message.value())

    log = daemon(settings(issuer))
    comes_through("before")
    issued = max(issuer.expiries)
    until(lambda: time.time() > issued + 1)
    comes_through("after")
    consumer.close()
    assert len(set(issuer.expiries)) > 2
    assert "cannot reach" not in log()


@pytest.mark.parametrize(
    ("wrong", "said"), [({"secret": "guess"}, "invalid_client"), ({"scope": "other"}, "insufficient_scope")]
)
def test_a_refusal_is_logged_with_its_cause(wrong, said, issuer, daemon):
    log = daemon(oidc(issuer, **wrong))
    until(lambda: said in log())
    assert "guess" not in log()
