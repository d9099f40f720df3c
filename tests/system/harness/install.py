"""Installs a release of the chart, with its pods as processes of a pipeline."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .chart import Object, Release
from .kubelet import Files, Pod
from .pipeline import TARGETS, Pipeline, merged

Secrets = Mapping[str, Files] | None


def start_pod(
    pipeline: Pipeline,
    release: Release,
    name: str,
    spec: Object,
    secrets: Secrets = None,
    binary: Path | None = None,
) -> Pod:
    folder = pipeline.folder / f"{name}.{len(pipeline.replicas)}"
    pod = Pod(name, spec, release, secrets or {}, folder, binary)
    pipeline.replicas.append(pod)
    return pod


def start_worker(
    pipeline: Pipeline,
    release: Release,
    ordinal: int,
    secrets: Secrets = None,
    binary: Path | None = None,
) -> Pod:
    name = f"{release.one('StatefulSet')['metadata']['name']}-{ordinal}"
    return start_pod(pipeline, release, name, release.pod["spec"], secrets, binary)


def install(
    pipeline: Pipeline, release: Release, secrets: Secrets = None, binary: Path | None = None
) -> list[Pod]:
    """Starts the StatefulSet's pods, and tells the pipeline what to expect of them."""
    pipeline.config = release.config
    pipeline.group = release.config["kafka"]["group"]
    pipeline.report_topic = release.config["output"]["topic"]
    ordinals = range(release.one("StatefulSet")["spec"]["replicas"])
    pods = [start_worker(pipeline, release, ordinal, secrets, binary) for ordinal in ordinals]
    for pod in pods:
        pod.wait_until_ready()
    return pods


def helm_test(
    pipeline: Pipeline, release: Release, secrets: Secrets = None, binary: Path | None = None
) -> tuple[int, str]:
    hook = release.one("Pod")
    pod = start_pod(pipeline, release, hook["metadata"]["name"], hook["spec"], secrets, binary)
    return pod.wait_for_exit(), pod.log()


def values_for(pipeline: Pipeline, brokers: str | None = None, **values: Any) -> Object:
    config = {
        "kafka": {"brokers": brokers or pipeline.kafka.bootstrap, "group": pipeline.group},
        "input": {"topics": [pipeline.topic]},
        "output": {"interval": "300ms"},
        "queries": {"targets": TARGETS},
    }
    return merged({"config": config}, values)
