"""The chart's pods, run as processes on real Kafka. The tests also play Strimzi's operator."""

import base64
import re
import shlex
import socket

import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
)
from harness import ROOT, TARGETS, Cluster, Kafka, Process, chh_binary
from harness.chart import EVERYTHING, EXAMPLES, Release
from harness.client import finish
from harness.data import long_keys
from harness.install import helm_test, install, start_pod, start_worker, values_for
from harness.pipeline import merged
from harness.security import Security

secured = pytest.mark.xdist_group("secured-chart")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("secured-chart"), secured=True) as cluster:
        yield cluster


def documented_flags(pipeline):
    """Those of the first `helm install` in docs/deployment.md, for this broker and topic."""
    page = (ROOT / "docs/deployment.md").read_text().replace("\\\n", "")
    flags = re.search(r"^helm install chh helm/chh (.*)", page, re.M)[1]
    assert "=kafka:9092" in flags and "{flows}" in flags
    flags = flags.replace("kafka:9092", pipeline.kafka.bootstrap)
    return shlex.split(flags.replace("{flows}", f"{{{pipeline.topic}}}"))


def test_the_documented_install_gives_reports(pipeline):
    release = Release({}, *documented_flags(pipeline), name=pipeline.group)
    pipeline.create_input()
    pods = install(pipeline, release)
    pipeline.wait_until_balanced(*pods)
    members = pipeline.kafka.members(pipeline.group)
    assert sorted(member.group_instance_id for member in members) == [pod.name for pod in pods]
    pipeline.send_flows(5000)
    pipeline.verify()
    top = pipeline.catch_up()["heavy_hitters"][0]["key"]

    def disturbances():
        names = "chh_aborted_transactions_total", "chh_rebalances_total"
        return [pod.metric(name) for pod in pods for name in names]

    before = disturbances()
    # The rest is what NOTES.txt tells the user to do.
    status, log = helm_test(pipeline, release)
    assert status == 0 and pipeline.topic in log, log
    command = [chh_binary(), "watch", "--from-beginning"]
    with Process(command, pipeline.folder / "watch", pods[0].env) as watch:
        watch.wait_for_log(top)
    token = base64.b64decode(release.one("Secret")["data"]["token"]).decode()
    for pod in pods:
        assert pod.get("/metrics")[0] == 200
        assert pod.get("/api/v1/queries/targets/report")[0] == 401
        pipeline.wait_for(
            lambda pod=pod: (
                top
                in pod.get("/api/v1/queries/targets/report", {"Authorization": f"Bearer {token}"})[
                    1
                ]
            ),
            f"the report from {pod.name}",
        )
    # None of that may disturb the workers, though it ran with their variables.
    pipeline.send_flows(100)
    pipeline.verify()
    assert disturbances() == before


def test_a_rolling_upgrade_moves_no_partition_and_loses_nothing(pipeline):
    values = values_for(pipeline)
    pipeline.create_input()
    pods = install(pipeline, Release(values))
    pipeline.wait_until_balanced(*pods)
    upgraded = Release(merged(values, {"config": {"output": {"interval": "400ms"}}}))
    with pipeline.load():
        for ordinal in 1, 0:
            pipeline.wait_for_progress()
            other = pods[1 - ordinal]
            restores = other.metric("chh_restores_total")
            pods[ordinal].stop()
            pods[ordinal] = start_worker(pipeline, upgraded, ordinal)
            pods[ordinal].wait_until_ready()
            pipeline.wait_until_balanced(*pods)
            assert other.metric("chh_restores_total") == restores
        pipeline.wait_for_progress()
    pipeline.verify()


def test_a_spare_pod_is_ready(pipeline):
    pipeline.create_input(partitions=1)
    pods = install(pipeline, Release(values_for(pipeline)))
    pipeline.wait_until_balanced(*pods)
    for pod in pods:
        pod.wait_until_ready()


def test_without_brokers_a_pod_is_alive_but_not_ready(pipeline):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        release = Release(values_for(pipeline, f"127.0.0.1:{deaf.getsockname()[1]}"))
        pod = start_worker(pipeline, release, 0)
        pipeline.wait_for(lambda: pod.probe("startup"), "the startup probe")
        assert pod.probe("liveness") and not pod.probe("readiness")
        pod.stop()


def test_helm_test_fails_on_a_misspelt_field(pipeline):
    pipeline.create_input()
    pipeline.send_flows(100)
    values = values_for(pipeline, config={"queries": {"targets": {"primary": "dst_adr"}}})
    status, log = helm_test(pipeline, Release(values))
    assert status == 1 and "dst_addr" in log, log


@pytest.mark.parametrize("file", [*EXAMPLES, EVERYTHING], ids=lambda path: path.stem)
def test_chh_accepts_the_configuration_within_the_default_resources(pipeline, file):
    # Helm's --set gives text where a file gives a number.
    flags = ["--set", "config.queries.extra.primary=a,config.queries.extra.secondary=b"]
    flags += ["--set", "config.queries.extra.primary_threshold=0.05"]
    flags += ["--set", f"config.kafka.brokers={pipeline.kafka.bootstrap}"]
    release = Release({}, "--values", file, *flags)
    hook = release.one("Pod")["spec"]
    hook["containers"][0]["args"].append("--offline")
    login = dict.fromkeys(
        ["username", "password", "ca.crt", "client-secret", "keytab", "krb5.conf", "kafka"],
        b"unused",
    )
    secrets = dict.fromkeys(["chh", "kafka-login", "service account"], login)
    secrets |= dict.fromkeys(["main-cluster-ca-cert", "my-cluster-cluster-ca-cert"], login)
    pod = start_pod(pipeline, release, "chh-test", hook, {**secrets, "more-settings": {}})
    assert pod.wait_for_exit() == 0, pod.log()


@pytest.mark.slow
def test_pods_with_full_sketches_fit_their_memory_limit(pipeline):
    """No key repeats and each has 1 KiB, so both pods reach limits.memory."""
    queries = {f"q{n}": {"primary": "dst_addr", "secondary": "src_addr"} for n in range(16)}
    config = {"output": {"interval": "5s"}, "queries": queries}
    release = Release(values_for(pipeline, config=config))
    assert release.container["resources"]["limits"]["memory"] == "1Gi"
    pipeline.create_input(partitions=32)
    pods = install(pipeline, release)
    pipeline.wait_until_balanced(*pods)
    pipeline.send(long_keys(200_000, 1000))
    sizes = []

    def counted_all():
        sizes.extend(int(pod.metric("chh_sketch_bytes")) for pod in pods)
        return any(report["records"] == 200_000 for report in pipeline.reports("q9"))

    pipeline.wait_for(counted_all, "a report of all records", timeout=800)
    peaks = [pod.peak_memory() for pod in pods]
    print(f"sketches: {max(sizes) >> 20} MiB; processes: {[peak >> 20 for peak in peaks]} MiB")
    assert 100 << 20 < max(sizes) <= 768 << 20
    assert max(peaks) < 1 << 30


def test_strimzi_would_make_the_topics_as_chh_does(pipeline):
    release = Release(values_for(pipeline, replicaCount=1))
    pipeline.create_input()
    install(pipeline, release)
    for topic in Release(values_for(pipeline, strimzi=strimzi())).all("KafkaTopic"):
        name, settings = topic["spec"]["topicName"], topic["spec"].get("config", {})
        assert pipeline.kafka.partitions(name) == topic["spec"]["partitions"]
        made = pipeline.kafka.topic_config(name)
        assert {key: made[key] for key in settings} == {k: str(v) for k, v in settings.items()}


def operate(kafka, release):
    """Does what Strimzi does with the release's KafkaTopics and KafkaUser."""
    for topic in release.all("KafkaTopic"):
        spec = topic["spec"]
        kafka.create_topic(spec["topicName"], spec["partitions"], spec.get("config"))
    user = release.one("KafkaUser")
    kinds = {"topic": "TOPIC", "group": "GROUP", "transactionalId": "TRANSACTIONAL_ID"}
    patterns = {"literal": "LITERAL", "prefix": "PREFIXED"}
    bindings = [
        AclBinding(
            ResourceType[kinds[acl["resource"]["type"]]],
            acl["resource"]["name"],
            ResourcePatternType[patterns[acl["resource"]["patternType"]]],
            f"User:{user['metadata']['name']}",
            "*",
            AclOperation[re.sub("(?<=.)([A-Z])", r"_\1", operation).upper()],
            AclPermissionType.ALLOW,
        )
        for acl in user["spec"]["authorization"]["acls"]
        for operation in acl["operations"]
    ]
    finish(kafka.admin.create_acls(bindings))


def client_files(security, certificate_name, key_name):
    key, mark, rest = security.client_file.read_bytes().partition(b"-----BEGIN CERTIFICATE")
    return {certificate_name: mark + rest, key_name: key}


def strimzi(authentication="scram-sha-512", topics=True):
    user = {"enabled": True, "authentication": authentication}
    return {"cluster": "main", "user": user, "topics": {"enabled": topics, "replicas": 1}}


def run_and_verify(pipeline, release, secrets):
    pipeline.create_input()
    pipeline.send_flows(2000)
    pods = install(pipeline, release, secrets)
    pipeline.wait_until_balanced(*pods)
    pipeline.send([b"garbage"])
    pipeline.send_flows(2000)
    status, log = helm_test(pipeline, release, secrets)
    assert status == 0, log
    pipeline.verify()
    for pod in pods:
        pipeline.wait_for(lambda pod=pod: pod.samples("chh_report_complete"), "a report read back")
        assert "authoriz" not in pod.log().lower()


@secured
@pytest.mark.parametrize(
    ("authentication", "listener", "topics"),
    [("scram-sha-512", "SASLTLS", True), ("tls", "MTLS", False)],
)
def test_strimzis_user_and_topics_are_enough(
    pipeline_on, cluster, authentication, listener, topics
):
    pipeline, security = pipeline_on(Kafka(cluster.bootstrap)), cluster.security
    output = {"rows_topic": f"{pipeline.group}-rows", "dead_letter_topic": f"{pipeline.group}-dead"}
    config = {
        "input": {"timestamp": "time_ms", "idle_timeout": "1h", "grace": "1m"},
        "output": output,
        "queries": {"windows": {**TARGETS, "window": "10s"}},
    }
    values = values_for(
        pipeline, cluster.address(listener), config=config, strimzi=strimzi(authentication, topics)
    )
    release = Release(values, name=Security.USER)
    operate(pipeline.kafka, release)
    # The ca.crt in the user's Secret is the clients' authority, which didn't sign the brokers.
    user = {"ca.crt": security.stranger_ca_file.read_bytes()}
    if authentication == "tls":
        user |= client_files(security, "user.crt", "user.key")
    else:
        user["password"] = security.password.encode()
    secrets = {"chh": user, "main-cluster-ca-cert": {"ca.crt": security.ca_file.read_bytes()}}
    run_and_verify(pipeline, release, secrets)
    assert all(pipeline.kafka.read(topic) for topic in output.values())


@secured
def test_scram_over_tls_from_existing_secrets(pipeline_on, cluster):
    pipeline, security = pipeline_on(Kafka(cluster.bootstrap)), cluster.security
    operate(pipeline.kafka, Release(values_for(pipeline, strimzi=strimzi(topics=False))))
    values = values_for(
        pipeline,
        cluster.address("SASLTLS"),
        tls={"ca": {"existingSecret": "authority", "key": "root.pem"}},
        sasl={"existingSecret": "login", "mechanism": "SCRAM-SHA-256", "passwordKey": "word"},
        auth={"existingSecret": "page", "key": "pass"},
    )
    secrets = {
        "authority": {"root.pem": security.ca_file.read_bytes()},
        "login": {"username": Security.USER.encode(), "word": security.password.encode()},
        "page": {"pass": b"a-token-of-my-own"},
    }
    run_and_verify(pipeline, Release(values), secrets)
    assert not any(security.password in pod.log() for pod in pipeline.replicas)
