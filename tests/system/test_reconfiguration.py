"""Configuration that changes across a restart, or in a rolling update."""

import pytest
from harness import TARGETS, exact

SOURCES = {**TARGETS, "primary": "src_addr", "secondary": "dst_addr"}


def test_higher_thresholds_keep_the_state(mixed):
    mixed.run_until_caught_up(flows=10_250)
    higher = {"primary_threshold": 0.05, "secondary_threshold": 0.2}
    mixed.configure(queries={"targets": higher, "windows": higher})
    mixed.start()
    mixed.send_flows(2000)
    mixed.verify()


def test_lower_thresholds_keep_the_state_and_admit_what_it_cannot_show(pipeline):
    pipeline.create_input()
    pipeline.run_until_caught_up(flows=30_000)
    pipeline.configure(queries={"targets": {"primary_threshold": 0.0002}})
    pipeline.start()
    pipeline.send_flows(100)
    report = pipeline.catch_up()
    assert not report["complete"] and report["warnings"]
    faults = exact.check_stream(TARGETS, pipeline.reports(), pipeline.records(), finished=False)
    assert list(faults) == []


def test_a_new_query_starts_from_now_and_says_so(mixed):
    mixed.run_until_caught_up(flows=2200)
    old = len(mixed.records())
    mixed.configure(queries={"sources": SOURCES, "fresh": {**SOURCES, "window": "5s"}})
    mixed.start()
    mixed.send_flows(2000)
    mixed.verify("targets", "windows", "sources")
    report = mixed.catch_up("sources")
    assert report["start_offsets"] == {mixed.topic: [550] * 4} and report["warnings"]

    windows = exact.count_windows(mixed.config["queries"]["fresh"], mixed.records()[old:])
    mixed.wait_for_finals(len(windows), "fresh")
    finals = mixed.finals("fresh")
    assert not finals[0]["complete"] and all(final["complete"] for final in finals[2:])
    for final in finals:
        assert list(exact.check_report(final, windows[exact.window_start(final)])) == []


def test_a_removed_query_loses_its_state_after_keep_removed(mixed):
    mixed.run_until_caught_up()
    assert any("windows" in key for key in mixed.checkpoints())
    mixed.configure(queries={"windows": None}, state={"keep_removed": "2s"})
    mixed.start()
    mixed.send_flows(1000)
    mixed.verify()
    mixed.wait_for(lambda: not any("windows" in key for key in mixed.checkpoints()), "it to go")


@pytest.mark.parametrize("lost", [0, 400])
def test_a_misspelt_name_and_its_rollback_lose_only_what_was_read_meanwhile(pipeline, lost):
    pipeline.create_input()
    replicas = [pipeline.start(kafka={"instance_id": name}) for name in "ab"]
    pipeline.wait_until_balanced(*replicas)
    pipeline.send_flows(4000)
    pipeline.catch_up()
    replicas[1].stop()
    misspelt = {"targets": None, "tragets": TARGETS}
    mistaken = pipeline.start(kafka={"instance_id": "b"}, queries=misspelt)
    pipeline.wait_for(lambda: mistaken.metric("chh_checkpoints_total"), "its first delta")
    pipeline.send_flows(lost)
    pipeline.wait_until_checkpointed()
    mistaken.stop()
    pipeline.start(kafka={"instance_id": "b"})
    pipeline.send_flows(400)
    report = pipeline.catch_up()
    assert sum(gap["to"] - gap["from"] for gap in report.get("gaps", [])) == lost // 2
    assert report["complete"] == (not lost) and bool(report["warnings"]) == bool(lost)
    assert list(exact.check_at_offsets(TARGETS, report, pipeline.records())) == []


def test_a_raised_threshold_and_its_rollback_leave_the_report_complete(pipeline):
    pipeline.create_input()
    for threshold, flows in (0.002, 30_000), (0.3, 100), (0.002, 100):
        pipeline.configure(queries={"targets": {"primary_threshold": threshold}})
        pipeline.run_until_caught_up(flows)
    pipeline.verify()


@pytest.mark.parametrize(
    "change",
    [
        {"primary": "src_addr", "secondary": "dst_addr"},
        {"weight": "bytes"},
        {"filter": "bytes > 100"},
        {"window": "1m"},
        {"algorithm": "nested"},
    ],
    ids=lambda change: next(iter(change)),
)
def test_changing_what_a_query_counts_is_refused(pipeline, change):
    pipeline.create_input()
    pipeline.run_until_caught_up()
    before = pipeline.checkpoints()
    pipeline.send_flows(100)
    message = pipeline.refusal(2, queries={"targets": change})
    assert "chh state reset" in message and "targets" in message
    assert pipeline.checkpoints() == before


def test_resetting_one_query_lets_it_change_and_spares_the_others(mixed):
    mixed.run_until_caught_up()
    reset = mixed.command("state", "reset", "--query", "targets", "--yes")
    assert reset.returncode == 0, reset.stderr
    mixed.messages()[:] = mixed.reports("windows")
    mixed.configure(queries={"targets": SOURCES})
    mixed.start()
    mixed.send_flows(2000)
    mixed.verify()
    assert mixed.catch_up()["start_offsets"] == {mixed.topic: [500] * 4}


def test_a_rolling_update_to_new_thresholds_and_a_new_query(mixed):
    replicas = [mixed.start(), mixed.start()]
    with mixed.load():
        mixed.wait_until_balanced(*replicas)
        mixed.wait_for_progress()
        mixed.configure(queries={"targets": {"primary_threshold": 0.05}, "sources": SOURCES})
        for _ in range(2):
            replicas.append(mixed.start())
            mixed.wait_until_balanced(*replicas)
            mixed.catch_up()
            replicas.pop(0).stop()
        mixed.wait_for_progress()
    mixed.verify("targets", "windows")
    # A partition may have gone back to an old replica for a while, which the new query lacks.
    assert list(exact.check_at_offsets(SOURCES, mixed.catch_up("sources"), mixed.records())) == []


def test_a_rolling_update_to_another_definition_leaves_the_old_replica_working(mixed):
    mixed.start()
    with mixed.load():
        mixed.wait_for_progress()
        assert "chh state reset" in mixed.refusal(2, queries={"targets": SOURCES})
        mixed.wait_for_progress()
    mixed.verify()


def test_two_definitions_that_start_together_are_never_merged(pipeline):
    pipeline.create_input()
    rivals = [pipeline.start(), pipeline.start(queries={"targets": SOURCES})]
    for rival in rivals:
        rival.may_exit = True
    with pipeline.load():
        pipeline.wait_for(lambda: 2 in [rival.status for rival in rivals], "one to give up")
    for report in pipeline.reports():
        query = TARGETS if report["primary"] == "dst_addr" else SOURCES
        assert list(exact.check_stream(query, [report], pipeline.records(), finished=False)) == []
