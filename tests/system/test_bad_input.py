"""Records that can't be counted: none stops the service, and none goes unnoticed."""

import json
import random

import pytest
from harness import TARGETS, flows
from harness.wire import produce_with_header_name

GOOD = json.dumps(flows(1)[0]).encode()
# Each value with the reason it is invalid for.
BAD = [
    (None, "empty"),
    (b"", "empty"),
    (b"\xff\xfe\x00garbage", "undecodable"),
    (b"not json", "undecodable"),
    (GOOD[:-1], "truncated"),
    (GOOD[:20], "truncated"),
    (b'{"a":' + b"[" * 100_000 + b"]" * 100_000 + b"}", "too_deep"),
    (b'{"dst_addr": "a", "bytes": "many"}', "weight"),
    (b'{"dst_addr": "a", "bytes": -1}', "weight"),
    (b'{"dst_addr": "a"}', "weight"),
]


@pytest.fixture
def weighted(pipeline):
    pipeline.configure(queries={"targets": {"weight": "bytes"}})
    pipeline.create_input(partitions=2, config={"max.message.bytes": 32 << 20})
    return pipeline


def dead_letters(pipeline):
    return pipeline.kafka.read(pipeline.config["output"]["dead_letter_topic"])


def test_invalid_records_are_counted_by_reason_and_logged_sparingly(weighted):
    for value, _ in BAD:
        weighted.send_flows(100)
        weighted.send([value], partitions=[1])
    weighted.send([b"not json"] * 5000)
    weighted.send_flows(100)
    replica = weighted.start()
    weighted.verify()
    assert weighted.catch_up()["ignored"]["invalid"] == len(BAD) + 5000
    [warning] = weighted.catch_up()["warnings"]
    assert all(part in warning for part in ("mostly undecodable", weighted.topic, "input.format"))
    assert "not json" not in warning

    reasons = [reason for _, reason in BAD] + ["undecodable"] * 5000
    expected = {reason: reasons.count(reason) for reason in set(reasons)}

    def by_reason():
        return {x: replica.metric("chh_invalid_records_total", reason=x) for x in expected}

    weighted.wait_for(lambda: sum(by_reason().values()) == len(reasons), "the metrics")
    assert by_reason() == expected
    logged = [event for event in replica.events("invalid") if "offset" in event]
    assert 1 <= len(logged) <= 100
    assert all("partition" in event for event in logged)


def test_each_dead_letter_is_written_once_despite_a_crash(weighted):
    weighted.configure(output={"dead_letter_topic": f"{weighted.group}-dead"})
    # A second query that finds the same records invalid must not double them.
    weighted.configure(queries={"twin": {**TARGETS, "weight": "bytes"}})
    for number, (value, _) in enumerate(BAD):
        weighted.send_flows(10, partitions=[1])
        producer = weighted.kafka.producer()
        producer.produce(weighted.topic, value, key=f"key-{number}", partition=1)
        assert producer.flush(60) == 0
    weighted.start({"CHH_FAULT": "checkpoint.offsets_sent:kill"}).wait_for_exit()
    weighted.start()
    weighted.verify()
    weighted.wait_for(lambda: len(dead_letters(weighted)) >= len(BAD), "the dead letters")

    letters = sorted(dead_letters(weighted), key=lambda m: int(dict(m.headers())["chh.offset"]))
    assert [(m.key(), m.value(), dict(m.headers())) for m in letters] == [
        (
            f"key-{number}".encode(),
            value,
            {
                "chh.reason": reason.encode(),
                "chh.topic": weighted.topic.encode(),
                "chh.partition": b"1",
                "chh.offset": str(number * 11 + 10).encode(),
            },
        )
        for number, (value, reason) in enumerate(BAD)
    ]


def test_huge_records_stop_nothing_even_if_no_dead_letter_can_hold_them(weighted):
    weighted.configure(output={"dead_letter_topic": f"{weighted.group}-dead"})
    noise = random.Random(1).randbytes(2 << 20)
    weighted.send([{"dst_addr": "padded", "bytes": 10**9, "padding": noise.hex()}])
    weighted.send([noise, b'{"padding": "' + b"x" * (17 << 20) + b'"}'])
    weighted.send_flows(100)
    replica = weighted.start()
    weighted.verify()
    assert weighted.catch_up()["heavy_hitters"][0]["key"] == "padded"
    weighted.wait_for(lambda: replica.metric("chh_invalid_records_total", reason="too_large"), "it")
    weighted.wait_for(lambda: len(dead_letters(weighted)) == 2, "a dead letter for each")


def test_a_header_name_that_is_not_utf8(pipeline):
    pipeline.configure(
        queries={"targets": {"secondary": "$header.site ?? src_addr"}},
        output={"dead_letter_topic": f"{pipeline.group}-dead"},
    )
    pipeline.create_input(partitions=1)
    for value in b'{"dst_addr": "a", "src_addr": "plain"}', b"not json":
        assert produce_with_header_name(
            pipeline.kafka.bootstrap, pipeline.topic, b"\xff\xfe", value
        )
    pipeline.send([{"dst_addr": "a"}], headers={"site": "oslo"})
    pipeline.start()
    report = pipeline.catch_up()
    assert [entry["key"] for entry in report["heavy_hitters"][0]["correlated"]] == ["oslo", "plain"]
    assert report["ignored"]["invalid"] == 1


@pytest.mark.parametrize("setting", ["primary", "secondary", "weight"])
def test_a_misspelt_field_is_named_with_those_the_records_have(pipeline, setting):
    pipeline.configure(queries={"targets": {setting: "dst_adr"}})
    pipeline.create_input()
    pipeline.send_flows(2000)
    replica = pipeline.start()

    def helpful(text):
        return all(name in text for name in ("dst_adr", "dst_addr", "time_ms"))

    assert any(map(helpful, pipeline.catch_up()["warnings"]))
    pipeline.wait_for(lambda: any(map(helpful, replica.log().splitlines())), "the same in the log")
