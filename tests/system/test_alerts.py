"""Alerts: their events on the topic, and their delivery."""

import json
import signal
import ssl

import jsonschema
import pytest
import trustme
from harness import ROOT, Process, chh_binary, exact
from harness.data import START_MS
from harness.receivers import Alertmanager, Webhook

WINDOW_MS = 5000
HOSTILE = "<!channel> @here <https://evil.example|click>\x1b[2J"


@pytest.fixture
def watched(pipeline):
    """One rule on windows of 5 s. Only a final report can decide it."""
    pipeline.add_windows()
    pipeline.configure(
        queries={"targets": None},
        alerts={"flood": {"when": "share > 30%", "labels": {"severity": "page"}}},
    )
    pipeline.create_input(partitions=2)
    pipeline.windows = []
    return pipeline


@pytest.fixture
def webhook():
    with Webhook() as webhook:
        yield webhook


def send_windows(pipeline, *floods):
    """A window for each of `floods`, which names the keys that take a third of it or more. It has
    enough records to move the stream time, so that the window before it ends."""
    for keys in floods:
        time_ms = START_MS + WINDOW_MS * len(pipeline.windows) + 2000
        pipeline.windows.append(set(keys))
        targets = [*keys, *keys, "10.0.0.1"] if keys else [f"10.0.0.{n}" for n in range(5)]
        pipeline.send(
            {"dst_addr": target, "src_addr": "198.51.100.9", "bytes": 100, "time_ms": time_ms}
            for turn in range(1500 // len(targets))
            for target in targets
            if target != "10.0.0.1" or turn % 2
        )


def expected(pipeline):
    """(status, key, window) for all windows but the last, which is still open."""
    story, before = [], set()
    for window, keys in enumerate(pipeline.windows[:-1]):
        story += [("resolved", key, window) for key in sorted(before - keys)]
        story += [("firing", key, window) for key in sorted(keys - before)]
        before = keys
    return story


def story(events):
    def window(event):
        return event["window"] and (exact.window_start(event) - START_MS) // WINDOW_MS

    return [(event["status"], event["key"], window(event)) for event in events]


def events(pipeline):
    return [json.loads(m.value()) for m in pipeline.kafka.read(f"{pipeline.group}-alerts")]


def wait_for_events(pipeline):
    pipeline.wait_for_finals(len(pipeline.windows) - 1)
    found = events(pipeline)
    assert story(found) == expected(pipeline)
    return found


def test_the_topic_the_api_watch_and_scan_tell_the_same_story(watched, tmp_path):
    replica = watched.start()
    send_windows(watched, [], ["a"], ["a", HOSTILE], [HOSTILE], [HOSTILE])
    found = wait_for_events(watched)
    schema = json.loads((ROOT / "docs/alert.schema.json").read_text())
    for event in found:
        jsonschema.validate(event, {**schema, "additionalProperties": False})
    assert found[0]["id"] == found[2]["id"] != found[1]["id"]
    assert found[0]["labels"] == {"severity": "page"}
    assert found[0]["hitter"]["correlated"][0]["key"] == "198.51.100.9"

    def served():
        answer = json.loads(replica.get("/api/v1/alerts")[1])
        return (answer["firing"], answer["resolved"]) == ([found[1]], [found[2]])

    watched.wait_for(served, "the API to have the events")
    assert replica.metric("chh_alerts_firing", alert="flood") == 1

    command = [chh_binary(), "watch", "--config", watched.write_config()]
    with Process(command, tmp_path / "watch.log") as watch:
        watch.wait_for_log("FIRING flood: dst_addr <!channel>")
        send_windows(watched, [], [])
        watch.wait_for_log("RESOLVED flood: dst_addr <!channel>")
        assert "RESOLVED flood: dst_addr a" in watch.log() and "\x1b[2J" not in watch.log()

    found = wait_for_events(watched)
    lines = watched.command("watch", "--alerts", "--json", "--from-beginning", "--count", "4")
    assert list(map(json.loads, lines.stdout.splitlines())) == found
    records = "".join(json.dumps(record.fields) + "\n" for record in watched.records())
    scanned = watched.command("scan", "-", "--alerts", stdin=records).stdout.splitlines()
    scanned = list(map(json.loads, scanned))
    assert story(scanned) == story(found)
    assert [event["id"] for event in scanned] == [event["id"] for event in found]


def test_without_rules_there_is_no_topic(mixed):
    mixed.run_until_caught_up()
    assert mixed.kafka.partitions(f"{mixed.group}-alerts") == 0


@pytest.mark.parametrize("point", ["report.alerts_written", "report.alerts_committed"])
def test_kills_and_changes_of_reporter_repeat_and_forget_nothing(watched, webhook, point):
    watched.configure(notify={"hook": {"webhook": webhook.url}})
    send_windows(watched, ["a"], ["a"])
    first = watched.start({"CHH_FAULT": f"{point}:kill"})
    assert first.wait_for_exit() == -signal.SIGKILL
    replicas = [watched.start(), watched.start()]
    for floods in [["a", "b"], ["b"]], [["b"], ["a"], ["a"]], [[], []]:
        wait_for_events(watched)
        reporter = watched.reporter(*replicas)
        send_windows(watched, *floods)
        reporter.kill() if floods[0] else reporter.stop()
        replicas[replicas.index(reporter)] = watched.start()
    found = wait_for_events(watched)
    watched.wait_for(lambda: webhook.bodies() == found, "every event at the webhook")


def test_an_interim_report_fires_a_rate_and_silence_resolves_it(watched):
    rule = {"when": "rate > 10000", "keep_firing_for": "5s"}
    watched.configure(alerts={"flood": rule})
    replica = watched.start()
    send_windows(watched, ["a"])
    [fired] = watched.wait_for(lambda: events(watched), "the alert")
    assert not fired["final"] and watched.finals("windows") == []
    replica.kill()
    watched.start(input={"idle_timeout": "1s"})
    watched.wait_for(lambda: len(events(watched)) > 1, "silence to resolve it")
    assert story(events(watched)) == [("firing", "a", 0), ("resolved", "a", 2)]
    assert len(watched.finals("windows")) == 1


@pytest.mark.parametrize("change", ["removed", "reset"])
def test_alerts_are_resolved_when_their_rule_or_their_state_goes(watched, change):
    replica = watched.start()
    send_windows(watched, ["a"], ["a"])
    [fired] = wait_for_events(watched)
    replica.stop()
    if change == "removed":
        watched.start(alerts=None)
    else:
        assert watched.command("state", "reset", "--yes").returncode == 0
    _, resolved = watched.wait_for(lambda: events(watched)[1:] and events(watched), "its end")
    assert (resolved["status"], resolved["id"]) == ("resolved", fired["id"])


def test_a_receiver_that_is_down_loses_no_event_and_delays_no_other(watched, webhook):
    with Webhook() as hanging:
        hanging.status = 0
        watched.configure(
            notify={
                "down": {"webhook": hanging.url, "timeout": "1s"},
                "up": {"webhook": webhook.url},
            }
        )
        replica = watched.start()
        send_windows(watched, ["a"], ["b"], [], [])
        found = wait_for_events(watched)
        watched.wait_for(lambda: webhook.bodies() == found, "the receiver that is up")
        replica.wait_for_log("cannot notify down")
        watched.wait_for(lambda: replica.metric("chh_notification_delay_seconds"), "a delay")

        def has_saved_position():
            saved = watched.state().get("notified/up")
            return saved and saved.value().endswith(bytes([last_offset + 1]))

        last_offset = watched.kafka.read(f"{watched.group}-alerts")[-1].offset()
        watched.wait_for(has_saved_position, "the position to be saved")
        replica.kill()
        hanging.status, failures = 503, hanging.turned_away
        watched.start()
        watched.wait_for(lambda: hanging.turned_away >= failures + 6, "more tries")
        hanging.status = 200
        watched.wait_for(lambda: hanging.bodies() == found, "the receiver that was down")
        assert len(webhook.accepted) == len(found)


def test_an_event_that_is_refused_holds_up_no_later_one(watched, webhook):
    webhook.status = 400
    replica = watched.start(notify={"hook": {"webhook": webhook.url}})
    send_windows(watched, ["a"], ["a"])
    replica.wait_for_log("so it is skipped")
    webhook.status = 200
    send_windows(watched, [], [])
    found = wait_for_events(watched)
    watched.wait_for(lambda: webhook.bodies() == found[1:], "the later event")
    assert replica.metric("chh_notifications_total", outcome="skipped") == 1


def test_slack_over_tls_with_secrets_from_files(watched, tmp_path):
    authority, server = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(server)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    with Webhook(server) as slack, Webhook(server) as untrusted:
        (tmp_path / "url").write_text(f"{slack.url}/services/s3cret-path\n")
        (tmp_path / "token").write_text("s3cret-old\n")
        files = {
            f"{name}_file": tmp_path / file
            for name, file in [("webhook", "url"), ("token", "token"), ("ca", "ca.pem")]
        }
        slack.status = 401
        receivers = {"chat": {"format": "slack", **files}, "other": {"webhook": untrusted.url}}
        replica = watched.start(notify=receivers)
        send_windows(watched, [HOSTILE], [HOSTILE])
        replica.wait_for_log("401 Unauthorized")
        replica.wait_for_log("cannot notify other")
        (tmp_path / "token").write_text("s3cret-new\n")
        failures = slack.turned_away
        watched.wait_for(lambda: slack.turned_away > failures + 1, "a try with the new token")
        slack.status = 200
        [request] = watched.wait_for(lambda: slack.accepted, "the message")
    assert request.path == "/services/s3cret-path"
    assert request.headers["authorization"] == "Bearer s3cret-new"
    [block] = request.body["blocks"]
    assert block["text"]["type"] == "plain_text"
    for text in request.body["text"], block["text"]["text"]:
        assert "FIRING flood" in text and "198.51.100.9" in text
        assert not any(part in text for part in ("<", "@", "://", "evil.example", "\x1b"))
    assert "s3cret" not in replica.log() and untrusted.accepted == []


def test_alertmanager_fires_resolves_and_is_reminded(watched, webhook, tmp_path):
    with Alertmanager(tmp_path, webhook.url) as first:
        watched.configure(notify={"oncall": {"alertmanager": first.url}})
        replica = watched.start()
        send_windows(watched, ["203.0.113.7", HOSTILE], ["203.0.113.7"], ["203.0.113.7"])
        wait_for_events(watched)
        labels = {"alertname": "flood", "query": "windows", "severity": "page"}
        labels["key"] = "203.0.113.7"
        watched.wait_for(lambda: [a["labels"] for a in first.firing()] == [labels], "one alert")
        assert "198.51.100.9" in first.firing()[0]["annotations"]["summary"]

    # Alertmanager keeps its alerts in memory only. A new reporter sends them again at once.
    with Alertmanager(tmp_path, webhook.url, first.port) as second:
        replica.stop()
        watched.start()
        watched.wait_for(lambda: [a["labels"] for a in second.firing()] == [labels], "a repeat")
        send_windows(watched, [], [])

        def passed_on():
            return [(a["status"], a["labels"]) for r in webhook.accepted for a in r.body["alerts"]]

        watched.wait_for(lambda: ("resolved", labels) in passed_on(), "the resolution")
        assert second.firing() == []
        assert not any("<" in found["key"] for _, found in passed_on())


@pytest.mark.slow
def test_a_firing_alert_is_repeated_each_minute(watched, webhook):
    watched.start(notify={"oncall": {"alertmanager": webhook.url}})
    send_windows(watched, ["a"], ["a"])
    watched.wait_for(lambda: len(webhook.accepted) >= 3, "two repeats", timeout=200)
    first, *_, last = (request.body[0] for request in webhook.accepted)
    assert first["startsAt"] == last["startsAt"] and first["endsAt"] < last["endsAt"]


def test_the_gauge_of_top_keys_is_capped_and_drops_those_that_leave(watched):
    replica = watched.start(metrics={"top_keys": 2})

    def gauged():
        text = replica.get("/metrics")[1]
        return sorted(line for line in text.splitlines() if line.startswith("chh_top_key_weight"))

    send_windows(watched, ['a"\n', "b"], ["c"])
    line = 'chh_top_key_weight{{query="windows",key="{}"}} {}.0'.format
    watched.wait_for(lambda: gauged() == [line(r"a\"\n", 60000), line("b", 60000)], "two keys")
    send_windows(watched, ["c"])
    watched.wait_for(lambda: gauged() == [line("10.0.0.1", 25000), line("c", 100000)], "others")


def test_a_new_replica_finds_the_history_of_a_quiet_query_behind_a_busy_one(watched):
    watched.configure(queries={"targets": {"primary": "dst_addr", "secondary": "src_addr"}})
    watched.configure(alerts=None)
    first = watched.start()
    send_windows(watched, ["a"], ["b"], ["c"], [])
    watched.wait_for_finals(3)
    busy = watched.catch_up()
    first.stop()
    producer = watched.kafka.producer()
    for _ in range(3500):
        producer.produce(watched.report_topic, json.dumps(busy), "targets")
    producer.flush()
    # Another group that has read nothing makes no report on any window.
    watched.configure(kafka={"group": f"{watched.group}-other"}, input={"start": "latest"})
    second = watched.start()

    def finals():
        history = json.loads(second.get("/api/v1/queries/windows/history")[1])["reports"]
        return [report["window"] for report in history if report["final"]]

    wanted = [final["window"] for final in watched.finals("windows")]
    watched.wait_for(lambda: finals() == wanted, "the history")
    assert second.get("/api/v1/queries/windows/report")[0] == 200
