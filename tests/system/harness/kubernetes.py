"""A real Kubernetes control plane on loopback, with a kubelet that runs pods as processes."""

import json
import secrets
import ssl
import urllib.request
from collections.abc import Sequence
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from .chart import NAMESPACE, Object, Release
from .install import start_pod
from .kubelet import Pod
from .pipeline import Pipeline
from .process import DEADLINE, Process, free_port, wait_for
from .tools import tool


class ControlPlane:
    """Its one namespace admits only pods that meet the restricted security level."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.kubeconfig = folder / "kubeconfig"
        self._certificate = folder / "apiserver.crt"
        self._token = secrets.token_hex()
        self._port = free_port()
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        try:
            self._start()
        except BaseException:
            self._stack.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def request(self, path: str, body: object = None, method: str | None = None) -> Any:
        kind = "application/merge-patch+json" if method == "PATCH" else "application/json"
        request = urllib.request.Request(
            f"https://127.0.0.1:{self._port}{path}",
            None if body is None else json.dumps(body).encode(),
            {"Authorization": f"Bearer {self._token}", "Content-Type": kind},
            method=method,
        )
        tls = urllib.request.HTTPSHandler(
            context=ssl.create_default_context(cafile=self._certificate)
        )
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), tls)
        with opener.open(request, timeout=DEADLINE) as response:
            return json.load(response)

    def objects(self, kind: str, group: str = "api/v1") -> list[Object]:
        found = self.request(f"/{group}/namespaces/{NAMESPACE}/{kind.lower()}s")["items"]
        return [{**item, "kind": kind} for item in found]

    def _start(self) -> None:
        folder, etcd, peers = self.folder, *(f"http://127.0.0.1:{free_port()}" for _ in range(2))
        self._run(
            "etcd",
            f"--data-dir={folder}/etcd",
            f"--listen-client-urls={etcd}",
            f"--advertise-client-urls={etcd}",
            f"--listen-peer-urls={peers}",
            f"--initial-advertise-peer-urls={peers}",
            f"--initial-cluster=default={peers}",
            "--unsafe-no-fsync",
        )
        key = rsa.generate_private_key(65537, 2048)
        pem = key.private_bytes(Encoding.PEM, PrivateFormat.TraditionalOpenSSL, NoEncryption())
        (folder / "accounts.key").write_bytes(pem)
        (folder / "tokens.csv").write_text(f"{self._token},admin,admin,system:masters\n")
        self._run(
            "kube-apiserver",
            f"--etcd-servers={etcd}",
            "--bind-address=127.0.0.1",
            "--advertise-address=127.0.0.1",
            f"--secure-port={self._port}",
            "--endpoint-reconciler-type=none",
            "--service-cluster-ip-range=10.0.0.0/24",
            f"--cert-dir={folder}",
            f"--token-auth-file={folder}/tokens.csv",
            "--service-account-issuer=https://kubernetes.example",
            f"--service-account-key-file={folder}/accounts.key",
            f"--service-account-signing-key-file={folder}/accounts.key",
        )
        wait_for(self._has_made_namespace, "the API server")
        server = f"https://127.0.0.1:{self._port}"
        cluster = {"server": server, "certificate-authority": str(self._certificate)}
        context = {"cluster": "test", "user": "admin", "namespace": NAMESPACE}
        config = {
            "clusters": [{"name": "test", "cluster": cluster}],
            "users": [{"name": "admin", "user": {"token": self._token}}],
            "contexts": [{"name": "test", "context": context}],
            "current-context": "test",
        }
        self.kubeconfig.write_text(json.dumps(config))
        self._run(
            "kube-controller-manager",
            f"--kubeconfig={self.kubeconfig}",
            "--secure-port=0",
            "--leader-elect=false",
            "--controllers=statefulset,serviceaccount,garbagecollector,disruption",
        )

    def _has_made_namespace(self) -> bool:
        labels = {"pod-security.kubernetes.io/enforce": "restricted"}
        try:
            self.request("/api/v1/namespaces/default")
            self.request("/api/v1/namespaces", {"metadata": {"name": NAMESPACE, "labels": labels}})
        except OSError:
            return False
        return True

    def _run(self, program: str, *arguments: str) -> None:
        command = [str(tool("kubernetes") / program), *arguments]
        self._stack.enter_context(Process(command, self.folder / f"{program}.log", {}))


class Kubelet:
    """It works only inside its methods, because processes must start on the main thread."""

    def __init__(self, cluster: ControlPlane, pipeline: Pipeline) -> None:
        self._cluster, self._pipeline = cluster, pipeline
        # By the uid of the Kubernetes pod.
        self.pods: dict[str, Pod] = {}
        self._commands = 0

    def helm(self, *arguments: str | Path) -> str:
        """Runs Helm to its end, which must be a success, and gives its output."""
        self._commands += 1
        env = {"HOME": str(self._cluster.folder), "KUBECONFIG": str(self._cluster.kubeconfig)}
        command: Sequence[str | Path] = [tool("helm"), *arguments]
        with Process(command, self._cluster.folder / f"helm-{self._commands}.log", env) as helm:
            wait_for(lambda: self.step() and not helm.running, f"helm {arguments[0]}")
        assert helm.status == 0, helm.log()
        return helm.log()

    def step(self) -> bool:
        """Starts and stops processes to match the cluster's pods, and reports their status."""
        wanted = {pod["metadata"]["uid"]: pod for pod in self._cluster.objects("Pod")}
        for uid in self.pods.keys() - wanted.keys():
            if (pod := self.pods.pop(uid)).running:
                pod.stop()
        for uid, found in wanted.items():
            name, spec = found["metadata"]["name"], found["spec"]
            if uid not in self.pods:
                sources = Release.of(
                    self._cluster.objects("ConfigMap") + self._cluster.objects("Secret")
                )
                self.pods[uid] = start_pod(self._pipeline, sources, name, spec)
                self.pods[uid].may_exit = spec["restartPolicy"] == "Never"
            if found["status"]["phase"] == "Pending" and (status := self._status(self.pods[uid])):
                path = f"/api/v1/namespaces/{NAMESPACE}/pods/{name}/status"
                self._cluster.request(path, {"status": status}, "PATCH")
        return True

    def _status(self, pod: Pod) -> Object | None:
        if pod.may_exit:
            return None if pod.running else {"phase": "Failed" if pod.status else "Succeeded"}
        now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        ready = [{"type": "Ready", "status": "True", "lastTransitionTime": now}]
        return {"phase": "Running", "conditions": ready} if pod.probe("readiness") else None
