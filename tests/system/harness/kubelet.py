"""Runs a rendered pod as a process, with the arguments, variables and files of its manifest.

Without a container, two things must differ: mount paths lie under a folder of the pod's own, and
the pod's address and port are a free port on loopback.
"""

import base64
import re
from collections.abc import Mapping
from pathlib import Path

from .chart import Object, Release
from .process import free_port, wait_for
from .replica import Replica
from .tools import chh_binary

Files = dict[str, bytes]


class Pod(Replica):
    def __init__(
        self,
        name: str,
        spec: Object,
        release: Release,
        secrets: Mapping[str, Files],
        folder: Path,
        binary: Path | None = None,
    ) -> None:
        """`secrets` are those that exist besides the release's own. The one named "service
        account" has the pod's tokens, by audience."""
        self.name = name
        self.container = spec["containers"][0]
        self._sources = _sources(release, secrets)
        self._root = folder
        self._mounts = [mount["mountPath"] for mount in self.container["volumeMounts"]]
        volumes = {volume["name"]: volume for volume in spec["volumes"]}
        for mount in self.container["volumeMounts"]:
            place = Path(self._moved(mount["mountPath"]))
            place.mkdir(parents=True)
            for path, content in self._files(volumes[mount["name"]]).items():
                if path == "chh.yaml":
                    content = self._moved(content.decode()).encode()
                (place / path).write_bytes(content)

        # The root file system is read-only, so there is nowhere to put a file.
        self.env = {"HOME": "/nonexistent", "TMPDIR": "/nonexistent"}
        for source in self.container.get("envFrom", []):
            values = self._sources["Secret", source["secretRef"]["name"]]
            self.env |= {key: value.decode() for key, value in values.items()}
        self.env |= {e["name"]: self._moved(self._value(e)) for e in self.container["env"]}

        host, _, port = self.env["CHH_HTTP__LISTEN"].rpartition(":")
        assert host in ("0.0.0.0", "[::]"), "the kubelet could not reach the probes"
        self._port = int(port)
        self.address = self.env["CHH_HTTP__LISTEN"] = f"127.0.0.1:{free_port()}"
        assert "command" not in self.container, "the image's entry point is chh"
        command = [binary or chh_binary(), *self.container["args"]]
        super().__init__(command, folder / "log", self.env)

    def probe(self, kind: str) -> bool:
        """Tries the manifest's `startup`, `liveness` or `readiness` probe."""
        request = self.container[f"{kind}Probe"]["httpGet"]
        ports = {port["name"]: port["containerPort"] for port in self.container["ports"]}
        assert ports[request["port"]] == self._port, "nothing listens on the probe's port"
        assert self.running, f"exited with {self.status}:\n{self.log_tail(10)}"
        try:
            return 200 <= self.get(request["path"])[0] < 400
        except OSError:
            return False

    def wait_until_ready(self) -> None:
        wait_for(lambda: self.probe("startup"), f"the startup probe of {self.name}")
        wait_for(lambda: self.probe("readiness"), f"the readiness probe of {self.name}")
        assert self.probe("liveness")

    def _moved(self, text: str) -> str:
        paths = "|".join(map(re.escape, self._mounts))
        return re.sub(rf"(?<!\S)({paths})\b", lambda path: f"{self._root}{path[1]}", text)

    def _files(self, volume: Object) -> Files:
        if "configMap" in volume:
            return self._sources["ConfigMap", volume["configMap"]["name"]]
        if "secret" in volume:
            return self._sources["Secret", volume["secret"]["secretName"]]
        if "emptyDir" in volume:
            return {}
        files = {}
        for source in volume["projected"]["sources"]:
            if token := source.get("serviceAccountToken"):
                files[token["path"]] = self._sources["Secret", "service account"][token["audience"]]
            else:
                secret = self._sources["Secret", source["secret"]["name"]]
                files |= {item["path"]: secret[item["key"]] for item in source["secret"]["items"]}
        return files

    def _value(self, variable: Object) -> str:
        match variable:
            case {"value": str(value)}:
                return value
            case {"valueFrom": {"fieldRef": {"fieldPath": "metadata.name"}}}:
                return self.name
            case {"valueFrom": {"secretKeyRef": {"name": name, "key": key}}}:
                return self._sources["Secret", name][key].decode()
        raise AssertionError(f"can't resolve {variable}")


def _sources(release: Release, secrets: Mapping[str, Files]) -> dict[tuple[str, str], Files]:
    sources = {("Secret", name): files for name, files in secrets.items()}
    for kind, decode in ("ConfigMap", str.encode), ("Secret", base64.b64decode):
        for found in release.all(kind):
            files = {key: decode(value) for key, value in found["data"].items()}
            sources[kind, found["metadata"]["name"]] = files
    return sources
