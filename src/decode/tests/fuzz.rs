//! No damage to a record, a schema or a setting may cause a panic, an endless loop, or an
//! allocation by a corrupt length, which at the lengths that `mutate` inserts would abort the test.

use super::*;
use crate::decode::TimeField;
use crate::decode::delimited::split_row;

const ROUNDS: usize = 4000;

fn mutations(sample: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    let mut random = fastrand::Rng::with_seed(sample.len() as u64);
    (0..ROUNDS).map(move |_| mutate(&mut random, sample))
}

fn text_mutations(sample: &str) -> impl Iterator<Item = String> {
    mutations(sample.as_bytes()).map(|bytes| String::from_utf8_lossy(&bytes).into_owned())
}

fn fuzz(format: &Format, fields: &[&str], sample: &[u8]) {
    let mut probe = Probe::new(format, fields);
    let intact = probe.value(sample);
    assert!(!intact.concat().contains('!'), "{intact:?}");
    for damaged in mutations(sample) {
        assert!((1..=damaged.len().max(1)).contains(&probe.value(&damaged).len()));
        probe.names(&damaged);
        probe.block(&damaged);
    }
    assert_eq!(
        probe.value(sample),
        intact,
        "damaged records have left a trace"
    );
}

#[test]
fn json() {
    let fields = [
        "prefix(a, 24) + host(b.c)",
        "path(b.c)",
        "lower(d[1])",
        "ip(e)",
    ];
    let record = r#"{"a":"::1","b":{"c":"http://é:1/\ud83d\ude00?x"},"d":[1e5,"É\n"],"e":7}"#;
    let sample = format!("{record}\n{{\n  \"a\": null\n}}\n[{record},{{}}]");
    fuzz(&format("json"), &fields, sample.as_bytes());
}

#[test]
fn delimited() {
    let sample = "a,b,c\n1, \"é\"\"\n\" ,3\r\n,,\n4,a cell that is longer than one vector,é\n";
    let named = table(sample, b',');
    fuzz(&named, &["a", "b + c"], sample.as_bytes());
    fuzz(&format("csv"), &["[1]"], sample.as_bytes());
    fuzz(&format("tsv"), &["[1]"], b"a\t\"b\tc\n\t x \t\n");
    for damaged in mutations(sample.as_bytes()) {
        split_row(&damaged, b',');
    }
}

#[test]
fn lines() {
    let line = r#"::1 - é [14/Mar/2025:10:30:00 +0000] "GET /é\" HTTP/1.1" 200 5 "-" "é\x22""#;
    let fields = ["client", "user", "url", "bytes", "user_agent"];
    fuzz(&format("access-log"), &fields, line.as_bytes());
    let lines =
        "<1>a=é, b=\"é\\\"\" c='x'\nCEF:0|é|b|c|d|e|f|a=é\\= é b=\"2\"\nm,a=é\\ x b=\"é\",c=5i 7";
    fuzz(&format("key-value"), &["a", "b", "c"], lines.as_bytes());
}

#[test]
fn msgpack() {
    fuzz(&format("msgpack"), &msgpack::FIELDS, &msgpack::sample());
}

#[test]
fn avro() {
    fuzz(&avro::sample_format(), &avro::FIELDS, &avro::sample());
}

#[test]
fn protobuf() {
    let framed = [b"\0\0\0\0\x07\x02\x02", &protobuf::sample()[..]].concat();
    fuzz(&protobuf::sample_format(), &protobuf::FIELDS, &framed);
    fuzz(
        &format("goflow2"),
        &protobuf::FLOW_FIELDS,
        &protobuf::flow(80).repeat(2),
    );
}

#[test]
fn schemas() {
    let (datum, message) = (avro::sample(), protobuf::sample());
    let read = |schema, fields: &[&str], value: &[u8]| {
        let mut probe = Probe::new(&format_of(schema), fields);
        (probe.value(value), probe.names(value))
    };
    for text in text_mutations(avro::SCHEMA) {
        if let Ok(schema) = Schema::avro(&text, []) {
            read(schema, &avro::FIELDS, &datum);
        }
    }
    for text in text_mutations(protobuf::SOURCE).take(500) {
        if let Ok(file) = protox::file::File::from_source("view.proto", &text)
            && let Ok(schema) = Schema::protobuf(&[file.into()]).with_message(Some("View"))
        {
            read(schema, &protobuf::FIELDS, &message);
        }
    }
}

#[test]
fn times() {
    for (spelling, sample) in [
        ("auto", "9999-12-31T23:59:59.999+02:00"),
        ("auto", "Tue, 16 Aug 2011 10:01:46.5 PM GMT+0200 (x)"),
        ("auto", "20110816T100146.9"),
        ("auto", "1313488906.972e0"),
        ("spreadsheet", "45730,4166666667e0"),
        ("month-first", "12/31/9999 23:59"),
        ("%d.%m.%Y %T%.f", "31.12.9999 23:59:59.9"),
    ] {
        let time = TimeField::new("[0]", Some(spelling), Some("America/Adak")).unwrap();
        let mut decoder = Decoder::new(&format("tsv"), Some(&time), &[]);
        for damaged in mutations(sample.as_bytes()) {
            decoder.decode_block(&damaged, |_, record| {
                if let Ok(Some(Ok(time))) = record.map(Record::time) {
                    assert!(jiff::Timestamp::from_millisecond(time).is_ok() && time > 0);
                }
            });
        }
    }
}

/// The canonical spelling also has to mean the same as what it was made from.
#[test]
fn fields_and_filters() {
    let field = "prefix(`a b`.é[0] ?? $header.x, 24, 48) + (lower($key) ?? 'it''s') + n (x)";
    for text in text_mutations(field) {
        if let Ok(query) = QueryFields::new(&query_text(&text)) {
            let definition = query.definition();
            let canonical = &definition["primary: ".len()..][..(definition.len() - 22) / 2];
            let again = QueryFields::new(&query_text(canonical)).unwrap();
            assert_eq!(again.definition(), definition, "{text:?}");
            Probe::new(&format("csv"), &[&text]).value("a,b");
        }
    }
    for filter in [
        "not é.b not in [10.0.0.0/8, 'x''', é]",
        "a ?? b <= -1.5e3",
        "a b not exists",
    ] {
        for text in text_mutations(filter) {
            let filters = vec![text];
            let _ = QueryFields::new(&QueryText {
                filters,
                ..query_text("k")
            });
        }
    }
}
