"""Transactions that end while one of their partitions has no leader.

Kafka 4.4.0 then drops that partition's marker (KAFKA-20734), and the writer's next transaction
decides the records there, rightly or not.
"""

import json
from collections import Counter

from harness import NEVER_MS, Cluster, Kafka

REPORTER, WORKER = "report.final_written", "checkpoint.letters_sent"
# Where the replica is frozen, and which of its topics is on the broker that goes down.
FAULTS = [
    (REPORTER, "reports"),
    (REPORTER, "rows"),
    (REPORTER, "state"),
    (WORKER, "state"),
    (WORKER, "dead"),
]
GARBAGE = [b"garbage"] * 3


class Victim:
    """A pipeline whose replica is frozen in a transaction, just before its commit."""

    def __init__(self, pipeline, point, role, commits):
        self.pipeline, self.point, self.role, self.commits = pipeline, point, role, commits
        kafka, group = pipeline.kafka, pipeline.group
        self.topics = {name: f"{group}-{name}" for name in ("reports", "rows", "state", "dead")}
        kafka.create_topic(pipeline.topic, 1, broker=1)
        for name, topic in self.topics.items():
            policy = {"cleanup.policy": "compact" if name == "state" else "delete"}
            kafka.create_topic(topic, 1, policy, broker=2 if name == role else 1)
        pipeline.add_windows()
        pipeline.configure(
            kafka={"instance_id": "only"},
            output={"rows_topic": self.topics["rows"], "dead_letter_topic": self.topics["dead"]},
        )
        pipeline.set_properties(
            {"session.timeout.ms": NEVER_MS, "transaction.timeout.ms": NEVER_MS}
        )
        pipeline.send_flows(1500)
        pipeline.send(GARBAGE)
        pipeline.send_flows(1500)
        self.replica = pipeline.start({"CHH_FAULT": f"{point}:stop"})

    def has_open_transaction(self, role):
        ends = self.pipeline.kafka.end_offsets
        return ends(self.topics[role], stable=True) < ends(self.topics[role])

    def end_transaction(self):
        pipeline = self.pipeline
        if self.commits:
            # A topic of the same transaction that is on the other broker shows when it has ended.
            others = ["reports", "rows"] if self.point == REPORTER else ["dead", "state"]
            witness = self.topics[next(role for role in others if role != self.role)]
            [end] = pipeline.kafka.end_offsets(witness)
            self.replica.thaw()
            pipeline.wait_for(
                lambda: pipeline.kafka.end_offsets(witness, stable=True) > [end], "the commit"
            )
        self.replica.kill()
        if not self.commits:
            writer = "reporter" if self.point == REPORTER else "worker-only"
            successor = pipeline.kafka.producer({"transactional.id": f"{pipeline.group}-{writer}"})
            successor.init_transactions()

    def verify(self):
        pipeline = self.pipeline
        pipeline.verify()
        rows = [json.loads(row.value()) for row in pipeline.kafka.read(self.topics["rows"])]
        found = Counter(row["window_start"] for row in rows if row["is_final"])
        for final in pipeline.finals("windows"):
            expected = sum(len(hitter["correlated"]) or 1 for hitter in final["heavy_hitters"])
            assert found[final["window"]["start"]] == expected
        letters = [letter.value() for letter in pipeline.kafka.read(self.topics["dead"])]
        assert letters == GARBAGE * 2


def test_nothing_is_repeated_or_lost_when_kafka_drops_a_marker(pipeline_on, tmp_path):
    """One outage serves all cases, because it is the brokers that take the time."""
    single = ["default", "offsets.topic", "transaction.state.log"]
    properties = {f"{name}.replication.factor": 1 for name in single}
    properties |= {"min.insync.replicas": 1, "transaction.state.log.min.isr": 1}
    with Cluster(tmp_path / "kafka", size=2, restartable=True, properties=properties) as cluster:
        kafka = Kafka(cluster.bootstrap)
        for topic in "__consumer_offsets", "__transaction_state":
            kafka.create_topic(topic, 1, {"cleanup.policy": "compact"}, broker=1)
        victims = [
            Victim(pipeline_on(kafka), point, role, commits)
            for point, role in FAULTS
            for commits in (False, True)
        ]
        for victim in victims:
            victim.replica.wait_for_log("fault point reached")

        cluster.brokers[2].terminate()
        for victim in victims:
            victim.end_transaction()
        cluster.start_broker(2)
        cluster.wait_until_ready()

        for victim in victims:
            assert victim.has_open_transaction(victim.role), "this Kafka dropped no marker"
        for victim in victims:
            victim.pipeline.start()
            victim.pipeline.send(GARBAGE)
            victim.pipeline.send_flows(1000)
        for victim in victims:
            print("verifying", victim.point, victim.role, "commit" if victim.commits else "abort")
            victim.verify()
            victim.pipeline.replicas[-1].kill()
