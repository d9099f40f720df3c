//! What is optionally kept about each primary besides its weight.

use serde::{Deserialize, Serialize};

use super::distinct::Secondaries;
use super::table::Bounds;
use super::values::Values;
use super::{Distinct, Sets, Shape, Stats};

/// Stored as a list, whatever the serialiser does with structs.
type Stored = (bool, Option<Secondaries>, Option<Values>);

#[derive(Clone, Deserialize)]
#[serde(from = "Stored")]
pub struct Profile {
    /// Whether the key may have had records that were evicted.
    pub partial: bool,
    secondaries: Option<Secondaries>,
    values: Option<Values>,
}

impl Profile {
    pub fn new(shape: &Shape, partial: bool) -> Self {
        Self {
            partial,
            secondaries: shape.has_distinct().then(Secondaries::default),
            values: shape.has_stats().then(Values::default),
        }
    }

    pub fn add(&mut self, secondary: Option<&str>, value: Option<f64>) {
        if let (Some(secondaries), Some(secondary)) = (&mut self.secondaries, secondary) {
            secondaries.add(secondary);
        }
        if let (Some(values), Some(value)) = (&mut self.values, value) {
            values.add(value);
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.partial |= other.partial;
        if let (Some(ours), Some(theirs)) = (&mut self.secondaries, &other.secondaries) {
            ours.merge(theirs);
        }
        if let (Some(ours), Some(theirs)) = (&mut self.values, &other.values) {
            ours.merge(theirs);
        }
    }

    /// `weight` bounds the primary's weight, and `records` is the number in the whole stream.
    pub fn distinct(&self, weight: Bounds, records: u64, sets: Sets) -> Option<Distinct> {
        let [lower, estimate, upper] = self.secondaries.as_ref()?.interval();
        // Each record that the profile missed weighed at least 1, and may have had new secondaries.
        let missed = if self.partial { weight.width() } else { 0 };
        let [missed, most] = [missed, records].map(|x| x.saturating_mul(sets.most_pairs()));
        Some(Distinct {
            estimate,
            lower,
            upper: upper.saturating_add(missed).min(most.max(upper)),
            partial: self.partial,
            coverage: self.coverage(weight),
        })
    }

    pub fn stats(&self, weight: Bounds) -> Option<Stats> {
        (self.values.as_ref()?).stats(self.partial, self.coverage(weight))
    }

    /// A profile lives as long as its entry, so it has seen exactly the entry's lower bound.
    fn coverage(&self, weight: Bounds) -> f64 {
        match self.partial && weight.upper > 0 {
            true => weight.lower as f64 / weight.upper as f64,
            false => 1.0,
        }
    }

    pub fn value_count(&self) -> u64 {
        self.values.as_ref().map_or(0, Values::count)
    }

    /// Heap memory held.
    pub fn bytes(&self) -> usize {
        self.secondaries.as_ref().map_or(0, Secondaries::bytes)
            + self.values.as_ref().map_or(0, Values::bytes)
    }

    /// For each primary, the profile itself included.
    pub fn max_bytes(shape: &Shape) -> usize {
        usize::from(shape.has_profiles()) * size_of::<Self>()
            + usize::from(shape.has_distinct()) * Secondaries::MAX_BYTES
            + usize::from(shape.has_stats()) * Values::MAX_BYTES
    }

    /// Whether this keeps what `shape` calls for.
    pub fn suits(&self, shape: &Shape) -> bool {
        self.secondaries.is_some() == shape.has_distinct()
            && self.values.is_some() == shape.has_stats()
    }
}

impl Serialize for Profile {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (self.partial, &self.secondaries, &self.values).serialize(serializer)
    }
}

impl From<Stored> for Profile {
    fn from((partial, secondaries, values): Stored) -> Self {
        Self {
            partial,
            secondaries,
            values,
        }
    }
}
