//! Avro, beside `apache-avro`.

use std::sync::LazyLock;

use apache_avro::reader::datum::GenericDatumReader;
use apache_avro::types::Value;
use apache_avro::writer::datum::GenericDatumWriter;

use super::{LONGEST_KEY, Probe, format, key};
use crate::decode::Schema;

const SCHEMA: &str = r#"{"type": "record", "name": "R", "fields": [
    {"name": "number", "type": "long"},
    {"name": "text", "type": ["null", "string"]},
    {"name": "list", "type": {"type": "array", "items": "int"}},
    {"name": "map", "type": {"type": "map", "values": ["boolean", "double", "bytes"]}},
    {"name": "kind", "type": {"type": "enum", "name": "E", "symbols": ["A", "B"]}}]}"#;

static SCHEMAS: LazyLock<(Schema, apache_avro::Schema)> = LazyLock::new(|| {
    apache_avro::util::max_allocation_bytes(1 << 16);
    let reference = apache_avro::Schema::parse_str(SCHEMA).unwrap();
    (Schema::avro(SCHEMA, []).unwrap(), reference)
});

/// A first line that is a schema is used for the rest.
pub fn check(data: &[u8]) {
    let (first, rest) = data.split_at(data.iter().position(|x| *x == b'\n').unwrap_or(0));
    if let Ok(Ok(schema)) = str::from_utf8(first).map(|text| Schema::avro(text, [])) {
        let fields = ["a", "b[1]", "c.a", "b[*].a"];
        Probe::new(&format("avro", Some(schema)), &fields).message(&rest[1..]);
        return;
    }

    let (schema, reference) = &*SCHEMAS;
    let fields = ["number", "text", "list[1]", "kind"];
    let mut probe = Probe::new(&format("avro", Some(schema.clone())), &fields);
    let records = probe.message(data);
    let (reader, mut rest) = (GenericDatumReader::builder(reference).build(), data);
    let Ok(value @ Value::Record(_)) = reader.unwrap().read_value(&mut rest) else {
        return;
    };
    let Value::Record(members) = &value else {
        return;
    };
    let expected = vec![0, 1, 2, 4].into_iter().map(|at| spell(&members[at].1));
    let expected = [Ok(expected.collect())];
    // The reference forgives some datums that end early, so only its own writing must be accepted.
    let writer = GenericDatumWriter::builder(reference).build().unwrap();
    let Ok(written) = writer.write_value_to_vec(value.clone()) else {
        return;
    };
    if written.len() <= LONGEST_KEY {
        assert_eq!(probe.message(&written), expected);
        assert_eq!(schema.datum_length(&written), Ok(written.len()));
        if rest.is_empty() && schema.datum_length(data) == Ok(data.len()) {
            assert_eq!(records, expected);
        }
    }
}

fn spell(value: &Value) -> Option<String> {
    match value {
        Value::Long(number) => Some(number.to_string()),
        Value::Int(number) => Some(number.to_string()),
        Value::String(text) | Value::Enum(_, text) => key(text),
        Value::Union(_, value) => spell(value),
        Value::Array(elements) => spell(elements.get(1)?),
        _ => None,
    }
}
