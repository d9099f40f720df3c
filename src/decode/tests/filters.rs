use std::net::{IpAddr, Ipv4Addr};

use ipnet::IpNet;
use serde_json::{Value, json};

use super::*;

fn filtered(filter: &str) -> QueryText {
    QueryText {
        filters: vec![filter.into()],
        ..query_text("'k'")
    }
}

fn passes(filter: &str, record: &Value) -> bool {
    judge(&filtered(filter), &record.to_string(), |x| {
        x.outcome(0) != Outcome::Skipped
    })
}

#[test]
fn filters_and_their_negations() {
    let record = json!({
        "k": 1, "port": 443, "proto": "UDP", "ip": "10.1.2.3", "v6": "2001:db8::1", "none": null,
        "page": {"title": "a, and b"}, "ns": 1_700_000_000_000_000_001_u64, "delta": -0.5,
        "Event Type": "page view", "not": 1, "index": 2,
    });
    let passes = |filter: &str| passes(filter, &record);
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
        ("prefix(ip, 24) in 10.1.0.0/16", true),
        ("prefix(ip, 8) in 10.0.0.0/16", false),
        ("port < 443", false),
        ("port <= 443", true),
        ("port > 99", true),
        ("delta >= -0.5", true),
        ("ns > 1700000000000000000", true),
        ("proto < 1", false),
        ("`not` == 1", true),
        ("index in [2]", true),
        ("page.title contains ', and'", true),
        ("Event Type contains e v", true),
        ("proto contains ud", false),
        ("proto not contains D", false),
        ("port starts_with 44", true),
        ("port ends_with 44", false),
        ("proto matches '(?i)^u.p$'", true),
        ("absent matches ''", false),
        ("page contains title", false),
    ] {
        assert_eq!(passes(filter), expected, "{filter}");
        assert_eq!(passes(&format!("not {filter}")), !expected, "not {filter}");
    }
}

#[test]
fn connectives_have_their_usual_precedence() {
    type Meaning = fn(bool, bool, bool) -> bool;
    let cases: [(&str, Meaning); 8] = [
        ("a == 1 or b == 1 and c == 1", |a, b, c| a || (b && c)),
        ("a == 1 and b == 1 or c == 1", |a, b, c| (a && b) || c),
        ("(a == 1 or b == 1) and c == 1", |a, b, c| (a || b) && c),
        ("not a == 1 and b > 0", |a, b, _| !a && b),
        ("not (a in [1] and b == '1')or c != 1", |a, b, c| {
            !(a && b && c)
        }),
        ("a == 1 && (b == 1 || not not c == 1)", |a, b, c| {
            a && (b || c)
        }),
        ("a contains 1 AND\n b contains 1 Or c >= 1", |a, b, c| {
            (a && b) || c
        }),
        ("((z ?? a) == 1 and (lower(b) == 1))", |a, b, _| a && b),
    ];
    for (filter, meaning) in cases {
        for bits in 0..8 {
            let (a, b, c) = (bits & 1, bits >> 1 & 1, bits >> 2);
            let found = passes(filter, &json!({"a": a, "b": b, "c": c}));
            assert_eq!(
                found,
                meaning(a == 1, b == 1, c == 1),
                "{filter}: {bits:03b}"
            );
        }
    }
}

#[test]
fn the_definition_ignores_the_order_of_conditions() {
    let definition = |filter| QueryFields::new(&filtered(filter)).unwrap().definition();
    let list = QueryText {
        filters: vec!["b > 1".into(), "a == x".into()],
        ..query_text("'k'")
    };
    let list = QueryFields::new(&list).unwrap().definition();
    assert_eq!(definition("a == x and b > 1"), list);
    assert_eq!(
        definition("not (d matches x or (c == f(x) and b starts_with y))"),
        "primary: 'k'; secondary: 'k'; \
         filter: not ((b starts_with 'y' and c == 'f(x)') or d matches 'x')"
    );
}

#[test]
fn an_address_equals_itself_in_any_spelling() {
    let v4 = ["10.1.2.3", "::ffff:10.1.2.3", "::FFFF:a01:203"];
    let v6 = ["2001:db8::1", "2001:0DB8:0:0:0:0:0:1"];
    for (spellings, other) in [(&v4[..], "10.1.2.30"), (&v6, "2001:db8::10")] {
        for listed in spellings {
            for filter in [format!("x == {listed}"), format!("x in [a, {listed}]")] {
                for value in spellings {
                    assert!(passes(&filter, &json!({"x": value})), "{filter}: {value}");
                }
                assert!(!passes(&filter, &json!({"x": other})), "{filter}");
            }
        }
    }
    for (filter, value, expected) in [
        ("x in ::ffff:10.0.0.0/104", "10.1.2.3", true),
        ("x in 10.0.0.0/8", "10.1.2.3:443", true),
        ("x in 10.0.0.0/8", "192.0.2.1, 10.1.2.3", false),
        ("x == 10.1.2.3", "010.001.002.003", true),
        ("x == 10.1.2.3", "10.1.2.3:443", true),
        ("x == 10.1.2.3", "/10.1.2.3", true),
        ("x == 10.1.2.3:80", "10.1.2.3:443", false),
        ("x == '10.0.0.0/8'", "10.1.2.3", false),
    ] {
        assert_eq!(passes(filter, &json!({"x": value})), expected, "{filter}");
    }
}

#[test]
fn a_long_list_agrees_with_trying_each_network() {
    let mut random = fastrand::Rng::with_seed(14);
    let address = |random: &mut fastrand::Rng| match random.bool() {
        true => IpAddr::from(Ipv4Addr::from_bits(random.u32(..1 << 20))),
        false => IpAddr::from((0x2001 << 112 | random.u128(..1 << 20) << 96 >> 4).to_be_bytes()),
    };
    let network = |_| {
        let start = address(&mut random);
        let length = random.u8(22..=32) + if start.is_ipv4() { 0 } else { 4 };
        IpNet::new(start, length).unwrap()
    };
    let networks: Vec<_> = (0..3000).map(network).collect();
    let list: Vec<_> = networks.iter().map(IpNet::to_string).collect();
    let query = QueryFields::new(&filtered(&format!("x in [{}]", list.join(",")))).unwrap();
    let mut decoder = Decoder::new(&format("json"), None, &[query]);
    let mut inside = 0;
    for _ in 0..2000 {
        let address = address(&mut random);
        let expected = networks.iter().any(|network| network.contains(&address));
        inside += usize::from(expected);
        decoder.decode_block(json!({"x": address}).to_string().as_bytes(), |_, record| {
            let found = record.unwrap().outcome(0) != Outcome::Skipped;
            assert_eq!(found, expected, "{address}");
        });
    }
    assert!((100..1900).contains(&inside), "{inside}");
}

#[test]
fn a_likely_mistake_keeps_its_meaning_and_names_the_right_spelling() {
    for (filter, spelling) in [
        ("x != 10.1.2.3/8", "`x not in 10.0.0.0/8`"),
        ("x == 2001:db8::/32", "`x in 2001:db8::/32`"),
        ("x == 10.0.0.0/255.0.0.0", "`x in 10.0.0.0/8`"),
        ("x == 10.1.*", "`x in 10.1.0.0/16`"),
        ("x in [10.1.2.x]", "`x in 10.1.2.0/24`"),
        (
            "x not in [10.0.0.16-10.0.0.31]",
            "`x not in [10.0.0.16/28]`",
        ),
        ("x != 1-1024", "`x < 1 or x > 1024`"),
        ("x == 10.0.0.1 - 3", "[10.0.0.1/32, 10.0.0.2/31]"),
        ("x in [80, 8000..8080]", "`x >= 8000 and x <= 8080`"),
        ("x != /static/*", "`x not starts_with '/static/'`"),
        ("x == *Bot*", "`x contains 'Bot'`"),
        ("x contains *Bot*", "`x contains 'Bot'`"),
        ("x == %bot%", "`x contains 'bot'`"),
        ("x in [*.png, a]", "`x ends_with '.png'`"),
        ("x == /a/*/b.c", r"`x matches '^/a/.*/b\.c$'`"),
        ("x == ^/api", "`x matches '^/api'`"),
        ("x != a, y > 10", "`and` or `or`"),
        ("x != a & y in [1]", "`and` or `or`"),
        ("x != a&&y==2", "`and` or `or`"),
        ("x != a&y=3", "`and` or `or`"),
        ("x != 10.0.0.0 / 8", "`x not in 10.0.0.0/8`"),
        ("x != 10.0.0.1/33", "`x not in 10.0.0.1/32`"),
        ("x == a; y = b", "`and` or `or`"),
        ("x == tcp,udp", "`x in [tcp, udp]`"),
        ("x != tcp|udp", "`x not in [tcp, udp]`"),
        ("x == [a, b]", "`x in [a, b]`"),
        ("x in [80 443]", "`x in [80, 443]`"),
        ("x != “a”", "'a'"),
        ("x in [‘a’]", "'a'"),
        ("x == `a`", "'a'"),
    ] {
        let warnings = QueryFields::new(&filtered(filter)).unwrap().mistakes();
        let is_right = warnings.len() == 1 && warnings[0].contains(spelling);
        assert!(is_right, "{filter}: {warnings:?}");
    }
    assert!(passes("x == a*", &json!({"x": "a*"})));
    assert!(!passes("x == a*", &json!({"x": "ab"})));
    for filter in [
        "x == '10.0.0.0/8'",
        "x != \"*\"",
        "prefix(x, 8) == 10.0.0.0/8",
        "x in [10.0.0.0/8, 10.1.2.3, fc00::/7]",
        "x not in [10.0.0.0/8]",
        "x + y == a|80",
        "x == 2025-03-14",
        "x == 2025-03",
        "x == eu-west-1",
        "x == 1.2.3",
        "x == /a?b=1&c=2",
        "x == YQ==",
        "x == 100%",
        "x == AT&T",
        "x == it's",
        "x contains a, b",
        "x matches ^a.*b",
    ] {
        let warnings = QueryFields::new(&filtered(filter)).unwrap().mistakes();
        assert!(warnings.is_empty(), "{filter}: {warnings:?}");
    }
}

#[test]
fn errors_name_the_problem_and_its_place() {
    for (filter, column, hint) in [
        ("a = 1", 3, "expected =="),
        ("a", 2, "expected =="),
        ("(a) and b == 1", 5, "expected =="),
        ("a ==", 5, "expected a value"),
        ("a == null", 6, "not exists"),
        ("a == 1 and", 11, "expected a field's name"),
        ("a == tcp or udp", 13, "`x in [a, b]`"),
        ("(a == rock and roll)", 16, "quote a value"),
        ("a == 'x' b", 10, "`and` or `or`"),
        ("(a == 1", 8, "expected `)`"),
        ("(a == 1) + b == 2", 1, "not conditions"),
        ("a > big", 5, "needs a number"),
        ("a > 1, b > 2", 5, "`and` or `or`"),
        ("a in x", 6, "neither a network"),
        ("a in [b, 10.0.0.0/33]", 10, "neither a network"),
        ("a in [x", 8, "expected `]`"),
        ("a matches '*b'", 11, "not a regular expression"),
    ] {
        let error = QueryFields::new(&filtered(filter)).unwrap_err();
        let start = format!("filter at character {column}: ");
        assert!(error.starts_with(&start) && error.contains(hint), "{error}");
    }
}

#[test]
fn a_value_that_a_test_cannot_use_is_noted() {
    let record = r#"{"n": "12 ms", "host": "gateway", "tags": [1]}"#;
    for (filter, expected) in [
        ("n > 1", r#"filter n: a number = "12 ms""#),
        (
            "host in 10.0.0.0/8",
            r#"filter host: an address = "gateway""#,
        ),
        (
            "tags == 1",
            "filter tags: a single value = an object or an array",
        ),
        ("host in [10.0.0.0/8, router]", ""),
        ("absent > 1", ""),
    ] {
        assert_eq!(misfits(&filtered(filter), record).concat(), expected);
    }
}
