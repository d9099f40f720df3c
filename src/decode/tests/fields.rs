use serde_json::json;

use super::*;

#[test]
fn paths_reach_nested_dotted_and_odd_names() {
    for (field, record) in [
        ("a.b.c", json!({"a": {"b": {"c": "x"}}})),
        ("a.b.c", json!({"a.b.c": "x"})),
        ("a.b.c", json!({"a": {"b.c": "x"}})),
        ("a.b.c", json!({"a.b": {"c": "x"}, "a": {"c": "y"}})),
        ("a[1].b.c", json!({"a": [{"b.c": "y"}, {"b.c": "x"}]})),
        ("a[0][1]", json!({"a": [["y", "x"]]})),
        ("[1]", json!(["y", "x"])),
        ("Source IP", json!({"Source IP": "x"})),
        ("Size (kB, net)", json!({"Size (kB, net)": "x"})),
        ("`a+b`.\"c[0]\"", json!({"a+b": {"c[0]": "x"}})),
        ("`a``b`", json!({"a`b": "x"})),
        ("cs(User-Agent)", json!({"cs(User-Agent)": "x"})),
        ("$schema", json!({"$schema": "x"})),
        ("`$key`", json!({"$key": "x"})),
        ("größe", json!({"größe": "x"})),
        (
            "a ?? b ?? c ?? d ?? e",
            json!({"b": null, "c": "", "d": {}, "e": "x"}),
        ),
        ("a ?? 'x'", json!({})),
    ] {
        assert_eq!(key(field, record), "x", "{field}");
    }
}

#[test]
fn joined_keys_stay_distinct() {
    assert_eq!(
        key("a + b", json!({"a": "10.0.0.1", "b": 443})),
        "10.0.0.1|443"
    );
    assert_eq!(key("a + b", json!({"a": "10.0.0.1"})), "10.0.0.1|");
    assert_eq!(key("a + b", json!({})), "-");
    assert_eq!(key("a + b", json!({"a": "x|y", "b": "z\\"})), r"x\|y|z\\");
    assert_eq!(key("a ?? b + c", json!({"a": 1, "b": 2, "c": 3})), "1|3");
    assert_eq!(key("a ?? (b + c)", json!({"a": 1, "b": 2, "c": 3})), "1");
}

#[test]
fn the_kafka_key_and_headers() {
    let mut probe = Probe::new(&format("json"), &["$key", "$header.x.site ?? a"]);
    let headers = vec![
        (vec![0xff], vec![1]),
        (b"x.site".to_vec(), b"oslo".to_vec()),
    ];
    for (key, expected) in [
        (&b"user"[..], "user,oslo"),
        (&[10, 0, 0, 1], "10.0.0.1,oslo"),
        (&[0, 0xff], "00ff,oslo"),
    ] {
        let message = Message {
            key: Some(key),
            headers: &headers,
            ..Message::of(br#"{"a": 1}"#)
        };
        assert_eq!(probe.try_message(&message).unwrap(), [expected]);
    }
    assert_eq!(probe.value(r#"{"a": 1}"#), ["-,1"]);
}

#[test]
fn long_keys_are_cut_but_stay_distinct() {
    let exact = "é".repeat(512);
    assert_eq!(key("x", json!({"x": exact})), exact);
    let [one, other] = ["1", "2"].map(|end| key("x", json!({"x": exact.clone() + end})));
    assert!(one.len() <= 1024 && one.starts_with(&exact[..900]));
    assert_ne!(one, other);
}

#[test]
fn a_missing_secondary_or_statistic_still_counts() {
    let text = QueryText {
        secondary: "s".into(),
        stats: Some("v".into()),
        ..query_text("k")
    };
    for (record, secondary, value) in [
        (
            r#"{"k": 1, "s": false, "v": -2.5}"#,
            Some("false"),
            Some(-2.5),
        ),
        (r#"{"k": 1, "s": "", "v": "NaN"}"#, None, None),
    ] {
        let (primary, weight) = ("1", 1);
        let expected = Outcome::Count {
            primary,
            secondary,
            weight,
            value,
            sets: None,
        };
        judge(&text, record, |record| {
            assert_eq!(record.outcome(0), expected)
        });
    }
}

#[test]
fn errors_name_the_problem_and_its_place() {
    for (field, column, hint) in [
        ("", 1, "expected a field's name"),
        ("a +", 4, "expected a field's name"),
        ("a, b", 2, "backticks"),
        ("x + upper(a)", 5, "upper() is not one of"),
        ("prefix(a)", 1, "needs a length"),
        ("prefix(a, 33)", 1, "0 to 32"),
        ("prefix(a, b)", 11, "like prefix(dst_addr, 24, 48)"),
        ("lower(a, b)", 10, "like lower(name)"),
        ("split(a, '')", 1, "like split(line, ',', 0)"),
        ("segments(a, 0)", 1, "from 1"),
        ("sum(a + b, c)", 5, "like sum("),
        ("extract(a, '(')", 1, "unclosed group"),
        ("extract(a, '(\\w{1000}){1000}')", 1, "over 4 MiB"),
        ("replace(a, '(x)', '$1y')", 1, "no group \"1y\""),
        ("größe + host(a", 15, "expected `)`"),
        ("a[x]", 3, "a position"),
        ("a[-1]", 3, "a position"),
        ("a + `b", 5, "closing `"),
        (&"(".repeat(100_000), 101, "over 100 parentheses"),
    ] {
        let error = QueryFields::new(&query_text(field)).unwrap_err();
        let start = format!("primary at character {column}: ");
        assert!(error.starts_with(&start) && error.contains(hint), "{error}");
    }
    assert_eq!(
        QueryFields::new(&query_text("a ?? , b")).unwrap_err(),
        "primary at character 6: expected a field's name\n    a ?? , b\n         ^"
    );
}

fn elaborate_query() -> QueryText {
    QueryText {
        primary: "prefix(`dst`,24)+ a.\"b c\"[0]".into(),
        secondary: "$header.x??$key ?? 'it''s'".into(),
        weight: Some("bytes".into()),
        weight_decimals: 0,
        sampling_rate: Some("rate".into()),
        stats: Some("bytes".into()),
        filters: [
            "z in [b, a, a]",
            "e not exists",
            "p != 1",
            "o exists",
            "n>1.0",
        ]
        .map(String::from)
        .into(),
        ..QueryText::default()
    }
}

/// A change here would make every deployment's checkpoints look like those of another query.
#[test]
fn the_definition_is_fixed() {
    assert_eq!(
        QueryFields::new(&elaborate_query()).unwrap().definition(),
        "primary: prefix(dst, 24, 48) + a.`b c`[0]; secondary: $header.x ?? $key ?? 'it''s'; \
         weight: bytes; sampling_rate: rate; stats: bytes; filter: n > 1; filter: not e exists; \
         filter: not p == '1'; filter: o exists; filter: z in ['a', 'b']"
    );
}

#[test]
fn a_record_tells_which_expected_fields_it_lacks() {
    let text = elaborate_query();
    let record = r#"{"dst": null, "bytes": 1, "rate": {}, "o": {}, "p": "", "n": 1}"#;
    let present = judge(&text, record, |record| record.present(0));
    let expected = QueryFields::new(&text).unwrap().expected().into_iter();
    let lacking = expected.filter(|(mask, _)| present & mask == 0);
    let lacking: Vec<_> = lacking.map(|(_, name)| name).collect();
    assert_eq!(lacking, ["a.b c[0]", "$header.x ?? $key", "rate", "z"]);
}
