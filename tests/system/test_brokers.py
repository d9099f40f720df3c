"""Brokers that go away. Each test has a cluster of its own."""

import time

from harness import NEVER_MS, Cluster, Kafka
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


def test_sigterm_ends_it_while_the_broker_is_away(pipeline_on, tmp_path):
    with Cluster(tmp_path / "kafka", restartable=True) as cluster:
        pipeline = pipeline_on(Kafka(cluster.bootstrap))
        pipeline.add_windows()
        pipeline.create_input()
        pipeline.set_properties(
            {"session.timeout.ms": NEVER_MS, "transaction.timeout.ms": NEVER_MS}
        )
        names = [{"instance_id": name} for name in "ab"]
        replicas = [pipeline.start(kafka=name) for name in names]
        with pipeline.load():
            pipeline.wait_until_balanced(*replicas)
            pipeline.wait_for_progress()
        pipeline.send_flows(1000)
        # One meets a broker that doesn't answer, the other one that refuses connections.
        cluster.brokers[1].freeze()
        assert replicas[0].terminate(timeout=60) in (0, 1)
        cluster.brokers[1].kill()
        assert replicas[1].terminate(timeout=60) in (0, 1)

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
