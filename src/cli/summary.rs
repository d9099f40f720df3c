//! What became of a query's records, in one line.

use crate::decode::Reason;
use crate::engine::Tally;
use crate::terminal::units::grouped;

pub fn of(tally: &Tally) -> String {
    let ignored = tally.ignored();
    let mut text = format!(
        "{} counted, {} skipped, {} invalid",
        grouped(tally.counted),
        grouped(ignored.skipped),
        grouped(ignored.invalid)
    );
    if ignored.invalid > 0 {
        let reasons = tally.invalid.iter();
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
        Reason::Weight => "the weight must be a whole number, with no sign and no separators",
        Reason::Timestamp => "the time is missing, unreadable or over an hour ahead",
        other => other.label(),
    }
}
