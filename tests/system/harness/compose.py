"""Runs the services of docker-compose.yml as processes, from what the real Compose makes of it.

Without containers, each `host:port` becomes a free port on loopback, and each mount a copy under a
folder of the service's own. Commands, variables and mounted files are otherwise as written.
"""

import json
import os
import re
import shutil
import subprocess
from collections import defaultdict
from pathlib import Path
from typing import Any

from .cluster import _JAVA
from .process import DEADLINE, free_port, wait_for
from .receivers import alertmanager_command
from .replica import Replica
from .tools import ROOT, chh_binary, tool

_ADDRESS = re.compile(r"(?<![\w.-])([\w.-]*):(\d{4,5})\b")
_PATH = re.compile(r"(?<![^\s=])/\S+")
_TOPICS_SCRIPT = "/opt/kafka/bin/kafka-topics.sh"


def services() -> dict[str, dict[str, Any]]:
    """Those of all profiles."""
    options = ["-f", str(ROOT / "docker-compose.yml"), "--env-file", os.devnull, "--profile", "*"]
    done = subprocess.run(
        [tool("compose"), *options, "config", "--format", "json"],
        env={"HOME": "/nonexistent"},
        capture_output=True,
        text=True,
        timeout=DEADLINE,
        check=False,
    )
    assert (done.returncode, done.stderr) == (0, ""), done.stderr
    # `config` writes a file for Compose to read again, so a literal $ is doubled.
    return dict(json.loads(done.stdout.replace("$$", "$"))["services"])


class Project:
    def __init__(self, folder: Path) -> None:
        self.services = services()
        self.processes: dict[str, Replica] = {}
        self._folder = folder
        self._ports: defaultdict[tuple[str, int], int] = defaultdict(free_port)
        self._java = [*_JAVA, "-cp", f"{tool('kafka')}/*"]
        self._topics_script = folder / "kafka-topics.sh"
        java = " ".join(f"'{word}'" for word in self._java)
        self._topics_script.write_text(
            f'#!/bin/sh\nexec {java} org.apache.kafka.tools.TopicCommand "$@"\n'
        )
        self._topics_script.chmod(0o755)

    def address(self, service: str, port: int) -> str:
        return f"127.0.0.1:{self._ports[service, port]}"

    def published(self, port: int) -> str:
        """What stands for this port of localhost."""
        [address] = (
            self.address(name, mapping["target"])
            for name, service in self.services.items()
            for mapping in service.get("ports", [])
            if int(mapping["published"]) == port
        )
        return address

    def up(self, name: str) -> Replica:
        """Starts a service, once those that it depends on are as it needs them."""
        if name in self.processes:
            return self.processes[name]
        service = self.services[name]
        for other, need in service.get("depends_on", {}).items():
            process = self.up(other)
            if need["condition"] == "service_completed_successfully":
                assert process.wait_for_exit() == 0, process.log_tail()
            elif need["condition"] == "service_healthy":
                self.wait_until_healthy(other)
        self._mount(name)
        command = [*self._entry_point(name), *self._command(name, service.get("command") or [])]
        log = self._folder / f"{name}.log"
        process = self.processes[name] = Replica(command, log, self._env(name))
        if service.get("ports"):
            process.address = self.address(name, service["ports"][0]["target"])
        return process

    def wait_until_healthy(self, name: str) -> None:
        form, *words = self.services[name]["healthcheck"]["test"]
        assert form == "CMD", "the image of chh has no shell"
        command = [str(chh_binary()) if w == "chh" else w for w in self._command(name, words)]

        def healthy() -> bool:
            assert self.processes[name].running, self.processes[name].log_tail()
            done = subprocess.run(
                command, env=self._env(name), capture_output=True, timeout=DEADLINE, check=False
            )
            return done.returncode == 0

        wait_for(healthy, f"{name} to be healthy")

    def down(self) -> None:
        for process in self.processes.values():
            process.kill()
        shutil.rmtree(self._folder / "kafka", ignore_errors=True)

    def _entry_point(self, name: str) -> list[str]:
        service = self.services[name]
        if service.get("entrypoint"):
            return list(service["entrypoint"])
        match service["image"].split(":")[0]:
            case "chh":
                return [str(chh_binary())]
            case "netsampler/goflow2":
                return [str(tool("goflow2"))]
            case "prom/prometheus":
                listen = f"--web.listen-address={self.address(name, 9090)}"
                return [str(tool("prometheus") / "prometheus"), listen]
            case "prom/alertmanager":
                return alertmanager_command(self.address(name, 9093))
            case "apache/kafka":
                return self._broker(name)
        raise AssertionError(f"no program stands for {service['image']}")

    def _broker(self, name: str) -> list[str]:
        """As the image does: each KAFKA_ variable is a property, and storage is formatted."""
        file = self._folder / f"{name}.properties"
        lines = (
            f"{key.removeprefix('KAFKA_').lower().replace('_', '.')}={value}\n"
            for key, value in self._env(name).items()
            if key.startswith("KAFKA_")
        )
        file.write_text("".join(lines))
        storage = ["kafka.tools.StorageTool", "format", "-t", "chhComposeTestCluster0"]
        subprocess.run([*self._java, *storage, "-c", file], capture_output=True, check=True)
        return [*self._java, "kafka.Kafka", str(file)]

    def _command(self, name: str, words: list[str]) -> list[str]:
        return [self._translate(name, word) for word in words]

    def _env(self, name: str) -> dict[str, str]:
        variables = self.services[name].get("environment", {})
        translated = {key: self._translate(name, value) for key, value in variables.items()}
        return {"PATH": os.environ["PATH"], "TMPDIR": "/nonexistent", **translated}

    def _mount(self, name: str) -> None:
        for volume in self.services[name].get("volumes", []):
            place = Path(self._translate(name, volume["target"]))
            place.mkdir(parents=True)
            if volume["type"] == "bind":
                for file in Path(volume["source"]).iterdir():
                    # Only Prometheus' files name services; chh's get them from variables.
                    text = file.read_text()
                    if file.suffix == ".yaml":
                        text = self._translate(name, text)
                    (place / file.name).write_text(text)

    def _translate(self, name: str, text: str) -> str:
        def address(found: re.Match[str]) -> str:
            host, port = found[1], int(found[2])
            if host == "localhost":
                return self.published(port)
            host = name if host in ("", "0.0.0.0") else host
            assert host in self.services, f"{name} names {found[0]}, which is no service"
            return self.address(host, port)

        def path(found: re.Match[str]) -> str:
            if found[0] == _TOPICS_SCRIPT:
                return str(self._topics_script)
            targets = (volume["target"] for volume in self.services[name].get("volumes", []))
            # Left as it is, it would be a path on this machine.
            assert any(map(Path(found[0]).is_relative_to, targets)), f"{found[0]} is in no volume"
            return f"{self._folder / name}{found[0]}"

        return _PATH.sub(path, _ADDRESS.sub(address, text))
