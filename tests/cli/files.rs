//! Files as people save them give the clean file's result, or a message that names the cause.

use std::io::Write;

use flate2::{Compression, write::GzEncoder};
use serde_json::{Value, json};

use crate::support::{Done, Scratch, answers, assert_mentions};

const CSV: &str = "time,city,user,size\n\
    2025-03-14 10:00:00,Zürich,ann,5\n\
    2025-03-14 10:00:30,Zürich,bob,3\n\
    2025-03-14 10:01:00,Oslo,ann,2\n";
const SCAN: &str =
    "--primary city --secondary user --weight size --timestamp time --window 1m --json";

fn scan(contents: impl AsRef<[u8]>, options: &str) -> Done {
    Scratch::with("data", contents).run(&format!("scan data {SCAN} {options}"))
}

fn objects() -> Vec<Value> {
    let object = |line: &str| {
        let cells: Vec<_> = line.split(',').collect();
        json!({"time": cells[0], "city": cells[1], "user": cells[2], "size": cells[3]})
    };
    CSV.lines().skip(1).map(object).collect()
}

fn lines(write: fn(&Value) -> String) -> String {
    objects()
        .iter()
        .map(|object| write(object) + "\n")
        .collect()
}

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

fn latin1(text: &str) -> Vec<u8> {
    text.chars().map(|c| c as u8).collect()
}

#[test]
fn every_way_to_save_the_data_gives_the_same_reports() {
    let expected = scan(CSV, "").json();
    assert_eq!(expected[0]["window"]["start"], "2025-03-14T10:00:00Z");
    assert_eq!(expected[0]["heavy_hitters"][0]["key"], "Zürich");
    assert_eq!(
        (&expected[0]["total"], &expected[1]["total"]),
        (&json!(8), &json!(2))
    );

    let (header, rows) = CSV.split_once('\n').unwrap();
    let json_lines = lines(Value::to_string);
    let texts = [
        ("no last line end", CSV.trim_end().into()),
        ("byte-order mark", format!("\u{feff}{CSV}")),
        ("CRLF", CSV.replace('\n', "\r\n")),
        ("CR", CSV.replace('\n', "\r")),
        ("tabs", CSV.replace(',', "\t")),
        ("bars", CSV.replace(',', " | ")),
        ("semicolons", format!("sep=;\n{}", CSV.replace(',', ";"))),
        ("title", format!("Visits, by city\n\"March\",,,\n\n{CSV}")),
        ("empty rows", CSV.replace('\n', "\n,,,\n\n")),
        ("other names", format!("Time , CITY,\"User\", size\n{rows}")),
        ("repeated header", format!("{header}\n{CSV}")),
        (
            "quoted line ends",
            CSV.replace('\n', ",\"one\n\"\"two\"\"\"\n"),
        ),
        ("day first", CSV.replace("2025-03-14", "14/03/2025")),
        ("month first", CSV.replace("2025-03-14", "3/14/2025")),
        ("JSON lines", json_lines.clone()),
        ("JSON lines with CR", json_lines.replace('\n', "\r")),
        ("indented objects", lines(|object| format!("{object:#}"))),
        ("array", json!(objects()).to_string()),
        (
            "indented array",
            format!("\u{feff}{:#}\n", json!(objects())),
        ),
        (
            "an array on each line",
            lines(|object| format!("[{object}]")),
        ),
    ];
    let others = [
        (
            "gzip",
            [gzip(&format!("{header}\n")), gzip(rows)].concat(),
            "",
        ),
        (
            "zstd",
            zstd::encode_all(json_lines.as_bytes(), 1).unwrap(),
            "",
        ),
        (
            "UTF-16",
            utf16(&format!("\u{feff}{CSV}"), u16::to_le_bytes),
            "",
        ),
        ("unmarked UTF-16", utf16(&json_lines, u16::to_be_bytes), ""),
        ("code page", latin1(CSV), "--encoding windows-1252"),
        ("no header", rows.into(), "--columns time,city,user,size"),
        (
            "odd delimiter",
            CSV.replace(',', "^").into(),
            "--delimiter ^",
        ),
    ];
    let texts = texts.map(|(name, text): (_, String)| (name, text.into_bytes(), ""));
    for (name, contents, options) in texts.into_iter().chain(others) {
        let done = scan(contents, options);
        assert!(
            done.stderr.contains(" 0 invalid"),
            "{name}: {}",
            done.stderr
        );
        assert_eq!(done.json(), expected, "{name}");
    }
}

#[test]
fn what_cannot_be_read_is_refused_with_the_cause() {
    let compressed = gzip(CSV);
    let array = json!(objects()).to_string();
    let cases: [(&[u8], &[&str]); 7] = [
        (&latin1(CSV), &["data, line 2", "--encoding"]),
        (&compressed[..compressed.len() - 12], &["data", "cut short"]),
        (&array.as_bytes()[..array.len() - 1], &["cut short"]),
        (b"\xd0\xcf\x11\xe0rest", &["save it as CSV"]),
        (b"\0\x02\x03\0\0\x05\x06", &["not text"]),
        (b"2025-03-14 10:00:00,Oslo,ann,5\n", &["--columns"]),
        (
            b"time,city,user,size\n03/04/2025 10:00,Oslo,ann,5\n",
            &["03/04/2025", "day-first"],
        ),
    ];
    for (contents, words) in cases {
        scan(contents, "").fails(1, words);
    }
    Scratch::new()
        .run(&format!("scan absent {SCAN}"))
        .fails(1, &["absent"]);
    Scratch::new()
        .run(&format!("scan . {SCAN}"))
        .fails(1, &["folder"]);
}

#[test]
fn text_above_json_is_named_as_the_cause() {
    let array = json!(objects());
    for json in [
        array.to_string(),
        format!("{array:#}"),
        lines(|object| format!("{object:#}")),
    ] {
        let contents = format!("# Visits, by city\n\n{json}");
        scan(contents, "").fails(1, &["JSON begins only on line 3"]);
    }
    let table_with_json_cells = "extra\tcity\n{\"a\": 1}\tOslo\n";
    scan(table_with_json_cells, "").fails(1, &["--columns"]);
}

#[test]
fn files_of_different_layouts_count_as_one_stream() {
    let scratch = Scratch::with(
        "one",
        "size;user;city;time\n5;ann;Zürich;2025-03-14 10:00:00",
    );
    scratch.write("two", gzip(&json!(objects()[1..]).to_string()));
    scratch.write("empty", "");
    let reports = scratch.run(&format!("scan one empty two {SCAN}")).json();
    assert_eq!(answers(&reports), answers(&scan(CSV, "").json()));
}

#[test]
fn records_that_span_lines_are_whole_in_every_block() {
    let rows = CSV.replace('\n', ",\"one\ntwo\"\n");
    let (header, rows) = rows.split_at(rows.find("2025").unwrap());
    let array = format!("{:#}", json!(vec![objects(); 2000].concat()));
    for contents in [header.to_owned() + &rows.repeat(2000), array] {
        assert_mentions(
            &scan(contents, "--threads 3").ok().stderr,
            &["6,000 counted", " 0 invalid"],
        );
    }
}

#[test]
fn a_damaged_or_endless_line_is_one_invalid_record() {
    let good = lines(Value::to_string);
    let endless = format!("{{\"city\":\"{}\"}}\n", "x".repeat(17 << 20));
    for contents in [
        format!("ty\":1}}\n{good}{good}"),
        format!("{good}{endless}{good}"),
    ] {
        assert_mentions(
            &scan(contents, "").ok().stderr,
            &["6 counted", " 1 invalid"],
        );
    }
}
