use protox::prost::Message as _;
use protox::prost::encoding::{self, encode_varint};
use protox::prost_reflect::{DescriptorPool, DynamicMessage, MapKey, Value};

use super::*;

pub const SOURCE: &str = r#"
    syntax = "proto3";
    package shop;
    import "google/protobuf/timestamp.proto";
    import "google/protobuf/wrappers.proto";
    message Other { string name = 1; }
    message View {
        enum Kind { UNSET = 0; CLICK = 1; }
        message Page { string path = 1; Page parent = 2; uint32 depth = 3; }
        Page page = 1;
        Kind kind = 2;
        bytes address = 3;
        int32 negative = 4;
        sint64 zigzag = 5;
        sfixed32 fixed = 6;
        double score = 7;
        bool flag = 8;
        optional uint32 maybe = 9;
        repeated uint32 packed = 10;
        repeated Page trail = 11;
        map<int32, string> labels = 12;
        google.protobuf.Timestamp time = 13;
        google.protobuf.Int64Value wrapped = 14;
        uint64 far = 133;
    }"#;

pub const FIELDS: [&str; 17] = [
    "page.path",
    "page.depth",
    "page.parent.depth",
    "kind",
    "address",
    "negative",
    "zigzag",
    "fixed",
    "score",
    "flag",
    "maybe",
    "packed[1]",
    "trail[1].path",
    "labels.-7",
    "time",
    "wrapped",
    "far",
];
const EXPECTED: &str = "/a,0,-,CLICK,::1,-1,-2,-3,0.5,true,0,300,/c,x,1700000000500,0,9";

fn compile() -> (DescriptorPool, Schema) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("view.proto");
    std::fs::write(&path, SOURCE).unwrap();
    let mut compiler = protox::Compiler::new([folder.path()]).unwrap();
    let pool = compiler.open_file(&path).unwrap().descriptor_pool();
    (
        pool,
        crate::schema_file::read_schema_file(&path, Some("View")).unwrap(),
    )
}

pub fn sample_format() -> Format {
    format_of(compile().1)
}

pub fn sample() -> Vec<u8> {
    let (pool, _) = compile();
    let message = |name: &str, fields: Vec<(&str, Value)>| {
        let mut message = DynamicMessage::new(pool.get_message_by_name(name).unwrap());
        for (name, value) in fields {
            message.set_field_by_name(name, value);
        }
        Value::Message(message)
    };
    let text = |text: &str| Value::String(text.into());
    let page = |path| message("shop.View.Page", vec![("path", text(path))]);
    let time = vec![
        ("seconds", Value::I64(1_700_000_000)),
        ("nanos", Value::I32(500_000_000)),
    ];
    let labels = [(MapKey::I32(-7), text("x")), (MapKey::I32(0), text("y"))];
    let fields = vec![
        ("page", page("/a")),
        ("kind", Value::EnumNumber(1)),
        (
            "address",
            Value::Bytes(1_u128.to_be_bytes().to_vec().into()),
        ),
        ("negative", Value::I32(-1)),
        ("zigzag", Value::I64(-2)),
        ("fixed", Value::I32(-3)),
        ("score", Value::F64(0.5)),
        ("flag", Value::Bool(true)),
        ("maybe", Value::U32(0)),
        ("packed", Value::List(vec![Value::U32(1), Value::U32(300)])),
        ("trail", Value::List(vec![page("/b"), page("/c")])),
        ("labels", Value::Map(labels.into())),
        ("time", message("google.protobuf.Timestamp", time)),
        ("wrapped", message("google.protobuf.Int64Value", vec![])),
        ("far", Value::U64(9)),
    ];
    message("shop.View", fields)
        .as_message()
        .unwrap()
        .encode_to_vec()
}

#[test]
fn reads_what_prost_wrote_with_a_linked_or_an_unlinked_schema() {
    let parsed = protox::file::File::from_source("view.proto", SOURCE).unwrap();
    let unlinked = Schema::protobuf(&[parsed.into()]).with_message(Some("shop.View"));
    let sample = sample();
    for format in [sample_format(), format_of(unlinked.unwrap())] {
        let mut probe = Probe::new(&format, &FIELDS);
        assert_eq!(probe.value(&sample), [EXPECTED]);
        assert_eq!(
            probe.value([b"\0\0\0\0\x07\x02\x02", &sample[..]].concat()),
            [EXPECTED]
        );
        // Nothing but an unknown group.
        let zeros = "-,-,-,UNSET,-,0,0,0,0,false,-,-,-,-,-,-,0";
        assert_eq!(probe.value(b"\x7b\x08\x01\x7c"), [zeros]);
        let names = probe.names(&sample).join(" ");
        assert!(
            names.starts_with("page.path page.parent page.depth kind "),
            "{names}"
        );
        assert!(
            names.ends_with(" trail[*].depth labels.* time wrapped far"),
            "{names}"
        );
    }
}

#[test]
fn bad_input() {
    let (mut probe, sample) = (Probe::new(&sample_format(), &FIELDS), sample());
    assert_eq!(probe.value(&sample[..sample.len() - 1]), ["!truncated"]);
    assert_eq!(
        probe.value(b"\x0a\xff\xff\xff\xff\xff\xff\xff\xff\x7f"),
        ["!truncated"]
    );
    assert_eq!(probe.value(b"\x08\x01"), ["!undecodable"]);
    assert_eq!(probe.value(b"\x0a\x03\x0a\x01\xff"), ["!undecodable"]);
    assert_eq!(probe.value(b"\0\0\0\0\x07\x02\x04"), ["!undecodable"]);
    assert_eq!(probe.value(b"\x7b".repeat(10_000)), ["!too_deep"]);
}

#[test]
fn the_message_must_be_named_if_there_are_several() {
    let error = |name| compile().1.with_message(name).err().unwrap();
    assert_eq!(
        error(None),
        "set input.message to one of shop.Other, shop.View"
    );
    assert_eq!(
        error(Some("iew")),
        "it has no message \"iew\", only shop.Other, shop.View"
    );
}

pub const FLOW_FIELDS: [&str; 11] = [
    "type",
    "time_received_ns",
    "src_addr",
    "dst_addr",
    "dst_net",
    "proto",
    "etype",
    "src_port",
    "src_mac",
    "as_path[1]",
    "next_hop",
];

/// Padded to `length` bytes, and preceded by that.
pub fn flow(length: usize) -> Vec<u8> {
    let mut flow = Vec::new();
    let time = 1_700_000_000_123_456_789;
    for (number, value) in [
        (1, 2),
        (17, 22),
        (20, 17),
        (27, 0xa_0000_00ff),
        (30, 0x800),
        (110, time),
    ] {
        encoding::uint64::encode(number, &value, &mut flow);
    }
    encoding::bytes::encode(6, &vec![198, 51, 100, 9], &mut flow);
    encoding::bytes::encode(7, &vec![203, 0, 113, 7], &mut flow);
    encoding::uint32::encode_packed(102, &[64_500, 64_501], &mut flow);
    encoding::bytes::encode(1000, &vec![0; length - flow.len() - 3], &mut flow);
    let mut message = Vec::new();
    encode_varint(length as u64, &mut message);
    [message, flow].concat()
}

#[test]
fn goflow2_gives_the_same_keys_in_both_of_its_formats() {
    let mut probe = Probe::new(&format("goflow2"), &FLOW_FIELDS);
    let json = r#"{"type":"NETFLOW_V5","time_received_ns":1700000000123456789,
        "src_addr":"198.51.100.9","dst_addr":"203.0.113.7","dst_net":"203.0.112.0/22","proto":"UDP",
        "etype":"IPv4","src_port":0,"src_mac":"00:0a:00:00:00:ff","as_path":[64500,64501],
        "next_hop":""}"#;
    let expected = probe.value(json).concat();
    assert!(expected.starts_with("NETFLOW_V5,"));
    // The lengths 91 and 123 are brackets in ASCII.
    for length in 80..150 {
        assert_eq!(probe.value(flow(length)), [&*expected], "{length}");
    }
    assert_eq!(
        probe.value([flow(80), vec![b'\n'], flow(81)].concat()),
        [&*expected; 2]
    );
    for length in 1..=80 {
        assert_eq!(probe.value(&flow(80)[..length]), ["!truncated"], "{length}");
    }
    assert!(probe.names(flow(80)).contains(&"dst_addr".to_owned()));
}
