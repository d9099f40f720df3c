//! Paths that go on into text, the Kafka key and headers, and the names that lead users there.

use serde_json::json;

use super::*;
use crate::decode::{TimeField, suggest};

const LINE: &str = "192.0.2.1 - - [14/Mar/2025:10:30:05 +0000] \"GET /a HTTP/1.1\" 200 5\n";

fn nested(unnest: Option<&str>, parse: &[(&str, &str)]) -> Format {
    let options = FormatOptions {
        unnest: unnest.map(str::to_owned),
        parse: parse.iter().map(|x| (x.0.into(), x.1.into())).collect(),
        pattern: parse
            .iter()
            .any(|x| x.1 == "regex")
            .then(|| r"took (?<ms>\d+)".into()),
        ..FormatOptions::default()
    };
    Format::new(&options).unwrap()
}

#[test]
fn a_path_goes_on_into_json_in_text() {
    let inner = json!({"a": {"b": "x\"y"}, "n": [1, 2]}).to_string();
    let deep = "[".repeat(200);
    for (log, expected) in [
        (json!(format!(" {inner}\n")), "x\"y,2"),
        (json!(json!(inner).to_string()), "x\"y,2"),
        (
            json!(json!({"a": r#"{"b": 1}"#, "n": "[3, 4]"}).to_string()),
            "1,4",
        ),
        (json!(inner[..inner.len() - 1]), "-,-"),
        (json!(format!("{inner} and more")), "-,-"),
        (json!("[INFO] started"), "-,-"),
        (json!(deep), "!too_deep"),
    ] {
        let mut probe = Probe::new(&format("json"), &["log.a.b", "log.n[1]"]);
        let message = json!({"log": log}).to_string();
        // The second time, the record has a known shape.
        assert_eq!(
            [probe.value(&message), probe.value(&message)],
            [[expected]; 2],
            "{log}"
        );
    }
    let both = json!({"log": r#"{"a":1,"b":2}"#, "log.a": 0}).to_string();
    let mut probe = Probe::new(&format("json"), &["log.a", "log.b", "log"]);
    assert_eq!(probe.value(both), [r#"0,2,{"a":1,"b":2}"#]);

    let options = FormatOptions {
        name: Some("tsv".into()),
        columns: vec!["id".into(), "context".into()],
        ..FormatOptions::default()
    };
    let mut probe = Probe::new(
        &Format::new(&options).unwrap(),
        &["context.a.b", "[1].n[*]"],
    );
    assert_eq!(probe.value(format!("7\t{inner}")), ["x\"y,1;2"]);
}

#[test]
fn a_whole_message_may_be_a_string_of_json() {
    let encode = |text: &str| json!(text).to_string();
    let (one, two) = (encode(r#"{"a": 1}"#), encode(r#"[{"a": 2}, {"a": 3}]"#));
    let lines = [
        &one,
        &encode("{\"a\":"),
        &two,
        &encode("word"),
        &encode(&one),
    ];
    let block = lines.map(String::as_str).join("\n");
    assert_eq!(
        Probe::new(&format("json"), &["a"]).block(block),
        ["1", "!truncated", "2", "3", "!undecodable", "1"]
    );
}

#[test]
fn a_field_of_text_is_read_by_its_format() {
    let record =
        json!({"log": LINE, "e": [{"m": "user=ana n=\"a b\""}], "j": r#"{"t": "took 7"}"#});
    let parse = [("log", "access-log"), ("m", "key-value"), ("j.t", "regex")];
    let fields = ["log.client", "path(log.url)", "m.n", "j.t.ms"];
    let mut probe = Probe::new(&nested(Some("e"), &parse), &fields);
    assert_eq!(probe.value(record.to_string()), ["192.0.2.1,/a,a b,7"]);
    let other = json!({"log": "starting", "e": [{"m": "n=1"}]});
    assert_eq!(probe.value(other.to_string()), ["-,-,1,-"]);
}

#[test]
fn a_field_in_the_elements_may_be_named_from_the_root() {
    let record = json!({"e": [{"m": "a=1 b=2"}, {"m": "a=3 b=4"}], "lines": ["a=5 b=6"]});
    for (unnest, parsed, field, expected) in [
        ("e", "e[*].m", "m.a", &["1", "3"][..]),
        ("e", "e.m", "m.a", &["1", "3"]),
        ("lines", "lines[*]", "a", &["5"]),
        ("lines", "$item", "$item.a", &["5"]),
    ] {
        let format = nested(Some(unnest), &[(parsed, "key-value")]);
        let mut probe = Probe::new(&format, &[field]);
        assert_eq!(probe.value(record.to_string()), expected, "{parsed}");
        let query = QueryFields::new(&query_text(field)).unwrap();
        assert!(format.nesting_definition(&query, None).contains("parse"));
    }
}

#[test]
fn the_kafka_key_and_headers_may_hold_json_or_an_integer() {
    let headers = vec![(b"ctx".to_vec(), br#"{"user": {"id": 7}}"#.to_vec())];
    let fields = ["$key.shop", "int($key)", "$header.ctx.user.id", "int(n)"];
    let mut probe = Probe::new(&format("json"), &fields);
    for (key, expected) in [
        (&b"{\n \"shop\": \"s1\"}"[..], "s1,-"),
        (b"\0\0\0\0\x09{\"shop\": 2}", "2,-"),
        (b"ABCD", "-,1094861636"),
        (&1001_i32.to_be_bytes(), "-,1001"),
        (&(-2_i16).to_be_bytes(), "-,-2"),
        (&i64::MIN.to_be_bytes(), "-,-9223372036854775808"),
        (b"123", "-,-"),
    ] {
        let message = Message {
            key: Some(key),
            headers: &headers,
            ..Message::of(br#"{"n": 1234}"#)
        };
        assert_eq!(
            probe.try_message(&message).unwrap(),
            [format!("{expected},7,1234")]
        );
    }
}

#[test]
fn a_time_may_be_an_array() {
    let time = TimeField::new("t", None, Some("+01:00")).unwrap();
    let mut decoder = Decoder::new(&format("json"), Some(&time), &[]);
    for (parts, expected) in [
        (json!([2025, 3, 14, 10, 30]), Some("2025-03-14T09:30:00Z")),
        (
            json!([2025, 3, 14, 10, 30, 4, 250_000_000]),
            Some("2025-03-14T09:30:04.25Z"),
        ),
        (json!([2025, 3, 14]), Some("2025-03-13T23:00:00Z")),
        (json!([2025, 13, 14]), None),
        (json!([1_741_948_200, 0]), None),
        (json!([2025, 3, 14, 10, 30, 4, 0, 0, 0, 0]), None),
        (json!({"year": 2025}), None),
    ] {
        let mut found = None;
        let line = json!({"t": parts}).to_string();
        decoder.decode_block(line.as_bytes(), |_, x| {
            found = x.unwrap().time().unwrap().ok()
        });
        let found = found.map(|time| jiff::Timestamp::from_millisecond(time).unwrap().to_string());
        assert_eq!(found.as_deref(), expected, "{parts}");
    }
}

#[test]
fn a_missing_field_gets_the_spelling_that_works() {
    let attribute = json!({"key": "url.path", "value": {"stringValue": "/"}});
    let record = json!({
        "records": [{"time": 1}, {"uri": "/", "tags": ["a"]}],
        "logs": [{"scopes": [{"attributes": [attribute]}]}],
        "payload": r#"{"client": 1}"#, "log": LINE, "SourceAddress": 1,
    });
    let suggestion = |unnest, missing: &str| {
        let names = Probe::new(&nested(unnest, &[]), &[missing]).names(record.to_string());
        suggest(missing, &names).unwrap_or_default()
    };
    for (unnest, missing, expected) in [
        (
            None,
            "uri",
            "try --unnest records with uri to count each element as a record, or records[*].uri for",
        ),
        (None, "records.uri", "or records[*].uri for"),
        (
            None,
            "url.path",
            "--unnest logs.scopes with attributes[key=url.path].value.stringValue",
        ),
        (
            None,
            "log.status",
            "try log.status with --parse log=access-log",
        ),
        (None, "payload.clint", "try payload.client"),
        (None, "source_address", "try SourceAddress"),
        (None, "$item.uri", "--unnest"),
        (Some("records"), "URI", "try uri"),
        (Some("records"), "tags", "--unnest records.tags with $item"),
        (Some("records"), "tags", "or records.tags[*] for"),
        (Some("logs"), "url.path", "--unnest logs.scopes with"),
    ] {
        let found = suggestion(unnest, missing);
        assert!(found.contains(expected), "{missing}: {found}");
    }
    assert_eq!(suggestion(None, "unrelated"), "");

    let names = Probe::new(&format("json"), &["client"]).names(LINE);
    assert_eq!(
        suggest("client", &names).unwrap(),
        "try client with --format access-log"
    );
}

#[test]
fn a_wanted_name_is_listed_however_many_come_before_it() {
    let mut record = serde_json::Map::from_iter((0..500).map(|x| (format!("a{x}"), json!(1))));
    record.insert("z".into(), json!([{"uri": 1}]));
    let names = Probe::new(&format("json"), &["uri"]).names(json!(record).to_string());
    assert_eq!(names.last().unwrap(), "z[*].uri");
    assert_eq!(names.len(), crate::decode::MAX_FIELD_NAMES);
}

#[test]
fn nesting_is_in_the_definition_of_the_queries_that_it_changes() {
    let definition = |format: &Format, field| {
        format.nesting_definition(&QueryFields::new(&query_text(field)).unwrap(), None)
    };
    let parsed = nested(None, &[("log", "access-log")]);
    assert_eq!(definition(&parsed, "log"), "");
    assert_eq!(definition(&parsed, "log.url"), "; parse: log as access-log");
    assert_eq!(
        definition(&nested(Some("a[*].b"), &[]), "x"),
        "; unnest: a[*].b[*]"
    );
    let fields = QueryFields::new(&query_text("a[ * ].h[name = User-Agent]")).unwrap();
    assert!(
        fields
            .definition()
            .starts_with("primary: a[*].h[name='User-Agent'];")
    );
}
