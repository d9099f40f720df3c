"""The tests' own view of a cluster, through Confluent's Python client."""

import logging
from collections.abc import Iterable, Mapping
from concurrent.futures import Future
from typing import Any

from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    ConsumerGroupTopicPartitions,
    IsolationLevel,
    KafkaError,
    KafkaException,
    Message,
    Producer,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, ConfigResource, OffsetSpec, ResourceType
from confluent_kafka.cimpl import NewPartitions, NewTopic

from .process import DEADLINE, wait_for

# Tests stop brokers on purpose, and the clients' complaints would bury chh's own.
_QUIET = logging.getLogger("harness.librdkafka")
_QUIET.disabled = True


def finish(futures: Mapping[Any, Future[Any]]) -> list[Any]:
    return [future.result(DEADLINE) for future in futures.values()]


class Kafka:
    def __init__(self, bootstrap: str) -> None:
        self.bootstrap = bootstrap
        self.properties: dict[str, Any] = {
            "bootstrap.servers": bootstrap,
            "reconnect.backoff.max.ms": 500,
            # On a broker that allows it, asking about a missing topic would create it.
            "allow.auto.create.topics": False,
            "logger": _QUIET,
        }
        self.admin = AdminClient(self.properties)

    def producer(self, properties: Mapping[str, Any] | None = None) -> Producer:
        return Producer({**self.properties, "enable.idempotence": True, **(properties or {})})

    def consumer(self, properties: Mapping[str, Any] | None = None) -> Consumer:
        defaults = {
            "group.id": "harness",
            "enable.auto.commit": False,
            "auto.offset.reset": "earliest",
            "isolation.level": "read_committed",
            "fetch.wait.max.ms": 100,
            "fetch.queue.backoff.ms": 10,
        }
        return Consumer({**self.properties, **defaults, **(properties or {})})

    def partitions(self, topic: str) -> int:
        """0 for a topic that doesn't exist."""
        return len(self.admin.list_topics(topic, timeout=DEADLINE).topics[topic].partitions)

    def create_topic(
        self,
        topic: str,
        partitions: int = 1,
        config: Mapping[str, object] | None = None,
        broker: int | None = None,
    ) -> None:
        """With `broker`, the topic is on that one alone."""
        settings = {key: str(value) for key, value in (config or {}).items()}
        place: dict[str, Any] = {"replica_assignment": [[broker]] * partitions} if broker else {}
        finish(self.admin.create_topics([NewTopic(topic, partitions, config=settings, **place)]))
        self._wait_for_leaders(topic, partitions)

    def grow_topic(self, topic: str, partitions: int) -> None:
        finish(self.admin.create_partitions([NewPartitions(topic, partitions)]))
        self._wait_for_leaders(topic, partitions)

    def delete_topic(self, topic: str) -> None:
        finish(self.admin.delete_topics([topic]))
        wait_for(lambda: not self.partitions(topic), f"the deletion of {topic}")

    def topic_config(self, topic: str) -> dict[str, str]:
        [entries] = finish(self.admin.describe_configs([ConfigResource(ResourceType.TOPIC, topic)]))
        return {name: entry.value for name, entry in entries.items()}

    def end_offsets(self, topic: str, stable: bool = False) -> list[int]:
        """By partition. With `stable`, short of any open transaction."""
        level = IsolationLevel.READ_COMMITTED if stable else IsolationLevel.READ_UNCOMMITTED

        def ask() -> list[list[int]] | None:
            try:
                wanted = {
                    TopicPartition(topic, partition): OffsetSpec.latest()
                    for partition in range(self.partitions(topic))
                }
                if not wanted:
                    return [[]]
                futures = self.admin.list_offsets(wanted, isolation_level=level, request_timeout=10)
                found = {key.partition: value.result().offset for key, value in futures.items()}
            except KafkaException:
                return None  # a leader is being elected
            return [[offset for _, offset in sorted(found.items())]]

        return wait_for(ask, f"the end offsets of {topic}")[0]

    def committed(self, group: str) -> dict[tuple[str, int], TopicPartition]:
        request = [ConsumerGroupTopicPartitions(group)]
        [answer] = finish(self.admin.list_consumer_group_offsets(request))
        return {(entry.topic, entry.partition): entry for entry in answer.topic_partitions}

    def members(self, group: str) -> list[Any]:
        [description] = finish(self.admin.describe_consumer_groups([group]))
        return list(description.members)

    def move_offsets(self, group: str, offsets: Iterable[TopicPartition]) -> None:
        request = [ConsumerGroupTopicPartitions(group, list(offsets))]
        [answer] = finish(self.admin.alter_consumer_group_offsets(request))
        assert not any(entry.error for entry in answer.topic_partitions), answer.topic_partitions

    def expire_offsets(self, group: str) -> None:
        """Does what the broker does to a group that has been empty for a week."""
        wait_for(lambda: not self.members(group), f"{group} to be empty")
        finish(self.admin.delete_consumer_groups([group]))

    def delete_records(self, topic: str) -> None:
        """Does what retention does, to all that the topic holds."""
        ends = enumerate(self.end_offsets(topic))
        finish(self.admin.delete_records([TopicPartition(topic, p, end) for p, end in ends]))

    def read(self, topic: str) -> list[Message]:
        """Every committed message that the topic holds now."""
        tail = Tail(self, topic)
        try:
            return tail.read()
        finally:
            tail.close()

    def _wait_for_leaders(self, topic: str, partitions: int) -> None:
        wait_for(lambda: len(self.end_offsets(topic)) == partitions, f"the leaders of {topic}")


class Tail:
    """Follows a topic from its beginning as a read_committed reader; it needn't exist yet."""

    def __init__(self, kafka: Kafka, topic: str) -> None:
        self._kafka = kafka
        self._topic = topic
        self._consumer = kafka.consumer({"enable.partition.eof": True})
        self._positions: list[int] = []

    def read(self) -> list[Message]:
        """The messages committed since the last call."""
        ends = self._kafka.end_offsets(self._topic, stable=True)
        added = range(len(self._positions), len(ends))
        if added:
            self._consumer.list_topics(self._topic, timeout=DEADLINE)
            self._consumer.incremental_assign(
                [TopicPartition(self._topic, partition, OFFSET_BEGINNING) for partition in added]
            )
            self._positions += [0] * len(added)
        messages: list[Message] = []

        def caught_up() -> bool:
            while any(at < end for at, end in zip(self._positions, ends, strict=False)):
                batch = self._consumer.consume(10000, 0.02)
                if not batch:
                    return False
                messages.extend(message for message in batch if self._advance(message))
            return True

        wait_for(caught_up, f"the end of {self._topic}")
        return messages

    def close(self) -> None:
        self._consumer.close()

    def _advance(self, message: Message) -> bool:
        error, partition, offset = message.error(), message.partition(), message.offset()
        if error and error.code() != KafkaError._PARTITION_EOF:
            return False
        assert partition is not None and offset is not None
        self._positions[partition] = offset if error else offset + 1
        return not error
