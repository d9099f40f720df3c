//! The records that came too late for a window, and the setting that would have kept them.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::spell;
use crate::report::Late;

/// Nobody would delay every final report by more than this, so it is never advised.
const LONGEST_GRACE: i64 = 6 * 3_600_000;
/// A grace is not raised beyond this factor for the sake of a minority of stragglers.
const STRAGGLER_FACTOR: i64 = 16;

/// The setting that would have kept a late record, with the value that it would have needed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Remedy {
    Grace(i64),
    IdleTimeout(i64),
    MaxWait(i64),
}

/// What came too late since a query's last final report. Each final report starts it afresh.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Lateness {
    records: u64,
    weight: u64,
    /// A histogram of the graces needed, by their base-2 logarithm.
    grace: BTreeMap<u32, Need>,
    idle_timeout: Need,
    max_wait: Need,
}

/// Some late records, and the value of a setting that keeps them all.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
struct Need {
    records: u64,
    value: i64,
}

impl Need {
    fn add(&mut self, other: Self) {
        self.records = self.records.saturating_add(other.records);
        self.value = self.value.max(other.value).min(super::LARGEST);
    }
}

impl Lateness {
    pub fn note(&mut self, records: u64, weight: u64, remedy: Remedy) {
        self.records = self.records.saturating_add(records);
        self.weight = self.weight.saturating_add(weight);
        let (need, value) = match remedy {
            Remedy::Grace(value) => (self.grace.entry(value.max(1).ilog2()).or_default(), value),
            Remedy::IdleTimeout(value) => (&mut self.idle_timeout, value),
            Remedy::MaxWait(value) => (&mut self.max_wait, value),
        };
        need.add(Need { records, value });
    }

    pub fn add(&mut self, other: &Self) {
        self.records = self.records.saturating_add(other.records);
        self.weight = self.weight.saturating_add(other.weight);
        for (bucket, need) in &other.grace {
            self.grace.entry(*bucket).or_default().add(*need);
        }
        self.idle_timeout.add(other.idle_timeout);
        self.max_wait.add(other.max_wait);
    }

    pub fn total(&self) -> Late {
        Late {
            records: self.records,
            weight: self.weight,
        }
    }

    /// A sentence about these records, or `None` if there are none.
    pub fn warning(&self) -> Option<String> {
        if self.records == 0 {
            return None;
        }
        let mut clauses = vec![format!(
            "{} late records missed windows that were already final",
            self.records
        )];
        let mut unhelped = self.records;
        for (setting, need) in [
            ("grace", self.advisable_grace()),
            ("idle_timeout", self.idle_timeout),
            ("max_wait", self.max_wait),
        ] {
            if need.records > 0 {
                unhelped = unhelped.saturating_sub(need.records);
                let whom = match need.records == self.records {
                    true => "them".to_owned(),
                    false => format!("{} of them", need.records),
                };
                let value = spell(need.value.min(super::LARGEST));
                clauses.push(format!(
                    "input.{setting} = \"{value}\" would have kept {whom}"
                ));
            }
        }
        if unhelped > 0 {
            clauses.push(format!(
                "{unhelped} are far older than the stream, so check their producer's clock, or \
                 count old data in a new group"
            ));
        }
        Some(clauses.join("; "))
    }

    /// The grace that keeps the bulk of the records. One clock that says 2001 must not decide it.
    fn advisable_grace(&self) -> Need {
        let advisable = || self.grace.values().filter(|n| n.value <= LONGEST_GRACE);
        let all = advisable().fold(0, |sum, need| need.records.saturating_add(sum));
        let mut advice = Need::default();
        for need in advisable() {
            if advice.records > all / 2 && need.value > STRAGGLER_FACTOR * advice.value {
                break;
            }
            advice.add(*need);
        }
        advice
    }
}
