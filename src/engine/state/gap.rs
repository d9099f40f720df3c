//! Stretches of a partition that a query never read.

use serde::{Deserialize, Serialize};

/// The names are stored, and format 1 knows all but the last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Cause {
    /// The records came before the query was added, or before a start at the latest offset.
    Started,
    /// Kafka deleted them before they were read.
    Deleted,
    /// The topic was deleted and created again.
    #[serde(rename = "remade")]
    Recreated,
    /// Kafka delivered a damaged batch.
    Unreadable,
    /// The replica that read them did not have the query.
    Unconfigured,
}

/// Unread records, and the span of event time in which they may lie, give or take the grace.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Gap {
    pub cause: Cause,
    /// `None` for the beginning of time.
    pub from: Option<i64>,
    pub until: i64,
    /// Whether `until` is still the wall time at which the gap was found, for want of a record.
    pub open: bool,
    /// The first unread offset and the one at which reading went on, where they are known.
    #[serde(default)]
    pub offsets: Option<(i64, i64)>,
}

/// Beyond this many gaps of one cause in a partition, new ones are joined to the last.
const MOST_OF_A_CAUSE: usize = 8;

impl Gap {
    /// The first event time after a gap is where it ends.
    pub fn close_at(&mut self, time: i64) {
        if self.open {
            self.until = self.until.min(time);
            self.open = false;
        }
    }

    pub fn touches(&self, start: i64, end: i64, grace: i64) -> bool {
        self.from
            .is_none_or(|from| from.saturating_sub(grace) < end)
            && start <= self.until.saturating_add(grace)
    }

    /// Adds this gap to a partition's list, which stays short.
    pub fn add_to(self, gaps: &mut Vec<Self>) {
        let alike = gaps.iter().filter(|old| old.cause == self.cause).count();
        let follows = |old: &Self| {
            old.offsets
                .zip(self.offsets)
                .is_none_or(|(a, b)| a.1 == b.0)
        };
        match gaps.iter_mut().rfind(|old| old.cause == self.cause) {
            Some(old) if (follows(old) && old.open == self.open) || alike >= MOST_OF_A_CAUSE => {
                *old = Self {
                    from: old.from.min(self.from),
                    until: old.until.max(self.until),
                    offsets: old.offsets.zip(self.offsets).map(|(a, b)| (a.0, b.1)),
                    open: old.open && self.open,
                    ..self
                };
            }
            _ => gaps.push(self),
        }
    }
}
