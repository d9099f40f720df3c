"""The chart's life on a real Kubernetes control plane, whose admitted pods run as processes."""

import json
import os
import subprocess
import urllib.error

import pytest
from harness import TARGETS, exact, tool
from harness.chart import CHART, NAMESPACE, Release
from harness.install import values_for
from harness.kubernetes import ControlPlane, Kubelet


@pytest.fixture
def cluster(tmp_path):
    try:
        tool("kubernetes")
    except subprocess.CalledProcessError:
        assert not os.environ.get("CHH_TEST_ALL_TOOLS"), "Kubernetes could not be installed"
        pytest.skip("installing Kubernetes takes micromamba")
    with ControlPlane(tmp_path) as cluster:
        yield cluster


def test_install_upgrade_rollback_and_uninstall(cluster, pipeline, tmp_path):
    privileged = {
        "metadata": {"name": "root"},
        "spec": {"containers": [{"name": "a", "image": "a"}]},
    }
    pipeline.wait_for(lambda: cluster.objects("ServiceAccount"), "the default service account")
    with pytest.raises(urllib.error.HTTPError) as refusal:
        cluster.request(f"/api/v1/namespaces/{NAMESPACE}/pods", privileged)
    assert "restricted" in refusal.value.read().decode()

    values = values_for(pipeline, minReadySeconds=0)
    (tmp_path / "values.json").write_text(json.dumps(values))
    pipeline.config = Release(values).config
    pipeline.create_input()
    pipeline.send_flows(1000)
    kubelet = Kubelet(cluster, pipeline)

    def after(*command, threshold=TARGETS["secondary_threshold"]):
        """Runs Helm and checks a report. Gives the workers' uids, and the page's token."""
        kubelet.helm(*command, "--wait")
        pipeline.send_flows(1000)
        report = pipeline.catch_up()
        counts = exact.Counts({**TARGETS, "secondary_threshold": threshold})
        for record in pipeline.records():
            counts.add(record.fields)
        assert report["complete"] and report["secondary_threshold"] == threshold
        assert list(exact.check_report(report, counts)) == []
        [token] = (s["data"] for s in cluster.objects("Secret") if s["type"] == "Opaque")
        return {uid for uid, pod in kubelet.pods.items() if pod.running}, token

    installed, token = after("install", "chh", CHART, "--values", tmp_path / "values.json")
    assert len(installed) == 2
    assert "Succeeded" in kubelet.helm("test", "chh")

    change = ["--reuse-values", "--set", "config.queries.targets.secondary_threshold=0.2"]
    upgraded, kept = after("upgrade", "chh", CHART, *change, threshold=0.2)
    assert len(upgraded - installed) == 2 and kept == token

    rolled_back, kept = after("rollback", "chh", "1")
    assert len(rolled_back - upgraded) == 2 and kept == token

    kubelet.helm("uninstall", "chh", "--wait")
    assert cluster.objects("StatefulSet", "apis/apps/v1") == []
    pipeline.wait_for(
        lambda: kubelet.step() and not any(pod.running for pod in kubelet.pods.values()), "no pod"
    )
