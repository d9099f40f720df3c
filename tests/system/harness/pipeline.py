"""One deployment of chh under test: its topics, its configuration and its processes."""

import contextlib
import itertools
import json
import os
import subprocess
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from confluent_kafka import KafkaError, Message, Producer

from . import exact
from .client import Kafka, Tail
from .data import Fields, endless_flows
from .exact import Record, Report
from .process import DEADLINE, wait_for
from .replica import Replica
from .tools import chh_binary

T = TypeVar("T")

# A timeout beyond every deadline: a test that passes with it did not wait for it.
NEVER_MS = 290_000

TARGETS = {
    "primary": "dst_addr",
    "secondary": "src_addr",
    "primary_threshold": 0.02,
    "secondary_threshold": 0.1,
}


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `changes` laid over it, table by table. None removes a key."""
    result = dict(base)
    for key, value in changes.items():
        if value is None:
            result.pop(key, None)
        elif isinstance(value, Mapping):
            result[key] = merged(result.get(key, {}), value)
        else:
            result[key] = value
    return result


class Pipeline:
    """Its names are unique, so any number can share a broker."""

    def __init__(self, kafka: Kafka, folder: Path) -> None:
        self.kafka = kafka
        self.folder = folder
        self.group = f"t{uuid.uuid4().hex[:8]}"
        self.topic = f"{self.group}-input"
        self.state_topic = f"{self.group}-state"
        self.report_topic = f"{self.group}-reports"
        self.config: dict[str, Any] = {
            "kafka": {
                "brokers": kafka.bootstrap,
                "group": self.group,
                "properties": {"session.timeout.ms": 6000},
            },
            "input": {"topics": [self.topic]},
            "output": {"topic": self.report_topic, "interval": "300ms"},
            "http": {"listen": "127.0.0.1:0"},
            "log": {"format": "json", "level": "debug"},
            "queries": {"targets": dict(TARGETS)},
        }
        self.replicas: list[Replica] = []
        self.flows = endless_flows()
        self._producer = kafka.producer({"message.max.bytes": 64 << 20})
        self._turn = itertools.count()
        self._files = itertools.count(1)
        self._tails: dict[str, Tail] = {}
        self._records: list[Record] = []
        self._messages: list[Report] = []

    def configure(self, **tables: Mapping[str, Any]) -> None:
        """Changes the configuration of the processes started from now on."""
        self.config = merged(self.config, tables)

    def create_input(self, partitions: int = 4, config: Mapping[str, object] | None = None) -> None:
        self.kafka.create_topic(self.topic, partitions, config)

    def grow_input(self, partitions: int) -> None:
        self.kafka.grow_topic(self.topic, partitions)
        # Otherwise the producer would hear of them in five minutes.
        self._producer.list_topics(self.topic, timeout=DEADLINE)

    def add_windows(self, window: str = "5s", **input_settings: object) -> None:
        """Adds the query "windows". Unless told otherwise no partition ever counts as idle, so
        no delay can make a record late."""
        defaults = {"timestamp": "time_ms", "grace": "1s", "idle_timeout": "1h"}
        query = {**TARGETS, "weight": "bytes", "window": window}
        self.configure(input={**defaults, **input_settings}, queries={"windows": query})

    def set_properties(self, properties: Mapping[str, object]) -> None:
        self.configure(kafka={"properties": properties})

    # Processes

    def start(
        self,
        env: Mapping[str, str] | None = None,
        binary: Path | None = None,
        **tables: Mapping[str, Any],
    ) -> Replica:
        """Starts `chh run`, with `tables` laid over the configuration, and doesn't wait."""
        command = [str(binary or chh_binary()), "run", "--config", str(self.write_config(**tables))]
        log = self.folder / f"chh-{len(self.replicas) + 1}.log"
        self.replicas.append(Replica(command, log, _environment(env)))
        return self.replicas[-1]

    def refusal(self, status: int, **tables: Mapping[str, Any]) -> str:
        """Starts a replica that must end by itself with `status`, and gives its last words."""
        replica = self.start(None, None, **tables)
        assert replica.wait_for_exit() == status, replica.log_tail(5)
        return replica.last_words()

    def run_until_caught_up(self, flows: int = 2000) -> None:
        """Leaves a checkpoint of that many more flows, and no process."""
        replica = self.start()
        self.send_flows(flows)
        self.catch_up()
        replica.stop()

    def command(
        self,
        *arguments: str,
        stdin: str = "",
        env: Mapping[str, str] | None = None,
        **tables: Mapping[str, Any],
    ) -> subprocess.CompletedProcess[str]:
        """Runs another chh command with this configuration, to its end."""
        return subprocess.run(
            [chh_binary(), *arguments, "--config", self.write_config(**tables)],
            input=stdin,
            env=_environment(env),
            capture_output=True,
            text=True,
            timeout=DEADLINE,
            check=False,
        )

    def write_config(self, **tables: Mapping[str, Any]) -> Path:
        path = self.folder / f"config-{next(self._files)}.json"
        path.write_text(json.dumps(merged(self.config, tables), default=str))
        return path

    def wait_for(
        self, condition: Callable[[], T | None], what: str, timeout: float = DEADLINE
    ) -> T:
        """Like the plain `wait_for`, but gives up as soon as a replica ends unasked."""

        def checked() -> T | None:
            self.assert_no_exits()
            return condition()

        return wait_for(checked, what, timeout)

    def assert_no_exits(self) -> None:
        for replica in self.replicas:
            assert replica.running or replica.may_exit, (
                f"{replica.log_path.stem} exited with {replica.status}:\n{replica.log_tail(5)}"
            )

    def wait_until_balanced(self, *replicas: Replica) -> None:
        """Until these replicas own all partitions between them, in nearly equal numbers."""
        partitions = sum(map(self.kafka.partitions, self.config["input"]["topics"]))

        def balanced() -> bool:
            owned = [replica.metric("chh_assigned_partitions") for replica in replicas]
            return sum(owned) == partitions and max(owned) - min(owned) <= 1

        self.wait_for(balanced, f"{len(replicas)} replicas to share {partitions} partitions")

    def reporter(self, *replicas: Replica) -> Replica:
        def elected() -> Replica | None:
            claimants = [replica for replica in replicas if replica.metric("chh_reporter")]
            return claimants[0] if len(claimants) == 1 else None

        return self.wait_for(elected, "a single reporter")

    # Input

    def send(
        self,
        records: Iterable[Fields | bytes | None],
        key: str | None = None,
        partitions: Sequence[int] | None = None,
        topic: str | None = None,
        producer: Producer | None = None,
        **options: Any,
    ) -> None:
        """Writes records, keyed by the field `key` or else dealt out to `partitions` in turn."""
        topic = topic or self.topic
        producer = self._producer if producer is None else producer
        partitions = partitions or range(self.kafka.partitions(topic))
        errors: list[KafkaError] = []

        def delivered(error: KafkaError | None, _: Message) -> None:
            if error:
                errors.append(error)

        for record in records:
            if key and isinstance(record, dict):
                options["key"] = str(record.get(key, ""))
            else:
                options["partition"] = partitions[next(self._turn) % len(partitions)]
            value = json.dumps(record).encode() if isinstance(record, dict) else record
            while len(producer) > 50_000:
                producer.poll(0.05)
            producer.produce(topic, value, on_delivery=delivered, **options)
        assert producer.flush(DEADLINE) == 0 and not errors, f"could not produce: {errors[:1]}"

    def send_flows(self, count: int, **options: Any) -> None:
        """Sends the next records of one endless stream, whose event time only goes forward."""
        self.send(itertools.islice(self.flows, count), **options)

    @contextlib.contextmanager
    def load(self, per_second: int = 500) -> Iterator[None]:
        """Sends flows in the background while the block runs."""
        done = threading.Event()
        partitions = range(self.kafka.partitions(self.topic))
        failures: list[BaseException] = []

        def run() -> None:
            try:
                due = time.monotonic()
                while not done.wait(due - time.monotonic()):
                    # After a stall it catches up, but by a second's records at most.
                    due = max(due + 0.1, time.monotonic() - 1)
                    self.send_flows(per_second // 10, partitions=partitions)
            except BaseException as failure:
                failures.append(failure)

        thread = threading.Thread(target=run, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join(DEADLINE)
        if failures:
            raise failures[0]

    def close_windows(self) -> None:
        """Moves every partition's stream time to now, with enough records to be the majority of
        its last thousand. No query counts them."""
        record = {self.config["input"].get("timestamp", "time_ms"): int(time.time() * 1000)}
        for topic in self.config["input"]["topics"]:
            self.send([record] * 600 * self.kafka.partitions(topic), topic=topic)

    def records(self) -> list[Record]:
        """The committed input, read back from Kafka."""
        field = self.config["input"].get("timestamp")
        for topic in self.config["input"]["topics"]:
            self._records += (_record(topic, message, field) for message in self._read(topic))
        return self._records

    # State

    def state(self) -> dict[str, Message]:
        """By key, what compaction would leave of the state topic."""
        newest = {(m.key() or b"").decode(): m for m in self.kafka.read(self.state_topic)}
        return {key: message for key, message in newest.items() if message.value() is not None}

    def checkpoints(self) -> dict[str, bytes | None]:
        return {key: message.value() for key, message in self.state().items()}

    def wait_until_checkpointed(self, timeout: float = DEADLINE) -> None:
        """Until the group's offsets cover all that has been sent."""
        last = exact.last_offsets(self.records())

        def covered() -> bool:
            done = self.kafka.committed(self.group)
            return all(place in done and done[place].offset > last[place] for place in last)

        self.wait_for(covered, "a checkpoint of all input", timeout)

    # Output

    def messages(self) -> list[Report]:
        """What a read_committed reader of the report topic has seen so far."""
        self._messages += (json.loads(m.value() or b"") for m in self._read(self.report_topic))
        return self._messages

    def forget_reports(self) -> None:
        """After a reset: what has been reported so far no longer counts."""
        self.messages().clear()

    def reports(self, query: str = "targets") -> list[Report]:
        return exact.join_parts(m for m in self.messages() if m["query"] == query)

    def finals(self, query: str = "targets") -> list[Report]:
        return [report for report in self.reports(query) if report["final"]]

    def wait_for_report(
        self, condition: Callable[[Report], object] = bool, query: str = "targets"
    ) -> Report:
        """Until the newest report meets the condition."""

        def newest() -> Report | None:
            return next(filter(condition, self.reports(query)[-1:]), None)

        return self.wait_for(newest, f"a fitting report of {query}")

    def catch_up(self, query: str = "targets") -> Report:
        """Until a whole-stream report covers all that has been sent."""
        last = exact.last_offsets(self.records())
        return self.wait_for_report(lambda report: exact.covers(report, last), query)

    def wait_for_progress(self) -> None:
        """Under load: until every query has reported on what was sent up to now."""
        finals = {name: len(self.finals(name)) for name in self.config["queries"]}
        for name, query in self.config["queries"].items():
            if exact.is_windowed(query):
                self.wait_for_finals(finals[name] + 1, name)
            else:
                self.catch_up(name)

    def wait_for_finals(self, count: int, query: str = "windows") -> None:
        self.wait_for(lambda: len(self.finals(query)) >= count, f"{count} final reports")

    def verify(
        self, *names: str, close: bool = True, records: Sequence[Record] | None = None
    ) -> None:
        """Waits for the reports on all input, and holds every one against exact counts.

        With a windowed query this comes last: unless `close` is false, it closes all windows.
        """
        queries = {name: self.config["queries"][name] for name in names or self.config["queries"]}
        if close and any(map(exact.is_windowed, queries.values())):
            self.close_windows()
        records = self.records() if records is None else records
        faults = []
        for name, query in queries.items():
            faults += [f"{name}: {fault}" for fault in self._check(name, query, records)]
            newest = self.reports(name)[-1]
            for key in query.keys() & newest.keys() - {"window"}:
                if newest[key] != query[key]:
                    faults.append(f"{name}: {key} is {newest[key]}, not {query[key]}")
        assert not faults, "\n".join([f"{len(faults)} violations:", *faults[:20]])

    def close(self) -> None:
        for replica in self.replicas:
            replica.kill()
        for tail in self._tails.values():
            tail.close()
        self._producer.purge()

    def _check(self, name: str, query: exact.Query, records: Sequence[Record]) -> Iterator[str]:
        if not exact.is_windowed(query):
            last = exact.last_offsets(records)
            self.wait_for_report(lambda report: exact.covers(report, last), name)
            return exact.check_stream(query, self.reports(name), records)
        windows = exact.count_windows(query, records)
        end = max(windows)
        self.wait_for(
            lambda: any(exact.window_start(final) >= end for final in self.finals(name)[-1:]),
            f"the last final report of {name}",
        )
        return exact.check_windows(query, self.reports(name), windows)

    def _read(self, topic: str) -> list[Message]:
        if topic not in self._tails:
            self._tails[topic] = Tail(self.kafka, topic)
        return self._tails[topic].read()


def _environment(extra: Mapping[str, str] | None) -> dict[str, str]:
    """Without the developer's settings, credentials and proxies."""
    hidden = ("CHH_", "RUST_", "AWS_", "GCE_", "KRB5", "HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY")
    inherited = {k: v for k, v in os.environ.items() if not k.upper().startswith(hidden)}
    return {**inherited, **(extra or {})}


def _record(topic: str, message: Message, time_field: str | None) -> Record:
    try:
        fields = json.loads(message.value() or b"")
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict):
        fields = {}
    try:
        time_ms = exact.epoch_ms(fields[time_field]) if time_field else message.timestamp()[1]
    except (KeyError, TypeError, ValueError):
        time_ms = None
    return Record(topic, message.partition() or 0, message.offset() or 0, time_ms, fields)
