//! Fields and filters. Stored state is found by their canonical text, so parsing that text must
//! give the same text again.

use super::{format, query};
use crate::decode::{Decoder, Message, QueryFields, QueryText};

const RECORD: &str = r#"{"a":"https://x.example/p/é?q=1","b":[1,{"c":"10.0.0.1:80"}],
    "c":-1.5,"d":"{\"a\":\"::1\"}","e":18446744073709551615}"#;

/// The canonical text has each part of an outermost `and` as a filter of its own.
const BETWEEN_FILTERS: &str = "; filter: ";

pub fn check(data: &[u8]) {
    let Ok(text) = str::from_utf8(data) else {
        return;
    };
    let as_filter = |text: &str| QueryText {
        filters: text.split(BETWEEN_FILTERS).map(String::from).collect(),
        ..query("a")
    };
    let as_weight = |text: &str| QueryText {
        weight: Some(text.into()),
        ..query("a")
    };
    let as_key = |text: &str| QueryText {
        secondary: text.into(),
        ..query("a")
    };
    check_as(text, as_key, "primary: a; secondary: ");
    check_as(text, as_weight, "primary: a; secondary: a; weight: ");
    check_as(text, as_filter, "primary: a; secondary: a; filter: ");
}

fn check_as(text: &str, role: impl Fn(&str) -> QueryText, before: &str) {
    let Ok(fields) = QueryFields::new(&role(text)) else {
        return;
    };
    let definition = fields.definition();
    let canonical = definition.strip_prefix(before).unwrap();
    let again = QueryFields::new(&role(canonical)).unwrap();
    assert_eq!(again.definition(), definition);

    let outcomes = |fields: QueryFields| {
        let mut seen = Vec::new();
        (Decoder::new(&format("json", None), None, &[fields]))
            .decode(&Message::of(RECORD.as_bytes()), |record| {
                seen.push(format!("{:?}", record.map(|record| record.outcome(0))));
            })
            .unwrap();
        seen
    };
    assert_eq!(outcomes(fields), outcomes(again));
}
