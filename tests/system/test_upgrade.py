"""State that format 1 wrote goes on under this release, with nothing lost or repeated."""

import json
import random
import time
import tomllib

import msgpack
import pytest
from confluent_kafka import TopicPartition
from harness import ROOT, TARGETS, exact, tool
from harness.checkpoint import Checkpoints

FIXTURE = ROOT / "tests/fixtures/v1"
OLD_KINDS = ("open/", "sealed/", "frozen/", "progress/")


@pytest.fixture
def stopped_midway(pipeline):
    """The frozen fixture on real Kafka: its input, its state, and the group's offsets."""
    config = tomllib.loads((FIXTURE / "config.toml").read_text())
    pipeline.config["queries"] = config["queries"]
    pipeline.configure(input={**config["input"], "idle_timeout": "2s"})
    pipeline.create_input(partitions=2)
    for partition, flows in enumerate(json.loads((FIXTURE / "input.json").read_text())):
        pipeline.send(flows, partitions=[partition])
    pipeline.kafka.create_topic(pipeline.state_topic, 2, {"cleanup.policy": "compact"})
    producer, offsets = pipeline.kafka.producer(), []
    for partition, _, key, value in msgpack.unpackb((FIXTURE / "state.msgpack").read_bytes()):
        key = key.replace("/input/", f"/{pipeline.topic}/")
        producer.produce(pipeline.state_topic, value, key, partition)
    assert producer.flush(60) == 0
    for name, head in Checkpoints(pipeline.checkpoints()).named("head").items():
        offsets.append(TopicPartition(pipeline.topic, int(name[-1]), head["next_offset"]))
    pipeline.kafka.move_offsets(pipeline.group, offsets)
    return pipeline


def old_finals():
    messages = map(json.loads, (FIXTURE / "reports.jsonl").read_text().splitlines())
    return [report for report in exact.join_parts(messages) if report["final"]]


@pytest.mark.parametrize("fault", [None, "checkpoint.offsets_sent", "report.written"])
def test_the_frozen_fixture_goes_on_to_exact_results(stopped_midway, fault):
    pipeline = stopped_midway
    shown = json.loads(pipeline.command("state", "show", "--json").stdout)
    assert [partition["group_offset"] > 100 for partition in shown["partitions"]] == [True, True]
    if fault:
        pipeline.start({"CHH_FAULT": f"{fault}:kill"}).wait_for_exit()
    pipeline.start()
    pipeline.verify("all")

    query = pipeline.config["queries"]["hopping"]
    # Format 1 may have dropped these as late, and they are too light to be listed.
    punctual = [record for record in pipeline.records() if record.fields["d"] != "tardy"]
    windows = exact.count_windows(query, punctual)
    # An empty interim report may follow, to carry the warning about the invalid records.
    pipeline.wait_for(
        lambda: max(windows) in map(exact.window_start, pipeline.finals("hopping")),
        "the last final report",
    )
    finals = old_finals() + pipeline.finals("hopping")
    starts = [exact.window_start(final) for final in finals]
    assert starts == sorted(set(starts)) and set(starts) >= set(windows)
    for final in pipeline.finals("hopping"):
        counts = windows[exact.window_start(final)]
        assert final["records"] - counts.records == final["total"] - counts.total >= 0
        for hitter in final["heavy_hitters"]:
            assert hitter["count"] <= counts.primaries[hitter["key"]] <= hitter["max_count"]
    assert not [key for key in pipeline.state() if key.startswith(OLD_KINDS)]


def test_one_query_of_format_1_can_be_reset(stopped_midway):
    reset = stopped_midway.command("state", "reset", "--query", "hopping", "--yes")
    assert reset.returncode == 0, reset.stderr
    assert not [key for key in stopped_midway.state() if "hopping" in key]
    stopped_midway.configure(queries={"hopping": {"weight": None}})
    stopped_midway.start()
    stopped_midway.verify("all")


@pytest.mark.slow
@pytest.mark.timeout(3600)
@pytest.mark.parametrize("seed", range(3))
def test_a_rolling_upgrade_from_the_real_binary_under_traffic_and_kills(mixed, seed):
    rng, old = random.Random(seed), tool("format1")
    mixed.configure(queries={"hopping": {**TARGETS, "window": "20s", "hop": "5s"}})
    binaries = dict.fromkeys("abc", old)

    def start(name):
        replica = mixed.start(binary=binaries[name], kafka={"instance_id": name})
        # An old replica stops when it meets the new format, and Kubernetes starts it again.
        replica.may_exit = binaries[name] == old
        return replica

    def supervise():
        for name, replica in replicas.items():
            if not replica.running:
                assert "format version 2" in replica.last_words(), replica.log_tail()
                replicas[name] = start(name)

    replicas = {name: start(name) for name in binaries}
    with mixed.load():
        mixed.wait_until_balanced(*replicas.values())
        mixed.wait_for_finals(3, "hopping")
        for name in "cba":
            replicas[name].terminate()
            binaries[name] = None
            replicas[name] = start(name)
            time.sleep(rng.random() * 2)  # so that the kill comes at any step of the takeover
            victim = rng.choice("abc")
            replicas[victim].kill()
            replicas[victim] = start(victim)

            def is_ready(name=name):
                supervise()
                return replicas[name].get("/readyz")[0] == 200

            mixed.wait_for(is_ready, "the new replica")
        mixed.wait_for_progress()
    mixed.verify()
    assert not [key for key in mixed.state() if key.startswith(OLD_KINDS)]
    # There is no way back: an old replica stops, and changes nothing.
    for replica in replicas.values():
        replica.stop()
    before, binaries["a"] = mixed.checkpoints(), old
    returned = start("a")
    assert returned.wait_for_exit() == 1 and "format version 2" in returned.last_words()
    assert mixed.checkpoints() == before
