//! The heavy hitters of a stream, as a sketch or an exact count gives them.

use std::cmp::Reverse;

use super::listing::{Entry, Place};

/// The heavy hitters of a stream.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Answer {
    /// The exact number of records.
    pub records: u64,
    /// Their exact total weight, N.
    pub total: u64,
    /// Whether the bounds prove the [four guarantees](crate::sketch). Always so if every sketch
    /// that went into this had the shape [for these thresholds](super::Shape::for_thresholds).
    pub complete: bool,
    /// By `count`, descending, then by key.
    pub hitters: Vec<Hitter>,
    /// With a top list, whether no unlisted primary can outweigh a listed one.
    pub(crate) top_certain: Option<bool>,
}

/// A primary that may carry more than φ1 of the total.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Hitter {
    /// The primary.
    pub key: String,
    /// It weighs at least this.
    pub count: u64,
    /// It weighs at most this.
    pub max_count: u64,
    /// Whether the bounds prove that it is above the threshold.
    pub certain: bool,
    /// Its heavy secondaries, by `count`, descending, then by key.
    pub correlated: Vec<Pair>,
    /// Present if the shape asks for it.
    pub distinct: Option<Distinct>,
    /// Present if the shape asks for it and the primary had a value.
    pub stats: Option<Stats>,
    pub(crate) place: Place,
    /// With a top list of secondaries, whether no unlisted one can outweigh a listed one.
    pub(crate) top_certain: Option<bool>,
    /// Whether it is only in the top list, and too light for all its heavy secondaries to be known.
    pub(crate) is_correlated_partial: bool,
}

/// A secondary that may carry more than φ2 of its primary.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pair {
    /// The secondary.
    pub key: String,
    /// The pair weighs at least this.
    pub count: u64,
    /// The pair weighs at most this.
    pub max_count: u64,
    /// Whether the bounds prove that it is above the threshold.
    pub certain: bool,
    pub(crate) place: Place,
}

/// A HyperLogLog estimate of the number of different secondaries of a primary.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Distinct {
    /// The likeliest number. Its standard error is at most 2.3%.
    pub estimate: u64,
    /// Three standard errors below.
    pub lower: u64,
    /// Three standard errors above, plus one for each unit of the primary's weight that the
    /// estimate may have missed. Missed records of weight zero are not allowed for.
    pub upper: u64,
    /// Whether some of the primary's records may have been evicted, and so be missing from this.
    /// If so, read `estimate` as "at least".
    pub partial: bool,
    /// The estimate has seen at least this share of the primary's weight.
    pub coverage: f64,
}

/// `coverage` is never NaN.
impl Eq for Distinct {}

/// The spread of a primary's values.
///
/// Quantiles come from a DDSketch. Each is within 2% of the value at its rank, unless that is over
/// 17 orders of magnitude smaller than the largest of its sign.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Stats {
    /// How many values there were.
    pub count: u64,
    /// The mean.
    pub mean: f64,
    /// The population variance.
    pub variance: f64,
    /// The smallest value.
    pub min: f64,
    /// The largest value.
    pub max: f64,
    /// The median.
    pub p50: f64,
    /// The 90th percentile.
    pub p90: f64,
    /// The 99th percentile.
    pub p99: f64,
    /// Whether some of the primary's records may have been evicted, and so be missing from this.
    pub partial: bool,
    /// These figures are of records with at least this share of the primary's weight.
    pub coverage: f64,
}

impl Hitter {
    /// Without secondaries or a profile.
    pub(super) fn new(entry: Entry, certain_above: u64) -> Self {
        Self {
            key: entry.key,
            count: entry.bounds.lower,
            max_count: entry.bounds.upper,
            certain: entry.own.lower > certain_above,
            correlated: Vec::new(),
            distinct: None,
            stats: None,
            place: entry.place,
            top_certain: None,
            is_correlated_partial: false,
        }
    }
}

impl Pair {
    pub(super) fn new(entry: Entry, certain_above: u64) -> Self {
        Self {
            key: entry.key,
            count: entry.bounds.lower,
            max_count: entry.bounds.upper,
            certain: entry.own.lower > certain_above,
            place: entry.place,
        }
    }
}

impl Answer {
    pub(super) fn sorted(
        records: u64,
        total: u64,
        complete: bool,
        mut hitters: Vec<Hitter>,
    ) -> Self {
        hitters.sort_by(|a, b| (Reverse(a.count), &a.key).cmp(&(Reverse(b.count), &b.key)));
        for hitter in &mut hitters {
            hitter
                .correlated
                .sort_by(|a, b| (Reverse(a.count), &a.key).cmp(&(Reverse(b.count), &b.key)));
        }
        Self {
            records,
            total,
            complete,
            hitters,
            top_certain: None,
        }
    }
}
