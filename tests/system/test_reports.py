"""What readers get: the fields of reports, rows, the API, `chh watch` and the examples."""

import json
import statistics
import sys
from collections import Counter, defaultdict
from fractions import Fraction

import jsonschema
import pytest
from harness import ROOT, TARGETS, Process, chh_binary, exact, flows
from harness.data import START_MS

SMALL_MESSAGES = {"max_message_bytes": "16KiB"}


def validator(name):
    """Stricter than the published schema, which leaves room for later fields."""
    schema = json.loads((ROOT / "docs" / name).read_text())
    for definition in [schema, *schema.get("$defs", {}).values()]:
        definition["additionalProperties"] = False
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema)


def send_window(pipeline, window, counts):
    """Late enough to close the window before. Each key has 20 long sources, of equal weight."""
    fields = {"bytes": 1, "time_ms": START_MS + 5000 * window + 2000}
    pipeline.send(
        {"dst_addr": key, "src_addr": f"{number % 20}".ljust(1000, "."), **fields}
        for key, count in counts.items()
        for number in range(count)
    )


def rows_of(report):
    """The columns that name a row, and its counts."""
    for hitter in report["heavy_hitters"]:
        for pair in hitter["correlated"] or [{}]:
            yield {
                "query": report["query"],
                "emitted_at_ms": exact.epoch_ms(report["emitted_at"]),
                "window_start": (report["window"] or {}).get("start"),
                "is_final": report["final"],
                "total": report["total"],
                "primary_key": hitter["key"],
                "primary_count": hitter["count"],
                "secondary_key": pair.get("key"),
                "secondary_max_count": pair.get("max_count"),
                "is_new": hitter.get("trend", {}).get("new"),
                "distinct_estimate": hitter.get("distinct", {}).get("estimate"),
                "stats_p99": hitter.get("stats", {}).get("p99"),
            }


def test_messages_and_rows_fit_their_schemas_and_each_other(mixed):
    rows_topic = f"{mixed.group}-rows"
    details = {"distinct": True, "stats": "bytes", "min_weight": 1, "primary_threshold": 0.003}
    mixed.configure(
        kafka=SMALL_MESSAGES,
        output={"rows_topic": rows_topic},
        queries={"windows": details},
    )
    replica = mixed.start()
    mixed.send_flows(1400)
    mixed.send({"dst_addr": "lone", "bytes": 900, "time_ms": START_MS + 14_000} for _ in range(99))
    mixed.wait_for_report(lambda report: not report["final"], "windows")
    mixed.verify()
    replica.stop()

    messages = mixed.messages()
    rows = [json.loads(message.value()) for message in mixed.kafka.read(rows_topic)]
    for name, values in ("report.schema.json", messages), ("row.schema.json", rows):
        check = validator(name)
        for value in values:
            check.validate(value)
    assert any(message["parts"] > 1 for message in messages)

    expected = [row for report in exact.join_parts(messages) for row in rows_of(report)]
    assert any(row["secondary_key"] is None for row in expected)
    found = Counter(tuple(row[column] for column in expected[0]) for row in rows)
    assert found == Counter(tuple(row.values()) for row in expected)


def check_remainder(remainder, whole, listed):
    assert remainder["count"] <= whole - sum(listed) <= remainder["max_count"]


def check_details(hitter, records):
    """Of a key that was heavy from its first record on, so nothing is missing."""
    distinct, stats = hitter["distinct"], hitter["stats"]
    assert not distinct["partial"] and not stats["partial"]
    sources = len({record["src_addr"] for record in records if "src_addr" in record})
    assert distinct["lower"] <= sources <= distinct["upper"]
    assert distinct["upper"] - distinct["lower"] <= max(1, 0.25 * sources)
    values = sorted(record["bytes"] for record in records)
    assert (stats["count"], stats["min"], stats["max"]) == (len(values), values[0], values[-1])
    assert stats["mean"] == pytest.approx(statistics.fmean(values))
    assert stats["variance"] == pytest.approx(statistics.pvariance(values))
    for percent in 50, 90, 99:
        rank = (len(values) - 1) * percent // 100
        assert 0.97 * values[rank] <= stats[f"p{percent}"] <= 1.03 * values[rank + 1]


def test_details_match_exact_counts_across_a_restart(pipeline):
    details = {**TARGETS, "distinct": True, "stats": "bytes"}
    pipeline.config["queries"] = {
        "flat": details,
        "nested": {**details, "algorithm": "nested"},
        "floor": {**TARGETS, "min_weight": 2500},
    }
    pipeline.create_input()
    records = flows(20_000)
    # A flood in which no source repeats.
    for number, record in list(enumerate(records))[::7]:
        record.update(dst_addr="victim", src_addr=f"spoofed-{number}")
    first = pipeline.start()
    pipeline.send(records[:10_000])
    pipeline.wait_until_checkpointed()
    first.stop()
    pipeline.start()
    pipeline.send(records[10_000:])
    pipeline.verify("flat", "nested")

    by_key = defaultdict(list)
    for record in records:
        if "dst_addr" in record:
            by_key[record["dst_addr"]].append(record)
    for name in pipeline.config["queries"]:
        report = pipeline.catch_up(name)
        hitters = {hitter["key"]: hitter for hitter in report["heavy_hitters"]}
        check_remainder(report["remainder"], report["total"], (len(by_key[k]) for k in hitters))
        for key, hitter in hitters.items():
            pairs = Counter(record.get("src_addr") for record in by_key[key])
            listed = (pairs[pair["key"]] for pair in hitter["correlated"])
            check_remainder(hitter["remainder"], len(by_key[key]), listed)
            if name != "floor":
                check_details(hitter, by_key[key])
        assert hitters["victim"]["correlated"] == []

    above_floor = {key for key, found in by_key.items() if len(found) >= 2500}
    assert {h["key"] for h in pipeline.catch_up("floor")["heavy_hitters"]} == above_floor
    assert len(pipeline.catch_up("flat")["heavy_hitters"]) > len(above_floor) > 1


def test_trends_survive_a_change_of_reporter(mixed):
    windows = [
        {},
        {"old": 60, "gone": 40},
        {"old": 50, "second": 50},
        {"old": 20, "second": 70, "gone": 10},
        {"old": 75, "fourth": 25},
    ]
    replicas = [mixed.start(), mixed.start()]
    mixed.wait_until_balanced(*replicas)
    for number, counts in enumerate(windows[1:4]):
        send_window(mixed, number, counts)
    mixed.wait_for_finals(2)
    mixed.reporter(*replicas).kill()
    send_window(mixed, 3, windows[4])
    mixed.verify("windows")

    for report, before, now in zip(mixed.finals("windows"), windows[:-1], windows[1:], strict=True):
        for hitter in report["heavy_hitters"]:
            key = hitter["key"]
            expected = {"new": True, "previous_share": None, "share_change": None}
            if key in before:
                expected = {
                    "new": False,
                    "previous_share": pytest.approx(Fraction(before[key], 100)),
                    "share_change": pytest.approx(Fraction(now[key] - before[key], 100)),
                }
            assert hitter["trend"] == expected, (report["window"], key)


def test_the_examples_and_watch_read_only_committed_reports(mixed):
    queries = {"targets": None, "windows": {"secondary_threshold": 0.02}}
    mixed.configure(kafka=SMALL_MESSAGES, queries=queries)
    replica = mixed.start()
    send_window(mixed, 0, {"old": 80})
    send_window(mixed, 1, {"old": 80, "evil\x1b[2J": 80})
    mixed.wait_for_report(lambda report: report["records"] == 160, "windows")
    send_window(mixed, 2, {"old": 80, "evil\x1b[2J": 80})
    mixed.close_windows()
    mixed.wait_for_finals(3)
    replica.stop()
    finals = mixed.finals("windows")
    assert any(h.get("continued") for m in mixed.messages() for h in m["heavy_hitters"])

    def forged(key):
        hitter = {**finals[1]["heavy_hitters"][0], "key": key, "correlated": []}
        return json.dumps({**finals[1], "part": 1, "parts": 1, "heavy_hitters": [hitter]})

    # chh's partitioner, so that these come after its reports.
    properties = {"transactional.id": f"{mixed.group}-test", "partitioner": "murmur2_random"}
    producer = mixed.kafka.producer(properties)
    producer.init_transactions()
    for values, end in [
        ([forged("aborted")], producer.abort_transaction),
        (["not a report", forged("last")], producer.commit_transaction),
    ]:
        producer.begin_transaction()
        for value in values:
            producer.produce(mixed.report_topic, value, key="windows")
        producer.flush()
        end()

    examples = {
        "python": ([sys.executable, ROOT / "examples/alert.py"], r'"evil\u001b[2J"'),
        "rust": ([chh_binary().parent / "examples/alert"], r'"evil\u{1b}[2J"'),
    }
    for name, (command, key) in examples.items():
        arguments = [mixed.kafka.bootstrap, mixed.report_topic, f"{mixed.group}-{name}"]
        with Process([*command, *arguments], mixed.folder / name) as example:
            example.wait_for_log('"last" is new')
        assert [line for line in example.log().splitlines() if line.startswith("ALERT")] == [
            'ALERT windows 2024-01-01T00:00:00Z: "old" is new, with 100.0%',
            f"ALERT windows 2024-01-01T00:00:05Z: {key} is new, with 50.0%",
            'ALERT windows 2024-01-01T00:00:05Z: "last" is new, with 50.0%',
        ]

    flags = ["watch", "--from-beginning", "--final", "--query", "windows", "--count", "4"]
    table = mixed.command(*flags)
    assert table.returncode == 0 and "not a chh report" in table.stderr
    assert table.stdout.count("UTC, final") == 4 and "interim" not in table.stdout
    assert r"evil\u{1b}[2J" in table.stdout and "\x1b" not in table.stdout
    assert "aborted" not in table.stdout
    printed = [json.loads(line) for line in mixed.command(*flags, "--json").stdout.splitlines()]
    assert printed[:3] == [{**final, "part": 1, "parts": 1} for final in finals]


def test_every_replica_serves_the_reports_to_holders_of_the_token(mixed):
    (token_file := mixed.folder / "token").write_text("sesame\n")
    mixed.configure(http={"token_file": token_file})
    first = mixed.start()
    mixed.send_flows(2000)
    mixed.verify()
    # It has to read back what was reported before it started.
    second = mixed.start()

    def whole(report):
        return {**report, "part": 1, "parts": 1}

    finals = mixed.finals("windows")
    key = finals[0]["heavy_hitters"][0]["key"]
    for replica in first, second:

        def api(path, replica=replica):
            return json.loads(replica.get(f"/api/v1/{path}", {"Authorization": "Bearer sesame"})[1])

        mixed.wait_for(
            lambda: (
                api("queries/targets/report") == whole(mixed.reports()[-1])
                and api("queries/windows/report?final=true") == whole(finals[-1])
                and api("status")["lag_records"] == 0
            ),
            "the newest reports, and no lag",
        )
        points = api(f"queries/windows/history?key={key}")["reports"]
        assert [(point["window"], point["hitter"]["count"]) for point in points] == [
            (final["window"], hitter["count"])
            for final in finals
            for hitter in final["heavy_hitters"]
            if hitter["key"] == key
        ]
        assert api(f"queries/windows/report?at={points[0]['at']}") == whole(finals[0])
        for headers in {}, {"Authorization": "Bearer wrong"}:
            assert replica.get("/api/v1/queries/targets/report", headers)[0] == 401
        assert replica.get("/healthz")[0] == 200
        assert replica.samples("chh_report_complete") == [1, 1]
        assert key not in replica.get("/metrics")[1] and "sesame" not in replica.log()
