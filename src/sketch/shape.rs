//! Which algorithm a sketch runs, and how large its tables are.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::table::Size;
use super::{Hierarchies, Listing, ParameterError, Sets, Thresholds};

/// With its slack, a table of this size still numbers its entries in 32 bits.
const MAX_COUNTERS: usize = 1_000_000_000;
/// Under Zipf's law, among a few million keys, the one of rank n has 1/n of this share.
const FIRST_SHARE: f64 = 1.0 / 15.0;
/// A top list alone makes no table larger than this.
const MAX_TOP_COUNTERS: f64 = 250_000.0;

/// How pairs are counted. Both algorithms give the same guarantees.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Algorithm {
    /// One table of primaries and one of pairs, after Epicoco, Cafaro and Pulimeno (2018). Much the
    /// smaller and faster.
    #[default]
    Flat,
    /// Each primary owns a table of secondaries, as in Lahiri, Mukherjee and Tirthapura's paper.
    Nested,
}

impl fmt::Display for Algorithm {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::Flat => "flat",
            Self::Nested => "nested",
        })
    }
}

/// The algorithm and table sizes of a sketch, and what else it keeps about each primary.
///
/// ```
/// use chh::sketch::{Algorithm, Shape, Thresholds};
///
/// let thresholds = Thresholds::new(0.01, 0.05)?;
/// let flat = Shape::for_thresholds(Algorithm::Flat, &thresholds)?;
/// assert_eq!((flat.primary_counters(), flat.secondary_counters()), (3041, 13_595));
/// assert!(flat.max_bytes(15) < 2 << 20);
///
/// let nested = Shape::for_thresholds(Algorithm::Nested, &thresholds)?;
/// assert_eq!((nested.primary_counters(), nested.secondary_counters()), (23_334, 200));
/// # Ok::<(), chh::sketch::ParameterError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Shape {
    algorithm: Algorithm,
    primary_counters: usize,
    secondary_counters: usize,
    distinct: bool,
    stats: bool,
    sets: Sets,
    hierarchies: Hierarchies,
}

impl Shape {
    /// The smallest tables that make every answer for `thresholds` complete, whatever the stream.
    ///
    /// # Errors
    ///
    /// If a table would need more than a billion counters.
    pub fn for_thresholds(
        algorithm: Algorithm,
        thresholds: &Thresholds,
    ) -> Result<Self, ParameterError> {
        let (primaries, secondaries) = match algorithm {
            Algorithm::Flat => flat_sizes(thresholds),
            Algorithm::Nested => nested_sizes(thresholds),
        };
        let largest = primaries.max(secondaries);
        if largest > MAX_COUNTERS as f64 {
            return Err(ParameterError(format!(
                "these thresholds and tolerances need a table of {largest:.1e} counters, and the \
                 most is {MAX_COUNTERS}; raise them"
            )));
        }
        Self::new(algorithm, primaries as usize, secondaries as usize)
    }

    /// Tables of the given sizes. [`Answer::complete`](super::Answer::complete) then says whether
    /// they were large enough for the stream.
    ///
    /// `secondary_counters` is for all pairs together with [`Algorithm::Flat`], and for each
    /// primary with [`Algorithm::Nested`].
    ///
    /// # Errors
    ///
    /// Unless both sizes are between one and a billion.
    pub fn new(
        algorithm: Algorithm,
        primary_counters: usize,
        secondary_counters: usize,
    ) -> Result<Self, ParameterError> {
        for (name, counters) in [
            ("primary_counters", primary_counters),
            ("secondary_counters", secondary_counters),
        ] {
            if !(1..=MAX_COUNTERS).contains(&counters) {
                return Err(ParameterError(format!(
                    "{name} must be between 1 and {MAX_COUNTERS}, but is {counters}"
                )));
            }
        }
        Ok(Self {
            algorithm,
            primary_counters,
            secondary_counters,
            distinct: false,
            stats: false,
            sets: Sets::None,
            hierarchies: Hierarchies::default(),
        })
    }

    /// Also estimates the number of [distinct](super::Distinct) secondaries of each primary.
    #[must_use]
    pub fn with_distinct(self, distinct: bool) -> Self {
        Self { distinct, ..self }
    }

    /// Also keeps [statistics](super::Stats) of the values given to
    /// [`Sketch::update_with_value`](super::Sketch::update_with_value), for each primary.
    #[must_use]
    pub fn with_stats(self, stats: bool) -> Self {
        Self { stats, ..self }
    }

    /// For records with several keys. The sizes stay as they are.
    #[must_use]
    pub(crate) fn with_sets(self, sets: Sets) -> Self {
        Self { sets, ..self }
    }

    pub(crate) fn sets(&self) -> Sets {
        self.sets
    }

    /// With a table of these sizes for each level. It can't have sets too.
    #[must_use]
    pub(crate) fn with_hierarchies(self, hierarchies: Hierarchies) -> Self {
        Self {
            hierarchies,
            ..self
        }
    }

    #[inline]
    pub(crate) fn hierarchies(&self) -> Hierarchies {
        self.hierarchies
    }

    /// It spares each record a copy of them.
    #[inline(always)]
    pub(crate) fn has_hierarchies(&self) -> bool {
        self.hierarchies.is_some()
    }

    /// The shapes of the [layers](super::levels); none without hierarchies.
    pub(super) fn layers(&self) -> Vec<Self> {
        if !self.hierarchies.is_some() {
            return Vec::new();
        }
        let (rows, columns) = self.hierarchies.grid();
        let first = self.with_hierarchies(Hierarchies::default());
        let other = first.with_distinct(false).with_stats(false);
        let layer = |index| if index % columns == 0 { first } else { other };
        (0..rows * columns).map(layer).collect()
    }

    /// Grows the tables until, on keys that follow Zipf's law, the top lists can be proven. No size
    /// does that for every stream.
    #[must_use]
    pub(crate) fn with_room_for_tops(self, listing: &Listing) -> Self {
        if listing.top == 0 && listing.secondary_top == 0 {
            return self;
        }
        let lightest = |threshold: f64, top: usize| threshold.min(FIRST_SHARE / top.max(1) as f64);
        let primary = lightest(listing.thresholds.primary(), listing.top);
        let secondary = lightest(listing.thresholds.secondary(), listing.secondary_top);
        let pair = match self.algorithm {
            Algorithm::Flat => primary * secondary,
            Algorithm::Nested => secondary,
        };
        let counters = |wanted: f64| round_up(wanted.min(MAX_TOP_COUNTERS)) as usize;
        self.with_counters(
            self.primary_counters.max(counters(10.0 / primary)),
            self.secondary_counters.max(counters(2.0 / pair)),
        )
    }

    /// The algorithm.
    pub fn algorithm(&self) -> Algorithm {
        self.algorithm
    }

    /// The size of the table of primaries.
    pub fn primary_counters(&self) -> usize {
        self.primary_counters
    }

    /// The size of the table of pairs, or of each table of secondaries.
    pub fn secondary_counters(&self) -> usize {
        self.secondary_counters
    }

    /// Whether distinct secondaries are estimated.
    pub fn has_distinct(&self) -> bool {
        self.distinct
    }

    /// Whether statistics of values are kept.
    pub fn has_stats(&self) -> bool {
        self.stats
    }

    /// Both sizes must be ones that [`Shape::new`] accepts.
    pub(super) fn with_counters(self, primary_counters: usize, secondary_counters: usize) -> Self {
        Self {
            primary_counters,
            secondary_counters,
            ..self
        }
    }

    pub(super) fn has_profiles(&self) -> bool {
        self.distinct || self.stats
    }

    pub(super) fn keeps_the_same_as(&self, other: &Self) -> bool {
        (self.algorithm, self.distinct, self.stats, self.sets)
            == (other.algorithm, other.distinct, other.stats, other.sets)
            && self.hierarchies == other.hierarchies
    }

    // The slacks of nested tables multiply, so they get less.

    pub(super) fn primary_size(&self) -> Size {
        let counters = self.primary_counters;
        match self.algorithm {
            Algorithm::Flat => Size::new(counters, counters),
            Algorithm::Nested => Size::new(counters, counters / 4),
        }
    }

    pub(super) fn secondary_size(&self) -> Size {
        let counters = self.secondary_counters;
        match self.algorithm {
            Algorithm::Flat => Size::new(counters, counters),
            Algorithm::Nested => Size::new(counters, counters / 2),
        }
    }
}

/// Minimises k1 + k2 subject to 1/k1 ≤ ε1 and φ2/k1 + 1/k2 ≤ ε2·(φ1 − ε1).
fn flat_sizes(thresholds: &Thresholds) -> (f64, f64) {
    let (phi1, eps1) = (thresholds.primary(), thresholds.primary_tolerance());
    let (phi2, eps2) = (thresholds.secondary(), thresholds.secondary_tolerance());
    let budget = eps2 * (phi1 - eps1);
    let k1 = round_up(((phi2 + phi2.sqrt()) / budget).max(1.0 / eps1));
    (k1, round_up(1.0 / (budget - phi2 / k1)))
}

/// The paper's space lemma: minimises s1·s2 subject to 1/s1 ≤ ε1 and α/s1 + 1/s2 ≤ ε2.
fn nested_sizes(thresholds: &Thresholds) -> (f64, f64) {
    let (phi1, eps1) = (thresholds.primary(), thresholds.primary_tolerance());
    let (phi2, eps2) = (thresholds.secondary(), thresholds.secondary_tolerance());
    let alpha = (1.0 + phi2) / (phi1 - eps1);
    if eps1 >= eps2 / (2.0 * alpha) {
        // The paper prints s1 = 2α/ε; its proof shows that ε2 is meant.
        (round_up(2.0 * alpha / eps2), round_up(2.0 / eps2))
    } else {
        (round_up(1.0 / eps1), round_up(1.0 / (eps2 - alpha * eps1)))
    }
}

/// Keeps 200.00000000000003 at 200. That is safe because k counters err by at most N/(k + 1),
/// where the constraints allow for N/k.
fn round_up(size: f64) -> f64 {
    (size * (1.0 - 1e-12)).ceil()
}
