"""The state topic and the group's offsets: large, compacted, blocked, expired or tampered with."""

import random
import time

import msgpack
import pytest
from confluent_kafka import TopicPartition

WAY_OUT = "chh state reset"


def test_a_checkpoint_of_tens_of_megabytes_is_restored_and_never_shrinks(pipeline):
    pipeline.configure(output={"interval": "2s"})
    pipeline.create_input(partitions=1)
    rng = random.Random(1)
    # Random keys, which compression can only halve.
    pipeline.send(
        {"dst_addr": rng.randbytes(400).hex(), "src_addr": rng.randbytes(400).hex()}
        for _ in range(25_000)
    )
    large = {"targets": {"primary_counters": 50_000, "secondary_counters": 50_000}}

    def stored_bytes():
        return sum(len(v) for key, v in pipeline.checkpoints().items() if key.startswith("pane/"))

    # A final report brings a checkpoint with it.
    pipeline.add_windows("1s")
    # The first writes it, the second restores it, and the third has smaller tables configured.
    for queries in large, large, {}:
        finals = len(pipeline.finals("windows"))
        pipeline.send_flows(5000)
        replica = pipeline.start(
            queries=queries, kafka={"properties": {"session.timeout.ms": 60_000}}
        )
        pipeline.catch_up()
        pipeline.wait_for_finals(finals + 1)
        replica.stop()
        assert stored_bytes() // 10**6 in range(20, 200)
    pipeline.start()
    pipeline.send_flows(1000)
    pipeline.verify()


def test_reports_and_checkpoints_larger_than_the_topics_allow(pipeline):
    limit = {"max.message.bytes": 20_000}
    pipeline.kafka.create_topic(pipeline.report_topic, 1, limit)
    pipeline.kafka.create_topic(pipeline.state_topic, 2, {**limit, "cleanup.policy": "compact"})
    pipeline.configure(queries={"targets": {"primary_threshold": 0.001}})
    pipeline.create_input(partitions=2)
    rng = random.Random(1)
    keys = [rng.randbytes(100).hex() for _ in range(400)]
    pipeline.send({"dst_addr": key, "src_addr": key[::-1]} for key in keys * 5)
    pipeline.run_until_caught_up(flows=100)
    pipeline.start()
    pipeline.send_flows(100)
    pipeline.verify()
    report = pipeline.catch_up()
    assert report["parts"] > 10 and len(report["heavy_hitters"]) >= 400


def test_restore_after_compaction_has_run(mixed):
    eager = {"segment.ms": 500, "min.cleanable.dirty.ratio": 0, "delete.retention.ms": 1000}
    mixed.kafka.create_topic(mixed.state_topic, 1, {"cleanup.policy": "compact", **eager})
    replica = mixed.start()
    mixed.send_flows(2000)
    mixed.catch_up()
    [written] = mixed.kafka.end_offsets(mixed.state_topic)

    def survivors():
        return sum(message.offset() < written for message in mixed.kafka.read(mixed.state_topic))

    def compacted(before):
        # The heads are never written again, so they end up in a compacted segment.
        mixed.send_flows(100)
        return survivors() < before

    before = survivors()
    mixed.wait_for(lambda: compacted(before), "the log cleaner")
    replica.stop()
    mixed.run_until_caught_up()
    mixed.kafka.expire_offsets(mixed.group)
    mixed.start()
    mixed.send_flows(1000)
    mixed.verify()


@pytest.mark.parametrize("ending", ["commit", "abort"])
def test_expired_offsets_are_recovered_from_the_state(mixed, ending):
    mixed.run_until_caught_up()
    mixed.send_flows(1000)
    if ending == "abort":
        mixed.start({"CHH_FAULT": "checkpoint.heads_written:kill"}).wait_for_exit()
    mixed.kafka.expire_offsets(mixed.group)
    # If it took itself for a new group, this would make it skip records.
    mixed.start(input={"start": "latest"})
    mixed.verify()


@pytest.mark.parametrize("offsets", ["kept", "expired"])
def test_a_foreign_open_transaction_does_not_hide_newer_state(mixed, offsets):
    replica = mixed.start()
    mixed.send_flows(1000)
    mixed.catch_up()
    stranger = mixed.kafka.producer(
        {"transactional.id": f"stranger-{mixed.group}", "transaction.timeout.ms": 600_000}
    )
    stranger.init_transactions()
    stranger.begin_transaction()
    for partition in range(mixed.kafka.partitions(mixed.state_topic)):
        stranger.produce(mixed.state_topic, b"x", key=b"stranger", partition=partition)
    assert stranger.flush(60) == 0

    mixed.send_flows(1000)
    mixed.wait_until_checkpointed()
    replica.stop()
    # Whoever restores the older checkpoint can no longer make up for it by reading again.
    mixed.kafka.delete_records(mixed.topic)
    if offsets == "expired":
        mixed.kafka.expire_offsets(mixed.group)
    mixed.start()
    mixed.send_flows(1000)
    mixed.wait_for(lambda: mixed.kafka.members(mixed.group), "the successor to join")
    time.sleep(4)  # how long the transaction stays in its way
    stranger.abort_transaction()
    mixed.verify()


@pytest.mark.parametrize("offset", [100, 700], ids=["back", "forward"])
def test_offsets_moved_by_an_operator_are_refused_until_a_reset(pipeline, offset):
    pipeline.create_input(partitions=1)
    pipeline.run_until_caught_up(flows=500)
    pipeline.send_flows(500)
    pipeline.kafka.move_offsets(pipeline.group, [TopicPartition(pipeline.topic, 0, offset)])
    before = pipeline.checkpoints()

    message = pipeline.refusal(1)
    assert all(part in message for part in (WAY_OUT, "500", str(offset)))
    assert pipeline.checkpoints() == before
    assert pipeline.kafka.committed(pipeline.group)[pipeline.topic, 0].offset == offset

    reset = pipeline.command("state", "reset", "--keep-offsets", "--yes")
    assert reset.returncode == 0, reset.stderr
    pipeline.forget_reports()
    pipeline.start()
    pipeline.verify()
    assert pipeline.catch_up()["start_offsets"] == {pipeline.topic: [offset]}


def test_offsets_without_state_are_refused(pipeline):
    pipeline.create_input()
    pipeline.run_until_caught_up()
    pipeline.kafka.delete_topic(pipeline.state_topic)
    assert WAY_OUT in pipeline.refusal(1)
    assert {entry.offset for entry in pipeline.kafka.committed(pipeline.group).values()} == {500}


@pytest.mark.parametrize("policy", ["delete", "compact,delete"])
def test_a_state_topic_that_would_lose_data_is_refused(pipeline, policy):
    pipeline.create_input()
    config = {"cleanup.policy": policy, "retention.ms": 3_600_000}
    pipeline.kafka.create_topic(pipeline.state_topic, 1, config)
    replica = pipeline.start()
    assert replica.wait_for_exit() in (1, 2)
    assert "cleanup.policy" in replica.last_words() and pipeline.state_topic in replica.last_words()
    assert pipeline.state() == {}


def rewrite_state(pipeline, prefix, damage):
    """Makes the state topic again with every record at its old offset, and some damaged."""
    kafka, topic = pipeline.kafka, pipeline.state_topic
    ends = kafka.end_offsets(topic)
    messages = {(m.partition(), m.offset()): (m.key(), m.value()) for m in kafka.read(topic)}
    kafka.delete_topic(topic)
    kafka.create_topic(topic, len(ends), {"cleanup.policy": "compact"})
    producer = kafka.producer()
    for partition, end in enumerate(ends):
        for offset in range(end):
            key, value = messages.get((partition, offset), (b"was-a-transaction-marker", None))
            if value and key.startswith(prefix):
                value = damage(value)
            producer.produce(topic, value, key=key, partition=partition)
    assert producer.flush(60) == 0


def flip_a_bit(value):
    return value[:-5] + bytes([value[-5] ^ 1]) + value[-4:]


def from_version_three(_):
    return msgpack.packb([3, {"laid out": "in some new way"}])


def test_a_faithful_copy_of_the_state_topic_restores(mixed):
    """So the refusals below are due to the damage, not to the copying."""
    mixed.run_until_caught_up()
    rewrite_state(mixed, b"", bytes)
    mixed.start()
    mixed.send_flows(1000)
    mixed.verify()


@pytest.mark.parametrize(
    ("prefix", "damage", "offsets", "words"),
    [
        (b"head/", flip_a_bit, "expired", "corrupt"),
        (b"delta/", flip_a_bit, "kept", "corrupt"),
        (b"pane/", flip_a_bit, "kept", "corrupt"),
        (b"pane/", lambda value: value[: len(value) // 2], "expired", "corrupt"),
        (b"checkpoint", flip_a_bit, "kept", "corrupt"),
        (b"checkpoint", from_version_three, "kept", "version 3"),
    ],
)
def test_a_corrupt_or_newer_checkpoint_stops_it_and_is_left_alone(
    mixed, prefix, damage, offsets, words
):
    replica = mixed.start()
    mixed.send_flows(2000)
    mixed.catch_up()
    mixed.wait_for_finals(3)
    # These end no window, so their delta stays in the topic.
    mixed.send([{}] * 4)
    mixed.wait_until_checkpointed()
    replica.stop()
    rewrite_state(mixed, prefix, damage)
    if offsets == "expired":
        mixed.kafka.expire_offsets(mixed.group)

    def damaged():
        return {k: m.value() for k, m in mixed.state().items() if k.startswith(prefix.decode())}

    before = damaged()
    mixed.send_flows(1000)
    message = mixed.refusal(1)
    assert words in message and WAY_OUT in message
    assert damaged() == before

    reset = mixed.command("state", "reset", "--yes")
    assert reset.returncode == 0, reset.stderr
    mixed.forget_reports()
    mixed.start()
    mixed.verify()
