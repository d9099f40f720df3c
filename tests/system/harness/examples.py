"""Runs a file of deploy/examples, and holds its reports against what the test meant to send.

A test says what each message stands for, in `Count`s. Nothing here parses a message, so a field
that chh reads wrongly can't be expected wrongly too.
"""

import os
import random
import tomllib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from . import exact
from .data import START_MS
from .pipeline import Pipeline
from .process import DEADLINE
from .replica import Replica
from .tools import ROOT, chh_binary

FOLDER = ROOT / "deploy/examples"
# Longer than any example's window and grace together.
_CLOSING_MS = START_MS + 86_400_000


class Count(NamedTuple):
    query: str
    primary: object
    secondary: object
    weight: int = 1
    # Where it differs from the time of the message.
    time_ms: int | None = None


class Sent(NamedTuple):
    value: bytes | None
    counts: Sequence[Count] = ()
    invalid: int = 0
    headers: Any = None


class Draw(random.Random):
    def skewed(self) -> int:
        """From 1 to 250: a few numbers are heavy, and most are rare."""
        return int(self.paretovariate(0.7)) % 250 + 1

    def chance(self, share: float) -> bool:
        return self.random() < share


class Example:
    def __init__(self, pipeline: Pipeline, name: str) -> None:
        self.pipeline = pipeline
        self.file = FOLDER / f"{name}.toml"
        config = tomllib.loads(self.file.read_text())
        self.queries: dict[str, dict[str, Any]] = config["queries"]
        self._has_timestamp = "timestamp" in config["input"]
        self._producer = pipeline.kafka.producer()
        self._counts: list[Count] = []
        self._invalid = self._messages = 0
        pipeline.create_input(partitions=2)

    def start(self, env: Mapping[str, str] | None = None, brokers: str | None = None) -> Replica:
        """With the example's file as it is; only names and addresses are the test's."""
        pipeline = self.pipeline
        command = [str(chh_binary()), "run", "--config", str(self.file)]
        command += ["--brokers", brokers or pipeline.kafka.bootstrap, "--group", pipeline.group]
        command += ["--topic", pipeline.topic, "--report-topic", pipeline.report_topic]
        settings = {
            "PATH": os.environ["PATH"],
            "CHH_HTTP__LISTEN": "127.0.0.1:0",
            "CHH_LOG__FORMAT": "json",
            "CHH_OUTPUT__INTERVAL": "300ms",
            # So that no stall of the machine makes a record late.
            "CHH_INPUT__IDLE_TIMEOUT": "1h",
        }
        log = pipeline.folder / f"chh-{len(pipeline.replicas) + 1}.log"
        pipeline.replicas.append(Replica(command, log, {**settings, **(env or {})}))
        return pipeline.replicas[-1]

    def send(self, time_ms: int, sent: Sent) -> None:
        """Kafka's own timestamp is `time_ms` only if the example relies on it."""
        self._producer.produce(
            self.pipeline.topic,
            sent.value,
            partition=self._messages % 2,
            timestamp=0 if self._has_timestamp else time_ms,
            headers=sent.headers,
        )
        self._messages += 1
        self._invalid += sent.invalid
        self._counts += (count._replace(time_ms=count.time_ms or time_ms) for count in sent.counts)

    def play(self, make: Any, messages: int = 1500, seed: int = 1) -> None:
        """Sends `make(draw, time_ms)` for a stretch of time that is three windows long."""
        draw = Draw(seed)
        longest = max(exact.duration_ms(query["window"]) for query in self.queries.values())
        start = max((count.time_ms or 0 for count in self._counts), default=START_MS + 1234)
        for index in range(messages):
            time_ms = start + index * 3 * longest // messages
            self.send(time_ms, make(draw, time_ms))
        self.flush()

    def flush(self) -> None:
        assert self._producer.flush(DEADLINE) == 0

    def verify(self, make: Any) -> None:
        """Closes the windows with messages of a later day, and checks every report on them."""
        counts = list(self._counts)
        draw = Draw(0)
        # They must be the majority of each partition's last thousand records.
        for _ in range(2500):
            if (sent := make(draw, _CLOSING_MS)).counts and not sent.invalid:
                self.send(_CLOSING_MS, sent)
        self.flush()
        for name in self.queries:
            self._verify(name, [count for count in counts if count.query == name])

    def _verify(self, name: str, counts: Sequence[Count]) -> None:
        pipeline = self.pipeline
        query = {**WEIGHED, "window": self.queries[name]["window"]}
        records = (exact.Record("", 0, 0, c.time_ms, c._asdict()) for c in counts)
        windows = exact.count_windows(query, records)
        pipeline.wait_for(
            lambda: any(exact.window_start(r) >= max(windows) for r in pipeline.finals(name)),
            f"the last final report of {name}",
        )
        reports = [r for r in pipeline.reports(name) if exact.window_start(r) <= max(windows)]
        assert list(exact.check_windows(query, reports, windows)) == []
        last = pipeline.finals(name)[-1]
        assert (last["ignored"]["invalid"], last["ignored"]["late"]) == (self._invalid, 0)
        assert all(self._invalid and "are invalid" in text for text in last["warnings"])
        assert any(hitter["correlated"] for r in reports for hitter in r["heavy_hitters"])


# The query that counts `Count`s.
WEIGHED = {"primary": "primary", "secondary": "secondary", "weight": "weight"}
