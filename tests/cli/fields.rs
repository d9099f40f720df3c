//! Fields, filters and nested input, as `scan` and `check` show them.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use crate::support::{Done, Scratch, assert_mentions};

fn lines(records: impl IntoIterator<Item = Value>) -> String {
    records.into_iter().map(|x| format!("{x}\n")).collect()
}

#[test]
fn a_likely_mistake_in_a_filter_is_a_warning_and_fails_check() {
    let scratch = Scratch::with("in.csv", "a,b\n/static/x,1\n/y,1\n");
    let query = "--primary a --secondary b --filter a!=/static/*";
    let advice = "`a not starts_with '/static/'`";
    let done = scratch.run(&format!("scan in.csv --json {query}"));
    assert_mentions(&done.stdout, &[advice]);
    assert_mentions(&done.stderr, &[advice]);
    assert_eq!(done.hitters(), "/static/x 1 (1 1); /y 1 (1 1)");
    for source in ["in.csv", "--offline"] {
        let done = scratch
            .run(&format!("check {source} {query}"))
            .fails(1, &["1 problem"]);
        assert_mentions(&done.stdout, &[advice]);
    }
    scratch
        .run("check in.csv --primary a --secondary b --filter a!='/static/*'")
        .ok();
}

#[test]
fn revenue_is_counted_in_hundredths_once_the_warning_is_heeded() {
    let scratch = Scratch::with(
        "in.csv",
        "p,c,eur\ntea,DE,4.50\nmug,CZ,8\nmug,CZ,8.00\nmug,DE,0.05\nmug,DE,1\n",
    );
    let scan = "scan in.csv --primary p --secondary c --weight eur";
    let done = scratch.run(&format!("{scan} --json")).ok();
    assert_mentions(&done.stdout, &["2 of 5 records", "4.50", "weight_decimals"]);

    let scan = format!("{scan} --weight-decimals 2");
    for exact in ["", "--exact"] {
        let done = scratch.run(&format!("{scan} --json {exact}"));
        assert_mentions(&done.stdout, &[r#""weight_decimals":2"#, r#""total":2155"#]);
        assert_eq!(
            done.clean_hitters(),
            "mug 1705 (CZ 1600, DE 105); tea 450 (DE 450)"
        );
    }
    let table = scratch
        .run(&format!("{scan} --min-weight 4.51"))
        .ok()
        .stdout;
    assert_mentions(&table, &["21.55 eur", "17.05", "1.05", "at least 4.51"]);
    assert!(!table.contains("tea"), "{table}");
}

#[test]
fn values_that_a_query_cannot_use_bring_a_warning() {
    let record =
        |at| json!({"a": "x", "host": if at < 3 { "gateway" } else { "10.0.0.1" }, "ms": "12 ms"});
    let scratch = Scratch::with("in.jsonl", lines((0..4).map(record)));
    for (options, words) in [
        (
            "--secondary a --stats ms",
            ["in 4 of 4 records, the stats ms", "12 ms", "replace()"],
        ),
        (
            "--secondary ip(host)",
            ["in 3 of 4 records", "gateway", "not an address"],
        ),
        (
            "--secondary a --filter ms>1",
            ["the filter on ms", "12 ms", "not a number"],
        ),
    ] {
        let done = scratch
            .run(&format!("scan in.jsonl --json --primary a {options}"))
            .ok();
        assert_mentions(&done.stdout, &words);
        let done = scratch.run(&format!("check in.jsonl --primary a {options}"));
        assert_mentions(&done.stdout, &words);
        assert!(!done.stdout.contains("No problems found"));
    }
    let done = scratch.run("scan in.jsonl --json --primary a --secondary ip(host)??host");
    assert_eq!(done.clean_hitters(), "x 4 (gateway 3, 10.0.0.1 1)");
}

#[test]
fn the_suggested_spelling_counts_every_element() {
    let event = |uri, minute| json!({"uri": uri, "at": [2025, 3, 14, 10, minute]});
    let batches = [
        json!({"site": "a", "records": [event("/x", 0), event("/y", 0), event("/x", 1)]}),
        json!({"site": "b", "records": [event("/x", 0)]}),
    ];
    let scratch = Scratch::with("in.jsonl", lines(batches));
    let query = "in.jsonl --primary uri --secondary site";
    let failed = scratch
        .run(&format!("scan {query}"))
        .fails(1, &["--unnest records"]);
    assert!(!failed.stderr.contains("[0]"), "{}", failed.stderr);
    assert_mentions(
        &scratch.run(&format!("check {query}")).stdout,
        &["--unnest records"],
    );
    scratch
        .run(&format!("scan {query} --unnest record"))
        .fails(1, &["input.unnest", "records[*].uri"]);

    let query = format!("{query} --unnest records --timestamp at --window 1m");
    assert_mentions(
        &scratch.run(&format!("check {query}")).ok().stdout,
        &["4 counted"],
    );
    for exact in ["", "--exact"] {
        let done = scratch.run(&format!("scan {query} --json {exact}"));
        assert_eq!(done.clean_hitters(), "/x 2 (a 1, b 1); /y 1 (a 1)");
    }
}

#[test]
fn a_field_of_text_is_parsed_by_flag_or_by_file() {
    let scratch = Scratch::with(
        "in.jsonl",
        lines([json!({"k": {"log": "user=ana path=/a"}})]),
    );
    scratch.write("c.toml", "[input]\nparse = { \"k.log\" = \"key-value\" }\n");
    let scan = "scan in.jsonl --json --primary k.log.user --secondary k.log.path";
    scratch.run(scan).fails(1, &["--parse k.log=key-value"]);
    for setting in ["--parse k.log=key-value", "--config c.toml"] {
        assert_eq!(
            scratch.run(&format!("{scan} {setting}")).clean_hitters(),
            "ana 1 (/a 1)"
        );
    }
    scratch
        .run(&format!("{scan} --parse k.log=xml"))
        .fails(2, &["access-log"]);
}

type Counts = BTreeMap<u32, u64>;

/// Orders with a few popular products, each with a companion, and a long tail.
fn orders(count: usize) -> (String, Counts, BTreeMap<u32, Counts>) {
    let mut random = fastrand::Rng::with_seed(15);
    let (mut text, mut items, mut pairs) =
        (String::new(), Counts::new(), BTreeMap::<_, Counts>::new());
    for _ in 0..count {
        let mut skus = Vec::new();
        for _ in 0..random.usize(..10) {
            let sku = 200_000_f64.powf(random.f64().powi(2)) as u32;
            skus.push(sku);
            skus.extend((sku < 20 && random.u8(..4) == 0).then_some(sku + 1_000_000));
        }
        let set = BTreeSet::from_iter(skus.iter().copied());
        for sku in &set {
            *items.entry(*sku).or_default() += 1;
            for other in set.iter().filter(|other| *other != sku) {
                *pairs.entry(*sku).or_default().entry(*other).or_default() += 1;
            }
        }
        let skus = Vec::from_iter(skus.iter().map(|sku| json!({"sku": sku})));
        text += &lines([json!({"items": skus})]);
    }
    (text, items, pairs)
}

/// The bounds always hold. In a complete report the list is right too, to within `tolerance`.
fn assert_listed(entries: &Value, truth: &Counts, whole: u64, level: Option<(f64, f64)>) {
    let mut listed = BTreeSet::new();
    for entry in entries.as_array().unwrap() {
        let key: u32 = entry["key"].as_str().unwrap().parse().unwrap();
        let bounds = entry["count"].as_u64().unwrap()..=entry["max_count"].as_u64().unwrap();
        assert!(bounds.contains(&truth[&key]), "{entry}");
        listed.insert(key);
    }
    let Some((threshold, tolerance)) = level else {
        return;
    };
    for (key, count) in truth {
        let share = *count as f64 / whole as f64;
        let is_right = match listed.contains(key) {
            true => share >= threshold - tolerance,
            false => share <= threshold,
        };
        assert!(is_right, "{key} has {share}");
    }
}

#[test]
fn bought_together_agrees_with_exact_counts() {
    let (text, items, pairs) = orders(30_000);
    let (scratch, total) = (Scratch::with("in.jsonl", text), items.values().sum::<u64>());
    let scan = |options: &str| -> Done {
        let query = "--primary items[*].sku --secondary items[*].sku";
        scratch.run(&format!("scan in.jsonl --json {query} {options}"))
    };
    for (options, tolerances) in [
        ("--algorithm flat", Some((0.001, 0.01))),
        ("--algorithm nested", Some((0.001, 0.01))),
        ("--exact", Some((0.0, 0.0))),
        ("--secondary-counters 500", None),
    ] {
        let report = scan(options).json().remove(0);
        assert_eq!(report["total"], total);
        assert_eq!(report["complete"], tolerances.is_some(), "{options}");
        assert_eq!(
            report["warnings"].to_string().contains("set_size"),
            tolerances.is_none()
        );
        let hitters = &report["heavy_hitters"];
        assert_listed(hitters, &items, total, tolerances.map(|x| (0.01, x.0)));
        for hitter in hitters.as_array().unwrap() {
            let key = hitter["key"].as_str().unwrap().parse().unwrap();
            let level = tolerances.map(|x| (0.05, x.1));
            assert_listed(&hitter["correlated"], &pairs[&key], items[&key], level);
        }
    }
}

#[test]
fn a_remainder_allows_for_secondaries_that_share_a_record() {
    let order = |tags: Value| json!({"shop": "s", "tags": tags});
    let records = [
        order(json!(["a", "b"])),
        order(json!(["a", "b", "a"])),
        order(json!([])),
    ];
    let scratch = Scratch::with("in.jsonl", lines(records));
    let query = "in.jsonl --primary shop --secondary tags[*]";
    let report = scratch
        .run(&format!("scan {query} --json"))
        .json()
        .remove(0);
    let rest = &report["heavy_hitters"][0]["remainder"];
    assert_eq!((&rest["count"], &rest["max_count"]), (&json!(0), &json!(1)));
    assert_mentions(
        &scratch.run(&format!("check {query}")).ok().stdout,
        &["{s} / {a, b}"],
    );
    scratch.run(&format!("eval {query}")).fails(2, &["[*]"]);
}
