//! Folders, patterns, archives, compression, Avro and MessagePack.

use std::io::{Cursor, Write};

use apache_avro::{Codec, DeflateSettings, Schema};
use serde_json::json;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use crate::support::{Done, Scratch, assert_mentions};

const ROWS: &str = "a,b\nx,1\nx,2\ny,1\n";
/// Of [`ROWS`], by the `lzma` module of Python.
const XZ: &[u8] =
    b"\xfd\x37\x7a\x58\x5a\x00\x00\x01\x69\x22\xde\x36\x02\x00\x21\x01\x16\x00\x00\x00\x74\x2f\
    \xe5\xa3\x01\x00\x0f\x61\x2c\x62\x0a\x78\x2c\x31\x0a\x78\x2c\x32\x0a\x79\x2c\x31\x0a\x00\
    \xed\xbd\xd3\x28\x00\x01\x24\x10\xe9\x44\xd9\xcc\x90\x42\x99\x0d\x01\x00\x00\x00\x00\x01\
    \x59\x5a";
const ONCE: &str = "x 2 (1 1, 2 1); y 1 (1 1)";
const TWICE: &str = "x 4 (1 2, 2 2); y 2 (1 2)";
const QUERY: &str = "--primary a --secondary b --json";

fn scan(contents: impl AsRef<[u8]>) -> Done {
    Scratch::with("data", contents).run(&format!("scan data {QUERY}"))
}

fn bzip2(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn zip(method: CompressionMethod, members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut writer = ZipWriter::new(Cursor::new(Vec::new()));
    let options = SimpleFileOptions::default().compression_method(method);
    for (name, bytes) in members {
        writer.start_file(*name, options).unwrap();
        writer.write_all(bytes).unwrap();
    }
    writer.finish().unwrap().into_inner()
}

fn avro(codec: Codec, copies: usize) -> Vec<u8> {
    let schema = r#"{"type": "record", "name": "R", "fields":
        [{"name": "a", "type": "string"}, {"name": "b", "type": "long"}]}"#;
    let schema = Schema::parse_str(schema).unwrap();
    let mut writer = apache_avro::Writer::with_codec(&schema, Vec::new(), codec).unwrap();
    for (a, b) in [("x", 1_i64), ("x", 2), ("y", 1)].repeat(copies) {
        let fields = vec![("a".into(), a.into()), ("b".into(), b.into())];
        (writer.append_value(apache_avro::types::Value::Record(fields))).unwrap();
    }
    writer.into_inner().unwrap()
}

fn maps() -> [serde_json::Value; 3] {
    [("x", 1), ("x", 2), ("y", 1)].map(|(a, b)| json!({"a": a, "b": b}))
}

fn packed(value: &impl serde::Serialize) -> Vec<u8> {
    rmp_serde::to_vec(value).unwrap()
}

#[test]
fn every_container_gives_the_same_counts_and_none_may_be_cut() {
    let (rows, deflate) = (ROWS.as_bytes(), Codec::Deflate(DeflateSettings::default()));
    let two = [("b/2.xz", XZ), ("1.csv", rows)];
    for (name, contents) in [
        ("bzip2", bzip2(rows).repeat(2)),
        ("xz", XZ.repeat(2)),
        ("xz in bzip2", bzip2(&XZ.repeat(2))),
        ("zip", zip(CompressionMethod::DEFLATE, &two)),
        ("zip in bzip2", bzip2(&zip(CompressionMethod::STORE, &two))),
        ("Avro", avro(Codec::Null, 2)),
        ("deflated Avro", avro(deflate, 2)),
        ("MessagePack arrays", packed(&maps()).repeat(2)),
    ] {
        let scratch = Scratch::with("data", &contents);
        for options in ["data", "data --exact"] {
            let done = scratch.run(&format!("scan {options} {QUERY}"));
            assert_eq!(done.clean_hitters(), TWICE, "{name}");
        }
        let piped = scratch.run_with_input("data", &format!("scan - {QUERY}"));
        assert_eq!(piped.clean_hitters(), TWICE, "{name}");
        scan(&contents[..contents.len() - 5]).fails(1, &["data", "cut short"]);
    }
}

#[test]
fn avro_blocks_and_message_pack_values_span_the_reads() {
    let expected = "x 60000 (1 30000, 2 30000); y 30000 (1 30000)";
    assert_eq!(scan(avro(Codec::Null, 30_000)).clean_hitters(), expected);
    let values = maps().map(|map| packed(&map)).concat().repeat(30_000);
    assert_eq!(scan(&values).clean_hitters(), expected);
    let cut = scan(&values[..values.len() - 1]).ok();
    assert_mentions(&cut.stderr, &["1 truncated", "data, record 90000"]);

    let large = json!({"a": "x", "b": 1, "c": "z".repeat(1 << 20)});
    let array = packed(&vec![large; 20]);
    assert_eq!(scan(&array).clean_hitters(), "x 20 (1 20)");
    scan(&array[..array.len() - array.len() / 20]).fails(1, &["cut short"]);
}

#[test]
fn protobuf_behind_lengths_is_read_with_its_schema() {
    // The second message is as long as a newline's code.
    let messages = b"\x05\x0a\x01x\x10\x01\x0a\x0a\x06xxxxxx\x10\x02".repeat(3);
    let scratch = Scratch::with("data", messages);
    let source = "syntax = 'proto3'; message M { string a = 1; uint32 b = 2; }";
    scratch.write("m.proto", source);
    let done = scratch.run(&format!("scan data --schema-file m.proto {QUERY}"));
    assert_eq!(done.clean_hitters(), "x 3 (1 3); xxxxxx 3 (2 3)");
}

#[test]
fn an_archive_that_cannot_be_trusted_is_refused() {
    let store = |members: &[(&str, &[u8])]| zip(CompressionMethod::STORE, members);
    let mut changed = store(&[("rows", ROWS.as_bytes())]);
    let at = changed.windows(3).position(|x| x == b"y,1").unwrap();
    changed[at] = b'z';
    scan(changed).fails(1, &["data/rows", "checksum"]);
    scan(store(&[("[Content_Types].xml", b"<x/>")])).fails(1, &["save it as CSV"]);
    scan(store(&[("inner", &store(&[("rows", XZ)]))])).fails(1, &["archive in an archive"]);
    scan(store(&[])).fails(1, &["no file"]);

    let done = scan(store(&[("__MACOSX/._rows", b"\0\x05"), ("rows", XZ)]));
    assert_mentions(&done.stderr, &["__MACOSX/._rows is left out"]);
    assert_eq!(done.clean_hitters(), ONCE);
}

#[test]
fn folders_and_patterns_give_each_file_once() {
    let scratch = Scratch::with("logs/2025/1.csv", ROWS);
    scratch.write("logs/2.csv.xz", XZ);
    scratch.write("logs/.1.csv.crc", "\0\0\0");
    scratch.write("logs/_temporary/3.csv", ROWS);
    scratch.write("odd[1].csv", ROWS);
    scratch.write("none/.keep", "");
    for (link, target) in [("logs/current", "2.csv.xz"), ("logs/2025/up", "..")] {
        std::os::unix::fs::symlink(target, scratch.path(link)).unwrap();
    }
    let scan = |paths| scratch.run(&format!("scan {paths} {QUERY}"));
    assert_mentions(
        &scan("logs").stderr,
        &[".1.csv.crc and 1 more are left out"],
    );
    for (paths, expected) in [
        ("logs", TWICE),
        ("logs/*/1.c?v logs/*.xz", TWICE),
        ("logs/2025/*.csv logs/2025/1*", ONCE),
        ("odd[1].csv", ONCE),
    ] {
        assert_eq!(scan(paths).clean_hitters(), expected, "{paths}");
    }
    scan("logs logs/*.gz").fails(1, &["no file matches logs/*.gz"]);
    scan("none").fails(1, &["no file to read in the folder none"]);
}
