"""Checkpoints can be read by their documentation alone, and hold what they should."""

import json
import math
import tomllib

import msgpack
from harness import ROOT, TARGETS, exact
from harness.checkpoint import Checkpoints, Sketch, check_bounds
from harness.wire import offset_metadata


def assert_summarises(sketches, query, records, pane=0):
    if exact.is_windowed(query):
        length = math.gcd(exact.duration_ms(query["window"]), exact.duration_ms(query["hop"]))
        records = [record for record in records if pane <= record.time_ms < pane + length]
    counts = exact.Counts(query)
    for record in records:
        counts.add(record.fields)
    truth = {(primary,): weight for primary, weight in counts.primaries.items()}
    truth |= {(d, s): weight for d, pairs in counts.pairs.items() for s, weight in pairs.items()}
    assert {sketch.algorithm for sketch in sketches} == {query.get("algorithm", "flat")}
    assert sum(sketch.records for sketch in sketches) == counts.records
    assert sum(sketch.total for sketch in sketches) == counts.total
    assert check_bounds(sketches, truth) == []


def read_and_check(values, queries, records):
    """Holds every sketch in these state records against the input below its head's offset."""
    assert any("#" in key for key in values), "no blob has several chunks"
    state = Checkpoints(values)
    assert all(state.named(kind) for kind in ("head", "open", "sealed", "frozen", "progress"))
    all_read = []
    for source, head in state.named("head").items():
        partition = int(source.split("/")[1])
        read = [r for r in records if r.partition == partition and r.offset < head["next_offset"]]
        all_read += read
        assert {stored["name"] for stored in head["queries"]} == set(queries)
        for stored in head["queries"]:
            query, panes = queries[stored["name"]], state.panes(source, stored)
            tally = stored["tally"]
            ignored = tally["skipped"] + tally["late"] + sum(tally["invalid"].values())
            assert tally["counted"] + ignored == len(read)
            assert panes if exact.is_windowed(query) else list(panes) == [0]
            for start, sketches in panes.items():
                assert_summarises(sketches, query, read, start)
    for name, document in state.named("frozen").items():
        query_id, start = name.split("/")
        assert_summarises([Sketch(document)], queries[query_id.split(".")[0]], all_read, int(start))
    return state


def test_the_frozen_version_1_fixtures_match_exact_counts():
    folder = ROOT / "tests/fixtures/v1"
    log = msgpack.unpackb((folder / "state.msgpack").read_bytes())
    newest = {key: value for _, _, key, value in log}
    records = [
        exact.Record("", partition, offset, fields["t"], fields)
        for partition, flows in enumerate(json.loads((folder / "input.json").read_text()))
        for offset, fields in enumerate(flows)
    ]
    queries = tomllib.loads((folder / "config.toml").read_text())["queries"]
    read_and_check({key: value for key, value in newest.items() if value}, queries, records)


def test_the_state_topic_read_with_another_library_matches_exact_counts(pipeline):
    small = {**TARGETS, "primary_counters": 40, "secondary_counters": 10}
    pipeline.add_windows("15s")
    pipeline.configure(
        queries={"windows": {"hop": "5s"}, "nested": {**small, "algorithm": "nested"}}
    )
    pipeline.create_input(partitions=2)
    # Small messages, for blobs of several chunks.
    config = {"cleanup.policy": "compact", "max.message.bytes": 8000}
    pipeline.kafka.create_topic(pipeline.state_topic, 2, config)
    replica = pipeline.start()
    pipeline.send_flows(3000)
    pipeline.wait_for_finals(5)
    # Partition 0 runs ahead, so its sealed panes have to wait.
    pipeline.send_flows(2000, partitions=[0])

    def has_layers():
        pipeline.send_flows(3, partitions=[0])
        pipeline.wait_until_checkpointed()
        return any(key.startswith("open/") and key.endswith("/1") for key in pipeline.state())

    pipeline.wait_for(has_layers, "a pane of several layers")
    replica.stop()

    messages = pipeline.state()
    values = {key: message.value() for key, message in messages.items()}
    state = read_and_check(values, pipeline.config["queries"], pipeline.records())
    [progress] = state.named("progress").values()
    assert progress["previous"]["start"] == exact.window_start(pipeline.finals("windows")[-1])
    kafka = pipeline.kafka
    for partition, end in enumerate(kafka.end_offsets(pipeline.topic)):
        source = f"{pipeline.topic}/{partition}"
        assert state.named("head")[source]["next_offset"] == end
        assert kafka.committed(pipeline.group)[pipeline.topic, partition].offset == end
        head = messages[f"head/{source}"]
        first = min(m.offset() for key, m in messages.items() if key.startswith(f"open/{source}/"))
        pointer = offset_metadata(kafka.bootstrap, pipeline.group, pipeline.topic, partition)
        assert pointer == f"chh1:{head.partition()}:{first}:{head.offset()}"
