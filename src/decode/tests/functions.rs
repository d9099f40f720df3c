use serde_json::json;

use super::*;

#[track_caller]
fn assert_gives(field: &str, cases: &[(&str, &str)]) {
    for (value, expected) in cases {
        let found = key(field, json!({"x": value}));
        assert_eq!(found, *expected, "{field} of {value}");
    }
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
fn addresses_as_logs_write_them() {
    let v4 = [
        "192.0.2.7:443",
        "[192.0.2.7]:443",
        "[::ffff:192.0.2.7]:443",
        "::ffff:192.0.2.7:443",
        "/192.0.2.7:443",
        "192.000.002.007",
        "192.0.2.7, 10.0.0.1",
        " 192.0.2.7:51000,10.0.0.1:80",
        "For=192.0.2.7;proto=http, for=10.0.0.1",
    ];
    assert_gives("ip(x)", &v4.map(|text| (text, "192.0.2.7")));
    assert_gives("prefix(x, 24)", &v4.map(|text| (text, "192.0.2.0/24")));
    let v6 = [
        "[2001:db8::1]",
        "[2001:db8::1]:443",
        "2001:db8::1:51000",
        "2001:db8:0:0:0:0:0:1:443",
        "2001:db8::1%eth0",
        "2001:DB8::1, 10.0.0.1",
        "for=\"[2001:db8::1]:4711\"",
    ];
    assert_gives("ip(x)", &v6.map(|text| (text, "2001:db8::1")));
    assert_gives("ip(x)", &[("2001:db8::1:443", "2001:db8::1:443")]);
    let none = [
        "unknown, 10.0.0.1",
        "192.0.2.7:65536",
        "192.0.2.7:http",
        "192.0.02.7",
        "[2001:db8::1",
        "[2001:db8::1]x",
        "192.0.2.7%",
        "-",
    ];
    assert_gives("ip(x)", &none.map(|text| (text, "-")));
}

#[test]
fn request_lines_are_urls_and_words_are_not() {
    assert_gives(
        "host(x) + path(x)",
        &[
            ("GET /a?x=1 HTTP/1.1", "|/a"),
            ("\"POST /a b HTTP/2.0\"", "|/a b"),
            ("GET /a", "|/a"),
            ("GET http://A.example/b HTTP/1.0", "a.example|/b"),
            ("CONNECT a.example:443 HTTP/1.1", "a.example|/"),
            ("Example.com", "example.com|/"),
            ("2001:db8::1", "2001:db8::1|/"),
            ("OPTIONS * HTTP/1.1", "-"),
            ("-", "-"),
            ("not a URL/at all", "-"),
            ("\\x16\\x03\\x01", "-"),
            ("192.0.2.1 - - [14/Mar/2025:10:30:00] \"GET /a\"", "-"),
        ],
    );
    assert_gives("path(x)", &[("index.html", "-"), ("?a=1", "-")]);
}

#[test]
fn parts_of_urls() {
    assert_gives(
        "param(x, 'q')",
        &[
            ("https://a.example/?aq=1&q=caf%C3%A9+x&q=2#q=3", "café x"),
            ("GET /?q=1 HTTP/1.1", "1"),
            ("a=b?&q=%zz", "%zz"),
            ("/a#?q=1", "-"),
            ("/a?q=", "-"),
            ("/q=1", "-"),
        ],
    );
    assert_gives(
        "segments(x, 2)",
        &[
            ("/api/orders/17?x=1", "/api/orders"),
            ("GET https://a.example/api/orders/ HTTP/1.1", "/api/orders"),
            ("//a.example/api//orders/17", "/api//orders"),
            ("/health/", "/health"),
            ("/", "/"),
            ("-", "-"),
        ],
    );
    assert_gives(
        "domain(x)",
        &[
            ("https://WWW.Shop.Example.co.uk:8443/a", "example.co.uk"),
            ("a.b.example.com.", "example.com"),
            ("ana@mail.example.org", "example.org"),
            ("me.github.io", "me.github.io"),
            ("co.uk", "-"),
            ("localhost", "-"),
            ("192.0.2.7", "-"),
            ("http://[::ffff:192.0.2.7]/", "-"),
        ],
    );
}

#[test]
fn parts_of_text() {
    for (field, expected) in [
        ("split(x, ',', 1)", "b 12"),
        ("split(x, ',', -1)", "c345"),
        ("split(x, \",\", -4)", "a"),
        ("split(x, ',,', 1)", "c345"),
        ("split(x, ',', 2)", "-"),
        ("split(x, ',', 4)", "-"),
        ("split(x, ',', -5)", "-"),
        (r"extract(x, '([a-z])\d')", "c"),
        (r"extract(x, '\d+')", "12"),
        (r"extract(x, 'z(\d)|c(\d)')", "3"),
        ("extract(x, 'z')", "-"),
        (r"replace(x, '\d+', '#')", "a, b # ,,c#"),
        (r"replace(x, '(?<n>\d)\d+', '${n}$$')", "a, b 1$ ,,c3$"),
        ("replace(x, 'z', '')", "a, b 12 ,,c345"),
        ("replace(x, '.', '')", "-"),
    ] {
        assert_gives(field, &[("a, b 12 ,,c345", expected)]);
    }
    let growing = format!("replace(x, '', '{}')", "y".repeat(1000));
    assert_gives(&growing, &[(&"x".repeat(20_000), "-")]);
}

#[test]
fn arithmetic_is_exact() {
    let record = json!({"a": 0.1, "b": "0.2", "n": 3, "big": u64::MAX, "word": "x", "8": 1});
    for (field, expected) in [
        ("sum(a, b)", "0.3"),
        ("sum(n, absent, n)", "6"),
        ("sum(absent, none)", "-"),
        ("sum(n, word)", "-"),
        ("sum(n, product(n, word))", "-"),
        ("sum(big, 1)", "18446744073709551616"),
        ("sum(a, -1)", "-0.9"),
        ("product(n, 8)", "24"),
        ("product(n, `8`)", "3"),
        ("product(a, b, 50)", "1"),
        ("product(n, absent)", "-"),
        ("product(n, absent ?? 2)", "6"),
        ("product(big, big)", "-"),
    ] {
        assert_eq!(key(field, record.clone()), expected, "{field}");
    }
}

#[test]
fn a_value_that_cannot_be_used_is_noted_unless_a_fallback_takes_it() {
    let record = r#"{"k": 1, "mac": "00:1b", "tags": [], "none": null}"#;
    for (field, expected) in [
        ("ip(mac)", r#"secondary ip(mac): an address = "00:1b""#),
        (
            "tags",
            "secondary tags: a single value = an object or an array",
        ),
        ("ip(mac) ?? mac", ""),
        ("ip(none)", ""),
        ("extract(mac, 'z')", ""),
    ] {
        let text = QueryText {
            secondary: field.into(),
            ..query_text("k")
        };
        assert_eq!(misfits(&text, record).concat(), expected);
    }
}
