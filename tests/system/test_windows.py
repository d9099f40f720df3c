"""Event-time windows: when they close, and that nothing is lost by closing them."""

import json
import time

import pytest
from harness import NEVER_MS, TARGETS, exact, flows
from harness.data import START_MS, read_json_lines

MINUTE_MS = 60_000
DAY_MS = 1440 * MINUTE_MS
IDLE_SECONDS = 3


def outlast_the_idle_timeout():
    """The pause is the fault under test, so a slow machine can't make it too short."""
    time.sleep(2 * IDLE_SECONDS)


@pytest.fixture
def idling(pipeline):
    """Only the windowed query, on four partitions that soon count as idle."""
    pipeline.add_windows(idle_timeout=f"{IDLE_SECONDS}s")
    pipeline.configure(queries={"targets": None})
    pipeline.create_input()
    return pipeline


def test_quiet_and_unwritten_partitions_hold_nothing_back(idling):
    # A long grace, so that a stall of this test's own producer makes nothing late.
    idling.configure(input={"grace": "30s"})
    idling.send_flows(30, partitions=[0, 1, 2])

    def feed_two_partitions_until(finals):
        def reported():
            idling.send_flows(200, partitions=[0, 1])
            return len(idling.finals("windows")) >= finals

        idling.wait_for(reported, f"{finals} final reports")

    replica = idling.start()
    feed_two_partitions_until(3)
    replica.stop()
    idling.start()
    windows_so_far = len(exact.count_windows(idling.config["queries"]["windows"], idling.records()))
    feed_two_partitions_until(windows_so_far + 3)
    idling.verify()


def test_a_burst_and_then_silence_gives_each_final_report_once(idling):
    idling.send_flows(1300)
    replica = idling.start()
    idling.verify(close=False)
    replica.stop()
    idling.send(flows(1300, start_ms=START_MS + 10 * MINUTE_MS))
    idling.start()
    idling.verify(close=False)
    assert len(idling.finals("windows")) == 6


def test_once_its_windows_are_final_a_quiet_topic_writes_no_state(idling):
    idling.send_flows(1300)
    idling.start()
    idling.verify(close=False)

    def stays_as_it_is():
        ends = idling.kafka.end_offsets(idling.state_topic)
        outlast_the_idle_timeout()
        return idling.kafka.end_offsets(idling.state_topic) == ends

    idling.wait_for(stays_as_it_is, "the state topic to stop growing")


def test_without_a_time_field_the_record_timestamp_counts(idling):
    idling.configure(input={"timestamp": None})
    for second in range(0, 20, 2):
        idling.send_flows(100, timestamp=START_MS + DAY_MS + second * 1000)
    idling.start()
    idling.verify(close=False)
    assert exact.window_start(idling.finals("windows")[0]) == START_MS + DAY_MS


def test_an_open_window_gets_interim_reports(mixed):
    mixed.start()
    for _ in range(2):
        mixed.send_flows(100)
        counted = mixed.catch_up()["records"]
        interim = mixed.wait_for_report(lambda r, n=counted: r["records"] == n, "windows")
        assert not interim["final"]
    mixed.verify()


@pytest.mark.parametrize("fault", ["stalled", "dead"])
def test_a_backlog_without_a_working_owner_is_waited_for(idling, fault):
    session_ms = NEVER_MS if fault == "stalled" else 4 * IDLE_SECONDS * 1000
    idling.set_properties({"session.timeout.ms": session_ms, "transaction.timeout.ms": 4000})
    replicas = [idling.start(), idling.start()]
    idling.wait_until_balanced(*replicas)
    outlast_the_idle_timeout()
    replicas.remove(idling.reporter(*replicas))
    [victim] = replicas
    victim.freeze() if fault == "stalled" else victim.kill()
    idling.send_flows(4000)
    if fault == "stalled":
        outlast_the_idle_timeout()
        assert idling.finals("windows") == []
        victim.thaw()
    idling.verify(close=False)


def test_wild_timestamps_change_nothing_for_other_records(mixed):
    mixed.configure(queries={"targets": None})
    now_ms = int(time.time() * 1000)
    invalid = [now_ms + 120 * MINUTE_MS, "9999-12-31T23:59:59Z", 2**63 - 1, 0, -5, "soon", None]
    late = [START_MS - 20 * DAY_MS, START_MS - 50 * DAY_MS]

    def send_among_good_records(times):
        for time_ms in times:
            mixed.send_flows(200)
            mixed.send([{"dst_addr": "wild", "bytes": 1, "time_ms": time_ms}], partitions=[1])
        mixed.send_flows(200)

    replica = mixed.start()
    # Only behind a final window is an old record late.
    mixed.send_flows(1500)
    mixed.wait_for_finals(1)
    # Weeks ahead of the others but in the past: it is counted, and mustn't move the stream time.
    send_among_good_records([*invalid, *late, START_MS + 20 * DAY_MS])
    mixed.wait_until_checkpointed()
    replica.stop()
    mixed.start()
    send_among_good_records([*invalid, *late])
    mixed.close_windows()
    good = [r for r in mixed.records() if START_MS <= (r.time_ms or 0) < START_MS + 30 * DAY_MS]
    mixed.verify(close=False, records=good)
    ignored = mixed.finals("windows")[-1]["ignored"]
    assert (ignored["invalid"], ignored["late"]) == (2 * len(invalid), 2 * len(late))


def test_every_record_is_accounted_for_and_late_ones_name_a_grace(mixed):
    replica = mixed.start()
    mixed.send_flows(3000)
    mixed.wait_for_finals(1)
    mixed.send([{"dst_addr": "tardy", "bytes": 1, "time_ms": START_MS + 1000}] * 7)
    mixed.send([b"garbage", {"dst_addr": "weightless", "time_ms": START_MS + 30_000}])
    mixed.send_flows(1000)
    mixed.close_windows()
    on_time = [record for record in mixed.records() if record.fields.get("dst_addr") != "tardy"]
    mixed.verify("windows", close=False, records=on_time)
    # The whole stream has no windows to be late for.
    mixed.verify("targets")

    finals = mixed.finals("windows")
    ignored = finals[-1]["ignored"]
    assert (ignored["late"], ignored["invalid"]) == (7, 2)
    counted = sum(final["records"] for final in finals)
    read = sum(finals[-1]["offsets"][mixed.topic])
    assert counted + sum(ignored.values()) == read
    # The last window may end before all the records that close it are read. Those are skipped.
    ignored = {**ignored, "skipped": ignored["skipped"] + len(mixed.records()) - read}

    def outcomes():
        names = "counted", *ignored
        return {x: replica.metric("chh_records_total", query="windows", outcome=x) for x in names}

    mixed.wait_for(lambda: outcomes() == {"counted": counted, **ignored}, "the same in metrics")
    assert any("grace" in warning for final in finals for warning in final["warnings"])


def test_boundaries_and_odd_sizes(mixed):
    mixed.configure(queries={"windows": {"window": "7s", "hop": "3s"}})
    mixed.configure(queries={"odd": {**TARGETS, "window": "1300ms"}})
    edges = (START_MS + tenth * 100 + nudge for tenth in range(400) for nudge in (-1, 0, 1))
    mixed.send({**flow, "time_ms": edge} for flow, edge in zip(flows(1200), edges, strict=True))
    mixed.start()
    mixed.verify()


def test_a_replay_into_an_idle_service_equals_scan(idling):
    # Windows so short that nothing is evicted, which makes the answers equal and not just right.
    idling.configure(queries={"windows": {"window": "2s"}})
    idling.wait_until_balanced(idling.start(), idling.start())
    outlast_the_idle_timeout()
    records = flows(20_000)
    idling.send(records, partitions=[0] * 12 + [1] * 3 + [2])
    idling.verify(close=False)

    scan = idling.command("scan", "--json", "-", stdin="\n".join(map(json.dumps, records)))
    assert scan.returncode == 0, scan.stderr

    def answers(reports):
        return [(r["window"], r["records"], r["total"], r["heavy_hitters"]) for r in reports]

    assert answers(idling.finals("windows")) == answers(map(json.loads, scan.stdout.splitlines()))


@pytest.mark.parametrize(
    "days", [3, pytest.param(365, marks=[pytest.mark.slow, pytest.mark.timeout(3600)])]
)
def test_long_history_with_one_partition_behind(pipeline, days):
    pipeline.add_windows("1m")
    pipeline.configure(queries={"targets": None}, limits={"memory": "16MiB"})
    pipeline.create_input(partitions=2)
    minutes = days * 1440
    pipeline.send(flows(minutes, seed=1, step_ms=MINUTE_MS), partitions=[0])
    replica = pipeline.start()
    pipeline.wait_until_checkpointed(timeout=minutes / 500 + 120)
    assert pipeline.finals("windows") == []

    pipeline.send(flows(minutes, seed=2, step_ms=MINUTE_MS), partitions=[1])
    pipeline.close_windows()

    def reported():
        return replica.metric("chh_reports_total", kind="final") >= minutes * 0.99

    pipeline.wait_for(reported, "most final reports", timeout=minutes / 200 + 120)
    pipeline.verify(close=False)
    assert replica.peak_memory() < 400 << 20
    pipeline.wait_for(lambda: len(pipeline.state()) < 20, "closed panes to leave the state topic")


def replay_on_two_workers(pipeline, path, queries, **input_settings):
    pipeline.config["queries"] = queries
    pipeline.configure(input={"idle_timeout": "1h", **input_settings}, output={"interval": "1s"})
    pipeline.create_input(partitions=6)
    pipeline.wait_until_balanced(pipeline.start(), pipeline.start())
    pipeline.send(read_json_lines(path))
    pipeline.verify()


def test_ctu13_in_tumbling_and_hopping_windows(pipeline, dataset):
    queries = {
        "tumbling": {**TARGETS, "window": "1m"},
        "hopping": {**TARGETS, "weight": "bytes", "window": "5m", "hop": "1m"},
    }
    replay_on_two_workers(pipeline, dataset("ctu13-flows.jsonl.gz"), queries, timestamp="time_ns")


def test_zeek_log_far_out_of_order(pipeline, dataset):
    queries = {"tls": {**TARGETS, "primary": "id.resp_h", "secondary": "id.orig_h", "window": "1m"}}
    replay_on_two_workers(
        pipeline, dataset("zeek-ssl.jsonl.gz"), queries, timestamp="ts", grace="15m"
    )
