//! `chh check`, without a cluster.

use crate::support::{Scratch, assert_mentions};

const QUERY: &str = "--primary host(url) --secondary user --weight size";
const RECORDS: &str = r#"{"url":"https://a.example/x","user":"ann","size":700,"at":1700000000}
{"user":"bob","size":1,"at":1700000000}
{"url":"https://b.example/x","user":"cy","size":"big","at":1700000000}
"#;

#[test]
fn it_prints_the_counters_and_refuses_what_cannot_fit() {
    let check = format!(
        "check --offline {QUERY} --algorithm nested --primary-counters 300 --secondary-counters 20"
    );
    let scratch = Scratch::new();
    let shown = scratch.run(&check).ok().stdout;
    // Between evictions there is room for a quarter more primaries and half as many more secondaries.
    assert_mentions(
        &shown,
        &["nested, 300 × 20 counters; 11,625 at the fullest"],
    );
    // The reporter and the worker have a sketch each. A counter takes 32 bytes and its key, and
    // its share of the indexes and tables adds under a half.
    let size = shown
        .split("at most ")
        .nth(1)
        .unwrap()
        .split(" with")
        .next();
    let size = size
        .unwrap()
        .parse::<bytesize::ByteSize>()
        .unwrap()
        .as_u64();
    let least = 2 * 11_625 * (32 + 32);
    assert!((least..least * 3 / 2).contains(&size), "{shown}");
    scratch
        .run(&format!("{check} --memory-limit 10KiB"))
        .fails(2, &["limits.memory", "default"]);
}

#[test]
fn it_refuses_a_property_that_kafka_would_without_showing_its_value() {
    for property in ["sasl.pasword", "security.protocol"] {
        let done = Scratch::new()
            .run(&format!(
                "check --offline {QUERY} --property {property}=hunter2"
            ))
            .fails(2, &["kafka.properties", property]);
        assert!(!done.stderr.contains("hunter2"), "{}", done.stderr);
    }
}

#[test]
fn it_shows_what_a_query_extracts_from_a_file() {
    let done = Scratch::with("log", RECORDS)
        .run(&format!("check log {QUERY} --timestamp at"))
        .fails(1, &["1 problem"]);
    let expected = [
        "log, line 1",
        "2023-11-14T22:13:20Z",
        "a.example",
        "ann",
        "700",
        "skipped",
        "invalid",
    ];
    assert_mentions(&done.stdout, &expected);
}

#[test]
fn it_fails_on_a_field_that_no_sample_has_and_on_unusable_samples() {
    let scratch = Scratch::with("log", RECORDS);
    let done = scratch
        .run("check log --primary url --secondary usr")
        .fails(1, &["1 problem"]);
    assert_mentions(&done.stdout, &["usr", "user", "size"]);
    scratch
        .run(&format!("check log {QUERY} --timestamp user --window 1m"))
        .fails(1, &[]);
}

#[test]
fn every_example_configuration_is_valid() {
    for entry in std::fs::read_dir("deploy/examples").unwrap() {
        let path = entry.unwrap().path();
        if path
            .extension()
            .is_some_and(|extension| extension == "toml")
        {
            Scratch::with("chh.toml", std::fs::read(path).unwrap())
                .run("check --offline -c chh.toml")
                .ok();
        }
    }
}

/// Lists the fields of `sample`, runs the query that is suggested, and gives the output of both.
fn explore(sample: impl AsRef<[u8]>, flags: &str) -> (String, String) {
    let scratch = Scratch::with("data", sample);
    let listing = scratch.run("check data").ok().stdout;
    assert_mentions(&listing, &[&format!("\n  chh scan data {flags}\n")]);
    let scan = format!("scan data --json {}", flags.replace('\'', ""));
    (listing, scratch.run(&scan).clean_hitters())
}

#[test]
fn with_no_query_it_lists_the_fields_and_suggests_one_that_works() {
    let rows = "Report\ntime;proto;srcAddr;dstAddr;dstPort;bytes\n\
        1700000000;udp;::1;::7;53;5\n1700000001;tcp;::2;::7;80;2\n1700000002;udp;::1;::8;53;1\n";
    let (listing, found) = explore(rows, "--primary dstAddr --secondary srcAddr --weight bytes");
    assert_mentions(
        &listing,
        &["3 records in csv", "proto          3       2  udp"],
    );
    assert_eq!(found, "::7 7 (::1 5, ::2 2); ::8 1 (::1 1)");

    let (_, found) = explore("1,x,p\n2,x,q\n3,y,r\n", "--primary '[1]' --secondary '[2]'");
    assert_eq!(found, "x 2 (p 1, q 1); y 1 (r 1)");

    let line = "::1 - - [14/Mar/2025:10:30:00 +0000] \"GET /a?b HTTP/1.1\" 200 5 \"-\" \"A, B\"\n";
    let flags = "--primary 'path(url)' --secondary client --weight bytes";
    assert_eq!(explore(line, flags).1, "/a 5 (::1 5)");
    let wrapped = serde_json::json!({ "log": line }).to_string();
    let flags = "--parse log=access-log --primary 'path(log.url)' --secondary log.client";
    assert_eq!(explore(wrapped, flags).1, "/a 1 (::1 1)");

    let batches = r#"{"v":1,"records":[{"uri":"/a","ip":"x"},{"uri":"/a","ip":"y"}]}
        {"v":1,"records":[{"uri":"/b","ip":"y","rare":"\u001b[2J"}]}"#;
    let (listing, found) = explore(batches, "--unnest records --primary uri --secondary ip");
    assert_mentions(&listing, &["records[*].rare", r"\u{1b}[2J"]);
    assert_eq!(found, "/a 2 (x 1, y 1); /b 1 (y 1)");
}

#[test]
fn a_listing_can_leave_out_the_values_and_fails_without_records() {
    let scratch = Scratch::with("log", RECORDS);
    let listing = scratch.run("check log --samples 0").ok().stdout;
    assert!(
        listing.contains("user") && !listing.contains("ann"),
        "{listing}"
    );
    scratch.write("empty", "");
    scratch.run("check empty").fails(1, &["1 problem"]);
    scratch.run("check --offline").fails(2, &["no query"]);
}
