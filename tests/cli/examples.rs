//! The ready-made configurations, each on a small sample in its producer's shape.

use serde_json::{Value, json};

use crate::support::{Scratch, assert_mentions, entries};

const TIME: &str = "2025-03-14T10:00:00Z";

/// The entries of each query's only report, which must begin at [`TIME`] and have no warning.
fn reports(example: &str, sample: impl AsRef<[u8]>) -> Vec<String> {
    let scratch = Scratch::with("sample", sample);
    let config = std::fs::read(format!("deploy/examples/{example}.toml")).unwrap();
    scratch.write("chh.toml", config);
    let checked = scratch.run("check sample -c chh.toml").ok();
    assert_mentions(&checked.stdout, &["No problems found"]);
    let describe = |report: &Value| {
        assert_eq!(report["window"]["start"], TIME);
        assert_eq!(report["warnings"], json!([]));
        format!("{}: {}", report["query"].as_str().unwrap(), entries(report))
    };
    let reports = scratch.run("scan sample -c chh.toml --json").json();
    reports.iter().map(describe).collect()
}

fn lines(records: &[Value]) -> String {
    records.iter().map(|record| format!("{record}\n")).collect()
}

#[test]
fn nginx() {
    let line = |(client, request, status)| {
        format!("{client} - - [14/Mar/2025:11:00:07 +0100] \"{request}\" {status} 9 \"-\" \"x\"\n")
    };
    let requests = [
        ("::1", "GET /cart?id=1 HTTP/2.0", 200),
        ("::1", "GET /cart?id=2 HTTP/1.1", 304),
        ("192.0.2.1", "GET /.env HTTP/1.1", 404),
        ("192.0.2.1", r"\x16\x03\x01", 400),
    ];
    assert_eq!(
        reports("nginx", requests.map(line).concat()),
        [
            "failures: 192.0.2.1 2 (/.env 1)",
            "pages: /cart 2 (::1 2); /.env 1 (192.0.2.1 1)"
        ]
    );
}

#[test]
fn fluent_bit() {
    let record = |pod, mut record: Value| {
        record["@timestamp"] = json!(1_741_946_400.25);
        record["kubernetes"] =
            json!({"namespace_name": "shop", "pod_name": pod, "container_name": "api"});
        record
    };
    let records = [
        record(
            "a",
            json!({"log": "{\"level\":\"ERROR\",\"msg\":\"no stock\"}\n"}),
        ),
        record("a", json!({"level": "error", "msg": "no stock"})),
        record(
            "a",
            json!({"log": "{\"level\":\"info\",\"msg\":\"sold\"}\n"}),
        ),
        record("b", json!({"log": "listening on :80\n"})),
    ];
    assert_eq!(
        reports("fluent-bit", lines(&records)),
        ["errors: no stock 2 (api 2)", "noisy: shop 4 (a 3, b 1)"]
    );
}

#[test]
fn opentelemetry_logs() {
    let pair = |key, value| json!({"key": key, "value": {"stringValue": value}});
    let (page, client) = (pair("url.path", "/cart"), pair("client.address", "::1"));
    let record = |time: &str, severity, attributes| json!({time: "1741946400000000000", "severityText": severity, "attributes": attributes});
    let resource = |name, records| {
        json!({
            "scopeLogs": [{"scope": {}, "logRecords": records}],
            "resource": {"attributes": [pair("host.name", "h"), pair("service.name", name)]},
        })
    };
    let of_shop = json!([
        record("timeUnixNano", "INFO", json!([page, client])),
        record("observedTimeUnixNano", "INFO", json!([client, page])),
    ]);
    let of_mail = json!([record("timeUnixNano", "WARN", json!([]))]);
    let batch = json!({"resourceLogs": [resource("shop", of_shop), resource("mail", of_mail)]});
    assert_eq!(
        reports("otel-logs", lines(&[batch])),
        [
            "pages: /cart 2 (::1 2)",
            "services: shop 2 (INFO 2); mail 1 (WARN 1)"
        ]
    );
}

#[test]
fn suricata() {
    let event = |kind: &str, details| {
        json!({"timestamp": "2025-03-14T11:00:01.250000+0100", "event_type": kind, kind: details,
            "src_ip": "192.0.2.1", "dest_ip": "203.0.113.7"})
    };
    let events = [
        event("alert", json!({"signature": "SSH scan", "severity": 2})),
        event("flow", json!({"bytes_toserver": 60, "bytes_toclient": 0})),
        event(
            "flow",
            json!({"bytes_toserver": 100, "bytes_toclient": 900}),
        ),
        event("stats", json!({"uptime": 8})),
    ];
    assert_eq!(
        reports("suricata", lines(&events)),
        [
            "alerts: SSH scan 1 (192.0.2.1 1)",
            "talkers: 203.0.113.7 1060 (192.0.2.1 1060)"
        ]
    );
}

#[test]
fn cloudtrail() {
    let call = |identity, name, error: Option<&str>| {
        json!({"eventTime": TIME, "userIdentity": identity, "eventName": name,
            "sourceIPAddress": "192.0.2.1", "errorCode": error})
    };
    let file = json!({"Records": [
        call(json!({"arn": "ann"}), "GetObject", Some("AccessDenied")),
        call(json!({"arn": "ann"}), "GetObject", None),
        call(json!({"invokedBy": "ec2"}), "AssumeRole", None),
    ]});
    assert_eq!(
        reports("cloudtrail", file.to_string()),
        [
            "callers: ann 2 (GetObject 2); ec2 1 (AssumeRole 1)",
            "failures: 192.0.2.1 1 (AccessDenied 1)"
        ]
    );
}

#[test]
fn orders() {
    let order = |customer, skus: &[&str]| {
        let items: Vec<_> = skus.iter().map(|sku| json!({"sku": sku})).collect();
        json!({"time": 1_741_946_400_000_u64, "customer": customer, "items": items})
    };
    let orders = [
        order("ann", &["tea", "honey", "tea"]),
        order("ann", &["honey", "tea"]),
        order("bob", &["tea"]),
    ];
    assert_eq!(
        reports("orders", lines(&orders)),
        [
            "buyers: tea 3 (ann 2, bob 1); honey 2 (ann 2)",
            "together: tea 3 (honey 2); honey 2 (tea 2)"
        ]
    );
}
