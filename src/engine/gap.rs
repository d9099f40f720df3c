//! Stretches of a partition that a query never read.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Cause {
    /// The records came before the query was added, or before a start at the latest offset.
    Started,
    /// Kafka deleted them before they were read.
    Deleted,
    /// The topic was deleted and made again.
    Remade,
    /// Kafka delivered a batch that could not be unpacked.
    Unreadable,
}

/// The span of event time in which the unread records may lie, give or take the grace.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Gap {
    pub cause: Cause,
    /// `None` for the beginning of time.
    pub from: Option<i64>,
    pub until: i64,
    /// Whether `until` is still the wall time at which the gap was found, for want of a record.
    pub open: bool,
}

impl Gap {
    /// The first clock reading after a gap is where it ends.
    pub fn close_at(&mut self, clock: i64) {
        if self.open {
            self.until = self.until.min(clock);
            self.open = false;
        }
    }

    pub fn touches(&self, start: i64, end: i64, grace: i64) -> bool {
        self.from
            .is_none_or(|from| from.saturating_sub(grace) < end)
            && start <= self.until.saturating_add(grace)
    }
}
