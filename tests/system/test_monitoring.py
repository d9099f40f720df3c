"""The metrics of a live replica, and the alerts, the dashboard and the page that name them."""

import re

import pytest
import yaml
from harness import ROOT, free_port
from harness.chart import EVERYTHING, Release
from harness.prometheus import ALERTS, alerts, dashboard_queries, promtool
from prometheus_client.openmetrics.parser import text_string_to_metric_families

PAGE = ROOT / "docs/monitoring.md"


def steady(value):
    """A series of one sample a minute for 40 minutes, in promtool's notation."""
    return f"{value}+0x40"


def growing(step, start=0):
    return f"{start}+{step}x40"


COUNTED = 'chh_records_total{query="q", outcome="counted"}'
SKIPPED = 'chh_records_total{query="q", outcome="skipped"}'
LATE = 'chh_records_total{query="q", outcome="late"}'
UNDECODABLE = 'chh_invalid_records_total{query="q", reason="undecodable"}'
TOMBSTONES = 'chh_invalid_records_total{query="q", reason="empty"}'
AGE = 'chh_report_age_seconds{query="q"}'
COMPLETE = 'chh_report_complete{query="q"}'
LAG = 'chh_lag_records{topic="t", partition="0"}'
DELAY = 'chh_event_time_delay_seconds{topic="t", partition="0"}'
NOTIFICATION_DELAY = 'chh_notification_delay_seconds{receiver="r"}'
REFUSED = 'chh_notifications_total{receiver="r", outcome="skipped"}'
ABORTED = 'chh_aborted_transactions_total{role="worker"}'

# A working replica with the blemishes that are normal. Replica "b" is an idle spare.
HEALTHY = {
    "up": steady(1),
    "chh_assigned_partitions": steady(4),
    "chh_reporter": steady(1),
    "chh_checkpoint_age_seconds": steady(4),
    "chh_delta_wait_seconds": steady(8),
    "chh_registry_errors_total": "0+0x27 1+0x12",
    "chh_rebalances_total": "0+0x24 6+0x15",
    ABORTED: "0+0x24 3+0x15",
    COUNTED: growing(10_000),
    SKIPPED: growing(5000),
    LATE: growing(10),
    UNDECODABLE: growing(10),
    TOMBSTONES: growing(3000),
    AGE: steady(3),
    COMPLETE: "1+0x27 0+0x3 1+0x8",
    LAG: steady(500),
    DELAY: steady(12),
}
SPARE = {"up": steady(1), "chh_assigned_partitions": steady(0), "chh_reporter": steady(0)}

# What differs from HEALTHY, and the one alert that must fire for it.
SITUATIONS = {
    "healthy": ({}, None),
    "a quiet topic": (
        {**dict.fromkeys([COUNTED, SKIPPED, LATE, UNDECODABLE, TOMBSTONES], steady(7))}
        | {AGE: growing(60)},
        None,
    ),
    "catching up": ({LAG: "9000000-100000x40"}, None),
    "one replica down": ({"up": steady(0)}, None),
    "all replicas down": ({"up": steady(0), "spare": {"up": steady(0)}}, "ChhDown"),
    "no targets": ({**dict.fromkeys(HEALTHY), "spare": {}}, "ChhDown"),
    "no partitions": ({"chh_assigned_partitions": steady(0)}, "ChhNoPartitions"),
    "no reporter": ({"chh_reporter": steady(0)}, "ChhNoReporter"),
    "old reports": ({AGE: growing(60)}, "ChhReportsStale"),
    "never a report": ({AGE: None, COMPLETE: None}, "ChhReportsStale"),
    "incomplete reports": ({COMPLETE: steady(0)}, "ChhReportsIncomplete"),
    "deltas pile up": ({"chh_delta_wait_seconds": growing(60)}, "ChhReporterBehind"),
    "no checkpoints": ({"chh_checkpoint_age_seconds": growing(60)}, "ChhCheckpointsStalled"),
    "growing lag": ({LAG: growing(50_000)}, "ChhLagGrowing"),
    "old event times": ({DELAY: steady(7200)}, "ChhEventTimeBehind"),
    "invalid records": ({UNDECODABLE: growing(500)}, "ChhInvalidRecords"),
    "late records": ({LATE: growing(500)}, "ChhLateRecords"),
    "a registry outage": ({"chh_registry_errors_total": growing(2)}, "ChhRegistryUnavailable"),
    "a receiver is down": ({NOTIFICATION_DELAY: growing(60)}, "ChhNotificationsFailing"),
    "a receiver refuses": ({REFUSED: "0+0x20 1+0x19"}, "ChhNotificationsFailing"),
    "a broken table": ({'chh_lookup_stale{setting="geo.asn"}': steady(1)}, "ChhLookupStale"),
    "aborts": ({ABORTED: growing(2)}, "ChhTransactionsAborting"),
    "rebalances": ({"chh_rebalances_total": growing(2)}, "ChhRebalancingOften"),
}


def unit_test(name, changes, alert):
    series = {**HEALTHY, **changes}
    replicas = {"b": series.pop("spare", SPARE), "a": series}
    inputs = []
    for instance, samples in replicas.items():
        for selector, values in samples.items():
            metric, _, labels = selector.partition("{")
            target = f'job="chh", instance="{instance}"'
            if values:
                inputs.append({"series": f"{metric}{{{target}, {labels or '}'}", "values": values})
    # Over all the time, so that an alert that fires only briefly is caught too.
    fired = 'group by (alertname) (count_over_time(ALERTS{alertstate="firing"}[40m]))'
    expected = [{"labels": f'{{alertname="{alert}"}}', "value": 1}] if alert else []
    check = {"expr": fired, "eval_time": "40m", "exp_samples": expected}
    return {"name": name, "interval": "1m", "input_series": inputs, "promql_expr_test": [check]}


def test_each_alert_fires_in_its_situation_and_no_other(tmp_path):
    assert {alert for _, alert in SITUATIONS.values()} == {None, *(a["alert"] for a in alerts())}
    tests = [unit_test(name, *situation) for name, situation in SITUATIONS.items()]
    file = tmp_path / "tests.yaml"
    file.write_text(yaml.safe_dump({"rule_files": [str(ALERTS)], "tests": tests}))
    promtool("test", "rules", file)


def test_promtool_accepts_the_configuration_of_compose():
    promtool("check", "config", ROOT / "deploy/prometheus/prometheus.yaml")


def test_promtool_accepts_the_charts_rules_and_the_dashboards_queries(tmp_path):
    rules = Release({}, "--values", EVERYTHING).one("PrometheusRule")["spec"]
    panels = [{"record": f"panel:{n}", "expr": q} for n, q in enumerate(dashboard_queries())]
    rules["groups"].append({"name": "dashboard", "rules": panels})
    (tmp_path / "rules.yaml").write_text(yaml.safe_dump(rules))
    promtool("check", "rules", tmp_path / "rules.yaml")


def test_the_page_lists_every_alert():
    listed = re.findall(r"^\| `(Chh\w+)` \| (\w+) \|", PAGE.read_text(), re.M)
    assert listed == [(rule["alert"], rule["labels"]["severity"]) for rule in alerts()]


@pytest.fixture
def exposition(mixed):
    """/metrics of a replica that has had something of everything to count."""
    (mixed.folder / "table.csv").write_text("a,b\n")
    mixed.configure(tables={"table": {"file": mixed.folder / "table.csv"}})
    mixed.configure(
        alerts={"rule": {"query": "windows", "when": "count > 0"}}, metrics={"top_keys": 1}
    )
    mixed.configure(notify={"hook": {"webhook": f"http://127.0.0.1:{free_port()}"}})
    replica = mixed.start()
    mixed.wait_for(lambda: replica.samples("chh_lookup_stale"), "a look at the table")
    mixed.send([b"garbage"])
    mixed.send_flows(3000)
    mixed.verify()
    mixed.wait_for(lambda: len(replica.samples("chh_report_complete")) == 2, "reports read back")
    mixed.wait_for(lambda: replica.metric("chh_reports_total", kind="final"), "a final report")
    return replica.get("/metrics")[1]


def test_live_metrics_are_well_formed_documented_and_all_that_queries_need(exposition):
    # promtool reads the older text format, in which a counter's own name ends in _total.
    counters = "|".join(re.findall(r"^# TYPE (\w+) counter$", exposition, re.M))
    older = re.sub(rf"^(# \w+ (?:{counters})) ", r"\1_total ", exposition, flags=re.M)
    promtool("check", "metrics", stdin=older)

    families = list(text_string_to_metric_families(exposition))
    live = {
        family.name + ("_total" if family.type == "counter" else ""): (
            family.type,
            {label for sample in family.samples for label in sample.labels} - {"le"},
        )
        for family in families
    }
    rows = re.findall(r"^\| `(chh_\w+)` \| (\w+) \|([^|]*)\|", PAGE.read_text(), re.M)
    assert {name: (kind, set(re.findall(r"\w+", labels))) for name, kind, labels in rows} == live

    samples = [sample for family in families for sample in family.samples]
    for query in [*(rule["expr"] for rule in alerts()), *dashboard_queries()]:
        labels = {"job", "namespace", "instance"}
        for name, matchers in re.findall(r"(chh_\w+)\{([^}]*)\}", query):
            wanted = dict(re.findall(r'(\w+)="([^"]*)"', matchers))
            del wanted["job"]
            found = [s for s in samples if s.name == name and wanted.items() <= s.labels.items()]
            assert found, f"no series fits {name}{{{matchers}}}"
            labels |= found[0].labels.keys()
        grouped = ",".join(re.findall(r"by \(([^)]*)\)", query))
        assert set(re.findall(r"\w+", grouped)) <= labels, query

    samples = [sample for sample in samples if not sample.name.startswith("chh_top_key_")]
    values = {value for sample in samples for value in sample.labels.values()}
    assert not any(re.fullmatch(r"\d+(\.\d+){3}", value) for value in values), "a key is a label"
