//! From a sketch's bounds to the list of heavy hitters.

use std::cmp::Reverse;

use super::key::Key;
use super::table::Bounds;
use super::{Sets, Sketch, Thresholds};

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

/// A primary to list, with all that is held of its pairs.
struct Candidate<'a> {
    at: usize,
    key: Key<'a>,
    bounds: Bounds,
    pairs: Vec<(Key<'a>, Bounds)>,
    /// A pair that is not held weighs at most this.
    pair_floor: u64,
}

impl Sketch {
    /// Lists every primary and pair that the bounds allow to be heavy.
    ///
    /// The thresholds need not be those that the sketch was sized for: [`Answer::complete`] says
    /// whether it was accurate enough for these.
    pub fn heavy_hitters(&self, thresholds: &Thresholds) -> Answer {
        let cutoff = thresholds.primary_cutoff(self.total);
        let mut complete = self.primaries.floor() <= cutoff;
        let mut hitters = Vec::new();
        for candidate in self.candidates(cutoff) {
            let hitter = self.describe(&candidate, thresholds);
            complete &= thresholds.tolerates_primary(hitter.count, self.total)
                && candidate.pair_floor <= thresholds.secondary_cutoff(hitter.count)
                && hitter
                    .correlated
                    .iter()
                    .all(|pair| thresholds.tolerates_secondary(pair.count, hitter.max_count));
            hitters.push(hitter);
        }
        Answer::sorted(self.records, self.total, complete, hitters)
    }

    fn candidates(&self, cutoff: u64) -> Vec<Candidate<'_>> {
        let mut candidates = Vec::new();
        for (at, ([key], bounds)) in self.primaries.iter().enumerate() {
            if bounds.upper <= cutoff {
                continue;
            }
            let (pairs, pair_floor) = match self.details.nested.get(at) {
                // All that the primary missed may have gone to any one secondary. Allowing for it
                // takes the place of the paper's decrement of an arbitrary secondary.
                Some(table) => {
                    let missed = bounds.width();
                    let widen = |pair: Bounds| Bounds {
                        upper: pair.upper.saturating_add(missed),
                        ..pair
                    };
                    let pairs = table.iter().map(|([key], pair)| (key, widen(pair)));
                    (pairs.collect(), table.floor().saturating_add(missed))
                }
                None => (Vec::new(), self.pairs.floor()),
            };
            candidates.push(Candidate {
                at,
                key,
                bounds,
                pairs,
                pair_floor,
            });
        }
        for ([primary, secondary], bounds) in self.pairs.iter() {
            if let Some(at) = self.primaries.position(&[primary])
                && let Ok(found) = candidates.binary_search_by_key(&at, |candidate| candidate.at)
            {
                candidates[found].pairs.push((secondary, bounds));
            }
        }
        candidates
    }

    fn describe(&self, candidate: &Candidate, thresholds: &Thresholds) -> Hitter {
        let max_count = candidate.bounds.upper;
        // In a flat sketch pairs can outlive their primary's entry, and then know more than it.
        let lowers = candidate.pairs.iter().map(|(_, pair)| pair.lower);
        let in_pairs = match self.shape.sets() {
            Sets::Secondaries => lowers.max().unwrap_or(0),
            Sets::None | Sets::Primaries => lowers.sum(),
        };
        let count = in_pairs.clamp(candidate.bounds.lower, max_count);

        let possible_above = thresholds.secondary_cutoff(count);
        let certain_above = thresholds.secondary_cutoff(max_count);
        let correlated = candidate
            .pairs
            .iter()
            .filter(|(_, pair)| pair.upper > possible_above)
            .map(|(key, pair)| Pair {
                key: key.text().to_owned(),
                count: pair.lower.min(count),
                max_count: pair.upper.min(max_count),
                certain: pair.lower > certain_above,
            });
        let profile = self.details.profiles.get(candidate.at);
        Hitter {
            key: candidate.key.text().to_owned(),
            count,
            max_count,
            certain: count > thresholds.primary_cutoff(self.total),
            correlated: correlated.collect(),
            distinct: profile.and_then(|profile| {
                profile.distinct(candidate.bounds, self.records, self.shape.sets())
            }),
            stats: profile.and_then(|profile| profile.stats(candidate.bounds)),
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
        }
    }
}
