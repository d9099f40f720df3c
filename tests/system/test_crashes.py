"""Processes that die or freeze, at random and at each step of a transaction."""

import random
import signal
import time

import pytest
from harness import NEVER_MS

CHECKPOINT_STEPS = ["begun", "sketches_written", "heads_written", "offsets_sent", "committed"]
POINTS = [f"checkpoint.{step}" for step in CHECKPOINT_STEPS]
POINTS += [f"report.{step}" for step in ("begun", "written", "committed")]


def start_until_fault(pipeline, point, action):
    """The third time, so that there is earlier state to damage."""
    victim = pipeline.start({"CHH_FAULT": f"{point}:{action}:3"})
    victim.may_exit = action == "kill"
    victim.wait_for_log("fault point reached")
    return victim


@pytest.mark.parametrize("point", POINTS)
def test_kill_at_each_step_of_a_transaction(mixed, point):
    with mixed.load():
        assert start_until_fault(mixed, point, "kill").wait_for_exit() == -signal.SIGKILL
        mixed.start()
        mixed.wait_for_progress()
    mixed.verify()


def test_kill_during_a_restore(mixed):
    mixed.run_until_caught_up()
    assert mixed.start({"CHH_FAULT": "restore.begun:kill"}).wait_for_exit() == -signal.SIGKILL
    mixed.start()
    mixed.send_flows(2000)
    mixed.verify()


def test_kills_of_workers_and_reporters_at_random_moments(mixed):
    rng = random.Random(5)
    replicas = [mixed.start(), mixed.start()]
    with mixed.load():
        for kill_the_reporter in True, False, True, False:
            mixed.wait_for_progress()
            reporter = mixed.reporter(*replicas)
            [victim] = [r for r in replicas if (r is reporter) == kill_the_reporter]
            time.sleep(rng.random())
            victim.kill()
            replicas[replicas.index(victim)] = mixed.start()
    mixed.verify()


@pytest.mark.parametrize("point", [point for point in POINTS if "committed" not in point])
def test_a_zombie_overwrites_nothing_and_rejoins(mixed, point):
    with mixed.load():
        zombie = start_until_fault(mixed, point, "stop")
        next_owner = mixed.start()
        mixed.reporter(next_owner)
        mixed.wait_for_progress()
        zombie.thaw()
        mixed.wait_until_balanced(zombie, next_owner)
        mixed.wait_for_progress()
        # Whatever the zombie wrote or remembered would now show.
        next_owner.stop()
        mixed.wait_for_progress()
    mixed.verify()


@pytest.mark.parametrize("point", ["checkpoint.heads_written", "report.written"])
def test_a_zombie_whose_transaction_is_still_open_is_fenced(mixed, point):
    """No timeout helps here: only the group's generation or the producer's epoch can."""
    mixed.set_properties({"transaction.timeout.ms": NEVER_MS})
    with mixed.load():
        zombie = start_until_fault(mixed, point, "stop")
        [old] = mixed.kafka.members(mixed.group)
        next_owner = mixed.start()

        def replaced():
            members = mixed.kafka.members(mixed.group)
            return [
                m.member_id != old.member_id and bool(m.assignment.topic_partitions)
                for m in members
            ] == [True]

        mixed.wait_for(replaced, "the next owner to take over")
        zombie.thaw()
        mixed.wait_until_balanced(zombie, next_owner)
        mixed.wait_for_progress()
    mixed.verify()


@pytest.mark.parametrize(
    "point", ["checkpoint.heads_written", "checkpoint.offsets_sent", "report.written"]
)
def test_a_transaction_that_timed_out_is_redone_without_a_rival(mixed, point):
    mixed.set_properties({"session.timeout.ms": NEVER_MS, "transaction.timeout.ms": 4000})

    def aborted_by_the_broker():
        ends = mixed.kafka.end_offsets
        topics = mixed.state_topic, mixed.report_topic
        return all(ends(topic, stable=True) == ends(topic) for topic in topics)

    with mixed.load():
        replica = start_until_fault(mixed, point, "stop")
        time.sleep(5)  # the fault's length
        mixed.wait_for(aborted_by_the_broker, "the transaction to time out")
        replica.thaw()
        mixed.wait_for_progress()
    mixed.verify()
    assert replica.metric("chh_aborted_transactions_total") >= 1


def test_a_frozen_reporter_does_not_take_its_successors_tombstones_for_lost_deltas(mixed):
    """Only its reporting thread sleeps, just before it reads. A static member wins the election,
    because the range assignor puts those first."""
    mixed.set_properties({"session.timeout.ms": NEVER_MS})
    with mixed.load():
        zombie = mixed.start({"CHH_FAULT": "report.reading:sleep15000:20"})
        zombie.wait_for_log("fault point reached")
        other = mixed.start(kafka={"instance_id": "0"})
        mixed.reporter(other)
        mixed.wait_for_progress()
        mixed.wait_for_progress()
        zombie.wait_for_log("has reported in this one's place")
        mixed.wait_for_progress()
    mixed.verify()
