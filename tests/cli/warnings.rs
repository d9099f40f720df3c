//! Input that doesn't fit the query never gives a quiet result.

use crate::support::{Scratch, assert_mentions};

const QUERY: &str = "--primary a --secondary b";

/// A hundred records, of which the last are cut off.
fn with_invalid(invalid: usize) -> Scratch {
    let good = "{\"a\":\"x\",\"b\":\"y\"}\n".repeat(100 - invalid);
    Scratch::with("log", good + &"{\"a\":\"cut\n".repeat(invalid))
}

#[test]
fn scan_warns_above_a_hundredth_of_invalid_records_and_fails_above_half() {
    for mode in ["", "--exact"] {
        let scan = |invalid| with_invalid(invalid).run(&format!("scan log {QUERY} --json {mode}"));
        assert_eq!(scan(1).json()[0]["warnings"].to_string(), "[]");
        assert_mentions(
            &scan(2).json()[0]["warnings"].to_string(),
            &["2 of 100", "log, line 99", "cut", "input.format"],
        );
        scan(50).ok();
        scan(51).fails(1, &["most records are invalid", "51 of 100"]);
    }
}

#[test]
fn check_warns_above_a_hundredth_and_fails_above_a_tenth() {
    let check = |invalid| with_invalid(invalid).run(&format!("check log {QUERY}"));
    assert_mentions(&check(1).ok().stdout, &["No problems found"]);
    let warned = check(10).ok().stdout;
    assert_mentions(&warned, &["WARNING", "Passed with 1 warning"]);
    assert!(!warned.contains("No problems found"));
    assert_mentions(&check(11).fails(1, &[]).stdout, &["PROBLEM", "11 of 100"]);
}

#[test]
fn counting_nothing_is_a_warning_and_fails_check() {
    let (scratch, query) = (with_invalid(0), format!("{QUERY} --filter a==z"));
    scratch.write("empty", "");
    for (file, words) in [("log", "all 100 were skipped"), ("empty", "holds none")] {
        let report = &scratch.run(&format!("scan {file} {query} --json")).json()[0];
        assert_mentions(&report["warnings"].to_string(), &[words]);
        scratch.run(&format!("check {file} {query}")).fails(1, &[]);
    }
}

#[test]
fn a_narrow_filter_does_not_hide_that_its_records_are_invalid() {
    let rows = format!("a,b,w\nx,y,1\nx,y,big\n{}", "z,y,1\n".repeat(500));
    let scan = format!("scan rows {QUERY} --weight w --filter a==x --csv");
    let done = Scratch::with("rows", rows).run(&scan).ok();
    assert_mentions(&done.stderr, &["warning: query default: 1 of 502"]);
}
