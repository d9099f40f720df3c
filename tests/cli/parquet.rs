//! Parquet files, written by the `parquet` crate with levels that are worked out here.

use std::sync::Arc;

use parquet::column::writer::ColumnWriter;
use parquet::data_type::ByteArray;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;

use crate::support::{Done, Scratch, assert_mentions};

/// A column's values, with its levels of definition and of repetition if it has them.
type Column<'a> = (&'a [&'a str], &'a [i16], &'a [i16]);

/// Two row groups, each with `copies` of the rows.
fn file(fields: &str, columns: &[Column], copies: usize) -> Vec<u8> {
    let schema = parse_message_type(&format!("message m {{ {fields} }}")).unwrap();
    let mut writer =
        SerializedFileWriter::new(Vec::new(), Arc::new(schema), Arc::default()).unwrap();
    for _ in 0..2 {
        let mut group = writer.next_row_group().unwrap();
        for (values, definition, repetition) in columns {
            let levels = [definition, repetition].map(|levels| levels.repeat(copies));
            let [definition, repetition] =
                (levels.each_ref()).map(|levels| Some(&levels[..]).filter(|x| !x.is_empty()));
            let values = values.repeat(copies);
            let mut column = group.next_column().unwrap().unwrap();
            match column.untyped() {
                ColumnWriter::Int32ColumnWriter(x) => {
                    x.write_batch(&parsed(&values), definition, repetition)
                }
                ColumnWriter::Int64ColumnWriter(x) => {
                    x.write_batch(&parsed(&values), definition, repetition)
                }
                ColumnWriter::DoubleColumnWriter(x) => {
                    x.write_batch(&parsed(&values), definition, repetition)
                }
                ColumnWriter::ByteArrayColumnWriter(x) => {
                    let values: Vec<_> = values.into_iter().map(ByteArray::from).collect();
                    x.write_batch(&values, definition, repetition)
                }
                _ => unreachable!(),
            }
            .unwrap();
            column.close().unwrap();
        }
        group.close().unwrap();
    }
    writer.into_inner().unwrap()
}

fn parsed<T: std::str::FromStr>(texts: &[&str]) -> Vec<T> {
    texts.iter().map(|x| x.parse().ok().unwrap()).collect()
}

fn scan(file: &[u8], options: &str) -> Done {
    Scratch::with("data", file).run(&format!("scan data --json {options}"))
}

/// Each group repeats these rows:
///
/// | id | user.name | items[*].sku | labels   | old    |
/// |----|-----------|--------------|----------|--------|
/// | 1  | ann       | tea, jam     | k: v     | p, q   |
/// | 2  | null      | empty        | j:u, k:w | empty  |
/// | 3  | no user   | null, jam    | null     | r      |
/// | 4  | bob       | null list    | empty    | s, q   |
fn nested(copies: usize) -> Vec<u8> {
    let fields = "required int32 id;
        optional group user { optional binary name (STRING); }
        optional group items (LIST) {
            repeated group list { optional group element { required binary sku (STRING); } } }
        optional group labels (MAP) {
            repeated group key_value {
                required binary key (STRING); required binary value (STRING); } }
        required group old (LIST) { repeated binary array (STRING); }";
    let (entries, starts) = (&[2, 2, 2, 0, 1], &[0, 0, 1, 0, 0]);
    let columns: [Column; 6] = [
        (&["1", "2", "3", "4"], &[], &[]),
        (&["ann", "bob"], &[2, 1, 0, 2], &[]),
        (
            &["tea", "jam", "jam"],
            &[3, 3, 1, 2, 3, 0],
            &[0, 1, 0, 0, 1, 0],
        ),
        (&["k", "j", "k"], entries, starts),
        (&["v", "u", "w"], entries, starts),
        (
            &["p", "q", "r", "s", "q"],
            &[1, 1, 0, 1, 1, 1],
            &[0, 1, 0, 0, 0, 1],
        ),
    ];
    file(fields, &columns, copies)
}

#[test]
fn structures_lists_and_maps_are_put_together_again() {
    let file = nested(750);
    for (field, expected) in [
        ("user.name", "ann 1500 (1 1500); bob 1500 (4 1500)"),
        ("items[1].sku", "jam 3000 (1 1500, 3 1500)"),
        ("labels.k", "v 1500 (1 1500); w 1500 (2 1500)"),
        ("old[1]", "q 3000 (1 1500, 4 1500)"),
    ] {
        for mode in ["--threads 3", "--exact"] {
            let done = scan(&file, &format!("--primary {field} --secondary id {mode}"));
            assert_eq!(done.clean_hitters(), expected);
        }
    }
    let basket = scan(&file, "--primary items[*].sku --secondary user.name");
    assert_eq!(basket.hitters(), "jam 3000 (ann 1500); tea 1500 (ann 1500)");
    let unnested = scan(&file, "--unnest old --primary $item --secondary labels.k");
    assert_eq!(
        unnested.clean_hitters(),
        "q 3000 (v 1500); p 1500 (v 1500); r 1500 (); s 1500 ()"
    );
    scan(&file, "--primary typo --secondary other")
        .fails(1, &["typo", "user.name", "items[*].sku"]);
}

#[test]
fn each_type_is_spelt_as_in_other_formats() {
    for (field, value, expected) in [
        ("int32 a (INTEGER(32,false))", "-1", "4294967295"),
        ("int64 a (INTEGER(64,false))", "-1", "18446744073709551615"),
        ("int64 a", "-7", "-7"),
        ("double a", "1500", "1500"),
        ("int32 a (DECIMAL(5,2))", "-1990", "-19.90"),
        ("int32 a (DATE)", "19724", "2024-01-02"),
        ("int64 a (TIME(MICROS,false))", "3723000000", "01:02:03"),
        (
            "int64 a (TIMESTAMP(NANOS,true))",
            "1700000000999999999",
            "1700000000999",
        ),
        (
            "int64 a (TIMESTAMP(MILLIS,false))",
            "1700000000000",
            "2023-11-14T22:13:20",
        ),
        ("binary a (STRING)", "Oslo", "Oslo"),
        ("binary a", "\n\0\0\x01", "10.0.0.1"),
    ] {
        // Flat columns take another way than those in a structure.
        for (fields, levels, path) in [
            (format!("required {field};"), &[][..], "a"),
            (format!("optional {field};"), &[0, 1, 0], "a"),
            (
                format!("optional group s {{ required {field}; }}"),
                &[0, 1],
                "s.a",
            ),
        ] {
            let file = file(&fields, &[(&[value], levels, &[])], 1);
            let found = scan(&file, &format!("--primary {path} --secondary {path}"));
            assert_eq!(
                found.clean_hitters(),
                format!("{expected} 2 ({expected} 2)")
            );
        }
    }
}

#[test]
fn flat_columns_with_nulls_stay_in_step() {
    let columns: [Column; 3] = [
        (&["é", "x", "x"], &[1, 0, 1, 1], &[]),
        (&["1", "2", "3"], &[0, 1, 1, 1], &[]),
        (&["5", "6", "7", "-8"], &[], &[]),
    ];
    let fields = "optional binary a (STRING); optional int32 b; required int64 w;";
    let done = scan(
        &file(fields, &columns, 1000),
        "--primary a --secondary b --weight w",
    );
    assert_mentions(
        &done.stderr,
        &["2,000 skipped", "2,000 weight", "data, record 4 "],
    );
    assert_eq!(done.hitters(), "x 14000 (2 14000); é 10000 ()");
}

#[test]
fn only_a_local_time_is_moved_by_the_zone() {
    for (is_utc, start) in [(true, "T22:00"), (false, "T20:00")] {
        let field = format!("required int64 t (TIMESTAMP(MILLIS,{is_utc}));");
        let file = file(&field, &[(&["1700000000000"], &[], &[])], 1);
        let options = "--primary t --secondary t --timestamp t --window 1h --timezone +02:00";
        let reports = scan(&file, options).json();
        assert_mentions(&reports[0]["window"]["start"].to_string(), &[start]);
    }
}

#[test]
fn a_column_that_is_not_in_use_is_not_read() {
    let mut file = nested(1);
    let reader = SerializedFileReader::new(bytes::Bytes::from(file.clone())).unwrap();
    let (start, length) = reader.metadata().row_group(1).column(2).byte_range();
    file[start as usize..][..length as usize].fill(0xff);
    let done = scan(&file, "--primary user.name --secondary id");
    assert_eq!(done.clean_hitters(), "ann 2 (1 2); bob 2 (4 2)");
    scan(&file, "--primary items[0].sku --secondary id").fails(1, &["data", "damaged"]);
    scan(&file[..file.len() - 9], "--primary id --secondary id").fails(1, &["cut short"]);
}
