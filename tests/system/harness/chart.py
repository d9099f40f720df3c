"""The Helm chart, rendered by the real Helm."""

import json
import subprocess
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import yaml

from .process import DEADLINE
from .tools import ROOT, tool

Object = dict[str, Any]

CHART = ROOT / "helm/chh"
EVERYTHING = CHART / "ci/everything-values.yaml"
EXAMPLES = sorted((CHART / "examples").glob("*.yaml"))
NAMESPACE = "streams"

LEAST: Object = {
    "config": {
        "kafka": {"brokers": "kafka:9092"},
        "input": {"topics": ["flows"]},
        "queries": {"targets": {"primary": "dst_addr", "secondary": "src_addr"}},
    }
}


def helm(*arguments: str | Path, stdin: str = "") -> subprocess.CompletedProcess[str]:
    # With no kubeconfig, so that the developer's own cluster is never asked.
    return subprocess.run(
        [tool("helm"), *arguments],
        input=stdin,
        env={"HOME": "/nonexistent", "KUBECONFIG": "/nonexistent"},
        capture_output=True,
        text=True,
        timeout=DEADLINE,
        check=False,
    )


def template(
    values: Mapping[str, Any], *arguments: str | Path, name: str = "chh"
) -> subprocess.CompletedProcess[str]:
    """`values` are laid over any values files among the arguments."""
    command = ["template", name, str(CHART), "--namespace", NAMESPACE]
    return helm(*command, *arguments, "--values", "-", stdin=json.dumps(values))


class Release:
    """The objects that `helm install` would make."""

    def __init__(
        self, values: Mapping[str, Any], *arguments: str | Path, name: str = "chh"
    ) -> None:
        done = template(values, *arguments, name=name)
        assert done.returncode == 0, done.stderr
        self.objects: list[Object] = list(filter(None, yaml.safe_load_all(done.stdout)))

    @classmethod
    def of(cls, objects: list[Object]) -> Self:
        """Objects that are already in a cluster."""
        release = cls.__new__(cls)
        release.objects = objects
        return release

    def all(self, kind: str) -> list[Object]:
        return [found for found in self.objects if found["kind"] == kind]

    def one(self, kind: str) -> Object:
        [found] = self.all(kind)
        return found

    @property
    def pod(self) -> Object:
        """The template of the workers' pods."""
        return dict(self.one("StatefulSet")["spec"]["template"])

    @property
    def container(self) -> Object:
        return dict(self.pod["spec"]["containers"][0])

    @property
    def env(self) -> dict[str, Any]:
        """The workers' variables: a text, or where the text comes from."""
        return {e["name"]: e.get("value", e.get("valueFrom")) for e in self.container["env"]}

    @property
    def config(self) -> Object:
        [text] = (c["data"]["chh.yaml"] for c in self.all("ConfigMap") if "chh.yaml" in c["data"])
        return dict(yaml.safe_load(text))
