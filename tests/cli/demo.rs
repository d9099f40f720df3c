//! `chh demo`

use crate::support::{Scratch, assert_mentions};

#[test]
fn it_finds_the_flood_and_ends_by_itself() {
    let done = Scratch::new().run("demo --json").ok();
    assert_mentions(&done.stderr, &["http://127.0.0.1:", "Found: 203.0.113.7"]);
    let reports = done.json();
    let top = |index: usize| &reports[index]["heavy_hitters"][0];
    assert_ne!(top(0)["key"], "203.0.113.7", "the flood begins later");

    let target = top(reports.len() - 1);
    assert_eq!(target["key"], "203.0.113.7");
    // The generator's strongest reflector, among many spoofed sources.
    assert_eq!(target["correlated"][0]["key"], "198.51.100.9");
    assert!(target["distinct"]["lower"].as_u64().unwrap() > 20);
    assert!(
        reports
            .iter()
            .all(|r| r["final"] == true && r["complete"] == true)
    );
}
