//! Real data, from the folder that CHH_DATASETS names.

use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;

use serde_json::Value;

use crate::oracle::{Counts, check_windows};
use crate::support::{Done, Scratch, answers};

fn dataset(name: &str) -> Option<PathBuf> {
    let Some(folder) = std::env::var_os("CHH_DATASETS") else {
        // Unlike eprintln!, this is not captured.
        let _ = writeln!(std::io::stderr(), "skipped {name}: CHH_DATASETS is not set");
        return None;
    };
    Some(PathBuf::from(folder).join(name).canonicalize().unwrap())
}

fn records(path: &PathBuf) -> Vec<Value> {
    let text = flate2::read::GzDecoder::new(std::fs::File::open(path).unwrap());
    let lines = BufReader::new(text).lines();
    lines
        .map(|line| serde_json::from_str(&line.unwrap()).unwrap())
        .collect()
}

fn scan(path: &PathBuf, options: &str) -> Vec<Value> {
    let scratch = Scratch::new();
    Done::of(scratch.command(&format!("scan --json {options}")).arg(path)).json()
}

#[test]
fn wikipedia_edits_by_channel_and_user() {
    let Some(path) = dataset("wikipedia-edits.jsonl.gz") else {
        return;
    };
    let counts = Counts::of(&records(&path), ["channel", "user"], None);
    for mode in ["--algorithm flat", "--algorithm nested", "--exact"] {
        let reports = scan(&path, &format!("--primary channel --secondary user {mode}"));
        counts.check(&reports[0], mode == "--exact");
    }
}

#[test]
fn ctu13_flows_give_the_same_right_windows_as_json_and_as_csv() {
    let Some(json) = dataset("ctu13-flows.jsonl.gz") else {
        return;
    };
    let from_json = scan(
        &json,
        "--primary dst_addr --secondary src_addr --weight bytes --timestamp time_ns --window 1m",
    );
    check_windows(&from_json, &records(&json), [60, 60], false);
    let from_csv = scan(
        &json.with_file_name("ctu13-flows.csv.gz"),
        "--primary DstAddr --secondary SrcAddr --weight TotBytes --timestamp StartTime --window 1m",
    );
    assert!(answers(&from_csv) == answers(&from_json));
}
