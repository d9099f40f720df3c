//! Hierarchies and top lists, as `scan` and `check` show them.

use serde_json::json;

use crate::support::{Scratch, assert_mentions};

const SCAN: &str = "scan in.csv --primary d --secondary s";

fn file(rows: impl IntoIterator<Item = String>) -> Scratch {
    let rows: Vec<_> = rows.into_iter().collect();
    Scratch::with("in.csv", format!("d,s\n{}\n", rows.join("\n")))
}

/// 512 records flood a /24 from a /16, and a host in another network has 488 from one source.
fn floods() -> Scratch {
    let spread = (0..512).map(|n| format!("203.0.113.{},198.18.{}.{}", n % 256, n / 2, n % 7));
    let spellings = ["192.0.2.7", "192.0.2.7:443", "::ffff:192.0.2.7"];
    file(spread.chain((0..488).map(|n| format!("{},2001:DB8::1", spellings[n % 3]))))
}

#[test]
fn a_spread_flood_is_its_network_and_a_lone_host_is_itself() {
    for flags in ["", "--exact", "--algorithm nested"] {
        let line = format!("{SCAN} --primary-hierarchy ip --secondary-hierarchy ip --json {flags}");
        assert_eq!(
            floods().run(&line).clean_hitters(),
            "203.0.113.0/24 512 (198.18.0.0/16 512); 192.0.2.7 488 (2001:db8::1 488)"
        );
    }
}

#[test]
fn random_subdomains_are_their_zone_and_random_ids_their_folder() {
    let zones = ["victim.example", "VICTIM.Example."];
    let scratch = file((0..400).map(|n| format!("x{n}.{},/api/orders/{n}", zones[n % 2])));
    let flags = "--primary-hierarchy domain --secondary-hierarchy path --distinct --json";
    let report = scratch.run(&format!("{SCAN} {flags}")).json().remove(0);
    let [zone] = &report["heavy_hitters"].as_array().unwrap()[..] else {
        panic!("{report}")
    };
    assert_eq!(zone["key"], "*.victim.example");
    assert_eq!(
        zone["own"],
        json!({"count": 400, "max_count": 400, "share": 1.0})
    );
    assert_eq!(zone["correlated"][0]["key"], "/api/orders/*");
    assert!((380..420).contains(&zone["distinct"]["estimate"].as_u64().unwrap()));
}

fn host_within_a_flood() -> Scratch {
    let spread = (0..200).map(|n| format!("10.0.0.{n},a/{n}"));
    file(spread.chain((0..200).map(|_| "10.0.0.255,a/b".into())))
}

#[test]
fn the_table_is_a_tree_and_rows_name_the_parent() {
    let line = format!("{SCAN} --primary-hierarchy ip --secondary-hierarchy path");
    let table = host_within_a_flood().run(&line).ok().stdout;
    let lines = table
        .trim_end()
        .lines()
        .map(|line| line.trim_end_matches(|c| c == ' ' || c >= '█'));
    assert_eq!(
        lines.skip(3).collect::<Vec<_>>(),
        [
            "d / s         records   share    own",
            "10.0.0.0/24       400  100.0%  50.0%",
            "└ a/*             400  100.0%  50.0%",
            "  └ a/b           200   50.0%",
            "↳ 10.0.0.255      200   50.0%",
            "  └ a/b           200  100.0%",
            "own is the share less that of the listed keys within it",
        ]
    );
    let rows = host_within_a_flood().run(&format!("{line} --csv")).ok();
    assert_mentions(
        &rows.stdout,
        &[",10.0.0.0/24,200,200,0.5,", ",a/*,200,200,0.5,"],
    );
}

#[test]
fn a_rule_sees_each_node_and_its_own_weight() {
    for (when, key, top) in [
        (
            "own.share > 40% and own.count == 200 and share > 90%",
            "10.0.0.0/24",
            "a/*",
        ),
        (
            "key in 10.0.0.0/16 and key not in 10.0.0.128/25",
            "10.0.0.0/24",
            "a/*",
        ),
        ("key in 10.0.0.128/25", "10.0.0.255", "a/b"),
    ] {
        let scratch = host_within_a_flood();
        let flags = "--primary-hierarchy ip --secondary-hierarchy path --alerts --json";
        let mut command = scratch.command(&format!("{SCAN} {flags}"));
        let events = crate::support::Done::of(command.args(["--alert", when])).json();
        assert_eq!(events.len(), 1, "{when}");
        assert_eq!(events[0]["key"], key);
        assert_eq!(events[0]["hitter"]["correlated"][0]["key"], top);
    }
}

#[test]
fn a_key_of_another_kind_is_counted_and_named() {
    let scratch = file(["db-1,x", "db-1,x", "10.0.0.1,x"].map(String::from));
    let done = scratch.run(&format!("{SCAN} --primary-hierarchy ip --json"));
    assert_mentions(
        &done.stdout,
        &["in 2 of 3 records, d is not an address", "db-1"],
    );
    assert_eq!(done.hitters(), "db-1 2 (x 2); 10.0.0.1 1 (x 1)");
}

#[test]
fn min_weight_lists_the_network_of_hosts_that_are_too_light() {
    let scratch = file((0..30).map(|n| format!("10.0.0.{},x", n % 3)));
    let done = scratch.run(&format!(
        "{SCAN} --primary-hierarchy ip --min-weight 11 --json"
    ));
    assert_eq!(done.hitters(), "10.0.0.0/24 30 (x 30)");
}

#[test]
fn a_top_list_goes_below_the_threshold_and_says_if_it_is_proven() {
    let top = (1..=4).flat_map(|rank| (0..rank * 3).map(move |n| format!("k{rank},s{}", n % 2)));
    let scratch = file(top.chain((0..5000).map(|n| format!("noise{n},x"))));
    let line = format!("{SCAN} --top 2 --secondary-top 1 --secondary-threshold 0.9 --json");
    for flags in ["", "--exact"] {
        let done = scratch.run(&format!("{line} {flags}"));
        assert_mentions(&done.stdout, &[r#""top_certain":true,"records""#]);
        assert_eq!(done.stdout.matches(r#""below_threshold":true"#).count(), 4);
        assert_eq!(done.hitters(), "k4 12 (s0 6); k3 9 (s0 5)");
    }
    let report = (scratch
        .run(&format!("{line} --primary-counters 150"))
        .json())
    .remove(0);
    assert_eq!([&report["complete"], &report["top_certain"]], [true, false]);
}

#[test]
fn check_counts_the_tables_of_every_level() {
    let line = "check in.csv --primary d --secondary s --primary-counters 1000 \
                --secondary-counters 5000 --primary-hierarchy ip --secondary-hierarchy path";
    let done = host_within_a_flood().run(line).ok();
    // Tables grow to twice their counters: 4 × (2,000 + 5 × 10,000).
    assert_mentions(
        &done.stdout,
        &["4 × 5 levels; 208,000 at the fullest", "/24 /16 /8"],
    );
}
