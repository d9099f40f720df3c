//! What became of the records that a query has read.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::config::Query;
use crate::decode::{Reason, Record};
use crate::report::Ignored;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tally {
    pub counted: u64,
    pub skipped: u64,
    pub late: u64,
    /// By the reason's label.
    pub invalid: BTreeMap<String, u64>,
    /// The furthest that a late record was behind its partition's clock.
    pub lateness: i64,
    /// The bits of the expected fields that some record had; `None` until one is decoded.
    present: Option<u32>,
}

impl Tally {
    #[inline]
    pub fn note_fields(&mut self, record: &Record, index: usize, expected: u32) {
        if self.present != Some(expected) {
            self.present = Some((self.present.unwrap_or(0) | record.present(index)) & expected);
        }
    }

    pub fn note_invalid(&mut self, reason: Reason) {
        match self.invalid.get_mut(reason.label()) {
            Some(count) => *count += 1,
            None => _ = self.invalid.insert(reason.label().to_owned(), 1),
        }
    }

    pub fn note_late(&mut self, records: u64, behind: i64) {
        self.late += records;
        self.lateness = self.lateness.max(behind);
    }

    pub fn add(&mut self, other: &Self) {
        self.counted += other.counted;
        self.skipped += other.skipped;
        self.note_late(other.late, other.lateness);
        for (reason, count) in &other.invalid {
            *self.invalid.entry(reason.clone()).or_default() += count;
        }
        if let Some(bits) = other.present {
            self.present = Some(self.present.unwrap_or(0) | bits);
        }
    }

    pub fn ignored(&self) -> Ignored {
        Ignored {
            skipped: self.skipped,
            invalid: self.invalid.values().sum(),
            late: self.late,
        }
    }

    /// The query's fields that no record has had, as the configuration spells them.
    pub fn missing_fields(&self, query: &Query) -> Vec<String> {
        let Some(present) = self.present else {
            return Vec::new();
        };
        let expected = query.fields.expected().into_iter();
        expected
            .filter(|(bit, _)| present & bit == 0)
            .map(|(_, field)| field)
            .collect()
    }
}
