"""Apache Kafka on loopback."""

import shutil
import subprocess
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

from .process import Process, free_port
from .security import Security
from .tools import tool

# These brokers live for minutes and share the cores with what they serve.
_JAVA = ["java", "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData"]

_CONTROLLER = 0
_BROKER_SESSION_SECONDS = 9

_QUICK = {
    "auto.create.topics.enable": "false",
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.num.partitions": 1,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 500,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "log.cleaner.backoff.ms": 500,
    "log.cleaner.dedupe.buffer.size": 8 << 20,
    "log.index.size.max.bytes": 1 << 20,
    # Records with old timestamps must not be deleted in the middle of a test.
    "log.retention.ms": -1,
    "log.segment.delete.delay.ms": 1000,
    "num.network.threads": 2,
    "num.io.threads": 4,
}


class Cluster:
    """Brokers that are also the controllers, unless they are to be `restartable`.

    `bootstrap` is always plain and may do anything. With `plugins`, the brokers can load the
    classes in that folder of the harness.
    """

    def __init__(
        self,
        folder: Path,
        size: int = 1,
        secured: bool = False,
        properties: Mapping[str, object] | None = None,
        restartable: bool = False,
        sasl_listeners: Sequence[str] = (),
        java_options: Sequence[str] = (),
        plugins: bool = False,
    ) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self.security = Security(folder) if secured else None
        self.nodes = range(1, size + 1)
        self._protocols = {"PLAINTEXT": "PLAINTEXT", "CONTROLLER": "PLAINTEXT"}
        self._protocols |= Security.LISTENERS if secured else {}
        self._protocols |= dict.fromkeys(sasl_listeners, "SASL_PLAINTEXT")
        self._addresses = {
            node: {name: f"127.0.0.1:{free_port()}" for name in self._protocols}
            for node in self.nodes
        }
        self._java = [*_JAVA, *java_options, "-cp", f"{tool('kafka')}/*:{folder}/plugins"]
        if plugins:
            sources = (Path(__file__).parent / "plugins").glob("*.java")
            options = ["-proc:none", "-cp", f"{tool('kafka')}/*", "-d", f"{folder}/plugins"]
            subprocess.run([tool("javac"), *options, *sources], check=True)
        self._controllers = [_CONTROLLER] if restartable else list(self.nodes)
        if restartable:
            for addresses in self._addresses.values():
                del addresses["CONTROLLER"]
            self._addresses[_CONTROLLER] = {"CONTROLLER": f"127.0.0.1:{free_port()}"}
        self._extra = dict(properties or {})
        self._starts = 0
        self.brokers: dict[int, Process] = {}

    def __enter__(self) -> Self:
        try:
            self.launch()
            self.wait_until_ready()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def bootstrap(self) -> str:
        return self.address("PLAINTEXT")

    def address(self, listener: str) -> str:
        return ",".join(self._addresses[node][listener] for node in self.nodes)

    def launch(self) -> None:
        for node in sorted(self._addresses):
            lines = (f"{key}={value}\n" for key, value in self._properties(node).items())
            self._file(node).write_text("".join(lines))
            arguments = ["format", "-t", "chhSystemTestCluster0A", "-c", str(self._file(node))]
            if self.security:
                arguments += self.security.format_arguments()
            self._java_tool("kafka.tools.StorageTool", *arguments)
            self.start_broker(node)

    def start_broker(self, node: int = 1) -> None:
        self._starts += 1
        command = [*self._java, "kafka.Kafka", str(self._file(node))]
        self.brokers[node] = Process(command, self.folder / f"broker-{node}.{self._starts}.log")

    def restart_broker(self, node: int = 1) -> None:
        """Kills it if it runs, and starts it once the controller has given it up.

        Back any sooner, Kafka 4.4 leads its partitions for a moment from its old registration.
        It then drops transaction markers, so that aborted records can end up committed.
        """
        assert self._controllers == [_CONTROLLER], "this cluster is not restartable"
        self.brokers[node].kill()
        time.sleep(_BROKER_SESSION_SECONDS + 2)
        self.start_broker(node)
        self.wait_until_ready()

    def wait_until_ready(self) -> None:
        for broker in self.brokers.values():
            broker.wait_for_log("Kafka Server started")

    def close(self) -> None:
        for node, broker in self.brokers.items():
            broker.kill()
            shutil.rmtree(self.folder / f"data-{node}", ignore_errors=True)

    def _file(self, node: int) -> Path:
        return self.folder / f"broker-{node}.properties"

    def _java_tool(self, *arguments: str) -> None:
        done = subprocess.run(
            [*self._java, *arguments], capture_output=True, text=True, check=False
        )
        if done.returncode:
            raise RuntimeError(f"{arguments[0]} failed:\n{done.stdout}{done.stderr}")

    def _properties(self, node: int) -> dict[str, object]:
        size = len(self.nodes)
        listeners = [f"{name}://{address}" for name, address in self._addresses[node].items()]
        voters = (f"{n}@{self._addresses[n]['CONTROLLER']}" for n in self._controllers)
        roles = ["broker"] * (node in self.nodes) + ["controller"] * (node in self._controllers)
        return {
            "node.id": node,
            "process.roles": ",".join(roles),
            "broker.session.timeout.ms": _BROKER_SESSION_SECONDS * 1000,
            "listeners": ",".join(listeners),
            "advertised.listeners": ",".join(listeners),
            "listener.security.protocol.map": ",".join(map(":".join, self._protocols.items())),
            "controller.listener.names": "CONTROLLER",
            "controller.quorum.voters": ",".join(voters),
            "log.dirs": self.folder / f"data-{node}",
            "default.replication.factor": size,
            "offsets.topic.replication.factor": size,
            "transaction.state.log.replication.factor": size,
            "min.insync.replicas": min(size, 2),
            "transaction.state.log.min.isr": min(size, 2),
            **_QUICK,
            **(self.security.broker_properties() if self.security else {}),
            **self._extra,
        }
