"""Memory is bounded by the configuration, whatever the data."""

import random

import pytest
from harness import TARGETS
from harness.data import long_keys

LIMIT_BYTES = 8 << 20
ALLOWANCE_BYTES = 256 << 20


def test_a_configuration_that_cannot_fit_is_refused_at_start(pipeline):
    message = pipeline.refusal(
        2, limits={"memory": "1MiB"}, queries={"targets": {"primary_threshold": 0.00001}}
    )
    assert "limits.memory" in message and "targets" in message


def test_all_distinct_and_oversized_keys_stay_within_the_limit(pipeline):
    pipeline.configure(limits={"memory": f"{LIMIT_BYTES}B"}, output={"interval": "1s"})
    pipeline.create_input()
    replica = pipeline.start()
    rng = random.Random(1)
    # Two heavy keys that differ only far beyond the point where keys are cut.
    twins = [{"dst_addr": "x" * 5000 + end, "src_addr": "s"} for end in "ab"]
    sizes = []
    for _ in range(8):
        # Uncut and all kept, these would take 400 MB.
        batch = [
            {"dst_addr": rng.randbytes(16).hex() * 128, "src_addr": rng.randbytes(16).hex() * 128}
            for _ in range(6000)
        ]
        pipeline.send(
            batch + twins * 1000, producer=pipeline.kafka.producer({"compression.type": "lz4"})
        )
        ends = {pipeline.topic: pipeline.kafka.end_offsets(pipeline.topic)}
        report = pipeline.wait_for_report(lambda report, ends=ends: report["offsets"] == ends)
        sizes.append(replica.metric("chh_sketch_bytes"))

    assert 0 < max(sizes) <= LIMIT_BYTES
    assert replica.peak_memory() < LIMIT_BYTES + ALLOWANCE_BYTES
    assert report["records"] == 64_000
    first, second = report["heavy_hitters"]
    assert first["key"] != second["key"]
    for hitter in first, second:
        assert len(hitter["key"]) <= 1024 and hitter["count"] <= 8000 <= hitter["max_count"]


def test_many_open_windows_stay_exact_within_the_limit(pipeline):
    pipeline.add_windows("10s", grace="1h")
    pipeline.configure(queries={"targets": None}, limits={"memory": "4MiB"})
    pipeline.create_input(partitions=2)
    pipeline.send_flows(60_000)
    replica = pipeline.start()
    pipeline.wait_until_checkpointed()
    assert replica.metric("chh_sketch_bytes") <= 4 << 20
    pipeline.verify()


@pytest.mark.parametrize(("partitions", "key_bytes"), [(12, 1000), (64, 200)])
def test_a_flood_of_long_keys_stays_within_the_limit_also_after_a_restart(
    pipeline, partitions, key_bytes
):
    limit, count = 96 << 20, 60_000_000 // key_bytes // 2
    pipeline.configure(limits={"memory": f"{limit}B"}, output={"interval": "5s"})
    pipeline.configure(queries={"minutes": {**TARGETS, "primary_threshold": 0.01, "window": "1m"}})
    pipeline.create_input(partitions)
    pipeline.send(long_keys(count, key_bytes))
    for more in range(2):
        pipeline.send([{"dst_addr": "d"}] * more)
        replica = pipeline.start(kafka={"properties": {"session.timeout.ms": 60_000}})
        pipeline.wait_for_report(lambda report, n=count + more: report["records"] == n)
        assert replica.peak_memory() < limit + ALLOWANCE_BYTES
        replica.stop()
