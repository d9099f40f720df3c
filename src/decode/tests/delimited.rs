use super::*;

#[test]
fn a_file_as_people_save_it_reads_like_a_clean_one() {
    let saved = table(" Host ;\"Note; long\";BYTES;", b';');
    let rows = "a;x;1;\r\n\r\n;;;\r\n  b  ; \"y\r\n\"\"z\"\"\" ;2\rhost;Note; long;bytes\n\
                Host;\"Note; long\";BYTES;\n\"\";5\" disk;3;;\n";
    assert_eq!(
        Probe::new(&saved, &["host", "[1]", "bytes"]).block(rows),
        ["a,x,1", "b,y\r\n\"z\",2", "host,Note,long", "-,5\" disk,3"]
    );
}

#[test]
fn a_malformed_row_spoils_no_other() {
    for (row, expected) in [
        (&b"x,y"[..], "!truncated"),
        (b"x,y,z,w", "!undecodable"),
        (b"x,\"y\"y,z", "!undecodable"),
        (b"x,y,\"z", "!truncated"),
        (b"\xe9,y,z", "!undecodable"),
        (b"x,\xe9,z", "x"),
    ] {
        let block = [b"1,2,3", row, b"4,5,6"].join(&b'\n');
        let shown = Probe::new(&table("a,b,c", b','), &["a"]).block(block);
        assert_eq!(shown, ["1", expected, "4"], "{}", row.escape_ascii());
    }
}

#[test]
fn tsv_has_no_quoting_and_may_go_by_position() {
    let mut probe = Probe::new(&format("tsv"), &["[0]", "[2]"]);
    assert_eq!(probe.value("\"a\t{\"b\": \"\tc\td"), ["\"a,c"]);
    assert_eq!(probe.value("\t\tc\na\tb"), ["-,c", "!truncated"]);
    assert_eq!(probe.names("a\tb\nc"), ["[0]", "[1]"]);
}

#[test]
fn a_weight_that_may_have_grouped_digits_is_invalid() {
    let text = QueryText {
        weight: Some("n".into()),
        ..query_text("n")
    };
    for (delimiter, row, expected) in [
        (b';', "20.000", "!weight"),
        (b';', "20.0", "20.0"),
        (b';', "2000.000", "2000.000"),
        (b',', "20.000", "20.000"),
        (b',', "\"20,000\"", "!weight"),
    ] {
        let queries = [QueryFields::new(&text).unwrap()];
        let decoder = Decoder::new(&table("n", delimiter), None, &queries);
        assert_eq!(Probe { decoder, fields: 1 }.block(row), [expected]);
    }
}

#[test]
fn markers_stand_for_missing_values() {
    let options = FormatOptions {
        name: Some("delimited".into()),
        delimiter: Some("space".into()),
        columns: vec!["account-id".into(), "srcaddr".into()],
        missing: vec!["-".into(), "n/a".into()],
        ..FormatOptions::default()
    };
    let mut probe = Probe::new(&Format::new(&options).unwrap(), &["srcaddr ?? account-id"]);
    assert_eq!(
        probe.value("account-id srcaddr\n1 a\n2 -\n3 n/a\n"),
        ["a", "2", "3"]
    );
}

#[test]
fn an_exact_name_wins_and_an_unknown_one_is_refused() {
    let header = table("Port,port,id.orig_h", b',');
    let shown = Probe::new(&header, &["port", "Port", "ID.orig_h"]).block("1,2,3");
    assert_eq!(shown, ["2,1,3"]);
    let check = |format: &Format, field| {
        format.check(None, &[QueryFields::new(&query_text(field)).unwrap()])
    };
    assert_eq!(check(&header, "prot ?? port + [2] + $key"), Ok(()));
    assert_eq!(
        check(&header, "port + prot").unwrap_err(),
        "there is no column \"prot\"; the columns are Port, port, id.orig_h"
    );
    assert!(check(&header, "[3]").is_err());
    assert!(
        check(&format("csv"), "port")
            .unwrap_err()
            .contains("input.columns")
    );
}

#[test]
fn cells_agree_with_what_the_csv_crate_wrote() {
    const PIECES: [&str; 8] = ["x", "0123456789abcdef", "é", "x y", ",", "\"", "\n", "\r\n"];
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..400 {
        let (width, pieces) = (random.usize(2..30), if random.bool() { 4 } else { 8 });
        let (one, other) = (random.usize(..width), random.usize(..width));
        let style = [csv::QuoteStyle::Necessary, csv::QuoteStyle::Always][random.usize(..2)];
        let mut writer = csv::WriterBuilder::new()
            .quote_style(style)
            .from_writer(vec![]);
        let mut expected = Vec::new();
        for _ in 0..10 {
            let cell = |_| {
                (0..random.usize(..4))
                    .map(|_| PIECES[random.usize(..pieces)])
                    .collect()
            };
            let mut row: Vec<String> = (0..width).map(cell).collect();
            row[0].push('x');
            writer.write_record(&row).unwrap();
            let shown = |at: usize| if row[at].is_empty() { "-" } else { &row[at] };
            expected.push(format!("{},{}", shown(one), shown(other)));
        }
        let mut block = writer.into_inner().unwrap();
        block.truncate(block.len() - random.usize(..2));
        let mut probe = Probe::new(
            &format("csv"),
            &[&format!("[{one}]"), &format!("[{other}]")],
        );
        assert_eq!(probe.block(&block), expected, "{}", block.escape_ascii());
    }
}

#[test]
fn a_backslash_escapes_a_quote_only_where_the_row_needs_it() {
    for (delimiter, row, expected) in [
        (b' ', r#"x "10\" screen" z"#, r#"10" screen,z"#),
        (b' ', r#"x "say \"hi\"" "z""#, r#"say "hi",z"#),
        (b',', r#"x,"a\",b\\",z"#, r#"a",b\,z"#),
        (b',', r#"x,"C:\dir\",z"#, r"C:\dir\,z"),
        (b',', "x,\"a\\\"\"\",\",\"\"\nz\"", "a\\\",,\"\nz"),
        (b',', r#"x,"a\""b\\",z"#, r#"a\"b\\,z"#),
    ] {
        let header = "a,b,c".replace(',', &char::from(delimiter).to_string());
        let next = "1,\"2\",3".replace(',', &char::from(delimiter).to_string());
        for fields in [["b", "c"], ["[1]", "[2]"]] {
            let format = table(if fields[0] == "b" { &header } else { "" }, delimiter);
            let shown = Probe::new(&format, &fields).block(format!("{row}\n{next}"));
            assert_eq!(shown, [expected, "2,3"], "{row} {fields:?}");
        }
    }
}

#[test]
fn a_quote_that_would_spoil_rows_is_ordinary_where_quoting_was_guessed() {
    let guessed = format("csv").with_dialect(Dialect {
        delimiter: b'\t',
        quoting: Quoting::WhereItFits,
        columns: vec!["a".into(), "b".into()],
        has_comments: false,
    });
    for (rows, expected) in [
        ("\"x\t1\ny\t2\nz\"\t3", &["\"x", "y", "z\""][..]),
        ("\"x\t1\ny\t2", &["\"x", "y"]),
        ("\"x\" y\t1\n\"z\"\t2", &["\"x\" y", "z"]),
        ("\"x\t1\ny\t2\n\"z\"\t3", &["\"x", "y", "z"]),
        ("\"two\nlines\"\t1", &["two\nlines"]),
    ] {
        assert_eq!(Probe::new(&guessed, &["a"]).block(rows), expected);
    }
}
