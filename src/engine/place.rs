//! Where a record belongs. The service and both kinds of scan follow these rules.

use crate::config::Query;
use crate::decode::{Outcome, Reason, Record};

/// No clock is plausibly off by more than this.
const FURTHEST_AHEAD: i64 = 3_600_000;

/// The time field if one is set, and otherwise `stamp`, the Kafka record's timestamp.
#[inline]
pub fn event_time(record: &Record, stamp: Option<i64>, now: i64) -> Result<i64, Reason> {
    let time = record.time().unwrap_or(stamp.ok_or(Reason::Timestamp))?;
    if time <= 0 || time > now + FURTHEST_AHEAD {
        return Err(Reason::Timestamp);
    }
    Ok(time)
}

/// What the query at `index` makes of a record, and the start of the pane that it counts in.
/// A whole-stream query needs no time and has no pane.
#[inline(always)]
pub fn place<'a>(
    query: &Query,
    index: usize,
    record: &'a Record,
    time: Result<i64, Reason>,
) -> (Outcome<'a>, Option<i64>) {
    let outcome = record.outcome(index);
    match (&outcome, query.windowing, time) {
        (Outcome::Count { .. }, Some(windowing), Ok(time)) => {
            (outcome, Some(windowing.pane_of(time)))
        }
        (Outcome::Count { .. }, Some(_), Err(reason)) => (Outcome::Invalid(reason), None),
        _ => (outcome, None),
    }
}
