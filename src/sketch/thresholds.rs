//! What counts as heavy, and how far below that a listed entry may be.

use super::ParameterError;
use super::fraction::{Fraction, SMALLEST};

/// The thresholds φ1, φ2 and the tolerances ε1, ε2.
///
/// Each stands for its shortest decimal form, and comparisons with it are exact: at a threshold of
/// 0.29, a key with 29 of 100 is not heavy.
///
/// ```
/// use chh::sketch::Thresholds;
///
/// let thresholds = Thresholds::new(0.07, 0.05)?;
/// assert_eq!(thresholds.primary_tolerance(), 0.007);
/// assert_eq!(thresholds.secondary_tolerance(), 0.01);
///
/// assert!(Thresholds::with_tolerances(0.01, 0.009, 0.05, 0.01).is_err());
/// # Ok::<(), chh::sketch::ParameterError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Thresholds {
    primary: Level,
    secondary: Level,
}

/// The threshold and tolerance of one dimension.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Level {
    threshold: Parameter,
    tolerance: Parameter,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Parameter {
    value: f64,
    exact: Fraction,
}

impl Thresholds {
    /// Thresholds with the default tolerances: a tenth of `primary` and a fifth of `secondary`.
    ///
    /// # Errors
    ///
    /// Unless both lie strictly between 0 and 1.
    pub fn new(primary: f64, secondary: f64) -> Result<Self, ParameterError> {
        let tenth = Parameter::new("primary_threshold", primary)?
            .exact
            .tenths(1);
        let fifth = Parameter::new("secondary_threshold", secondary)?
            .exact
            .tenths(2);
        Self::with_tolerances(primary, tenth, secondary, fifth)
    }

    /// Thresholds with tolerances of your choice. Smaller tolerances take more memory.
    ///
    /// # Errors
    ///
    /// Unless 0 < φ < 1 for both thresholds, 0 < ε1 ≤ φ1/2 and 0 < ε2 < φ2.
    pub fn with_tolerances(
        primary: f64,
        primary_tolerance: f64,
        secondary: f64,
        secondary_tolerance: f64,
    ) -> Result<Self, ParameterError> {
        let thresholds = Self {
            primary: Level {
                threshold: Parameter::new("primary_threshold", primary)?,
                tolerance: Parameter::new("primary_tolerance", primary_tolerance)?,
            },
            secondary: Level {
                threshold: Parameter::new("secondary_threshold", secondary)?,
                tolerance: Parameter::new("secondary_tolerance", secondary_tolerance)?,
            },
        };
        if primary_tolerance > primary / 2.0 {
            return Err(ParameterError(format!(
                "primary_tolerance must be at most half of primary_threshold ({primary}), \
                 but is {primary_tolerance}"
            )));
        }
        if secondary_tolerance >= secondary {
            return Err(ParameterError(format!(
                "secondary_tolerance must be below secondary_threshold ({secondary}), \
                 but is {secondary_tolerance}"
            )));
        }
        Ok(thresholds)
    }

    /// φ1: a primary is heavy above this share of the total.
    pub fn primary(&self) -> f64 {
        self.primary.threshold.value
    }

    /// ε1: a listed primary's share is at most this far below φ1.
    pub fn primary_tolerance(&self) -> f64 {
        self.primary.tolerance.value
    }

    /// φ2: a secondary is heavy above this share of its primary.
    pub fn secondary(&self) -> f64 {
        self.secondary.threshold.value
    }

    /// ε2: a listed secondary's share is at most this far below φ2.
    pub fn secondary_tolerance(&self) -> f64 {
        self.secondary.tolerance.value
    }

    /// The largest weight of a primary that is not heavy in a stream of `total`.
    pub(crate) fn primary_cutoff(&self, total: u64) -> u64 {
        self.primary.cutoff(total)
    }

    /// The largest weight of a pair that is not heavy under a primary of `weight`.
    pub(crate) fn secondary_cutoff(&self, weight: u64) -> u64 {
        self.secondary.cutoff(weight)
    }

    /// Whether a primary of `weight` may be listed in a stream of `total`.
    pub(crate) fn tolerates_primary(&self, weight: u64, total: u64) -> bool {
        self.primary.tolerates(weight, total)
    }

    /// Whether a pair of `weight` may be listed under a primary of weight `primary`.
    pub(crate) fn tolerates_secondary(&self, weight: u64, primary: u64) -> bool {
        self.secondary.tolerates(weight, primary)
    }
}

impl Level {
    fn cutoff(&self, whole: u64) -> u64 {
        self.threshold.exact.of(whole).floor()
    }

    /// Whether `weight` ≥ (φ − ε)·`whole`.
    fn tolerates(&self, weight: u64, whole: u64) -> bool {
        self.tolerance.exact.of(whole).plus(weight) >= self.threshold.exact.of(whole)
    }
}

impl Parameter {
    fn new(name: &str, value: f64) -> Result<Self, ParameterError> {
        match Fraction::new(value) {
            Some(exact) => Ok(Self { value, exact }),
            None if value > 0.0 && value < SMALLEST => Err(ParameterError(format!(
                "{name} must be at least {SMALLEST:e}, but is {value:e}"
            ))),
            None => Err(ParameterError(format!(
                "{name} must be a share above 0 and below 1 (0.01 is 1%), but is {value}"
            ))),
        }
    }
}
