use apache_avro::types::Value;

use super::*;

pub const SCHEMA: &str = r#"{"type": "record", "name": "View", "namespace": "shop", "fields": [
    {"name": "time", "type": {"type": "long", "logicalType": "timestamp-micros"}},
    {"name": "day", "type": {"type": "int", "logicalType": "date"}},
    {"name": "page", "type": {"type": "record", "name": "Page", "fields": [
        {"name": "path", "type": {"type": "string", "extra": 1}, "aliases": ["url"]},
        {"name": "parent", "type": ["null", "Page"]}]}},
    {"name": "kind", "type": {"type": "enum", "name": "other.Kind", "symbols": ["A", "B"]}},
    {"name": "address", "type": {"type": "fixed", "name": "Address", "size": 4}},
    {"name": "price", "type": {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 3}},
    {"name": "tags", "type": {"type": "array", "items": "long"}},
    {"name": "labels", "type": {"type": "map", "values": ["boolean", "other.Kind"]}},
    {"name": "ratio", "type": "float"},
    {"name": "score", "type": "double"}]}"#;

pub const FIELDS: [&str; 13] = [
    "time",
    "day",
    "page.path",
    "page.url",
    "page.parent.path",
    "page.parent.parent.path",
    "kind",
    "address",
    "price",
    "tags[1]",
    "labels.a.b",
    "ratio",
    "score",
];
const EXPECTED: &str = "1700000000123,2024-01-02,/a,/a,/,-,B,10.0.0.1,-0.002,-300,true,0.1,1500";

pub fn sample() -> Vec<u8> {
    let record = |fields: Vec<(&str, Value)>| {
        Value::Record(
            fields
                .into_iter()
                .map(|(name, value)| (name.into(), value))
                .collect(),
        )
    };
    let union = |index, value| Value::Union(index, Box::new(value));
    let page = |path: &str, parent| record(vec![("path", path.into()), ("parent", parent)]);
    let view = record(vec![
        ("time", Value::TimestampMicros(1_700_000_000_123_456)),
        ("day", Value::Date(19_724)),
        (
            "page",
            page("/a", union(1, page("/", union(0, Value::Null)))),
        ),
        ("kind", Value::Enum(1, "B".into())),
        ("address", Value::Fixed(4, vec![10, 0, 0, 1])),
        (
            "price",
            Value::Decimal(apache_avro::Decimal::new([0xff, 0xfe]).unwrap()),
        ),
        (
            "tags",
            Value::Array(vec![Value::Long(1), Value::Long(-300)]),
        ),
        (
            "labels",
            Value::Map([("a.b".into(), union(0, true.into()))].into()),
        ),
        ("ratio", Value::Float(0.1)),
        ("score", Value::Double(1500.0)),
    ]);
    let schema = apache_avro::Schema::parse_str(SCHEMA).unwrap();
    let writer = apache_avro::writer::datum::GenericDatumWriter::builder(&schema).build();
    writer.unwrap().write_value_to_vec(view).unwrap()
}

pub fn sample_format() -> Format {
    format_of(Schema::avro(SCHEMA, []).unwrap())
}

#[test]
fn reads_what_apache_avro_wrote() {
    let mut probe = Probe::new(&sample_format(), &FIELDS);
    for prefix in [&b""[..], b"\0\0\0\0\x07", b"\xc3\x0112345678"] {
        assert_eq!(probe.value([prefix, &sample()].concat()), [EXPECTED]);
    }
    let sample = sample();
    for length in 1..sample.len() {
        assert_eq!(probe.value(&sample[..length]), ["!truncated"], "{length}");
    }
    assert_eq!(probe.value([&sample[..], b"\0"].concat()), ["!undecodable"]);
    assert_eq!(
        probe.names(&sample).join(" "),
        "time day page.path page.parent kind address price tags[*] labels.* ratio score"
    );
}

fn read(schema: &str, datum: &[u8]) -> String {
    let format = format_of(Schema::avro(schema, []).unwrap());
    Probe::new(&format, &["[2]"]).value(datum).concat()
}

#[test]
fn an_array_may_come_in_blocks_with_sizes() {
    let longs = r#"{"type": "array", "items": "long"}"#;
    assert_eq!(read(longs, &[3, 4, 2, 4, 2, 6, 0]), "3");
}

#[test]
fn endless_records_are_refused() {
    let nulls = r#"{"type": "array", "items": "null"}"#;
    assert_eq!(
        read(nulls, b"\xfe\xff\xff\xff\xff\xff\xff\xff\x7f\0"),
        "!too_large"
    );
    let endless = r#"{"type": "record", "name": "R", "fields": [{"name": "r", "type": "R"}]}"#;
    assert_eq!(read(endless, b"\x02"), "!too_deep");
}

#[test]
fn a_bad_schema_is_explained() {
    let error = Schema::avro(r#"{"type": "array", "items": "Thing"}"#, []).err();
    assert_eq!(error.unwrap(), "the type \"Thing\" is not defined");
}

#[test]
fn a_local_timestamp_is_in_the_configured_zone() {
    let schema = r#"{"type": "record", "name": "R", "fields": [
        {"name": "t", "type": {"type": "long", "logicalType": "local-timestamp-micros"}}]}"#;
    let mut datum = Vec::new();
    // 2025-01-14 10:00, in zigzag encoding.
    prost::encoding::encode_varint(2 * 1_736_848_800_000_000, &mut datum);
    let format = format_of(Schema::avro(schema, []).unwrap());
    assert_eq!(Probe::new(&format, &["t"]).value(&datum), ["1736848800000"]);

    let time = crate::decode::TimeField::new("t", None, Some("Europe/Prague")).unwrap();
    let mut found = None;
    let mut decoder = Decoder::new(&format, Some(&time), &[]);
    (decoder.decode(&Message::of(&datum), |x| found = x.unwrap().time())).unwrap();
    assert_eq!(found, Some(Ok(1_736_848_800_000 - 3_600_000)));
}
