"""Paced traffic: what the state topic costs, and how soon final reports arrive."""

import json
import random
import statistics
import subprocess
import tempfile
import time
from contextlib import ExitStack, suppress
from datetime import datetime
from pathlib import Path

from confluent_kafka import OFFSET_BEGINNING, TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, ResourceType
from harness import Cluster, Kafka, Process, Replica, chh_binary, wait_for
from harness.client import finish
from harness.receivers import Alertmanager

from .bench import ONE_QUERY, TARGETS, Bench, Flows
from .consumers import FEW, FOUR_QUERIES, HOPPING, MANY, Cost, compare_costs
from .measure import MB, cpu_seconds
from .service import Service

# Records a second, and partitions.
LOADS = ((0, FEW), (1_000, FEW), (100_000, FEW), (100_000, MANY))
QUERIES = {"all": ONE_QUERY, "5m by 1m": {"queries": {"targets": {**TARGETS, **HOPPING}}}}
# Longer than idle_timeout, so that a partition without traffic has gone quiet.
SETTLE_SECONDS = 40
# Two panes, and two of the reporter's checkpoints.
STATE_SECONDS = 120
GRACE, INTERVAL = 10, 5


def partitions(bench: Bench) -> None:
    """Four hopping queries at 100,000 records a second, on 128 partitions and on 6 at once."""
    kafka, rate = bench.kafka, 100_000
    with ExitStack() as stack:
        replicas, topics = [], []
        for count in FEW, MANY:
            topic = f"bench-live-{time.time_ns()}"
            kafka.create_topic(topic, count)
            topics.append(topic)
            stack.callback(kafka.delete_topic, topic)
            service = Service(bench, kafka, topic, FOUR_QUERIES)
            stack.callback(service.delete_topics)
            replicas.append(stack.enter_context(service.start()))
            _wait_for_checkpoint(replicas[-1])
            stack.enter_context(_feed(bench, kafka, topic, rate))
        time.sleep(STATE_SECONDS)
        costs = []
        for count, replica, topic in zip((FEW, MANY), replicas, topics, strict=True):
            sent = sum(kafka.end_offsets(topic))
            records = sent - replica.metric("chh_lag_records")
            assert records > 0.9 * sent, f"only {records} of {sent} records were read"
            written = replica.metric("chh_checkpoint_bytes_total")
            cpu = cpu_seconds(replica.pid) / records * 1e9
            costs.append(Cost(replica.peak_memory() / MB, written / MB, cpu))
            pace = sent / STATE_SECONDS
            bench.note("live", partitions=count, records_per_second=pace, **costs[-1]._asdict())
    compare_costs(bench, "live", *costs)


def state(bench: Bench) -> None:
    """Bytes written to the state topic, restore time, and its size after compaction."""
    with ExitStack() as stack:
        # A broker of its own, whose files can be measured.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=bench.folder)))
        kafka = Kafka(stack.enter_context(Cluster(folder)).bootstrap)
        services: dict[tuple[int, int, str], Service] = {}
        feeds = []
        for rate, count in LOADS:
            topic = f"flows-{rate}-{count}"
            kafka.create_topic(topic, count)
            # Enough to fill the whole-stream sketches, as they are after a while at any rate.
            target = ["--brokers", kafka.bootstrap, "--topic", topic, "--seed", "2"]
            subprocess.run([*Flows(1_000_000).command(), *target], check=True)
            if rate:
                feeds.append(stack.enter_context(_feed(bench, kafka, topic, rate)))
            for window, settings in QUERIES.items():
                start = "latest" if rate and window != "all" else "earliest"
                own = {**settings, "input": {"start": start}}
                services[rate, count, window] = Service(bench, kafka, topic, own)
        replicas = [stack.enter_context(service.start()) for service in services.values()]
        for replica, service in zip(replicas, services.values(), strict=True):
            _wait_for_checkpoint(replica)
            _alter(
                service, {"min.compaction.lag.ms": 3_600_000, "max.compaction.lag.ms": 3_600_000}
            )

        def sizes() -> list[int]:
            return [_size(folder, service.state_topic) for service in services.values()]

        def sent() -> list[int]:
            return [sum(kafka.end_offsets(f"flows-{rate}-{count}")) for rate, count, _ in services]

        time.sleep(SETTLE_SECONDS)
        before, sent_before = sizes(), sent()
        time.sleep(STATE_SECONDS)
        paces = [
            (now - then) / STATE_SECONDS for then, now in zip(sent_before, sent(), strict=True)
        ]
        written = [now - then for then, now in zip(before, sizes(), strict=True)]
        for replica in replicas:
            replica.stop()
        for feed in feeds:
            feed.terminate()
        restores = [_restore_and_compact(service) for service in services.values()]
        compacted: list[int] = []
        while compacted != sizes():
            compacted = sizes()
            time.sleep(5)
        for index, (_, count, window) in enumerate(services):
            bench.note(
                "state",
                records_per_second=paces[index],
                partitions=count,
                window=window,
                mb_per_hour=written[index] / MB * 3600 / STATE_SECONDS,
                compacted_mb=compacted[index] / MB,
                restore_seconds=restores[index],
            )
        bench.at_most("state: MB an hour", max(written) / MB * 3600 / STATE_SECONDS, 200)


def latency(bench: Bench) -> None:
    """From a window's end until a read_committed consumer has its final report."""
    kafka, topic = bench.kafka, f"bench-live-{time.time_ns()}"
    kafka.create_topic(topic, 6)
    # 3 s windows end at every phase of the 5 s interval.
    query = {**TARGETS, "window": "3s"}
    settings = {"input": {"timestamp": "time_ns"}, "queries": {"targets": query}}
    service = Service(bench, kafka, topic, settings)
    delays: list[float] = []
    with service.start() as replica:
        _wait_for_checkpoint(replica)
        consumer = kafka.consumer()
        consumer.assign([TopicPartition(service.report_topic, 0, OFFSET_BEGINNING)])
        with _feed(bench, kafka, topic, 10_000):
            deadline = time.monotonic() + 180
            while len(delays) < 20:
                assert time.monotonic() < deadline, "final reports stopped coming"
                message = consumer.poll(0.1)
                if message and not message.error():
                    report = json.loads(message.value() or b"")
                    if report["final"]:
                        end = datetime.fromisoformat(report["window"]["end"])
                        delays.append(time.time() - end.timestamp())
        consumer.close()
        replica.stop()
    service.delete_topics()
    kafka.delete_topic(topic)
    bench.note("latency", windows=len(delays), least=min(delays), median=statistics.median(delays))
    bench.at_most("latency: most", max(delays), GRACE + INTERVAL + 2)


def alerts(bench: Bench) -> None:
    """From the record that proves an alert until Alertmanager has it, with an interval of 1 s."""
    kafka, topic, rng = bench.kafka, f"bench-live-{time.time_ns()}", random.Random(1)
    kafka.create_topic(topic, 6)
    producer, delays = kafka.producer({"linger.ms": 0}), []
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=bench.folder)))
        alertmanager = stack.enter_context(Alertmanager(folder))
        settings = {
            "output": {"interval": "1s"},
            "queries": {"targets": {**TARGETS, "window": "10s"}},
            "alerts": {"flood": {"when": "rate > 1e11"}},
            "notify": {"oncall": {"alertmanager": alertmanager.url}},
        }
        service = Service(bench, kafka, topic, settings)
        stack.callback(kafka.delete_topic, topic)
        stack.callback(service.delete_topics)
        _wait_for_checkpoint(stack.enter_context(service.start()))
        stack.enter_context(_feed(bench, kafka, topic, 10_000))
        for number in range(30):
            # The records fall on every phase of the interval and of the window.
            time.sleep(rng.random())
            key, sent_at = f"192.0.2.{number}", time.monotonic()
            producer.produce(topic, json.dumps({"dst_addr": key, "bytes": 2 * 10**12}))
            producer.flush()
            while all(alert["labels"]["key"] != key for alert in alertmanager.firing()):
                assert time.monotonic() < sent_at + 60, "the alert did not come"
                time.sleep(0.02)
            delays.append(time.monotonic() - sent_at)
    bench.note("alerts", alerts=len(delays), least=min(delays), median=statistics.median(delays))
    bench.at_most("alerts: most", max(delays), 3)


def _feed(bench: Bench, kafka: Kafka, topic: str, rate: int) -> Process:
    options = ["--brokers", kafka.bootstrap, "--topic", topic, "--rate", str(rate)]
    return Process([chh_binary(), "generate", "flows", *options], bench.log(f"feed-{topic}"))


def _wait_for_checkpoint(replica: Replica) -> None:
    wait_for(lambda: replica.metric("chh_checkpoints_total"), "a checkpoint")


def _restore_and_compact(service: Service) -> float:
    seconds = service.restore_seconds()
    # What the topic's own settings come to in time, now. Only closed segments are compacted.
    eager = {"min.compaction.lag.ms": 0, "max.compaction.lag.ms": 1, "segment.ms": 1}
    _alter(service, {**eager, "delete.retention.ms": 0})
    producer = service.kafka.producer()
    for partition in range(service.kafka.partitions(service.state_topic)):
        producer.produce(service.state_topic, None, b"closes the segment", partition)
    producer.flush()
    return seconds


def _alter(service: Service, settings: dict[str, int]) -> None:
    entries = [
        ConfigEntry(key, str(value), incremental_operation=AlterConfigOpType.SET)
        for key, value in settings.items()
    ]
    topic = ConfigResource(ResourceType.TOPIC, service.state_topic, incremental_configs=entries)
    finish(service.kafka.admin.incremental_alter_configs([topic]))
    wanted = {key: str(value) for key, value in settings.items()}.items()
    wait_for(lambda: wanted <= service.kafka.topic_config(service.state_topic).items(), "settings")


def _size(folder: Path, topic: str) -> int:
    size = 0
    for segment in folder.glob(f"data-*/{topic}-*/*.log"):
        with suppress(FileNotFoundError):
            size += segment.stat().st_size
    return size
