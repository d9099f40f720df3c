"""What the real Helm makes of the chart. test_chart_running.py then runs it."""

import json
import re
import subprocess
import tomllib

import kubernetes_validate
import pytest
import yaml
from harness import ROOT
from harness.chart import (
    CHART,
    EVERYTHING,
    EXAMPLES,
    LEAST,
    NAMESPACE,
    Release,
    helm,
    template,
)
from harness.pipeline import merged

VALUES_FILES = [*EXAMPLES, EVERYTHING, ROOT / "deploy/kubernetes/values.yaml"]
each_values_file = pytest.mark.parametrize("file", VALUES_FILES, ids=lambda path: path.stem)

# Kubernetes' schemas don't cover these; the tests below check them by their meaning.
CUSTOM_KINDS = {
    "KafkaTopic",
    "KafkaUser",
    "PrometheusRule",
    "ScaledObject",
    "ServiceMonitor",
    "TriggerAuthentication",
}
OLDEST_KUBERNETES, NEWEST_KUBERNETES = "1.25", "1.37"


def least(**values):
    return Release(merged(LEAST, values))


def selects(selector, labels):
    return selector.items() <= labels.items()


@pytest.fixture(scope="module")
def default():
    return least()


@pytest.fixture(scope="module")
def everything():
    return Release({}, "--values", EVERYTHING)


@each_values_file
def test_helm_lint_passes(file):
    done = helm("lint", "--strict", CHART, "--values", file)
    # Helm 4 only logs a template's `fail`, and still exits with 0.
    assert (done.returncode, done.stderr) == (0, ""), done.stdout


@each_values_file
def test_the_objects_meet_the_kubernetes_schemas(file):
    objects = Release({}, "--values", file).objects
    versions = [NEWEST_KUBERNETES, *([OLDEST_KUBERNETES] if file == EVERYTHING else [])]
    for found in objects:
        assert found["metadata"]["namespace"] == NAMESPACE
        for version in versions:
            if found["kind"] not in CUSTOM_KINDS:
                kubernetes_validate.validate(found, version, strict=True)
    names = [(found["kind"], found["metadata"]["name"]) for found in objects]
    assert len(set(names)) == len(names)


def test_every_template_is_on_in_the_values_with_everything():
    rendered = template({}, "--values", EVERYTHING).stdout
    sources = set(re.findall(r"^# Source: chh/(\S+)", rendered, re.M))
    assert sources == {str(path.relative_to(CHART)) for path in CHART.glob("templates/**/*.yaml")}


def test_the_schema_knows_every_value():
    schema = json.loads((CHART / "values.schema.json").read_text())
    values = yaml.safe_load((CHART / "values.yaml").read_text())
    assert schema["properties"].keys() - {"enabled", "global"} == values.keys()


def test_the_versions_are_the_crates():
    version = tomllib.loads((ROOT / "Cargo.toml").read_text())["package"]["version"]
    chart = yaml.safe_load((CHART / "Chart.yaml").read_text())
    assert chart["version"] == chart["appVersion"] == version


def test_the_files_in_deploy_are_in_step_with_the_chart(tmp_path):
    subprocess.run([ROOT / "scripts/render-deploy", tmp_path], check=True)
    written = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert len(written) == 3
    for path in written:
        kept = ROOT / "deploy" / path.relative_to(tmp_path)
        assert kept.read_text() == path.read_text(), "run scripts/render-deploy"


def test_the_plain_manifests_meet_the_kubernetes_schemas():
    for found in yaml.safe_load_all((ROOT / "deploy/kubernetes/chh.yaml").read_text()):
        kubernetes_validate.validate(found, NEWEST_KUBERNETES, strict=True)


@pytest.mark.parametrize("kind", ["StatefulSet", "Pod"])
def test_pods_meet_the_restricted_security_level(default, kind):
    pod = default.pod["spec"] if kind == "StatefulSet" else default.one("Pod")["spec"]
    assert not pod.keys() & {"hostNetwork", "hostPID", "hostIPC"}
    assert pod["automountServiceAccountToken"] is False
    assert pod["securityContext"]["runAsNonRoot"] and pod["securityContext"]["runAsUser"] > 0
    assert pod["securityContext"]["seccompProfile"] == {"type": "RuntimeDefault"}
    assert all(volume.keys() & {"configMap", "projected"} for volume in pod["volumes"])
    [container] = pod["containers"]
    assert not any("hostPort" in port for port in container.get("ports", []))
    assert container["securityContext"] == {
        "allowPrivilegeEscalation": False,
        "readOnlyRootFilesystem": True,
        "capabilities": {"drop": ["ALL"]},
    }


def test_openshift_can_choose_the_ids():
    ids = dict.fromkeys(["runAsUser", "runAsGroup", "fsGroup"])
    context = Release({**LEAST, "podSecurityContext": ids}).pod["spec"]["securityContext"]
    assert context.keys() == {"runAsNonRoot", "seccompProfile"}


def test_the_default_is_two_static_members_with_no_disk(default):
    spec = default.one("StatefulSet")["spec"]
    assert spec["replicas"] == 2 and "volumeClaimTemplates" not in spec
    assert default.env["CHH_KAFKA__INSTANCE_ID"] == {"fieldRef": {"fieldPath": "metadata.name"}}
    [headless] = (s for s in default.all("Service") if s["spec"].get("clusterIP") == "None")
    assert spec["serviceName"] == headless["metadata"]["name"]
    assert default.one("PodDisruptionBudget")["spec"]["maxUnavailable"] == 1


def test_selectors_find_the_workers_and_not_the_test_pod(everything):
    selectors = [
        everything.one("StatefulSet")["spec"]["selector"]["matchLabels"],
        everything.one("PodDisruptionBudget")["spec"]["selector"]["matchLabels"],
        everything.one("NetworkPolicy")["spec"]["podSelector"]["matchLabels"],
        *(service["spec"]["selector"] for service in everything.all("Service")),
    ]
    for selector in selectors:
        assert selects(selector, everything.pod["metadata"]["labels"])
        assert not selects(selector, everything.one("Pod")["metadata"]["labels"])


def test_each_pod_is_scraped_once_under_the_job_of_the_alerts(everything):
    monitor = everything.one("ServiceMonitor")["spec"]
    [service] = (
        service
        for service in everything.all("Service")
        if selects(monitor["selector"]["matchLabels"], service["metadata"]["labels"])
    )
    assert monitor["endpoints"][0]["port"] == service["spec"]["ports"][0]["name"]
    target = f'job="{service["metadata"]["name"]}", namespace="{NAMESPACE}"'
    *rules, extra = everything.one("PrometheusRule")["spec"]["groups"][0]["rules"]
    assert all(rule["expr"].count(target) == rule["expr"].count("{") > 0 for rule in rules)
    assert extra["alert"] == "BigSketches"
    assert "ChhEventTimeBehind" not in [rule["alert"] for rule in rules]


@pytest.mark.parametrize(
    ("values", "restarts"),
    [
        ({"config": {"queries": {"targets": {"window": "1m"}}}}, True),
        ({"extraFiles": {"flow.proto": "message Flow {}"}}, True),
        ({"replicaCount": 5, "serviceMonitor": {"enabled": True}}, False),
    ],
)
def test_pods_restart_only_when_what_they_read_changes(default, values, restarts):
    assert (least(**values).pod != default.pod) == restarts


def test_a_changed_table_restarts_no_pod():
    first, second = (least(lookups={"tables": {"ours": text}}) for text in ("a,1", "a,2"))
    assert first.pod == second.pod and first.objects != second.objects


def test_two_releases_share_no_group_or_topic():
    first, second = (Release(LEAST, name=name).config for name in ("edge", "core"))
    assert (first["kafka"]["group"], first["output"]["topic"]) == ("edge-chh", "edge-chh-reports")
    assert (second["kafka"]["group"], second["output"]["topic"]) == ("core-chh", "core-chh-reports")


def test_the_longest_release_name_fits():
    release = Release({}, "--values", EVERYTHING, name="n" * 53)
    assert len(release.one("StatefulSet")["metadata"]["name"]) <= 52
    for found in release.all("Service"):
        assert len(found["metadata"]["name"]) <= 63


@pytest.mark.parametrize(
    ("limit", "sketches"),
    [("1Gi", "768MiB"), ("1.5Gi", "1280MiB"), ("2G", "1651MiB"), (2**32, "3840MiB")],
)
def test_the_sketches_memory_follows_the_containers(limit, sketches):
    assert least(resources={"limits": {"memory": limit}}).env["CHH_LIMITS__MEMORY"] == sketches


def test_the_users_own_memory_limit_wins(everything):
    assert "CHH_LIMITS__MEMORY" not in least(config={"limits": {"memory": "100MiB"}}).env
    found = [e["value"] for e in everything.container["env"] if e["name"] == "CHH_LIMITS__MEMORY"]
    assert found == ["200MiB"]


@pytest.mark.parametrize(
    ("image", "expected"),
    [
        ({"tag": "next"}, "chh:next"),
        ({"tag": 20240101}, "chh:20240101"),
        ({"tag": "next", "digest": f"sha256:{'a' * 64}"}, f"chh@sha256:{'a' * 64}"),
    ],
)
def test_the_image_is_named_by_tag_or_digest(image, expected):
    assert least(image=image).container["image"] == expected


def test_an_existing_config_map_takes_the_place_of_the_charts():
    release = Release({"existingConfigMap": "mine"})
    assert not release.all("ConfigMap")
    assert release.pod["spec"]["volumes"][0]["configMap"]["name"] == "mine"


def test_a_private_authority_keeps_the_login_on():
    env = least(login={"method": "google"}, tls={"ca": {"existingSecret": "authority"}}).env
    assert env["CHH_KAFKA__PROPERTIES__SECURITY_PROTOCOL"] == "SASL_SSL"


def test_the_values_of_a_release_from_before_logins_still_render(default):
    assert Release({**LEAST, "login": None}).env == default.env


def test_a_network_policy_with_no_peers_lets_nobody_in():
    policy = least(networkPolicy={"enabled": True}).one("NetworkPolicy")["spec"]
    assert policy["policyTypes"] == ["Ingress"] and "ingress" not in policy


def test_keda_owns_the_replicas_and_connects_as_the_workers_do(everything):
    assert "replicas" not in everything.one("StatefulSet")["spec"]
    triggers = everything.one("ScaledObject")["spec"]["triggers"]
    assert [trigger["metadata"] for trigger in triggers] == [
        {
            "bootstrapServers": "kafka-0:9093,kafka-1:9093",
            "consumerGroup": "traffic",
            "topic": topic,
            "offsetResetPolicy": "latest",
            "lagThreshold": "25000000",
            "activationLagThreshold": "1000",
            "tls": "enable",
            "sasl": "scram_sha512",
        }
        for topic in ("flows", "more-flows")
    ]
    login = everything.one("TriggerAuthentication")
    assert triggers[0]["authenticationRef"]["name"] == login["metadata"]["name"]
    assert login["spec"]["secretTargetRef"] == [
        {"parameter": "ca", "name": "main-cluster-ca-cert", "key": "ca.crt"},
        {"parameter": "password", "name": "chh", "key": "password"},
    ]
    [username] = login["spec"]["env"]
    assert everything.env[username["name"]] == everything.one("KafkaUser")["metadata"]["name"]


def test_the_notes_say_how_to_reach_the_reports():
    def notes(**values):
        command = ["install", "edge", CHART, "--dry-run=client", "-n", NAMESPACE, "-f", "-"]
        done = helm(*command, stdin=json.dumps(merged(LEAST, values)))
        assert done.returncode == 0, done.stderr
        return done.stdout.split("\nNOTES:\n")[1]

    guarded = notes()
    for part in "topic edge-chh-reports", "exec -it edge-chh-0", "get secret edge-chh-token":
        assert part in guarded
    exposed = notes(auth={"enabled": False}, ingress={"enabled": True, "hosts": ["chh.example"]})
    assert "WARNING" in exposed and "no TLS" in exposed


def query(**keys):
    return {"config": {"queries": {"targets": keys}}}


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"config": {"kafka": None}}, "config.kafka.brokers is required"),
        ({"config": {"input": None}}, "config.input.topics is required"),
        ({"config": {"queries": None}}, "config.queries needs a query"),
        ({"config": {"input": {"topics": "flows"}}}, "/config/input/topics"),
        (query(secondary=None), "secondary"),
        (query(primary_threshold=5), "primary_threshold"),
        (query(algorithm="best"), "'flat', 'nested'"),
        ({"replicas": 3}, "'replicas' not allowed"),
        ({"config": {"query": {}}}, "'query' not allowed"),
        ({"replicaCount": -1}, "replicaCount"),
        ({"image": {"digest": "latest"}}, "/image/digest"),
        ({"sasl": {"mechanism": "GSSAPI"}}, "SCRAM-SHA-512"),
        ({"sasl": {"username": "chh"}}, "needs sasl.existingSecret"),
        ({"config": {"kafka": {"properties": {"sasl.password": "x"}}}}, "stored in a ConfigMap"),
        (
            {
                "config": {"kafka": {"properties": {"security.protocol": "SASL_SSL"}}},
                "sasl": {"existingSecret": "login"},
            },
            "for TLS, set tls.enabled",
        ),
        ({"config": {"input": {"registry": {"token": "x"}}}}, "CHH_INPUT__REGISTRY__TOKEN"),
        ({"config": {"kafka": {"login": {"client_secret": "x"}}}}, "login.oauth.existingSecret"),
        ({"login": {"method": "oauth"}}, "needs tokenUrl"),
        ({"login": {"method": "kerberos"}}, "the Secret with the keytab"),
        ({"login": {"tokenFile": {"audience": "kafka"}}}, "set login.method"),
        ({"login": {"method": "google"}, "sasl": {"existingSecret": "a"}}, "only one of them"),
        ({"login": {"method": "google"}, "keda": {"enabled": True}}, "a ScaledObject of your own"),
        (
            {"config": {"notify": {"chat": {"webhook": "https://a.example", "format": "slack"}}}},
            "set webhook_file",
        ),
        ({"config": {"alerts": {"flood": {"for": "1m"}}}}, "when"),
        ({"config": {"kafka": {"instance_id": "one"}}}, "each pod uses its own name"),
        ({"config": {"http": {"listen": "127.0.0.1:80"}}}, "use listenAddress"),
        ({"existingConfigMap": "mine"}, "set one or the other"),
        ({"extraFiles": {"chh.yaml": ""}}, "is taken by config"),
        ({"resources": {"limits": {"memory": "256Mi"}}}, "at least 320Mi"),
        ({"resources": {"limits": {"memory": "1GB"}}}, "is not a size"),
        ({"ingress": {"enabled": True}}, "ingress.hosts"),
        ({"keda": {"minReplicas": 9}}, "above keda.maxReplicas"),
        ({"strimzi": {"user": {"enabled": True}}}, "strimzi.cluster is required"),
        (
            {
                "strimzi": {"cluster": "main", "user": {"enabled": True}},
                "sasl": {"existingSecret": "login"},
            },
            "brings its own credentials",
        ),
        ({"prometheusRule": {"enabled": True, "disabled": ["Down"]}}, "no alert Down, only Chh"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_values_are_refused_with_the_reason(values, words):
    done = template(merged(LEAST, values))
    assert done.returncode != 0 and words in done.stderr
