"""What all parts share: the programs, the generated inputs, and where figures go."""

import json
import os
import subprocess
import sys
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from harness import ROOT, Kafka, Process, chh_binary, free_port

from .answers import Report
from .series import Schedule

TARGETS = {"primary": "dst_addr", "secondary": "src_addr", "weight": "bytes"}
ONE_QUERY = {"queries": {"targets": TARGETS}}


@dataclass(frozen=True)
class Flows:
    """One seed gives the same events in every format, and more records only add to them."""

    records: int
    format: str = "json"
    flood: bool = False

    @property
    def name(self) -> str:
        return f"{self.format}-{self.records}" + "-flood" * self.flood

    def command(self) -> list[str]:
        options = ["--count", str(self.records), "--format", self.format, "--density", "50000"]
        options += ["--flood-after", "0"] * self.flood
        return [str(chh_binary()), "generate", "flows", *options]


def load_into_cache(path: Path) -> Path:
    """The kernel may have dropped a file since the last round, and its next reader would pay."""
    with path.open("rb", buffering=0) as file:
        buffer = bytearray(1 << 20)
        while file.readinto(buffer):
            pass
    return path


class Bench:
    def __init__(
        self, folder: Path, records: int, rounds: int, brokers: str | None, stack: ExitStack
    ) -> None:
        self.folder = folder
        self.records = records
        self.rounds = rounds
        self.schedule = Schedule()
        self._brokers = brokers
        self._stack = stack
        (folder / "logs").mkdir(parents=True, exist_ok=True)

    @cached_property
    def kafka(self) -> Kafka:
        if self._brokers:
            return Kafka(self._brokers)
        port = free_port()
        command = [str(ROOT / "scripts/kafka"), str(port)]
        broker = Process(command, self.log("broker"), {**os.environ, "TMPDIR": str(self.folder)})
        self._stack.callback(broker.terminate)
        broker.wait_for_log("Kafka is ready")
        return Kafka(f"127.0.0.1:{port}")

    def log(self, name: str) -> Path:
        return self.folder / "logs" / f"{name}.log"

    def config(self, name: str, settings: Mapping[str, Any]) -> Path:
        path = self.folder / "logs" / f"{name}.json"
        path.write_text(json.dumps(settings))
        return path

    def file(self, flows: Flows) -> Path:
        return self.output_of(flows.command(), flows.name)

    def topic(self, flows: Flows, partitions: int = 6) -> str:
        name = f"bench-{flows.name}-{partitions}"
        if name not in self.kafka.admin.list_topics(timeout=30).topics:
            self.kafka.create_topic(name, partitions)
            target = ["--brokers", self.kafka.bootstrap, "--topic", name]
            subprocess.run([*flows.command(), *target], check=True)
            # Or the kernel writes it out in the middle of a measurement.
            os.sync()
        if sum(self.kafka.end_offsets(name)) != flows.records:
            sys.exit(f"error: the topic {name} is incomplete; delete it")
        for segment in self.folder.glob(f"chh-kafka.*/log/{name}-*/*.log"):
            load_into_cache(segment)
        return name

    def exact(self, flows: Flows, name: str, settings: Mapping[str, Any]) -> list[Report]:
        """The true answers, by `chh scan --exact`, which the part `scan` holds against DuckDB."""
        rows = replace(flows, format="csv")
        file, config = self.file(rows), self.config(name, settings)
        command = [str(chh_binary()), "scan", str(file), "--config", str(config)]
        path = self.output_of([*command, "--exact", "--json"], f"exact-{name}-{rows.name}")
        return [json.loads(line) for line in path.read_text().splitlines()]

    def note(self, name: str, **figures: object) -> None:
        rounded = {k: float(f"{v:.4g}") if isinstance(v, float) else v for k, v in figures.items()}
        line = json.dumps({"name": name, **rounded})
        print(line, flush=True)
        with (self.folder / "results.jsonl").open("a") as results:
            print(line, file=results)

    def at_least(self, name: str, value: float, target: float) -> None:
        self.note(name, value=value, at_least=target, met=value >= target)

    def at_most(self, name: str, value: float, target: float) -> None:
        self.note(name, value=value, at_most=target, met=value <= target)

    def output_of(self, command: list[str], name: str) -> Path:
        path, unfinished = self.folder / name, self.folder / f"{name}.partial"
        if not path.exists():
            with unfinished.open("wb") as output:
                subprocess.run(command, stdout=output, check=True)
                os.fsync(output.fileno())
            unfinished.rename(path)
        return path
