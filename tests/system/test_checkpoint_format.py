"""Checkpoints can be read by their documentation alone, and hold what they should."""

import json
import math
import re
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


def check_format_1(values, queries, records):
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


def frozen(version):
    """The live records of a fixture in the order of the log, its queries, and its input."""
    folder = ROOT / f"tests/fixtures/v{version}"
    log = msgpack.unpackb((folder / "state.msgpack").read_bytes())
    newest = {key: value for _, _, key, value in log}
    records = [
        exact.Record("input", partition, offset, fields["t"], fields)
        for partition, flows in enumerate(json.loads((folder / "input.json").read_text()))
        for offset, fields in enumerate(flows)
    ]
    queries = tomllib.loads((folder / "config.toml").read_text())["queries"]
    return {key: value for key, value in newest.items() if value}, queries, records


def check_format_2(values, queries, records):
    """Holds every open pane against the input below the offsets that the state reaches."""
    assert any("#" in key for key in values), "no document has several chunks"
    state = Checkpoints(values)
    assert all(state.named(kind) for kind in ("head", "pane", "delta"))
    panes, offsets = state.panes_and_offsets()
    read = [r for r in records if r.offset < offsets[f"{r.topic}/{r.partition}"]]
    stored = state.blobs["checkpoint"].document["group"]["queries"]
    checked = set()
    for (query_id, start), sketches in panes.items():
        name, last_final = query_id.split(".")[0], stored[query_id]["last_final"]["start"]
        if name in queries and (last_final is None or start > last_final):
            assert_summarises(sketches, queries[name], read, start)
            checked.add(name)
    assert checked == set(queries)
    return stored, offsets


def test_the_frozen_version_1_fixture_matches_exact_counts():
    check_format_1(*frozen(1))


def test_the_frozen_version_2_fixture_matches_exact_counts():
    values, queries, records = frozen(2)
    # A worker lacked this query for a while.
    del queries["spare"]
    stored, _ = check_format_2(values, queries, records)
    [spare] = (query for name, query in stored.items() if name.startswith("spare."))
    assert [gap["cause"] for gap in spare["partitions"]["input/1"]["gaps"]] == ["unconfigured"]


def test_the_state_topic_read_with_another_library_matches_exact_counts(pipeline):
    small = {**TARGETS, "primary_counters": 40, "secondary_counters": 10}
    pipeline.add_windows("15s")
    pipeline.configure(
        queries={"windows": {"hop": "5s"}, "nested": {**small, "algorithm": "nested"}}
    )
    pipeline.create_input(partitions=2)
    # Small messages, for documents of several chunks.
    config = {"cleanup.policy": "compact", "max.message.bytes": 8000}
    pipeline.kafka.create_topic(pipeline.state_topic, 2, config)
    replica = pipeline.start()
    pipeline.send_flows(3000)
    pipeline.wait_for_finals(5)
    # Partition 0 runs ahead, which ends no window, so its deltas wait for a checkpoint.
    pipeline.send_flows(2000, partitions=[0])
    pipeline.catch_up()
    pipeline.send_flows(100, partitions=[0])
    pipeline.wait_until_checkpointed()
    replica.stop()

    stored, offsets = check_format_2(
        pipeline.checkpoints(), pipeline.config["queries"], pipeline.records()
    )
    [windows] = (query for name, query in stored.items() if name.startswith("windows."))
    assert windows["last_final"]["start"] == exact.window_start(pipeline.finals("windows")[-1])
    kafka = pipeline.kafka
    for partition, end in enumerate(kafka.end_offsets(pipeline.topic)):
        assert offsets[f"{pipeline.topic}/{partition}"] == end
        assert kafka.committed(pipeline.group)[pipeline.topic, partition].offset == end
        metadata = offset_metadata(kafka.bootstrap, pipeline.group, pipeline.topic, partition)
        assert re.fullmatch(f"chh2:{end}:[0-9a-f]{{16}}", metadata)
