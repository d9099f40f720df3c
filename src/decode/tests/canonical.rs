//! Stored state is found by the canonical text of its query. A change to any text here would make
//! a deployment's checkpoints look like those of another query.

use super::*;
use crate::decode::TimeField;

/// As written, and as version 0.1 stored it.
const FIELDS: &[(&str, &str)] = &[
    ("a", "a"),
    ("  dst-addr_2  ", "dst-addr_2"),
    ("a.b.c", "a.b.c"),
    ("`a.b`.\"c\"", "a.b.c"),
    ("a . b", "a.` b`"),
    ("a [0] [ 12 ].b", "a[0][12].b"),
    ("[3]", "[3]"),
    ("[007].x", "[7].x"),
    ("8", "8"),
    ("0.5", "0.5"),
    ("Source IP", "`Source IP`"),
    ("Size (kB, net)", "`Size (kB, net)`"),
    ("cs_x(a+b)", "`cs_x(a+b)`"),
    ("cs-method", "cs-method"),
    ("@timestamp", "`@timestamp`"),
    ("größe", "`größe`"),
    ("`a``b`", "`a``b`"),
    ("\"a\"\"b\"", "`a\"b`"),
    ("``", "``"),
    ("it's", "`it's`"),
    ("paid?", "`paid?`"),
    ("a]", "`a]`"),
    ("a=b<c>!", "`a=b<c>!`"),
    ("not", "not"),
    ("not here", "`not here`"),
    ("Logged in", "`Logged in`"),
    ("Terms and conditions", "`Terms and conditions`"),
    ("a contains b", "`a contains b`"),
    ("sum", "sum"),
    ("$schema", "`$schema`"),
    ("$key", "$key"),
    ("`$key`", "`$key`"),
    ("$keys", "`$keys`"),
    ("$key.shop", "`$key`.shop"),
    ("$item", "`$item`"),
    ("$item[2].a", "`$item`[2].a"),
    ("$header", "`$header`"),
    ("$header.trace-id", "$header.trace-id"),
    ("$header.a.b", "$header.`a.b`"),
    ("$header.\"a+b\"", "$header.`a+b`"),
    ("'it''s'", "'it''s'"),
    ("''", "''"),
    ("a??b ??'c'", "a ?? b ?? 'c'"),
    ("a+b + c", "a + b + c"),
    ("a ?? b + c", "(a ?? b) + c"),
    ("a ?? (b + c)", "a ?? (b + c)"),
    ("(a + b) + c", "(a + b) + c"),
    ("a ?? (b ?? c)", "a ?? (b ?? c)"),
    ("((a))", "a"),
    ("prefix(a,24)", "prefix(a, 24, 48)"),
    ("prefix( a , 08 , 128 )", "prefix(a, 8, 128)"),
    ("prefix(ip(a ?? b), 0, 0)", "prefix(ip(a ?? b), 0, 0)"),
    ("lower(host(a) + path(a))", "lower(host(a) + path(a))"),
    ("lower(Size (kB))", "lower(`Size (kB)`)"),
    ("lower (a)", "`lower (a)`"),
    ("lower($key) ?? 'x'", "lower($key) ?? 'x'"),
];

const FILTERS: &[(&str, &str)] = &[
    ("a==b", "a == 'b'"),
    ("a == \"b\"", "a == 'b'"),
    ("a == ''", "a == ''"),
    ("a == it's", "a == 'it''s'"),
    ("a != b", "not a == 'b'"),
    ("not a != b", "a == 'b'"),
    ("a not == b", "not a == 'b'"),
    ("not a not in [b]", "a == 'b'"),
    ("not(a) == b", "not a == 'b'"),
    ("NOT a == b", "`NOT a` == 'b'"),
    ("note == b", "note == 'b'"),
    ("`not` == 1", "not == '1'"),
    ("Event Type ==  page  view ", "`Event Type` == 'page  view'"),
    ("Terms and conditions == y", "`Terms and conditions` == 'y'"),
    ("Exact matches > 5", "`Exact matches` > 5"),
    ("Body contains PII == y", "`Body contains PII` == 'y'"),
    ("Body contains PII exists", "`Body contains PII` exists"),
    ("Exact matches in [1, 2]", "`Exact matches` in ['1', '2']"),
    ("contains == y", "contains == 'y'"),
    ("Bytes inbound > 1", "`Bytes inbound` > 1"),
    ("Size (in kB) > 1", "`Size (in kB)` > 1"),
    ("state == OR", "state == 'OR'"),
    ("a == sand orchid", "a == 'sand orchid'"),
    ("a == :)", "a == ':)'"),
    ("a == f(x", "a == 'f(x'"),
    ("a == b, c > 1", "a == 'b, c > 1'"),
    ("a == b & c > 1", "a == 'b & c > 1'"),
    ("a == b&&c", "a == 'b&&c'"),
    ("a == “b”", "a == '“b”'"),
    ("a == `b`", "a == '`b`'"),
    ("a == [b]", "a == '[b]'"),
    ("a != /static/*", "not a == '/static/*'"),
    ("a == 10.0.0.0/8", "a == '10.0.0.0/8'"),
    ("a == 2001:DB8::1", "a == '2001:DB8::1'"),
    ("a in [b]", "a == 'b'"),
    ("a in[z, 'y,', \"x\", z]", "a in ['x', 'y,', 'z']"),
    ("a in [9, 10, 1-5]", "a in ['1-5', '10', '9']"),
    ("a in [OR, (b)]", "a in ['(b)', 'OR']"),
    ("a in 10.1.2.3/8", "a in ['10.1.2.3/8']"),
    ("a in '10.0.0.0/8'", "a in ['10.0.0.0/8']"),
    ("a not in [FC00::/7, b]", "not a in ['FC00::/7', 'b']"),
    ("a in [::ffff:10.0.0.1]", "a == '::ffff:10.0.0.1'"),
    ("a<1", "a < 1"),
    ("a <= +01", "a <= 1"),
    ("a > 1.50", "a > 1.5"),
    ("a >= '-1e3'", "a >= -1000"),
    ("not a > 125e6", "not a > 125000000"),
    ("a exists", "a exists"),
    ("a not exists", "not a exists"),
    ("a.b[0]exists", "a.b[0] exists"),
    ("a ?? b == c", "a ?? b == 'c'"),
    ("(a ?? b) == c", "a ?? b == 'c'"),
    ("(a) + b == c|d", "a + b == 'c|d'"),
    ("lower(a) in [b, c]", "lower(a) in ['b', 'c']"),
    ("$header.a.b != c", "not $header.`a.b` == 'c'"),
    ("$key exists", "$key exists"),
    ("'a' == a", "'a' == 'a'"),
];

#[test]
fn fields_keep_their_text() {
    for (written, stored) in FIELDS {
        let fields = QueryFields::new(&query_text(written)).unwrap();
        let expected = format!("primary: {stored}; secondary: {stored}");
        assert_eq!(fields.definition(), expected, "{written}");
    }
}

#[test]
fn filters_keep_their_text() {
    for (written, stored) in FILTERS {
        let text = QueryText {
            filters: vec![(*written).into()],
            ..query_text("k")
        };
        let expected = format!("primary: k; secondary: k; filter: {stored}");
        let fields = QueryFields::new(&text).unwrap();
        assert_eq!(fields.definition(), expected, "{written}");
    }
}

#[test]
fn time_zones_keep_their_text() {
    for (written, stored) in [
        ("utc", "UTC"),
        ("GMT", "GMT"),
        ("+01:00", "+01"),
        ("Etc/GMT+1", "Etc/GMT+1"),
        ("JST-9", "+09"),
        // Version 0.1 read these with the sign reversed, as POSIX does.
        ("UTC+1", "-01"),
        ("GMT-05:30", "+05:30"),
    ] {
        let time = TimeField::new("d+t", None, Some(written)).unwrap();
        let expected = format!("timestamp: d + t; format: auto; zone: {stored}");
        assert_eq!(time.definition(), expected, "{written}");
    }
}
