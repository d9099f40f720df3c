"""`chh check` and `chh state` against a real cluster."""

import json
import os
import pty
import subprocess

import pytest
from harness import chh_binary
from harness.process import DEADLINE


def test_check_tries_the_cluster_and_changes_nothing(pipeline):
    pipeline.create_input()
    pipeline.send([{"dst_addr": "10.9.8.7", "src_addr": "100.1.2.3"}] * 8)
    check = pipeline.command("check")
    assert check.returncode == 0, check.stderr
    assert all(part in check.stdout for part in (pipeline.topic, "10.9.8.7", "100.1.2.3"))
    assert f"{pipeline.topic} has 4 partitions" in check.stdout
    assert f"the topic {pipeline.state_topic} will be created" in check.stdout
    assert pipeline.kafka.partitions(pipeline.state_topic) == 0
    assert pipeline.kafka.committed(pipeline.group) == {}


def test_check_finds_the_format_and_the_fields_of_a_topic(pipeline):
    pipeline.create_input()
    pipeline.send(f"level=info src=a{n % 3} dst=b{n % 2}".encode() for n in range(12))
    command = [chh_binary(), "check", "--brokers", pipeline.kafka.bootstrap]
    command += ["--group", pipeline.group, "--topic", pipeline.topic]
    listed = subprocess.run(command, capture_output=True, text=True, timeout=DEADLINE, check=True)
    assert "12 records in key-value" in listed.stdout and "info" in listed.stdout
    assert f"{pipeline.topic} --format key-value --primary dst --secondary src\n" in listed.stdout

    as_json = pipeline.command("check")
    assert as_json.returncode == 1 and "try --format key-value" in as_json.stdout


def test_check_fails_on_a_missing_input_topic(pipeline):
    check = pipeline.command("check")
    assert check.returncode == 1 and pipeline.topic in check.stdout + check.stderr


def test_check_fails_on_a_state_topic_that_would_lose_data(pipeline):
    pipeline.create_input()
    pipeline.kafka.create_topic(pipeline.state_topic)
    check = pipeline.command("check")
    assert check.returncode == 1 and "cleanup.policy" in check.stdout + check.stderr


def test_run_names_a_missing_topic_that_it_may_not_create(pipeline):
    pipeline.create_input()
    message = pipeline.refusal(1, kafka={"create_topics": False})
    assert pipeline.state_topic in message or pipeline.report_topic in message
    assert pipeline.kafka.partitions(pipeline.state_topic) == 0


def test_state_show_lists_queries_and_offsets(mixed):
    mixed.run_until_caught_up(flows=4 * 617)
    table, as_json = mixed.command("state", "show"), mixed.command("state", "show", "--json")
    for shown in table, as_json:
        assert shown.returncode == 0, shown.stderr
        assert all(part in shown.stdout for part in (mixed.topic, "targets", "windows", "617"))
    assert json.loads(as_json.stdout)


def test_state_reset_refuses_while_the_group_runs(mixed):
    mixed.start()
    mixed.send_flows(1000)
    mixed.catch_up()
    reset = mixed.command("state", "reset", "--yes")
    assert reset.returncode == 1 and mixed.group in reset.stderr
    mixed.send_flows(1000)
    mixed.verify()


def test_state_reset_without_a_terminal_needs_yes(mixed):
    mixed.run_until_caught_up()
    before = mixed.checkpoints()
    reset = mixed.command("state", "reset")
    assert reset.returncode != 0 and "--yes" in reset.stderr
    assert mixed.checkpoints() == before


@pytest.mark.parametrize("answer", ["no", "yes"])
def test_state_reset_asks_first(mixed, answer):
    mixed.run_until_caught_up()
    before = mixed.checkpoints()
    keyboard, terminal = pty.openpty()
    try:
        os.write(keyboard, f"{answer}\n".encode())
        command = [chh_binary(), "state", "reset", "--config", mixed.write_config()]
        subprocess.run(command, stdin=terminal, stderr=terminal, timeout=DEADLINE, check=False)
    finally:
        os.close(keyboard)
        os.close(terminal)
    assert mixed.checkpoints() == ({} if answer == "yes" else before)


def test_after_a_reset_everything_is_counted_afresh(mixed):
    mixed.run_until_caught_up()
    reset = mixed.command("state", "reset", "--yes")
    assert reset.returncode == 0, reset.stderr
    assert mixed.state() == {}
    mixed.forget_reports()
    mixed.configure(queries={"targets": {"weight": "bytes"}})
    mixed.start()
    mixed.verify()
    assert "start_offsets" not in mixed.catch_up()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("socket.timeout.ms", 60_000),
        ("delivery.timeout.ms", 120_000),
        ("max.in.flight", 10),
        ("retries", 0),
    ],
)
def test_check_refuses_the_properties_that_run_does(pipeline, name, value):
    pipeline.create_input()
    pipeline.set_properties({name: value})
    message = pipeline.refusal(2)
    for flags in [], ["--offline"]:
        check = pipeline.command("check", *flags)
        assert check.returncode == 2 and message.strip() in check.stderr
