"""Replicas that come and go under load. None may exit unasked: the fixture sees to that."""

import time

import pytest
from confluent_kafka import TopicPartition
from harness import NEVER_MS


@pytest.fixture
def patient(mixed):
    """No handover may lean on the session timeout."""
    mixed.set_properties({"session.timeout.ms": NEVER_MS})
    return mixed


def test_scaling_from_one_to_four_to_two(patient):
    replicas = []
    with patient.load():
        for size in 1, 4, 2:
            replicas += [patient.start() for _ in range(size - len(replicas))]
            while len(replicas) > size:
                replicas.pop(0).stop()
            patient.wait_until_balanced(*replicas)
            patient.wait_for_progress()
    patient.verify()


def test_rolling_restart(patient):
    replicas = [patient.start() for _ in range(3)]
    with patient.load():
        patient.wait_until_balanced(*replicas)
        for _ in range(6):
            replicas.append(patient.start())
            replicas[-1].wait_for_log("listening")
            replicas.pop(0).stop()
            patient.wait_for_progress()
    patient.verify()


def test_more_replicas_than_partitions(pipeline):
    pipeline.add_windows()
    pipeline.create_input(partitions=1)
    replicas = [pipeline.start() for _ in range(3)]
    with pipeline.load():
        pipeline.wait_for(lambda: len(pipeline.kafka.members(pipeline.group)) == 3, "all to join")
        for replica in replicas:
            pipeline.wait_for(lambda r=replica: r.get("/readyz")[0] == 200, "a spare to be ready")
        while len(replicas) > 1:
            pipeline.wait_until_balanced(*replicas)
            pipeline.wait_for_progress()
            replicas.sort(key=lambda replica: replica.metric("chh_assigned_partitions"))
            replicas.pop().stop()
    pipeline.verify()


def test_a_static_member_comes_back_without_a_rebalance_or_a_timeout(patient):
    patient.set_properties({"transaction.timeout.ms": NEVER_MS})
    replicas = {name: patient.start(kafka={"instance_id": name}) for name in ("a", "b")}
    with patient.load():
        patient.wait_until_balanced(*replicas.values())
        for name, other in ("a", "b"), ("b", "a"):
            patient.wait_for_progress()
            restores = replicas[other].metric("chh_restores_total")
            replicas[name].kill()
            # It dies once more with a transaction open, which its successor must fence.
            fault = {"CHH_FAULT": "checkpoint.offsets_sent:kill"}
            patient.start(fault, kafka={"instance_id": name}).wait_for_exit()
            replicas[name] = patient.start(kafka={"instance_id": name})
            patient.wait_for_progress()
            assert replicas[other].metric("chh_restores_total") == restores
    patient.verify()


@pytest.mark.parametrize(
    "moves", [5, pytest.param(100, marks=[pytest.mark.slow, pytest.mark.timeout(1800)])]
)
def test_partitions_that_move_away_and_back_all_progress(patient, moves):
    home = patient.start()
    with patient.load(200):
        for _ in range(moves):
            away = patient.start()
            patient.wait_until_balanced(home, away)
            away.stop()
            patient.catch_up()
    patient.verify()


def test_a_restore_slower_than_the_poll_interval_settles(mixed):
    mixed.set_properties({"max.poll.interval.ms": 6000})
    mixed.run_until_caught_up()
    slow = {"CHH_FAULT": "restore.begun:sleep8000"}
    with mixed.load():
        mixed.wait_until_balanced(mixed.start(slow), mixed.start(slow))
        mixed.wait_for_progress()
    mixed.verify()


def test_replicas_that_join_while_others_restore(patient):
    patient.configure(
        queries={"targets": {"primary_counters": 20_000, "secondary_counters": 40_000}}
    )
    patient.run_until_caught_up(flows=30_000)
    replicas = []
    with patient.load():
        for _ in range(4):
            replicas.append(patient.start({"CHH_FAULT": "restore.begun:sleep1500"}))
            time.sleep(1)  # the stagger under test
        patient.wait_until_balanced(*replicas)
        patient.wait_for_progress()
    patient.verify()


def test_a_partition_that_moves_on_during_a_restore_is_no_disagreement(patient):
    patient.run_until_caught_up()
    # Without their metadata, so that the next owner reads the state topic.
    offsets = patient.kafka.committed(patient.group).items()
    patient.kafka.move_offsets(patient.group, [TopicPartition(*p, at.offset) for p, at in offsets])
    with patient.load():
        slow = patient.start({"CHH_FAULT": "restore.offsets_read:sleep6000"})
        slow.wait_for_log("fault point reached")
        patient.wait_until_balanced(slow, patient.start())
        patient.wait_for_progress()
    patient.verify()


@pytest.mark.parametrize("change", ["topic added", "partitions added", "topic removed"])
def test_a_returning_static_member_gets_what_it_should_now_read(patient, change):
    """Kafka hands it its old assignment (KAFKA-12759)."""
    other = f"{patient.topic}-2"
    patient.kafka.create_topic(other, 2)
    if change == "topic removed":
        patient.configure(input={"topics": [patient.topic, other]})
    names = [{"instance_id": name} for name in "ab"]
    replicas = [patient.start(kafka=name) for name in names]
    patient.send_flows(1000)
    patient.wait_until_balanced(*replicas)
    patient.catch_up()

    if change == "partitions added":
        for replica in replicas:
            replica.stop()
        patient.grow_input(6)
    else:
        patient.configure(input={"topics": [patient.topic] + [other] * (change == "topic added")})
    for index, name in enumerate(names):
        replicas[index].stop()
        replicas[index] = patient.start(kafka=name)
        patient.wait_for(lambda i=index: replicas[i].get("/readyz")[0] == 200, "readiness")
    patient.wait_until_balanced(*replicas)
    for topic in patient.config["input"]["topics"]:
        patient.send_flows(1000, topic=topic)
    patient.close_windows()
    patient.verify(close=False)
