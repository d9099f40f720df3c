//! What became of a query's records, in one line.

use crate::decode::Reason;
use crate::engine::RecordCounts;
use crate::terminal::units::grouped;

pub fn of(counts: &RecordCounts) -> String {
    let ignored = counts.ignored();
    let mut text = format!(
        "{} counted, {} skipped, {} invalid",
        grouped(counts.counted),
        grouped(ignored.skipped),
        grouped(ignored.invalid)
    );
    if ignored.invalid > 0 {
        let reasons = counts.invalid.iter();
        let reasons: Vec<_> = reasons
            .map(|(reason, count)| format!("{} {reason}", grouped(*count)))
            .collect();
        text += &format!(" ({})", reasons.join(", "));
    }
    if ignored.late > 0 {
        text += &format!(", {} late", grouped(ignored.late));
    }
    text
}

pub fn explain(reason: Reason) -> &'static str {
    match reason {
        Reason::Weight => "the weight is missing or can't be counted exactly",
        Reason::Timestamp => "the time is missing, unreadable or over an hour ahead",
        other => other.label(),
    }
}
