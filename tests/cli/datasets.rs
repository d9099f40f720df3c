//! Real data, from the folder that CHH_DATASETS names.

use std::io::{BufRead, BufReader};
use std::path::PathBuf;

use serde_json::Value;

use crate::oracle::{Counts, check_windows};
use crate::support::{Done, Scratch, answers};

fn dataset(name: &str) -> PathBuf {
    let folder = std::env::var_os("CHH_DATASETS").expect("CHH_DATASETS names the data's folder");
    PathBuf::from(folder).join(name).canonicalize().unwrap()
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
#[ignore = "needs CHH_DATASETS; scripts/test runs it if that is set"]
fn wikipedia_edits_by_channel_and_user() {
    let path = dataset("wikipedia-edits.jsonl.gz");
    let counts = Counts::of(&records(&path), ["channel", "user"], None);
    for mode in ["--algorithm flat", "--algorithm nested", "--exact"] {
        let reports = scan(&path, &format!("--primary channel --secondary user {mode}"));
        counts.check(&reports[0], mode == "--exact");
    }
}

#[test]
#[ignore = "needs CHH_DATASETS; scripts/test runs it if that is set"]
fn ctu13_flows_give_the_same_right_windows_as_json_and_as_csv() {
    let json = dataset("ctu13-flows.jsonl.gz");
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
