//! `chh eval`

use serde_json::json;

use crate::support::{Scratch, assert_mentions};

const QUERY: &str = "--primary d --secondary s --primary-threshold 0.2 --secondary-threshold 0.2";

/// `hot` has 100 of 200 records, half of them with `x`. One more row has no primary.
fn scratch() -> Scratch {
    let rows = (0..50).map(|id| format!("hot,x,2\nhot,s{id},2\na{id},x,2\nb{id},x,2\n"));
    Scratch::with(
        "in.csv",
        format!("d,s,w\n{},x,2\n", rows.collect::<String>()),
    )
}

#[test]
fn json_gives_the_exact_counts_and_every_run() {
    let line = format!("eval in.csv {QUERY} --s1 20,5 --s2 10 --json");
    let evaluation = scratch().run(&line).json().remove(0);
    for (field, expected) in [
        ("records", 200),
        ("skipped", 1),
        ("distinct_primaries", 101),
        ("distinct_pairs", 151),
    ] {
        assert_eq!(evaluation[field], expected, "{field}");
    }
    assert_eq!(
        evaluation["skew"],
        json!([{"key": "hot", "count": 100, "distinct_secondaries": 51, "heavy_secondaries": 1}])
    );
    let runs = evaluation["sweep"].as_array().unwrap().iter();
    let runs: Vec<_> = runs
        .map(|run| json!([run["method"], run["primary_counters"]]))
        .collect();
    let expected =
        [5, 20].map(|s1| ["pseudocode", "nested", "flat"].map(|method| json!([method, s1])));
    assert_eq!(runs, expected.concat());
}

#[test]
fn tables_and_charts_come_from_one_run() {
    let scratch = scratch();
    let mut command = scratch.command(&format!("eval in.csv {QUERY} --weight w --charts a/b"));
    let done = crate::support::Done::of(&mut command).ok();
    assert_mentions(
        &done.stdout,
        &[
            "s under d, by w",
            "total weight 400",
            "proven",
            "no weights",
        ],
    );
    let svg = std::fs::read_to_string(command.get_current_dir().unwrap().join("a/b/default.svg"));
    assert_mentions(&svg.unwrap(), &["<svg", "Precision", "</svg>"]);
}

#[test]
fn a_misspelt_field_or_an_impossible_size_is_an_error() {
    let scratch = scratch();
    scratch.write("in.jsonl", "{\"d\":1,\"s\":2}\n");
    scratch
        .run("eval in.jsonl --primary d --secondary typo")
        .fails(1, &["typo", "chh scan"]);
    scratch
        .run(&format!("eval in.csv {QUERY} --s1 0"))
        .fails(2, &["--s1"]);
    scratch
        .run(&format!("eval in.csv {QUERY} --charts in.csv"))
        .fails(1, &["cannot create in.csv"]);
}
