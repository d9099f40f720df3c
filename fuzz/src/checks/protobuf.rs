//! Protobuf, beside `prost-reflect`.

use std::sync::LazyLock;

use protox::file::{File, FileResolver};
use protox::prost::Message as _;
use protox::prost_reflect::{DynamicMessage, MessageDescriptor, Value};

use super::{LONGEST_KEY, Probe, format, key};
use crate::decode::{Format, Schema};

const SOURCE: &str = r#"syntax = "proto3";
    message M {
        string text = 1;
        sint64 zigzag = 2;
        repeated uint64 list = 3;
        M inner = 4;
        map<string, sfixed32> map = 5;
        int32 number = 6;
        optional bool flag = 7;
    }"#;
const FIELDS: [&str; 6] = ["text", "zigzag", "list[1]", "inner.text", "map.k", "number"];

struct Source;

impl FileResolver for Source {
    fn open_file(&self, name: &str) -> Result<File, protox::Error> {
        File::from_source(name, SOURCE)
    }
}

static SCHEMAS: LazyLock<(Format, MessageDescriptor)> = LazyLock::new(|| {
    let mut compiler = protox::Compiler::with_file_resolver(Source);
    compiler.open_file("m.proto").unwrap();
    let schema = Schema::protobuf(&compiler.file_descriptor_set().file);
    let reference = compiler.descriptor_pool().get_message_by_name("M");
    (format("protobuf", Some(schema)), reference.unwrap())
});

pub fn check(data: &[u8]) {
    let (ours, reference) = &*SCHEMAS;
    Probe::new(ours, &FIELDS).message(data);
    Probe::new(ours, &["list[*]", "inner.list[*]"]).message(data);
    Probe::new(
        &format("goflow2", None),
        &["src_net", "as_path[1]", "proto"],
    )
    .message(data);

    let Ok(mut message) = DynamicMessage::decode(reference.clone(), data) else {
        return;
    };
    message.take_unknown_fields().for_each(drop);
    let written = message.encode_to_vec();
    if written.is_empty() || written.len() > LONGEST_KEY {
        return;
    }
    let field = |name| spell(&message.get_field_by_name(name).unwrap());
    let expected = ["text", "zigzag", "list", "inner", "map", "number"].map(field);
    let expected = [Ok(expected.into())];
    assert_eq!(Probe::new(ours, &FIELDS).message(&written), expected);
}

fn spell(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => key(text),
        Value::I32(number) => Some(number.to_string()),
        Value::I64(number) => Some(number.to_string()),
        Value::U64(number) => Some(number.to_string()),
        Value::List(elements) => spell(elements.get(1)?),
        Value::Message(inner) => spell(&inner.get_field_by_name("text").unwrap()),
        Value::Map(entries) => spell(entries.iter().find(|x| x.0.as_str() == Some("k"))?.1),
        _ => None,
    }
}
