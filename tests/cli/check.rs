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
    assert_mentions(
        &scratch.run(&check).ok().stdout,
        &["nested", "300 × 20", "iB"],
    );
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
