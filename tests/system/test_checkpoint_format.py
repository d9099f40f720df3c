"""Checkpoints can be read by their documentation alone, and hold what they should."""

from harness import TARGETS, exact
from harness.checkpoint import Checkpoints, Sketch, check_bounds
from harness.wire import offset_metadata

PANE_MS = 5000


def assert_summarises(sketches, query, records):
    counts = exact.Counts(query)
    for record in records:
        counts.add(record.fields)
    truth = {(primary,): weight for primary, weight in counts.primaries.items()}
    truth |= {(d, s): weight for d, pairs in counts.pairs.items() for s, weight in pairs.items()}
    assert sum(sketch.records for sketch in sketches) == counts.records
    assert sum(sketch.total for sketch in sketches) == counts.total
    assert check_bounds(sketches, truth) == []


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
    assert any("#" in key for key in messages)
    state = Checkpoints({key: message.value() for key, message in messages.items()})
    queries, committed = pipeline.config["queries"], pipeline.kafka.committed(pipeline.group)
    [progress] = state.named("progress").values()
    assert progress["previous"]["start"] == exact.window_start(pipeline.finals("windows")[-1])
    assert state.named("sealed") and state.named("frozen")

    def in_pane(records, start):
        return [record for record in records if start <= record.time_ms < start + PANE_MS]

    for name, document in state.named("frozen").items():
        records = in_pane(pipeline.records(), int(name.split("/")[1]))
        assert_summarises([Sketch(document)], queries["windows"], records)
    for partition in 0, 1:
        source, offset = f"{pipeline.topic}/{partition}", committed[pipeline.topic, partition]
        head, last = state.named("head")[source], messages[f"head/{source}"]
        records = [record for record in pipeline.records() if record.partition == partition]
        assert head["next_offset"] == offset.offset == len(records)
        layers = [m.offset() for key, m in messages.items() if key.startswith(f"open/{source}/")]
        pointer = offset_metadata(
            pipeline.kafka.bootstrap, pipeline.group, pipeline.topic, partition
        )
        assert pointer == f"chh1:{last.partition()}:{min(layers)}:{last.offset()}"
        assert {stored["name"] for stored in head["queries"]} == set(queries)
        for stored in head["queries"]:
            query, panes = queries[stored["name"]], state.panes(source, stored)
            assert stored["tally"]["counted"] + stored["tally"]["skipped"] == len(records)
            assert panes if exact.is_windowed(query) else list(panes) == [0]
            for start, sketches in panes.items():
                assert {sketch.algorithm for sketch in sketches} == {query.get("algorithm", "flat")}
                covered = in_pane(records, start) if exact.is_windowed(query) else records
                assert_summarises(sketches, query, covered)
