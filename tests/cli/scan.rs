//! What `chh scan` counts and prints.

use serde_json::{Value, json};

use crate::oracle::{Counts, check_windows};
use crate::support::{Done, Scratch, answers, assert_mentions};

const GENERATE: &str = "generate flows --count 12000 --flood-after 6000 --density 200";
/// So coarse that the tables evict.
const QUERY: &str = "--primary dst_addr --secondary src_addr --weight bytes --json \
    --primary-threshold 0.04 --primary-tolerance 0.02 --secondary-threshold 0.1 \
    --secondary-tolerance 0.08";

fn flows() -> (Scratch, Vec<Value>) {
    let scratch = Scratch::new();
    let generated = scratch.run(GENERATE);
    scratch.write("flows", &generated.bytes);
    (scratch, generated.json())
}

#[test]
fn the_guarantees_hold_for_any_algorithm_and_number_of_threads() {
    let (scratch, flows) = flows();
    let counts = Counts::of(&flows, ["dst_addr", "src_addr"], Some("bytes"));
    for options in [
        "--threads 1",
        "--threads 3",
        "--threads 9 --algorithm nested",
    ] {
        let reports = scratch.run(&format!("scan flows {QUERY} {options}")).json();
        assert_eq!(reports.len(), 1);
        counts.check(&reports[0], false);
    }
    for threads in [1, 2, 9] {
        let scan = format!("scan - {QUERY} --exact --threads {threads}");
        counts.check(&scratch.pipe(GENERATE, &scan).json()[0], true);
    }
}

#[test]
fn every_run_and_every_format_gives_the_same_bounds() {
    let (scratch, _) = flows();
    let expected = scratch
        .run(&format!("scan flows {QUERY} --threads 3"))
        .json();
    let hitters = expected[0]["heavy_hitters"].as_array().unwrap();
    assert!(
        hitters
            .iter()
            .any(|hitter| hitter["count"] != hitter["max_count"])
    );
    for (written, read) in [
        ("json", ""),
        ("csv", ""),
        ("goflow2-json", ""),
        ("goflow2-json", "--format goflow2"),
        ("goflow2-protobuf", "--format goflow2"),
    ] {
        let source = format!("{GENERATE} --format {written}");
        let found = scratch
            .pipe(&source, &format!("scan - {QUERY} --threads 3 {read}"))
            .json();
        assert_eq!(answers(&found), answers(&expected), "{written}");
    }
}

#[test]
fn windows_are_right_in_a_file_that_is_not_sorted() {
    let (scratch, mut flows) = flows();
    fastrand::Rng::with_seed(1).shuffle(&mut flows);
    let lines: Vec<_> = flows.iter().map(Value::to_string).collect();
    scratch.write("shuffled", lines.join("\n"));
    let scan = format!("scan shuffled {QUERY} --timestamp time_ns --window 25s --hop 10s");
    check_windows(&scratch.run(&scan).json(), &flows, [25, 10], false);
    check_windows(
        &scratch.run(&format!("{scan} --exact --threads 3")).json(),
        &flows,
        [25, 10],
        true,
    );
}

#[test]
fn only_the_flag_makes_records_late() {
    let rows = [0, 1, 50, 51, 2].map(|second| format!("{},x,y\n", 1_700_000_000 + second));
    let scratch = Scratch::with("rows", "t,a,b\n".to_owned() + &rows.concat());
    scratch.write("chh.toml", "[input]\ngrace = '1s'\ntimestamp = 't'");
    let scan = "scan rows --config chh.toml --primary a --secondary b --window 1m --json";
    for (grace, first_window, late) in [("", 3, 0), ("--grace 10m", 3, 0), ("--grace 1s", 2, 1)] {
        let reports = scratch.run(&format!("{scan} {grace}")).json();
        assert_eq!(reports[0]["records"], first_window, "{grace}");
        assert_eq!(reports[1]["ignored"]["late"], late, "{grace}");
    }
}

#[test]
fn the_same_records_are_late_on_any_number_of_threads() {
    // A row for each 10 ms. From the third minute on, every 97th is 100 s old.
    let is_late = |row: i64| row >= 12_000 && row % 97 == 0;
    let time = |row: i64| 1_700_000_000_000 + 10 * row - 100_000 * i64::from(is_late(row));
    let rows = (0..20_000).map(|row| format!("{},x,y\n", time(row)));
    let scratch = Scratch::with("rows", "t,a,b\n".to_owned() + &String::from_iter(rows));
    let late = (0..20_000).filter(|row| is_late(*row)).count() as u64;
    let scan = "scan rows --primary a --secondary b --timestamp t --window 10s --grace 5s --json";
    for threads in [1, 2, 7] {
        let reports = scratch.run(&format!("{scan} --threads {threads}")).json();
        assert_eq!(reports.len(), 20);
        for (window, report) in (0..).zip(&reports) {
            let punctual = (1000 * window..1000 * (window + 1)).filter(|row| !is_late(*row));
            assert_eq!(report["records"], punctual.count(), "{threads} threads");
        }
        let shown = reports.iter().filter_map(|x| x["late"]["records"].as_u64());
        assert_eq!(shown.sum::<u64>(), late, "{threads} threads");
        assert_eq!(reports[19]["ignored"]["late"], late, "{threads} threads");
    }
}

#[test]
fn a_bad_block_ends_a_scan_whose_threads_wait_for_its_times() {
    let rows = b"1700000000,x,y\n".repeat(5000);
    let scratch = Scratch::with(
        "rows",
        [b"t,a,b\n", &rows[..], b"1,\xff,y\n", &rows].concat(),
    );
    scratch
        .run("scan rows --primary a --secondary b --timestamp t --window 1m --grace 1s --threads 4")
        .fails(1, &["line 5002", "UTF-8"]);
}

#[test]
fn an_exact_sum_that_overflows_only_across_threads_refuses_the_later_record() {
    let (half, light) = (
        format!("x,y,{}\n", u64::MAX / 2 + 1),
        "z,y,0\n".repeat(3000),
    );
    let scratch = Scratch::with("rows", format!("a,b,w\n{half}{light}{half}"));
    let scan = "scan rows --primary a --secondary b --weight w --exact --threads 2 --json";
    let report = &scratch.run(scan).json()[0];
    assert_eq!(report["total"], u64::MAX / 2 + 1);
    assert_eq!(report["ignored"]["invalid"], 1);
}

#[test]
fn skipped_and_invalid_records_are_summed_up_with_the_first_bad_line() {
    let good = "{\"a\":\"x\",\"b\":\"y\",\"w\":2}\n";
    let bad = "{\"a\":\"x\",\"b\":\n{\"b\":\"y\",\"w\":2}\n{\"a\":\"x\",\"w\":-1}\n";
    let scratch = Scratch::with(
        "log",
        [&good.repeat(3000), bad, &good.repeat(2000), bad].concat(),
    );
    for mode in ["--threads 2", "--exact"] {
        let done = scratch.run(&format!(
            "scan log --primary a --secondary b --weight w --json {mode}"
        ));
        assert_mentions(
            &done.stderr,
            &[
                "5,000 counted",
                "2 skipped",
                "4 invalid",
                "2 weight",
                "log, line 3001",
            ],
        );
        let report = &done.json()[0];
        assert_eq!(
            report["ignored"],
            json!({"skipped": 2, "invalid": 4, "late": 0})
        );
        assert_eq!(report["total"], 10_000);
    }
}

#[test]
fn a_misspelt_field_fails_and_names_the_real_ones() {
    let scratch = Scratch::with(
        "json",
        r#"{"page":"/","user":"ann","size":1,"at":1700000000}"#,
    );
    scratch.write("csv", "page,user,size,at\n/,ann,1,1700000000\n");
    for file in ["json", "csv", "json --exact"] {
        for options in [
            "--primary typo --secondary user",
            "--primary page --secondary typo",
            "--primary page --secondary user --weight typo",
            "--primary page --secondary user --filter typo==1",
            "--primary page --secondary user --window 1m --timestamp typo",
        ] {
            let done = scratch.run(&format!("scan {file} {options}"));
            let culprit = if options.contains("--timestamp") {
                "time"
            } else {
                "typo"
            };
            let culprit = if file == "csv" { "typo" } else { culprit };
            assert_eq!(done.fails(1, &[culprit, "page", "size"]).stdout, "");
        }
    }
}

#[test]
fn no_input_or_no_match_is_an_empty_answer() {
    let scratch = Scratch::with("header", "a,b\n");
    scratch.write("array", "[]");
    scratch.write("row", "a,b\nx,y");
    for input in ["-", "header", "array", "row --filter a==z", "- --exact"] {
        let reports = scratch
            .run(&format!("scan {input} --primary a --secondary b --json"))
            .json();
        assert_eq!(reports[0]["records"], 0, "{input}");
    }
}

#[test]
fn a_sum_that_overflows_is_never_wrapped() {
    let scratch = Scratch::with("rows", format!("a,b,w\nx,y,{}\nx,y,5\n", u64::MAX - 1));
    for mode in ["", "--exact"] {
        let done = scratch.run(&format!(
            "scan rows --primary a --secondary b --weight w {mode}"
        ));
        assert_mentions(&done.stderr, &["overflow"]);
    }
}

#[test]
fn tables_and_csv_keep_keys_as_text() {
    let scratch = Scratch::with("log", r#"{"a":"=1+1","b":"\u001b[2J\u009b"}"#);
    let scan = |format| {
        scratch
            .run(&format!("scan log --primary a --secondary b {format}"))
            .ok()
            .stdout
    };
    for format in ["", "--json"] {
        let text = scan(format);
        assert!(
            text.contains("=1+1") && !text.contains(['\u{1b}', '\u{9b}']),
            "{text}"
        );
    }
    let rows = scan("--csv");
    assert_eq!(rows.lines().count(), 2);
    assert_mentions(&rows, &["primary_key", "'=1+1"]);
}

#[test]
fn flags_override_the_environment_and_that_the_file() {
    let scratch = Scratch::with("rows", "a,b\nx,y\n");
    let query = json!({"primary": "a", "secondary": "b", "primary_threshold": 0.1,
        "secondary_threshold": 0.1, "min_weight": 1});
    // JSON is YAML too. The token's file does not exist, and a scan does not need it.
    let settings = json!({"queries": {"Top-Pages": query}, "http": {"token_file": "absent"}});
    for name in ["chh.json", "chh.yaml"] {
        scratch.write(name, settings.to_string());
        let mut command = scratch.command("scan rows --json --secondary-threshold 30%");
        command.envs([
            ("CHH_CONFIG", name),
            ("CHH_QUERIES__TOP_PAGES__PRIMARY_THRESHOLD", "0.2"),
            ("CHH_QUERIES__TOP_PAGES__SECONDARY_THRESHOLD", "0.2"),
            ("CHH_SERVICE_HOST", "set by Kubernetes"),
        ]);
        let report = &Done::of(&mut command).json()[0];
        let found = [
            "query",
            "min_weight",
            "primary_threshold",
            "secondary_threshold",
        ];
        assert_eq!(
            json!(found.map(|key| &report[key])),
            json!(["Top-Pages", 1, 0.2, 0.3])
        );
    }
}

#[test]
fn windows_that_outgrow_memory_wait_on_disk() {
    let scratch = Scratch::new();
    let mut flows = scratch.run("generate --count 36000 --density 500").json();
    flows[12_000..].reverse();
    let lines: Vec<_> = flows.iter().map(Value::to_string).collect();
    scratch.write("flows", lines.join("\n"));
    let query = "primary = 'dst_addr'\nsecondary = 'src_addr'\nweight = 'bytes'";
    let queries = format!(
        "[queries.a]\n{query}\nwindow = '5s'\nhop = '2s'\n\
         [queries.b]\n{query}\n[queries.c]\n{query}\nwindow = '7s'"
    );
    scratch.write("chh.toml", queries);
    let scan = "scan flows -c chh.toml --timestamp time_ns --json --memory-limit 1KiB --threads";
    for threads in [1, 2] {
        let reports = scratch.run(&format!("{scan} {threads}")).json();
        let whole = reports
            .iter()
            .position(|report| report["query"] == "b")
            .unwrap();
        check_windows(&reports[..whole], &flows, [5, 2], false);
        check_windows(&reports[whole + 1..], &flows, [7, 7], false);
        assert_eq!(reports[whole]["records"], 36_000);
    }
    Done::of(
        scratch
            .command(&format!("{scan} 1"))
            .env("TMPDIR", "absent"),
    )
    .fails(1, &["TMPDIR"]);
}
