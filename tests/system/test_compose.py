"""docker-compose.yml and the Dockerfile, as far as they can be tried with no container engine."""

import json
import re
import subprocess
import sys
import tomllib
import urllib.parse
from pathlib import Path

import pytest
import yaml
from harness import ROOT, Kafka, chh_binary, exact, netflow, wait_for
from harness.compose import Project, services
from harness.prometheus import alerts, dashboard_queries

DOCKERFILE = ROOT / "deploy/Dockerfile"
FLOOD_TARGET = "203.0.113.7"

running = pytest.mark.xdist_group("compose")
each_dockerfile = pytest.mark.parametrize(
    "file", [DOCKERFILE, DOCKERFILE.with_suffix(".kerberos")], ids=lambda path: path.name
)


@each_dockerfile
def test_hadolint_passes(file):
    subprocess.run([Path(sys.executable).with_name("hadolint"), file], check=True)


@each_dockerfile
def test_the_image_is_built_with_the_crates_rust_and_runs_as_the_charts_user(file):
    text = file.read_text()
    rust = tomllib.loads((ROOT / "Cargo.toml").read_text())["package"]["rust-version"]
    context = yaml.safe_load((ROOT / "helm/chh/values.yaml").read_text())["podSecurityContext"]
    assert f"FROM rust:{rust}-" in text
    assert f"USER {context['runAsUser']}:{context['runAsGroup']}\n" in text


def test_the_binary_needs_no_library_that_the_image_lacks():
    linked = subprocess.check_output(["ldd", chh_binary()], text=True)
    needed = set(re.findall(r"(lib[\w+]+)\.so\S* =>", linked))
    assert "libc" in needed and needed <= {"libc", "libm", "libgcc_s", "libstdc++"}


def test_compose_reads_the_file():
    found = services()
    by_default = {name for name, service in found.items() if not service.get("profiles")}
    assert by_default == {"kafka", "topics", "traffic", "worker-1", "worker-2", "reports"}
    ports = [port for service in found.values() for port in service.get("ports", [])]
    assert {port["host_ip"] for port in ports} == {"127.0.0.1"}
    assert len({port["published"] for port in ports}) == len(ports)
    for service in found.values():
        for volume in service.get("volumes", []):
            assert volume["type"] == "volume" or Path(volume["source"]).exists()
    build = found["worker-1"]["build"]
    assert Path(build["context"], build["dockerfile"]) == DOCKERFILE


def test_grafana_is_given_the_dashboard_and_prometheus():
    grafana = services()["grafana"]
    mounted = {volume["target"]: Path(volume["source"]) for volume in grafana["volumes"]}
    home = mounted.pop(grafana["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"])
    assert json.loads(home.read_text())["panels"]
    [sources] = mounted.values()
    assert yaml.safe_load(sources.read_text())["datasources"][0]["url"] == "http://prometheus:9090"


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """All that `docker compose --profile '*' up` starts, but for Grafana."""
    project = Project(tmp_path_factory.mktemp("compose"))
    try:
        for name in sorted(project.services.keys() - {"grafana"}, key=list(project.services).index):
            project.up(name)
        yield project
        for name, process in project.processes.items():
            assert process.running or name == "topics", f"{name} ended:\n{process.log_tail()}"
    finally:
        project.down()


@pytest.fixture(scope="module")
def broker(project):
    """As a program on the host reaches it."""
    return Kafka(project.published(9092))


def reports(broker, topic):
    return exact.join_parts(json.loads(message.value()) for message in broker.read(topic))


@running
def test_the_routers_profile_reports_on_netflow(project, broker):
    flow = netflow.Flow("198.51.100.1", "192.0.2.80", 123, 80, netflow.UDP, 1, 468, 100)
    netflow.export([flow] * 20, project.published(2055), broker, "flow-messages")

    def total():
        found = [r for r in reports(broker, "routers-reports") if r["query"] == "targets"]
        # The flows may straddle the end of a minute.
        return sum({r["window"]["start"]: r["total"] for r in found}.values())

    wait_for(lambda: total() == 20 * 468 * 100, "the routers' report")
    project.wait_until_healthy("router-worker")


@running
def test_the_flood_shows_in_the_log_and_on_both_pages(project, broker):
    project.processes["reports"].wait_for_log(FLOOD_TARGET)
    for name in "worker-1", "worker-2":
        worker = project.processes[name]
        project.wait_until_healthy(name)
        assert worker.metric("chh_assigned_partitions") == 2
        assert worker.get("/")[0] == 200
        wait_for(
            lambda w=worker: FLOOD_TARGET in w.get("/api/v1/queries/targets/report")[1], "the page"
        )
    newest = reports(broker, "chh-reports")[-1]
    assert newest["complete"] and not any(newest["ignored"].values())


@running
def test_the_flood_fires_an_alert_in_the_log_and_in_alertmanager(project):
    project.processes["reports"].wait_for_log(f"FIRING flood: dst_addr {FLOOD_TARGET}")
    alertmanager = project.processes["alertmanager"]
    wait_for(
        lambda: f'"key":"{FLOOD_TARGET}"' in alertmanager.get("/api/v2/alerts")[1], "the alert"
    )


@running
def test_prometheus_scrapes_the_workers_and_can_fill_the_dashboard(project):
    prometheus = project.processes["prometheus"]

    def ask(path, **parameters):
        status, body = prometheus.get(f"/api/v1/{path}?{urllib.parse.urlencode(parameters)}")
        assert status == 200, body
        return json.loads(body)["data"]

    def result(query):
        return ask("query", query=query)["result"]

    prometheus.wait_for_log("Server is ready to receive web requests")
    wait_for(lambda: len(result('up{job="chh"} == 1')) == 2, "both workers to be scraped")
    # No record here is invalid, and these workers notify nobody, so two panels have no series.
    empty = [q for q in dashboard_queries() if not re.search("chh_(invalid|notifications)", q)]

    def filled():
        empty[:] = [query for query in empty if not result(query)]
        return not empty

    try:
        wait_for(filled, "data in every panel")
    finally:
        assert empty == []
    [group] = ask("rules")["groups"]
    assert [rule["name"] for rule in group["rules"]] == [rule["alert"] for rule in alerts()]
    assert [rule for rule in group["rules"] if rule["health"] == "err"] == []
    assert [rule["alert"] for rule in alerts() if result(rule["expr"])] == []
