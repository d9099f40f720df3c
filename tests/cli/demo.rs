//! `chh demo`

use serde_json::Value;

use crate::support::{Scratch, assert_mentions};

#[test]
fn it_names_the_spread_flood_and_ends_once_its_alert_is_resolved() {
    let done = Scratch::new().run("demo --json").ok();
    let story = [
        "http://127.0.0.1:",
        "FIRING flood: dst_addr 203.0.113.0/24",
        "Top src_addr: 198.18.0.0/16",
        "RESOLVED flood: dst_addr 203.0.113.0/24",
    ];
    assert_mentions(&done.stderr, &story);
    assert_eq!(done.stderr.matches("FIRING").count(), 1, "{}", done.stderr);
    let reports = done.json();
    let flooded = |report: &Value| {
        let hitters = report["heavy_hitters"].as_array().unwrap().iter();
        let flooded = hitters.filter(|x| x["key"].as_str().unwrap().starts_with("203."));
        flooded.cloned().collect::<Vec<_>>()
    };
    assert!(flooded(&reports[0]).is_empty(), "the flood begins later");

    // A window at the flood's edge has so few of its flows that some stand out by chance.
    let mut nodes: Vec<_> = reports.iter().flat_map(flooded).collect();
    nodes.retain(|node| node["share"].as_f64() > Some(0.25));
    assert!(!nodes.is_empty());
    for node in nodes {
        assert_eq!(node["key"], "203.0.113.0/24");
        let sources = node["correlated"].as_array().unwrap();
        assert!(
            sources.len() == 1 && sources[0]["key"] == "198.18.0.0/16",
            "{node}"
        );
        assert!(node["distinct"]["lower"].as_u64().unwrap() > 20);
    }
    assert!((reports.iter()).all(|r| r["final"] == true && r["complete"] == true));
}
