//! `chh generate`, to standard output.

use std::collections::HashSet;
use std::io::Read;
use std::process::Stdio;

use crate::support::Scratch;

#[test]
fn the_seed_decides_the_bytes() {
    let output = |seed| {
        Scratch::new()
            .run(&format!("generate --count 500 --seed {seed}"))
            .ok()
            .bytes
    };
    assert_eq!(output(1), output(1));
    assert_ne!(output(1), output(2));
}

#[test]
fn the_flood_begins_when_asked_and_takes_a_quarter() {
    for (kind, field, target) in [
        ("flows", "dst_addr", "203.0.113.7"),
        ("clicks", "page", "/login"),
    ] {
        let line = format!("generate {kind} --count 3000 --flood-after 1000");
        let records = Scratch::new().run(&line).json();
        let hits: Vec<_> = (0..3000)
            .filter(|at| records[*at][field] == target)
            .collect();
        assert_eq!(records.len(), 3000);
        assert!((1000..1050).contains(&hits[0]) && (420..580).contains(&hits.len()));
    }
}

#[test]
fn a_spread_flood_has_no_heavy_address() {
    let flows = (Scratch::new().run("generate --count 3000 --flood-after 1000 --spread")).json();
    let address = |at: usize, field: &str| flows[at][field].as_str().unwrap();
    let hits = (0..3000).filter(|at| address(*at, "dst_addr").starts_with("203.0.113."));
    let hits: Vec<_> = hits.collect();
    assert!(hits[0] >= 1000 && (420..580).contains(&hits.len()));
    assert!((hits.iter()).all(|at| address(*at, "src_addr").starts_with("198.18.")));
    let targets: HashSet<_> = hits.iter().map(|at| address(*at, "dst_addr")).collect();
    assert!(targets.len() > 200);
}

#[test]
fn all_distinct_repeats_no_key() {
    let flows = Scratch::new()
        .run("generate --count 3000 --all-distinct")
        .json();
    for field in ["src_addr", "dst_addr"] {
        let keys: HashSet<_> = flows.iter().map(|flow| &flow[field]).collect();
        assert_eq!(keys.len(), 3000);
    }
}

#[test]
fn records_have_the_sizes_that_the_benchmarks_state() {
    for (format, size) in [("json", 150..=160), ("goflow2-json", 830..=870)] {
        let bytes = Scratch::new()
            .run(&format!("generate --count 1000 --format {format}"))
            .ok()
            .bytes;
        assert!(size.contains(&(bytes.len() / 1000)), "{}", bytes.len());
    }
}

#[test]
fn time_is_simulated_unless_there_is_a_rate() {
    let simulated = "generate clicks --count 3 --start 1970-01-01T00:00:01Z --density 4";
    assert_eq!(Scratch::new().run(simulated).json()[2]["time"], 1500);

    let before = jiff::Timestamp::now().as_millisecond();
    let paced = Scratch::new()
        .run("generate clicks --count 11 --rate 100")
        .json();
    assert!(paced[10]["time"].as_i64().unwrap() >= before + 100);
}

#[test]
fn a_closed_pipe_ends_it_quietly() {
    let scratch = Scratch::new();
    let mut command = scratch.command("generate");
    let mut child = command
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child
        .stdout
        .take()
        .unwrap()
        .read_exact(&mut [0; 10])
        .unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty());
}

#[test]
fn some_goods_are_ordered_together() {
    let orders = Scratch::new().run("generate orders --count 3000").json();
    let with = |skus: &[&str]| {
        let has_all = |order: &&serde_json::Value| {
            let items = order["items"].as_array().unwrap();
            (skus.iter()).all(|sku| items.iter().any(|item| item["sku"] == *sku))
        };
        orders.iter().filter(has_all).count()
    };
    let (coffee, both) = (with(&["coffee"]), with(&["coffee", "filters"]));
    assert!(coffee > 600 && (55..65).contains(&(100 * both / coffee)));
    let as_rows = Scratch::new().run("generate orders --format csv");
    as_rows.fails(2, &["only as --format json"]);
}
