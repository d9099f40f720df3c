//! JSON, beside `serde_json`.

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;

use super::{LONGEST_KEY, Probe, format, key};

/// Reading into this fails on a repeated name, for which JSON has no rule.
#[derive(Deserialize)]
struct Wanted {
    #[serde(default)]
    a: Value,
    #[serde(default)]
    b: Value,
}

/// One decoder reads all the messages in `data`, since it learns their shapes.
pub fn check(data: &[u8]) {
    let format = format("json", None);
    let mut probe = Probe::new(&format, &["a", "b[1]"]);
    for message in data.split(|byte| *byte == 0x1e) {
        let records = probe.message(message);
        if !message.trim_ascii_start().starts_with(b"{") {
            continue;
        }
        if let [Ok(_)] = records[..] {
            let mut values = serde_json::Deserializer::from_slice(message).into_iter();
            assert!(matches!(values.next(), Some(Ok(IgnoredAny))), "not JSON");
        }
        let is_json = serde_json::from_slice::<Value>(message).is_ok();
        let (true, Ok(wanted)) = (is_json, serde_json::from_slice::<Wanted>(message)) else {
            continue;
        };
        let [Ok(keys)] = &records[..] else {
            panic!("valid JSON gave {records:?}");
        };
        compare(&keys[0], &wanted.a);
        if !wanted.b.is_string() {
            compare(&keys[1], &wanted.b[1]);
        }
    }
    probe.block(data);
    Probe::new(&format, &["a.b.c", "b[k=1].v", "a[*].b"]).block(data);
}

fn compare(found: &Option<String>, expected: &Value) {
    match expected {
        Value::String(text) if text.len() > LONGEST_KEY => {}
        Value::String(text) => assert_eq!(*found, key(text)),
        Value::Bool(truth) => assert_eq!(*found, Some(truth.to_string())),
        Value::Number(number) => {
            let spelled = found.as_deref().unwrap();
            assert!(spelled.contains('#') || spelled.parse().ok() == number.as_f64());
        }
        _ => assert_eq!(*found, None),
    }
}
