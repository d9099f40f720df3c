"""`chh run` with default settings, in a group of its own."""

import itertools
import json
import re
import secrets
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from harness import Kafka, Replica, chh_binary, wait_for

from .answers import Report
from .bench import Bench
from .measure import Result, follow, peak_mb

_LAG = re.compile(r"^chh_lag_records\{.*\} (\d+)$", re.MULTILINE)


class Service:
    def __init__(self, bench: Bench, kafka: Kafka, topic: str, settings: Mapping[str, Any]) -> None:
        self.kafka = kafka
        self.group = f"bench-{secrets.token_hex(4)}"
        self.state_topic = f"{self.group}-state"
        self.report_topic = f"{self.group}-reports"
        self._partitions = kafka.partitions(topic)
        self._logs = (bench.log(f"{self.group}-{number}") for number in itertools.count())
        own = {
            "kafka": {"brokers": kafka.bootstrap, "group": self.group, **settings.get("kafka", {})},
            "input": {"topics": [topic], **settings.get("input", {})},
            "output": {"topic": self.report_topic, **settings.get("output", {})},
            "http": {"listen": "127.0.0.1:0"},
            "log": {"format": "json"},
        }
        self._config = bench.config(self.group, {**settings, **own})

    def start(self, binary: Path | None = None) -> Replica:
        return Replica([binary or chh_binary(), "run", "--config", self._config], next(self._logs))

    def catch_up(self, replicas: Sequence[Replica], records: int) -> Result:
        def read() -> int:
            # A full parse of the metrics would take a noticeable share of a core.
            lags = [lag for replica in replicas for lag in _LAG.findall(replica.get("/metrics")[1])]
            return records - sum(map(int, lags)) if len(lags) == self._partitions else 0

        result = follow(replicas, read, records)
        wait_for(lambda: self._has_reported(records), "a report on all the records")
        result.peak_mb = peak_mb(replicas)
        return result

    def reports(self) -> list[Report]:
        return [json.loads(m.value() or b"") for m in self.kafka.read(self.report_topic)]

    def restore_seconds(self) -> float:
        """Starts a replica, and gives the time it took to load all partitions once assigned."""
        with self.start() as replica:
            wait_for(lambda: replica.metric("chh_restores_total") >= self._partitions, "a restore")
            seconds = replica.metric("chh_restore_duration_seconds_sum")
            replica.stop()
        return seconds

    def delete_topics(self) -> None:
        self.kafka.delete_topic(self.state_topic)
        self.kafka.delete_topic(self.report_topic)

    def _has_reported(self, records: int) -> bool:
        offsets = (report["offsets"].values() for report in self.reports())
        return any(sum(n or 0 for topic in each for n in topic) == records for each in offsets)
