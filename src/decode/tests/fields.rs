use serde_json::{Value, json};

use super::*;

fn key(field: &str, record: Value) -> String {
    let mut probe = Probe::new(&format("json"), &[field]);
    probe.value(record.to_string()).concat()
}

fn judge<T>(text: &QueryText, record: &str, look: impl Fn(&Record) -> T) -> T {
    let mut decoder = Decoder::new(&format("json"), None, &[QueryFields::new(text).unwrap()]);
    let mut seen = None;
    let each = |record: Result<&Record, _>| seen = Some(look(record.unwrap()));
    decoder
        .decode(&Message::of(record.as_bytes()), each)
        .unwrap();
    seen.unwrap()
}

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
fn roll_ups() {
    let url = "HTTPS://me:pw@Shop.Example:8443/Cart/a?next=http://b.example/c#top";
    for (field, value, expected) in [
        ("prefix(x, 24, 48)", "203.0.113.77", "203.0.113.0/24"),
        ("prefix(x, 20)", "203.0.113.77", "203.0.112.0/20"),
        ("prefix(x, 0, 0)", "203.0.113.77", "0.0.0.0/0"),
        ("prefix(x, 32, 128)", "203.0.113.77", "203.0.113.77/32"),
        ("prefix(x, 24)", "2001:DB8:1:2::9", "2001:db8:1::/48"),
        ("prefix(x, 24, 64)", "::ffff:203.0.113.77", "203.0.113.0/24"),
        ("prefix(x, 24)", "00:1b:44:11:3a:b7", "-"),
        ("prefix(x, 24) ?? x", "gateway", "gateway"),
        ("ip(x)", "2001:0DB8:0::1", "2001:db8::1"),
        ("ip(x)", "3405803853", "203.0.113.77"),
        ("prefix(ip(x), 8)", "-889163443", "203.0.0.0/8"),
        ("host(x)", url, "shop.example"),
        ("path(x)", url, "/Cart/a"),
        ("lower(path(x))", url, "/cart/a"),
        ("host(x)", "http://[2001:db8::1]:80/", "[2001:db8::1]"),
        ("host(x)", "http://[2001:db8::1]", "[2001:db8::1]"),
        ("host(x)", "//a.example/b", "a.example"),
        ("host(x)", "a.example:80/b", "a.example"),
        ("host(x)", "/b?c", "-"),
        ("path(x)", "/b//c?d", "/b//c"),
        ("path(x)", "https://a.example?b", "/"),
        ("lower(x)", "ÄB", "äb"),
    ] {
        assert_eq!(
            key(field, json!({"x": value})),
            expected,
            "{field} of {value}"
        );
    }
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
fn weights_are_exact_or_invalid() {
    let text = QueryText {
        weight: Some("w".into()),
        sampling_rate: Some("r".into()),
        ..query_text("k")
    };
    for (members, expected) in [
        (r#""w": 1234567890123456789"#, Ok(1_234_567_890_123_456_789)),
        (r#""w": 18446744073709551615"#, Ok(u64::MAX)),
        (r#""w": " 12 ", "r": 0"#, Ok(12)),
        (r#""w": 1.50e3, "r": "100""#, Ok(150_000)),
        (r#""w": 1200e-2, "r": null"#, Ok(12)),
        (r#""w": 0"#, Ok(0)),
        (r#""w": 18446744073709551616"#, Err(Reason::Overflow)),
        (r#""w": 1e400"#, Err(Reason::Overflow)),
        (r#""w": 4294967296, "r": 4294967296"#, Err(Reason::Overflow)),
        (r#""w": 1.5"#, Err(Reason::Weight)),
        (r#""w": -1"#, Err(Reason::Weight)),
        (r#""w": "1234567:""#, Err(Reason::Weight)),
        (r#""w": true"#, Err(Reason::Weight)),
        (r#""w": [1]"#, Err(Reason::Weight)),
        (r#""w": 1, "r": "often""#, Err(Reason::Weight)),
        (r#""r": 1"#, Err(Reason::Weight)),
    ] {
        let weight = judge(&text, &format!(r#"{{"k": 1, {members}}}"#), |x| {
            match x.outcome(0) {
                Outcome::Count { weight, .. } => Ok(weight),
                Outcome::Invalid(reason) => Err(reason),
                Outcome::Skipped => panic!("skipped"),
            }
        });
        assert_eq!(weight, expected, "{members}");
    }
    assert!(judge(&text, "{}", |x| x.outcome(0) == Outcome::Skipped));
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
        };
        judge(&text, record, |record| {
            assert_eq!(record.outcome(0), expected)
        });
    }
}

#[test]
fn filters_and_their_negations() {
    let record = json!({
        "k": 1, "port": 443, "proto": "UDP", "ip": "10.1.2.3", "v6": "2001:db8::1", "none": null,
        "page": {"title": "a, and b"}, "ns": 1_700_000_000_000_000_001_u64, "delta": -0.5,
        "Event Type": "page view", "not": 1, "index": 2,
    });
    let passes = |filter: &str| {
        let text = QueryText {
            filters: vec![filter.into()],
            ..query_text("k")
        };
        judge(&text, &record.to_string(), |x| {
            x.outcome(0) != Outcome::Skipped
        })
    };
    for (filter, expected) in [
        ("proto == UDP", true),
        ("proto==udp", false),
        ("lower(proto) == 'udp'", true),
        ("port == \"443\"", true),
        ("port != 443", false),
        ("absent != 443", true),
        ("absent ?? port in [80, 443]", true),
        ("port not in [80, 443]", false),
        ("page.title in [x, 'a, and b']", true),
        ("Event Type == page view", true),
        ("page exists", true),
        ("none exists", false),
        ("none not exists", true),
        ("ip in 10.0.0.0/8", true),
        ("ip in [10.2.0.0/16, 2001:db8::/32]", false),
        ("v6 in [10.2.0.0/16, 2001:db8::/32]", true),
        ("proto in 0.0.0.0/0", false),
        ("prefix(ip, 16) in [10.1.0.0/16]", true),
        ("port < 443", false),
        ("port <= 443", true),
        ("port > 99", true),
        ("delta >= -0.5", true),
        ("ns > 1700000000000000000", true),
        ("proto < 1", false),
        ("`not` == 1", true),
        ("index in [2]", true),
    ] {
        assert_eq!(passes(filter), expected, "{filter}");
        assert_eq!(passes(&format!("not {filter}")), !expected, "not {filter}");
    }
}

#[test]
fn mistakes_are_named() {
    for (field, hint) in [
        ("", "expected a field's name"),
        ("a +", "expected a field's name"),
        ("a, b", "backticks"),
        ("upper(a)", "upper() is not one of"),
        ("prefix(a)", "needs a length"),
        ("prefix(a, 33)", "0 to 32"),
        ("host(a", "expected `)`"),
        ("a[x]", "a position"),
        ("`a", "closing `"),
    ] {
        let error = QueryFields::new(&query_text(field)).unwrap_err();
        assert!(
            error.starts_with("primary ") && error.contains(hint),
            "{error}"
        );
    }
    for (filter, hint) in [
        ("a = 1", "expected =="),
        ("a", "expected =="),
        ("a ==", "expected a value"),
        ("a == null", "not exists"),
        ("a == 1 and b == 2", "a list of filters"),
        ("a == 'x' or b", "one condition"),
        ("a > big", "needs a number"),
        ("a in x", "neither a network"),
        ("a in [10.0.0.0/33]", "neither a network"),
        ("a in [x", "expected `]`"),
    ] {
        let text = QueryText {
            filters: vec![filter.into()],
            ..query_text("k")
        };
        let error = QueryFields::new(&text).unwrap_err();
        assert!(
            error.starts_with("filter ") && error.contains(hint),
            "{error}"
        );
    }
}

fn elaborate_query() -> QueryText {
    QueryText {
        primary: "prefix(`dst`,24)+ a.\"b c\"[0]".into(),
        secondary: "$header.x??$key ?? 'it''s'".into(),
        weight: Some("bytes".into()),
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
