use serde_json::json;

use super::*;

pub const FIELDS: [&str; 8] = ["s", "u", "i", "f", "b", "n", "o.list[1]", "o.x.y"];

pub fn sample() -> Vec<u8> {
    let record = json!({
        "s": "é".repeat(20), "u": u64::MAX, "i": -70_000, "f": 0.25, "b": true, "n": null,
        "o": {"list": [1, 300, {"deep": [[]]}], "x.y": 1e300},
    });
    rmp_serde::to_vec(&record).unwrap()
}

#[test]
fn reads_what_rmp_serde_wrote() {
    let mut probe = Probe::new(&format("msgpack"), &FIELDS);
    let expected = format!(
        "{},{},-70000,0.25,true,-,300,1e300",
        "é".repeat(20),
        u64::MAX
    );
    assert_eq!(probe.value(sample()), [&*expected]);
    assert_eq!(probe.value([sample(), sample()].concat()), [&*expected; 2]);
    assert_eq!(
        probe.value([vec![0x92], sample(), sample()].concat()),
        [&*expected; 2]
    );
    assert!(probe.names(sample()).contains(&"o.list[*]".to_owned()));
    for length in 1..sample().len() {
        assert_eq!(probe.value(&sample()[..length]), ["!truncated"], "{length}");
    }
}

#[test]
fn binary_values_times_and_positions() {
    let mut probe = Probe::new(&format("msgpack"), &["[0]", "[1]", "[2].7"]);
    let time = (500_000_000_u64 << 34 | 1_700_000_000).to_be_bytes();
    let record = [
        &b"\x93\xc4\x04\xcb\x00\x71\x07\xd7\xff"[..],
        &time,
        b"\x81\x07\xa1x",
    ]
    .concat();
    assert_eq!(probe.value(record), ["203.0.113.7,1700000000500,x"]);
}

#[test]
fn bad_input() {
    let mut probe = Probe::new(&format("msgpack"), &["a"]);
    assert_eq!(probe.value(r#"{"a": 1}"#), ["!undecodable"]);
    assert_eq!(probe.value(b"\x81\xa1a\x01\x02"), ["!undecodable"]);
    assert_eq!(
        probe.value(b"\xdf\xff\xff\xff\xff\xa1a\x01"),
        ["!truncated"]
    );
    assert_eq!(probe.value(b"\x81\xa1a".repeat(10_000)), ["!too_deep"]);
    assert_eq!(probe.value(b""), ["!empty"]);
}

#[test]
fn fluentd_event_time_is_a_timestamp() {
    let mut entry = vec![0x92, 0xd7, 0];
    entry.extend(1_700_000_000_u32.to_be_bytes());
    entry.extend(250_000_000_u32.to_be_bytes());
    entry.extend([0x81, 0xa1, b'a', 7]);
    let mut probe = Probe::new(&format("msgpack"), &["[0]", "[1].a"]);
    assert_eq!(probe.value(entry), ["1700000000250,7"]);
}
