//! Times, beside `jiff`'s parser of RFC 3339.

use jiff::Timestamp;
use serde_json::json;

use super::format;
use crate::decode::{Decoder, Message, TimeField};

const SPELLINGS: [&str; 6] = ["auto", "s", "ns", "spreadsheet", "day-first", "month-first"];

/// A second line is a pattern, and a third a zone.
pub fn check(data: &[u8]) {
    let Ok(text) = str::from_utf8(data) else {
        return;
    };
    let mut lines = text.split('\n');
    let (text, pattern) = (lines.next().unwrap_or_default(), lines.next());
    let zone = lines.next().unwrap_or("America/St_Johns");
    let message = json!({ "t": text }).to_string();
    for spelling in SPELLINGS.into_iter().chain(pattern) {
        read(message.as_bytes(), spelling, zone);
    }
    read(format!("{{\"t\":{text}}}").as_bytes(), "auto", zone);

    let Ok(reference) = text.parse::<Timestamp>() else {
        return;
    };
    let expected = reference.as_millisecond();
    match read(message.as_bytes(), "auto", "UTC") {
        // jiff reads a leap second as the second before it.
        Some(found) => assert!(found == expected || text.contains("60"), "{found}"),
        None => assert!(expected < 1 || reference.to_string() != text, "refused"),
    }
}

fn read(message: &[u8], spelling: &str, zone: &str) -> Option<i64> {
    let field = TimeField::new("t", Some(spelling), Some(zone)).ok()?;
    let mut time = None;
    (Decoder::new(&format("json", None), Some(&field), &[]))
        .decode(&Message::of(message), |record| {
            time = record.ok().and_then(|record| record.time()?.ok());
        })
        .unwrap();
    time
}
