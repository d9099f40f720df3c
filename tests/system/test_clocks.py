"""Wrong clocks and late producers on real Kafka. The simulation has many more variants."""

import random
import re
import time

import pytest
from harness import exact, flows
from harness.data import START_MS

MINUTE_MS = 60_000
DAY_MS = 1440 * MINUTE_MS


def now_ms():
    return int(time.time() * 1000)


@pytest.fixture
def live(pipeline):
    """Short windows on three partitions, with a grace that outlasts a stall of the test."""
    pipeline.add_windows("2s", grace="6s", idle_timeout="4s")
    pipeline.configure(queries={"targets": None})
    pipeline.create_input(partitions=3)
    return pipeline


def record(time_ms, key="10.0.0.1"):
    return {"time_ms": time_ms, "dst_addr": key, "src_addr": "s", "bytes": 1}


def feed_until(pipeline, send, condition, what):
    def fed():
        send()
        return condition()

    return pipeline.wait_for(fed, what)


def assert_recounts(pipeline):
    query = pipeline.config["queries"]["windows"]
    reports, records = pipeline.finals("windows"), pipeline.records()
    assert [fault for r in reports for fault in exact.check_at_offsets(query, r, records)] == []


def warnings(pipeline):
    return [warning for report in pipeline.reports("windows") for warning in report["warnings"]]


def test_a_fast_clock_costs_nothing_after_a_kill(live):
    rng = random.Random(1)

    def send():
        live.send(record(now_ms() + 5 * MINUTE_MS * (rng.random() < 0.05)) for _ in range(60))

    for _ in range(2):
        replica, finals = live.start(), len(live.finals("windows"))
        feed_until(live, send, lambda n=finals: len(live.finals("windows")) >= n + 4, "finals")
        replica.kill()
    assert [
        report["late"]["records"] for report in live.finals("windows") if report["warnings"]
    ] == []
    assert_recounts(live)


def test_a_fast_clock_costs_nothing_in_a_replay(live):
    live.configure(queries={"windows": {"window": "20s"}}, input={"grace": "1s"})
    for index, flow in enumerate(records := flows(30_000)):
        flow["time_ms"] += 5 * MINUTE_MS * (index % 500 < 2)
    live.send(records)
    live.start()
    live.verify()


def test_a_late_router_that_carries_a_flood_is_never_left_out_in_silence(live):
    live.configure(queries={"windows": {"window": "20s", "hop": "5s"}}, input={"grace": "1s"})
    live.configure(input={"idle_timeout": "1h"})
    live.start()
    for step in range(12):
        times = range(START_MS + step * 5000, START_MS + (step + 1) * 5000, 5)
        live.send(record(t - 8000, "victim") if t % 25 == 0 else record(t) for t in times)
        live.wait_until_checkpointed()
    live.wait_for_finals(12)
    flagged = [final for final in live.finals("windows") if final["late"]["records"]]
    assert not all(final["complete"] for final in flagged)
    # A delta may end within a step, and then a final report gets only a few of its late records.
    for final in flagged:
        could_hide_a_key = final["late"]["weight"] > final["primary_threshold"] * final["total"]
        assert final["complete"] != could_hide_a_key
    assert all("victim" in [h["key"] for h in final["heavy_hitters"]] for final in flagged)
    assert all("input.grace" in final["warnings"][0] for final in flagged)
    assert_recounts(live)


@pytest.mark.parametrize("device", ["no time", "ahead", "behind"])
def test_one_odd_partition_does_not_keep_final_reports_away(live, device):
    live.configure(input={"max_wait": "8s"})
    skew = {"ahead": 120 * MINUTE_MS, "behind": -DAY_MS}
    began = now_ms()

    def send():
        live.send([record(now_ms())] * 20, partitions=[0, 1])
        odd = record(now_ms() + skew[device]) if device in skew else {"ping": 1}
        live.send([odd], partitions=[2])

    def has_healthy_finals():
        return sum(exact.window_start(final) > began for final in live.finals("windows")) >= 2

    live.start()
    feed_until(live, send, has_healthy_finals, "final reports of the healthy partitions")
    named = [text for text in warnings(live) if f"wait for {live.topic}/2," in text]
    assert bool(named) == (device == "behind")


def test_a_backfill_behind_a_final_window_is_reported_and_counted_once(live):
    replica = live.start()
    live.send([record(now_ms())])
    live.wait_for_finals(1)
    live.send(record(now_ms() - DAY_MS + step) for step in range(5000))
    report = live.wait_for_report(lambda r: r["late"]["records"] == 5000, "windows")
    assert not report["complete"] and report["ignored"]["late"] == 5000
    replica.wait_for_log("late records")
    outcomes = {x: replica.metric("chh_records_total", outcome=x) for x in ("counted", "late")}
    assert outcomes == {"counted": 1, "late": 5000}


def test_records_buffered_through_a_pause_name_the_idle_timeout(live):
    live.start()
    paused_at = now_ms()
    live.send([record(paused_at)] * 30)
    # The pause begins when the records are read, which a slow start delays.
    live.wait_until_checkpointed()
    read_at = now_ms()
    live.wait_for_finals(1)
    pause_ms = now_ms() - read_at
    live.send([record(paused_at)] * 30)
    report = live.wait_for_report(lambda r: r["late"]["records"] == 30, "windows")
    [seconds] = re.findall(r'input\.idle_timeout = "(\d+)s"', report["warnings"][0])
    assert "grace" not in report["warnings"][0] and int(seconds) * 1000 > pause_ms - 1000


def test_a_stray_present_time_does_not_cost_the_rest_of_a_backfill(live):
    live.configure(input={"grace": "1s", "idle_timeout": "2s"})
    live.send_flows(1000, partitions=[0, 1])
    live.send([record(now_ms() - MINUTE_MS, "stray")], partitions=[2])
    live.start()
    live.wait_for_finals(5)
    live.wait_for(lambda: any("far ahead" in text for text in warnings(live)), "a warning")
    live.send_flows(1000, partitions=[0, 1])
    query = live.config["queries"]["windows"]
    windows = exact.count_windows(query, [r for r in live.records() if r.partition < 2])
    live.wait_for_finals(len(windows))
    backfill = [r for r in live.reports("windows") if exact.window_start(r) in windows]
    assert list(exact.check_windows(query, backfill, windows)) == []
