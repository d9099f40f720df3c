"""TLS, SASL and ACLs on a real broker. The ACLs are read from docs/security.md."""

import re
import socket

import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
)
from harness import ROOT, Cluster, Kafka
from harness.client import finish
from harness.security import Security

# They share one secured broker, so they go to one xdist worker.
pytestmark = pytest.mark.xdist_group("secured")

RESOURCE_TYPES = {
    "Topic": ResourceType.TOPIC,
    "Group": ResourceType.GROUP,
    "TransactionalId": ResourceType.TRANSACTIONAL_ID,
}


def documented_acls():
    """(resource type, name, pattern type, operation) from the page's first table of them."""
    page = (ROOT / "docs/security.md").read_text()
    rows = re.findall(r"^\| (\w+) \| `(\S+)` \| (literal|prefixed) \| ([\w, ]+) \|", page, re.M)
    return [(*row[:3], operation) for row in rows for operation in row[3].split(", ")]


ACLS = documented_acls()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("secured"), secured=True) as cluster:
        yield cluster


@pytest.fixture
def secured(cluster, pipeline_on):
    """The test itself reads and writes through the plain listener, where all is allowed."""
    pipeline = pipeline_on(Kafka(cluster.bootstrap))
    pipeline.add_windows()
    pipeline.create_input(partitions=2)
    return pipeline


def create_topics_beforehand(pipeline):
    pipeline.kafka.create_topic(pipeline.state_topic, 2, {"cleanup.policy": "compact"})
    pipeline.kafka.create_topic(pipeline.report_topic)


def allow(pipeline, acls):
    bindings = [
        AclBinding(
            RESOURCE_TYPES[kind],
            pipeline.topic if name == "flows" else name.replace("chh", pipeline.group),
            ResourcePatternType[pattern.upper()],
            f"User:{Security.USER}",
            "*",
            AclOperation[re.sub("(?<=.)([A-Z])", r"_\1", operation).upper()],
            AclPermissionType.ALLOW,
        )
        for kind, name, pattern, operation in acls
    ]
    finish(pipeline.kafka.admin.create_acls(bindings))


def connect(pipeline, cluster, listener, mechanism="SCRAM-SHA-512"):
    security = cluster.security
    protocol = Security.LISTENERS[listener]
    properties = {"security.protocol": protocol}
    if "SSL" in protocol:
        properties["ssl.ca.location"] = security.ca_file
    if listener == "MTLS":
        properties["ssl.certificate.location"] = security.client_file
        properties["ssl.key.location"] = security.client_file
    if "SASL" in protocol:
        properties |= {"sasl.mechanism": mechanism, "sasl.username": Security.USER}
        password_file = pipeline.folder / "password"
        password_file.write_text(f"{security.password}\n")
        pipeline.configure(kafka={"property_files": {"sasl.password": password_file}})
    pipeline.configure(kafka={"brokers": cluster.address(listener), "properties": properties})


def assert_password_unseen(pipeline, password):
    assert not any(password in replica.log() for replica in pipeline.replicas)


@pytest.mark.parametrize(
    ("listener", "mechanism"),
    [
        ("TLS", None),
        ("MTLS", None),
        ("SASL", "SCRAM-SHA-256"),
        ("SASLTLS", "PLAIN"),
        ("SASLTLS", "SCRAM-SHA-512"),
    ],
)
def test_it_runs_and_restores_with_the_least_acls(secured, cluster, listener, mechanism):
    create_topics_beforehand(secured)
    allow(secured, ACLS)
    connect(secured, cluster, listener, mechanism)
    secured.run_until_caught_up()
    replica = secured.start()
    secured.send_flows(1000)
    secured.verify()
    # Each replica reads the reports back for its page.
    secured.wait_for(lambda: replica.samples("chh_report_complete"), "the reports to be read")
    assert "authoriz" not in replica.log().lower()
    assert_password_unseen(secured, cluster.security.password)


def test_it_creates_topics_and_takes_the_password_from_the_environment(secured, cluster):
    allow(secured, ACLS + [("Topic", "chh-", "prefixed", "Create")])
    allow(
        secured,
        [("Topic", "chh-dead", "literal", "Write"), ("Topic", "chh-rows", "literal", "Write")],
    )
    connect(secured, cluster, "SASLTLS")
    secured.configure(
        kafka={"property_files": None},
        output={
            "dead_letter_topic": f"{secured.group}-dead",
            "rows_topic": f"{secured.group}-rows",
        },
    )
    secured.start({"CHH_KAFKA__PROPERTIES__SASL_PASSWORD": cluster.security.password})
    secured.send([b"garbage"])
    secured.send_flows(1000)
    secured.verify()
    assert secured.kafka.read(f"{secured.group}-dead") and secured.kafka.read(
        f"{secured.group}-rows"
    )
    assert_password_unseen(secured, cluster.security.password)


def test_the_other_commands_need_no_more_acls(secured, cluster):
    create_topics_beforehand(secured)
    allow(secured, ACLS)
    connect(secured, cluster, "SASLTLS")
    secured.run_until_caught_up()
    for command in ["check"], ["state", "show"], ["state", "reset", "--yes"]:
        done = secured.command(*command)
        assert done.returncode == 0, done.stderr
        assert cluster.security.password not in done.stdout + done.stderr
    assert secured.state() == {}


@pytest.mark.parametrize("missing", ACLS, ids=lambda acl: f"{acl[0]}-{acl[1]}-{acl[3]}")
def test_each_missing_acl_is_named(secured, cluster, missing):
    create_topics_beforehand(secured)
    allow(secured, [acl for acl in ACLS if acl != missing])
    connect(secured, cluster, "SASL", "PLAIN")
    secured.send_flows(1000)
    message = secured.refusal(1)
    kind, name, _, _ = missing
    assert re.search("authoriz|ACL", message, re.I)
    resource = secured.topic if name == "flows" else name.replace("chh", secured.group)
    assert resource in message, f"it doesn't name the {kind}"


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        ("password", "authentication"),
        ("authority", "certificate verify failed"),
        ("certificate", "certificate"),
        ("host name", "certificate verify failed"),
        ("protocol", "security.protocol"),
        ("address", "refused"),
    ],
)
def test_a_wrong_setting_gives_one_clear_message(secured, cluster, mistake, words):
    security = cluster.security
    connect(secured, cluster, "MTLS" if mistake == "certificate" else "SASLTLS")
    stranger = dict.fromkeys(
        ["ssl.certificate.location", "ssl.key.location"], security.stranger_file
    )
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        changes = {
            "password": {"property_files": None, "properties": {"sasl.password": "wrong-guess"}},
            "authority": {"properties": {"ssl.ca.location": security.stranger_ca_file}},
            "certificate": {"properties": stranger},
            "host name": {
                "brokers": cluster.address("SASLTLS").replace("127.0.0.1", "localhost"),
                "properties": {"broker.address.family": "v4"},
            },
            "protocol": {"properties": {"security.protocol": "PLAINTEXT"}},
            "address": {"brokers": f"127.0.0.1:{deaf.getsockname()[1]}"},
        }[mistake]
        secured.configure(kafka={"connect_timeout": "4s", **changes}, log={"level": "info"})
        message = secured.refusal(1)
    assert words in message.lower()
    assert len(secured.replicas[0].log().splitlines()) <= 10
    for password in security.password, "wrong-guess":
        assert_password_unseen(secured, password)
