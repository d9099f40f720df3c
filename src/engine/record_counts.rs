//! What a query does with a record, and how often each outcome occurred. The service and both
//! kinds of scan count through [`RecordCounts::count`], so they follow the same rules.

use std::borrow::Cow;
use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::spelling::spell;
use crate::config::Query;
use crate::decode::{Outcome, Reason, Record};
use crate::report::Ignored;
use crate::sketch::{Batched, Hierarchy, KeySets, Overflow};

/// Stands for the start of a whole-stream query's only pane.
pub const WHOLE_STREAM: i64 = 0;

/// The keys in [`RecordCounts::misfits`] of primaries and secondaries that fit no hierarchy.
pub const HIERARCHY_MISFITS: [&str; 2] = ["primary_hierarchy", "secondary_hierarchy"];
const EXAMPLE_BYTES: usize = 60;

/// No clock is plausibly ahead by more than this.
const FURTHEST_AHEAD: i64 = 3_600_000;

/// The number of records with each outcome, for one query. Every record read is in exactly one of
/// `counted`, `skipped`, `late` and `invalid`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct RecordCounts {
    #[serde(skip_serializing_if = "is_zero")]
    pub counted: u64,
    #[serde(skip_serializing_if = "is_zero")]
    pub skipped: u64,
    #[serde(skip_serializing_if = "is_zero")]
    pub late: u64,
    /// By the reason's label.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub invalid: BTreeMap<String, u64>,
    /// How many of the counted records had a weight of zero.
    #[serde(skip_serializing_if = "is_zero")]
    pub weightless: u64,
    /// A bit for each of the query's fields that some record had; `None` until one is decoded.
    #[serde(skip_serializing_if = "Option::is_none")]
    present: Option<u32>,
    /// One invalid record for each reason, by its label.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub examples: BTreeMap<String, Example>,
    /// The values that the query could not use, by the key of the use.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub misfits: BTreeMap<String, Misfits>,
}

/// How many records had a value of the wrong kind in one place, and one such value.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Misfits {
    pub records: u64,
    pub example: String,
}

/// An invalid record, for a warning to point at. What isn't known is empty.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Example {
    /// A file and a line, or a partition and an offset.
    pub place: String,
    /// The start of the record. The service leaves it out, since its reports go to other readers
    /// than its input does.
    #[serde(skip)]
    pub excerpt: String,
    /// What is wrong with a value, and the setting that would help.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub explanation: String,
}

/// What a record adds to a sketch.
#[derive(Clone, Copy)]
pub struct Update<'a> {
    /// The start of the record's pane, or [`WHOLE_STREAM`].
    pub pane: i64,
    pub primary: &'a str,
    pub secondary: Option<&'a str>,
    pub weight: u64,
    pub value: Option<f64>,
    /// For a query with `[*]`. These count in place of `primary` and `secondary`.
    pub sets: Option<&'a KeySets>,
}

impl Update<'_> {
    #[inline(always)]
    pub fn apply(&self, sketch: &mut Batched) -> Result<(), Overflow> {
        match self.sets {
            None => sketch.update(self.primary, self.secondary, self.weight, self.value),
            Some(keys) => sketch.update_sets(keys, self.weight, self.value),
        }
    }

    /// What it adds to a report's total.
    pub fn total(&self) -> u64 {
        (self.sets).map_or(self.weight, |keys| {
            keys.total(self.weight).unwrap_or(u64::MAX)
        })
    }
}

/// What became of an [`Update`].
pub enum Added {
    Counted,
    Late,
    /// The sketch's total weight would no longer fit in 64 bits.
    Overflow,
    /// It is not known yet. The caller tells [`RecordCounts::note_added`] later.
    Deferred,
}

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
/// A whole-stream query needs no time.
#[inline(always)]
pub fn assign_pane<'a>(
    query: &Query,
    index: usize,
    record: &'a Record,
    time: Result<i64, Reason>,
) -> (Outcome<'a>, i64) {
    let outcome = record.outcome(index);
    match (&outcome, query.windowing, time) {
        (Outcome::Count { .. }, Some(windowing), Ok(time)) => (outcome, windowing.pane_of(time)),
        (Outcome::Count { .. }, Some(_), Err(reason)) => (Outcome::Invalid(reason), WHOLE_STREAM),
        _ => (outcome, WHOLE_STREAM),
    }
}

impl RecordCounts {
    /// Evaluates a record for the query at `index`, passes it to `add` if it is to be counted, and
    /// notes the outcome. Returns the reason if the record is invalid.
    #[inline(always)]
    pub fn count(
        &mut self,
        (index, query): (usize, &Query),
        record: Result<&Record, Reason>,
        time: Result<i64, Reason>,
        add: impl FnOnce(Update<'_>) -> Added,
    ) -> Option<Reason> {
        let record = match record {
            Ok(record) => record,
            Err(reason) => return self.note_invalid(reason, 1),
        };
        let expected = query.fields.expected_bits();
        if self.present != Some(expected) {
            self.present = Some((self.present.unwrap_or(0) | record.present(index)) & expected);
        }
        if record.has_misfits(index) {
            self.note_misfits((index, query), record);
        }
        let mut update = match assign_pane(query, index, record, time) {
            (Outcome::Skipped, _) => {
                self.skipped += 1;
                return None;
            }
            (Outcome::Invalid(reason), _) => return self.note_unusable(index, record, reason),
            (
                Outcome::Count {
                    primary,
                    secondary,
                    weight,
                    value,
                    sets,
                },
                pane,
            ) => Update {
                pane,
                primary,
                secondary,
                weight,
                value,
                sets,
            },
        };
        let (primary, secondary);
        if query.shape.has_hierarchies() {
            let hierarchies = query.shape.hierarchies();
            primary = self.spell(0, &hierarchies.primary, update.primary);
            secondary = (update.secondary).map(|key| self.spell(1, &hierarchies.secondary, key));
            (update.primary, update.secondary) = (&primary, secondary.as_deref());
        }
        self.note_added(add(update), update.weight)
    }

    #[inline(always)]
    pub fn note_added(&mut self, added: Added, weight: u64) -> Option<Reason> {
        match added {
            Added::Counted => {
                self.counted += 1;
                self.weightless += u64::from(weight == 0);
            }
            Added::Late => self.late += 1,
            Added::Overflow => return self.note_invalid(Reason::Overflow, 1),
            Added::Deferred => {}
        }
        None
    }

    /// A key that is not of its hierarchy's kind is noted, and counts as it is.
    #[inline(never)]
    fn spell<'a>(&mut self, side: usize, hierarchy: &Hierarchy, key: &'a str) -> Cow<'a, str> {
        spell(hierarchy, key).unwrap_or_else(|| {
            self.note_misfit(HIERARCHY_MISFITS[side], || {
                format!("{:?}", &key[..key.floor_char_boundary(EXAMPLE_BYTES)])
            });
            key.into()
        })
    }

    #[cold]
    fn note_misfits(&mut self, (index, query): (usize, &Query), record: &Record) {
        for (id, example) in record.misfits(index) {
            self.note_misfit(&query.fields.uses()[id].key, example);
        }
    }

    #[cold]
    fn note_misfit(&mut self, key: &str, example: impl FnOnce() -> String) {
        if let Some(known) = self.misfits.get_mut(key) {
            known.records += 1;
        } else {
            let (records, example) = (1, example());
            (self.misfits).insert(key.to_owned(), Misfits { records, example });
        }
    }

    /// Notes a record that was decoded but is invalid for the query at `index`.
    #[cold]
    fn note_unusable(&mut self, index: usize, record: &Record, reason: Reason) -> Option<Reason> {
        if !self.invalid.contains_key(reason.label())
            && let Some(explanation) = record.explain(index, reason)
        {
            self.example_of(reason).explanation = explanation;
        }
        self.note_invalid(reason, 1)
    }

    /// Returns the reason, for callers that pass it on.
    #[cold]
    pub fn note_invalid(&mut self, reason: Reason, records: u64) -> Option<Reason> {
        match self.invalid.get_mut(reason.label()) {
            Some(count) => *count = count.saturating_add(records),
            None => _ = self.invalid.insert(reason.label().to_owned(), records),
        }
        Some(reason)
    }

    pub fn example_of(&mut self, reason: Reason) -> &mut Example {
        self.examples.entry(reason.label().to_owned()).or_default()
    }

    /// Call it after each invalid record. That record is the example of any reason without one.
    #[cold]
    pub fn locate_invalid(&mut self, place: impl Fn() -> String) {
        for reason in self.invalid.keys() {
            if (self.examples.get(reason)).is_none_or(|example| example.place.is_empty()) {
                self.examples.entry(reason.clone()).or_default().place = place();
            }
        }
    }

    /// The examples of `other` replace ours, so that the service shows recent ones.
    pub fn add(&mut self, other: &Self) {
        let add = |ours: &mut u64, theirs: u64| *ours = ours.saturating_add(theirs);
        add(&mut self.counted, other.counted);
        add(&mut self.skipped, other.skipped);
        add(&mut self.late, other.late);
        add(&mut self.weightless, other.weightless);
        for (reason, count) in &other.invalid {
            add(self.invalid.entry(reason.clone()).or_default(), *count);
        }
        if let Some(bits) = other.present {
            self.present = Some(self.present.unwrap_or(0) | bits);
        }
        self.examples.extend(other.examples.clone());
        for (key, theirs) in &other.misfits {
            let ours = self.misfits.entry(key.clone()).or_default();
            add(&mut ours.records, theirs.records);
            ours.example.clone_from(&theirs.example);
        }
    }

    /// The counts of the records that came after `earlier` was taken.
    pub fn since(&self, earlier: &Self) -> Self {
        let mut recent = self.clone();
        recent.counted = self.counted.saturating_sub(earlier.counted);
        recent.skipped = self.skipped.saturating_sub(earlier.skipped);
        recent.late = self.late.saturating_sub(earlier.late);
        recent.weightless = self.weightless.saturating_sub(earlier.weightless);
        recent.invalid.retain(|reason, count| {
            *count = count.saturating_sub(earlier.invalid.get(reason).copied().unwrap_or(0));
            *count > 0
        });
        for (key, misfits) in &mut recent.misfits {
            let before = earlier.misfits.get(key).map_or(0, |x| x.records);
            misfits.records = misfits.records.saturating_sub(before);
        }
        recent
    }

    /// The records that the query could count, in time or not.
    pub fn valid(&self) -> u64 {
        self.counted.saturating_add(self.late)
    }

    pub fn invalid_total(&self) -> u64 {
        self.invalid.values().copied().fold(0, u64::saturating_add)
    }

    pub fn read(&self) -> u64 {
        (self.valid().saturating_add(self.skipped)).saturating_add(self.invalid_total())
    }

    pub fn ignored(&self) -> Ignored {
        Ignored {
            skipped: self.skipped,
            invalid: self.invalid_total(),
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

fn is_zero(count: &u64) -> bool {
    *count == 0
}
