//! Headers, delimiters, quotes and lines of text: read rightly, or with the guess stated.

use crate::support::{Done, Scratch, assert_mentions};

fn scan(contents: impl AsRef<[u8]>, options: &str) -> Done {
    Scratch::with("data", contents).run(&format!("scan data --json {options}"))
}

const QUERY: &str = "--primary a --secondary b";

#[test]
fn a_fields_line_names_the_columns_wherever_it_changes() {
    let zeek = "#separator \\x09\n#empty_field\t(empty)\n#unset_field\t-\n#fields\tts\ta\tb\n\
        #types\ttime\taddr\tstring\n1\tx\t\"p\n2\tx\t-\n3\t-\tq\n4\tx\t(empty)\n#close\t2025\n";
    let w3c = "#Version: 1.0\r\n#Fields: a b c\r\nx \"p 1\r\nx - 2\r\n";
    let changed = "#Fields: a b\nx p\n#Date: today\n#Fields: b c a\np 1 x\nq 2 y\n";
    let tabs = "#Version: 1.0\n#Fields: a b\nx y\tp\n";
    for (contents, expected) in [
        (zeek, "x 3 (\"p 1)"),
        (&zeek.repeat(1500), "x 4500 (\"p 1500)"),
        (&w3c.replace('"', ""), "x 2 (p 1)"),
        (changed, "x 2 (p 2); y 1 (q 1)"),
        (tabs, "x y 1 (p 1)"),
        ("# a,b\nx,p\n", "x 1 (p 1)"),
    ] {
        assert_eq!(scan(contents, QUERY).clean_hitters(), expected);
    }
}

#[test]
fn what_the_settings_name_is_kept_and_the_rest_is_detected() {
    let options = format!("{QUERY} --columns a,b");
    for delimiter in ["\t", ";", "|"] {
        let rows = "x,p\nx,q\n".replace(',', delimiter);
        assert_eq!(scan(rows, &options).clean_hitters(), "x 2 (p 1, q 1)");
    }
    let one_column = scan("a\nred team\nblue\nred team\n", "--primary a --secondary a");
    assert_eq!(
        one_column.hitters(),
        "red team 2 (red team 2); blue 1 (blue 1)"
    );
    let comment = "# a b and more\nx\tp\ny\tq\n";
    scan(comment, &format!("{QUERY} --format tsv")).fails(1, &["no row has the column names"]);
    scan("a;b\nx;p\n", &format!("{QUERY} --format csv")).fails(1, &["--delimiter semicolon"]);
    scan("a,b\nx,p\n", &format!("{QUERY} --format json")).fails(1, &["not JSON"]);
    let object = r#"{"a":"x","b":"p"}"#;
    scan(object, &format!("{QUERY} --format csv")).fails(1, &["--format json"]);
}

#[test]
fn a_doubtful_guess_is_a_warning() {
    let spanning = format!("a,b\n\"x,p\n{}z\",q\n", "y,p\n".repeat(9));
    for (contents, options, words) in [
        ("a,b,a\nx,p,y\n", QUERY, "[0] or [2]"),
        (&spanning, QUERY, "spans 11 lines"),
        ("x,p\ny,q\na,b\nx,p\n", QUERY, "2 rows above it"),
        (
            "x;1,p;2\ny;3,q;4\n",
            "--primary [0] --secondary [1]",
            "fit too",
        ),
        (
            "k,n\nx,1\ny,2\n",
            "--primary [0] --secondary [1]",
            "looks like a header",
        ),
    ] {
        let done = scan(contents, options);
        assert_mentions(&done.stderr, &["warning: data", words]);
        assert_mentions(&done.json()[0]["warnings"].to_string(), &[words]);
    }
}

#[test]
fn a_stray_quote_in_a_tsv_swallows_no_rows() {
    let done = scan(
        format!("a\tb\n\"x\tp\n{}z\"\tp\n", "y\tq\n".repeat(9)),
        QUERY,
    );
    assert_mentions(&done.stderr, &["note: data, line 2", "--format tsv"]);
    assert_eq!(done.clean_hitters(), "y 9 (q 9); \"x 1 (p 1); z\" 1 (p 1)");
}

#[test]
fn a_header_may_be_as_long_as_a_record() {
    let names: String = (0..40_000).map(|index| format!("name{index},")).collect();
    let contents = format!("{names}a,b\n{}x,p\n", ",".repeat(40_000));
    assert_eq!(scan(contents, QUERY).clean_hitters(), "x 1 (p 1)");
}

#[test]
fn a_whole_record_over_the_limit_is_too_large_wherever_it_is() {
    let (good, large) = (r#"{"a":"x","b":"p"}"#, "x".repeat(17 << 20));
    let large = format!("{{\"a\":\"{large}\"}}");
    for contents in [
        format!("{large}\n{good}\n{good}\n"),
        format!("{good}\n{good}\n{large}"),
        format!("[{good},{large},{good}]"),
    ] {
        let done = scan(contents, QUERY);
        assert_mentions(&done.stderr, &["1 invalid (1 too_large)"]);
        assert_eq!(done.hitters(), "x 2 (p 2)");
    }
}

#[test]
fn logs_are_detected_or_described_by_a_pattern() {
    let access = "10.0.0.1 - - [14/Mar/2025:10:30:00 +0100] \"GET /a?x=1 HTTP/1.1\" 200 70 \"-\" \
        \"Agent (X11; Linux), like Gecko\"\n";
    let query =
        "--primary path(url) --secondary client --weight bytes --timestamp time --window 1h";
    let done = scan(access.repeat(3), query);
    assert_mentions(&done.stdout, &["2025-03-14T09:00:00Z"]);
    assert_eq!(done.clean_hitters(), "/a 210 (10.0.0.1 210)");

    let pairs = "Mar 14 10:30:00 fw: a=x note=\"1, 2\" b=p\nMar 14 10:30:01 fw: b=q a=x\n";
    assert_eq!(scan(pairs, QUERY).clean_hitters(), "x 2 (p 1, q 1)");

    let pattern = format!(r"{QUERY} --pattern for\s(?<a>\S+)\sfrom\s(?<b>\S+)");
    let failures = "Failed password for root from ::1\n".repeat(2);
    assert_eq!(scan(&failures, &pattern).clean_hitters(), "root 2 (::1 2)");
    scan(failures, QUERY).fails(1, &["--columns"]);
}

#[test]
fn missing_values_are_spelt_the_same_in_every_source() {
    let scratch = Scratch::with("data", "a,b\n007,p\n1.50,p\nnull,p\n0x1F,p\nN/A,p\n7,p\n");
    scratch.write("c.yaml", "input:\n  missing: [007, 1.50, null, 0x1F, N/A]");
    for options in ["-c c.yaml", "--missing 007,1.50,null --missing 0x1F,N/A"] {
        let done = scratch.run(&format!("scan data --json {QUERY} {options}"));
        assert_eq!(done.clean_hitters(), "7 1 (p 1)");
    }
}
