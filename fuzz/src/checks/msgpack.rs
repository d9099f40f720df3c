//! MessagePack, beside `rmpv`.

use rmpv::Value;

use super::{LONGEST_KEY, Probe, format, key};
use crate::decode::{Reason, message_pack_length};

pub fn check(data: &[u8]) {
    let format = format("msgpack", None);
    let records = Probe::new(&format, &["a"]).message(data);
    Probe::new(&format, &["a.b.c", "b[k=1].v", "a[*].b"]).message(data);
    Probe::new(&format, &["[0]", "[1].a"]).message(data);

    let mut rest = data;
    let Ok(Value::Map(members)) = rmpv::decode::read_value(&mut rest) else {
        return;
    };
    // rmpv reads the reserved marker as nil.
    if data.contains(&0xc1) {
        return;
    }
    assert_eq!(message_pack_length(data), Ok(data.len() - rest.len()));
    let mut named = members.iter().filter(|x| x.0.as_slice() == Some(b"a"));
    let expected = match (named.next(), named.next()) {
        _ if !rest.is_empty() => return,
        (None | Some((_, Value::Nil | Value::Map(_) | Value::Array(_))), None) => None,
        (Some((_, Value::Integer(number))), None) => Some(number.to_string()),
        (Some((_, Value::Boolean(truth))), None) => Some(truth.to_string()),
        (Some((_, Value::String(text))), None) => match text.as_str() {
            Some(text) if text.len() <= LONGEST_KEY => key(text),
            _ => return,
        },
        _ => return,
    };
    match &records[..] {
        [Err(Reason::TooDeep)] => {}
        [Err(Reason::Undecodable)] if has_container_as_name(&Value::Map(members)) => {}
        _ => assert_eq!(records, [Ok(vec![expected])]),
    }
}

fn has_container_as_name(value: &Value) -> bool {
    match value {
        Value::Array(elements) => elements.iter().any(has_container_as_name),
        Value::Map(members) => (members.iter())
            .any(|(name, value)| name.is_map() || name.is_array() || has_container_as_name(value)),
        _ => false,
    }
}
