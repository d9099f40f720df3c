"""The main job: whole-stream queries over a topic, from start to SIGTERM."""

import json

import pytest
from harness import NEVER_MS, TARGETS, Process, chh_binary, flows
from harness.data import read_json_lines


def survive_a_kill(pipeline, records, key):
    """Two replicas, both algorithms, by records and by bytes; one replica dies midway."""
    thresholds = {"primary_threshold": 0.01, "secondary_threshold": 0.05}
    pipeline.config["queries"] = {
        f"{algorithm}-{name}": {**TARGETS, **thresholds, "algorithm": algorithm, **weight}
        for algorithm in ("flat", "nested")
        for name, weight in (("records", {}), ("bytes", {"weight": "bytes"}))
    }
    pipeline.configure(output={"interval": "2s"}, limits={"memory": "4GiB"})
    pipeline.create_input(partitions=6)
    victim, survivor = pipeline.start(), pipeline.start()
    pipeline.wait_until_balanced(victim, survivor)
    third = len(records) // 3
    pipeline.send(records[:third], key=key)
    pipeline.wait_for(lambda: victim.metric("chh_records_total"), "the victim's checkpoint")
    pipeline.send(records[third : 2 * third], key=key)
    victim.kill()
    pipeline.start()
    pipeline.send(records[2 * third :], key=key)
    pipeline.verify()
    for name in pipeline.config["queries"]:
        assert any(hitter["correlated"] for hitter in pipeline.reports(name)[-1]["heavy_hitters"])


@pytest.mark.parametrize("key", ["dst_addr", None])
def test_generated_flows_survive_a_kill(pipeline, key):
    survive_a_kill(pipeline, flows(60_000), key)


@pytest.mark.parametrize("key", ["dst_addr", pytest.param(None, marks=pytest.mark.slow)])
def test_ctu13_survives_a_kill(pipeline, dataset, key):
    survive_a_kill(pipeline, list(read_json_lines(dataset("ctu13-flows.jsonl.gz"))), key)


def test_thresholds_apply_to_the_topic_and_not_to_a_partition(pipeline):
    pipeline.create_input()
    # "local" is all of partition 0 but 1% of the topic. "spread" is 3% of each of the others.
    pipeline.send([{"dst_addr": "local", "src_addr": "a"}] * 90, partitions=[0])
    pipeline.send([{"dst_addr": "spread", "src_addr": "b"}] * 270, partitions=[1, 2, 3])
    pipeline.send(({"dst_addr": f"noise-{n}"} for n in range(8640)), partitions=[1, 2, 3])
    pipeline.wait_until_balanced(pipeline.start(), pipeline.start())
    pipeline.verify()
    [hitter] = pipeline.catch_up()["heavy_hitters"]
    assert (hitter["key"], hitter["correlated"][0]["key"]) == ("spread", "b")


def test_several_topics_are_counted_as_one_stream(pipeline):
    topics = {pipeline.topic: 2, f"{pipeline.topic}.eu": 3}
    pipeline.add_windows()
    pipeline.configure(input={"topics": list(topics)})
    for seed, (topic, partitions) in enumerate(topics.items()):
        pipeline.kafka.create_topic(topic, partitions)
        pipeline.send(flows(3000, seed), topic=topic)
    pipeline.wait_until_balanced(pipeline.start(), pipeline.start())
    assert pipeline.catch_up()["offsets"] == {t: [3000 // n] * n for t, n in topics.items()}
    pipeline.verify()


def test_missing_topics_are_created_with_the_right_settings(pipeline):
    pipeline.configure(state={"partitions": 3})
    pipeline.create_input()
    pipeline.run_until_caught_up()
    kafka = pipeline.kafka
    state = kafka.topic_config(pipeline.state_topic)
    assert kafka.partitions(pipeline.state_topic) == 3
    assert state["cleanup.policy"] == "compact"
    # The segment being written is never compacted, and Kafka's default is 1 GiB.
    assert int(state["segment.bytes"]) <= 256 << 20
    # Compaction by query name would drop final reports.
    assert kafka.topic_config(pipeline.report_topic)["cleanup.policy"] == "delete"
    assert {message.key() for message in kafka.read(pipeline.report_topic)} == {b"targets"}


def test_sigterm_checkpoints_what_was_read(pipeline):
    pipeline.create_input()
    pipeline.send_flows(4000)
    replica = pipeline.start(output={"interval": "1h"})
    pipeline.wait_for(lambda: replica.samples("chh_lag_records") == [0] * 4, "the end of the lag")
    replica.stop()
    assert [entry.offset for entry in pipeline.kafka.committed(pipeline.group).values()] == [
        1000
    ] * 4
    assert pipeline.kafka.members(pipeline.group) == []
    pipeline.start()
    pipeline.verify()


def test_start_latest_applies_only_to_a_new_group(pipeline):
    pipeline.configure(input={"start": "latest"})
    pipeline.set_properties({"session.timeout.ms": NEVER_MS})
    pipeline.create_input()
    pipeline.send_flows(400)
    replica = pipeline.start()
    pipeline.wait_until_balanced(replica)
    pipeline.wait_for(lambda: replica.samples("chh_lag_records") == [0] * 4, "the first fetch")
    # The other partitions must remember where they began, though they never saw a record.
    pipeline.send_flows(1000, partitions=[0])
    pipeline.wait_for_report(lambda report: report["offsets"][pipeline.topic][0] == 1100)
    replica.stop()
    pipeline.send_flows(2000)
    pipeline.start()
    pipeline.verify()
    assert pipeline.catch_up()["start_offsets"] == {pipeline.topic: [100] * 4}


def test_several_decoding_threads_count_exactly(mixed):
    mixed.configure(input={"threads": 3})
    mixed.send_flows(30_000)
    first = mixed.start()
    with mixed.load(2000):
        mixed.wait_for_progress()
        mixed.wait_until_balanced(first, mixed.start())
        first.stop()
        mixed.wait_for_progress()
    mixed.verify()


def test_watch_prints_the_reports(pipeline):
    pipeline.create_input()
    pipeline.run_until_caught_up()
    command = [chh_binary(), "watch", "--json", "--from-beginning"]
    with Process(
        [*command, "--config", pipeline.write_config()], pipeline.folder / "watch"
    ) as watch:
        watch.wait_for_log('"heavy_hitters"', times=len(pipeline.reports()))
        assert watch.terminate() == 0
    printed = [json.loads(line) for line in watch.log().splitlines() if "heavy_hitters" in line]
    assert printed == pipeline.reports()


def test_a_producers_size_limit_among_the_properties_does_not_stop_the_readers(pipeline):
    pipeline.set_properties({"message.max.bytes": 10 << 20})
    pipeline.create_input()
    pipeline.send_flows(500)
    pipeline.start()
    pipeline.verify()


def test_the_start_says_that_a_query_without_a_window_covers_all_time(mixed):
    replica = mixed.start()
    replica.wait_for_log("listening")
    [event] = replica.events("whole stream")
    assert event["query"] == "targets" and "window" in event["message"]


@pytest.mark.slow
def test_workers_commit_once_a_minute_while_no_reporter_takes_their_deltas(pipeline):
    pipeline.create_input()
    with pipeline.load():
        replica = pipeline.start({"CHH_FAULT": "report.begun:sleep90000"})
        pipeline.wait_for(lambda: replica.metric("chh_delta_wait_seconds") > 62, "a minute")
        before = replica.metric("chh_checkpoints_total")
        pipeline.wait_for(lambda: replica.metric("chh_delta_wait_seconds") > 80, "some more")
        assert replica.metric("chh_checkpoints_total") == before
        pipeline.wait_for(lambda: replica.metric("chh_checkpoints_total") > before + 10, "the pace")
    pipeline.verify()
