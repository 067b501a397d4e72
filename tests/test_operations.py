"""The metrics, the API's description and the deployment files, against the tools that read them."""

import contextlib
import json
import os
import re
import socket
import subprocess
from urllib.parse import quote

import jsonschema
import openapi_spec_validator
import pytest
import yaml
from conftest import LOOPBACK, PROGRAM, ROOT, fetch, tiestream, until

DEPLOY = ROOT / "deploy"


@pytest.fixture
def daemon(start):
    daemon = start("run --window 1h --slide 1s --every 1s --lateness 0s --analyses all,groups,changes")
    daemon.send("src,dst,time", "a,b,1", "b,c,1", "c,d,1", "d,e,2")
    until(lambda: "tiestream_graph_edges" in fetch(f"{daemon.url}/metrics"))
    return daemon


def test_prometheus_scrapes_the_daemon_and_accepts_every_panel(daemon, tmp_path):
    scrape = {"job_name": "t", "scrape_interval": "1s", "static_configs": [{"targets": [daemon.url[7:]]}]}
    (tmp_path / "config.yml").write_text(json.dumps({"scrape_configs": [scrape]}))
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    flags = ["--config.file=config.yml", "--storage.tsdb.path=data", f"--web.listen-address={address}"]
    with subprocess.Popen(["prometheus", *flags], cwd=tmp_path, stderr=subprocess.DEVNULL) as server:
        try:
            query = f"http://{address}/api/v1/query?query="
            until(lambda: ',"4"]' in (fetch(f"{query}tiestream_events_total") or ""))
            for panel in json.loads((DEPLOY / "grafana/dashboard.json").read_text())["panels"]:
                for target in panel["targets"]:
                    expression = target["expr"].replace("$instance", ".*").replace("$__rate_interval", "1m")
                    assert fetch(query + quote(expression)), expression
        finally:
            server.kill()


def test_metrics_follow_the_conventions(daemon):
    subprocess.run(["promtool", "check", "metrics"], input=fetch(f"{daemon.url}/metrics"), text=True, check=True)


def test_every_metric_is_documented_and_every_one_named_exists(daemon):
    served = set(re.findall(r"^# TYPE (tiestream_\w+)", fetch(f"{daemon.url}/metrics"), re.MULTILINE))
    # These have no series without Kafka. The tests against the broker read them.
    served.add("tiestream_partition_lag_messages")
    served.update(f"tiestream_shard_{name}" for name in ["ready", "edges", "watermark_delay_seconds"])

    def named(*files):
        names = re.findall(r"\btiestream_[a-z_]+", "".join(file.read_text() for file in files))
        return {name.removesuffix("_bucket") for name in names}

    assert named(*ROOT.glob("docs/*.md")) == served
    assert named(DEPLOY / "grafana/dashboard.json", DEPLOY / "prometheus/alerts.yml") <= served


def test_every_alert_fires_clears_and_has_a_runbook():
    subprocess.run(["promtool", "test", "rules", "alerts_test.yml"], cwd=DEPLOY / "prometheus", check=True)
    tested = (DEPLOY / "prometheus/alerts_test.yml").read_text()
    for rule in yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"][0]["rules"]:
        page, anchor = rule["annotations"]["runbook_url"].split("#")
        assert f"### {anchor}\n" in (ROOT / page).read_text().lower()
        assert tested.count(f"alertname: {rule['alert']}") >= 2


def test_every_route_answers_as_described(daemon, start, tmp_path):
    described = json.loads(fetch(f"{daemon.url}/v1/openapi.json"))
    openapi_spec_validator.validate(described)
    (tmp_path / "in").write_text("src,dst,time\na,b,1\nb,c,1\nc,d,1\nd,e,2\n")
    analyses = "--analyses all,reach,groups,changes --set reach.node=a"
    explorer = start(f"explore {tmp_path}/in --window 1h --slide 1s {analyses}")
    for path, route in described["paths"].items():
        for server in [explorer] if path.endswith(("history", "{graph}/reach")) else [daemon, explorer]:
            url = server.url + path.format(graph="default", id="a")
            body = until(lambda url=url: fetch(url))
            schema = route["get"]["responses"]["200"]["content"]["application/json"]["schema"]
            jsonschema.validate(json.loads(body), {**schema, "components": described["components"]})


@pytest.mark.parametrize("manifests", sorted(DEPLOY.glob("kubernetes/*.yml")))
def test_the_manifests_are_valid_and_so_are_their_settings(manifests, tmp_path):
    subprocess.run(["kubernetes-validate", "--strict", manifests], check=True)
    (tmp_path / "t.toml").write_text(next(yaml.safe_load_all(manifests.read_text()))["data"]["tiestream.toml"])
    environment = {**os.environ, "TIESTREAM_CLUSTER__SECRET": "0" * 64}
    subprocess.run([PROGRAM, "check-config", "--config", tmp_path / "t.toml"], env=environment, check=True)
    pods = [
        it["spec"]["template"]["spec"]
        for it in yaml.safe_load_all(manifests.read_text())
        if "template" in it.get("spec", {})
    ]
    secrets = [{source["secretRef"]["name"] for source in pod["containers"][0]["envFrom"]} for pod in pods]
    assert "tiestream" in secrets[0]
    assert manifests.stem != "cluster" or all("tiestream-cluster" in names for names in secrets)


def test_the_compose_files_flags_are_valid():
    command = yaml.safe_load((DEPLOY / "compose.yml").read_text())["services"]["tiestream"]["command"]
    subprocess.run([PROGRAM, "check-config", *command.split()[1:]], check=True)


def test_the_compose_files_generator_fills_its_first_tick():
    services = yaml.safe_load((DEPLOY / "compose.yml").read_text())["services"]
    generate = re.sub(r"--(output|speed|start|events) \S+", "", services["generator"]["command"])
    events = tiestream(f"{generate} --events 1000").stdout
    shape = " ".join(re.findall(r"--(?:window|slide) \S+", services["tiestream"]["command"]))
    assert tiestream(f"replay - {shape} --records window --analyses none", text=events).records[0]["edges"] > 50


def test_the_systemd_unit_is_valid_and_hardened(tmp_path):
    unit = tmp_path / "tiestream.service"
    unit.write_text((DEPLOY / "systemd" / unit.name).read_text().replace("/usr/local/bin", str(PROGRAM.parent)))
    verified = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True, check=True)
    assert unit.name not in verified.stderr
    subprocess.run(["systemd-analyze", "security", "--offline=true", "--threshold=20", unit], check=True)


def test_clients_that_never_read_leave_health_and_metrics_and_lose_their_places(start):
    daemon = start("run --window 1h --slide 1s --lateness 0s --idle never --analyses none")
    daemon.send("src,dst,time", *(f"a{at:060},b{at:060},1700000000" for at in range(5000)), "a,b,1700000009")
    ties = "/v1/graphs/default/ties?limit=5000"
    until(lambda: fetch(daemon.url + ties))
    with contextlib.ExitStack() as clients:
        for path in [ties] * 8 + ["/vendor/force-graph.min.js"] * 392:
            client = clients.enter_context(socket.socket())
            client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
            client.settimeout(60)
            client.connect(("127.0.0.1", int(daemon.url.rsplit(":", 1)[1])))
            client.sendall(f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode() * 60)
        for path in ["/healthz", "/readyz", "/metrics"]:
            with LOOPBACK.open(daemon.url + path, timeout=60) as reply:
                assert reply.status == 200
        until(lambda: fetch(daemon.url + ties))
