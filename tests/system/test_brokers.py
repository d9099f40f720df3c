"""Brokers that go down, damage records or have rules. Each test has a cluster of its own."""

import struct
import time

from harness import NEVER_MS, Cluster, Kafka, exact
from harness.client import finish


def test_broker_restarts_are_waited_out(pipeline_on, tmp_path):
    with Cluster(tmp_path / "kafka", restartable=True) as cluster:
        pipeline = pipeline_on(Kafka(cluster.bootstrap))
        pipeline.add_windows()
        pipeline.configure(kafka={"connect_timeout": "10s"})
        pipeline.create_input()
        replicas = [pipeline.start(), pipeline.start()]
        with pipeline.load():
            pipeline.wait_for_progress()
        # Between transactions, because a lone broker that steps down can drop their markers.
        pipeline.catch_up()
        cluster.brokers[1].terminate()
        cluster.start_broker()
        cluster.wait_until_ready()
        with pipeline.load():
            pipeline.wait_for_progress()
            cluster.brokers[1].kill()
            time.sleep(12)  # an outage longer than every timeout in the configuration
            # Restarting chh would not help, so it must not ask for that.
            assert [replica.get("/healthz")[0] for replica in replicas] == [200, 200]
            cluster.restart_broker()
            pipeline.wait_until_balanced(*replicas)
            pipeline.wait_for_progress()
        pipeline.verify()


def assert_gives_up_its_last_checkpoint(replica):
    assert replica.terminate(timeout=60) == 1
    assert "did not answer in time for a last checkpoint. Nothing is lost" in replica.log()


def test_sigterm_ends_it_while_the_broker_is_down(pipeline_on, tmp_path):
    with Cluster(tmp_path / "kafka", restartable=True) as cluster:
        pipeline = pipeline_on(Kafka(cluster.bootstrap))
        pipeline.add_windows()
        pipeline.create_input()
        pipeline.set_properties(
            {"session.timeout.ms": NEVER_MS, "transaction.timeout.ms": NEVER_MS}
        )
        names = [{"instance_id": name} for name in "ab"]
        # With so long an interval, each has records that only its last checkpoint would commit.
        replicas = [pipeline.start(kafka=name, output={"interval": "1h"}) for name in names]
        pipeline.wait_until_balanced(*replicas)
        with pipeline.load():
            pipeline.wait_for(
                lambda: all(x.metric("chh_checkpoint_age_seconds") > 2 for x in replicas),
                "uncommitted records",
            )
        # One meets a broker that doesn't answer, the other one that refuses connections.
        cluster.brokers[1].freeze()
        assert_gives_up_its_last_checkpoint(replicas[0])
        cluster.brokers[1].kill()
        assert_gives_up_its_last_checkpoint(replicas[1])

        cluster.restart_broker()
        for name in names:
            pipeline.start(kafka=name)
        pipeline.verify()


def test_the_loss_of_one_broker_of_three(pipeline_on, tmp_path):
    with Cluster(tmp_path / "kafka", size=3) as cluster:
        kafka = Kafka(cluster.bootstrap)
        pipeline = pipeline_on(kafka)
        pipeline.add_windows()
        pipeline.create_input(partitions=6)
        replicas = [pipeline.start(), pipeline.start()]
        with pipeline.load():
            pipeline.wait_until_balanced(*replicas)
            pipeline.wait_for_progress()
            [group] = finish(kafka.admin.describe_consumer_groups([pipeline.group]))
            cluster.brokers[group.coordinator.id].kill()
            pipeline.wait_for_progress()
            # A newcomer must manage with the two that are left.
            replicas[0].stop()
            pipeline.wait_until_balanced(replicas[1], pipeline.start())
            pipeline.wait_for_progress()
        pipeline.verify()


def damage_batch(segment, index):
    """Flips a bit among the records of a batch on the broker's disk, and gives its offsets."""
    data, start = segment.read_bytes(), 0
    for _ in range(index):
        start += 12 + struct.unpack_from(">i", data, start + 8)[0]
    first, length = struct.unpack_from(">qi", data, start)
    last = first + struct.unpack_from(">i", data, start + 23)[0]
    # In plain text it hits a digit of an address, so that the record is still valid.
    place = data.find(b'"dst_addr": "', start, start + length)
    place = place + len('"dst_addr": "') if place > 0 else start + length // 2
    with segment.open("r+b") as file:
        file.seek(place)
        file.write(bytes([data[place] ^ 2]))
    return range(first, last + 1)


def test_a_damaged_batch_is_skipped_and_reported(pipeline_on, tmp_path):
    with Cluster(tmp_path / "kafka") as cluster:
        for codec in "none", "zstd":
            pipeline = pipeline_on(Kafka(cluster.bootstrap))
            pipeline.create_input(partitions=1)
            producer = pipeline.kafka.producer({"compression.type": codec, "linger.ms": 1000})
            for _ in range(6):
                pipeline.send_flows(300, producer=producer)
            records = pipeline.records()
            [segment] = (cluster.folder / f"data-1/{pipeline.topic}-0").glob("*.log")
            lost = [damage_batch(segment, index) for index in (1, 4)]
            replica = pipeline.start()

            report = pipeline.catch_up()
            counts = exact.Counts(pipeline.config["queries"]["targets"])
            for record in records:
                if not any(record.offset in batch for batch in lost):
                    counts.add(record.fields)
            assert list(exact.check_report(report, counts)) == []
            assert not report["complete"] and "damaged batch" in " ".join(report["warnings"])
            gaps = [range(gap["from"], gap["to"]) for gap in report["gaps"]]
            assert gaps == lost
            replica.stop()


def test_the_brokers_reason_for_refusing_a_topic_is_passed_on(pipeline_on, tmp_path):
    policy = {"create.topic.policy.class.name": "NamingPolicy"}
    with Cluster(tmp_path / "kafka", properties=policy, plugins=True) as cluster:
        pipeline = pipeline_on(Kafka(cluster.bootstrap))
        pipeline.create_input()
        message = pipeline.refusal(1, output={"topic": "reports-unowned"})
        assert "reports-unowned" in message and "must say which team owns it" in message
        assert "replication_factor" not in message
        message = pipeline.refusal(1, kafka={"replication_factor": 3, "group": "other"})
        assert "only 1 broker" in message and "kafka.replication_factor" in message
